//! DNS cookies (RFC 7873), in the form that the servers of a fleet can share (RFC 9018).

use std::net::IpAddr;

use siphasher::sip::SipHasher24;

use crate::Client;

/// How old a cookie may be, and how far ahead, in seconds (RFC 9018 section 4.3).
const MAX_AGE: i32 = 3600;
const MAX_SKEW: i32 = 300;

/// What a request's COOKIE option shows.
#[derive(Clone, Copy, PartialEq)]
pub enum Cookie {
    /// There is none, or the server does without.
    Absent,
    Malformed,
    /// Only the client's.
    New,
    Invalid,
    /// The client has had a reply at this address.
    Valid,
}

/// Also returns the option for the reply. The first secret makes it, and any may verify.
#[inline]
pub fn check(
    option: Option<&[u8]>,
    secrets: &[[u8; 16]],
    client: &Client,
) -> (Cookie, Option<[u8; 24]>) {
    match (option, secrets.first()) {
        (Some(option), Some(first)) => check_present(option, first, secrets, client),
        _ => (Cookie::Absent, None),
    }
}

#[inline(never)]
fn check_present(
    option: &[u8],
    first: &[u8; 16],
    secrets: &[[u8; 16]],
    client: &Client,
) -> (Cookie, Option<[u8; 24]>) {
    if !matches!(option.len(), 8 | 16..=40) {
        return (Cookie::Malformed, None);
    }
    let now = client.time as u32;
    // After the client's part: version 1, three spare octets, the time and the hash.
    let age = match (option.len(), &option[8..]) {
        (24, &[1, _, _, _, a, b, c, d, ..]) => {
            Some(now.wrapping_sub(u32::from_be_bytes([a, b, c, d])) as i32)
        }
        _ => None,
    };
    let sent = option.last_chunk().map(|&hash| u64::from_le_bytes(hash));
    let age = age.filter(|age| (-MAX_SKEW..=MAX_AGE).contains(age));
    let maker = age.and_then(|_| {
        secrets
            .iter()
            .position(|secret| sent == Some(hash(secret, &option[..16], client)))
    });
    if maker == Some(0) && age < Some(MAX_AGE / 2) {
        return (Cookie::Valid, option.try_into().ok());
    }
    let mut fresh = [0; 24];
    fresh[..8].copy_from_slice(&option[..8]);
    fresh[8] = 1;
    fresh[12..16].copy_from_slice(&now.to_be_bytes());
    let hash = hash(first, &fresh[..16], client);
    fresh[16..].copy_from_slice(&hash.to_le_bytes());
    let standing = match maker {
        Some(_) => Cookie::Valid,
        None if option.len() == 8 => Cookie::New,
        None => Cookie::Invalid,
    };
    (standing, Some(fresh))
}

/// RFC 9018 section 4.4.
fn hash(secret: &[u8; 16], head: &[u8], client: &Client) -> u64 {
    let mut input = [0; 32];
    input[..16].copy_from_slice(head);
    let size = match client.address.to_canonical() {
        IpAddr::V4(address) => {
            input[16..20].copy_from_slice(&address.octets());
            20
        }
        IpAddr::V6(address) => {
            input[16..].copy_from_slice(&address.octets());
            32
        }
    };
    SipHasher24::new_with_key(secret).hash(&input[..size])
}
