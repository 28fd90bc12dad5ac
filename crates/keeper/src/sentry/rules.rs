//! Whether a validator with a warm cache could follow a zone to its next version.
//!
//! It may hold any DS set with any DNSKEY set, and any DNSKEY set with any other RRset, each for its
//! TTL (RFC 7583 section 3). So each such pair needs a key in common. A pair that is broken
//! already counts against no version, or a zone could not be mended.

use zonecut_dnssec::KeyRing;

use super::breach::{Breach, Cause};
use super::shape::{Kind, Set, Shape};
use super::trail::{Entry, Trail};

/// Where a version comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Maker {
    /// Another signer, or nobody.
    Other,
    Here,
    /// A step of a roll-over. It can wait, and so must also suit validators that want every
    /// algorithm (RFC 6781 section 4.1.4).
    Step,
}

impl Maker {
    /// For keys as they are. Those that have ended may be from a backup, and prove nothing.
    pub fn of(ring: &KeyRing) -> Maker {
        if ring.has_ended() {
            Maker::Step
        } else {
            Maker::Here
        }
    }
}

type Verdict = Result<(), Breach>;

impl Trail {
    /// `has_expired` says that no cache can use the current version.
    pub(crate) fn judge(&self, new: &Shape, maker: Maker, has_expired: bool) -> Verdict {
        let Some(old) = self.current(Kind::Entries).next() else {
            return Ok(());
        };
        let Some(entries) = new.sets(Kind::Entries).next() else {
            return self.judge_unsigned(old, maker);
        };
        if self.is_mended_by(new) || maker == Maker::Other && self.is_insecure() {
            return Ok(());
        }
        let anchors = self.all(Kind::Asked).chain(self.all(Kind::Ds));
        let is_lost = |anchor: &Set| anchor.meets(old) && !anchor.meets(entries);
        worst(anchors, is_lost, Cause::Ds, |anchor| {
            format!("{}, but {entries} would sign the DNSKEY set", had(anchor))
        })?;
        let is_unknown = self.current(Kind::Ds).next().is_none();
        let may_be_named =
            old.meets(entries) || self.current(Kind::Asked).any(|it| it.meets(entries));
        if is_unknown && !may_be_named && !(has_expired && maker == Maker::Other) {
            let detail = format!(
                "the DNSKEY set has been signed by {old}, which the parent's DS may name (`parent-servers` would show that), but would be by {entries}"
            );
            return Err(Breach::new(Cause::Ds, detail));
        }
        if has_expired {
            return Ok(());
        }
        self.judge_caches(new, maker)?;
        if maker == Maker::Step {
            self.judge_algorithms(new)?;
        }
        Ok(())
    }

    /// What is wrong with the current version.
    pub(super) fn fault(&self) -> Option<Breach> {
        let mut anchors = self.current(Kind::Ds).filter(|ds| !ds.ids.is_empty());
        let Some(entries) = self.current(Kind::Entries).next() else {
            let ds = anchors.next().filter(|_| self.is_ds_seen)?;
            let detail = format!("the parent has the DS of {ds}, but the zone is not signed");
            return Some(Breach::new(Cause::Unsigned, detail));
        };
        if let Some(ds) = anchors.find(|ds| !ds.meets(entries)) {
            let detail = format!(
                "the parent's DS, for {ds}, matches nothing that signs the DNSKEY set ({entries})"
            );
            return Some(Breach::new(Cause::Ds, detail));
        }
        let keys = self.current(Kind::Keys).next()?;
        let stray = self.current(Kind::Data).find(|data| !data.meets(keys));
        let detail = match stray {
            _ if entries.ids.is_empty() => "the DNSKEY set has no signature that matches it".into(),
            stray => format!("data is signed by {}, which the DNSKEY set lacks", stray?),
        };
        Some(Breach::new(Cause::Signatures, detail))
    }

    /// Whether the zone is known to have no DS, in any cache.
    pub(super) fn is_insecure(&self) -> bool {
        let mut all = self.all(Kind::Ds);
        all.clone().next().is_some() && all.all(|entry| entry.set.ids.is_empty())
    }

    /// Whether it fits a DS that the current version does not.
    pub(super) fn is_mended_by(&self, new: &Shape) -> bool {
        let mut anchors = self.current(Kind::Ds);
        self.fault().is_some_and(|fault| fault.cause == Cause::Ds)
            && anchors.all(|ds| new.sets(Kind::Entries).any(|entries| entries.meets(ds)))
    }

