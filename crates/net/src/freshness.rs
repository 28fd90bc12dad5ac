//! How long an HTTP cache may keep a reply (RFC 8484 section 5.1).

use std::fmt::Write;

use hyper::header::HeaderValue;
use zonecut_wire::{Flags, Header, Rtype};

/// The value of `Cache-Control`. What recursion gave is for this client alone.
pub fn freshness(reply: &[u8]) -> Option<HeaderValue> {
    let header = Header::parse(reply)?;
    let [answers, authorities, _] = header.records.map(usize::from);
    let (mut rest, mut least) = (reply.get(Header::SIZE..)?, None);
    for _ in 0..header.questions {
        rest = after_name(rest)?.get(4..)?;
    }
    for _ in 0..answers + authorities {
        let (&[t0, t1, _, _, ttl @ .., s0, s1], tail) =
            after_name(rest)?.split_first_chunk::<10>()?;
        let (data, tail) = tail.split_at_checked(u16::from_be_bytes([s0, s1]).into())?;
        let mut life = u32::from_be_bytes(ttl);
        if answers == 0 && Rtype(u16::from_be_bytes([t0, t1])) == Rtype::SOA {
            life = life.min(u32::from_be_bytes(*data.last_chunk()?));
        }
        (rest, least) = (tail, Some(life.min(least.unwrap_or(life))));
    }
    let scope = match header.flags.has(Flags::RA) {
        true => "private, ",
        false => "",
    };
    let mut text = String::with_capacity(32);
    write!(text, "{scope}max-age={}", least.unwrap_or(0)).ok()?;
    text.parse().ok()
}

fn after_name(mut wire: &[u8]) -> Option<&[u8]> {
    loop {
        match *wire.first()? {
            0 => return wire.get(1..),
            0xc0.. => return wire.get(2..),
            size => wire = wire.get(1 + usize::from(size)..)?,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(flags: u8, answers: u8, records: &[(u8, u8, &[u8])]) -> Vec<u8> {
        let authorities = records.len() as u8 - answers;
        let mut wire = vec![0, 0, 0x80, flags, 0, 1, 0, answers, 0, authorities, 0, 0];
        wire.extend(b"\x01a\0\0\x01\0\x01");
        for &(rtype, ttl, data) in records {
            wire.extend([0xc0, 12, 0, rtype, 0, 1, 0, 0, 0, ttl, 0, data.len() as u8]);
            wire.extend(data);
        }
        wire
    }

    #[test]
    fn rfc8484_5_1_the_least_ttl_counts_and_for_a_denial_the_soa_minimum() {
        let soa = &[&[0; 21][..], &[7]].concat()[..];
        for (reply, expected) in [
            (reply(0, 0, &[]), "max-age=0"),
            (reply(0, 1, &[(6, 60, soa), (2, 30, &[0])]), "max-age=30"),
            (reply(0x80, 0, &[(6, 60, soa)]), "private, max-age=7"),
        ] {
            assert_eq!(freshness(&reply).unwrap(), expected);
            assert!((0..reply.len()).all(|end| freshness(&reply[..end]).is_none()));
        }
    }
}
