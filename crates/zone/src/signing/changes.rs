//! Signing what has changed, at a cost that depends on the change and not on the zone.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use zonecut_wire::{FoldedName, Name, NameBuf, Record, RecordBuf, Rtype};

use super::{Outcome, Signer, Standing, is_derived, is_key_set, links, signatures};
use crate::{ChangeSet, Node, Zone};

/// Fewer names than this are not worth another thread.
const CHUNK: usize = 64;

/// In lower case.
type Names = BTreeSet<NameBuf>;

/// The next owner and the type bitmap.
type Link = (NameBuf, Vec<u8>);

impl Signer<'_> {
    /// Signs `next`, which differs from the signed zone `old` only in the data at `names` and in
    /// its SOA record. Signatures at those names that are due are renewed. Returns the zone, and
    /// exactly what differs in it from `old`.
    pub fn sign_changes<'n>(
        &self,
        old: &Zone,
        next: &Zone,
        names: impl Iterator<Item = Name<'n>>,
    ) -> Outcome<(Zone, ChangeSet)> {
        let signer = Signer {
            chain: super::ChainKind::of(old).unwrap_or(self.chain),
            ..self.clone()
        };
        let mut names = reach(old, next, names);
        let zone = next.apply(&signer.apex_changes(next))?;
        let zone = signer.relink(old, zone, &mut names)?;

        let touched: Vec<_> = names
            .iter()
            .filter_map(|name| zone.node(name.name()))
            .collect();
        let each = touched
            .par_iter()
            .with_min_len(CHUNK)
            .map(|&node| signer.sign_node(old, &zone, node));
        let mut changes = ChangeSet::default();
        for mut more in each.collect::<Outcome<Vec<_>>>()? {
            changes.removed.append(&mut more.removed);
            changes.added.append(&mut more.added);
        }
        let zone = signer.seal(zone.apply(&changes)?)?;
        let exact = old.difference_at(&zone, names.iter().map(NameBuf::name));
        Ok((zone, exact))
    }

    /// Mends the chain, and adds the owners of the links that change to `names`.
    fn relink(&self, old: &Zone, zone: Zone, names: &mut Names) -> Outcome<Zone> {
        let (kind, rtype) = (self.chain, self.chain.rtype());
        let link_at = |owner: &NameBuf| kind.read(old, old.node(owner.name())?);

        // A name whose data has gone would otherwise live on through its signatures.
        let mut gone = ChangeSet::default();
        for node in names.iter().filter_map(|name| zone.node(name.name())) {
            let is_empty = node.rrsets().all(|set| is_derived(set.rtype()));
            if is_empty && node.rrset(Rtype::NSEC3).is_none() {
                gone.removed.extend(node.records().map(Record::to_buf));
            }
        }
        let zone = zone.apply(&gone)?;

        let (mut wanted, mut leaving) = (BTreeMap::new(), BTreeMap::<NameBuf, Link>::new());
        for name in names.iter().map(NameBuf::name) {
            let owner = kind.owner(&zone, name)?;
            match zone
                .node(name)
                .and_then(|node| kind.types(node, Standing::of(&zone, name)))
            {
                Some(types) => _ = wanted.insert(owner, types),
                None => leaving.extend(link_at(&owner).map(|link| (owner, link))),
            }
        }
        let link_records = |zone: &Zone, owner: &NameBuf| {
            let node = zone.node(owner.name());
            let records = node
                .into_iter()
                .flat_map(|node| node.records().filter(|r| r.rtype == rtype));
            records.map(Record::to_buf).collect::<Vec<_>>()
        };
        let removed = leaving
            .keys()
            .flat_map(|owner| link_records(&zone, owner))
            .collect();
        let zone = zone.apply(&ChangeSet {
            removed,
            added: Vec::new(),
        })?;

        // Each link that stays heads the new ones that follow it.
        let mut runs = BTreeMap::<NameBuf, Vec<&NameBuf>>::new();
        for owner in leaving.keys().chain(wanted.keys()) {
            if let Some(head) = zone.link_at_or_before(owner.name()) {
                let is_new = !head.matches && wanted.contains_key(owner);
                runs.entry(head.node.name().to_buf())
                    .or_default()
                    .extend(is_new.then_some(owner));
            }
        }
        let (mut changes, ttl) = (ChangeSet::default(), links::ttl(old));
        for (head, mut run) in runs {
            let Some((mut end, types)) = link_at(&head) else {
                continue;
            };
            for _ in 0..leaving.len() {
                let Some((after, _)) = leaving.get(&end) else {
                    break;
                };
                end = after.clone();
            }
            run.sort_by_key(|&owner| (*owner < head, owner));
            changes.removed.extend(link_records(&zone, &head));
            let owners = [&head].into_iter().chain(run.iter().copied());
            for (owner, next) in owners.zip(run.iter().copied().chain([&end])) {
                let data = kind
                    .data(next.name(), wanted.get(owner).unwrap_or(&types))
                    .into();
                changes.added.push(RecordBuf {
                    owner: owner.clone(),
                    ttl,
                    rtype,
                    data,
                });
            }
        }
        names.extend(changes.added.iter().map(|link| link.owner.clone()));
        names.extend(leaving.into_keys());
        zone.apply(&changes)
    }

    /// Keeps the signatures that still hold, and replaces the rest.
    fn sign_node(&self, old: &Zone, zone: &Zone, node: Node<'_>) -> Outcome<ChangeSet> {
        let (standing, before) = (Standing::of(zone, node.name()), old.node(node.name()));
        let is_signed =
            |rtype| node.rrset(rtype).is_some() && (rtype == Rtype::NSEC3 || standing.signs(rtype));
        let mut changes = ChangeSet::default();
        for set in node.rrsets() {
            let rtype = set.rtype();
            if rtype == Rtype::RRSIG && !is_signed(set.covered()) {
                changes
                    .removed
                    .extend(set.records(node.spelling()).map(Record::to_buf));
            }
            if !is_signed(rtype) {
                continue;
            }
            let is_same = |rtype| {
                let sets = before
                    .and_then(|before| before.rrset(rtype))
                    .zip(node.rrset(rtype));
                sets.is_some_and(|(was, is)| was.ttl() == is.ttl() && was.data().eq(is.data()))
            };
            let is_keys = is_key_set(rtype) && node.name() == zone.origin();
            let is_fresh = |signatures| self.is_fresh(is_keys, signatures);
            if !(is_same(rtype) && node.signatures(rtype).is_some_and(is_fresh)) {
                changes
                    .removed
                    .extend(signatures(node, rtype).map(Record::to_buf));
                changes.added.extend(self.sign_set(
                    zone.origin(),
                    (node.spelling(), rtype, set.ttl()),
                    &Vec::from_iter(set.data()),
                )?);
            }
        }
        Ok(changes)
    }
}

/// The names that a change can affect: its own, their ancestors, which may come or cease to exist,
/// and all that a cut or a DNAME hides or reveals.
fn reach<'n>(old: &Zone, next: &Zone, names: impl Iterator<Item = Name<'n>>) -> Names {
    let mut all = Names::from([old.origin().to_buf()]);
    for name in names.map(FoldedName::new) {
        let hides = |zone: &Zone| {
            zone.node(name.name())
                .is_some_and(|node| node.is_cut() || node.rrset(Rtype::DNAME).is_some())
        };
        if hides(old) != hides(next) {
            all.extend(
                next.nodes_within(name.name())
                    .map(|node| node.name().to_buf()),
            );
        }
        all.extend((old.depth()..=name.depth()).map(|depth| name.ancestor(depth).to_buf()));
    }
    all
}