    fn judge_unsigned(&self, old: &Set, maker: Maker) -> Verdict {
        let is_empty = |set: &Set| set.ids.is_empty();
        let asked = self.all(Kind::Asked).filter(|_| maker == Maker::Step);
        let is_lost = |anchor: &Set| anchor.meets(old);
        worst(
            self.all(Kind::Ds).chain(asked),
            is_lost,
            Cause::Unsigned,
            |anchor| format!("{}, but the zone would not be signed", had(anchor)),
        )?;
        let is_unknown = self.current(Kind::Ds).next().is_none();
        match maker == Maker::Other && is_unknown && !self.current(Kind::Asked).any(is_empty) {
            true => Err(Breach::new(
                Cause::Unsigned,
                "the zone has been signed, so its parent may have a DS, but it would not be signed",
            )),
            false => Ok(()),
        }
    }

    fn judge_caches(&self, new: &Shape, maker: Maker) -> Verdict {
        let fresh = |kind| self.fresh(new, kind);
        for data in fresh(Kind::Data) {
            worst(
                self.all(Kind::Keys),
                |keys| !keys.meets(data),
                Cause::Caches,
                |_| format!("{data} would sign data, but caches may have a DNSKEY set without it"),
            )?;
        }
        for keys in fresh(Kind::Keys) {
            let is_lost = |data: &Set| {
                !data.meets(keys) && self.current(Kind::Keys).any(|old| old.meets(data))
            };
            worst(self.all(Kind::Data), is_lost, Cause::Caches, |data| {
                format!("the DNSKEY set would lack {data}, but caches may have data that needs it")
            })?;
        }
        for asked in fresh(Kind::Asked).filter(|_| maker != Maker::Other) {
            worst(
                self.all(Kind::Entries),
                |entries| !entries.meets(asked),
                Cause::Caches,
                |_| {
                    format!(
                        "the DS of {asked} would be asked for, but caches may have a DNSKEY set without it"
                    )
                },
            )?;
        }
        Ok(())
    }

    /// Only what caches are about to lose counts here, since another signer may have keys of an
    /// algorithm for good.
    fn judge_algorithms(&self, new: &Shape) -> Verdict {
        let ids = new
            .sets(Kind::Data)
            .chain(self.current(Kind::Data))
            .flat_map(|set| &set.ids);
        let own = Vec::from_iter(ids.map(|id| id.algorithm));
        let lacks = |keys: &Set, data: &Set| {
            (own.iter()).any(|&it| keys.has_algorithm(it) && !keys.only(it).meets(data))
        };
        let past = |kind| self.all(kind).filter(|entry| entry.until.is_some());
        for keys in self.fresh(new, Kind::Keys) {
            worst(
                past(Kind::Data),
                |data| lacks(keys, data),
                Cause::Caches,
                |data| {
                    format!(
                        "caches may have data that is signed only by {data}, which would not do for every algorithm"
                    )
                },
            )?;
        }
        for data in self.fresh(new, Kind::Data) {
            worst(
                past(Kind::Keys),
                |keys| lacks(keys, data),
                Cause::Caches,
                |_| {
                    format!(
                        "{data} would sign data, which would not do for every algorithm that caches may have"
                    )
                },
            )?;
        }
        Ok(())
    }

    /// The sets of a version that the current one does not have.
    fn fresh<'s>(&self, new: &'s Shape, kind: Kind) -> impl Iterator<Item = &'s Set> {
        let is_known = move |set: &Set| self.current(kind).any(|known| known.is_like(set));
        new.sets(kind)
            .filter(move |set| !is_known(set) && !set.ids.is_empty())
    }
}

/// Fails for the entry that lasts longest among those that would be hurt.
fn worst<'t>(
    entries: impl Iterator<Item = &'t Entry>,
    is_hurt: impl Fn(&Set) -> bool,
    cause: Cause,
    detail: impl FnOnce(&Set) -> String,
) -> Verdict {
    let hurt = entries.filter(|entry| is_hurt(&entry.set));
    match hurt.max_by_key(|entry| entry.until.unwrap_or(u64::MAX)) {
        Some(Entry { set, until }) => Err(Breach {
            cause,
            detail: detail(set),
            until: *until,
        }),
        None => Ok(()),
    }
}

fn had(anchor: &Set) -> String {
    match anchor.kind {
        Kind::Ds => format!("the parent has had the DS of {anchor}"),
        _ => format!("the parent has been asked for the DS of {anchor}"),
    }
}
