//! Carrying the edits of a zone's file over to a live zone that has had updates since.

use std::collections::{BTreeMap, BTreeSet};

use zonecut_wire::{FoldedName, Name, NameBuf, RecordBuf, Rtype, Ttl, rdata};

use crate::revise::set_serial;
use crate::{ChangeSet, Node, Zone};

/// A name that the file and the live zone have changed in ways that cannot both hold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clash {
    /// The name.
    pub owner: NameBuf,
    /// The type that the file has changed there.
    pub rtype: Rtype,
    /// The records that the file has now.
    pub file: Vec<RecordBuf>,
    /// Those of the live zone that stand against them.
    pub live: Vec<RecordBuf>,
}

/// An RRset by the canonical form of its data.
type Set = BTreeMap<Vec<u8>, RecordBuf>;

impl Zone {
    /// The change that does to this zone what turned the file `old` into `new`, given `edits`,
    /// their [difference](Zone::difference). It is meant for [`Zone::revise`].
    ///
    /// The two sides may add to and remove from one RRset. They clash if both took a record away
    /// and put different ones in its place, if they chose different TTLs, or if the result would
    /// break a rule.
    pub fn merge(
        &self,
        old: &Zone,
        new: &Zone,
        edits: &ChangeSet,
    ) -> Result<ChangeSet, Vec<Clash>> {
        let mut edited = BTreeMap::<Name<'_>, BTreeSet<Rtype>>::new();
        for record in edits.removed.iter().chain(&edits.added) {
            edited
                .entry(record.owner.name())
                .or_default()
                .insert(record.rtype);
        }
        let (mut all, mut clashes) = (ChangeSet::default(), Vec::new());
        for (owner, types) in edited {
            let folded = FoldedName::new(owner);
            let [base, file, live] = [old, new, self].map(|zone| zone.node(folded.name()));
            let clash = |rtype, only| Clash {
                owner: owner.to_buf(),
                rtype,
                file: records(file, only),
                live: records(live, only),
            };
            let (mut changes, before) = (ChangeSet::default(), clashes.len());
            for &rtype in &types {
                changes.removed.extend(records(live, Some(rtype)));
                let [base, file, live] = [base, file, live].map(|node| set(node, rtype));
                match merge_sets(&base, &file, &live) {
                    Some(merged) => changes.added.extend(merged),
                    None => clashes.push(clash(rtype, Some(rtype))),
                }
            }
            for soa in changes
                .added
                .iter_mut()
                .filter(|record| record.rtype == Rtype::SOA)
            {
                set_serial(soa, new.soa().serial);
            }
            // Only a name that updates have touched can break a rule that the file keeps.
            let is_touched = clashes.len() == before && records(base, None) != records(live, None);
            if is_touched && self.apply(&changes).is_err() {
                clashes.extend(
                    types
                        .iter()
                        .max_by_key(|&&rtype| rtype != Rtype::SOA)
                        .map(|&rtype| clash(rtype, None)),
                );
            }
            all.removed.append(&mut changes.removed);
            all.added.append(&mut changes.added);
        }
        if clashes.is_empty() {
            Ok(all)
        } else {
            Err(clashes)
        }
    }
}

fn merge_sets(base: &Set, file: &Set, live: &Set) -> Option<Vec<RecordBuf>> {
    if live == base {
        return Some(file.values().cloned().collect());
    }
    let gained = |side: &Set| {
        side.keys()
            .filter(|key| !base.contains_key(*key))
            .cloned()
            .collect::<Vec<_>>()
    };
    let both_removed = base
        .keys()
        .any(|key| !file.contains_key(key) && !live.contains_key(key));
    // A file that was made from the live zone, and then edited, has all that the updates added.
    let (ours, theirs) = (gained(file), gained(live));
    let agrees =
        ours == theirs || !theirs.is_empty() && theirs.iter().all(|key| file.contains_key(key));
    if both_removed && !agrees {
        return None;
    }
    let ttl = |side: &Set| side.values().next().map(|record| record.ttl);
    let ttl: Option<Ttl> = match (ttl(base), ttl(file), ttl(live)) {
        (base, file, live) if file == base || file.is_none() => live.or(file),
        (base, file, live) if live == base || live.is_none() || live == file => file,
        (None, file, live) => file.min(live),
        _ => return None,
    };
    let kept = live
        .iter()
        .filter(|(key, _)| file.contains_key(*key) || !base.contains_key(*key));
    let merged: BTreeMap<_, _> = kept
        .chain(ours.iter().map(|key| (key, &file[key])))
        .collect();
    Some(
        merged
            .into_values()
            .map(|record| RecordBuf {
                ttl: ttl.unwrap_or(record.ttl),
                ..record.clone()
            })
            .collect(),
    )
}

/// The serial is set aside, since both sides change it all the time. So is the digest.
fn set(node: Option<Node<'_>>, rtype: Rtype) -> Set {
    let entry = |mut record: RecordBuf| {
        let key = match rtype {
            Rtype::ZONEMD => record.data[4..6].to_vec(),
            Rtype::SOA => {
                set_serial(&mut record, 0);
                rdata::canonical(rtype, &record.data).into_owned()
            }
            _ => rdata::canonical(rtype, &record.data).into_owned(),
        };
        (key, record)
    };
    records(node, Some(rtype)).into_iter().map(entry).collect()
}

fn records(node: Option<Node<'_>>, only: Option<Rtype>) -> Vec<RecordBuf> {
    let records = node.into_iter().flat_map(Node::records);
    records
        .filter(|record| only.is_none_or(|rtype| record.rtype == rtype))
        .map(|r| r.to_buf())
        .collect()
}
