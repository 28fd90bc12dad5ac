//! Putting one query to the answer algorithm.

use std::net::Ipv4Addr;

use zonecut_authority::{Authority, Client, Observer, Response, Transport};
use zonecut_wire::{Class, Flags, MessageBuilder, Name, Opt, Question, Rtype};

/// How a query is put.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Asking {
    /// The UDP size that it offers. Without one, it has no EDNS.
    pub udp_size: Option<u16>,
    /// Whether it sets DO.
    pub dnssec: bool,
    /// UDP or TCP.
    pub transport: Transport,
    /// Its header's flags.
    pub flags: Flags,
    /// Whether it is padded, as an encrypted one should be (RFC 8467 section 4.1).
    pub padding: bool,
    /// Its class.
    pub class: Class,
}

impl Default for Asking {
    fn default() -> Asking {
        Asking {
            udp_size: Some(1232),
            dnssec: false,
            transport: Transport::Datagram,
            flags: Flags::default(),
            class: Class::IN,
            padding: false,
        }
    }
}

impl Asking {
    /// The query, with an ID of 0.
    pub fn query(self, name: Name<'_>, qtype: Rtype) -> Vec<u8> {
        let question = Question {
            name,
            qtype,
            class: self.class,
        };
        let mut opt = self.udp_size.map(|size| Opt::new(size, self.dnssec));
        let message = MessageBuilder::new(0, self.flags, Some(question), 0);
        if let Some(opt) = opt.as_mut().filter(|_| self.padding) {
            opt.pad(message.size(), 128, usize::MAX);
        }
        message.finish(opt.as_ref())
    }

    /// Who asks.
    pub fn client(self) -> Client {
        Client {
            address: Ipv4Addr::LOCALHOST.into(),
            transport: self.transport,
            time: 0,
        }
    }

    pub(crate) fn over_tcp(self) -> Asking {
        Asking {
            transport: Transport::Stream,
            ..self
        }
    }

    /// The reply, which is empty for a transfer.
    pub(crate) fn reply<'o>(
        self,
        authority: Authority<'_>,
        (name, qtype): (Name<'_>, Rtype),
        out: &'o mut [u8],
        observer: &mut impl Observer,
    ) -> &'o [u8] {
        match authority.respond(&self.query(name, qtype), self.client(), out, observer) {
            Response::Message(size) => &out[..size],
            _ => &[],
        }
    }
}
