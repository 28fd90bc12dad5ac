//! DNSSEC building blocks.

mod digest;
mod nsec3;
mod tsig;

pub use digest::{Hash, random};
pub use nsec3::{Nsec3Hash, Nsec3Params};
pub use tsig::{Tsig, TsigAlgorithm, TsigError, TsigKey};
