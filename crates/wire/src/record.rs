//! Resource records of class IN.

use crate::message::RawRecord;
use crate::{Class, Name, NameBuf, Rtype, Ttl};

/// A record of class IN, with its data in uncompressed wire form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// The name that the record belongs to.
    pub owner: Name<'a>,
    /// How long it may be cached.
    pub ttl: Ttl,
    /// Its type.
    pub rtype: Rtype,
    /// Its data.
    pub data: &'a [u8],
}

/// An owned [`Record`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RecordBuf {
    /// The name that the record belongs to.
    pub owner: NameBuf,
    /// Its type.
    pub rtype: Rtype,
    /// Its data.
    pub data: Box<[u8]>,
    /// How long it may be cached.
    pub ttl: Ttl,
}

impl Record<'_> {
    /// The size of the wire form without compression.
    pub fn size(self) -> usize {
        self.owner.size() + 10 + self.data.len()
    }

    /// Appends that form.
    #[inline]
    pub fn write(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.owner.wire());
        out.extend_from_slice(
            [self.rtype.0, Class::IN.0]
                .map(u16::to_be_bytes)
                .as_flattened(),
        );
        out.extend_from_slice(&self.ttl.seconds().to_be_bytes());
        out.extend_from_slice(&(self.data.len() as u16).to_be_bytes());
        out.extend_from_slice(self.data);
    }

    /// Reads what [`Record::write`] wrote, as far as it is well formed. The data is not validated.
    pub fn read_all(mut octets: &[u8]) -> impl Iterator<Item = Record<'_>> {
        std::iter::from_fn(move || {
            let (owner, rest) = Name::split(octets)?;
            let raw;
            (raw, octets) = RawRecord::split(rest)?;
            Some(Record {
                owner,
                ttl: Ttl::new(raw.ttl),
                rtype: raw.rtype,
                data: raw.data,
            })
        })
    }
    /// An owned copy.
    pub fn to_buf(self) -> RecordBuf {
        RecordBuf {
            owner: self.owner.to_buf(),
            ttl: self.ttl,
            rtype: self.rtype,
            data: self.data.into(),
        }
    }
}

impl RecordBuf {
    /// The borrowed form.
    pub fn record(&self) -> Record<'_> {
        Record {
            owner: self.owner.name(),
            ttl: self.ttl,
            rtype: self.rtype,
            data: &self.data,
        }
    }
}
