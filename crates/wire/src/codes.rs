//! The small numbers of the protocol: classes, opcodes, response codes and TTLs.

use std::fmt;

/// Declares constants and a `Display` that prints their names, or `$unknown` and the number.
macro_rules! named {
    ($type:ident, $unknown:literal, $($(#[$doc:meta])* $name:ident = $value:literal,)*) => {
        impl $type {
            $($(#[$doc])* pub const $name: Self = Self($value);)*
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($value => f.write_str(stringify!($name)),)*
                    other => write!(f, "{}{other}", $unknown),
                }
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}

/// The class of a record or a question.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Class(pub u16);

named! { Class, "CLASS",
    /// The Internet.
    IN = 1,
    /// Chaos, which survives for questions about the server itself.
    CH = 3,
    /// Hesiod.
    HS = 4,
    /// No class (RFC 2136).
    NONE = 254,
    /// Every class.
    ANY = 255,
}

/// The kind of a message.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Opcode(pub u8);

named! { Opcode, "OPCODE",
    /// A standard query.
    QUERY = 0,
    /// A zone has changed (RFC 1996).
    NOTIFY = 4,
    /// A dynamic update (RFC 2136).
    UPDATE = 5,
}

/// A response code, with the upper eight bits that EDNS adds (RFC 6891 section 6.1.3).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rcode(pub u16);

named! { Rcode, "RCODE",
    /// No error.
    NOERROR = 0,
    /// The query is malformed.
    FORMERR = 1,
    /// The server cannot answer.
    SERVFAIL = 2,
    /// The name does not exist.
    NXDOMAIN = 3,
    /// The server does not do this kind of query.
    NOTIMP = 4,
    /// The server will not answer.
    REFUSED = 5,
    /// A name exists that should not (RFC 2136), or a DNAME made one too long (RFC 6672).
    YXDOMAIN = 6,
    /// An RRset exists that should not (RFC 2136).
    YXRRSET = 7,
    /// An RRset that should exist does not (RFC 2136).
    NXRRSET = 8,
    /// The server does not have the zone (RFC 5936 section 2.2.1).
    NOTAUTH = 9,
    /// A name in an update is outside its zone (RFC 2136).
    NOTZONE = 10,
    /// The EDNS version is unknown (RFC 6891 section 6.1.3).
    BADVERS = 16,
    /// The server cookie is not valid (RFC 7873).
    BADCOOKIE = 23,
}

/// A time to live, which cannot exceed 2^31-1 seconds (RFC 2181 section 8).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Ttl(u32);

impl Ttl {
    /// Not to be cached.
    pub const ZERO: Ttl = Ttl(0);

    /// The largest TTL.
    pub const MAX: Ttl = Ttl(i32::MAX as u32);

    /// Reads a TTL field. With its top bit set it counts as zero.
    #[inline]
    pub const fn new(seconds: u32) -> Ttl {
        if seconds > Ttl::MAX.0 {
            Ttl::ZERO
        } else {
            Ttl(seconds)
        }
    }

    /// The number of seconds.
    #[inline]
    pub const fn seconds(self) -> u32 {
        self.0
    }
}

impl fmt::Display for Ttl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
