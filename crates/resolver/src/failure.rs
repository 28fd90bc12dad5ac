//! Why a question has no answer, as an extended error (RFC 8914).

use std::sync::Arc;

pub const OTHER: u16 = 0;
pub const UNSUPPORTED_ALGORITHM: u16 = 1;
pub const UNSUPPORTED_DIGEST: u16 = 2;
pub const STALE: u16 = 3;
pub const BOGUS: u16 = 6;
pub const SIGNATURE_EXPIRED: u16 = 7;
pub const SIGNATURE_NOT_YET_VALID: u16 = 8;
pub const DNSKEY_MISSING: u16 = 9;
pub const RRSIGS_MISSING: u16 = 10;
pub const NO_ZONE_KEY_BIT: u16 = 11;
pub const NSEC_MISSING: u16 = 12;
pub const STALE_NXDOMAIN: u16 = 19;
pub const NO_REACHABLE_AUTHORITY: u16 = 22;
pub const UNSUPPORTED_ITERATIONS: u16 = 27;

/// Leaves room for the longest question in a reply of 512 octets.
const MAX_TEXT: usize = 220;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub code: u16,
    /// Printable ASCII.
    pub text: Arc<str>,
    /// Whether the question's budget is spent, so that nothing else can be tried.
    pub is_final: bool,
    /// Whether it lies higher up in the chain of trust, so that no other server can do better.
    pub is_inherited: bool,
    /// Whether it is about a denial that came without a single signature.
    pub is_bare_denial: bool,
    /// Whether no server was asked, so that it says nothing of the name and is not cached.
    pub is_untried: bool,
}

pub type Attempt<T> = Result<T, Failure>;

impl Failure {
    pub fn new(code: u16, mut text: String) -> Failure {
        text.truncate(MAX_TEXT);
        Failure {
            code,
            text: text.into(),
            is_final: false,
            is_inherited: false,
            is_bare_denial: false,
            is_untried: false,
        }
    }

    /// The same failure in other words.
    pub fn reworded(self, code: u16, text: String) -> Failure {
        Failure {
            code,
            text: Failure::new(code, text).text,
            ..self
        }
    }

    pub fn inherited(self) -> Failure {
        Failure {
            is_inherited: true,
            ..self
        }
    }

    pub fn spent(text: String) -> Failure {
        Failure {
            is_final: true,
            ..Failure::new(OTHER, text)
        }
    }
}
