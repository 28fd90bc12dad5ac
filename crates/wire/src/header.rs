//! The header of a message (RFC 1035 section 4.1.1).

use std::ops::{BitAnd, BitOr};

use crate::{Opcode, Rcode};

/// The second 16 bits of the header: the flags, the opcode and the low bits of the response code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

impl Flags {
    /// The message is a response.
    pub const QR: Flags = Flags(0x8000);
    /// The answer is authoritative.
    pub const AA: Flags = Flags(0x0400);
    /// Required data did not fit.
    pub const TC: Flags = Flags(0x0200);
    /// Recursion is desired.
    pub const RD: Flags = Flags(0x0100);
    /// Recursion is available.
    pub const RA: Flags = Flags(0x0080);
    /// The data was validated.
    pub const AD: Flags = Flags(0x0020);
    /// The client validates for itself.
    pub const CD: Flags = Flags(0x0010);

    const OPCODE: Flags = Flags(0x7800);

    /// No flags, and this opcode.
    pub fn of(opcode: Opcode) -> Flags {
        Flags(u16::from(opcode.0) << 11) & Flags::OPCODE
    }

    /// Whether all of `flags` are set.
    #[inline]
    pub fn has(self, flags: Flags) -> bool {
        self & flags == flags
    }

    /// The kind of message.
    #[inline]
    pub fn opcode(self) -> Opcode {
        Opcode(((self & Flags::OPCODE).0 >> 11) as u8)
    }

    /// The flags of a response to this query. The opcode, RD and CD are copied (RFC 4035
    /// section 3), and no other bit is, known or not.
    #[inline]
    pub fn response(self, rcode: Rcode) -> Flags {
        self & (Flags::OPCODE | Flags::RD | Flags::CD) | Flags::QR | Flags(rcode.0 & 0xf)
    }
}

impl BitOr for Flags {
    type Output = Flags;

    #[inline]
    fn bitor(self, other: Flags) -> Flags {
        Flags(self.0 | other.0)
    }
}

impl BitAnd for Flags {
    type Output = Flags;

    #[inline]
    fn bitand(self, other: Flags) -> Flags {
        Flags(self.0 & other.0)
    }
}

/// The first twelve octets of a message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// Pairs a response with its query.
    pub id: u16,
    /// The flags.
    pub flags: Flags,
    /// The number of questions.
    pub questions: u16,
    /// The number of records in the answer, authority and additional sections.
    pub records: [u16; 3],
}

impl Header {
    /// The size in octets.
    pub const SIZE: usize = 12;

    /// Reads the front of a message, unless it is too short.
    #[inline]
    pub fn parse(message: &[u8]) -> Option<Header> {
        let octets: &[u8; Header::SIZE] = message.first_chunk()?;
        let word = |n: usize| u16::from_be_bytes([octets[2 * n], octets[2 * n + 1]]);
        Some(Header {
            id: word(0),
            flags: Flags(word(1)),
            questions: word(2),
            records: [word(3), word(4), word(5)],
        })
    }

    /// The wire form.
    #[inline]
    pub fn to_wire(self) -> [u8; Header::SIZE] {
        let [answer, authority, additional] = self.records;
        let words = [
            self.id,
            self.flags.0,
            self.questions,
            answer,
            authority,
            additional,
        ];
        let mut octets = [0; Header::SIZE];
        octets.copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
        octets
    }
}
