//! The work of the commands that need no running server.

pub mod backup;
pub mod check;
pub mod diff;
mod filtering;
pub mod gather;
pub mod keys;
mod rehearsal;
pub mod sign;
