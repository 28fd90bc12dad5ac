//! The rules, judged by what each server publishes and stores.

use std::collections::{BTreeMap, BTreeSet};

use zonecut_authority::{Role, Served};
use zonecut_keeper::{Entry, Fate, Host};
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{NameBuf, RecordBuf, Rtype};
use zonecut_zone::{ChangeSet, HostNames, Zone, audit, load};
use zonecut_zonefile::ZoneFile;

use crate::Verdict;
use crate::fleet::Fleet;
use crate::setup::id;

const ZONES: [&str; 3] = ["a.", "m.", "cat."];

#[derive(Default)]
pub struct Rules {
    nodes: [Memory; 3],
    /// The serials and the names that the file of `a.` has ever had.
    file_serials: BTreeSet<u32>,
    file_names: BTreeSet<NameBuf>,
    pub acknowledged: usize,
    /// The server whose file is an export that has just been edited.
    pub exported: Option<usize>,
}

#[derive(Default)]
struct Memory {
    /// The catalog that was last judged.
    judged: Option<u32>,
    /// Each content that could be transferred under each serial.
    published: BTreeMap<(&'static str, u32), Vec<Zone>>,
    /// The serial and the number of deltas that were last judged.
    offers: BTreeMap<&'static str, (u32, usize)>,
    /// The last serial that was made here.
    made: BTreeMap<&'static str, u32>,
    /// Whether it has had keys for `a.`.
    has_signed: bool,
    /// Whether each name that updates have touched is to be there.
    updates: BTreeMap<NameBuf, bool>,
    /// Whether a file that overrules updates has still to be taken.
    is_overruled: bool,
    /// Whether a rollback has parted the zone from its file, and whether a load has said so.
    rollback: Option<bool>,
    /// The zones that are stored, and until when they must be.
    stored: BTreeMap<NameBuf, u64>,
}

impl Rules {
    pub fn note_file(&mut self, text: &str) {
        if let Some(zone) = parse(text) {
            self.file_serials.insert(zone.soa().serial);
            self.file_names
                .extend(zone.records().map(|record| record.owner.to_buf()));
        }
    }

    /// `None` if the server died before it replied.
    pub fn note_update(&mut self, node: usize, label: &str, is_added: Option<bool>) {
        let (name, memory) = (id(&format!("{label}.a.")).name, &mut self.nodes[node]);
        self.acknowledged += usize::from(is_added.is_some());
        match is_added.filter(|_| !memory.is_overruled) {
            Some(is_added) => memory.updates.insert(name, is_added),
            None => memory.updates.remove(&name),
        };
    }

    pub fn note_rollback(&mut self, node: usize) {
        self.nodes[node].rollback = Some(false);
    }

    pub fn forget_updates(&mut self, node: usize) {
        self.nodes[node].updates.clear();
    }

    pub fn overrule_updates(&mut self, node: usize) {
        self.forget_updates(node);
        self.nodes[node].is_overruled = true;
    }

    /// A file deletes this record, whenever it is taken.
    pub fn note_deletion(&mut self, line: &str) {
        let owner = line.split_whitespace().next();
        self.file_names.extend(owner.map(|owner| id(owner).name));
    }

    pub fn forget_stored(&mut self, node: usize) {
        self.nodes[node].stored.clear();
    }

    /// How many contents of `a.` have had this serial, on all servers.
    pub fn contents_of(&self, serial: u32) -> usize {
        let mut all = Vec::new();
        for zone in self
            .nodes
            .iter()
            .flat_map(|node| node.published.get(&("a.", serial)))
            .flatten()
        {
            remember(&mut all, zone);
        }
        all.len()
    }

