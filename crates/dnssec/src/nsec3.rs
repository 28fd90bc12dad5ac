//! Hashed owner names (RFC 5155 section 5).

use data_encoding::BASE32_DNSSEC;
use sha1::{Digest, Sha1};
use zonecut_wire::Name;

use crate::Types;

const SHA1: u8 = 1;

/// How the names of one NSEC3 chain are hashed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nsec3Params {
    iterations: u16,
    salt: Box<[u8]>,
}

/// The hash of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Nsec3Hash(pub [u8; 20]);

/// The data of an NSEC3 record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nsec3<'a> {
    /// How its chain is hashed.
    pub params: Nsec3Params,
    /// Whether unsigned delegations may lie in its span.
    pub opt_out: bool,
    /// The end of its span.
    pub next: Nsec3Hash,
    /// The types at its name.
    pub types: Types<'a>,
}

impl<'a> Nsec3<'a> {
    /// Returns `None` for a record that a validator must ignore (sections 8.1 and 8.2).
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (flags @ (0 | 1), iterations, salt) = split(data)? else {
            return None;
        };
        let (next, types) = data[5 + salt.len()..]
            .strip_prefix(&[20])?
            .split_first_chunk()?;
        Some(Nsec3 {
            params: Nsec3Params {
                iterations,
                salt: salt.into(),
            },
            opt_out: flags == 1,
            next: Nsec3Hash(*next),
            types: Types::new(types),
        })
    }
}

impl Nsec3Params {
    /// Reads the data of an NSEC3PARAM record. Returns `None` for one that a server must ignore:
    /// with flags set (section 4.1.2), or with an unknown algorithm.
    pub fn from_nsec3param(data: &[u8]) -> Option<Self> {
        let (0, iterations, salt) = split(data)? else {
            return None;
        };
        let salt = salt.into();
        Some(Nsec3Params { iterations, salt })
    }

    /// The number of extra rounds.
    pub fn iterations(&self) -> u16 {
        self.iterations
    }

    /// Whether an NSEC3 record with this data belongs to the chain.
    pub fn matches(&self, nsec3: &[u8]) -> bool {
        split(nsec3).is_some_and(|(_, n, salt)| n == self.iterations && *salt == *self.salt)
    }

    /// Hashes a name that is in lower case already.
    pub fn hash(&self, folded: Name<'_>) -> Nsec3Hash {
        let round = |input: &[u8]| -> [u8; 20] {
            Sha1::new_with_prefix(input)
                .chain_update(&self.salt)
                .finalize()
                .into()
        };
        Nsec3Hash((0..self.iterations).fold(round(folded.wire()), |hash, _| round(&hash)))
    }
}

impl Nsec3Hash {
    /// Reads the first label of an NSEC3 record's owner.
    pub fn from_label(label: &[u8]) -> Option<Self> {
        let mut hash = [0; 20];
        let label: &[u8; 32] = label.try_into().ok()?;
        BASE32_DNSSEC.decode_mut(label, &mut hash).ok()?;
        Some(Nsec3Hash(hash))
    }

    /// The first label of the matching NSEC3 record's owner, in lower case.
    pub fn to_label(self) -> [u8; 32] {
        let mut label = [0; 32];
        BASE32_DNSSEC.encode_mut(&self.0, &mut label);
        label
    }
}

/// The flags, iterations and salt, which NSEC3 and NSEC3PARAM both start with.
fn split(data: &[u8]) -> Option<(u8, u16, &[u8])> {
    let (&[SHA1, flags, high, low, salt_len], rest) = data.split_first_chunk()? else {
        return None;
    };
    Some((
        flags,
        u16::from_be_bytes([high, low]),
        rest.get(..salt_len.into())?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use zonecut_wire::NameBuf;

    #[test]
    fn hashes_match_rfc5155_appendix_a() {
        let params = Nsec3Params::from_nsec3param(b"\x01\0\0\x0c\x04\xaa\xbb\xcc\xdd").unwrap();
        for (name, label) in [
            ("example", b"0p9mhaveqvm6t7vbl5lop2u3t2rp3tom"),
            ("*.w.example", b"r53bq7cc2uvmubfu5ocmm6pers9tk9en"),
        ] {
            let hash = params.hash(name.parse::<NameBuf>().unwrap().name());
            assert_eq!(&hash.to_label(), label);
            assert_eq!(Nsec3Hash::from_label(label), Some(hash));
        }
    }

    #[test]
    fn nsec3param_with_flags_or_another_algorithm_is_ignored() {
        assert_eq!(Nsec3Params::from_nsec3param(b"\x01\x01\0\0\0"), None);
        assert_eq!(Nsec3Params::from_nsec3param(b"\x02\0\0\0\0"), None);
    }
}
