//! How often a token may ask, and how often an address may fail.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// An address may fail this often at once, and then once in each pause.
const FAILURES: u32 = 10;
const PAUSE: Duration = Duration::from_secs(6);

/// How many addresses are told apart. Any more share one allowance.
const ADDRESSES: usize = 4096;

/// How many addresses are remembered for each token.
const HOMES: usize = 256;

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Passed,
    TooFast,
    /// For so many seconds.
    ShutOut(u64),
}

/// Each allowance is the time at which it is whole again.
#[derive(Default)]
pub struct Limits {
    addresses: HashMap<Option<IpAddr>, Instant>,
    tokens: HashMap<Arc<str>, (Instant, Vec<IpAddr>)>,
}

impl Limits {
    /// `token` is missing if the secret was wrong. An address that is shut out learns nothing of
    /// new secrets, but keeps the tokens that it has used: on loopback, all tools share one address,
    /// and one with an old secret must not stop the others.
    pub fn judge(
        &mut self,
        address: IpAddr,
        token: Option<&Arc<str>>,
        rate: u32,
        now: Instant,
    ) -> Verdict {
        let address = owner_of(address);
        let known = token.and_then(|token| self.tokens.get(token));
        if !known.is_some_and(|(_, homes)| homes.contains(&address)) {
            let whole = self.allowance(address, now);
            let wait = whole
                .duration_since(now)
                .saturating_sub(PAUSE * (FAILURES - 1));
            if !wait.is_zero() {
                return Verdict::ShutOut(wait.as_secs() + 1);
            }
            if token.is_none() {
                *whole = now.max(*whole) + PAUSE;
            }
        }
        let Some(token) = token else {
            return Verdict::Passed;
        };
        let (whole, homes) = (self.tokens.entry(token.clone())).or_insert((now, Vec::new()));
        if !homes.contains(&address) {
            homes.truncate(HOMES - 1);
            homes.insert(0, address);
        }
        let next = now.max(*whole) + Duration::from_secs(1) / rate;
        if next > now + Duration::from_secs(1) {
            return Verdict::TooFast;
        }
        *whole = next;
        Verdict::Passed
    }

    fn allowance(&mut self, address: IpAddr, now: Instant) -> &mut Instant {
        let is_full =
            |all: &HashMap<_, _>| all.len() >= ADDRESSES && !all.contains_key(&Some(address));
        if is_full(&self.addresses) {
            self.addresses.retain(|_, whole| *whole > now);
        }
        let key = Some(address).filter(|_| !is_full(&self.addresses));
        self.addresses.entry(key).or_insert(now)
    }
}

/// Whoever has one IPv6 address has a whole /64.
fn owner_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn an_address_that_has_failed_too_often_keeps_only_the_tokens_that_it_has_used() {
        let (mut limits, now) = (Limits::default(), Instant::now());
        let (old, new) = (&Arc::from("old"), &Arc::from("new"));
        let mut judge = |from, token, now| limits.judge(at(from), token, 100, now);
        assert_eq!(judge("2001:db8::1", Some(old), now), Verdict::Passed);
        for _ in 0..FAILURES {
            assert_eq!(judge("2001:db8::2", None, now), Verdict::Passed);
        }
        assert_eq!(judge("2001:db8::3", None, now), Verdict::ShutOut(7));
        assert_eq!(judge("2001:db8::1", Some(new), now), Verdict::ShutOut(7));
        assert_eq!(judge("2001:db8::1", Some(old), now), Verdict::Passed);
        assert_eq!(judge("2001:db8:1::1", Some(new), now), Verdict::Passed);
        assert_eq!(judge("2001:db8::3", None, now + PAUSE), Verdict::Passed);
        assert_eq!(judge("2001:db8::3", None, now + PAUSE), Verdict::ShutOut(7));
    }

    #[test]
    fn a_token_gets_its_rate_and_others_keep_theirs() {
        let (mut limits, now) = (Limits::default(), Instant::now());
        let mut passed = |token: &str, now| {
            let each = |_| limits.judge(at("127.0.0.1"), Some(&token.into()), 10, now);
            (0..50)
                .map(each)
                .filter(|it| *it == Verdict::Passed)
                .count()
        };
        assert_eq!(passed("a", now), 10);
        assert_eq!(passed("b", now), 10);
        assert_eq!(passed("a", now + Duration::from_millis(500)), 5);
        assert_eq!(passed("a", now + Duration::from_secs(500)), 10);
    }

    #[test]
    fn many_addresses_take_bounded_memory_and_get_no_more_tries() {
        let (mut limits, now) = (Limits::default(), Instant::now());
        let each = |n: u32| limits.judge(n.to_be_bytes().into(), None, 10, now);
        let passed = (0..5000).map(each).filter(|it| *it == Verdict::Passed);
        assert_eq!(passed.count(), ADDRESSES + FAILURES as usize);
        assert_eq!(limits.addresses.len(), ADDRESSES + 1);
    }
}
