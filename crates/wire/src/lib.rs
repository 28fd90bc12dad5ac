//! DNS names, record data and messages in wire form.
//!
//! Each record type's layout is described once, in [`Rtype::layout`]. That table drives
//! validation, compression and the canonical form here, and the text form in `zonecut-zonefile`.

mod builder;
mod codes;
mod edns;
mod escape;
mod field;
mod flaw;
mod folded;
mod header;
mod message;
mod name;
mod query;
pub mod rdata;
mod record;
mod rtype;
pub mod svcb;

pub use builder::{Full, MessageBuilder, Section};
pub use codes::{Class, Opcode, Rcode, Ttl};
pub use edns::{Edns, ExtendedError, Opt};
pub use escape::{BadEscape, unescape, write_quoted};
pub use field::{Field, Fields};
pub use folded::FoldedName;
pub use header::{Flags, Header};
pub use message::{Malformed, Message, MessageRecord, SignedMessage};
pub use name::{Name, NameBuf, NameError, parse_name};
pub use query::{Query, Question};
pub use record::{Record, RecordBuf};
pub use rtype::{Layout, NameRule, Rtype};

/// The largest DNS message, set by the length prefix of TCP (RFC 1035 section 4.2.2).
pub const MAX_MESSAGE: usize = 65_535;

/// The size of UDP message that every client takes (RFC 1035 section 2.3.4).
pub const MIN_UDP_SIZE: u16 = 512;

/// A compression pointer has 14 bits, so it reaches only positions below this one.
pub const POINTER_REACH: usize = 0x4000;
