//! A zone's keys, and how far a validator gets with them from a DS (RFC 4035 section 5.2).

use foldhash::{HashMap, HashSet};
use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_wire::Rtype;
use zonecut_wire::rdata::serial_after;
use zonecut_zone::{Node, Rrset, Zone};

use crate::{Keys, space, trust};

/// How many signatures of one set, and how many keys with one tag, are tried. Validators give up
/// at about that number too.
const SIGNATURES_TRIED: usize = 32;
const KEYS_TRIED: usize = 4;

const SHA1: u8 = 1;

/// The digest types that can be made here.
const DIGEST_TYPES: [u8; 3] = [SHA1, 2, 4];

/// What a key's signature on one RRset is worth, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Signing {
    Missing,
    Wrong,
    Early,
    Expired,
    Valid,
}

/// Where one DS leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lead {
    /// Its algorithm or its digest type is not known here.
    Unsupported,
    /// To no key.
    Stray,
    TooShort,
    Revoked,
    NoZoneKey,
    /// To a key that may sign the DNSKEY set.
    Key(Signing),
}

/// One record of a DS set.
pub struct Link<'d> {
    pub data: &'d [u8],
    pub tag: u16,
    pub algorithm: u8,
    pub lead: Lead,
    /// Whether a validator looks at it. SHA-1 gives way to other digests (RFC 4509 section 3).
    pub counts: bool,
}

impl Link<'_> {
    /// Whether validators that check such a key get through.
    pub fn holds(&self) -> bool {
        matches!(self.lead, Lead::Key(Signing::Valid) | Lead::TooShort)
    }
}

pub struct KeySet<'z> {
    zone: &'z Zone,
    pub keys: Vec<Dnskey<'z>>,
    by_tag: HashMap<(u16, u8), Vec<Dnskey<'z>>>,
    /// A key that has the tag, or had it before it was revoked.
    namesakes: HashMap<u16, Dnskey<'z>>,
    by_digest: HashMap<Vec<u8>, Dnskey<'z>>,
    /// By the data of the key, for the DNSKEY set.
    signing: HashMap<&'z [u8], Signing>,
    is_held: bool,
    now: u32,
}

impl<'z> KeySet<'z> {
    /// Returns `None` if the keys are not at hand.
    pub fn new(zone: &'z Zone, source: &'z Keys, now: u64) -> Option<Self> {
        let data: Vec<&[u8]> = match source {
            Keys::InFile => space::records(zone.apex(), Rtype::DNSKEY)
                .map(|r| r.data)
                .collect(),
            Keys::Held(keys) => keys.iter().map(Vec::as_slice).collect(),
            Keys::Unknown => return None,
        };
        let mut set = KeySet {
            zone,
            keys: data.into_iter().filter_map(Dnskey::parse).collect(),
            by_tag: HashMap::default(),
            namesakes: HashMap::default(),
            by_digest: HashMap::default(),
            signing: HashMap::default(),
            is_held: matches!(source, Keys::Held(_)),
            now: now as u32,
        };
        for &key in &set.keys {
            let mut before = key.data().to_vec();
            before[1] &= !(Dnskey::REVOKED as u8);
            let tags = [Dnskey::parse(&before), Some(key)].into_iter().flatten();
            set.namesakes.extend(tags.map(|known| (known.tag(), key)));
            set.by_tag
                .entry((key.tag(), key.algorithm()))
                .or_default()
                .push(key);
            let digests = DIGEST_TYPES
                .iter()
                .filter_map(|&kind| key.ds(zone.origin(), kind));
            set.by_digest.extend(digests.map(|digest| (digest, key)));
        }
        let own = zone.apex().rrset(Rtype::DNSKEY).filter(|_| !set.is_held);
        for (key, signing) in own.map_or(Vec::new(), |own| set.signers(zone.apex(), own)) {
            let best = set.signing.entry(key.data()).or_insert(signing);
            *best = signing.max(*best);
        }
        Some(set)
    }

    /// The keys that an RRset's signatures name. What cannot be checked here is not called wrong.
    pub fn signers(&self, node: Node<'_>, set: Rrset<'_>) -> Vec<(Dnskey<'z>, Signing)> {
        let all = node
            .signatures(set.rtype())
            .into_iter()
            .flat_map(Rrset::data);
        let mut found = Vec::new();
        for made in all.filter_map(Rrsig::parse).take(SIGNATURES_TRIED) {
            let Some(keys) = self.by_tag.get(&(made.tag, made.algorithm)) else {
                continue;
            };
            let octets = made.signed_octets(node.name(), set.data());
            let fits = made.signer == self.zone.origin()
                && usize::from(made.labels) <= node.name().labels().count();
            found.extend(keys.iter().take(KEYS_TRIED).map(|&key| {
                let signing = match () {
                    () if !fits || key.is_supported() && !made.verifies(key, &octets) => {
                        Signing::Wrong
                    }
                    () if serial_after(self.now, made.expiration) => Signing::Expired,
                    () if serial_after(made.inception, self.now) => Signing::Early,
                    () => Signing::Valid,
                };
                (key, signing)
            }));
        }
        found
    }

