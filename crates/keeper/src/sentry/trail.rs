//! What validators may still hold of a zone and of its DS. It is kept apart from the keys and the
//! store, and so outlives the return of either from a backup.

use std::fmt;
use std::str::FromStr;

use zonecut_dnssec::Presence::{Coming, Going, Present};
use zonecut_dnssec::{KeyRing, ZoneKey};
use zonecut_zone::Zone;

use super::dates::Dates;
use super::rules::Maker;
use super::shape::{KeyId, Kind, Set, Shape};
use crate::host::Time;

const HEADER: &str = "zonecut trail, format 1";

/// Beyond this, those that end first are forgotten.
const MAX_ENTRIES: usize = 96;

/// The seconds that secondaries get to fetch what is signed here, as in the waits of a roll-over.
pub const PROPAGATION: u32 = 3600;

/// Stands in for the TTL of a DS that has not been seen, and of what another signer has published.
pub const UNKNOWN_TTL: u32 = 2 * 86_400;

const KINDS: [(Kind, &str); 5] = [
    (Kind::Keys, "keys"),
    (Kind::Entries, "entries"),
    (Kind::Data, "data"),
    (Kind::Asked, "cds"),
    (Kind::Ds, "ds"),
];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trail {
    pub(super) dates: Dates,
    pub(super) entries: Vec<Entry>,
    /// Whether the DS was seen at the parent, and not only said to be there.
    pub(super) is_ds_seen: bool,
    /// Of the last file that another tool has signed, or else 0.
    pub(super) digest: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub set: Set,
    /// When the last cache loses it. There is no such date while it is published.
    pub until: Option<u64>,
}

impl Trail {
    /// With just this version.
    pub(crate) fn of(shape: &Shape) -> Trail {
        let mut trail = Trail::default();
        trail.note(shape, false, false);
        trail
    }

    /// Brings it up to the time, and returns by how many seconds the date has jumped.
    pub(crate) fn look(&mut self, now: Time) -> i64 {
        let jump = self.dates.look(now);
        self.entries.retain_mut(|entry| {
            entry.until = entry.until.map(|until| until.saturating_add_signed(jump));
            entry.until.is_none_or(|until| until > now.unix)
        });
        jump
    }

    /// Whether the last version was signed.
    pub(crate) fn is_signed(&self) -> bool {
        self.current(Kind::Entries).next().is_some()
    }

    /// The longest TTL of the data that caches may have.
    pub(crate) fn longest_ttl(&self) -> u32 {
        self.all(Kind::Data).map(|it| it.set.ttl).max().unwrap_or(0)
    }

    /// Why a running server would not take this file, if it is not signed here.
    pub fn objection(&self, file: &Zone, now: u64) -> Option<String> {
        let mut trail = self.clone();
        trail.look(Time {
            millis: 0,
            unix: now,
        });
        let shape = Shape::of(file, file.nodes(), false, now);
        Some(trail.judge(&shape, Maker::Other, false).err()?.to_string())
            .filter(|_| self.digest != 0)
    }

    /// Whether anything in it could not be found again in the current version.
    pub fn has_history(&self) -> bool {
        (self.entries.iter()).any(|entry| entry.until.is_some() || entry.set.kind == Kind::Ds)
    }

    pub(super) fn all(&self, kind: Kind) -> impl Iterator<Item = &Entry> + Clone {
        self.entries.iter().filter(move |it| it.set.kind == kind)
    }

    pub(super) fn current(&self, kind: Kind) -> impl Iterator<Item = &Set> + Clone {
        let current = self.all(kind).filter(|entry| entry.until.is_none());
        current.map(|entry| &entry.set)
    }

