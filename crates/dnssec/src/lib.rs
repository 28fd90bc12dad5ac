//! DNSSEC building blocks.

mod nsec3;

pub use nsec3::{Nsec3Hash, Nsec3Params};
