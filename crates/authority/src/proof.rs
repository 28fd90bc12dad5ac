//! Proofs of absence with NSEC (RFC 4035 section 3.1.3) and NSEC3 (RFC 5155 section 7.2).

use zonecut_wire::{Rtype, Section};
use zonecut_zone::{DenialKind, Link, Node, Zone};

use crate::answer::{Answer, Halt, put_signed};
use crate::reply::Spelling;
use crate::{Observer, Proves, Step};

/// An NSEC or NSEC3 record that waits for the authority section.
pub struct Proof<'z> {
    zone: &'z Zone,
    pub node: Node<'z>,
    owner: Spelling<'z>,
}

impl<'z, O: Observer> Answer<'z, '_, '_, O> {
    /// Neither the name nor a wildcard for it exists.
    #[inline]
    pub fn prove_name_error(&mut self, zone: &'z Zone, mut encloser: Node<'z>) -> Result<(), Halt> {
        match self.denial(zone) {
            None => return Ok(()),
            Some(DenialKind::Nsec) => {}
            Some(DenialKind::Nsec3) => encloser = self.prove_encloser(zone, encloser),
        }
        self.prove_no_name(zone, encloser)?;
        self.hold(zone, zone.link_of_wildcard(encloser), Proves::NoWildcard);
        Ok(())
    }

    /// `node` lacks the type. If it is a wildcard that stands in, `encloser` is its parent.
    #[inline]
    pub fn prove_no_data(
        &mut self,
        zone: &'z Zone,
        node: Node<'z>,
        encloser: Option<Node<'z>>,
    ) -> Result<(), Halt> {
        let Some(kind) = self.denial(zone) else {
            return Ok(());
        };
        if let Some(encloser) = encloser {
            if kind == DenialKind::Nsec3 {
                self.prove_encloser(zone, encloser);
            }
            self.prove_no_name(zone, encloser)?;
        }
        match zone.link_of(node) {
            // Opt-out leaves unsigned delegations, and the names that lead to them, unhashed.
            Some(Link { matches: false, .. }) if kind == DenialKind::Nsec3 => {
                let provable = self.prove_encloser(zone, node);
                let closer = node
                    .name()
                    .ancestry()
                    .take_while(|n| n.size() > provable.name().size());
                let next_closer = closer.last().and_then(|name| zone.node(name));
                self.hold(
                    zone,
                    next_closer.and_then(|node| zone.link_of(node)),
                    Proves::OptOut,
                );
            }
            // With NSEC, an empty non-terminal is shown by the record that covers it.
            link => self.hold(zone, link, Proves::NoType),
        }
        Ok(())
    }

    /// Nothing exists between `encloser` and the name.
    #[inline]
    pub fn prove_no_name(&mut self, zone: &'z Zone, encloser: Node<'z>) -> Result<(), Halt> {
        let link = match self.denial(zone) {
            None => return Ok(()),
            Some(DenialKind::Nsec) => zone.link(self.name.name()),
            Some(DenialKind::Nsec3) => {
                match zone.link(self.name.ancestor(encloser.name().labels().count() + 1)) {
                    Some(Link { matches: true, .. }) => return Err(Halt::Collision),
                    link => link,
                }
            }
        };
        self.hold(zone, link, Proves::NoName);
        Ok(())
    }

    /// Writes the proofs that were held back. They come after the SOA or the delegation.
    #[inline]
    pub fn put_proofs(&mut self) -> Result<(), Halt> {
        for &Proof { zone, node, owner } in &self.proofs {
            let rtype = if zone.denial() == Some(DenialKind::Nsec) {
                Rtype::NSEC
            } else {
                Rtype::NSEC3
            };
            let set = node.rrset(rtype).ok_or(Halt::Unavailable)?;
            // A proof must not outlive the negative answer (RFC 9077 section 3).
            let ttl = set.ttl().min(zone.negative_ttl());
            put_signed(self.reply, Section::Authority, owner, node, set, ttl, true)?;
            self.observer.step(Step::Included {
                section: Section::Authority,
                node,
                set,
            });
        }
        Ok(())
    }

    #[inline]
    fn denial(&self, zone: &Zone) -> Option<DenialKind> {
        zone.denial().filter(|_| self.dnssec)
    }

    /// Shows, and returns, the nearest of `node` and its ancestors that has an NSEC3 record.
    fn prove_encloser(&mut self, zone: &'z Zone, mut node: Node<'z>) -> Node<'z> {
        loop {
            let link = zone.link_of(node).filter(|link| link.matches);
            if link.is_none()
                && let Some(parent) = node.name().parent().and_then(|name| zone.node(name))
            {
                node = parent;
            } else {
                self.hold(zone, link, Proves::ClosestEncloser);
                return node;
            }
        }
    }

    fn hold(&mut self, zone: &'z Zone, link: Option<Link<'z>>, proves: Proves) {
        let Some(link @ Link { node, .. }) = link else {
            return;
        };
        self.observer.step(Step::Proof { link, proves });
        // One record may prove several things, and is sent once (RFC 2181 section 5.5).
        if self.proofs.iter().all(|proof| proof.node != node) {
            let owner = Spelling::beside(node.name(), self.name.name(), self.spot);
            self.proofs.push(Proof { zone, node, owner });
        }
    }
}
