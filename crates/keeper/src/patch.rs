//! A change to whole RRsets, as the API makes it. Where RFC 2136 passes over what breaks a rule,
//! this refuses all.

use std::collections::BTreeMap;

use zonecut_authority::{Acl, Refusal, Sender, Update};
use zonecut_wire::{FoldedName, Name, NameBuf, Record, RecordBuf, Rtype, rdata};
use zonecut_zone::{ChangeSet, Node, Zone};

use crate::{Attempt, explain};

/// The next version with exactly what differs in it, or `None` if nothing would.
pub type Step = Option<(Zone, ChangeSet)>;

/// What a client can have done to a primary zone.
pub trait Revision {
    type Error: From<Refusal> + Clone;

    /// With `has_signer`, the signer's records are left as they were.
    fn step(&self, zone: &Zone, acl: &Acl, has_signer: bool) -> Result<Step, Self::Error>;
    /// For the history.
    fn cause(&self) -> String;
}

#[derive(Debug)]
pub struct Patch {
    /// They are made in this order.
    pub sets: Vec<SetChange>,
    pub token: String,
    pub sender: Sender,
    /// Whether it needs no entry in `allow-update`.
    pub is_admin: bool,
}

#[derive(Debug)]
pub struct SetChange {
    pub owner: NameBuf,
    pub rtype: Rtype,
    pub how: Manner,
    pub records: Vec<RecordBuf>,
    /// What the RRset must have now.
    pub was: Option<Vec<RecordBuf>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Manner {
    Replace,
    Add,
    Remove,
}

#[derive(Clone, Debug)]
pub enum PatchError {
    Forbidden(String),
    /// These RRsets are not as they were thought to be, but have these records.
    Stale(Vec<(NameBuf, Rtype, Vec<RecordBuf>)>),
    Unfit(String),
    /// The zone takes no change now.
    Refused(Refusal),
}

impl From<Refusal> for PatchError {
    fn from(refusal: Refusal) -> PatchError {
        PatchError::Refused(refusal)
    }
}

impl Revision for Update {
    type Error = Refusal;

    fn step(&self, zone: &Zone, acl: &Acl, has_signer: bool) -> Result<Step, Refusal> {
        match has_signer {
            true => self.apply_before_signing(zone, acl),
            false => self.apply(zone, acl),
        }
    }

    fn cause(&self) -> String {
        format!("update from {}", self.sender)
    }
}

impl Revision for Patch {
    type Error = PatchError;

    fn step(&self, zone: &Zone, acl: &Acl, has_signer: bool) -> Result<Step, PatchError> {
        if zone.is_signed() && !has_signer {
            return Err(PatchError::Unfit(
                "the zone is presigned, and a change would break its signatures; change it where it is signed, or bring its keys with `zonecut dnssec import`".into(),
            ));
        }
        for set in &self.sets {
            let SetChange { owner, rtype, .. } = set;
            let words = |cause| PatchError::Unfit(format!("RRset {owner} IN {rtype}: {cause}"));
            set.check(zone, has_signer).map_err(words)?;
            let rrset = Some((owner.name(), *rtype));
            if !self.is_admin && !acl.permits_token(&self.token, &self.sender, rrset) {
                return Err(PatchError::Forbidden(format!(
                    "the token `{}` may not change {owner} {rtype}; see the zone's `allow-update`",
                    self.token
                )));
            }
        }
        let stale = Vec::from_iter(self.sets.iter().filter_map(|set| set.stale_in(zone)));
        if !stale.is_empty() {
            return Err(PatchError::Stale(stale));
        }
        let mut sets = BTreeMap::new();
        for set in &self.sets {
            let key = (set.owner.name(), set.rtype);
            set.apply_to(sets.entry(key).or_insert_with(|| records_of(zone, key)));
        }
        let mut changes = ChangeSet::default();
        for (key, records) in sets {
            if key.1 == Rtype::SOA && records.len() != 1 {
                let text = "a zone has exactly one SOA record; replace it with another";
                return Err(PatchError::Unfit(text.into()));
            }
            changes.removed.extend(records_of(zone, key));
            changes.added.extend(records);
        }
        let step = (zone.revise(changes)).map_err(|problem| PatchError::Unfit(explain(problem)))?;
        if let Some((next, changes)) = &step {
            let mut new = changes
                .added
                .iter()
                .filter(|it| !zone.contains(it.record()));
            (new.try_for_each(|it| check_place(next, it.record()))).map_err(PatchError::Unfit)?;
        }
        Ok(step)
    }

