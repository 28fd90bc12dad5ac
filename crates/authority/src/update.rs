//! Dynamic updates (RFC 2136 section 3, RFC 6672 section 5.2).

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use zonecut_wire::rdata::{self, RdataError, Soa, serial_after};
use zonecut_wire::{
    Class, ExtendedError, FoldedName, Message, MessageRecord, Name, NameBuf, Rcode, RecordBuf,
    Rtype,
};
use zonecut_zone::{ChangeSet, Node, Zone};

use crate::{Acl, Refusal, Sender};

/// Made by a signer, and wrong after the next change unless that signer makes them again.
const DERIVED: [Rtype; 4] = [Rtype::RRSIG, Rtype::NSEC, Rtype::NSEC3, Rtype::NSEC3PARAM];

/// An update from a sender that may change something in the zone.
#[derive(Debug)]
pub struct Update {
    prerequisites: Vec<MessageRecord>,
    operations: Vec<MessageRecord>,
    /// Who sent it.
    pub sender: Sender,
}

impl Update {
    pub(crate) fn new(message: Message, sender: Sender) -> Update {
        Update {
            prerequisites: message.answer,
            operations: message.authority,
            sender,
        }
    }

    pub(crate) fn has_prerequisites(&self) -> bool {
        !self.prerequisites.is_empty()
    }

    /// The next version of `zone` with exactly what differs in it, or `None` if nothing would.
    pub fn apply(&self, zone: &Zone, acl: &Acl) -> Result<Option<(Zone, ChangeSet)>, Refusal> {
        self.carry_out(zone, acl, false)
    }

    /// As [`Update::apply`], for a zone that a [`Signer`](zonecut_zone::Signer) keeps signed. The
    /// signer's records are left as they were.
    pub fn apply_before_signing(
        &self,
        zone: &Zone,
        acl: &Acl,
    ) -> Result<Option<(Zone, ChangeSet)>, Refusal> {
        self.carry_out(zone, acl, true)
    }

    fn carry_out(
        &self,
        zone: &Zone,
        acl: &Acl,
        has_signer: bool,
    ) -> Result<Option<(Zone, ChangeSet)>, Refusal> {
        if !acl.admits(&self.sender) {
            return Err(Refusal::PROHIBITED);
        }
        if zone.is_signed() && !has_signer {
            return Err(Refusal::prohibited(
                "the zone is presigned, and an update would break its signatures",
            ));
        }
        self.check_prerequisites(zone).map_err(Refusal::bare)?;
        self.operations
            .iter()
            .try_for_each(|operation| prescan(zone, operation))?;

        let is_signers =
            |owner: &NameBuf, rtype| has_signer && zone.is_signers(owner.name(), rtype);
        if self
            .operations
            .iter()
            .any(|operation| is_signers(&operation.owner, operation.rtype))
        {
            return Err(Refusal::prohibited(
                "the zone's keys and signatures are made by this server",
            ));
        }
        let records_at = |zone, owner| {
            let mut records = records_at(zone, owner);
            records.retain(|record| !is_signers(&record.owner, record.rtype));
            records
        };

        let mut nodes = BTreeMap::new();
        for operation in &self.operations {
            let owner = operation.owner.name();
            let records = nodes
                .entry(owner)
                .or_insert_with(|| records_at(zone, owner));
            self.check_permission(acl, operation, records)?;
            perform(operation, records, owner == zone.origin());
        }
        let mut changes = ChangeSet::default();
        for (owner, records) in nodes {
            changes.removed.extend(records_at(zone, owner));
            changes.added.extend(records);
        }
        // Every other rule was kept by ignoring what would break it.
        zone.revise(changes)
            .map_err(|_| Refusal::prohibited("an RRset would be too large for a message"))
    }

