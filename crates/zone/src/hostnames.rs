//! The opt-in check that names of hosts are host names (RFC 1123 section 2.1).

use zonecut_wire::{Name, Record, Rtype};
use zonecut_zonefile::{Problem, Problems, Span};

use crate::rrset::target_start;

/// What to do with a host whose name is not letters, digits and hyphens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HostNames {
    /// Serve it, as RFC 2181 section 11 asks.
    #[default]
    Ignore,
    /// Serve it, with a warning.
    Warn,
    /// Refuse the zone.
    Refuse,
}

impl HostNames {
    #[inline]
    pub(crate) fn check(self, record: Record<'_>, at: usize, problems: &mut Problems) {
        if self == HostNames::Ignore {
            return;
        }
        for name in hosts(record).filter(|name| !name.labels().all(is_host_label)) {
            let problem = |code| {
                let help = "use letters, digits and inner hyphens, or turn `check-names` off";
                let problem = Problem::new(code, format!("`{name}` is not a host name"), help);
                problem
                    .at(Span::line(at))
                    .example(
                        record.owner,
                        record.rtype,
                        "has a name that some clients reject",
                    )
                    .rfc("RFC 1123 section 2.1")
            };
            match self {
                HostNames::Refuse => problems.error(problem("host-name")),
                _ => problems.warn("host-name", problem),
            }
        }
    }
}

fn hosts(record: Record<'_>) -> impl Iterator<Item = Name<'_>> {
    let Record {
        owner, rtype, data, ..
    } = record;
    let in_arpa = || {
        owner
            .labels()
            .last()
            .is_some_and(|top| top.eq_ignore_ascii_case(b"arpa"))
    };
    // DNS-SD browses with PTR records below labels such as `_udp`.
    let is_reverse = || in_arpa() && !owner.labels().any(|label| label.starts_with(b"_"));
    let start = match rtype {
        Rtype::SOA => Some(0),
        Rtype::NS | Rtype::MX | Rtype::SRV => target_start(rtype),
        Rtype::PTR => is_reverse().then_some(0),
        _ => None,
    };
    let target = start
        .and_then(|start| Name::split(&data[start..]))
        .map(|(name, _)| name);
    let host = owner
        .parent()
        .filter(|_| owner.is_wildcard())
        .unwrap_or(owner);
    matches!(rtype, Rtype::A | Rtype::AAAA | Rtype::MX)
        .then_some(host)
        .into_iter()
        .chain(target)
}

fn is_host_label(label: &[u8]) -> bool {
    let is_inner = |octet: &u8| octet.is_ascii_alphanumeric() || *octet == b'-';
    label.iter().all(is_inner) && !label.starts_with(b"-") && !label.ends_with(b"-")
}
