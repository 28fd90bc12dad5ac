//! What Knot's `keymgr` prints for `list`, with or without `--extended`, and for `dnskey`.

use anyhow::{Context, bail, ensure};
use data_encoding::BASE64;
use zonecut_dnssec::Dnskey;

use super::MAX_LISTED;

const ALGORITHMS: [(&str, u8); 8] = [
    ("RSASHA1", 5),
    ("RSASHA1_NSEC3_SHA1", 7),
    ("RSASHA256", 8),
    ("RSASHA512", 10),
    ("ECDSAP256SHA256", 13),
    ("ECDSAP384SHA384", 14),
    ("ED25519", 15),
    ("ED448", 16),
];

#[derive(Clone, Copy)]
pub enum Timer {
    PreActive,
    Publish,
    Ready,
    Active,
    RetireActive,
    Retire,
    PostActive,
    Revoke,
    Remove,
}

/// In the order of [`Timer`].
const TIMERS: [&str; 9] = [
    "pre-active",
    "publish",
    "ready",
    "active",
    "retire-active",
    "retire",
    "post-active",
    "revoke",
    "remove",
];

#[derive(Default)]
pub struct Listing {
    pub keys: Vec<Listed>,
    /// The data of DNSKEY records, which is all that there is of a public-only key.
    pub dnskeys: Vec<Vec<u8>>,
}

#[derive(Default)]
pub struct Listed {
    /// Hexadecimal digits, and so safe to show and to put in a path.
    pub id: String,
    pub tag: u16,
    pub algorithm: u8,
    pub signs_keys: bool,
    pub signs_data: bool,
    pub is_public_only: bool,
    /// Seconds since 1970, or 0 for never.
    timers: [u64; 9],
}

impl Listing {
    /// An error never quotes the text, which could be a private key that was given by mistake.
    pub fn parse(text: &str) -> anyhow::Result<Listing> {
        let mut listing = Listing::default();
        for (index, line) in text.lines().enumerate() {
            let place = || format!("line {} is not as `keymgr ZONE list` prints it", index + 1);
            match &Vec::from_iter(line.split_whitespace())[..] {
                [] => {}
                [_, "DNSKEY", data @ ..] => listing.dnskeys.push(dnskey(data).with_context(place)?),
                [id, words @ ..] => {
                    (listing.keys).push(Listed::parse(id, words).with_context(place)?)
                }
            }
            ensure!(
                listing.keys.len().max(listing.dnskeys.len()) <= MAX_LISTED,
                "it has more than {MAX_LISTED} keys; run `keymgr ZONE del-all-old` first"
            );
        }
        Ok(listing)
    }

    pub fn dnskey_of(&self, listed: &Listed) -> Option<Dnskey<'_>> {
        let mut all = self.dnskeys.iter().filter_map(|data| Dnskey::parse(data));
        all.find(|key| (key.tag(), key.algorithm()) == (listed.tag, listed.algorithm))
    }
}

impl Listed {
    pub fn time(&self, timer: Timer) -> Option<u64> {
        Some(self.timers[timer as usize]).filter(|&time| time > 0)
    }

    fn parse(id: &str, words: &[&str]) -> anyhow::Result<Listed> {
        ensure!(
            id.len() <= 128 && id.bytes().all(|octet| octet.is_ascii_hexdigit()),
            "it does not begin with the ID of a key"
        );
        let value = |name: &str| {
            let mut words = words.iter();
            words.find_map(|word| word.strip_prefix(name)?.strip_prefix('='))
        };
        let is_set = |name| value(name) == Some("yes");
        let mut key = Listed {
            id: id.into(),
            is_public_only: is_set("public-only") || words.contains(&"public-only"),
            ..Listed::default()
        };
        let (tag, algorithm) = match (value("tag").zip(value("algorithm")), words) {
            (Some(both), _) => {
                (key.signs_keys, key.signs_data) = (is_set("ksk"), is_set("zsk"));
                both
            }
            (None, [tag, role @ ("KSK" | "ZSK" | "CSK"), algorithm, ..]) => {
                (key.signs_keys, key.signs_data) = (*role != "ZSK", *role != "KSK");
                (*tag, algorithm.split('/').next().unwrap_or_default())
            }
            _ => bail!("it lacks the tag, the role or the algorithm"),
        };
        key.tag = tag.parse().ok().context("its tag is damaged")?;
        let named = ALGORITHMS.iter().find(|known| known.0 == algorithm);
        let number = named.map(|known| known.1).or(algorithm.parse().ok());
        key.algorithm = number.context("its algorithm is not known")?;
        for (time, name) in key.timers.iter_mut().zip(TIMERS) {
            // The `human` form has a sign, and would pass for a number.
            let text = Some(value(name).unwrap_or("0")).filter(|text| !text.starts_with('+'));
            *time = text.and_then(|text| text.parse().ok()).with_context(|| {
                format!("`{name}` is not in seconds since 1970; list without `iso` or `human`")
            })?;
        }
        Ok(key)
    }
}

fn dnskey(words: &[&str]) -> Option<Vec<u8>> {
    let [flags, protocol, algorithm, key @ ..] = words else {
        return None;
    };
    let mut data = flags.parse::<u16>().ok()?.to_be_bytes().to_vec();
    data.extend([protocol.parse::<u8>().ok()?, algorithm.parse().ok()?]);
    data.extend(BASE64.decode(key.concat().as_bytes()).ok()?);
    Some(data).filter(|data| data.len() <= u16::MAX.into())
}
