//! The RSA keys that aws-lc will not sign with: those for SHA-1, and those below 2048 bits.
//!
//! They sign only so that a zone which has them can come here and roll to better ones.

use rsa::pkcs8::{DecodePrivateKey, EncodePrivateKey};
use rsa::sha2::{Sha256, Sha512};
use rsa::traits::PublicKeyParts;
use rsa::{BoxedUint, PrivateKey};
use sha1::Sha1;

use crate::Algorithm;

/// No number of a key is longer than its modulus, of at most 4096 bits (RFC 3110 section 2).
const MAX_NUMBER: usize = 512;

/// Room for all the numbers of such a key. The limits bound the time that checking one takes.
const MAX_PKCS8: usize = 6 * MAX_NUMBER;

pub(crate) struct WeakRsa(Box<PrivateKey>);

impl WeakRsa {
    /// From the modulus, the public and the private exponent, and the two primes.
    pub(crate) fn from_numbers(numbers: [&[u8]; 5]) -> Option<WeakRsa> {
        let [n, e, d, p, q] = numbers.map(|octets| {
            // A number may have a leading zero for its sign.
            Some(octets.len())
                .filter(|len| (1..=MAX_NUMBER + 1).contains(len))
                .and_then(|len| BoxedUint::from_be_slice(octets, 8 * len as u32).ok())
        });
        let key = PrivateKey::from_components(n?, e?, d?, vec![p?, q?]).ok()?;
        Some(WeakRsa(key.into()))
    }

    pub(crate) fn from_pkcs8(der: &[u8]) -> Option<WeakRsa> {
        let der = Some(der).filter(|der| der.len() <= MAX_PKCS8)?;
        Some(WeakRsa(PrivateKey::from_pkcs8_der(der).ok()?.into()))
    }

    pub(crate) fn to_pkcs8(&self) -> Option<Vec<u8>> {
        Some(self.0.to_pkcs8_der().ok()?.as_bytes().to_vec())
    }

    /// The public exponent and the modulus, without leading zeros.
    pub(crate) fn public_numbers(&self) -> [Vec<u8>; 2] {
        [self.0.e(), self.0.n()].map(|number| number.to_be_bytes_trimmed_vartime().into())
    }

    /// Each signature is blinded, since the crate's `getrandom` feature is on.
    pub(crate) fn sign(&self, algorithm: Algorithm, octets: &[u8]) -> Option<Vec<u8>> {
        match algorithm {
            Algorithm::RsaSha256 => self.0.pkcs1v15_sign::<Sha256>(octets),
            Algorithm::RsaSha512 => self.0.pkcs1v15_sign::<Sha512>(octets),
            _ => self.0.pkcs1v15_sign::<Sha1>(octets),
        }
        .ok()
    }
}
