//! The HMACs of TSIG, from the two libraries that have them.

use ::hmac::{Hmac, KeyInit, Mac};
use aws_lc_rs::hmac;
use md5::Md5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hash {
    Md5,
    Sha(hmac::Algorithm),
}

pub enum MacKey {
    Md5(Box<Hmac<Md5>>),
    Sha(Box<hmac::Key>),
}

impl Hash {
    pub fn size(self) -> usize {
        match self {
            Hash::Md5 => 16,
            Hash::Sha(algorithm) => algorithm.digest_algorithm().output_len(),
        }
    }
}

impl MacKey {
    pub fn new(hash: Hash, secret: &[u8]) -> MacKey {
        match hash {
            Hash::Md5 => {
                let key = Hmac::new_from_slice(secret).expect("HMAC takes a key of any size");
                MacKey::Md5(Box::new(key))
            }
            Hash::Sha(algorithm) => MacKey::Sha(hmac::Key::new(algorithm, secret).into()),
        }
    }

    pub fn size(&self) -> usize {
        match self {
            MacKey::Md5(_) => Hash::Md5.size(),
            MacKey::Sha(key) => Hash::Sha(key.algorithm()).size(),
        }
    }

    /// The MAC of the parts, one after the other.
    pub fn sign(&self, parts: &[&[u8]]) -> Vec<u8> {
        match self {
            MacKey::Md5(key) => {
                let mut context = Hmac::clone(key);
                parts.iter().for_each(|part| context.update(part));
                context.finalize().into_bytes().to_vec()
            }
            MacKey::Sha(key) => {
                let mut context = hmac::Context::with_key(key);
                parts.iter().for_each(|part| context.update(part));
                context.sign().as_ref().to_vec()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXLOWER;

    use super::*;

    #[test]
    fn hmac_md5_gives_the_macs_of_rfc_2202() {
        let mac = |secret, parts| HEXLOWER.encode(&MacKey::new(Hash::Md5, secret).sign(parts));
        assert_eq!(
            mac(b"Jefe", &[b"what do ya want ", b"for nothing?"]),
            "750c783e6ab0b503eaa86e310a5db738"
        );
        assert_eq!(
            mac(
                &[0xaa; 80],
                &[b"Test Using Larger Than Block-Size Key - Hash Key First"]
            ),
            "6b1ab7fe4bd7bf8f0b62e6ce61b9d0cd"
        );
    }
}
