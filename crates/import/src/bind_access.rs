//! BIND's address match lists and update policies.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};

use zonecut_wire::{NameBuf, Rtype};

use super::addresses::Addresses;
use super::draft::{Admitted, Draft, quoted};
use super::statement::{MAX_DEPTH, Statement};

/// How many elements are looked at for one list, since named lists can nest without end.
const BUDGET: usize = 100_000;

/// What a rule without types is given. BIND allows all but those of the zone's structure.
const USUAL_TYPES: &str = "A AAAA CAA CNAME DHCID HTTPS MX NAPTR PTR SRV SSHFP SVCB TLSA TXT";

pub struct Lists<'c> {
    named: HashMap<String, &'c Statement>,
    /// The keys that the list in hand mentions.
    keys: RefCell<BTreeSet<NameBuf>>,
    budget: Cell<usize>,
}

/// The addresses that a list accepts, and those that it rejects, when they come with one key.
#[derive(Default)]
struct Verdict {
    accepted: Addresses,
    rejected: Addresses,
}

impl<'c> Lists<'c> {
    pub fn new(acls: impl Iterator<Item = &'c Statement>) -> Self {
        let named = acls.map(|acl| (acl.word(1).to_lowercase(), acl)).collect();
        Lists {
            named,
            keys: RefCell::default(),
            budget: Cell::new(0),
        }
    }

    /// At most those whom the statement's list admits.
    pub fn admitted(&self, statement: &Statement, draft: &Draft) -> Admitted {
        let accepted = |key: Option<&NameBuf>| {
            self.budget.set(BUDGET);
            Some(
                self.judge(statement, &statement.block, key, false, 0)?
                    .accepted,
            )
        };
        let all = || {
            let mut admitted = Admitted {
                plain: accepted(None)?,
                ..Admitted::default()
            };
            for name in self.keys.take() {
                // An address that is admitted here is so with any key.
                let addresses = accepted(Some(&name))?;
                admitted.plain = admitted.plain.within(&addresses);
                match draft.key(&name.to_string()) {
                    Some(name) => _ = admitted.keyed.insert(name, addresses),
                    None => statement
                        .remark(&format!("loses the key {name}, which is not carried over")),
                }
            }
            Some(admitted)
        };
        self.keys.take();
        all().unwrap_or_else(|| {
            statement.leave("what it excludes cannot be known here, so nobody is admitted");
            Admitted::default()
        })
    }

    /// The first element that matches decides. What is not known may be taken for less than it is,
    /// but not where that would exclude less.
    fn judge(
        &self,
        top: &Statement,
        list: &[Statement],
        key: Option<&NameBuf>,
        must_be_exact: bool,
        depth: usize,
    ) -> Option<Verdict> {
        let mut verdict = Verdict::default();
        self.budget.set(
            self.budget
                .get()
                .checked_sub(list.len())
                .filter(|_| depth < MAX_DEPTH)?,
        );
        for element in list {
            let is_negated = element.is("!");
            let (word, must_be_exact) = (
                element.word(is_negated.into()).to_lowercase(),
                must_be_exact || is_negated,
            );
            let inner = |list| {
                Some(
                    self.judge(top, list, key, must_be_exact, depth + 1)?
                        .accepted,
                )
            };
            let matched = match (&*word, self.named.get(&word)) {
                ("", _) => inner(&element.block)?,
                (_, Some(acl)) => inner(&acl.take().block)?,
                ("any", _) => Addresses::all(),
                // It is `!any`, so that nothing after it counts.
                ("none", _) if !is_negated => {
                    verdict.rejected = Addresses::all().without(&verdict.accepted);
                    continue;
                }
                ("key", _) => {
                    let name: NameBuf = element.words.last()?.parse().ok()?;
                    let matched = if key == Some(&name) {
                        Addresses::all()
                    } else {
                        Addresses::default()
                    };
                    self.keys.borrow_mut().insert(name);
                    matched
                }
                _ => Addresses::parse(&word).or_else(|| {
                    let is_local = word == "localhost" || word == "localnets";
                    top.remark(&format!(
                        "has `{word}`, which {}",
                        if is_local {
                            "is narrowed to loopback"
                        } else {
                            "is left out"
                        }
                    ));
                    (!must_be_exact).then(|| {
                        if is_local {
                            Addresses::loopback()
                        } else {
                            Addresses::default()
                        }
                    })
                })?,
            };
            match is_negated {
                true => {
                    verdict.rejected = verdict.rejected.with(&matched.without(&verdict.accepted))
                }
                false => {
                    verdict.accepted = verdict.accepted.with(&matched.without(&verdict.rejected))
                }
            }
        }
        Some(verdict)
    }
}

/// The grants of an `update-policy`, for senders among `bound`.
pub fn update_grants(
    policy: &Statement,
    zone: &NameBuf,
    bound: &Addresses,
    draft: &Draft,
) -> Vec<String> {
    if policy.block.is_empty() {
        policy.leave("make a key with `zonecut keygen`, and name it in `allow-update`");
    }
    let (mut grants, mut is_denied) = (Vec::new(), false);
    for rule in policy.open() {
        is_denied |= !rule.is("grant");
        match draft
            .key(rule.word(1))
            .and_then(|key| Some((scope(rule, &key, zone)?, key)))
            .filter(|_| !is_denied)
        {
            Some((scope, key)) => {
                rule.take();
                grants.extend(
                    Admitted {
                        keyed: [(key, bound.clone())].into(),
                        ..Admitted::default()
                    }
                    .grants(&scope),
                );
            }
            None if is_denied => {
                rule.leave("there is no `deny` here, so only the grants before the first one count")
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
        "wildcard" => (rule.word(3).strip_prefix("*.")?.parse().ok()?, 4),
        "name" | "subdomain" => (rule.word(3).parse().ok()?, 4),
        _ => return None,
    };
    // Here, a name that starts with a `*` would stand for many.
    (name.name().is_within(zone.name()) && !name.name().is_wildcard() && !name.name().is_root())
        .then_some(())?;
    let names = match &*kind {
        "name" | "self" => quoted(&name),
        "wildcard" | "selfwild" => quoted(format!("*.{name}")),
        _ => format!("{}, {}", quoted(&name), quoted(format!("*.{name}"))),
    };
    let mut words = Vec::from_iter(rule.words.iter().skip(first_type).map(String::as_str));
    if words.iter().any(|word| word.eq_ignore_ascii_case("any")) {
        return Some(format!("names = [{names}]"));
    }
    if words.is_empty() {
        rule.remark("has no types, and is narrowed to the usual ones");
        words.extend(USUAL_TYPES.split(' '));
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