    /// Whether some server has not seen all the contents that one of its serials has had elsewhere,
    /// and its secondaries ask other servers too.
    pub fn has_fork(&self) -> bool {
        let serials = self.nodes[..2].iter().flat_map(|node| &node.published);
        serials.into_iter().any(|((name, serial), own)| {
            *name == "a." && own.len() == 1 && self.contents_of(*serial) > 1
        })
    }
}

pub fn parse(text: &str) -> Option<Zone> {
    load(
        ZoneFile::from_text("file", text),
        id("a.").name.name(),
        HostNames::Ignore,
    )
    .0
}

/// After each event at one server.
pub fn check(fleet: &mut Fleet, node: usize) -> Verdict {
    nothing_stored_is_deleted(fleet, node)?;
    fleet.rules.nodes[node].has_signed |= !fleet.nodes[node].machine.disk().keys.is_empty();
    let Some(keeper) = &fleet.nodes[node].keeper else {
        return Ok(());
    };
    let version = Some(keeper.snapshot().catalog.version());
    if std::mem::replace(&mut fleet.rules.nodes[node].judged, version) == version {
        return Ok(());
    }
    for name in ZONES {
        if let Some(served) = fleet
            .served(node, name)
            .filter(|served| served.zone().is_some())
        {
            let result = judge(fleet, node, name, &served);
            result.map_err(|fault| {
                format!("{name} on {}: {fault}", fleet.nodes[node].machine.name)
            })?;
        }
    }
    Ok(())
}

fn judge(fleet: &mut Fleet, node: usize, name: &'static str, served: &Served) -> Verdict {
    let zone = served.zone().unwrap();
    let is_whole = !fleet.nodes[node].machine.disk().is_damaged;
    if name == "a." && served.role == Role::Primary && is_whole {
        updates_last(&fleet.rules, node, zone)?;
    }
    if served.access.transfer.is_empty() {
        return Ok(());
    }
    let has_keys = !fleet.nodes[node].machine.disk().keys.is_empty();
    let (serial, rules) = (zone.soa().serial, &mut fleet.rules);
    let is_known = rules
        .nodes
        .iter()
        .any(|node| node.published.contains_key(&(name, serial)));
    let is_made = match served.role {
        Role::Primary => {
            name == "cat."
                || name == "a."
                    && (zone.is_signed() && has_keys
                        || !rules.file_serials.contains(&serial) && !is_known)
        }
        Role::Secondary => zone.is_signed() && !is_known,
    };
    let memory = &mut rules.nodes[node];
    let is_new = remember(memory.published.entry((name, serial)).or_default(), zone);
    if is_made
        && let Some(last) = memory.made.insert(name, serial)
        && !serial_after(serial, last)
        && (is_new || serial != last)
    {
        return Err(format!("it has made serial {serial} after {last}"));
    }
    let offer = (serial, served.history.len());
    match memory.offers.insert(name, offer) == Some(offer) && !is_new {
        true => Ok(()),
        false => a_serial_stands_for_one_content(memory, name, served),
    }
}

fn a_serial_stands_for_one_content(
    memory: &Memory,
    name: &'static str,
    served: &Served,
) -> Verdict {
    // The steps between have been judged before, or lie on the way from the first.
    let ends = [
        served.history.iter().next(),
        served.history.iter().next_back(),
    ];
    let is_reused = |from: &u32| {
        memory
            .published
            .get(&(name, *from))
            .is_some_and(|all| all.len() > 1)
    };
    let reused = served
        .history
        .iter()
        .map(|delta| delta.from)
        .filter(is_reused);
    for from in ends
        .into_iter()
        .flatten()
        .map(|delta| delta.from)
        .chain(reused)
    {
        for old in memory.published.get(&(name, from)).into_iter().flatten() {
            let new = old.apply(&ChangeSet::sum(served.history.since(from).unwrap()));
            if !new.is_ok_and(|new| new.difference(served.zone().unwrap(), 0).is_some()) {
                return Err(format!(
                    "its IXFR from serial {from} would leave a secondary with other records"
                ));
            }
        }
    }
    Ok(())
}

/// An acknowledged update holds, unless a file has had its name.
fn updates_last(rules: &Rules, node: usize, zone: &Zone) -> Verdict {
    for (name, &is_added) in &rules.nodes[node].updates {
        let is_there = zone.records().any(|record| record.owner == name.name());
        if is_there != is_added && !rules.file_names.contains(name) {
            return Err(format!("the update of {name} has been undone"));
        }
    }
    Ok(())
}

/// A zone stays stored, a copy at least until it expires.
fn nothing_stored_is_deleted(fleet: &mut Fleet, node: usize) -> Verdict {
    let machine = &fleet.nodes[node].machine;
    if !std::mem::take(&mut machine.disk().has_changed) {
        return Ok(());
    }
    let mut stored = BTreeMap::new();
    for ((id, is_copy), row) in &machine.disk().store.now {
        stored
            .entry(id.name.clone())
            .or_insert(if *is_copy { row.expires } else { u64::MAX });
    }
    let old = std::mem::replace(&mut fleet.rules.nodes[node].stored, stored.clone());
    match old
        .iter()
        .find(|(name, until)| !stored.contains_key(name) && **until > machine.now().unix)
    {
        Some((name, _)) => Err(format!("{} has deleted {name}", machine.name)),
        None => Ok(()),
    }
}

/// What the operator sees in the file is what they get, or the load says why not.
pub fn after_load(fleet: &mut Fleet, node: usize, entries: &[Entry]) -> Verdict {
    let Some(keeper) = &fleet.nodes[node].keeper else {
        return Ok(());
    };
    let (statuses, setup) = (keeper.status(), &fleet.nodes[node].setup);
    for Entry { subject, fate, .. } in entries {
        let status = statuses
            .iter()
            .find(|status| status.id.to_string() == *subject);
        if matches!(fate, Fate::Rejected { .. })
            && status.is_none_or(|status| status.problem.is_none())
        {
            return Err(format!(
                "the status does not show that {subject} was rejected"
            ));
        }
    }
    stored_zones_are_served(fleet, node)?;
    let entry = entries.iter().find(|entry| entry.subject == "a.");
    let Some(entry) = entry.filter(|_| setup.primaries.is_empty() && !setup.has_no_file) else {
        return Ok(());
    };
    fleet.rules.nodes[node].is_overruled &= !matches!(entry.fate, Fate::Taken { .. });
    if fleet.rules.exported == Some(node) {
        is_file_if_taken(fleet, node, entry)?;
    }
    let (file, zone) = (parse(&fleet.read(node, "a.")), fleet.zone(node, "a."));
    let rollback = &mut fleet.rules.nodes[node].rollback;
    if !entry.warnings.is_empty() {
        *rollback = rollback.and(Some(true));
    }
    if !entry.warnings.is_empty()
        || *rollback == Some(true)
        || !matches!(entry.fate, Fate::Taken { .. } | Fate::Unchanged)
    {
        return Ok(());
    }
    let (file, zone) = file
        .zip(zone)
        .ok_or("a load has succeeded without a zone")?;
    let own = |zone| {
        data(zone)
            .into_iter()
            .filter(|record| record.owner.name().first_label()[0] != b'u')
    };
    match own(&file).eq(own(&zone)) {
        true => Ok(()),
        false => Err("the zone is not its file, and the load has not said so".into()),
    }
}

pub fn is_file_if_taken(fleet: &Fleet, node: usize, entry: &Entry) -> Verdict {
    match (
        &entry.fate,
        parse(&fleet.read(node, "a.")),
        fleet.zone(node, "a."),
    ) {
        (Fate::Taken { .. }, Some(file), Some(zone)) => {
            same_data(&zone, &file, "the file that was taken")
        }
        _ => Ok(()),
    }
}

/// No slip that has been undone costs a copy, and no failed change of role.
fn stored_zones_are_served(fleet: &Fleet, node: usize) -> Verdict {
    let (machine, setup) = (&fleet.nodes[node].machine, &fleet.nodes[node].setup);
    let (now, disk) = (machine.now().unix, machine.disk());
    let row = disk.store.now.get(&(id("a."), true));
    let is_plain = !setup.has_typo
        && !setup.signs
        && !disk.is_damaged
        && !disk.is_full
        && disk.keys.is_empty();
    // A copy that was stored under a wrong date may end sooner than that says.
    // And one that was signed here must not show an earlier serial than it has had.
    let memory = &fleet.rules.nodes[node];
    let has_signed = memory.has_signed || memory.made.contains_key("a.");
    let is_due = is_plain
        && !has_signed
        && !fleet.nodes[node].has_had_skew
        && row.is_some_and(|row| row.expires > now && !row.live.is_signed());
    match is_due && fleet.zone(node, "a.").is_none() {
        true => Err(format!(
            "{} has a copy, and does not serve it",
            machine.name
        )),
        false => Ok(()),
    }
}

pub fn all_agree(fleet: &Fleet) -> Verdict {
    for (name, node) in ZONES
        .into_iter()
        .flat_map(|name| (0..3).map(move |node| (name, node)))
    {
        let (source, machine) = (
            if name == "a." { fleet.owner } else { 0 },
            &fleet.nodes[node].machine,
        );
        let place = format!("{name} on {}", machine.name);
        let zones = fleet.zone(source, name).zip(fleet.zone(node, name));
        let (first, copy) = zones.ok_or(format!("{place} is not served"))?;
        same_data(&copy, &first, "its primary's").map_err(|fault| format!("{place}: {fault}"))?;
        let signs = name == "a." && fleet.nodes[node].setup.signs;
        if copy.is_signed() != (signs || node != source && first.is_signed()) {
            return Err(format!("{place} is not signed as its configuration says"));
        }
        if let Some(fault) = audit(&copy, machine.now().unix).first().filter(|_| signs) {
            return Err(format!("{place}: {}", fault.cause));
        }
    }
    Ok(())
}

pub fn same_data(zone: &Zone, other: &Zone, what: &str) -> Verdict {
    match data(zone) == data(other) {
        true => Ok(()),
        false => Err(format!("the zone has other records than {what}")),
    }
}

/// All records but the SOA and what a signer makes.
fn data(zone: &Zone) -> BTreeSet<RecordBuf> {
    let records = zone
        .records()
        .filter(|it| it.rtype != Rtype::SOA && !zone.is_signers(it.owner, it.rtype));
    records.map(|record| record.to_buf()).collect()
}

/// Returns whether it is new.
fn remember(all: &mut Vec<Zone>, zone: &Zone) -> bool {
    let is_new = all.iter().all(|other| other.difference(zone, 0).is_none());
    all.extend(is_new.then(|| zone.clone()));
    is_new
}
