//! The running server: sockets, disks and clocks around the other crates, and the operations on it.
//!
//! This crate is part of the program's insides. Its items may change in any release.

#![allow(missing_docs)]

mod clock;
pub mod compare;
pub mod control;
mod excerpt;
pub mod explain;
mod fetch;
mod filters;
pub mod health;
mod key_files;
mod key_import;
pub mod loader;
mod lock;
pub mod log;
mod manager;
mod metrics;
pub mod offline;
pub mod operations;
mod options;
mod privileges;
mod problem;
pub mod query;
mod query_log;
pub mod record_text;
mod recursion;
mod register;
pub mod reply;
pub mod results;
mod run;
mod server;
mod services;
pub mod signals;
mod sockets;
mod state_dir;
mod succession;
mod tap;
pub mod terminal;
mod trail_files;
pub mod upgrade;
mod visit;
mod watch;
mod watching;
pub mod zone_text;
mod zones;

pub use self::clock::now;
pub use self::options::Options;
pub use self::run::{MakeSite, run};
pub use self::server::Server;
