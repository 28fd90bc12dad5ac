//! The rendering that commands share.

mod output;
mod progress;
pub mod reply;
pub mod report;
mod style;
mod terminal;

pub use self::output::{Out, print, print_styled, status, write_json};
pub use self::style::{BAD, FAINT, GOOD, STRONG};
pub use self::terminal::Stderr;
