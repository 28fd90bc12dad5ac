//! What makes the records of one name valid, and what deserves a warning.

use zonecut_dnssec::Nsec3Params;
use zonecut_wire::{Name, Rtype};
use zonecut_zonefile::{Problem, Problems, Span, limits};

use crate::encode::Item;

/// The most that RFC 5155 section 10.3 allows for any key. Every negative answer pays for them.
const MAX_ITERATIONS: u16 = 2500;

/// What hides the names below it, and where it was written.
#[derive(Clone, Copy, Debug)]
pub enum Shadow {
    Cut(usize),
    Dname(usize),
}

/// Puts the records of `owner` into RRsets, and checks them. Returns whether they may be stored.
pub fn settle(
    owner: Name<'_>,
    is_apex: bool,
    items: &mut Vec<Item<'_>>,
    problems: &mut Problems,
) -> bool {
    let is_tidy = items.is_sorted_by(|a, b| a.order(b).is_lt());
    if !is_tidy {
        items.sort_by(Item::order);
    }
    for set in items.chunk_by_mut(Item::same_set) {
        unify_ttl(owner, set, problems);
    }
    // RFC 2181 section 5.
    if !is_tidy {
        items.dedup_by(|a, b| a.order(b).is_eq());
    }

    let mut valid = true;
    let mut refuse = |problem: Option<Problem>| {
        if let Some(problem) = problem {
            problems.error(problem);
            valid = false;
        }
    };
    (items.chunk_by(Item::same_set)).for_each(|set| refuse(check_set(owner, is_apex, set)));
    refuse(check_alias(owner, is_apex, items));
    refuse(check_size(owner, items));
    valid
}

/// The records that every zone must have (RFC 2181 section 6.1).
pub fn missing_at_apex(origin: Name<'_>, items: &[Item<'_>]) -> Option<Problem> {
    let problem = match (find(items, Rtype::SOA), find(items, Rtype::NS)) {
        (None, _) => Problem::new(
            "no-soa",
            format!("there is no SOA record for `{origin}`"),
            "check the zone's name, or add `@ 3600 IN SOA ns1 hostmaster 1 2h 15m 2w 1h`",
        ),
        (Some(soa), None) => Problem::new(
            "no-ns",
            format!("there is no NS record for `{origin}`"),
            "name the zone's servers, each with a line such as `@ IN NS ns1.example.net.`",
        )
        .at(line(soa)),
        _ => return None,
    };
    Some(problem.rfc("RFC 2181 section 6.1"))
}

/// Warns of records that are stored and transferred, but never or oddly served.
/// Returns what hides the names below `owner`.
pub fn inspect(
    owner: Name<'_>,
    is_apex: bool,
    items: &[Item<'_>],
    above: Option<Shadow>,
    problems: &mut Problems,
) -> Option<Shadow> {
    let cut = find(items, Rtype::NS).filter(|_| !is_apex);
    let dname = find(items, Rtype::DNAME);
    match (above, cut) {
        (Some(shadow), _) => warn_occluded(owner, items, shadow, false, problems),
        (None, Some(ns)) => warn_occluded(owner, items, Shadow::Cut(ns.at), true, problems),
        (None, None) => warn_signature_ttl(owner, items, problems),
    }
    if let (None, true, Some(item)) = (above, owner.is_wildcard(), cut.or(dname)) {
        let (code, rfc) = match item.rtype {
            Rtype::NS => ("wildcard-ns", "RFC 4592 section 4.2"),
            _ => ("wildcard-dname", "RFC 6672 section 3.3"),
        };
        problems.warn(code, |code| {
            let cause = format!(
                "the meaning of a wildcard {} record is not defined",
                item.rtype
            );
            let help = "give each name that needs one its own record";
            Problem::new(code, cause, help)
                .at(line(item))
                .example(
                    owner,
                    item.rtype,
                    "gets it, but resolvers differ on the names that it stands for",
                )
                .rfc(rfc)
        });
    }
    if is_apex && let Some(ds) = find(items, Rtype::DS) {
        problems.warn("ds-at-apex", |code| {
            let cause = "a DS record at the apex is not served";
            let help = "put it in the parent zone, or publish it here as CDS";
            Problem::new(code, cause, help)
                .at(line(ds))
                .example(owner, Rtype::DS, "does not get it")
                .rfc("RFC 4035 section 2.4")
        });
    }
    above
        .or(cut.map(|ns| Shadow::Cut(ns.at)))
        .or(dname.map(|dname| Shadow::Dname(dname.at)))
}

fn unify_ttl(owner: Name<'_>, set: &mut [Item<'_>], problems: &mut Problems) {
    if set.iter().all(|item| item.ttl == set[0].ttl) {
        return;
    }
    let lowest = *set.iter().min_by_key(|item| item.ttl).unwrap_or(&set[0]);
    let Some(other) = set.iter().find(|item| item.ttl != lowest.ttl) else {
        return;
    };
    problems.warn("mixed-ttl", |code| {
        let Item { rtype, ttl, .. } = lowest;
        let cause = format!("the {rtype} records of `{owner}` differ in TTL, and all get {ttl}");
        Problem::new(code, cause, "give them all the same TTL")
            .at(line(other))
            .remark(line(&lowest), "the lowest")
            .example(owner, rtype, "has the lowest TTL on every record")
            .rfc("RFC 2181 section 5.2")
    });
    set.iter_mut().for_each(|item| item.ttl = lowest.ttl);
}

