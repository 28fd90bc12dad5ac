//! What a change to a zone does to its answers.
//!
//! Both versions are asked about every name and type that either has, so an effect on a name whose
//! own records are the same is found too.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashSet};

use zonecut_authority::{Authority, Catalog, Served, Settings};
use zonecut_wire::rdata::{canonical, serial_after};
use zonecut_wire::{FoldedName, MAX_MESSAGE, Message, Name, NameBuf, Rtype};
use zonecut_zone::{Found, Node, Rrset, Zone};
use zonecut_zonefile::Sought;

use crate::Asking;
use crate::space::{self, is_proof};

/// One of the two versions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    /// The one before the change.
    Old,
    /// The one after it.
    New,
}

/// One cause, and the answers that it changes.
#[derive(Debug)]
#[non_exhaustive]
pub struct Effect {
    /// A stable name for this kind of effect.
    pub code: &'static str,
    /// The effect in words, safe to show.
    pub text: String,
    /// The records that cause it, if some do alone.
    pub cause: Option<(Side, Sought)>,
    /// The queries that it concerns.
    pub answers: Vec<Answers>,
}

/// One query, and its two replies in brief. All of it is safe to show.
#[derive(Debug)]
#[non_exhaustive]
pub struct Answers {
    /// The name.
    pub name: NameBuf,
    /// The type.
    pub rtype: Rtype,
    /// The old version's reply.
    pub before: String,
    /// The new one's.
    pub after: String,
}

/// In the order that they are reported. The first two have the owner and type of their cause.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Hides(NameBuf, Rtype),
    Reveals(NameBuf, Rtype),
    /// A new name, or one that has gone, keeps this wildcard from answering or lets it.
    Wildcard(NameBuf, Side),
    Removed,
    Changed,
    Added,
    Indirect,
    Unseen,
}

/// The effects of going from one version of a zone to another.
pub fn diff(old: &Zone, new: &Zone) -> Vec<Effect> {
    let catalogs = [old, new].map(|zone| Catalog::new([Served::new(zone.clone())]).0);
    let mut differ = Differ {
        zones: [old, new],
        catalogs,
        settings: Settings::default(),
        out: [0; 2].map(|_| vec![0; MAX_MESSAGE]),
        found: BTreeMap::new(),
        servers: OnceCell::new(),
    };
    let mut is_resigned = false;
    for node in old.nodes() {
        let nodes = [Some(node), new.node(node.name())];
        let [before, after] = nodes.map(|node| {
            node.into_iter()
                .flat_map(Node::records)
                .filter(|r| is_proof(r.rtype))
        });
        is_resigned |= !before.eq(after);
        differ.compare(node.name(), nodes);
    }
    for node in new.nodes().filter(|node| old.node(node.name()).is_none()) {
        is_resigned |= node.rrsets().any(|set| is_proof(set.rtype()));
        differ.compare(node.name(), [None, Some(node)]);
    }
    let mut effects: Vec<_> = differ
        .found
        .into_iter()
        .map(|(kind, answers)| describe(kind, answers))
        .collect();
    let plain = |code, text| Effect {
        code,
        text,
        cause: None,
        answers: Vec::new(),
    };
    effects.extend(
        is_resigned.then(|| plain("signatures", "signatures or denial records differ".into())),
    );
    let (from, to) = (old.soa().serial, new.soa().serial);
    if !effects.is_empty() && !serial_after(to, from) {
        let text = format!(
            "the serial goes from {from} to {to} and does not rise, so secondaries will not fetch this"
        );
        effects.push(Effect {
            cause: Some((Side::New, Sought::set(new.origin(), Rtype::SOA))),
            ..plain("serial", text)
        });
    }
    effects
}

struct Differ<'z> {
    zones: [&'z Zone; 2],
    catalogs: [Catalog; 2],
    settings: Settings,
    out: [Vec<u8>; 2],
    found: BTreeMap<Kind, Vec<Answers>>,
    servers: OnceCell<HashSet<Name<'z>>>,
}

