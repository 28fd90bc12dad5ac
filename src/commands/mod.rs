//! One file for each command: its arguments, one call, and the rendering.

pub mod backup;
pub mod cache;
pub mod check;
pub mod compare;
pub mod diff;
pub mod dnssec;
pub mod dump;
pub mod explain;
pub mod filter;
pub mod health;
pub mod import;
pub mod keygen;
pub mod query;
pub mod reload;
pub mod serve;
pub mod sign;
pub mod status;
pub mod zone;
