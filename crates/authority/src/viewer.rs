//! The stage that admits a query: which zones its sender may see.

use std::borrow::Cow;

use zonecut_wire::{Class, FoldedName, Question, Rtype};

use crate::caller::Caller;
use crate::triage::Wish;
use crate::{Authority, Refusal, Sender, Served, Work};

/// Somebody from whom zones may be closed.
#[derive(Clone, Debug)]
pub struct Viewer {
    sender: Option<Sender>,
    is_admitted: bool,
}

impl Viewer {
    /// Sees every zone.
    pub const ALL: &Viewer = &Viewer {
        sender: None,
        is_admitted: true,
    };

    /// `is_admitted` holds for all that has no [list of its own](crate::Access::query).
    pub fn new(sender: Sender, is_admitted: bool) -> Viewer {
        Viewer {
            sender: Some(sender),
            is_admitted,
        }
    }

    /// Whether replies may have anything from the zone.
    pub fn may_see(&self, served: &Served) -> bool {
        match (&served.access.query, &self.sender) {
            (Some(acl), Some(sender)) => acl.admits(sender),
            _ => self.is_admitted,
        }
    }
}

impl<'a> Authority<'a> {
    /// There is none if nothing is closed to anybody.
    #[inline(always)]
    pub(crate) fn viewer(&self, caller: &Caller<'_>) -> Option<Cow<'a, Viewer>> {
        let own = || Cow::Owned(Viewer::new(caller.sender(), true));
        (self.viewer.map(Cow::Borrowed)).or_else(|| self.catalog.has_closed().then(own))
    }

    /// Judges the question's own name. Aliases and additional records are judged as they come.
    /// `is_resolved` says that the client wants recursion, and may have it.
    #[inline(never)]
    pub(crate) fn admit(
        &self,
        wish: Wish<'a>,
        name: &FoldedName,
        viewer: &Viewer,
        is_resolved: bool,
    ) -> Result<Wish<'a>, Refusal> {
        let may_see = |qtype| {
            let served = self.catalog.choose(name, qtype);
            served.map_or(viewer.is_admitted, |served| viewer.may_see(served))
        };
        let may_see_parent = || {
            let served = self.catalog.choose_for_resolver(name, Rtype::DS);
            served.map_or(viewer.is_admitted, |served| viewer.may_see(served))
        };
        // A secondary needs the serial, and could have all the rest.
        let may_transfer = || {
            let served = self.catalog.get(name.name()).zip(viewer.sender.as_ref());
            served.is_some_and(|(served, sender)| {
                (served.access.transfer).admits_certified(sender, self.channel.certified)
            })
        };
        let is_allowed = match &wish {
            Wish::Answer(Question { qtype, class, .. }) => {
                may_see(*qtype)
                    || (*qtype, *class) == (Rtype::DS, Class::IN) && is_resolved && may_see_parent()
                    || *qtype == Rtype::SOA && may_transfer()
            }
            Wish::Text(..) => viewer.is_admitted,
            // The reply would show whether the prerequisites hold.
            Wish::Work(_, work) => {
                !matches!(&**work, Work::Update(it) if it.has_prerequisites())
                    || may_see(Rtype::SOA)
            }
            Wish::Cookie | Wish::Transfer(..) => true,
        };
        is_allowed.then_some(wish).ok_or(Refusal::PROHIBITED)
    }
}
