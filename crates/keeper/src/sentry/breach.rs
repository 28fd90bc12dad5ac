//! The ways in which a zone's chain of trust can break.

use std::fmt;

use zonecut_config::words;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The zone has been signed, and its keys cannot be had.
    Keys,
    /// No key that the parent's DS names signs the keys.
    Ds,
    /// The parent may have a DS, and the zone is not signed.
    Unsigned,
    /// It does not fit what caches still have.
    Caches,
    /// Its signatures or its NSEC chain do not fit its data.
    Signatures,
    Expiring,
    Expired,
    NotYetValid,
}

#[derive(Clone, Debug)]
pub struct Breach {
    pub cause: Cause,
    pub detail: String,
    /// The date from which it would be none, if waiting helps.
    pub until: Option<u64>,
}

/// A set of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Causes(u8);

impl FromIterator<Cause> for Causes {
    fn from_iter<I: IntoIterator<Item = Cause>>(all: I) -> Causes {
        Causes(
            all.into_iter()
                .fold(0, |bits, cause| bits | 1 << cause as u8),
        )
    }
}

impl Causes {
    pub fn iter(self) -> impl Iterator<Item = Cause> {
        use Cause::*;
        let all = [
            Keys,
            Ds,
            Unsigned,
            Caches,
            Signatures,
            Expiring,
            Expired,
            NotYetValid,
        ];
        all.into_iter()
            .filter(move |&cause| self.0 & 1 << cause as u8 != 0)
    }
}

impl Cause {
    pub fn code(self) -> &'static str {
        self.words().0
    }

    pub fn mend(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Cause::Keys => (
                "keys-missing",
                "restore the key file, or use `zonecut dnssec import`",
            ),
            Cause::Ds => (
                "ds-mismatch",
                "bring back the key that the DS names, or correct the DS",
            ),
            Cause::Unsigned => (
                "unsigned",
                "keep the zone signed until its DS has gone from the parent and from caches",
            ),
            Cause::Caches => (
                "too-early",
                "publish a key for a TTL before it signs, and keep it for a TTL after",
            ),
            Cause::Signatures => (
                "bad-signatures",
                "sign the zone again; `zonecut check` lists the faults",
            ),
            Cause::Expiring => ("expiring", "have the zone signed again before then"),
            Cause::Expired => (
                "expired",
                "have the zone signed again, or correct the clock",
            ),
            Cause::NotYetValid => (
                "not-yet-valid",
                "correct the signer's clock or this one, and sign the zone again",
            ),
        }
    }
}

impl Breach {
    pub fn new(cause: Cause, detail: impl Into<String>) -> Breach {
        Breach {
            cause,
            detail: detail.into(),
            until: None,
        }
    }
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.until {
            Some(until) => write!(f, "{}; wait until {}", self.detail, words::time(until)),
            None => write!(f, "{}; {}", self.detail, self.cause.mend()),
        }
    }
}
