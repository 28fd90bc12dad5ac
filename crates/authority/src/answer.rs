//! The server algorithm of RFC 6672 section 3.2.

use arrayvec::ArrayVec;
use zonecut_wire::{FoldedName, Full, Name, Rcode, Rtype, Section, Ttl};
use zonecut_zone::{Found, Node, Rrset, Zone};

use crate::proof::Proof;
use crate::reply::{Reply, Spelling, Spot, Spots};
use crate::{Catalog, Observer, Served, Step, Viewer};

/// How many aliases are followed. A longer chain is sent this far, and the client goes on.
pub const MAX_CHAIN: usize = 64;

/// Why the algorithm ends without a reply to send as it is.
pub enum Halt {
    /// Required data does not fit.
    Full,
    /// No zone is an ancestor of the query's name.
    NoZone,
    /// The zone has no data.
    Unavailable,
    /// An NSEC3 record matches a name that does not exist (RFC 5155 section 7.2.9).
    Collision,
}

impl From<Full> for Halt {
    fn from(_: Full) -> Halt {
        Halt::Full
    }
}

enum Next {
    /// The name has changed; go back to step 1.
    Follow,
    Done,
}

/// The making of one reply.
pub struct Answer<'z, 'r, 'b, O> {
    pub catalog: &'z Catalog,
    pub reply: &'r mut Reply<'b>,
    pub observer: &'r mut O,
    /// With none, every zone is open.
    pub viewer: Option<&'r Viewer>,
    pub qtype: Rtype,
    pub dnssec: bool,
    /// The name that is sought now, and where it stands in the reply.
    pub name: &'r mut FoldedName,
    pub spot: Spot,
    /// That of the last name in the chain (RFC 6604 section 3).
    pub rcode: Rcode,
    /// Whether the first name is authoritative (RFC 6604 section 2.1).
    pub authoritative: bool,
    /// Whether it ends in a referral or in an alias to elsewhere, where a resolver could go on.
    pub is_partial: bool,
    /// Whether it ends at a name that lacks the type.
    pub has_no_data: bool,
    /// What the first name led to, as an address in memory. Replies that a client can draw without
    /// end, by varying its name or type, all have the same.
    pub subject: usize,
    /// Where the names in the last RRset went.
    pub spots: Spots,
    /// Held back for the authority section.
    pub proofs: ArrayVec<Proof<'z>, { MAX_CHAIN + 4 }>,
    visited: ArrayVec<Spot, MAX_CHAIN>,
    /// The owners of the DNAMEs in the answer, each with the spot of its target.
    dnames: ArrayVec<(Node<'z>, Spot), MAX_CHAIN>,
}

impl<'z, 'r, 'b, O: Observer> Answer<'z, 'r, 'b, O> {
    #[inline(always)]
    pub fn new(
        catalog: &'z Catalog,
        reply: &'r mut Reply<'b>,
        observer: &'r mut O,
        name: &'r mut FoldedName,
        qtype: Rtype,
        dnssec: bool,
    ) -> Self {
        Answer {
            catalog,
            reply,
            observer,
            qtype,
            dnssec,
            spot: Reply::question(name.name()),
            name,
            rcode: Rcode::NOERROR,
            authoritative: true,
            is_partial: false,
            has_no_data: false,
            viewer: None,
            subject: 0,
            spots: Spots::new(),
            proofs: ArrayVec::new(),
            visited: ArrayVec::new(),
            dnames: ArrayVec::new(),
        }
    }

    /// `served` is the zone to try first. After an alias, that is the zone which had it.
    pub fn run(&mut self, mut served: Option<&'z Served>) -> Result<(), Halt> {
        loop {
            served = self.catalog.choose_near(served, self.name, self.qtype);
            if let Some(closed) = served.filter(|it| !self.may_see(it) && !self.visited.is_empty())
            {
                self.observer.step(Step::Closed(closed));
                return self.put_proofs();
            }
            self.observer.step(Step::Zone {
                name: self.name.name(),
                served,
            });
            let (Some(served), Some(zone)) = (served, served.and_then(Served::zone)) else {
                self.is_partial = served.is_none();
                return match served {
                    // The chain so far is an answer, and the client follows the rest.
                    _ if !self.visited.is_empty() => self.put_proofs(),
                    Some(_) => Err(Halt::Unavailable),
                    None => Err(Halt::NoZone),
                };
            };
            self.visited.push(self.spot);
            if let Next::Done = self.match_in(served, zone)? {
                return Ok(());
            }
            if self
                .visited
                .iter()
                .any(|&spot| self.reply.spells(spot, self.name.name()))
            {
                self.observer.step(Step::Loop);
                return self.put_proofs();
            }
            if self.visited.is_full() {
                self.observer.step(Step::ChainLimit);
                return self.put_proofs();
            }
        }
    }

    #[inline(always)]
    pub fn may_see(&self, served: &Served) -> bool {
        self.viewer.is_none_or(|viewer| viewer.may_see(served))
    }

    /// Whether the answer's chain has this name.
    pub fn has_visited(&self, name: Name<'_>) -> bool {
        self.visited
            .iter()
            .any(|&spot| self.reply.spells(spot, name))
    }

