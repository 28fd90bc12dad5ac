//! The keys of one zone, and their roll-overs (RFC 7583 sections 3.2.1 and 3.3.1).
//!
//! A key's wait starts only once the zone has been published with that key in its stage. So a crash
//! between storing the keys and storing the zone can make a wait longer, but never shorter.

use std::fmt::Write;
use std::sync::Arc;

use data_encoding::BASE64;
use zonecut_wire::{Name, RecordBuf, Rtype, Ttl};

use crate::{Algorithm, SigningKey};

const HEADER: &str = "zonecut keys, format 1";

const DAY: u32 = 86_400;
const KEY_TTL: u32 = 3600;
const ZSK_LIFETIME: u32 = 90 * DAY;

/// The time that secondaries get to fetch a change.
const PROPAGATION: u32 = 3600;

/// Stands in for a TTL that is not known: of the parent's DS, or of what another server signed.
const UNKNOWN_TTL: u32 = 2 * DAY;

/// No cache keeps data for longer than its signature lasts.
const MAX_TTL: u32 = 28 * DAY;

const MAX_KEYS: usize = 16;

/// Where a key is in its life. It is in the DNSKEY set throughout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Waiting for caches to have it.
    Published,
    /// A KSK that waits for its DS at the parent.
    Ready,
    /// In use.
    Active,
    /// Waiting for caches to lose all that depends on it.
    Retired,
}

const STAGES: [Stage; 4] = [
    Stage::Published,
    Stage::Ready,
    Stage::Active,
    Stage::Retired,
];

/// One key of a zone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ZoneKey {
    /// The key itself.
    pub key: Arc<SigningKey>,
    /// Its stage.
    pub stage: Stage,
    /// When its stage ends, once that is known. For a ready KSK: from when its DS is safe.
    pub until: Option<u64>,
}

/// All the keys of one zone, the oldest first.
#[derive(Clone, Debug)]
pub struct KeyRing {
    keys: Vec<ZoneKey>,
    /// The longest TTL that the zone has had, or 0 until it has been signed with these keys.
    max_ttl: u32,
    /// How long a cache may hold what is not in our hands.
    foreign_ttl: u32,
}

impl Stage {
    /// Its name.
    pub fn name(self) -> &'static str {
        ["published", "ready", "active", "retired"][self as usize]
    }
}

impl KeyRing {
    /// A new KSK and a new ZSK.
    pub fn new(algorithm: Algorithm) -> KeyRing {
        let mut ring = KeyRing {
            keys: Vec::new(),
            max_ttl: 0,
            foreign_ttl: 0,
        };
        ring.add(algorithm, true, Stage::Ready);
        ring.add(algorithm, false, Stage::Active);
        ring
    }

