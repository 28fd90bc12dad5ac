//! A problem whose places are records, before their lines are looked up.

use zonecut_wire::{Name, NameBuf, Record, Rtype};
use zonecut_zone::{Node, Zone};
use zonecut_zonefile::{Problem, Problems, Severity, Sought};

/// The code of every warning, whether the loader or [`judge`](crate::judge) gives it.
pub const WARNINGS: &[&str] = &[
    "alias-loop",
    "auto-ttl",
    "bad-cds",
    "bad-signature",
    "broken-chain",
    "cyclic-delegation",
    "dangling-alias",
    "dname-overflow",
    "dropped-records",
    "ds-at-apex",
    "ds-mismatch",
    "ds-not-signing",
    "ds-unusable",
    "duplicate-zone",
    "expire-outlasts-signatures",
    "glue-mismatch",
    "host-name",
    "idle-api",
    "key-without-view",
    "large-referral",
    "md5-key",
    "missing-algorithm",
    "missing-delegation",
    "missing-dot",
    "missing-glue",
    "mixed-ttl",
    "mname-is-zone",
    "no-address",
    "no-interface",
    "ns-mismatch",
    "occluded-data",
    "odd-owner",
    "other-signer",
    "out-of-zone",
    "policy-rule",
    "signature-expiring",
    "signature-time",
    "target-is-alias",
    "ttl-outlasts-signatures",
    "ttl-too-large",
    "unreadable-data",
    "unsigned-data",
    "wildcard-dname",
    "wildcard-ns",
    "zonemd-mismatch",
];

/// A record or an RRset in one of the zones.
#[derive(Clone, Debug)]
pub struct Site {
    pub zone: NameBuf,
    pub sought: Sought,
}

impl Site {
    pub fn set(zone: &Zone, owner: Name<'_>, rtype: Rtype) -> Site {
        Site {
            zone: zone.origin().to_buf(),
            sought: Sought::set(owner, rtype),
        }
    }

    pub fn record(zone: &Zone, record: Record<'_>) -> Site {
        Site {
            zone: zone.origin().to_buf(),
            sought: Sought::record(record),
        }
    }

    /// The first address of a node.
    pub fn address(zone: &Zone, node: Node<'_>) -> Site {
        let rtype = if node.rrset(Rtype::A).is_some() {
            Rtype::A
        } else {
            Rtype::AAAA
        };
        Site::set(zone, node.name(), rtype)
    }
}

pub type Finding = Problem<Site>;

/// The findings of one zone.
pub struct Findings<'p> {
    pub kept: Vec<Finding>,
    pub problems: &'p mut Problems,
}

impl Findings<'_> {
    pub fn warn(&mut self, code: &'static str, make: impl FnOnce(&'static str) -> Finding) {
        if self.problems.admit(code) {
            let mut finding = make(code);
            finding.severity = Severity::Warning;
            self.kept.push(finding);
        }
    }
}

/// `a`, `a` and `b`, or the first few and how many more.
pub fn list(items: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    const SHOWN: usize = 4;
    let mut items = items.into_iter();
    let mut words: Vec<_> = items
        .by_ref()
        .take(SHOWN)
        .map(|item| format!("`{item}`"))
        .collect();
    match items.count() {
        0 => {}
        more => words.push(format!("{more} more")),
    }
    match words.split_last() {
        None => "none".into(),
        Some((last, [])) => last.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
    }
}

/// A name just below `parent`, or `parent` itself if there is no room.
pub fn below(parent: Name<'_>) -> NameBuf {
    let wire = [b"\x01x", parent.wire()].concat();
    Name::split(&wire).map_or(parent, |(name, _)| name).to_buf()
}
