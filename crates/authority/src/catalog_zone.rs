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
}

impl Member {
    /// The members of a catalog, or why it is broken and must not be acted on (section 5.1).
    pub fn list(catalog: &Zone) -> Result<Vec<Member>, String> {
        let (mut version, mut members, mut successors) = (None, Vec::new(), HashMap::new());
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
                })),
                [b"coo", _, b"zones"] => {
                    successors.extend(name.parent().map(Name::to_buf).zip(target()?))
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
        members
            .iter_mut()
            .for_each(|member| member.successor = successors.remove(&member.node));
        Ok(members)
    }

    /// Makes a catalog. Returns `None` if its name leaves no room for the members' labels.
    pub fn catalog<'n>(
        origin: Name<'_>,
        serial: u32,
        zones: impl Iterator<Item = Name<'n>>,
    ) -> Option<Zone> {
        let mut text = format!(
            "$TTL 0\n@ SOA invalid. invalid. {serial} 1h 10m 2147483646 0\n@ NS invalid.\nversion TXT 2\n"
        );
        for zone in zones {
            // A label that depends on the name alone stays the same for as long as the zone does.
            let label = Hash::Sha1.digest(|feed| feed(FoldedName::new(zone).name().wire()));
            label
                .iter()
                .for_each(|octet| _ = write!(text, "{octet:02x}"));
            _ = writeln!(text, ".zones PTR {zone}");
        }
        load(
            ZoneFile::from_text("catalog", text),
            origin,
            HostNames::Ignore,
        )
        .0
    }
}