    /// Takes the shape of a new version, or with `is_part` of the names that have changed in it.
    /// Returns whether anything is new.
    pub(super) fn note(&mut self, shape: &Shape, is_part: bool, is_made: bool) -> bool {
        if shape.sets.is_empty() {
            let before = self.entries.len();
            self.entries.retain(|entry| entry.set.kind == Kind::Ds);
            return self.entries.len() < before;
        }
        let is_kept = |set: &Set| match set.kind {
            Kind::Keys | Kind::Entries => false,
            Kind::Data => is_part,
            // The parent may have followed it, until it is known what the parent has.
            Kind::Asked => is_made,
            Kind::Ds => true,
        };
        self.replace(&shape.sets, is_kept, if is_made { PROPAGATION } else { 0 })
    }

    /// Makes `sets` current, in place of all that are not kept. Those may be served for `lag` seconds more.
    pub(super) fn replace(
        &mut self,
        sets: &[Set],
        is_kept: impl Fn(&Set) -> bool,
        lag: u32,
    ) -> bool {
        let mut is_new = false;
        for Entry { set, until } in self.entries.iter_mut().filter(|it| it.until.is_none()) {
            let is_outdone = |new: &Set| new.is_like(set) && new.ttl > set.ttl;
            if !sets.contains(set) && (!is_kept(set) || sets.iter().any(is_outdone)) {
                (*until, is_new) = (Some(self.dates.noted + u64::from(set.ttl + lag)), true);
            }
        }
        for set in sets {
            if !(self.current(set.kind)).any(|known| known.is_like(set) && known.ttl >= set.ttl) {
                let (set, until) = (set.clone(), None);
                self.entries.push(Entry { set, until });
                is_new = true;
            }
        }
        if is_new {
            self.tidy();
        }
        is_new
    }

    /// Adds the DS that keys know of, if none is known here, and for keys that have been imported,
    /// what their last signer may have left in caches. Returns whether anything is new.
    pub(super) fn believe(&mut self, ring: &KeyRing) -> bool {
        let set = |kind, test: &dyn Fn(&ZoneKey) -> bool| {
            let ids = ring
                .keys()
                .iter()
                .filter(|k| test(k))
                .map(|k| KeyId::of(k.key.dnskey()));
            Some(Set::new(kind, ids, UNKNOWN_TTL)).filter(|set| !set.ids.is_empty())
        };
        let before = self.entries.len();
        let ds =
            set(Kind::Ds, &|k| k.ds() == Present).filter(|_| self.all(Kind::Ds).next().is_none());
        self.entries
            .extend(ds.map(|set| Entry { set, until: None }));
        let is_imported = !ring.has_signed() && ring.keys().iter().any(|k| k.dnskey() == Present);
        if is_imported {
            let was_there = |k: &ZoneKey| matches!(k.dnskey(), Present | Going);
            let mut past = vec![
                set(Kind::Keys, &was_there),
                set(Kind::Entries, &|k| was_there(k) && k.key.is_ksk()),
                set(Kind::Data, &|k| {
                    matches!(k.signatures(), Present | Going)
                        || k.signatures() == Coming && was_there(k)
                }),
            ];
            for own in ring.keys().iter().filter(|k| k.dnskey().is_out()) {
                let is_it = |k: &ZoneKey| k.key == own.key;
                past.push(set(Kind::Data, &|k| is_it(k) && k.signatures() == Going));
                past.push(set(Kind::Ds, &|k| is_it(k) && k.ds() == Going));
            }
            let until = Some(self.dates.noted + u64::from(UNKNOWN_TTL + PROPAGATION));
            self.entries
                .extend(past.into_iter().flatten().map(|set| Entry { set, until }));
        }
        let is_new = self.entries.len() > before;
        self.tidy();
        is_new
    }

    /// Tells keys which of them the parent has a DS for, as far as that is known.
    pub(crate) fn correct(&self, ring: &mut KeyRing) {
        for ds in self.current(Kind::Ds) {
            ring.correct_ds(|key| ds.ids.contains(&KeyId::of(key)));
        }
    }

