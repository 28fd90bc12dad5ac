//! The hash functions and the random numbers that the protocol needs.

use aws_lc_rs::digest::{self, Context};

/// A hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hash {
    /// SHA-1, where a protocol still asks for it.
    Sha1,
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
    /// SHA-512.
    Sha512,
}

impl Hash {
    /// The digest of all that `feed` passes to its argument.
    pub fn digest(self, feed: impl FnOnce(&mut dyn FnMut(&[u8]))) -> Vec<u8> {
        let mut context = Context::new(match self {
            Hash::Sha1 => &digest::SHA1_FOR_LEGACY_USE_ONLY,
            Hash::Sha256 => &digest::SHA256,
            Hash::Sha384 => &digest::SHA384,
            Hash::Sha512 => &digest::SHA512,
        });
        feed(&mut |octets| context.update(octets));
        context.finish().as_ref().to_vec()
    }
}

/// Octets that nobody can predict.
pub fn random<const N: usize>() -> [u8; N] {
    let mut octets = [0; N];
    aws_lc_rs::rand::fill(&mut octets).expect("the system has a source of random numbers");
    octets
}
