//! Trust anchors, and following their roll-over (RFC 5011).

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use data_encoding::HEXLOWER;
use zonecut_dnssec::{Dnskey, Ds, Hash};
use zonecut_wire::{Name, NameBuf, RecordBuf, Rtype};

use crate::Time;

const HEADER: &str = "zonecut trust anchors, format 1";

/// How long a new key must be seen before it is trusted, in seconds (section 2.4.1).
const HOLD_DOWN: u64 = 30 * 86_400;

/// The bounds on the time between two looks at a zone's keys (section 2.3).
const REFRESH: (u64, u64) = (3600, 15 * 86_400);

/// How many keys of one zone are tracked.
const MAX_KEYS: usize = 64;

const SHA256: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// It is trusted once it is seen after this time.
    Pending(u64),
    Valid,
    Revoked,
}

#[derive(Clone, Debug, PartialEq)]
struct Point {
    /// A digest of the configured anchors. What was learnt holds only while they are the same.
    configured: String,
    /// Each key as the data of a DS record.
    keys: Vec<(Box<[u8]>, State)>,
    due: u64,
}

pub struct Anchors(RwLock<BTreeMap<NameBuf, Point>>);

impl Anchors {
    pub fn new(records: &[RecordBuf]) -> Anchors {
        let mut by_zone = BTreeMap::<_, Vec<Box<[u8]>>>::new();
        for RecordBuf {
            owner, rtype, data, ..
        } in records
        {
            // A key that cannot be read matches nothing, and its zone is bogus rather than open.
            let digest = || {
                Dnskey::parse(data)
                    .and_then(|key| key.ds(owner.name(), SHA256))
                    .unwrap_or_else(|| vec![0, 0, 13, SHA256, 0])
            };
            by_zone
                .entry(owner.clone())
                .or_default()
                .push(if *rtype == Rtype::DS {
                    data.clone()
                } else {
                    digest().into()
                });
        }
        let point = |mut digests: Vec<Box<[u8]>>| {
            digests.sort();
            let configured = HEXLOWER
                .encode(&Hash::Sha256.digest(|feed| digests.iter().for_each(|ds| feed(ds))));
            Point {
                configured,
                keys: digests.into_iter().map(|ds| (ds, State::Valid)).collect(),
                due: 0,
            }
        };
        Anchors(RwLock::new(
            by_zone
                .into_iter()
                .map(|(zone, digests)| (zone, point(digests)))
                .collect(),
        ))
    }

    /// The nearest zone at or above `name` that has a key left (section 5).
    pub fn nearest(&self, name: Name<'_>) -> Option<NameBuf> {
        let points = self.read();
        let above = points
            .iter()
            .filter(|(zone, point)| name.is_within(zone.name()) && point.valid().next().is_some());
        above
            .map(|(zone, _)| zone)
            .max_by_key(|zone| zone.name().size())
            .cloned()
    }

    /// The trusted keys of a zone, as the data of DS records.
    pub fn digests(&self, zone: Name<'_>) -> Vec<Box<[u8]>> {
        self.read()
            .get(&zone.to_buf())
            .into_iter()
            .flat_map(Point::valid)
            .map(Box::from)
            .collect()
    }

    /// Whether the key is trusted, leaving its revocation flag aside.
    pub fn trusts(&self, zone: Name<'_>, key: Dnskey<'_>) -> bool {
        self.digests(zone)
            .iter()
            .any(|ds| stands_for(ds, zone, key))
    }

    pub fn revoke(&self, zone: Name<'_>, key: Dnskey<'_>) {
        self.change(zone, |point| {
            point
                .keys
                .iter_mut()
                .filter(|(ds, _)| stands_for(ds, zone, key))
                .for_each(|(_, state)| *state = State::Revoked);
        });
    }

