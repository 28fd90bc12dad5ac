//! The text form of record data, driven by the layouts in `zonecut-wire`.

mod addresses;
mod location;
mod mnemonics;
mod numbers;
mod parse;
mod print;
mod sets;
mod svcb;
mod words;

pub(crate) use numbers::{parse_number, parse_period};
pub(crate) use parse::parse_data;
pub use print::Presentation;
pub(crate) use words::Names;