    fn cause(&self) -> String {
        let Patch { token, sender, .. } = self;
        format!("update from {sender} with token {token}")
    }
}

impl SetChange {
    fn check(&self, zone: &Zone, has_signer: bool) -> Result<(), String> {
        let (owner, rtype) = (self.owner.name(), self.rtype);
        let is_derived = matches!(
            rtype,
            Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM
        );
        // Records that are there may stay, and any may be taken out.
        let mut new = (self.records.iter())
            .filter(|it| self.how != Manner::Remove && !zone.contains(it.record()));
        let is_adding = new.clone().next().is_some();
        if !owner.is_within(zone.origin()) {
            Err("Name is out of zone".into())
        } else if has_signer && zone.is_signers(owner, rtype) || is_derived && is_adding {
            Err("signatures, their keys and their chains are the signer's to make".into())
        } else if rtype == Rtype::SOA && owner != zone.origin() && is_adding {
            Err("an SOA record belongs at the zone's own name".into())
        } else {
            let flaw = new.find_map(|it| rdata::flaw(rtype, &it.data));
            flaw.map_or(Ok(()), |flaw| Err(flaw.rule.into()))
        }
    }

    fn stale_in(&self, zone: &Zone) -> Option<(NameBuf, Rtype, Vec<RecordBuf>)> {
        let (was, is) = (
            self.was.as_ref()?,
            records_of(zone, (self.owner.name(), self.rtype)),
        );
        let essence = |all: &[RecordBuf]| {
            let mut all = Vec::from_iter(all.iter().map(|it| (it.ttl, essence(it))));
            all.sort();
            all
        };
        (essence(was) != essence(&is)).then(|| (self.owner.clone(), self.rtype, is))
    }

    fn apply_to(&self, records: &mut Vec<RecordBuf>) {
        let mut own = Vec::from_iter(self.records.iter().map(essence));
        own.sort();
        records
            .retain(|it| self.how != Manner::Replace && own.binary_search(&essence(it)).is_err());
        // They come last, so that theirs becomes the TTL of the RRset.
        if self.how != Manner::Remove {
            records.extend_from_slice(&self.records);
        }
    }
}

/// Fails for a record of the zone that is of no use where it is, or would keep the whole zone from
/// some secondaries.
pub fn check_place(zone: &Zone, Record { owner, rtype, .. }: Record<'_>) -> Attempt {
    let (name, is_apex) = (FoldedName::new(owner), owner == zone.origin());
    let mut above = name
        .name()
        .ancestry()
        .skip(1)
        .filter_map(|it| zone.node(it));
    let is_data = |node: Node<'_>| {
        node.records()
            .any(|it| !zone.is_signers(it.owner, it.rtype))
    };
    let has_data_below = || zone.nodes_within(name.name()).skip(1).any(is_data);
    let cause = match rtype {
        _ if above.any(|node| node.rrset(Rtype::DNAME).is_some()) => {
            "it lies below a DNAME (RFC 6672 section 2.4); put it at the DNAME's target"
        }
        Rtype::DNAME if has_data_below() => {
            "there are records below it (RFC 6672 section 2.4); delete those too"
        }
        Rtype::NS if owner.is_wildcard() => "BIND does not load NS records at a wildcard",
        Rtype::DS if is_apex => "a zone's own DS records belong in its parent",
        Rtype::DNSKEY if !is_apex => "a DNSKEY record belongs at the name of its zone",
        _ => return Ok(()),
    };
    Err(format!("RRset {owner} IN {rtype}: {cause}"))
}

/// What tells a record from the others of its RRset. The serial is not the client's to keep.
fn essence(record: &RecordBuf) -> Vec<u8> {
    let mut data = rdata::canonical(record.rtype, &record.data).to_vec();
    if let (Rtype::SOA, Some(numbers)) = (record.rtype, data.last_chunk_mut::<20>()) {
        numbers[..4].fill(0);
    }
    data
}

fn records_of(zone: &Zone, (owner, rtype): (Name<'_>, Rtype)) -> Vec<RecordBuf> {
    let node = zone.node(FoldedName::new(owner).name());
    let all = node.into_iter().flat_map(Node::records);
    let own = all.filter(|record| record.rtype == rtype);
    own.map(|record| record.to_buf()).collect()
}
