//! The steps of the algorithm, for whoever wants to know why a reply is as it is.

use zonecut_dnssec::TsigError;
use zonecut_wire::{Name, Query, Section};
use zonecut_zone::{Found, Link, Node, Rrset};

use crate::{Limited, Refusal, Served};

/// Is told each step as it happens. `()` ignores them, and then they compile to nothing.
pub trait Observer {
    /// Whether it is worth working out facts that only the observer needs.
    const ACTIVE: bool = true;

    /// One step. Names that come from the query are in lower case.
    fn step(&mut self, step: Step<'_>);
}

impl Observer for () {
    const ACTIVE: bool = false;

    #[inline(always)]
    fn step(&mut self, _: Step<'_>) {}
}

impl<F: FnMut(Step<'_>)> Observer for F {
    fn step(&mut self, step: Step<'_>) {
        self(step);
    }
}

/// One thing that the algorithm decided or did.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Step<'a> {
    /// A zone was looked for (RFC 6672 section 3.2, step 2).
    Zone {
        /// The query's name, or the target of the last alias.
        name: Name<'a>,
        /// The zone that answers for it.
        served: Option<&'a Served>,
    },
    /// The last alias leads into this zone, which the client may not see.
    Closed(&'a Served),
    /// The name was matched down that zone (step 3).
    Matched(Found<'a>),
    /// An RRset that the reply must have was written, with its signatures if they were asked for.
    Included {
        /// Where it went.
        section: Section,
        /// The node that has it.
        node: Node<'a>,
        /// The records.
        set: Rrset<'a>,
    },
    /// A DNAME was applied, and a CNAME to this name was made (RFC 6672 section 3.1).
    Substituted(Name<'a>),
    /// The substitution would make too long a name (RFC 6672 section 2.2).
    Overflow,
    /// The last alias leads back into the chain, which ends here.
    Loop,
    /// The chain is too long to follow further, and the client may go on from its end.
    ChainLimit,
    /// The name exists, but has no records of the type (RFC 2308 section 2.2).
    NoData,
    /// An NSEC or NSEC3 record was chosen.
    Proof {
        /// The record.
        link: Link<'a>,
        /// What it is there for.
        proves: Proves,
    },
    /// An address RRset was considered for the additional section.
    Addresses {
        /// The host.
        target: Name<'a>,
        /// Why it would be sent.
        kind: AddressKind,
        /// The node that has it.
        node: Node<'a>,
        /// The records.
        set: Rrset<'a>,
        /// Whether there was room.
        fits: bool,
    },
    /// Not all sibling glue fits. It is taken out and tried again, the cyclic glue first.
    SiblingGlueCrowded,
    /// Required data does not fit, so TC is set and every record is taken out.
    Truncated,
    /// The reply is beyond the rate limit.
    Limited(Limited),
    /// The request's TSIG is not accepted.
    BadSignature {
        /// The name of its key.
        key: Name<'a>,
        /// What is wrong.
        error: TsigError,
    },
    /// The request gets a reply without records.
    Refused {
        /// The request.
        query: &'a Query<'a>,
        /// The reason.
        refusal: Refusal,
    },
}

/// The part that an NSEC or NSEC3 record has in a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Proves {
    /// The name does not exist. For NSEC3 this is shown for the next closer name.
    NoName,
    /// No wildcard could stand in for it.
    NoWildcard,
    /// The name, or the wildcard for it, lacks the type. For a delegation, that is DS.
    NoType,
    /// This ancestor of the name exists (RFC 5155 section 7.2.1).
    ClosestEncloser,
    /// The name lies in a span that NSEC3 opt-out leaves unsigned (RFC 5155 section 6).
    OptOut,
}

/// Why addresses go into the additional section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AddressKind {
    /// Glue at or below the delegation itself, which is required (RFC 9471 section 3.1).
    InDomainGlue,
    /// Glue below a sibling that depends on this delegation in turn. It is required too.
    CyclicGlue,
    /// Glue below another delegation of the zone (RFC 9471 section 3.2).
    SiblingGlue,
    /// Any other, which saves the client a query (RFC 2181 section 10.3).
    Optional,
    /// What the target of an SVCB or HTTPS record has, of any type (RFC 9460 section 4.1).
    Service,
}