    /// Step 3.
    #[inline]
    fn match_in(&mut self, served: &'z Served, zone: &'z Zone) -> Result<Next, Halt> {
        let found = zone.find(self.name);
        self.observer.step(Step::Matched(found));
        let (node, encloser) = match found {
            Found::Exact(node) => (node, None),
            Found::Wildcard { source, encloser } => (source, Some(encloser)),
            // The DS record at a cut is the parent's own (RFC 4035 section 3.1.4.1).
            Found::Cut(cut) if self.qtype == Rtype::DS && cut.name() == self.name.name() => {
                (cut, None)
            }
            Found::Cut(cut) => return self.refer(served, zone, cut, cut.name().size()),
            Found::Dname(node) => return self.substitute(node),
            Found::Missing { encloser } => {
                self.rcode = Rcode::NXDOMAIN;
                self.prove_name_error(zone, encloser)?;
                return self.deny(zone);
            }
        };
        if encloser.is_some() && node.is_cut() && self.qtype != Rtype::DS {
            return self.refer(served, zone, node, self.name.name().size());
        }
        let wanted = self.wanted(zone, node);
        let Some(set) = wanted.or_else(|| node.cname()) else {
            self.observer.step(Step::NoData);
            self.has_no_data = true;
            self.prove_no_data(zone, node, encloser)?;
            return self.deny(zone);
        };
        if let Some(encloser) = encloser {
            self.prove_no_name(zone, encloser)?;
        }
        self.is_about(node, set.rtype());
        self.put_answer(node, set)?;
        if wanted.is_none()
            && let Some(target) = set.targets().and_then(|mut all| all.next())
        {
            self.name.set(target.name);
            self.spot = self.spots[0];
            return Ok(Next::Follow);
        }
        self.put_proofs()?;
        self.add_addresses(served, zone, set);
        Ok(Next::Done)
    }

    #[inline]
    fn is_about(&mut self, node: Node<'_>, rtype: Rtype) {
        if self.subject == 0 {
            self.subject =
                node.name().wire().as_ptr().addr().rotate_left(16) ^ usize::from(rtype.0);
        }
    }

    /// The RRset at `node` that answers the question.
    #[inline]
    fn wanted(&self, zone: &Zone, node: Node<'z>) -> Option<Rrset<'z>> {
        match self.qtype {
            // One RRset will do (RFC 8482 section 4.1).
            Rtype::ANY => {
                let is_plain = |set: &Rrset<'_>| {
                    !matches!(set.rtype(), Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3)
                };
                node.rrsets()
                    .find(is_plain)
                    .or_else(|| node.rrset(Rtype::NSEC))
            }
            Rtype::DS if node == zone.apex() => None,
            qtype => node.rrset(qtype),
        }
    }

    #[inline]
    fn put_answer(&mut self, node: Node<'z>, set: Rrset<'z>) -> Result<(), Full> {
        let size = self.name.name().size();
        match set.rtype() {
            // Every signature is sent, each with the TTL of what it covers (RFC 2181 section 5.3.1).
            rtype @ (Rtype::RRSIG | Rtype::SIG) => {
                for part in node.rrsets().filter(|part| part.rtype() == rtype) {
                    let covered = node.rrset(part.covered()).filter(|_| rtype == Rtype::RRSIG);
                    let mut owner = Spelling::within(self.name.name(), self.spot);
                    self.reply.opaque(
                        Section::Answer,
                        &mut owner,
                        part,
                        covered.unwrap_or(part).ttl(),
                    )?;
                    self.observer.step(Step::Included {
                        section: Section::Answer,
                        node,
                        set: part,
                    });
                }
                Ok(())
            }
            // No RRset is sent twice (RFC 2181 section 5.5).
            Rtype::DNAME
                if self.dnames.iter().any(|&(owner, _)| owner == node)
                    && node.name() == self.name.name() =>
            {
                Ok(())
            }
            _ => self.put(Section::Answer, size, node, set, set.ttl()),
        }
    }

    /// Step 3B. The owner of the delegation is the last `size` octets of the name.
    #[inline]
    fn refer(
        &mut self,
        served: &'z Served,
        zone: &'z Zone,
        cut: Node<'z>,
        size: usize,
    ) -> Result<Next, Halt> {
        (self.authoritative, self.is_partial) = (self.visited.len() > 1, true);
        self.is_about(cut, Rtype::NS);
        let servers = cut.rrset(Rtype::NS).ok_or(Halt::Unavailable)?;
        let name = self.name.name().wire();
        let mut owner = Spelling::within(Name::from_checked(&name[name.len() - size..]), self.spot);
        // The NS records at a cut are the child's, and are never signed (RFC 4035 section 2.2).
        self.reply.rrset(
            Section::Authority,
            &mut owner,
            servers,
            servers.ttl(),
            &mut self.spots,
        )?;
        self.observer.step(Step::Included {
            section: Section::Authority,
            node: cut,
            set: servers,
        });
        if self.dnssec && zone.is_signed() {
            match cut.rrset(Rtype::DS) {
                Some(set) => {
                    put_signed(
                        self.reply,
                        Section::Authority,
                        owner,
                        cut,
                        set,
                        set.ttl(),
                        true,
                    )?;
                    self.observer.step(Step::Included {
                        section: Section::Authority,
                        node: cut,
                        set,
                    });
                }
                None => self.prove_no_data(zone, cut, None)?,
            }
        }
        self.put_proofs()?;
        self.add_glue(served, zone, cut, servers)?;
        Ok(Next::Done)
    }