fn check_set(owner: Name<'_>, is_apex: bool, set: &[Item<'_>]) -> Option<Problem> {
    let rtype = set[0].rtype;
    let (code, rfc) = match rtype {
        Rtype::SOA if !is_apex => {
            let cause =
                format!("there is an SOA record at `{owner}`, which is not the zone's name");
            let help = "write `@` as its owner; a child zone needs a file of its own";
            let problem = Problem::new("soa-not-at-apex", cause, help);
            return Some(problem.at(line(&set[0])).rfc("RFC 1035 section 5.2"));
        }
        Rtype::NSEC3PARAM if is_apex => return set.iter().find_map(check_iterations),
        Rtype::SOA => ("multiple-soa", "RFC 1035 section 5.2"),
        Rtype::CNAME => ("multiple-cname", "RFC 2181 section 10.1"),
        Rtype::DNAME => ("multiple-dname", "RFC 6672 section 2.4"),
        _ => return None,
    };
    let second = set.get(1)?;
    let cause = format!("`{owner}` has more than one {rtype} record");
    Some(
        conflict(
            Problem::new(code, cause, "keep one of them"),
            &set[0],
            second,
        )
        .rfc(rfc),
    )
}

fn check_iterations(item: &Item<'_>) -> Option<Problem> {
    let iterations = Nsec3Params::from_nsec3param(item.data)?.iterations();
    (iterations > MAX_ITERATIONS).then(|| {
        let cause = format!("NSEC3 has {iterations} iterations, and the limit is {MAX_ITERATIONS}");
        let problem = Problem::new("limit", cause, "sign the zone again with 0 iterations");
        problem.at(line(item)).rfc("RFC 5155 section 10.3")
    })
}

/// A CNAME stands alone, but for DNSSEC records (RFC 2181 section 10.1, RFC 4035 section 2.5).
fn check_alias(owner: Name<'_>, is_apex: bool, items: &[Item<'_>]) -> Option<Problem> {
    use Rtype as T;
    let cname = find(items, T::CNAME)?;
    let other = items
        .iter()
        .find(|item| !item.rtype.may_share_with_cname())?;
    let cause = format!(
        "`{owner}` has a CNAME record beside its {} record",
        other.rtype
    );
    let help = match is_apex {
        true => "the apex needs its SOA and NS records; give it A and AAAA records instead",
        false => "remove one of the two; other records belong at the target of the alias",
    };
    let rfc = if other.rtype == T::DNAME {
        "RFC 6672 section 2.4"
    } else {
        "RFC 2181 section 10.1"
    };
    Some(conflict(Problem::new("cname-and-other", cause, help), cname, other).rfc(rfc))
}

