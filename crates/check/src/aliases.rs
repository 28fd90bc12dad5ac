//! Where CNAMEs and DNAMEs lead, through any of the zones.

use foldhash::{HashMap, HashSet};
use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, Rtype};
use zonecut_zone::{Found, Node, Zone};

use crate::finding::{Finding, Findings, Site, below, list};
use crate::space::{self, Standing};
use crate::targets::{is_reverse, lacks_dot};

/// How many DNAMEs in a row are applied to one name.
const MAX_SUBSTITUTIONS: usize = 128;

/// How many members of a loop are shown with their lines.
pub const SHOWN: usize = 4;

type Alias<'z> = (&'z Zone, Node<'z>);

/// Where a name leads by DNAMEs alone.
enum End<'z> {
    Cname(Alias<'z>),
    Nothing,
    Overflow(Alias<'z>),
    /// To data, to what is not known, or round a loop that is the DNAMEs' own fault.
    Other,
}

/// Follows every alias of one zone after another, and each only once.
pub struct Aliases<'z> {
    catalog: &'z Catalog,
    followed: HashSet<(Name<'z>, Name<'z>)>,
    /// For the targets of DNAMEs, the longest name below that is long at all.
    longest: Option<HashMap<Name<'z>, Alias<'z>>>,
    zones: &'z [&'z Zone],
}