    /// Section 3.2.
    fn check_prerequisites(&self, zone: &Zone) -> Result<(), Rcode> {
        let mut sets = BTreeMap::<_, BTreeSet<_>>::new();
        for MessageRecord {
            owner,
            rtype,
            class,
            ttl,
            data,
        } in &self.prerequisites
        {
            let holds = |condition: bool, rcode| condition.then_some(()).ok_or(rcode);
            holds(*ttl == 0, Rcode::FORMERR)?;
            holds(owner.name().is_within(zone.origin()), Rcode::NOTZONE)?;
            let mut sets_there = node(zone, owner.name()).into_iter().flat_map(Node::rrsets);
            let exists = sets_there.any(|set| *rtype == Rtype::ANY || set.rtype() == *rtype);
            match (*class, *rtype, data.is_empty()) {
                (Class::ANY, Rtype::ANY, true) => holds(exists, Rcode::NXDOMAIN)?,
                (Class::ANY, _, true) => holds(exists, Rcode::NXRRSET)?,
                (Class::NONE, Rtype::ANY, true) => holds(!exists, Rcode::YXDOMAIN)?,
                (Class::NONE, _, true) => holds(!exists, Rcode::YXRRSET)?,
                (Class::IN, ..) => {
                    _ = sets
                        .entry((owner, *rtype))
                        .or_default()
                        .insert(rdata::canonical(*rtype, data))
                }
                _ => return Err(Rcode::FORMERR),
            }
        }
        let all_match = sets.into_iter().all(|((owner, rtype), wanted)| {
            let sets = node(zone, owner.name()).into_iter().flat_map(Node::rrsets);
            let data = sets
                .filter(|set| set.rtype() == rtype)
                .flat_map(|set| set.data());
            data.map(|data| rdata::canonical(rtype, data)).eq(wanted)
        });
        all_match.then_some(()).ok_or(Rcode::NXRRSET)
    }

    /// Section 3.3. Deleting a whole name needs leave for every type that is there.
    fn check_permission(
        &self,
        acl: &Acl,
        operation: &MessageRecord,
        there: &[RecordBuf],
    ) -> Result<(), Refusal> {
        let permits = |rtype| acl.permits(&self.sender, operation.owner.name(), rtype);
        let permitted = match operation.rtype {
            Rtype::ANY => there.iter().all(|record| permits(record.rtype)),
            rtype => permits(rtype),
        };
        permitted.then_some(()).ok_or(Refusal::prohibited(
            "this sender may not change that name or type",
        ))
    }
}

/// Section 3.4.1.
fn prescan(zone: &Zone, operation: &MessageRecord) -> Result<(), Refusal> {
    let &MessageRecord {
        ref owner,
        rtype,
        class,
        ttl,
        ref data,
    } = operation;
    if !owner.name().is_within(zone.origin()) {
        return Err(Refusal::bare(Rcode::NOTZONE));
    }
    let validity = rdata::validate(rtype, data);
    let is_record = rtype.is_data() && validity.is_ok();
    match class {
        Class::IN if is_record && DERIVED.contains(&rtype) => Err(Refusal::prohibited(
            "signatures and their chains cannot be added by an update",
        )),
        Class::IN if is_record => check_readable(operation),
        Class::IN if rtype.is_data() => validity.map_err(malformed),
        Class::NONE if is_record && ttl == 0 => Ok(()),
        Class::ANY if (rtype.is_data() || rtype == Rtype::ANY) && ttl == 0 && data.is_empty() => {
            Ok(())
        }
        _ => Err(Refusal::MALFORMED),
    }
}

/// One record that a secondary refuses keeps the whole zone from it. Deletions are not checked, so
/// that such a record can be taken out again.
fn check_readable(new: &MessageRecord) -> Result<(), Refusal> {
    let refuse = |rcode, text| Err(Refusal::new(rcode, ExtendedError::OTHER, text));
    match rdata::flaw(new.rtype, &new.data) {
        Some(flaw) => refuse(Rcode::FORMERR, flaw.rule),
        // RFC 4592 section 4.2.
        None if new.rtype == Rtype::NS && new.owner.name().is_wildcard() => refuse(
            Rcode::REFUSED,
            "BIND does not load a zone that has NS records at a wildcard",
        ),
        None => Ok(()),
    }
}