    /// Takes over keys that another signer has been using.
    pub fn adopt(keys: Vec<(SigningKey, Stage)>) -> Result<KeyRing, &'static str> {
        let adopt = |(key, stage): (SigningKey, Stage)| {
            let stage = if key.can_sign() {
                stage
            } else {
                Stage::Retired
            };
            ZoneKey {
                key: key.into(),
                stage,
                until: None,
            }
        };
        KeyRing {
            keys: keys.into_iter().map(adopt).collect(),
            max_ttl: 0,
            foreign_ttl: UNKNOWN_TTL,
        }
        .checked()
    }

    /// The keys, the oldest first.
    pub fn keys(&self) -> &[ZoneKey] {
        &self.keys
    }

    /// The algorithm of them all.
    pub fn algorithm(&self) -> Algorithm {
        self.keys[0].key.algorithm()
    }

    /// Whether a zone has been published with them.
    pub fn has_signed(&self) -> bool {
        self.max_ttl > 0
    }

    /// The keys that sign an RRset: every KSK for the sets of keys, and otherwise the ZSK or, until
    /// there is one, a KSK.
    pub fn signers(&self, is_key_set: bool) -> Vec<&SigningKey> {
        let keys = self.keys.iter();
        if is_key_set {
            return keys.map(|k| &*k.key).filter(|key| key.is_ksk()).collect();
        }
        let usable = keys.filter(|k| matches!(k.stage, Stage::Active | Stage::Ready));
        usable
            .map(|k| &*k.key)
            .min_by_key(|key| key.is_ksk())
            .into_iter()
            .collect()
    }

    /// The KSK that waits for its DS.
    pub fn ready(&self) -> Option<&ZoneKey> {
        self.keys.iter().find(|k| k.stage == Stage::Ready)
    }

    /// The DS records that the parent should have.
    pub fn ds(&self, zone: Name<'_>) -> Vec<RecordBuf> {
        let data = self
            .entry_points()
            .filter_map(|key| key.dnskey().ds(zone, 2));
        data.map(|data| record(zone, Rtype::DS, &data)).collect()
    }

    /// The DNSKEY, CDS and CDNSKEY records (RFC 7344).
    pub fn records(&self, zone: Name<'_>) -> Vec<RecordBuf> {
        let keys = self
            .keys
            .iter()
            .map(|k| record(zone, Rtype::DNSKEY, k.key.dnskey().data()));
        let wanted = self
            .entry_points()
            .map(|key| record(zone, Rtype::CDNSKEY, key.dnskey().data()));
        let digests = self.ds(zone).into_iter().map(|ds| RecordBuf {
            rtype: Rtype::CDS,
            ..ds
        });
        keys.chain(wanted).chain(digests).collect()
    }

    /// Starts a roll-over of the KSK.
    pub fn roll_ksk(&mut self) -> Result<(), &'static str> {
        let ksks = || self.keys.iter().filter(|k| k.key.is_ksk());
        if ksks().count() > 1 && ksks().any(|k| k.stage != Stage::Active)
            || self.keys.len() == MAX_KEYS
        {
            return Err("a KSK roll-over is under way");
        }
        // Its DS may be at the parent, though nobody has said so.
        self.promote(Stage::Ready, true);
        self.add(self.algorithm(), true, Stage::Published);
        Ok(())
    }

    /// The parent has the DS of the ready KSK, with this TTL if that is known.
    pub fn confirm_ds(&mut self, ttl: Option<u32>) {
        if self.ready().is_some() {
            if self
                .keys
                .iter()
                .any(|k| k.key.is_ksk() && k.stage == Stage::Active)
            {
                self.foreign_ttl = ttl
                    .unwrap_or(UNKNOWN_TTL)
                    .min(MAX_TTL)
                    .max(self.foreign_ttl);
            }
            self.promote(Stage::Ready, true);
        }
    }

    /// Takes the steps that are due.
    pub fn advance(&mut self, now: u64) {
        let is_over =
            |k: &ZoneKey, stage| k.stage == stage && k.until.is_some_and(|until| until <= now);
        self.keys.retain(|k| !is_over(k, Stage::Retired));
        for k in self
            .keys
            .iter_mut()
            .filter(|k| k.key.is_ksk() && is_over(k, Stage::Published))
        {
            (k.stage, k.until) = (Stage::Ready, Some(now));
        }
        let zsks = |ring: &KeyRing| {
            ring.keys
                .iter()
                .filter(|k| !k.key.is_ksk())
                .cloned()
                .collect::<Vec<_>>()
        };
        if zsks(self).iter().any(|k| is_over(k, Stage::Published)) {
            self.promote(Stage::Published, false);
        }
        if self.keys.len() < MAX_KEYS
            && zsks(self)
                .iter()
                .all(|k| k.stage == Stage::Retired || is_over(k, Stage::Active))
        {
            self.add(self.algorithm(), false, Stage::Published);
        }
    }

    /// The zone has been published with the keys as they are. `max_ttl` is its longest TTL, and
    /// `in_use` has the tags in the signatures of its data.
    pub fn start_waits(&mut self, now: u64, max_ttl: u32, in_use: &[u16]) {
        self.max_ttl = self.max_ttl.max(max_ttl).clamp(KEY_TTL, MAX_TTL);
        let wait = self.max_ttl.max(self.foreign_ttl) + PROPAGATION;
        for k in self.keys.iter_mut().filter(|k| k.until.is_none()) {
            let seconds = match k.stage {
                Stage::Active if k.key.is_ksk() => continue,
                Stage::Active => ZSK_LIFETIME,
                Stage::Retired if in_use.contains(&k.key.tag()) => continue,
                _ => wait,
            };
            k.until = Some(now + u64::from(seconds));
        }
    }

    /// The keys as text to keep, with their private halves.
    pub fn save(&self) -> String {
        let mut text = format!("{HEADER}\nttls {} {}\n", self.max_ttl, self.foreign_ttl);
        for ZoneKey { key, stage, until } in &self.keys {
            let [public, private] =
                [key.dnskey().data(), &key.to_pkcs8()].map(|octets| BASE64.encode(octets));
            _ = writeln!(
                text,
                "key {} {} {public} {private}",
                stage.name(),
                until.unwrap_or(0)
            );
        }
        text + "end\n"
    }

    /// Reads what [`KeyRing::save`] gave. An error never quotes the text.
    pub fn load(text: &str) -> Result<KeyRing, String> {
        let mut lines = text
            .strip_suffix("end\n")
            .ok_or("its last line is missing")?
            .lines();
        lines
            .next()
            .filter(|&line| line == HEADER)
            .ok_or("line 1 does not name format 1")?;
        let ttls = lines
            .next()
            .and_then(|line| line.strip_prefix("ttls ")?.split_once(' '));
        let number = |text: &str| text.parse().ok().filter(|&ttl| ttl <= MAX_TTL);
        let (max_ttl, foreign_ttl) = ttls
            .and_then(|(a, b)| number(a).zip(number(b)))
            .ok_or("line 2 is damaged")?;
        let key = |(index, line)| {
            parse_key(line)
                .map_err(|cause| format!("the key in line {} cannot be used: {cause}", index + 3))
        };
        let keys = lines
            .take(MAX_KEYS + 1)
            .enumerate()
            .map(key)
            .collect::<Result<_, _>>()?;
        Ok(KeyRing {
            keys,
            max_ttl,
            foreign_ttl,
        }
        .checked()?)
    }

    fn checked(self) -> Result<KeyRing, &'static str> {
        let clash = |a: &ZoneKey| {
            self.keys
                .iter()
                .filter(|b| a.key.tag() == b.key.tag())
                .count()
                > 1
        };
        let is_idle = |k: &ZoneKey| !k.key.can_sign() && k.stage != Stage::Retired;
        match () {
            () if self.entry_points().next().is_none() => Err("there is no KSK in use"),
            () if self.keys.len() > MAX_KEYS => Err("there are more than 16 keys"),
            () if self.keys.iter().any(clash) => Err("two keys have the same tag"),
            () if self.keys.iter().any(is_idle) => Err("a key in use has no private half"),
            () if self
                .keys
                .iter()
                .any(|k| k.key.algorithm() != self.algorithm()) =>
            {
                Err("the keys have different algorithms")
            }
            () => Ok(self),
        }
    }

    fn entry_points(&self) -> impl Iterator<Item = &SigningKey> {
        let stage = if self.ready().is_some() {
            Stage::Ready
        } else {
            Stage::Active
        };
        self.keys
            .iter()
            .filter(move |k| k.key.is_ksk() && k.stage == stage)
            .map(|k| &*k.key)
    }

    /// Makes the keys of one kind that are in stage `from` the active ones, if there are any.
    fn promote(&mut self, from: Stage, is_ksk: bool) {
        let has_any = self
            .keys
            .iter()
            .any(|k| k.key.is_ksk() == is_ksk && k.stage == from);
        for k in self
            .keys
            .iter_mut()
            .filter(|k| has_any && k.key.is_ksk() == is_ksk)
        {
            match k.stage {
                Stage::Active => (k.stage, k.until) = (Stage::Retired, None),
                stage if stage == from => (k.stage, k.until) = (Stage::Active, None),
                _ => {}
            }
        }
    }

    fn add(&mut self, algorithm: Algorithm, is_ksk: bool, stage: Stage) {
        let mut new = std::iter::repeat_with(|| SigningKey::generate(algorithm, is_ksk));
        let key = new.find(|key| self.keys.iter().all(|k| k.key.tag() != key.tag()));
        self.keys.extend(key.map(|key| ZoneKey {
            key: key.into(),
            stage,
            until: None,
        }));
    }
}

fn parse_key(line: &str) -> Result<ZoneKey, &'static str> {
    const DAMAGED: &str = "the line is damaged";
    let ["key", stage, until, public, private] = line.split(' ').collect::<Vec<_>>()[..] else {
        return Err(DAMAGED);
    };
    let decode = |text: &str| BASE64.decode(text.as_bytes()).map_err(|_| DAMAGED);
    Ok(ZoneKey {
        key: SigningKey::from_pkcs8(&decode(public)?, &decode(private)?)?.into(),
        stage: STAGES
            .into_iter()
            .find(|known| known.name() == stage)
            .ok_or(DAMAGED)?,
        until: Some(until.parse().map_err(|_| DAMAGED)?).filter(|&until| until > 0),
    })
}

fn record(zone: Name<'_>, rtype: Rtype, data: &[u8]) -> RecordBuf {
    RecordBuf {
        owner: zone.to_buf(),
        ttl: Ttl::new(KEY_TTL),
        rtype,
        data: data.into(),
    }
}
