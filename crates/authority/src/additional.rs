//! The additional section: glue (RFC 9471), and the addresses of NS, MX and SRV targets.

use zonecut_wire::{Full, Rtype, Section};
use zonecut_zone::{Host, Node, Rrset, Target, Zone};

use crate::answer::{Answer, put_signed};
use crate::cycle::Cycles;
use crate::reply::Spelling;
use crate::{AddressKind, Observer, Served, Step};

/// A target in the RRset that was written last.
#[derive(Clone, Copy)]
struct Entry<'z> {
    index: usize,
    target: Target<'z>,
    /// What the RRset's own zone knows of it.
    own: Host<'z>,
}

impl Entry<'_> {
    #[inline]
    fn is_sibling_glue(&self) -> bool {
        matches!(self.own, Host::Glue(_)) && !self.target.is_in_domain()
    }
}

impl<'z, O: Observer> Answer<'z, '_, '_, O> {
    /// Step 6, for an answer. All of it is optional.
    #[inline]
    pub fn add_addresses(&mut self, served: &'z Served, zone: &'z Zone, set: Rrset<'z>) {
        match set.rtype() {
            Rtype::NS | Rtype::MX | Rtype::SRV => {}
            Rtype::SVCB | Rtype::HTTPS => return self.add_services(served, set),
            _ => return,
        }
        for entry in entries(zone, set).filter(|entry| !entry.target.is_repeat()) {
            let host = self.best(served, entry);
            // Glue is there to find name servers, and for nothing else (RFC 2181 section 6.1).
            if set.rtype() == Rtype::NS || !matches!(host, Host::Glue(_)) {
                self.put_host(entry, host, AddressKind::Optional, false);
            }
        }
    }

    /// Step 6, for a referral. What is needed most goes first, so that nothing crowds it out.
    #[inline]
    pub fn add_glue(
        &mut self,
        served: &'z Served,
        zone: &'z Zone,
        cut: Node<'z>,
        servers: Rrset<'z>,
    ) -> Result<(), Full> {
        let (mut siblings, mut others) = (false, false);
        for entry in entries(zone, servers) {
            if entry.target.is_in_domain() {
                self.put_glue(served, entry, AddressKind::InDomainGlue)
                    .then_some(())
                    .ok_or(Full)?;
            } else if entry.is_sibling_glue() {
                siblings = true;
            } else {
                others |= entry.own != Host::Outside || self.catalog.len() > 1;
            }
        }
        if siblings {
            self.add_sibling_glue(served, zone, cut, servers)?;
        }
        if others {
            for entry in entries(zone, servers) {
                if !entry.target.is_in_domain() && !entry.is_sibling_glue() {
                    self.put_host(
                        entry,
                        self.best(served, entry),
                        AddressKind::Optional,
                        false,
                    );
                }
            }
        }
        Ok(())
    }

    /// Nearly always all of it fits, so cycles are looked for only when it does not.
    fn add_sibling_glue(
        &mut self,
        served: &'z Served,
        zone: &'z Zone,
        cut: Node<'z>,
        servers: Rrset<'z>,
    ) -> Result<(), Full> {
        let siblings = || entries(zone, servers).filter(Entry::is_sibling_glue);
        let mark = self.reply.mark();
        let mut cycles = Cycles::new(zone, cut);
        let all_fits = siblings().all(|entry| {
            let is_cyclic = O::ACTIVE && cycles.needs(entry.target);
            let kind = if is_cyclic {
                AddressKind::CyclicGlue
            } else {
                AddressKind::SiblingGlue
            };
            self.put_host(entry, self.glue(served, entry), kind, false)
        });
        if all_fits {
            return Ok(());
        }
        self.observer.step(Step::SiblingGlueCrowded);
        self.reply.rewind(mark);
        for kind in [AddressKind::CyclicGlue, AddressKind::SiblingGlue] {
            let (mut cycles, required) = (Cycles::new(zone, cut), kind == AddressKind::CyclicGlue);
            for entry in siblings().filter(|entry| cycles.needs(entry.target) == required) {
                if !self.put_glue(served, entry, kind) && required {
                    return Err(Full);
                }
            }
        }
        Ok(())
    }

    /// The most trustworthy addresses that the server has (RFC 2181 section 5.4.1).
    #[inline]
    fn best(&self, served: &Served, entry: Entry<'z>) -> Host<'z> {
        let contested = match entry.own {
            Host::Outside => self.catalog.len() > 1,
            _ => served.has_rivals,
        };
        if contested {
            self.catalog.host(entry.target.name, self.viewer)
        } else {
            entry.own
        }
    }

    /// A referral falls back on its glue where authoritative data has no address (RFC 9471
    /// section 3.3).
    #[inline]
    fn glue(&self, served: &Served, entry: Entry<'z>) -> Host<'z> {
        match self.best(served, entry) {
            Host::Absent => entry.own,
            host => host,
        }
    }

    #[inline]
    fn put_glue(&mut self, served: &Served, entry: Entry<'z>, kind: AddressKind) -> bool {
        self.put_host(
            entry,
            self.glue(served, entry),
            kind,
            kind != AddressKind::SiblingGlue,
        )
    }

    /// Writes each address RRset of a host whole or not at all. Returns whether all of them fit.
    fn put_host(
        &mut self,
        entry: Entry<'z>,
        host: Host<'z>,
        kind: AddressKind,
        required: bool,
    ) -> bool {
        let (Host::Authoritative(node) | Host::Glue(node)) = host else {
            return true;
        };
        let target = entry.target.name;
        let owner = match self.spots.get(entry.index) {
            Some(&spot) => Spelling::within(target, spot),
            None => Spelling::beside(target, self.name.name(), self.spot),
        };
        // Signatures must not take the room of glue.
        let signed = self.dnssec && kind == AddressKind::Optional && !matches!(host, Host::Glue(_));
        let mut all_fit = true;
        for set in node
            .rrsets()
            .filter(|set| matches!(set.rtype(), Rtype::A | Rtype::AAAA))
        {
            let fits = self.reply.whole(required, |reply| {
                put_signed(
                    reply,
                    Section::Additional,
                    owner,
                    node,
                    set,
                    set.ttl(),
                    signed,
                )
            });
            self.observer.step(Step::Addresses {
                target,
                kind,
                node,
                set,
                fits,
            });
            all_fit &= fits;
        }
        all_fit
    }
}

#[inline]
fn entries<'z>(zone: &'z Zone, set: Rrset<'z>) -> impl Iterator<Item = Entry<'z>> {
    let (mut targets, mut count) = (set.targets(), 0);
    std::iter::from_fn(move || {
        let target = targets.as_mut()?.next()?;
        count += 1;
        Some(Entry {
            index: count - 1,
            target,
            own: zone.host_of(target),
        })
    })
}
