//! Reading the keys of another signer.

mod bind;

pub use self::bind::read_bind;