    /// The key that a DS stands for.
    pub fn key_of(&self, digest: &[u8]) -> Option<Dnskey<'z>> {
        self.by_digest.get(digest).copied()
    }

    pub fn has_tag(&self, link: &Link<'_>) -> bool {
        self.by_tag.contains_key(&(link.tag, link.algorithm))
    }

    /// Follows each record of a DS set.
    pub fn links<'d>(&self, digests: impl Iterator<Item = &'d [u8]>) -> Vec<Link<'d>> {
        let all = Vec::from_iter(digests.filter_map(|data| Some((data, Ds::parse(data)?))));
        let has_strong = all
            .iter()
            .any(|(_, ds)| ds.is_supported() && ds.digest_type() != SHA1);
        let link = |(data, ds): (&'d [u8], Ds<'d>)| Link {
            data,
            tag: ds.tag(),
            algorithm: data[2],
            lead: match self.key_of(data) {
                _ if !ds.is_supported() => Lead::Unsupported,
                None => Lead::Stray,
                Some(key) => self.lead(key),
            },
            counts: ds.is_supported() && (ds.digest_type() != SHA1 || !has_strong),
        };
        all.into_iter().map(link).collect()
    }

    /// The end of a sentence that starts with a DS record which does not hold.
    pub fn trouble(&self, link: &Link<'_>) -> String {
        let key = |how: &str| format!("names a key that {how}");
        match link.lead {
            Lead::Stray | Lead::Unsupported => self.mismatch(link),
            Lead::TooShort => key("is RSA with fewer than 1024 bits"),
            Lead::Revoked => key("is revoked"),
            Lead::NoZoneKey => key("lacks the zone key flag"),
            Lead::Key(Signing::Missing) if self.is_unsigned() => {
                key("signs nothing: the zone has DNSKEY records, but is not signed")
            }
            Lead::Key(Signing::Missing) => key("does not sign the DNSKEY set"),
            Lead::Key(Signing::Wrong) => key("has a wrong signature on the DNSKEY set"),
            Lead::Key(Signing::Early) => {
                key("has a signature on the DNSKEY set that is not valid yet")
            }
            Lead::Key(Signing::Expired) => key("has an expired signature on the DNSKEY set"),
            Lead::Key(Signing::Valid) => key("signs the DNSKEY set"),
        }
    }

    pub fn is_unsigned(&self) -> bool {
        !self.is_held && !trust::is_signed(self.zone)
    }

    fn lead(&self, key: Dnskey<'_>) -> Lead {
        let signing = match self.is_held {
            // The server's signer has each KSK sign the keys.
            true if key.has(Dnskey::ENTRY_POINT) => Signing::Valid,
            _ => self
                .signing
                .get(key.data())
                .copied()
                .unwrap_or(Signing::Missing),
        };
        match () {
            () if !key.has(Dnskey::ZONE) => Lead::NoZoneKey,
            () if key.has(Dnskey::REVOKED) => Lead::Revoked,
            () if key.is_too_short() && signing == Signing::Valid => Lead::TooShort,
            () => Lead::Key(signing),
        }
    }

    fn mismatch(&self, link: &Link<'_>) -> String {
        let why = match self.namesakes.get(&link.tag) {
            _ if self.keys.is_empty() => ", which has no DNSKEY records".into(),
            _ if self.has_tag(link) => ": the key with that tag has another digest".into(),
            Some(key) if key.tag() == link.tag => format!(
                ": the key with that tag has algorithm {}, and not {}",
                key.algorithm(),
                link.algorithm
            ),
            Some(key) => format!(": that key is revoked, and now has the tag {}", key.tag()),
            None => String::new(),
        };
        format!("matches no key of that zone{why}")
    }
}

/// The algorithms by which a validator gets through a DS set.
pub fn working_algorithms(links: &[Link<'_>]) -> HashSet<u8> {
    let good = links.iter().filter(|link| link.counts && link.holds());
    good.map(|link| link.algorithm).collect()
}
