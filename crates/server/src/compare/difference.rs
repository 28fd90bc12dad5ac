//! Whether two replies differ for a client, and the first cause if they do.

use std::collections::{BTreeMap, BTreeSet};

use zonecut_check::{brief, is_proof};
use zonecut_config::words::count;
use zonecut_dnssec::Rrsig;
use zonecut_wire::rdata::{Soa, canonical, serial_after};
use zonecut_wire::{Flags, MessageRecord, Name, Rcode, Rtype};

use super::known::Known;
use super::line::Reply;
use super::parts::{Kind, Parts, Records};
use super::question::Question;
use crate::{clock, reply};

/// The most characters that are shown of a reply.
const SHOWN: usize = 400;

/// In the order that they are looked for and reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Result(Kind, Kind),
    Missing,
    Extra,
    Keys,
    Removed,
    Changed,
    Added,
    Referral,
    Glue,
    Soa,
    Signatures,
    Proofs,
    Flags,
    Serial,
    Ttl,
}

#[derive(Debug)]
pub struct Difference {
    pub cause: Cause,
    /// What each reply has, safe to show.
    pub shown: [String; 2],
}

/// Records by what tells them apart.
type Set<'m> = BTreeMap<(Name<'m>, Rtype, Vec<u8>), &'m MessageRecord>;

struct Pair<'m> {
    question: &'m Question,
    known: &'m Known,
    sides: [Parts<'m>; 2],
    is_cached: bool,
}

pub fn difference(question: &Question, replies: &[Reply; 2], known: &Known) -> Option<Difference> {
    let parts = |message| Parts::new(question, message, known);
    if let [Reply::Message(old), Reply::Message(new)] = replies {
        return Pair::new(question, [parts(old), parts(new)], known).difference();
    }
    let [old, new] = replies.each_ref().map(|reply| match reply {
        Reply::Message(message) => (parts(message).kind(), in_brief(&parts(message))),
        Reply::Silence => (Kind::Silence, "no reply".into()),
        Reply::Broken(flaw) => (Kind::Broken, flaw.to_string()),
    });
    (old != new).then(|| Difference::new(Cause::between(old.0, new.0), [old.1, new.1]))
}

impl Cause {
    /// A lost name or zone is one cause, whatever each question about it had got.
    fn between(old: Kind, new: Kind) -> Cause {
        const NO_NAME: Kind = Kind::Code(Some(Rcode::NXDOMAIN.0));
        let is_sound =
            |kind| matches!(kind, Kind::Answer | Kind::Referral | Kind::NoData | NO_NAME);
        match (old, new) {
            (Kind::Answer | Kind::NoData, NO_NAME) => Cause::Missing,
            (NO_NAME, Kind::Answer | Kind::NoData) => Cause::Extra,
            (Kind::Answer, Kind::NoData) => Cause::Removed,
            (Kind::NoData, Kind::Answer) => Cause::Added,
            (Kind::Referral, _) if is_sound(new) => Cause::Result(old, Kind::Answer),
            _ if is_sound(old) => Cause::Result(Kind::Answer, new),
            _ if is_sound(new) => Cause::Result(old, Kind::Answer),
            _ => Cause::Result(old, new),
        }
    }
}

impl Difference {
    fn new(cause: Cause, mut shown: [String; 2]) -> Difference {
        for text in &mut shown {
            if let Some((at, _)) = text.char_indices().nth(SHOWN) {
                *text = format!("{}...", &text[..at]);
            }
        }
        Difference { cause, shown }
    }
}

impl<'m> Pair<'m> {
    fn new(question: &'m Question, mut sides: [Parts<'m>; 2], known: &'m Known) -> Pair<'m> {
        let is_cached = sides.iter().any(|it| it.is_cached(question));
        // A stub needs the whole chain. A resolver follows it from wherever a server stops.
        if !(question.recurse && sides.iter().any(|it| it.has(Flags::RA))) {
            let [old, new] = &mut sides;
            if old.is_open() {
                new.stop_as(old);
            }
            if new.is_open() {
                old.stop_as(new);
            }
        }
        Pair {
            question,
            known,
            sides,
            is_cached,
        }
    }

    fn difference(&self) -> Option<Difference> {
        let [old, new] = &self.sides;
        // Any of a name's RRsets will do (RFC 8482 section 4).
        let is_any = matches!(self.question.rtype, Rtype::ANY | Rtype::RRSIG);
        if is_any && !old.answer.is_empty() && !new.answer.is_empty() {
            return self.flags();
        }
        // A resolver fails on a loop, whether or not the server has.
        let fails = |it: &Parts<'_>| it.rcode == Rcode::SERVFAIL;
        let is_followed = !is_any && self.question.rtype != Rtype::CNAME;
        if is_followed && (fails(old) && new.loops() || fails(new) && old.loops()) {
            return None;
        }
        if old.kind() != new.kind() {
            let cause = Cause::between(old.kind(), new.kind());
            return Some(Difference::new(cause, self.each(in_brief)));
        }
        if !matches!(old.rcode, Rcode::NOERROR | Rcode::NXDOMAIN) {
            return None;
        }
        self.answers()
            .or_else(|| self.records(Cause::Referral, |it| it.referral.clone()))
            .or_else(|| self.records(Cause::Glue, |it| it.glue.clone()))
            .or_else(|| self.records(Cause::Soa, |it| self.soa(it)))
            .or_else(|| self.records(Cause::Signatures, |it| it.signatures(&self.data(it))))
            .or_else(|| self.proofs())
            .or_else(|| self.flags())
            .or_else(|| self.serial())
            .or_else(|| self.ttls())
    }

