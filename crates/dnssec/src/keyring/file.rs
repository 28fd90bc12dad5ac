//! The keys as text, as `docs/store.md` describes it. Format 2 is written, and 1 is read too.

use std::fmt::Write;

use data_encoding::BASE64;
use zonecut_wire::Rtype;

use super::Presence::{Absent, Coming, Going, Present};
use super::handover::from_stages;
use super::key::{Goal, Part};
use super::{KeyPolicy, KeyRing, MAX_FORMER, MAX_KEYS, MAX_OTHERS, MAX_TTL, Stage, ZoneKey};
use crate::SigningKey;

const HEADER: &str = "zonecut keys, format ";
const DAMAGED: &str = "the line is damaged";

const GOALS: [(Goal, &str); 3] = [
    (Goal::Stay, "stay"),
    (Goal::Fade, "fade"),
    (Goal::Leave, "leave"),
];
const TYPES: [(Rtype, &str); 3] = [
    (Rtype::DNSKEY, "DNSKEY"),
    (Rtype::CDS, "CDS"),
    (Rtype::CDNSKEY, "CDNSKEY"),
];
const KINDS: [(bool, &str); 2] = [(false, "split"), (true, "single")];
const AIMS: [(bool, &str); 2] = [(false, "secure"), (true, "insecure")];
const SHARING: [(bool, &str); 2] = [(false, "-"), (true, "unshared")];

type Parsed<T> = Result<T, &'static str>;

impl KeyRing {
    /// The keys as text to keep, with their private halves.
    pub fn save(&self) -> String {
        let mut text = format!(
            "{HEADER}2\nttls {} {}\npolicy {} {} {}\n",
            self.max_ttl,
            self.foreign_ttl,
            word(&KINDS, self.policy.is_single),
            self.policy.zsk_life.unwrap_or(0),
            word(&AIMS, self.is_ending),
        );
        for k in &self.keys {
            _ = write!(text, "key {}", word(&GOALS, k.goal));
            for Part { presence, until } in k.parts() {
                _ = write!(text, " {}:{}", presence.name(), until.unwrap_or(0));
            }
            let [public, private] =
                [k.key.dnskey().data(), &k.key.to_pkcs8()].map(|octets| BASE64.encode(octets));
            let (since, sharing) = (k.since.unwrap_or(0), word(&SHARING, k.is_unshared));
            _ = writeln!(text, " {since} {sharing} {public} {private}");
        }
        for (rtype, data) in &self.others {
            _ = writeln!(
                text,
                "other {} {}",
                word(&TYPES, *rtype),
                BASE64.encode(data)
            );
        }
        if !self.former.is_empty() {
            let tags = Vec::from_iter(self.former.iter().map(u16::to_string));
            _ = writeln!(text, "former {}", tags.join(","));
        }
        text + "end\n"
    }

    /// Reads what [`KeyRing::save`] gave, in this or an earlier release. An error never quotes the text.
    pub fn load(text: &str) -> Result<KeyRing, String> {
        let text = text
            .strip_suffix("end\n")
            .ok_or("its last line is missing")?;
        let mut lines = text.lines().zip(1..);
        let format = lines.next().and_then(|(line, _)| line.strip_prefix(HEADER));
        let format = format.filter(|format| ["1", "2"].contains(format));
        let format = format.ok_or("line 1 does not name format 1 or 2")?;
        let (mut ring, mut staged) = (KeyRing::of(Vec::new(), 0), Vec::new());
        for (line, number) in lines {
            let words: Vec<_> = line.splitn(10, ' ').collect();
            let has_room =
                ring.keys.len() + staged.len() <= MAX_KEYS && ring.others.len() < MAX_OTHERS;
            let result = match (format, number, &words[..]) {
                (_, 2, ["ttls", own, foreign]) => ring.read_ttls(own, foreign),
                ("2", 3, ["policy", kind, life, aim]) => ring.read_policy(kind, life, aim),
                ("2", 4.., ["former", tags]) => ring.read_former(tags),
                _ if !has_room => Err("it is one too many"),
                ("1", 3.., ["key", rest @ ..]) => read_staged(rest).map(|key| staged.push(key)),
                ("2", 4.., ["key", rest @ ..]) => read_key(rest).map(|key| ring.keys.push(key)),
                ("2", 4.., ["other", rtype, data]) => ring.read_other(rtype, data),
                _ => Err(DAMAGED),
            };
            result.map_err(|cause| format!("line {number} cannot be used: {cause}"))?;
        }
        ring.keys.extend(from_stages(staged));
        Ok(ring.checked()?)
    }

