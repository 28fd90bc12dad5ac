//! The account of an answer: the reply, and each step that led to it.

mod account;
mod chain;
mod client;
mod files;
mod live;
mod question;
mod served_chain;
mod shaping;

pub use self::account::{Account, Step};
pub use self::chain::Link;
pub use self::files::{FromFiles, from_files};
pub(crate) use self::live::live;
pub use self::question::Question;
