//! Resource records of class IN.

use crate::{Name, NameBuf, Rtype, Ttl};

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