    /// Step 3C, where the last label that matched has a DNAME.
    fn substitute(&mut self, node: Node<'z>) -> Result<Next, Halt> {
        self.is_about(node, Rtype::DNAME);
        let set = node.rrset(Rtype::DNAME).ok_or(Halt::Unavailable)?;
        let target = Name::from_checked(set.data().next().ok_or(Halt::Unavailable)?);
        let base = match self.dnames.iter().find(|&&(owner, _)| owner == node) {
            Some(&(_, spot)) => spot,
            None => self.put_dname(node, set, target)?,
        };

        let before = self.name.clone();
        let literal = before.name().size() - node.name().size();
        if !self
            .name
            .replace_ancestor(node.name().labels().count(), target)
        {
            self.observer.step(Step::Overflow);
            self.rcode = Rcode::YXDOMAIN;
            return self.put_proofs().map(|()| Next::Done);
        }
        let owner = Spelling::within(before.name(), self.spot);
        self.spot = self.reply.cname(
            owner,
            set.ttl(),
            Spelling {
                name: self.name.name(),
                literal,
                base,
            },
        )?;
        self.observer.step(Step::Substituted(self.name.name()));

        // A target at or below its own DNAME would be substituted for ever.
        let loops = target.is_within(node.name());
        if loops {
            self.observer.step(Step::Loop);
        }
        if loops || matches!(self.qtype, Rtype::CNAME | Rtype::ANY) {
            return self.put_proofs().map(|()| Next::Done);
        }
        Ok(Next::Follow)
    }

    /// Returns the spot of the target, which is never compressed (RFC 6672 section 2.5).
    fn put_dname(
        &mut self,
        node: Node<'z>,
        set: Rrset<'z>,
        target: Name<'_>,
    ) -> Result<Spot, Full> {
        let mut owner = Spelling::within(node.name(), self.spot);
        self.reply
            .opaque(Section::Answer, &mut owner, set, set.ttl())?;
        let spot = self.reply.spot_of_last(target);
        put_signatures(
            self.reply,
            Section::Answer,
            owner,
            node,
            set,
            set.ttl(),
            self.dnssec,
        )?;
        self.observer.step(Step::Included {
            section: Section::Answer,
            node,
            set,
        });
        self.dnames.push((node, spot));
        Ok(spot)
    }

    /// The authority section of a negative answer (RFC 2308 section 3, RFC 2181 section 7.1).
    #[inline]
    fn deny(&mut self, zone: &'z Zone) -> Result<Next, Halt> {
        let apex = zone.apex();
        self.is_about(apex, Rtype(0));
        let soa = apex.rrset(Rtype::SOA).ok_or(Halt::Unavailable)?;
        self.put(
            Section::Authority,
            apex.name().size(),
            apex,
            soa,
            zone.negative_ttl(),
        )?;
        self.put_proofs().map(|()| Next::Done)
    }

    /// Writes a required RRset whose owner is the last `size` octets of the name.
    fn put(
        &mut self,
        section: Section,
        size: usize,
        node: Node<'z>,
        set: Rrset<'z>,
        ttl: Ttl,
    ) -> Result<(), Full> {
        let name = self.name.name().wire();
        let mut owner = Spelling::within(Name::from_checked(&name[name.len() - size..]), self.spot);
        self.reply
            .rrset(section, &mut owner, set, ttl, &mut self.spots)?;
        put_signatures(self.reply, section, owner, node, set, ttl, self.dnssec)?;
        self.observer.step(Step::Included { section, node, set });
        Ok(())
    }
}

/// Writes a set that has no names to compress and, if `signed`, its signatures.
#[inline]
pub fn put_signed(
    reply: &mut Reply<'_>,
    section: Section,
    mut owner: Spelling<'_>,
    node: Node<'_>,
    set: Rrset<'_>,
    ttl: Ttl,
    signed: bool,
) -> Result<(), Full> {
    reply.opaque(section, &mut owner, set, ttl)?;
    put_signatures(reply, section, owner, node, set, ttl, signed)
}

/// A signature has the TTL of the RRset that it covers (RFC 4034 section 3).
#[inline]
fn put_signatures(
    reply: &mut Reply<'_>,
    section: Section,
    mut owner: Spelling<'_>,
    node: Node<'_>,
    set: Rrset<'_>,
    ttl: Ttl,
    signed: bool,
) -> Result<(), Full> {
    match signed.then(|| node.signatures(set.rtype())).flatten() {
        Some(signatures) => reply.opaque(section, &mut owner, signatures, ttl),
        None => Ok(()),
    }
}
