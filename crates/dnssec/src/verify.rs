//! Checking a signature (RFC 4035 section 5.3).

use aws_lc_rs::signature::{self as scheme, RsaPublicKeyComponents, UnparsedPublicKey};
use zonecut_wire::{FoldedName, Name, Record, Ttl, rdata};

use crate::{Dnskey, Rrsig};

/// RSA with SHA-1 (5, 7), SHA-256 (8) and SHA-512 (10), ECDSA (13, 14) and EdDSA (15, 16).
pub(crate) fn is_supported(algorithm: u8) -> bool {
    matches!(algorithm, 5 | 7 | 8 | 10 | 13..=16)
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
            16 => ed448(key, self.signature, octets).is_some(),
            _ => false,
        }
    }
}

impl Dnskey<'_> {
    /// Whether its algorithm is known and it is not [too short](Dnskey::is_too_short). A damaged
    /// key, or one above the 4096 bits of RFC 3110, counts as supported and verifies nothing.
    pub fn is_supported(self) -> bool {
        is_supported(self.algorithm()) && !self.is_too_short()
    }

    /// Whether it is an RSA key of fewer than 1024 bits, whose signatures are not checked.
    pub fn is_too_short(self) -> bool {
        let bits = |n: &[u8]| {
            n.first()
                .map_or(0, |top| 8 * n.len() - top.leading_zeros() as usize)
        };
        matches!(self.algorithm(), 5 | 7 | 8 | 10)
            && split_rsa(self.public_key()).is_some_and(|key| bits(key.n) < 1024)
    }
}

/// Pure Ed448 with an empty context (RFC 8080 section 4).
fn ed448(key: &[u8], signature: &[u8], octets: &[u8]) -> Option<()> {
    let signature = ed448_goldilocks::Signature::try_from(signature).ok()?;
    let key = ed448_goldilocks::VerifyingKey::from_bytes(key.try_into().ok()?).ok()?;
    key.verify_raw(&signature, octets).ok()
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

#[cfg(test)]
mod tests {
    use data_encoding::BASE64;
    use zonecut_wire::NameBuf;

    use super::*;

    /// For `www.example. A 192.0.2.1`, from dnspython and OpenSSL. The RRSIG records that RFC 8080
    /// prints are malformed.
    const KEY: &str = "\
        AQEDEGojCmjwie77pbJ2RgpuqaYTCY1E+sIWI93RRap2IEojeQGuIw+PrTraLfWBci9OULVEAk2j\
        3rzygA==";
    const SIGNATURE: &str = "\
        AAEQAgAADhBrSdIAZVPxAMmlB2V4YW1wbGUAUrimawZdxvghc2/mtzAMxslaZ5dMaJodeAKkPM/v\
        1r9ilYvGgcHo+s8qTZu7g2Mfx38zwEtYl5aAcW47uJI8rX6d9KTdgK1/iBM0N2ilQP/sNYRFUqob\
        Pbh22y9xqKXqpo1UqVUa4tNaH1wPfverrAcA";

    #[test]
    fn rfc8080_ed448_verifies_only_what_was_signed() {
        let [key, data] = [KEY, SIGNATURE].map(|text| BASE64.decode(text.as_bytes()).unwrap());
        let (dnskey, made) = (Dnskey::parse(&key).unwrap(), Rrsig::parse(&data).unwrap());
        let owner: NameBuf = "www.example".parse().unwrap();
        let octets = |last| made.signed_octets(owner.name(), [&[192, 0, 2, last][..]].into_iter());
        assert!(dnskey.is_supported() && made.names(dnskey));
        assert!(made.verifies(dnskey, &octets(1)) && !made.verifies(dnskey, &octets(2)));
        for signature in [&made.signature[1..], &[], &[0; 114], &[0xff; 114]] {
            assert!(!Rrsig { signature, ..made }.verifies(dnskey, &octets(1)));
        }
        for point in [&key[5..], &[0; 57], &[0xff; 57]] {
            let key = [&key[..4], point].concat();
            assert!(!made.verifies(Dnskey::parse(&key).unwrap(), &octets(1)));
        }
    }

    #[test]
    fn an_rsa_key_is_measured_in_bits() {
        for (top, is_short) in [
            (&[0x80][..], false),
            (&[0x7f], true),
            (&[0, 0x7f], true),
            (&[], true),
        ] {
            let data = [&[1, 1, 3, 8, 1, 3], top, &[0xff; 127]].concat();
            let key = Dnskey::parse(&data).unwrap();
            assert_eq!(
                (key.is_too_short(), key.is_supported()),
                (is_short, !is_short)
            );
        }
        let unknown = Dnskey::parse(&[1, 1, 3, 200, 1, 3, 1]).unwrap();
        assert!(!unknown.is_too_short() && !unknown.is_supported());
    }
}
