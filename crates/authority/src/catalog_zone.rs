//! Catalog zones: a list of zones that is itself a zone (RFC 9432).

use std::collections::{HashMap, HashSet};
use std::fmt::Write;

use zonecut_dnssec::Hash;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::{HostNames, Zone, load};
use zonecut_zonefile::ZoneFile;

/// One zone in a catalog.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// The zone's name.
    pub zone: NameBuf,
    /// The owner of its PTR record. If this changes, the zone starts afresh (section 5.4).
    pub node: NameBuf,
    /// The catalog that may take it over (section 4.3.1).
    pub successor: Option<NameBuf>,
    /// Its groups, sorted (section 4.3.2). Each is the strings of one TXT record, joined.
    pub groups: Vec<Box<[u8]>>,
}

impl Member {
    /// The members of a catalog, or why it is broken and must not be acted on (section 5.1).
    pub fn list(catalog: &Zone) -> Result<Vec<Member>, String> {
        let (mut version, mut members, mut successors) = (None, Vec::new(), HashMap::new());
        let mut groups = HashMap::new();
        for node in catalog.nodes() {
            let name = node.name();
            let labels: Vec<_> = name
                .labels()
                .take(name.labels().count() - catalog.depth())
                .collect();
            let only = |rtype| match node.rrset(rtype) {
                Some(set) if set.count() > 1 => {
                    Err(format!("`{name}` has more than one {rtype} record"))
                }
                set => Ok(set.and_then(|set| set.data().next())),
            };
            let target =
                || Ok::<_, String>(only(Rtype::PTR)?.map(|data| Name::from_checked(data).to_buf()));
            match labels[..] {
                [b"version"] => version = only(Rtype::TXT)?,
                [_, b"zones"] => members.extend(target()?.map(|zone| Member {
                    zone,
                    node: name.to_buf(),
                    successor: None,
                    groups: Vec::new(),
                })),
                [b"coo", _, b"zones"] => {
                    successors.extend(name.parent().map(Name::to_buf).zip(target()?))
                }
                [b"group", _, b"zones"] => {
                    let set = node.rrset(Rtype::TXT).into_iter();
                    let mut values: Vec<_> = set.flat_map(|set| set.data()).map(joined).collect();
                    values.sort();
                    values.dedup();
                    groups.extend(name.parent().map(|member| (member.to_buf(), values)));
                }
                _ => {}
            }
        }
        if version != Some(b"\x012") {
            return Err("its `version` is not the TXT record \"2\"".into());
        }
        let mut seen = HashSet::new();
        if let Some(twice) = members.iter().find(|member| !seen.insert(&member.zone)) {
            return Err(format!("it lists `{}` twice", twice.zone));
        }
        for member in &mut members {
            member.successor = successors.remove(&member.node);
            member.groups = groups.remove(&member.node).unwrap_or_default();
        }
        Ok(members)
    }

    /// Makes a catalog. Returns `None` if its name leaves no room for the members' labels.
    pub fn catalog<'n>(
        origin: Name<'_>,
        serial: u32,
        zones: impl Iterator<Item = Name<'n>>,
    ) -> Option<Zone> {
        Member::catalog_with_groups(origin, serial, zones.map(|zone| (zone, &[][..])))
    }

    /// As [`Member::catalog`], with the groups of each member (section 4.3.2). Also returns `None`
    /// if a member's groups are too large for one RRset.
    pub fn catalog_with_groups<'a>(
        origin: Name<'_>,
        serial: u32,
        members: impl Iterator<Item = (Name<'a>, &'a [String])>,
    ) -> Option<Zone> {
        let mut text = format!(
            "$TTL 0\n@ SOA invalid. invalid. {serial} 1h 10m 2147483646 0\n@ NS invalid.\nversion TXT 2\n"
        );
        for (zone, groups) in members {
            // A label that depends on the name alone stays the same for as long as the zone does.
            let label = Hash::Sha1.digest(|feed| feed(FoldedName::new(zone).name().wire()));
            let mut node = String::new();
            label
                .iter()
                .for_each(|octet| _ = write!(node, "{octet:02x}"));
            _ = writeln!(text, "{node}.zones PTR {zone}");
            for group in groups {
                _ = writeln!(text, "group.{node}.zones TXT {}", quoted(group));
            }
        }
        load(
            ZoneFile::from_text("catalog", text),
            origin,
            HostNames::Ignore,
        )
        .0
    }
}

/// The strings of a TXT record as one.
fn joined(mut data: &[u8]) -> Box<[u8]> {
    let mut value = Vec::new();
    while let Some((&length, rest)) = data.split_first()
        && let Some((string, rest)) = rest.split_at_checked(length.into())
    {
        value.extend_from_slice(string);
        data = rest;
    }
    value.into()
}

/// Any value as the text of a TXT record, whose strings hold 255 octets each.
fn quoted(value: &str) -> String {
    let mut text = String::from('"');
    for (index, octet) in value.bytes().enumerate() {
        if index > 0 && index % 255 == 0 {
            text += "\" \"";
        }
        _ = write!(text, "\\{octet:03}");
    }
    text + "\""
}
