//! DNSSEC building blocks.

mod digest;
mod keyring;
mod mac;
mod nsec3;
mod records;
mod signing_key;
mod tsig;
mod verify;
mod weak_rsa;

pub use digest::{Hash, random};
pub use keyring::{Handover, KeyPolicy, KeyRing, Presence, Stage, ZoneKey};
pub use nsec3::{Nsec3, Nsec3Hash, Nsec3Params};
pub use records::{Dnskey, Ds, Rrsig, Types};
pub use signing_key::{Algorithm, SigningKey};
pub use tsig::{Tsig, TsigAlgorithm, TsigError, TsigKey};