fn check_size(owner: Name<'_>, items: &[Item<'_>]) -> Option<Problem> {
    items.chunk_by(|a, b| a.rtype == b.rtype).find_map(|set| {
        let size: usize = set.iter().map(|item| item.data.len() + 12).sum();
        (size > limits::RRSET_SIZE).then(|| {
            let (rtype, limit) = (set[0].rtype, limits::RRSET_SIZE);
            let cause = format!(
                "the {rtype} RRset of `{owner}` has {size} octets, and the limit is {limit}"
            );
            let help = "it could not be sent even over TCP; spread the records over several names";
            let last = set.iter().max_by_key(|item| item.at).unwrap_or(&set[0]);
            Problem::new("limit", cause, help).at(line(last))
        })
    })
}

fn warn_occluded(
    owner: Name<'_>,
    items: &[Item<'_>],
    by: Shadow,
    at_cut: bool,
    problems: &mut Problems,
) {
    let has_use = |item: &&Item<'_>| match (item.rtype, by) {
        (Rtype::A | Rtype::AAAA, Shadow::Cut(_)) => true,
        // An apex DNAME lies above the whole NSEC3 chain (RFC 5155 section 10.2).
        (Rtype::NSEC3 | Rtype::RRSIG, _) => true,
        (Rtype::NS | Rtype::DS | Rtype::NSEC | Rtype::KEY | Rtype::SIG | Rtype::NXT, _) => at_cut,
        _ => false,
    };
    let dname = find(items, Rtype::DNAME);
    let Some(item) = dname.or_else(|| items.iter().find(|item| !has_use(item))) else {
        return;
    };
    problems.warn("occluded-data", |code| {
        let child = "move it to the child zone";
        let (place, help, rfc) = match by {
            Shadow::Dname(_) => (
                "below a DNAME",
                "move it below the DNAME's target",
                "RFC 6672 section 2.4",
            ),
            _ if !at_cut => ("below a zone cut", child, "RFC 2181 section 6.1"),
            _ if dname.is_some() => ("at a zone cut", child, "RFC 6672 section 2.3"),
            _ => ("at a zone cut", child, "RFC 2181 section 6.1"),
        };
        let (Shadow::Cut(at) | Shadow::Dname(at)) = by;
        let cause = format!(
            "the {} record of `{owner}` lies {place}, and is not served",
            item.rtype
        );
        Problem::new(code, cause, help)
            .at(line(item))
            .remark(Span::line(at), "hides it")
            .example(owner, item.rtype, "does not get it")
            .rfc(rfc)
    });
}

fn warn_signature_ttl(owner: Name<'_>, items: &[Item<'_>], problems: &mut Problems) {
    for signature in items.iter().filter(|item| item.rtype == Rtype::RRSIG) {
        if let Some(covered) = find(items, signature.covered).filter(|c| c.ttl != signature.ttl) {
            problems.warn("mixed-ttl", |code| {
                let Item { rtype, ttl, .. } = covered;
                let cause = format!("the RRSIG over `{owner}` {rtype} is answered with TTL {ttl}");
                Problem::new(code, cause, "give it the TTL of the records that it covers")
                    .at(line(signature))
                    .remark(line(covered), "what it covers")
                    .example(owner, Rtype::RRSIG, "has another TTL than the file")
                    .rfc("RFC 4034 section 3")
            });
        }
    }
}

/// The first record of a type, among records that are sorted.
fn find<'i, 'a>(items: &'i [Item<'a>], rtype: Rtype) -> Option<&'i Item<'a>> {
    items
        .get(items.partition_point(|item| item.rtype < rtype))
        .filter(|item| item.rtype == rtype)
}

/// Blames the later of two records.
fn conflict(problem: Problem, a: &Item<'_>, b: &Item<'_>) -> Problem {
    let (first, second) = if a.at <= b.at { (a, b) } else { (b, a) };
    problem.at(line(second)).remark(line(first), "the other")
}

fn line(item: &Item<'_>) -> Span {
    Span::line(item.at)
}