    fn answers(&self) -> Option<Difference> {
        let sets = self.each(|it| self.set(it.answer.clone()));
        let cause = match [is_within(&sets[0], &sets[1]), is_within(&sets[1], &sets[0])] {
            [true, true] => return None,
            _ if self.question.rtype == Rtype::DNSKEY => Cause::Keys,
            [true, _] => Cause::Added,
            [_, true] => Cause::Removed,
            _ => Cause::Changed,
        };
        let shown = self.each(in_brief);
        let is_clear = shown[0] != shown[1] && shown.iter().all(|it| it.len() <= SHOWN);
        Some(Difference::new(
            cause,
            if is_clear { shown } else { contrast(&sets) },
        ))
    }

    fn records(
        &self,
        cause: Cause,
        pick: impl Fn(&Parts<'m>) -> Records<'m>,
    ) -> Option<Difference> {
        let sets = self.each(|it| self.set(pick(it)));
        (!sets[0].keys().eq(sets[1].keys())).then(|| Difference::new(cause, contrast(&sets)))
    }

    fn proofs(&self) -> Option<Difference> {
        let signatures = self.each(|it| it.signatures(&it.proofs));
        let kinds = [0, 1].map(|at| {
            let all = self.sides[at].proofs.iter().chain(&signatures[at]);
            BTreeSet::from_iter(all.map(|it| it.rtype))
        });
        let sets = self.each(|it| self.set(it.proofs.clone()));
        // Two signers have other salts and other types in their chains.
        let is_own = self.is_cached || signatures.iter().flatten().any(|it| self.is_own(it));
        // Beside an answer, and for a wildcard's own name, some servers prove more than is needed.
        let is_enough = (!self.sides[0].answer.is_empty()
            || self.question.name.name().is_wildcard())
            && (is_within(&sets[0], &sets[1]) || is_within(&sets[1], &sets[0]));
        if kinds[0] != kinds[1] {
            let shown = kinds.map(|kinds| listed(kinds.iter().map(Rtype::to_string)));
            return Some(Difference::new(Cause::Proofs, shown));
        }
        // Validators ask for a DNAME's target anew, and NSD 4.6 has the wrong proof for it here.
        let is_unused = self.sides[0]
            .answer
            .iter()
            .any(|it| it.rtype == Rtype::DNAME);
        let is_same = is_own || is_enough || is_unused || sets[0].keys().eq(sets[1].keys());
        (!is_same).then(|| Difference::new(Cause::Proofs, contrast(&sets)))
    }

    fn flags(&self) -> Option<Difference> {
        let all_have = |flag| self.sides.iter().all(|it| it.has(flag));
        let (recurse, dnssec) = (self.question.recurse, self.question.dnssec);
        // A stub takes no heed of AA, and nobody of RA beside it.
        let heeded = [
            (Flags::AA, "AA", !(recurse && all_have(Flags::RA))),
            (Flags::RA, "RA", recurse && !all_have(Flags::AA)),
            (Flags::AD, "AD", dnssec),
        ];
        let differs = |flag| self.sides[0].has(flag) != self.sides[1].has(flag);
        let (flag, name, _) = heeded.into_iter().find(|it| it.2 && differs(it.0))?;
        let show = |it: &Parts<'_>| {
            let word = if it.has(flag) { "with" } else { "without" };
            format!("{word} {name}: {}", in_brief(it))
        };
        Some(Difference::new(Cause::Flags, self.each(show)))
    }

    /// Every denial has it too, but one report will do.
    fn serial(&self) -> Option<Difference> {
        let [old, new] = self.each(|it| {
            let soa = it.answer.iter().find(|it| it.rtype == Rtype::SOA)?;
            let serial = Soa::parse(&soa.data).filter(|_| !self.is_cached)?.serial;
            Some((serial, self.known.signs(soa.owner.name())))
        });
        let ((old, is_signed), (new, _)) = (old?, new?);
        // Each signer counts for itself, but secondaries do not follow one that goes back.
        let differs = old != new && !(is_signed && serial_after(new, old));
        let shown = [old, new].map(|serial| format!("serial {serial}"));
        differs.then(|| Difference::new(Cause::Serial, shown))
    }

