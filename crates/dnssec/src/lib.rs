//! DNSSEC building blocks.

mod digest;
mod nsec3;
mod records;
mod tsig;
mod verify;

pub use digest::{Hash, random};
pub use nsec3::{Nsec3, Nsec3Hash, Nsec3Params};
pub use records::{Dnskey, Ds, Rrsig, Types};
pub use tsig::{Tsig, TsigAlgorithm, TsigError, TsigKey};