    /// Takes note of a validated DNSKEY set. Returns whether that changes anything to keep.
    pub fn observe(&self, zone: Name<'_>, keys: &[Dnskey<'_>], ttl: u32, now: Time) -> bool {
        let keys: Vec<_> = keys
            .iter()
            .filter(|key| {
                key.has(Dnskey::ENTRY_POINT) && key.has(Dnskey::ZONE) && !key.has(Dnskey::REVOKED)
            })
            .collect();
        self.change(zone, |point| {
            point.due = now.unix + u64::from(ttl / 2).clamp(REFRESH.0, REFRESH.1);
            point.keys.retain_mut(|(ds, state)| match *state {
                State::Pending(until) => {
                    *state = if now.unix >= until {
                        State::Valid
                    } else {
                        *state
                    };
                    keys.iter().any(|&&key| stands_for(ds, zone, key))
                }
                _ => true,
            });
            for &&key in &keys {
                if point.keys.len() < MAX_KEYS
                    && !point.keys.iter().any(|(ds, _)| stands_for(ds, zone, key))
                {
                    let until = now.unix + HOLD_DOWN.max(ttl.into());
                    point.keys.extend(
                        key.ds(zone, SHA256)
                            .map(|ds| (ds.into(), State::Pending(until))),
                    );
                }
            }
        })
    }

    /// The zones whose keys should be looked at now.
    pub fn due(&self, now: Time) -> Vec<NameBuf> {
        self.read()
            .iter()
            .filter(|(_, point)| point.due <= now.unix)
            .map(|(zone, _)| zone.clone())
            .collect()
    }

    pub fn save(&self) -> String {
        let mut text = format!("{HEADER}\n");
        for (
            zone,
            Point {
                configured, keys, ..
            },
        ) in self.read().iter()
        {
            for (ds, state) in keys {
                let state = match state {
                    State::Pending(until) => format!("pending-until-{until}"),
                    State::Valid => "valid".into(),
                    State::Revoked => "revoked".into(),
                };
                _ = writeln!(text, "{zone} {configured} {} {state}", HEXLOWER.encode(ds));
            }
        }
        text + "end\n"
    }

    pub fn load(&self, text: &str) -> Result<(), String> {
        let body = text
            .strip_prefix(HEADER)
            .filter(|body| body.starts_with('\n'))
            .ok_or("line 1 does not name format 1")?;
        let body = body
            .strip_suffix("\nend\n")
            .ok_or("its last line is missing")?;
        let mut saved = BTreeMap::<_, Vec<_>>::new();
        for (index, line) in body.lines().enumerate().skip(1) {
            let (point, key) =
                parse_line(line).ok_or_else(|| format!("line {} is damaged", index + 1))?;
            saved.entry(point).or_default().push(key);
        }
        for ((zone, configured), keys) in saved {
            self.change(zone.name(), |point| {
                if point.configured == configured {
                    point.keys = keys;
                }
            });
        }
        Ok(())
    }

    /// Returns whether the keys have changed.
    fn change(&self, zone: Name<'_>, change: impl FnOnce(&mut Point)) -> bool {
        let mut points = self.0.write().unwrap_or_else(PoisonError::into_inner);
        points.get_mut(&zone.to_buf()).is_some_and(|point| {
            let before = point.keys.clone();
            change(point);
            point.keys != before
        })
    }

    fn read(&self) -> RwLockReadGuard<'_, BTreeMap<NameBuf, Point>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Point {
    fn valid(&self) -> impl Iterator<Item = &[u8]> {
        self.keys
            .iter()
            .filter(|(_, state)| *state == State::Valid)
            .map(|(ds, _)| &**ds)
    }
}

fn stands_for(ds: &[u8], zone: Name<'_>, key: Dnskey<'_>) -> bool {
    let mut data = key.data().to_vec();
    data[1] &= !(Dnskey::REVOKED as u8);
    Ds::parse(ds)
        .zip(Dnskey::parse(&data))
        .is_some_and(|(ds, key)| ds.matches(zone, key))
}

type Line<'a> = ((NameBuf, &'a str), (Box<[u8]>, State));

fn parse_line(line: &str) -> Option<Line<'_>> {
    let [zone, configured, ds, state] = line.split(' ').collect::<Vec<_>>().try_into().ok()?;
    let state = match state {
        "valid" => State::Valid,
        "revoked" => State::Revoked,
        other => State::Pending(other.strip_prefix("pending-until-")?.parse().ok()?),
    };
    let ds = HEXLOWER
        .decode(ds.as_bytes())
        .ok()
        .filter(|ds| Ds::parse(ds).is_some())?;
    Some(((zone.parse().ok()?, configured), (ds.into(), state)))
}