    fn read_ttls(&mut self, own: &str, foreign: &str) -> Parsed<()> {
        let ttl = |text: &str| text.parse().ok().filter(|&ttl| ttl <= MAX_TTL);
        (self.max_ttl, self.foreign_ttl) = ttl(own).zip(ttl(foreign)).ok_or(DAMAGED)?;
        Ok(())
    }

    fn read_former(&mut self, tags: &str) -> Parsed<()> {
        let tags = tags.split(',').take(MAX_FORMER).map(str::parse);
        self.former = tags.collect::<Result<_, _>>().map_err(|_| DAMAGED)?;
        Ok(())
    }

    fn read_other(&mut self, rtype: &str, data: &str) -> Parsed<()> {
        self.others
            .push((meaning(&TYPES, rtype)?, decode(data)?.into()));
        Ok(())
    }

    fn read_policy(&mut self, kind: &str, life: &str, aim: &str) -> Parsed<()> {
        self.policy = KeyPolicy {
            is_single: meaning(&KINDS, kind)?,
            zsk_life: Some(life.parse().map_err(|_| DAMAGED)?).filter(|&life| life > 0),
        };
        self.is_ending = meaning(&AIMS, aim)?;
        Ok(())
    }
}

fn read_key(words: &[&str]) -> Parsed<ZoneKey> {
    let [
        goal,
        dnskey,
        signatures,
        ds,
        since,
        sharing,
        public,
        private,
    ] = words
    else {
        return Err(DAMAGED);
    };
    let key = SigningKey::from_pkcs8(&decode(public)?, &decode(private)?)?;
    let mut k = ZoneKey::new(key, meaning(&GOALS, goal)?);
    (k.dnskey, k.signatures, k.ds) = (part(dnskey)?, part(signatures)?, part(ds)?);
    (k.since, k.is_unshared) = (date(since)?, meaning(&SHARING, sharing)?);
    Ok(k)
}

fn read_staged(words: &[&str]) -> Parsed<(SigningKey, Stage, Option<u64>)> {
    let [stage, until, public, private] = words else {
        return Err(DAMAGED);
    };
    let stages = [
        Stage::Published,
        Stage::Ready,
        Stage::Active,
        Stage::Retired,
    ];
    Ok((
        SigningKey::from_pkcs8(&decode(public)?, &decode(private)?)?,
        meaning(&stages.map(|stage| (stage, stage.name())), stage)?,
        date(until)?,
    ))
}

fn part(text: &str) -> Parsed<Part> {
    let (name, until) = text.split_once(':').ok_or(DAMAGED)?;
    let names = [Absent, Coming, Present, Going].map(|it| (it, it.name()));
    Ok(Part {
        presence: meaning(&names, name)?,
        until: date(until)?,
    })
}

fn date(text: &str) -> Parsed<Option<u64>> {
    Ok(Some(text.parse().map_err(|_| DAMAGED)?).filter(|&date| date > 0))
}

fn decode(text: &str) -> Parsed<Vec<u8>> {
    BASE64.decode(text.as_bytes()).map_err(|_| DAMAGED)
}

fn word<T: PartialEq>(table: &[(T, &'static str)], value: T) -> &'static str {
    table
        .iter()
        .find(|known| known.0 == value)
        .map_or("", |known| known.1)
}

fn meaning<T: Copy>(table: &[(T, &str)], word: &str) -> Parsed<T> {
    let known = table.iter().find(|known| known.1 == word);
    known.map(|known| known.0).ok_or(DAMAGED)
}