impl<'z> Aliases<'z> {
    pub fn new(catalog: &'z Catalog, zones: &'z [&'z Zone]) -> Self {
        Aliases {
            catalog,
            followed: HashSet::default(),
            longest: None,
            zones,
        }
    }

    pub fn check(&mut self, zone: &'z Zone, findings: &mut Findings<'_>) {
        for (node, standing) in space::walk(zone) {
            if standing == Standing::Own && node.cname().is_some() {
                self.check_end((zone, node), findings);
                self.follow((zone, node), findings);
            } else if standing == Standing::Own && node.rrset(Rtype::DNAME).is_some() {
                self.check_dname((zone, node), findings);
                self.check_lengths((zone, node), findings);
            }
        }
    }

    fn end_of(&self, cname: Node<'z>) -> (End<'z>, FoldedName) {
        let mut name = FoldedName::new(target(cname, Rtype::CNAME));
        for _ in 0..MAX_SUBSTITUTIONS {
            let end = match space::find(self.catalog, &name) {
                None => End::Other,
                Some((_, Found::Dname(node))) if space::substitute(&mut name, node) => continue,
                Some((_, Found::Dname(node)))
                    if target(node, Rtype::DNAME).is_within(node.name()) =>
                {
                    End::Other
                }
                Some((zone, Found::Dname(node))) => End::Overflow((zone, node)),
                Some((zone, found)) => match space::source(found) {
                    Some(node) if node.cname().is_some() => End::Cname((zone, node)),
                    Some(node) if node.rrsets().next().is_some() => End::Other,
                    _ => End::Nothing,
                },
            };
            return (end, name);
        }
        (End::Other, name)
    }

    /// Only the last alias of a chain is blamed for its end.
    fn check_end(&self, (zone, node): Alias<'z>, findings: &mut Findings<'_>) {
        let (owner, site) = (node.name(), || Site::set(zone, node.name(), Rtype::CNAME));
        let dotless = |record| {
            lacks_dot(
                (self.catalog, zone),
                record,
                target(node, Rtype::CNAME),
                findings,
            )
        };
        if space::records(node, Rtype::CNAME).any(dotless) {
            return;
        }
        // Unused addresses of a classless delegation (RFC 2317), and challenges between two
        // certificates, are meant to end nowhere.
        let is_meant = |end: &FoldedName| {
            let is_elsewhere = space::find(self.catalog, end)
                .is_some_and(|(home, _)| home.origin() != zone.origin());
            is_reverse(owner) && is_elsewhere || owner.first_label() == b"_acme-challenge"
        };
        match self.end_of(node) {
            (End::Nothing, end) if !is_meant(&end) => findings.warn("dangling-alias", |code| {
                let cause = format!(
                    "the alias `{owner}` leads to `{}`, which has no records",
                    end.name()
                );
                Finding::new(
                    code,
                    cause,
                    "correct the target, add records there, or remove the alias",
                )
                .at(site())
                .example(owner, Rtype::A, "gets the alias, and nothing at its end")
                .rfc("RFC 1034 section 3.6.2")
            }),
            (End::Overflow((home, dname)), _) => findings.warn("dname-overflow", |code| {
                let cause = format!(
                    "the DNAME at `{}` makes the target of `{owner}` too long",
                    dname.name()
                );
                Finding::new(code, cause, "shorten the target of one of them")
                    .at(site())
                    .remark(Site::set(home, dname.name(), Rtype::DNAME), "the DNAME")
                    .example(owner, Rtype::A, "gets YXDOMAIN")
                    .rfc("RFC 6672 section 2.2")
            }),
            _ => {}
        }
    }

    fn follow(&mut self, start: Alias<'z>, findings: &mut Findings<'_>) {
        let (mut path, mut next) = (Vec::<Alias<'z>>::new(), start);
        while self.followed.insert((next.0.origin(), next.1.name())) {
            path.push(next);
            let (End::Cname(alias), _) = self.end_of(next.1) else {
                return;
            };
            next = alias;
        }
        if let Some(at) = path.iter().position(|alias| alias.1 == next.1) {
            findings.warn("alias-loop", |code| {
                looping(code, &path[at..], Rtype::CNAME)
            });
        }
    }

    fn check_dname(&self, (zone, node): Alias<'z>, findings: &mut Findings<'_>) {
        // The DNAME's target stands for all the names below it.
        let (mut path, mut name) = (
            vec![(zone, node)],
            FoldedName::new(target(node, Rtype::DNAME)),
        );
        let mut is_endless = true;
        while path.len() < MAX_SUBSTITUTIONS {
            let Some((home, found)) = space::find(self.catalog, &name) else {
                return;
            };
            match found {
                Found::Dname(next) | Found::Exact(next) if next.rrset(Rtype::DNAME).is_some() => {
                    path.push((home, next));
                    if !space::substitute(&mut name, next) {
                        is_endless = path[1..].iter().any(|alias| alias.1 == node);
                        break;
                    }
                }
                Found::Missing { .. } if path.len() == 1 => {
                    return self.dangling(zone, node, findings);
                }
                _ => return,
            }
        }
        let again = path
            .iter()
            .skip(1)
            .position(|alias| alias.1 == node)
            .filter(|_| is_endless);
        let members = again.map_or(&[][..], |last| &path[..=last]);
        if members.iter().map(|alias| alias.1.name()).min() == Some(node.name()) {
            findings.warn("alias-loop", |code| looping(code, members, Rtype::DNAME));
        }
    }

    fn dangling(&self, zone: &Zone, node: Node<'_>, findings: &mut Findings<'_>) {
        let (owner, target) = (node.name(), target(node, Rtype::DNAME));
        if !space::records(node, Rtype::DNAME)
            .any(|record| lacks_dot((self.catalog, zone), record, target, findings))
        {
            findings.warn("dangling-alias", |code| {
                let cause =
                    format!("the DNAME at `{owner}` leads to `{target}`, which does not exist");
                Finding::new(code, cause, "correct the target, or remove the DNAME")
                    .at(Site::set(zone, owner, Rtype::DNAME))
                    .example(
                        below(owner).name(),
                        Rtype::A,
                        "gets NXDOMAIN, as every name below it does",
                    )
                    .rfc("RFC 6672 section 2.2")
            });
        }
    }

    /// A name on either side of a DNAME may have no counterpart on the other.
    fn check_lengths(&mut self, (zone, node): Alias<'z>, findings: &mut Findings<'_>) {
        let (owner, target) = (node.name(), target(node, Rtype::DNAME));
        let (longest, harm) = if target.size() > owner.size() {
            let hidden = zone
                .nodes_within(owner)
                .max_by_key(|node| node.name().size());
            (hidden.map(|node| (zone, node)), "gets YXDOMAIN")
        } else {
            (
                self.longest().get(&target).copied(),
                "has no name below the DNAME that leads to it",
            )
        };
        let too_long = |(_, node): &Alias<'_>| {
            node.name().size() + owner.size().abs_diff(target.size()) > Name::MAX_LEN
        };
        let Some((home, long)) = longest.filter(too_long) else {
            return;
        };
        let rtype = long.rrsets().next().map_or(Rtype::A, |set| set.rtype());
        findings.warn("dname-overflow", |code| {
            let cause = format!(
                "on the other side of the DNAME at `{owner}`, `{}` would pass 255 octets",
                long.name()
            );
            Finding::new(
                code,
                cause,
                "shorten that name, or the longer of the DNAME's two",
            )
            .at(Site::set(zone, owner, Rtype::DNAME))
            .remark(Site::set(home, long.name(), rtype), "the longest name")
            .example(long.name(), rtype, harm)
            .rfc("RFC 6672 section 2.2")
        });
    }

    fn longest(&mut self) -> &HashMap<Name<'z>, Alias<'z>> {
        let nodes = || {
            self.zones
                .iter()
                .flat_map(|&zone| zone.nodes().map(move |node| (zone, node)))
        };
        self.longest.get_or_insert_with(|| {
            let (mut targets, mut growth) = (HashSet::default(), 0);
            for (_, node) in nodes() {
                for target in space::names(node, Rtype::DNAME) {
                    growth = growth.max(node.name().size().saturating_sub(target.size()));
                    targets.insert(target);
                }
            }
            let mut longest = HashMap::<_, Alias<'z>>::default();
            for long in nodes()
                .filter(|(_, node)| node.exists() && node.name().size() + growth > Name::MAX_LEN)
            {
                for above in long
                    .1
                    .name()
                    .ancestry()
                    .filter(|above| targets.contains(above))
                {
                    let known = longest.entry(above).or_insert(long);
                    if known.1.name().size() < long.1.name().size() {
                        *known = long;
                    }
                }
            }
            longest
        })
    }
}

fn target(node: Node<'_>, rtype: Rtype) -> Name<'_> {
    space::names(node, rtype).next().unwrap_or(Name::ROOT)
}

fn looping(code: &'static str, members: &[Alias<'_>], rtype: Rtype) -> Finding {
    let first = members[0].1.name();
    let cause = match members {
        [_] => format!("the {rtype} record of `{first}` leads back to itself"),
        _ => format!(
            "the {rtype} records of {} lead round in a loop",
            list(members.iter().map(|alias| alias.1.name()))
        ),
    };
    let (name, rfc) = match rtype {
        Rtype::DNAME => (below(first), "RFC 6672 section 2.2"),
        _ => (first.to_buf(), "RFC 1034 section 3.6.2"),
    };
    let finding = Finding::new(code, cause, "give one of them a target outside the loop")
        .example(
            name.name(),
            Rtype::A,
            "never reaches an answer, so resolvers give SERVFAIL",
        )
        .rfc(rfc);
    members
        .iter()
        .take(SHOWN)
        .fold(finding, |finding, (zone, node)| {
            finding.at(Site::set(zone, node.name(), rtype))
        })
}
