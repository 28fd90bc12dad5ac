//! Views of the data of DNSSEC records (RFC 4034, RFC 5155).

use zonecut_wire::{FoldedName, Name, Rtype};

use crate::Hash;

/// The data of a DNSKEY record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dnskey<'a>(&'a [u8]);

impl<'a> Dnskey<'a> {
    /// The flag of a key that may sign a zone.
    pub const ZONE: u16 = 0x0100;
    /// The flag of a key that has been withdrawn (RFC 5011).
    pub const REVOKED: u16 = 0x0080;
    /// The flag of a key that a DS record or a trust anchor is meant to point to.
    pub const ENTRY_POINT: u16 = 0x0001;

    /// Returns `None` if the data is too short, or is not for DNSSEC (section 2.1.2).
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        matches!(data, [_, _, 3, _, _, ..]).then_some(Dnskey(data))
    }

    /// The whole data.
    pub fn data(self) -> &'a [u8] {
        self.0
    }

    /// Whether this flag is set.
    pub fn has(self, flag: u16) -> bool {
        u16::from_be_bytes([self.0[0], self.0[1]]) & flag != 0
    }

    /// The algorithm.
    pub fn algorithm(self) -> u8 {
        self.0[3]
    }

    /// The public key itself.
    pub fn public_key(self) -> &'a [u8] {
        &self.0[4..]
    }

    /// The key tag (appendix B).
    pub fn tag(self) -> u16 {
        let word =
            |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(pair.get(1).copied().unwrap_or(0));
        let sum: u64 = self.0.chunks(2).map(word).sum();
        (sum + (sum >> 16 & 0xffff)) as u16
    }

    /// The data of the DS record for this key, if the digest type is known (section 5.1.4).
    pub fn ds(self, owner: Name<'_>, digest_type: u8) -> Option<Vec<u8>> {
        let digest = hash_of(digest_type)?.digest(|feed| {
            feed(FoldedName::new(owner).name().wire());
            feed(self.0);
        });
        Some(
            [
                &self.tag().to_be_bytes()[..],
                &[self.algorithm(), digest_type],
                &digest,
            ]
            .concat(),
        )
    }
}

/// The data of a DS record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ds<'a>(&'a [u8]);

impl<'a> Ds<'a> {
    /// Returns `None` if the data is too short.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        (data.len() > 4).then_some(Ds(data))
    }

    /// The tag of the key.
    pub fn tag(self) -> u16 {
        u16::from_be_bytes([self.0[0], self.0[1]])
    }

    /// The digest type.
    pub fn digest_type(self) -> u8 {
        self.0[3]
    }

    /// Whether both its algorithm and its digest type are known (RFC 6840 section 5.2).
    pub fn is_supported(self) -> bool {
        crate::verify::is_supported(self.0[2]) && hash_of(self.digest_type()).is_some()
    }

    /// Whether it stands for this key.
    pub fn matches(self, owner: Name<'_>, key: Dnskey<'_>) -> bool {
        self.tag() == key.tag() && key.ds(owner, self.digest_type()).as_deref() == Some(self.0)
    }
}

fn hash_of(digest_type: u8) -> Option<Hash> {
    match digest_type {
        1 => Some(Hash::Sha1),
        2 => Some(Hash::Sha256),
        4 => Some(Hash::Sha384),
        _ => None,
    }
}

/// The data of an RRSIG record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rrsig<'a> {
    /// The type of the RRset.
    pub covered: Rtype,
    /// The algorithm.
    pub algorithm: u8,
    /// The number of labels in the owner that was signed, without a leading `*`.
    pub labels: u8,
    /// The TTL that was signed.
    pub original_ttl: u32,
    /// When it stops being valid, in seconds since 1970 modulo 2^32.
    pub expiration: u32,
    /// When it starts being valid.
    pub inception: u32,
    /// The tag of the key.
    pub tag: u16,
    /// The zone.
    pub signer: Name<'a>,
    /// The signature itself.
    pub signature: &'a [u8],
}

impl<'a> Rrsig<'a> {
    /// Returns `None` if the data is malformed.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (head, rest) = data.split_first_chunk::<18>()?;
        let (signer, signature) = Name::split(rest)?;
        let short = |at: usize| u16::from_be_bytes([head[at], head[at + 1]]);
        let long = |at: usize| u32::from(short(at)) << 16 | u32::from(short(at + 2));
        Some(Rrsig {
            covered: Rtype(short(0)),
            algorithm: head[2],
            labels: head[3],
            original_ttl: long(4),
            expiration: long(8),
            inception: long(12),
            tag: short(16),
            signer,
            signature,
        })
    }

    /// The data in canonical form.
    pub fn to_data(&self) -> Vec<u8> {
        let times = [self.original_ttl, self.expiration, self.inception].map(u32::to_be_bytes);
        let (head, tag) = (self.covered.0.to_be_bytes(), self.tag.to_be_bytes());
        let signer = FoldedName::new(self.signer);
        [
            &head[..],
            &[self.algorithm, self.labels],
            times.as_flattened(),
            &tag,
            signer.name().wire(),
            self.signature,
        ]
        .concat()
    }
}

/// The types that an NSEC or NSEC3 record lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Types<'a>(&'a [u8]);

impl<'a> Types<'a> {
    /// No types, as at an empty non-terminal.
    pub const NONE: Self = Types(&[]);
    /// The next name and the types in the data of an NSEC record.
    pub fn of_nsec(data: &'a [u8]) -> Option<(Name<'a>, Self)> {
        Name::split(data).map(|(next, types)| (next, Types(types)))
    }

    pub(crate) fn new(bitmap: &'a [u8]) -> Self {
        Types(bitmap)
    }

    /// The bitmap that lists these types (RFC 4034 section 4.1.2).
    pub fn encode(mut types: Vec<Rtype>) -> Vec<u8> {
        types.sort();
        let mut bitmap = Vec::new();
        for window in types.chunk_by(|a, b| a.0 >> 8 == b.0 >> 8) {
            let [number, last] = window[window.len() - 1].0.to_be_bytes();
            let mut bits = vec![0; usize::from(last / 8) + 1];
            window
                .iter()
                .for_each(|rtype| bits[usize::from(rtype.0 as u8 / 8)] |= 0x80 >> (rtype.0 % 8));
            bitmap.extend([number, bits.len() as u8].into_iter().chain(bits));
        }
        bitmap
    }

    /// The bitmap as it is in the record.
    pub fn bitmap(self) -> &'a [u8] {
        self.0
    }

    /// Whether the type is listed.
    pub fn has(self, rtype: Rtype) -> bool {
        let ([wanted, bit], mut rest) = (rtype.0.to_be_bytes(), self.0);
        while let [window, len, tail @ ..] = rest {
            let (bits, tail) = tail.split_at(tail.len().min(usize::from(*len)));
            if *window == wanted {
                return bits
                    .get(usize::from(bit / 8))
                    .is_some_and(|octet| octet & 0x80 >> (bit % 8) != 0);
            }
            rest = tail;
        }
        false
    }

    /// Whether the name is the parent's side of a zone cut (RFC 6840 section 4.1).
    pub fn is_cut(self) -> bool {
        self.has(Rtype::NS) && !self.has(Rtype::SOA)
    }
}
