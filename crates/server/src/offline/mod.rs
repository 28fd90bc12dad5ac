//! The work of the commands that need no running server.

pub mod gather;