    fn ttls(&self) -> Option<Difference> {
        let [old, new] = self.each(|it| self.set(self.data(it)));
        // The CNAME that a DNAME makes may have a TTL of 0 (RFC 6672 section 3.1).
        let is_made = |record: &MessageRecord| {
            let makes = |it: &&MessageRecord| {
                it.rtype == Rtype::DNAME && record.owner.name().is_within(it.owner.name())
            };
            record.rtype == Rtype::CNAME && self.sides[0].answer.iter().any(makes)
        };
        // No validator asks for these, and each signer chooses their TTLs.
        let is_signal = |record: &MessageRecord| {
            let signature = Rrsig::parse(&record.data).filter(|_| record.rtype == Rtype::RRSIG);
            let rtype = signature.map_or(record.rtype, |it| it.covered);
            [Rtype::CDS, Rtype::CDNSKEY, Rtype::NSEC3PARAM].contains(&rtype)
                && self.known.signs(record.owner.name())
        };
        let mut pairs = old.values().zip(new.values()).filter(|_| !self.is_cached);
        let (old, new) =
            pairs.find(|(old, new)| old.ttl != new.ttl && !is_made(old) && !is_signal(old))?;
        Some(Difference::new(
            Cause::Ttl,
            [old, new].map(|it| reply::line(it)),
        ))
    }

    fn each<T>(&self, pick: impl Fn(&Parts<'m>) -> T) -> [T; 2] {
        self.sides.each_ref().map(pick)
    }

    /// A resolver makes up an SOA for its local and blocked names, or has none.
    fn soa(&self, side: &Parts<'m>) -> Records<'m> {
        let is_local = self.question.recurse
            && side.has(Flags::RA)
            && self.known.zone_of(self.question.name.name()).is_none();
        if self.is_cached || is_local {
            Vec::new()
        } else {
            side.soa.clone()
        }
    }

    fn data(&self, side: &Parts<'m>) -> Records<'m> {
        [
            &side.answer[..],
            &side.referral,
            &side.glue,
            &self.soa(side),
        ]
        .concat()
    }

    /// Whether each server makes this signature itself.
    fn is_own(&self, signature: &MessageRecord) -> bool {
        Rrsig::parse(&signature.data).is_some_and(|it| self.known.signs(it.signer))
    }

    fn set(&self, records: Records<'m>) -> Set<'m> {
        let entry = |it: &'m MessageRecord| ((it.owner.name(), it.rtype, self.comparable(it)), it);
        records.into_iter().map(entry).collect()
    }

    /// A record's data, less the case of its names and what each server makes for itself.
    fn comparable(&self, record: &MessageRecord) -> Vec<u8> {
        let (owner, mut data) = (
            record.owner.name(),
            canonical(record.rtype, &record.data).into_owned(),
        );
        let is_in_own_zone = || {
            self.known
                .zone_of(owner)
                .is_some_and(|it| self.known.signs(it.name()))
        };
        match (record.rtype, Rrsig::parse(&record.data)) {
            (Rtype::RRSIG, Some(it)) if self.is_cached || self.is_own(record) => {
                let now = clock::now() as u32;
                let is_current =
                    !serial_after(it.inception, now) && !serial_after(now, it.expiration);
                data = [&it.covered.0.to_be_bytes()[..], &[is_current.into()]].concat();
            }
            (Rtype::SOA, _) => {
                if let Some(serial) = data.len().checked_sub(20) {
                    data[serial..serial + 4].fill(0);
                }
            }
            (rtype, _) if (is_proof(rtype) || rtype == Rtype::ZONEMD) && is_in_own_zone() => {
                data.clear()
            }
            _ => {}
        }
        data
    }
}

fn is_within<'m>(some: &Set<'m>, all: &Set<'m>) -> bool {
    some.keys().all(|key| all.contains_key(key))
}

/// The records that only one side has.
fn contrast(sets: &[Set<'_>; 2]) -> [String; 2] {
    [0, 1].map(|at| {
        let own = sets[at]
            .iter()
            .filter(|(key, _)| !sets[1 - at].contains_key(key));
        let mut lines = Vec::from_iter(own.map(|(_, record)| reply::line(record)));
        let shared = sets[at].len() - lines.len();
        lines.extend((shared > 0).then(|| format!("{} that both have", count(shared, "record"))));
        listed(lines.into_iter())
    })
}

fn listed(items: impl Iterator<Item = String>) -> String {
    let text = Vec::from_iter(items).join(", ");
    if text.is_empty() { "none".into() } else { text }
}

/// As `diff` shows a reply.
fn in_brief(parts: &Parts<'_>) -> String {
    let mut message = parts.message.clone();
    let owned = |records: &Records<'_>| Vec::from_iter(records.iter().copied().cloned());
    if parts.answer.is_empty() && parts.referral.is_empty() {
        return parts.kind().to_string();
    }
    message.header.flags = Flags(parts.rcode.0);
    message.answer = owned(&parts.answer);
    message.authority = [owned(&parts.referral), owned(&parts.soa)].concat();
    message.additional = owned(&parts.glue);
    brief(&message, false)
}
