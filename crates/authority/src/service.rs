//! The additional section of an SVCB or HTTPS answer (RFC 9460 section 4.1). All of it is optional.

use arrayvec::ArrayVec;
use zonecut_wire::{FoldedName, Name, Rtype, Section, Ttl};
use zonecut_zone::{DenialKind, Found, Node, Rrset, Zone};

use crate::answer::{Answer, put_signed};
use crate::reply::Spelling;
use crate::{AddressKind, Observer, Served, Step};

/// How many look-ups one answer may cause. An alias takes two, so this bounds chains too.
const MAX_LOOKUPS: usize = 16;

/// What a client would ask about a name next.
#[derive(Clone, Copy, PartialEq)]
enum Want {
    /// The records of the answer's own type.
    Bindings,
    Addresses,
}

/// Each look-up is made once, which ends loops.
#[derive(Default)]
struct Lookups<'n>(ArrayVec<(Name<'n>, Want), MAX_LOOKUPS>);

impl<'n> Lookups<'n> {
    fn add(&mut self, name: Name<'n>, want: Want) {
        if !self.0.contains(&(name, want)) {
            _ = self.0.try_push((name, want));
        }
    }

    fn add_targets(&mut self, owner: Name<'n>, set: Rrset<'n>) {
        let mut has_alias = false;
        // In canonical order the aliases come first, and then the best services.
        for (priority, rest) in set.data().filter_map(<[u8]>::split_first_chunk) {
            let Some((target, _)) = Name::split(rest) else {
                continue;
            };
            has_alias |= *priority == [0, 0];
            match (priority, target.is_root()) {
                // There is no such service (section 2.5.1).
                ([0, 0], true) => {}
                ([0, 0], false) => {
                    self.add(target, Want::Bindings);
                    self.add(target, Want::Addresses);
                }
                // Clients ignore services beside an alias (section 2.4.1).
                _ if has_alias => return,
                // Section 2.5.2.
                (_, true) => self.add(owner, Want::Addresses),
                (_, false) => self.add(target, Want::Addresses),
            }
            if self.0.is_full() {
                return;
            }
        }
    }
}

/// The nodes of NSEC or NSEC3 records. One look-up needs two at most.
type Proofs<'z> = ArrayVec<(&'z Zone, Node<'z>), { 2 * MAX_LOOKUPS }>;

impl<'z, O: Observer> Answer<'z, '_, '_, O> {
    #[cold]
    #[inline(never)]
    pub fn add_services(&mut self, served: &'z Served, answer: Rrset<'z>) {
        let (owner, mut lookups, mut proofs) =
            (self.name.clone(), Lookups::default(), Proofs::new());
        lookups.add_targets(owner.name(), answer);
        let mut next = 0;
        while let Some(&(name, want)) = lookups.0.get(next) {
            next += 1;
            // No RRset is sent twice (RFC 2181 section 5.5), and the answer's chain ends at `owner`.
            if self.has_visited(name) && (want == Want::Bindings || name != owner.name()) {
                lookups.add(owner.name(), want);
                continue;
            }
            let folded = FoldedName::new(name);
            let chosen = self.catalog.choose_near(Some(served), &folded, Rtype::A);
            let Some(zone) = chosen.filter(|it| self.may_see(it)).and_then(Served::zone) else {
                continue;
            };
            let (node, encloser) = match zone.find(&folded) {
                Found::Exact(node) => (node, None),
                Found::Wildcard { source, encloser } if !source.is_cut() => {
                    (source, Some(encloser))
                }
                _ => continue,
            };
            let types: &[Rtype] = match (node.cname(), want) {
                (None, Want::Bindings) => &[answer.rtype()],
                (None, Want::Addresses) => &[Rtype::A, Rtype::AAAA],
                // Whatever wants a name's bindings wants its addresses too, so this is sent once.
                (Some(_), Want::Bindings) => &[],
                (Some(_), Want::Addresses) => &[Rtype::CNAME],
            };
            if let Some(alias) = node.cname().and_then(|set| set.data().next()) {
                lookups.add(Name::from_checked(alias), want);
            }
            for set in types.iter().filter_map(|&rtype| node.rrset(rtype)) {
                if self.put_optional(name, node, set, set.ttl()) && want == Want::Bindings {
                    lookups.add_targets(name, set);
                }
            }
            if self.dnssec {
                let lacks_type = types.iter().any(|&rtype| node.rrset(rtype).is_none());
                let no_type = lacks_type.then(|| zone.link_of(node)).flatten();
                let no_name = encloser.and_then(|above| no_name(zone, &folded, above));
                let no_type = no_type.filter(|link| link.matches).map(|link| link.node);
                proofs.extend(no_name.into_iter().chain(no_type).map(|node| (zone, node)));
            }
        }
        self.put_optional_proofs(&proofs);
    }

    /// They go last, so that they take no room from records that a client can use at once.
    fn put_optional_proofs(&mut self, proofs: &Proofs<'z>) {
        for (index, &(zone, node)) in proofs.iter().enumerate() {
            let is_sent = proofs[..index].iter().any(|earlier| earlier.1 == node)
                || self.proofs.iter().any(|proof| proof.node == node);
            let set = match zone.denial() {
                Some(DenialKind::Nsec) => node.rrset(Rtype::NSEC),
                _ => node.rrset(Rtype::NSEC3),
            };
            if let Some(set) = set.filter(|_| !is_sent) {
                // RFC 9077 section 3.
                self.put_optional(node.name(), node, set, set.ttl().min(zone.negative_ttl()));
            }
        }
    }

    /// Writes a set with its signatures, or neither. Returns whether they fit.
    fn put_optional(&mut self, name: Name<'_>, node: Node<'z>, set: Rrset<'z>, ttl: Ttl) -> bool {
        let (owner, signed) = (
            Spelling::beside(name, self.name.name(), self.spot),
            self.dnssec,
        );
        let fits = self.reply.whole(false, |reply| {
            put_signed(reply, Section::Additional, owner, node, set, ttl, signed)
        });
        self.observer.step(Step::Addresses {
            target: name,
            kind: AddressKind::Service,
            node,
            set,
            fits,
        });
        fits
    }
}

/// The record without which a wildcard's signature is of no use (RFC 4035 section 3.1.3.3).
fn no_name<'z>(zone: &'z Zone, name: &FoldedName, encloser: Node<'z>) -> Option<Node<'z>> {
    let absent = match zone.denial()? {
        DenialKind::Nsec => name.name(),
        DenialKind::Nsec3 => name.ancestor(encloser.name().labels().count() + 1),
    };
    zone.link(absent)
        .filter(|link| !link.matches)
        .map(|link| link.node)
}
