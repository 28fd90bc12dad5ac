//! What validated NSEC and NSEC3 records prove (RFC 4035 section 5.4, RFC 5155 section 8).

use std::cell::RefCell;

use zonecut_dnssec::{Nsec3, Nsec3Hash, Nsec3Params, Types};
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::budget::Resource;
use crate::failure::Attempt;
use crate::scrub::Rrset;
use crate::task::Task;

/// With more iterations than this, a zone's denials count as insecure (RFC 9276 section 3.2).
pub const MAX_ITERATIONS: u16 = 150;

/// How well something is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proof {
    None,
    /// An unsigned delegation may lie there, or the hashes are too costly to check.
    Insecure,
    Secure,
}

/// The records of one zone's chain that a reply or the cache has.
pub struct Denial<'a> {
    task: &'a Task,
    zone: Name<'a>,
    nsec: Vec<(Name<'a>, Name<'a>, Types<'a>)>,
    nsec3: Vec<(Nsec3Hash, Nsec3<'a>)>,
    hashes: RefCell<Vec<(NameBuf, Nsec3Hash)>>,
}

/// What the chain says of one name.
enum Standing<'a> {
    /// It exists. An empty non-terminal has no types.
    Exists(Types<'a>),
    /// It does not. This many labels of it do, and the span may be one of opt-out.
    Absent {
        encloser: usize,
        opt_out: bool,
    },
    Unknown,
}

impl<'a> Denial<'a> {
    pub fn new(task: &'a Task, zone: Name<'a>, sets: impl Iterator<Item = &'a Rrset>) -> Self {
        let mut denial = Denial {
            task,
            zone,
            nsec: Vec::new(),
            nsec3: Vec::new(),
            hashes: RefCell::default(),
        };
        for set in sets.filter(|set| set.data.len() == 1) {
            let (owner, data) = (set.owner.name(), &set.data[0]);
            match set.rtype {
                Rtype::NSEC => denial
                    .nsec
                    .extend(Types::of_nsec(data).map(|(next, types)| (owner, next, types))),
                Rtype::NSEC3 if owner.parent() == Some(zone) => {
                    // All must be of one chain (RFC 5155 section 8.2).
                    let params = denial.params().cloned();
                    let record = Nsec3::parse(data)
                        .filter(|record| params.is_none_or(|params| params == record.params));
                    denial
                        .nsec3
                        .extend(Nsec3Hash::from_label(owner.first_label()).zip(record));
                }
                _ => {}
            }
        }
        denial
    }

    /// Neither the name nor a wildcard for it exists.
    pub fn name_error(&self, name: Name<'_>) -> Attempt<Proof> {
        self.judge(name, |encloser, opt_out| {
            let is_absent = match wildcard(name, encloser) {
                Some(wildcard) => self.is_covered(wildcard.name())?,
                None => true,
            };
            Ok(if is_absent {
                secure_unless(opt_out)
            } else {
                Proof::None
            })
        })
    }

    /// The name, or the wildcard that stands in for it, lacks the type.
    pub fn no_data(&self, name: Name<'_>, qtype: Rtype) -> Attempt<Proof> {
        let lacks = |types: Types<'_>| {
            // Each side of a cut speaks only for itself (RFC 6840 section 4.4).
            let is_right_side = match qtype {
                Rtype::DS => !types.has(Rtype::SOA) || name.is_root(),
                _ => !types.is_cut(),
            };
            let has_it = types.has(qtype)
                || types.has(Rtype::CNAME)
                || qtype == Rtype::ANY && types != Types::NONE;
            is_right_side && !has_it
        };
        if !self.is_too_costly()
            && let Standing::Exists(types) = self.standing(name)?
        {
            return Ok(if lacks(types) {
                Proof::Secure
            } else {
                Proof::None
            });
        }
        self.judge(name, |encloser, opt_out| {
            let source = wildcard(name, encloser)
                .map(|wildcard| self.own_types(wildcard.name()))
                .transpose()?;
            Ok(match source.flatten() {
                Some(types) if lacks(types) => secure_unless(opt_out),
                // An unsigned delegation, or a name that leads only to such (RFC 5155 section 8.6).
                _ if opt_out => Proof::Insecure,
                _ => Proof::None,
            })
        })
    }

    /// Nothing exists between the name and its ancestor with `labels` labels.
    pub fn expansion(&self, name: Name<'_>, labels: usize) -> Attempt<Proof> {
        if self.is_too_costly() {
            return Ok(Proof::Insecure);
        }
        if let Some(record) = self.covering(FoldedName::new(name).ancestor(labels + 1))? {
            return Ok(secure_unless(record.opt_out));
        }
        let is_shown =
            matches!(self.by_nsec(name), Standing::Absent { encloser, .. } if encloser == labels);
        Ok(if is_shown { Proof::Secure } else { Proof::None })
    }

    /// The number of labels of the closest encloser, if the name surely does not exist.
    pub fn encloser(&self, name: Name<'_>) -> Attempt<Option<usize>> {
        Ok(match self.standing(name)? {
            Standing::Absent {
                encloser,
                opt_out: false,
            } => Some(encloser),
            _ => None,
        })
    }

    /// Whether the name is shown to be a delegation.
    pub fn is_cut(&self, name: Name<'_>) -> Attempt<bool> {
        Ok(!self.is_too_costly() && self.own_types(name)?.is_some_and(Types::is_cut))
    }

    /// Why the records do not show that the name lacks the type.
    pub fn gap(&self, name: Name<'_>, qtype: Rtype) -> Attempt<String> {
        let kind = match (self.nsec.is_empty(), self.nsec3.is_empty()) {
            (true, true) => return Ok("it sends no usable NSEC or NSEC3 record".into()),
            (_, true) => Rtype::NSEC,
            (_, false) => Rtype::NSEC3,
        };
        if self.is_too_costly() {
            return Ok("its NSEC3 records have too many iterations".into());
        }
        Ok(match self.standing(name)? {
            Standing::Exists(types) => {
                match [qtype, Rtype::CNAME].into_iter().find(|&t| types.has(t)) {
                    Some(listed) => format!("the name's {kind} record lists {listed}"),
                    None if qtype == Rtype::ANY => format!("the name's {kind} record lists types"),
                    None => format!("the name's {kind} record is from the wrong side of a cut"),
                }
            }
            Standing::Absent { .. } => format!("no {kind} record rules out a wildcard"),
            Standing::Unknown => format!("its {kind} records do not cover the name"),
        })
    }

    fn judge(
        &self,
        name: Name<'_>,
        if_absent: impl FnOnce(usize, bool) -> Attempt<Proof>,
    ) -> Attempt<Proof> {
        if self.is_too_costly() {
            return Ok(Proof::Insecure);
        }
        match self.standing(name)? {
            Standing::Absent { encloser, opt_out } => if_absent(encloser, opt_out),
            _ => Ok(Proof::None),
        }
    }

    fn standing(&self, name: Name<'_>) -> Attempt<Standing<'a>> {
        if self.nsec3.is_empty() || !name.is_within(self.zone) {
            return Ok(self.by_nsec(name));
        }
        let mut closer = None;
        for above in name
            .ancestry()
            .take_while(|above| above.size() >= self.zone.size())
        {
            match (self.matching(above)?, closer) {
                (None, _) => closer = Some(above),
                (Some(types), None) => return Ok(Standing::Exists(types)),
                (Some(types), Some(_)) if hides_below(types) => break,
                (Some(_), Some(closer)) => {
                    let absent = |record: &Nsec3<'_>| Standing::Absent {
                        encloser: above.labels().count(),
                        opt_out: record.opt_out,
                    };
                    return Ok(self.covering(closer)?.map_or(Standing::Unknown, absent));
                }
            }
        }
        Ok(Standing::Unknown)
    }

    fn by_nsec(&self, name: Name<'_>) -> Standing<'a> {
        if let Some(&(.., types)) = self.nsec.iter().find(|(owner, ..)| *owner == name) {
            return Standing::Exists(types);
        }
        let covers = |&&(owner, next, types): &&(Name<'_>, Name<'_>, Types<'_>)| {
            let is_last = next <= owner && next == self.zone && name.is_within(self.zone);
            owner < name
                && (name < next || is_last)
                && !(name.is_within(owner) && hides_below(types))
        };
        match self.nsec.iter().find(covers) {
            Some((_, next, _)) if next.is_within(name) => Standing::Exists(Types::NONE),
            Some(&(owner, next, _)) => {
                let shared = |other| name.common_ancestor(other).labels().count();
                Standing::Absent {
                    encloser: shared(owner).max(shared(next)),
                    opt_out: false,
                }
            }
            None => Standing::Unknown,
        }
    }

    fn own_types(&self, name: Name<'_>) -> Attempt<Option<Types<'a>>> {
        match self.by_nsec(name) {
            Standing::Exists(types) => Ok(Some(types)),
            _ => self.matching(name),
        }
    }

    fn is_covered(&self, name: Name<'_>) -> Attempt<bool> {
        Ok(matches!(self.by_nsec(name), Standing::Absent { .. }) || self.covering(name)?.is_some())
    }

    fn matching(&self, name: Name<'_>) -> Attempt<Option<Types<'a>>> {
        let hash = self.hash(name)?;
        Ok(self
            .nsec3
            .iter()
            .find(|(owner, _)| Some(*owner) == hash)
            .map(|(_, record)| record.types))
    }

    fn covering(&self, name: Name<'_>) -> Attempt<Option<&Nsec3<'a>>> {
        let covers = |hash: Nsec3Hash, owner: Nsec3Hash, next: Nsec3Hash| {
            if owner < next {
                owner < hash && hash < next
            } else {
                owner < hash || hash < next
            }
        };
        let find = |hash| {
            self.nsec3
                .iter()
                .find(|(owner, record)| covers(hash, *owner, record.next))
        };
        Ok(self.hash(name)?.and_then(find).map(|(_, record)| record))
    }

    fn hash(&self, name: Name<'_>) -> Attempt<Option<Nsec3Hash>> {
        let Some(params) = self.params().filter(|_| name.is_within(self.zone)) else {
            return Ok(None);
        };
        if let Some((_, hash)) = self
            .hashes
            .borrow()
            .iter()
            .find(|(known, _)| known.name() == name)
        {
            return Ok(Some(*hash));
        }
        let hash = self.task.hash(params, name, self.zone)?;
        self.hashes.borrow_mut().push((name.to_buf(), hash));
        Ok(Some(hash))
    }

    fn params(&self) -> Option<&Nsec3Params> {
        self.nsec3.first().map(|(_, record)| &record.params)
    }

    fn is_too_costly(&self) -> bool {
        self.params()
            .is_some_and(|params| params.iterations() > MAX_ITERATIONS)
    }
}

impl Task {
    pub fn hash(&self, params: &Nsec3Params, name: Name<'_>, zone: Name<'_>) -> Attempt<Nsec3Hash> {
        self.spend(Resource::Hashes, u32::from(params.iterations()) + 1, zone)?;
        Ok(params.hash(FoldedName::new(name).name()))
    }
}

/// Below a DNAME or a cut, the chain says nothing (RFC 6672 section 5.3.2, RFC 6840 section 4.1).
fn hides_below(types: Types<'_>) -> bool {
    types.has(Rtype::DNAME) || types.is_cut()
}

fn secure_unless(opt_out: bool) -> Proof {
    if opt_out {
        Proof::Insecure
    } else {
        Proof::Secure
    }
}

/// The wildcard below the ancestor of `name` that has `labels` labels.
pub fn wildcard(name: Name<'_>, labels: usize) -> Option<NameBuf> {
    let wire = [b"\x01*", FoldedName::new(name).ancestor(labels).wire()].concat();
    Name::split(&wire).map(|(name, _)| name.to_buf())
}