    /// Of the past entries for the same keys, the one that lasts longest will do.
    fn tidy(&mut self) {
        let mut all = std::mem::take(&mut self.entries);
        all.sort_by_key(|entry| std::cmp::Reverse(entry.until.unwrap_or(u64::MAX)));
        for entry in all {
            let is_twin = |known: &Entry| known.until.is_some() && known.set.is_like(&entry.set);
            if self.entries.len() < MAX_ENTRIES && !self.entries.iter().any(is_twin) {
                self.entries.push(entry);
            }
        }
    }
}

/// The lines that `docs/store.md` describes.
impl fmt::Display for Trail {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Dates {
            noted,
            ahead,
            behind,
            believed,
            ..
        } = self.dates;
        let source = if self.is_ds_seen { "seen" } else { "told" };
        writeln!(
            f,
            "{HEADER}\n{noted} {ahead} {behind} {believed} {source} {}",
            self.digest
        )?;
        for Entry { set, until } in &self.entries {
            let kind = KINDS[set.kind as usize].1;
            write!(f, "{kind} {} {}", set.ttl, until.unwrap_or(0))?;
            (set.ids.iter())
                .try_for_each(|id| write!(f, " {}:{}:{}", id.algorithm, id.tag, id.print))?;
            writeln!(f)?;
        }
        writeln!(f, "end")
    }
}

impl FromStr for Trail {
    type Err = ();

    fn from_str(text: &str) -> Result<Trail, ()> {
        fn number<T: FromStr>(word: &str) -> Result<T, ()> {
            word.parse().map_err(drop)
        }
        let date =
            |word| number::<u64>(word).and_then(|date| (date < 1 << 40).then_some(date).ok_or(()));
        let text = text
            .strip_prefix(HEADER)
            .and_then(|text| text.strip_suffix("end\n"));
        let mut lines = text
            .ok_or(())?
            .lines()
            .skip(1)
            .map(|line| Vec::from_iter(line.split(' ')));
        let [noted, ahead, behind, believed, source, digest] = lines.next().ok_or(())?[..] else {
            return Err(());
        };
        let id = |word: &&str| match Vec::from_iter(word.split(':'))[..] {
            [algorithm, tag, print] => Ok(KeyId {
                algorithm: number(algorithm)?,
                tag: number(tag)?,
                print: number(print)?,
            }),
            _ => Err(()),
        };
        let mut entries = Vec::new();
        for words in lines.take(MAX_ENTRIES) {
            let [kind, ttl, until, ref ids @ ..] = words[..] else {
                return Err(());
            };
            let kind = KINDS.iter().find(|known| known.1 == kind).ok_or(())?.0;
            let ids: Vec<_> = ids.iter().map(id).collect::<Result<_, _>>()?;
            entries.push(Entry {
                set: Set::new(kind, ids, number(ttl)?),
                until: Some(date(until)?).filter(|&until| until > 0),
            });
        }
        Ok(Trail {
            dates: Dates {
                noted: date(noted)?,
                ahead: date(ahead)?,
                behind: date(behind)?,
                believed: date(believed)?,
                millis: None,
            },
            entries,
            is_ds_seen: source == "seen",
            digest: number(digest)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT_1: &str = "zonecut trail, format 1\n1800000000 0 0 0 seen 7\n\
        keys 3600 0 13:1:7 13:2:8\nds 60 0\ndata 300 1800000300 13:3:0\nend\n";

    #[test]
    fn format_1_is_read_and_a_jump_of_the_date_ends_no_entry() {
        let mut trail: Trail = FORMAT_1.parse().unwrap();
        assert_eq!(trail.to_string(), FORMAT_1);
        for (millis, unix, left) in [
            (0, 1_800_000_000, 3),
            (299_000, 1_900_000_000, 3),
            (300_000, 1_900_000_001, 2),
        ] {
            trail.look(Time { millis, unix });
            assert_eq!(trail.entries.len(), left);
        }
        assert!((0..FORMAT_1.len()).all(|end| FORMAT_1[..end].parse::<Trail>().is_err()));
    }
}