fn malformed(error: RdataError) -> Refusal {
    let text = match error {
        RdataError::Rule(rule) => rule,
        RdataError::Trailing => "its data goes on after the last field of its type",
        RdataError::DigestSize { .. } => "its digest has the wrong size for its kind",
        _ => "a field of its data is missing or malformed",
    };
    Refusal::new(Rcode::FORMERR, ExtendedError::OTHER, text)
}

/// Section 3.4.2, on the records of one name.
fn perform(operation: &MessageRecord, records: &mut Vec<RecordBuf>, is_apex: bool) {
    let &MessageRecord {
        rtype,
        class,
        ref data,
        ..
    } = operation;
    let is_vital = |rtype| is_apex && matches!(rtype, Rtype::SOA | Rtype::NS);
    let is_last = || {
        records
            .iter()
            .filter(|record| record.rtype == rtype)
            .count()
            == 1
    };
    match (class, operation.to_data()) {
        (_, Some(record)) => add(record, records),
        (Class::ANY, _) => {
            records.retain(|r| is_vital(r.rtype) || rtype != Rtype::ANY && r.rtype != rtype)
        }
        _ if is_vital(rtype) && is_last() => {}
        _ => records.retain(|r| r.rtype != rtype || rdata::compare(rtype, &r.data, data).is_ne()),
    }
}

fn add(new: RecordBuf, records: &mut Vec<RecordBuf>) {
    // A CNAME and any other data, a DNAME too, ignore each other.
    let clashes = |old: &RecordBuf| {
        let types = [old.rtype, new.rtype];
        types.contains(&Rtype::CNAME) && !types.iter().all(|rtype| rtype.may_share_with_cname())
    };
    let serial = |record: &RecordBuf| Soa::parse(&record.data).map_or(0, |soa| soa.serial);
    let is_older =
        |old: &RecordBuf| old.rtype == Rtype::SOA && serial_after(serial(&new), serial(old));
    if records.iter().any(clashes) || new.rtype == Rtype::SOA && !records.iter().any(is_older) {
        return;
    }
    records.retain(|old| match new.rtype {
        rtype if rtype != old.rtype => true,
        Rtype::SOA | Rtype::CNAME | Rtype::DNAME => false,
        Rtype::WKS => old.data[..5] != new.data[..5],
        rtype => rdata::compare(rtype, &old.data, &new.data).is_ne(),
    });
    // An RRset has one TTL, and the latest word counts (RFC 2181 section 5.2).
    records
        .iter_mut()
        .filter(|old| old.rtype == new.rtype)
        .for_each(|old| old.ttl = new.ttl);
    records.push(new);
}

fn node<'z>(zone: &'z Zone, name: Name<'_>) -> Option<Node<'z>> {
    zone.node(FoldedName::new(name).name())
}

fn records_at(zone: &Zone, name: Name<'_>) -> Vec<RecordBuf> {
    node(zone, name)
        .into_iter()
        .flat_map(Node::records)
        .map(|record| record.to_buf())
        .collect()
}

/// An update or a NOTIFY that has passed the zone's access rules, for the server to carry out.
#[derive(Debug)]
#[non_exhaustive]
pub struct Task {
    /// The zone.
    pub zone: NameBuf,
    /// The view that has it as its own.
    pub view: Option<Arc<str>>,
    /// What is asked.
    pub work: Work,
    /// For the reply.
    pub receipt: crate::Receipt,
}

/// What a [`Task`] asks for.
#[derive(Debug)]
pub enum Work {
    /// To change the zone.
    Update(Update),
    /// To look for a new version of it (RFC 1996).
    Notify(Sender),
}