impl<'z> Differ<'z> {
    fn compare(&mut self, name: Name<'_>, nodes: [Option<Node<'z>>; 2]) {
        let folded = FoldedName::new(name);
        let found = self.zones.map(|zone| zone.find(&folded));
        let types =
            |node: Option<Node<'z>>| node.into_iter().flat_map(Node::rrsets).map(Rrset::rtype);
        let own = BTreeSet::from_iter(
            nodes
                .into_iter()
                .flat_map(types)
                .filter(|&rtype| !is_proof(rtype)),
        );
        for &rtype in &own {
            let sets = nodes.map(|node| node.and_then(|node| node.rrset(rtype)));
            let [before, after] = sets.map(|set| {
                set.map(|set| {
                    (
                        set.ttl(),
                        Vec::from_iter(set.data().map(|data| comparable(rtype, data))),
                    )
                })
            });
            let shadows = found.map(|found| shadow(found, name, rtype));
            let kind = match (shadows, before.is_some(), after.is_some()) {
                ([was, Some(is)], ..)
                    if was.is_none_or(|was| {
                        was.0.size() > is.0.size() || was.0 == is.0 && was.1 != is.1
                    }) && before.is_some() =>
                {
                    Kind::Hides(is.0.to_buf(), is.1)
                }
                ([Some(was), is], _, true) if is.is_none_or(|is| is.0 != was.0) => {
                    Kind::Reveals(was.0.to_buf(), was.1)
                }
                // Glue shows in the referrals that carry it.
                ([_, Some(_)] | [Some(_), _], ..) => {
                    let is_below_cut = shadows.iter().flatten().any(|shadow| shadow.1 == Rtype::NS);
                    let is_glue = is_below_cut
                        && matches!(rtype, Rtype::A | Rtype::AAAA)
                        && self.is_server(name);
                    if before != after && !is_glue {
                        self.note(Kind::Unseen, name, rtype, true);
                    }
                    continue;
                }
                (_, false, _) => Kind::Added,
                (_, _, false) => Kind::Removed,
                _ if before != after => Kind::Changed,
                _ if rtype == Rtype::CNAME => {
                    [Rtype::A, Rtype::AAAA]
                        .into_iter()
                        .for_each(|rtype| self.note(Kind::Indirect, name, rtype, false));
                    continue;
                }
                _ if matches!(rtype, Rtype::NS | Rtype::MX | Rtype::SRV) => Kind::Indirect,
                _ => continue,
            };
            self.note(kind, name, rtype, false);
        }
        if let [
            Found::Wildcard { source, .. },
            Found::Exact(_) | Found::Missing { .. },
        ]
        | [
            Found::Exact(_) | Found::Missing { .. },
            Found::Wildcard { source, .. },
        ] = found
        {
            let side = if matches!(found[0], Found::Wildcard { .. }) {
                Side::Old
            } else {
                Side::New
            };
            for rtype in
                types(Some(source)).filter(|rtype| !is_proof(*rtype) && !own.contains(rtype))
            {
                self.note(
                    Kind::Wildcard(source.name().to_buf(), side),
                    name,
                    rtype,
                    false,
                );
            }
        }
    }

    fn is_server(&self, name: Name<'_>) -> bool {
        let servers = self.servers.get_or_init(|| {
            let nodes = self
                .zones
                .into_iter()
                .flat_map(|zone| space::cuts(zone).chain([zone.apex()]));
            nodes
                .flat_map(|node| space::names(node, Rtype::NS))
                .collect()
        });
        servers.contains(&name)
    }

    /// Notes a query if its replies differ, or `always`.
    fn note(&mut self, kind: Kind, name: Name<'_>, rtype: Rtype, always: bool) {
        let (asking, [first, second]) = (Asking::default().over_tcp(), &mut self.out);
        let reply = |catalog, out| {
            asking.reply(
                Authority::new(catalog, &self.settings),
                (name, rtype),
                out,
                &mut (),
            )
        };
        let replies = [
            reply(&self.catalogs[0], first),
            reply(&self.catalogs[1], second),
        ];
        if replies[0] == replies[1] && !always {
            return;
        }
        let [mut before, mut after] = replies.map(|reply| brief(reply, false));
        if before == after && !always {
            [before, after] = replies.map(|reply| brief(reply, true));
        }
        if before != after || always {
            self.found.entry(kind).or_default().push(Answers {
                name: name.to_buf(),
                rtype,
                before,
                after,
            });
        }
    }
}

/// Record data, less the case of its names and a serial.
fn comparable(rtype: Rtype, data: &[u8]) -> Vec<u8> {
    let mut data = canonical(rtype, data).into_owned();
    if let Some(serial) = data.len().checked_sub(20).filter(|_| rtype == Rtype::SOA) {
        data[serial..serial + 4].fill(0);
    }
    data
}

/// The cut or DNAME that keeps an RRset out of answers.
fn shadow<'z>(found: Found<'z>, name: Name<'_>, rtype: Rtype) -> Option<(Name<'z>, Rtype)> {
    match found {
        Found::Cut(cut) if cut.name() == name && matches!(rtype, Rtype::NS | Rtype::DS) => None,
        Found::Cut(cut) => Some((cut.name(), Rtype::NS)),
        Found::Dname(node) => Some((node.name(), Rtype::DNAME)),
        _ => None,
    }
}

fn brief(reply: &[u8], with_ttls: bool) -> String {
    Message::parse(reply).map_or("no reply".into(), |reply| crate::brief(&reply, with_ttls))
}

fn describe(kind: Kind, mut answers: Vec<Answers>) -> Effect {
    answers.sort_by(|a, b| a.name.cmp(&b.name));
    let these = match answers.chunk_by(|a, b| a.name == b.name).count() {
        1 => "this name".into(),
        count => format!("these {count} names"),
    };
    let what = |rtype| {
        if rtype == Rtype::NS {
            "delegation"
        } else {
            "DNAME"
        }
    };
    let (code, text, cause) = match kind {
        Kind::Hides(owner, rtype) => (
            "hidden",
            format!("adding the {} at {owner} hides {these}", what(rtype)),
            Some((Side::New, Sought::set(owner.name(), rtype))),
        ),
        Kind::Reveals(owner, rtype) => (
            "revealed",
            format!("removing the {} at {owner} reveals {these}", what(rtype)),
            Some((Side::Old, Sought::set(owner.name(), rtype))),
        ),
        Kind::Wildcard(owner, side) => {
            let verb = if side == Side::Old {
                "no longer answers"
            } else {
                "now answers"
            };
            (
                "wildcard",
                format!("the wildcard {owner} {verb} for {these}"),
                Some((side, Sought::set(owner.name(), answers[0].rtype))),
            )
        }
        Kind::Removed => ("removed", format!("records are removed from {these}"), None),
        Kind::Changed => ("changed", format!("records are changed at {these}"), None),
        Kind::Added => ("added", format!("records are added to {these}"), None),
        Kind::Indirect => (
            "indirect",
            format!("through aliases or addresses, the replies change for {these}"),
            None,
        ),
        Kind::Unseen => (
            "unseen",
            format!("the edits to {these} are hidden by a cut or a DNAME, and are not served"),
            None,
        ),
    };
    Effect {
        code,
        text,
        cause,
        answers,
    }
}
