//! BIND's update policies.

use zonecut_wire::{NameBuf, Rtype};

use crate::clients::{Clients, Entry, Where};
use crate::draft::Draft;
use crate::statement::Statement;
use crate::table::quoted;

/// What a rule without types does not allow.
const STRUCTURE: [Rtype; 5] = [
    Rtype::SOA,
    Rtype::NS,
    Rtype::RRSIG,
    Rtype::NSEC,
    Rtype::NSEC3,
];

/// The grants of an `update-policy`. `bound` gives those of some senders who may also query.
pub fn grants(
    policy: &Statement,
    zone: &NameBuf,
    bound: impl Fn(Clients) -> Clients,
    draft: &Draft,
) -> Vec<String> {
    if policy.block.is_empty() {
        policy.leave("make a key with `zonecut keygen`, and name it in `allow-update`");
    }
    let (mut grants, mut is_denied) = (Vec::new(), false);
    for rule in policy.open() {
        is_denied |= !rule.is("grant");
        let known = draft
            .key(rule.word(1))
            .and_then(|key| Some((scope(rule, &key, zone)?, key)));
        match known.filter(|_| !is_denied) {
            Some((scope, key)) => {
                rule.take();
                let sender = Entry {
                    key: Some(key),
                    ..Where::Any.into()
                };
                grants.extend(bound(Clients(vec![sender])).entries(&scope));
            }
            None if is_denied => {
                rule.leave("there is no `deny` here, so only the grants before the first one count")
            }
            None if ["krb5-", "ms-"]
                .iter()
                .any(|it| rule.word(2).starts_with(it)) =>
            {
                rule.leave("there is no GSS-TSIG here")
            }
            None => rule.leave("only rules for one TSIG key and names in the zone are"),
        }
    }
    grants
}

fn scope(rule: &Statement, key: &NameBuf, zone: &NameBuf) -> Option<String> {
    let kind = rule.word(2).to_lowercase();
    let (name, first_type): (NameBuf, _) = match &*kind {
        "zonesub" => (zone.clone(), 3),
        "self" | "selfsub" | "selfwild" => (key.clone(), 4),
        "wildcard" if rule.word(3).trim_end_matches('.') == "*" => (zone.clone(), 4),
        "wildcard" => (rule.word(3).strip_prefix("*.")?.parse().ok()?, 4),
        "subdomain"
            if zone
                .name()
                .is_within(rule.word(3).parse::<NameBuf>().ok()?.name()) =>
        {
            (zone.clone(), 4)
        }
        "name" | "subdomain" => (rule.word(3).parse().ok()?, 4),
        _ => return None,
    };
    // Here, a name that starts with a `*` would stand for many.
    (name.name().is_within(zone.name()) && !name.name().is_wildcard() && !name.name().is_root())
        .then_some(())?;
    let names = match &*kind {
        "name" | "self" => quoted(&name),
        "wildcard" | "selfwild"
            if rule.word(3).trim_end_matches('.') != "*" || kind == "selfwild" =>
        {
            quoted(format!("*.{name}"))
        }
        _ => format!("{}, {}", quoted(&name), quoted(format!("*.{name}"))),
    };
    let mut words = Vec::from_iter(rule.words.iter().skip(first_type).cloned());
    if words.iter().any(|word| word.eq_ignore_ascii_case("any")) {
        return Some(format!("names = [{names}]"));
    }
    if words.is_empty() {
        let usual = Rtype::KNOWN
            .iter()
            .filter(|it| it.is_data() && !STRUCTURE.contains(it));
        words.extend(usual.map(Rtype::to_string));
    }
    let types = words.iter().map(|word| {
        Rtype::parse(word.as_bytes())
            .filter(|rtype| rtype.is_data())
            .map(quoted)
    });
    Some(format!(
        "names = [{names}], types = [{}]",
        types.collect::<Option<Vec<_>>>()?.join(", ")
    ))
}
