//! Replies without records.

use zonecut_dnssec::Tsig;
use zonecut_wire::{
    Class, ExtendedError, Flags, MessageBuilder, NameBuf, Opcode, Opt, Query, Question, Rcode,
    Rtype,
};

use crate::channel::padded;

/// Why a request is not carried out: a response code, and perhaps an extended error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// The response code.
    pub rcode: Rcode,
    /// The reason.
    pub error: Option<ExtendedError<'static>>,
}

impl Refusal {
    /// The zone has no data, or its store has failed.
    pub const UNAVAILABLE: Refusal = Refusal::new(
        Rcode::SERVFAIL,
        ExtendedError::INVALID_DATA,
        "zone not loaded",
    );
    pub(crate) const MALFORMED: Refusal = Refusal::bare(Rcode::FORMERR);
    pub(crate) const NO_ZONE: Refusal =
        Refusal::new(Rcode::REFUSED, ExtendedError::NOT_AUTHORITATIVE, "");
    pub(crate) const NOT_OURS: Refusal = Refusal {
        rcode: Rcode::NOTAUTH,
        ..Refusal::NO_ZONE
    };
    pub(crate) const UNSUPPORTED: Refusal =
        Refusal::new(Rcode::NOTIMP, ExtendedError::NOT_SUPPORTED, "");
    pub(crate) const PROHIBITED: Refusal = Refusal::prohibited("");

    /// With an extended error of this code and text.
    pub const fn new(rcode: Rcode, code: u16, text: &'static str) -> Refusal {
        Refusal {
            rcode,
            error: Some(ExtendedError { code, text }),
        }
    }

    pub(crate) const fn bare(rcode: Rcode) -> Refusal {
        Refusal { rcode, error: None }
    }

    pub(crate) const fn prohibited(text: &'static str) -> Refusal {
        Refusal::new(Rcode::REFUSED, ExtendedError::PROHIBITED, text)
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.error.map(|error| error.text) {
            None | Some("") => write!(f, "{}", self.rcode),
            Some(text) => write!(f, "{}, {text}", self.rcode),
        }
    }
}

/// Makes the reply to an update or a NOTIFY, once its outcome is known.
#[derive(Debug)]
pub struct Receipt {
    id: u16,
    flags: Flags,
    zone: NameBuf,
    opt: Option<Opt<'static>>,
    tsig: Option<Tsig>,
}

impl Receipt {
    pub(crate) fn new(
        query: &Query<'_>,
        zone: NameBuf,
        opt: Option<Opt<'_>>,
        tsig: Option<Tsig>,
    ) -> Receipt {
        let opt = opt.map(|asked| {
            let mut opt = Opt::new(asked.udp_size, asked.dnssec_ok);
            opt.cookie = asked.cookie;
            (opt.keepalive, opt.padding) = (asked.keepalive, asked.padding);
            opt
        });
        Receipt {
            id: query.header.id,
            flags: Flags::of(query.header.flags.opcode()),
            zone,
            opt,
            tsig,
        }
    }

    /// The reply. `now` is in seconds since 1970.
    pub fn reply(mut self, outcome: Result<(), Refusal>, now: u64) -> Vec<u8> {
        let Refusal { rcode, error } = outcome.err().unwrap_or(Refusal::bare(Rcode::NOERROR));
        // RFC 1996 section 4.7.
        let is_ours = self.flags.opcode() == Opcode::NOTIFY && outcome.is_ok();
        let flags = self.flags.response(rcode) | if is_ours { Flags::AA } else { Flags::default() };
        let question = Question {
            name: self.zone.name(),
            qtype: Rtype::SOA,
            class: Class::IN,
        };
        self.opt.iter_mut().for_each(|opt| opt.error = error);
        let message = MessageBuilder::new(self.id, flags, Some(question), 0);
        let size = message.size() + self.tsig.as_ref().map_or(0, Tsig::size);
        let mut message = message.finish(self.opt.map(|opt| padded(opt, size)).as_ref());
        self.tsig
            .iter_mut()
            .for_each(|tsig| tsig.sign(&mut message, now));
        message
    }
}
