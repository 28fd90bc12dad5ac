//! The algorithm once more, as naively as possible, over a plain list of records.

use std::collections::BTreeSet;

use zonecut_wire::{Name, NameBuf, Rcode, RecordBuf, Rtype, Ttl, rdata};

use crate::signer::hashed;

#[derive(Debug, PartialEq)]
pub struct Expected {
    pub rcode: Rcode,
    pub authoritative: bool,
    pub sections: [BTreeSet<RecordBuf>; 3],
}

pub struct Model<'a> {
    pub origin: NameBuf,
    pub records: &'a [RecordBuf],
    pub dnssec: bool,
}

enum Match {
    Cut(NameBuf),
    Dname(NameBuf),
    Node(NameBuf),
    Wildcard(NameBuf),
    Missing(NameBuf),
}

fn star(parent: &NameBuf) -> NameBuf {
    format!("*.{parent}").parse().unwrap()
}

fn target(record: &RecordBuf) -> NameBuf {
    let start = if record.rtype == Rtype::MX { 2 } else { 0 };
    Name::from_checked(&record.data[start..]).to_buf()
}

impl Model<'_> {
    pub fn answer(&self, qname: &NameBuf, qtype: Rtype) -> Expected {
        let mut reply = Expected {
            rcode: Rcode::NOERROR,
            authoritative: true,
            sections: Default::default(),
        };
        let [answer, authority, additional] = &mut reply.sections;
        let soa = || {
            self.signed(&self.origin, Rtype::SOA)
                .into_iter()
                .map(|r| RecordBuf {
                    ttl: Ttl::new(300),
                    ..r
                })
        };
        let (mut name, mut seen) = (qname.clone(), BTreeSet::new());
        while name.name().is_within(self.origin.name())
            && seen.len() < 64
            && seen.insert(name.clone())
        {
            let (node, encloser) = match self.find(&name) {
                Match::Node(node) => (node, None),
                Match::Wildcard(encloser) => (star(&encloser), Some(encloser)),
                Match::Cut(cut) if cut == name && qtype == Rtype::DS => (cut, None),
                Match::Cut(cut) => {
                    reply.authoritative = seen.len() > 1;
                    authority.extend(self.set(&cut, Rtype::NS));
                    if self.dnssec && self.has(&self.origin, Rtype::RRSIG) {
                        let ds = self.signed(&cut, Rtype::DS);
                        authority.extend(if ds.is_empty() {
                            self.no_type(&cut)
                        } else {
                            ds
                        });
                    }
                    additional.extend(
                        self.set(&cut, Rtype::NS)
                            .iter()
                            .flat_map(|ns| self.addresses(ns, Some(&cut))),
                    );
                    break;
                }
                Match::Dname(owner) => {
                    let dname = self.set(&owner, Rtype::DNAME).remove(0);
                    answer.extend(self.signed(&owner, Rtype::DNAME));
                    let data = [
                        &name.name().wire()[..name.name().size() - owner.name().size()],
                        &dname.data,
                    ]
                    .concat();
                    if data.len() > 255 {
                        reply.rcode = Rcode::YXDOMAIN;
                        break;
                    }
                    let cname = RecordBuf {
                        owner: name,
                        rtype: Rtype::CNAME,
                        data: data.into(),
                        ttl: dname.ttl,
                    };
                    name = target(&cname);
                    answer.insert(cname);
                    if qtype == Rtype::CNAME || target(&dname).name().is_within(owner.name()) {
                        break;
                    }
                    continue;
                }
                Match::Missing(encloser) => {
                    reply.rcode = Rcode::NXDOMAIN;
                    let encloser = self.provable(&encloser);
                    let proofs = [
                        self.encloser(&encloser),
                        self.no_name(&name, &encloser),
                        self.link(&star(&encloser)),
                    ];
                    authority.extend(soa().chain(proofs.concat()));
                    break;
                }
            };
            authority.extend(
                encloser
                    .iter()
                    .flat_map(|encloser| self.no_name(&name, encloser)),
            );
            let Some(rtype) = [qtype, Rtype::CNAME]
                .into_iter()
                .find(|&rtype| self.has(&node, rtype))
            else {
                authority.extend(soa().chain(self.no_type(&node)));
                authority.extend(
                    encloser
                        .iter()
                        .flat_map(|encloser| self.encloser(&self.provable(encloser))),
                );
                break;
            };
            answer.extend(self.signed(&node, rtype).into_iter().map(|r| RecordBuf {
                owner: name.clone(),
                ..r
            }));
            if rtype == qtype {
                let hosts = self
                    .set(&node, rtype)
                    .into_iter()
                    .filter(|r| matches!(r.rtype, Rtype::NS | Rtype::MX));
                additional.extend(hosts.flat_map(|record| self.addresses(&record, None)));
                break;
            }
            name = target(&self.set(&node, Rtype::CNAME)[0]);
        }
        reply
    }

    fn find(&self, name: &NameBuf) -> Match {
        let mut node = self.origin.clone();
        for next in self.path(name).into_iter().skip(1) {
            if self.has(&node, Rtype::DNAME) {
                return Match::Dname(node);
            } else if !self.exists(&next) {
                return if self.exists(&star(&node)) {
                    Match::Wildcard(node)
                } else {
                    Match::Missing(node)
                };
            } else if self.has(&next, Rtype::NS) {
                return Match::Cut(next);
            }
            node = next;
        }
        Match::Node(node)
    }

    fn addresses(&self, record: &RecordBuf, cut: Option<&NameBuf>) -> Vec<RecordBuf> {
        let host = target(record);
        let (node, signed) = match host
            .name()
            .is_within(self.origin.name())
            .then(|| self.find(&host))
        {
            Some(Match::Node(node)) => (node, true),
            Some(Match::Wildcard(encloser)) => (star(&encloser), true),
            Some(Match::Cut(_)) if cut.is_some() || record.rtype == Rtype::NS => {
                (host.clone(), false)
            }
            _ => return vec![],
        };
        let sets = [Rtype::A, Rtype::AAAA].map(|t| {
            if signed {
                self.signed(&node, t)
            } else {
                self.set(&node, t)
            }
        });
        sets.concat()
            .into_iter()
            .map(|r| RecordBuf {
                owner: host.clone(),
                ..r
            })
            .collect()
    }

    /// From the apex down to `name`.
    fn path(&self, name: &NameBuf) -> Vec<NameBuf> {
        let up = name
            .name()
            .ancestry()
            .filter(|up| up.is_within(self.origin.name()));
        up.map(Name::to_buf)
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .collect()
    }

    fn exists(&self, name: &NameBuf) -> bool {
        let is_data = |r: &&RecordBuf| !matches!(r.rtype, Rtype::NSEC3 | Rtype::RRSIG);
        self.records
            .iter()
            .filter(is_data)
            .any(|r| r.owner.name().is_within(name.name()))
    }

    fn set(&self, name: &NameBuf, rtype: Rtype) -> Vec<RecordBuf> {
        self.records
            .iter()
            .filter(|r| r.owner == *name && r.rtype == rtype)
            .cloned()
            .collect()
    }

    fn has(&self, name: &NameBuf, rtype: Rtype) -> bool {
        !self.set(name, rtype).is_empty()
    }

    fn signed(&self, name: &NameBuf, rtype: Rtype) -> Vec<RecordBuf> {
        let mut signatures = self.set(name, Rtype::RRSIG);
        signatures.retain(|r| self.dnssec && rdata::covered_type(&r.data) == Some(rtype));
        [self.set(name, rtype), signatures].concat()
    }

    fn is_nsec3(&self) -> bool {
        self.has(&self.origin, Rtype::NSEC3PARAM)
    }

    /// The NSEC or NSEC3 record that matches or covers `name`.
    fn link(&self, name: &NameBuf) -> Vec<RecordBuf> {
        let (rtype, key) = match self.is_nsec3() {
            true => (Rtype::NSEC3, hashed(name.name(), &self.origin)),
            false => (Rtype::NSEC, name.clone()),
        };
        let owners = || {
            self.records
                .iter()
                .filter(|r| self.dnssec && r.rtype == rtype)
                .map(|r| &r.owner)
        };
        let owner = owners()
            .filter(|owner| **owner <= key)
            .max()
            .or(owners().max());
        owner
            .map(|owner| self.signed(owner, rtype))
            .unwrap_or_default()
    }

    fn provable(&self, name: &NameBuf) -> NameBuf {
        let is_hashed = |up: &NameBuf| {
            !self.is_nsec3() || self.has(&hashed(up.name(), &self.origin), Rtype::NSEC3)
        };
        self.path(name).into_iter().rfind(is_hashed).unwrap()
    }

    fn encloser(&self, name: &NameBuf) -> Vec<RecordBuf> {
        if self.is_nsec3() {
            self.link(name)
        } else {
            vec![]
        }
    }

    fn no_name(&self, name: &NameBuf, encloser: &NameBuf) -> Vec<RecordBuf> {
        let next_closer = &self.path(name)[self.path(encloser).len()];
        self.link(if self.is_nsec3() { next_closer } else { name })
    }

    fn no_type(&self, name: &NameBuf) -> Vec<RecordBuf> {
        match self.provable(name) {
            same if same == *name => self.link(name),
            above => [self.link(&above), self.no_name(name, &above)].concat(),
        }
    }
}
