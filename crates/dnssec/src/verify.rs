//! Checking a signature (RFC 4035 section 5.3).

use aws_lc_rs::signature::{self as scheme, RsaPublicKeyComponents, UnparsedPublicKey};
use zonecut_wire::{FoldedName, Name, Record, Ttl, rdata};

use crate::{Dnskey, Rrsig};

/// RSA with SHA-1 (5, 7), SHA-256 (8) and SHA-512 (10), ECDSA (13, 14) and Ed25519 (15).
pub(crate) fn is_supported(algorithm: u8) -> bool {
    matches!(algorithm, 5 | 7 | 8 | 10 | 13..=15)
}

impl Rrsig<'_> {
    /// The octets that are signed for these records of `owner` (RFC 4034 section 3.1.8.1).
    pub fn signed_octets<'d>(
        &self,
        owner: Name<'_>,
        data: impl Iterator<Item = &'d [u8]>,
    ) -> Vec<u8> {
        let owner = FoldedName::new(owner);
        let mut signed = owner.ancestor(self.labels.into()).wire().to_vec();
        if usize::from(self.labels) < owner.depth() {
            signed.splice(..0, *b"\x01*");
        }
        let mut data: Vec<_> = data
            .map(|data| rdata::canonical(self.covered, data))
            .collect();
        data.sort();
        data.dedup();

        let mut octets = Rrsig {
            signature: &[],
            ..*self
        }
        .to_data();
        for data in &data {
            Record {
                owner: Name::from_checked(&signed),
                ttl: Ttl::ZERO,
                rtype: self.covered,
                data,
            }
            .write(&mut octets);
            // All 32 bits of the original TTL are signed.
            let ttl = octets.len() - data.len() - 6;
            octets[ttl..ttl + 4].copy_from_slice(&self.original_ttl.to_be_bytes());
        }
        octets
    }

    /// Whether `key` could have made it, going by tag and algorithm.
    pub fn names(&self, key: Dnskey<'_>) -> bool {
        self.algorithm == key.algorithm() && self.tag == key.tag() && key.has(Dnskey::ZONE)
    }

    /// Whether `key` made it for these [octets](Rrsig::signed_octets). Times are not looked at.
    pub fn verifies(&self, key: Dnskey<'_>, octets: &[u8]) -> bool {
        let key = key.public_key();
        let rsa = |parameters| {
            split_rsa(key).is_some_and(|key| key.verify(parameters, octets, self.signature).is_ok())
        };
        let curve = |algorithm, key: &[u8]| {
            UnparsedPublicKey::new(algorithm, key)
                .verify(octets, self.signature)
                .is_ok()
        };
        let point = || [&[4], key].concat();
        match self.algorithm {
            5 | 7 => rsa(&scheme::RSA_PKCS1_1024_8192_SHA1_FOR_LEGACY_USE_ONLY),
            8 => rsa(&scheme::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY),
            10 => rsa(&scheme::RSA_PKCS1_1024_8192_SHA512_FOR_LEGACY_USE_ONLY),
            13 => curve(
                &scheme::ECDSA_P256_SHA256_FIXED as &'static dyn scheme::VerificationAlgorithm,
                &point(),
            ),
            14 => curve(&scheme::ECDSA_P384_SHA384_FIXED, &point()),
            15 => key.len() == 32 && curve(&scheme::ED25519, key),
            _ => false,
        }
    }
}

impl Dnskey<'_> {
    /// Whether signatures by it can be checked. RSA needs from 1024 to 4096 bits.
    pub fn is_supported(self) -> bool {
        let is_rsa = matches!(self.algorithm(), 5 | 7 | 8 | 10);
        is_supported(self.algorithm())
            && !(is_rsa && split_rsa(self.public_key()).is_some_and(|key| key.n.len() < 128))
    }
}

/// RFC 3110 section 2.
pub(crate) fn split_rsa(key: &[u8]) -> Option<RsaPublicKeyComponents<&[u8]>> {
    let (len, rest) = match key {
        [0, high, low, rest @ ..] => (u16::from_be_bytes([*high, *low]), rest),
        [len, rest @ ..] => ((*len).into(), rest),
        [] => return None,
    };
    let (e, n) = rest.split_at_checked(len.into())?;
    let [e, n] =
        [e, n].map(|number| &number[number.iter().take_while(|&&octet| octet == 0).count()..]);
    (n.len() <= 512).then_some(RsaPublicKeyComponents { n, e })
}
