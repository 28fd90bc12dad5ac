//! The work that the keeper hands out, because it takes the network or a long time.

use std::net::SocketAddr;
use std::sync::{Arc, Weak};

use zonecut_authority::Transferred;
use zonecut_config::{Peer, Upstream};
use zonecut_wire::{NameBuf, RecordBuf};
use zonecut_zone::Zone;

use crate::id::ZoneId;

#[derive(Debug)]
pub struct Errand {
    pub id: ZoneId,
    pub job: Job,
    ticket: Weak<()>,
}

#[derive(Debug)]
pub enum Job {
    /// Ask for the SOA record over UDP.
    Serial(Peer),
    /// Ask for the changes since `base`, or else for the whole zone.
    Transfer {
        peer: Peer,
        upstream: Box<Upstream>,
        base: Option<Zone>,
    },
    Notify {
        peer: Peer,
        soa: RecordBuf,
    },
    /// Find the addresses of other servers with this name.
    Addresses(NameBuf),
    /// Ask for the zone's DS records.
    Ds(SocketAddr),
    /// Compact this version, and perhaps write an image of it.
    Tidy {
        zone: Zone,
        wants_image: bool,
    },
}

/// The result of each kind of [`Job`]. The numbers are the seconds that the peer's copy has left.
pub enum Report<Image> {
    Serial(u32, Option<u32>),
    Transferred(Transferred, Option<u32>),
    Notified,
    Addresses(Vec<SocketAddr>),
    Ds(Vec<RecordBuf>),
    Tidied(Zone, Option<Image>),
    Failed(Failure),
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub cause: String,
    /// Whether nothing at all came from the peer.
    pub is_silence: bool,
}

/// Held by whoever waits for an errand. To drop it is to call the errand off.
#[derive(Debug, Default)]
pub struct Ticket(Arc<()>);

impl Errand {
    pub(crate) fn new(id: &ZoneId, job: Job) -> (Errand, Ticket) {
        let held = Ticket::default();
        let (id, ticket) = (id.clone(), Arc::downgrade(&held.0));
        (Errand { id, job, ticket }, held)
    }

    /// Once it is not, it can be given up without a word.
    pub fn is_wanted(&self) -> bool {
        self.ticket.strong_count() > 0
    }

    pub(crate) fn is(&self, ticket: &Ticket) -> bool {
        self.ticket.as_ptr() == Arc::as_ptr(&ticket.0)
    }
}

impl Failure {
    pub fn new(cause: impl ToString) -> Failure {
        Failure {
            cause: cause.to_string(),
            is_silence: false,
        }
    }

    pub fn silence(cause: impl ToString) -> Failure {
        Failure {
            is_silence: true,
            ..Failure::new(cause)
        }
    }
}

impl<Image> Report<Image> {
    /// Why it is not what was asked for.
    pub(crate) fn into_failure(self) -> Failure {
        match self {
            Report::Failed(failure) => failure,
            _ => Failure::new("the reply is of another kind"),
        }
    }
}
