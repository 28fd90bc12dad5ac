//! Reading a frame that the filter has taken, and turning it into its reply.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::Range;

pub const ETHERNET: usize = 14;
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
pub const UDP: u8 = 17;

const UDP_HEADER: usize = 8;
const HOPS: u8 = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Datagram {
    pub peer: SocketAddr,
    pub own: SocketAddr,
    pub payload: Range<usize>,
}

/// Returns `None` for what the kernel would drop: wrong lengths or checksums, and sources that
/// cannot be on a link. Loopback is among those, since access rules trust it.
#[inline]
pub fn read(frame: &[u8]) -> Option<Datagram> {
    let (link, ip) = frame.split_first_chunk::<ETHERNET>()?;
    let word = |octets: &[u8], at: usize| u16::from_be_bytes([octets[at], octets[at + 1]]);
    let (peer, own, addresses, udp): (IpAddr, IpAddr, _, _) = if word(link, 12) == IPV4 {
        let header = ip
            .first_chunk::<20>()
            .filter(|header| header[0] == 0x45 && fold(sum(*header)) == 0xffff)?;
        let [peer, own] = [12, 16]
            .map(|at| Ipv4Addr::new(header[at], header[at + 1], header[at + 2], header[at + 3]));
        (!matches!(peer.octets()[0], 0 | 127 | 224..)).then_some(())?;
        (
            peer.into(),
            own.into(),
            &header[12..],
            ip.get(20..word(header, 2).into())?,
        )
    } else {
        let header = ip
            .first_chunk::<40>()
            .filter(|header| header[0] >> 4 == 6)?;
        let [peer, own] = [8, 24]
            .map(|at| Ipv6Addr::from(std::array::from_fn::<u8, 16, _>(|index| header[at + index])));
        let is_real = |address: Ipv6Addr| {
            !matches!(address.octets()[0], 0xff) && address.to_bits() >> 48 != 0
        };
        (is_real(peer) && is_real(own)).then_some(())?;
        (
            peer.into(),
            own.into(),
            &header[8..],
            ip.get(40..40 + usize::from(word(header, 4)))?,
        )
    };
    let header = udp.first_chunk::<UDP_HEADER>()?;
    let udp = udp
        .get(..word(header, 4).into())
        .filter(|udp| udp.len() >= UDP_HEADER)?;
    let (pseudo, sent) = (
        pseudo_sum(addresses, udp.len()),
        u16::from_ne_bytes([header[6], header[7]]),
    );
    // A virtual link leaves the sum of the pseudo-header there, for hardware that never comes.
    let is_intact =
        sent == 0 && peer.is_ipv4() || sent == fold(pseudo) || fold(pseudo + sum(udp)) == 0xffff;
    let start = ETHERNET + if peer.is_ipv4() { 20 } else { 40 };
    (is_intact && word(header, 0) != 0 && link[0] & 1 == 0 && link[6] & 1 == 0).then(|| Datagram {
        peer: SocketAddr::new(peer, word(header, 0)),
        own: SocketAddr::new(own, word(header, 2)),
        payload: start + UDP_HEADER..start + udp.len(),
    })
}

/// Writes the reply over the request that was read from `frame`, and returns the new size.
/// Returns `None` if there is no room.
#[inline]
pub fn turn(frame: &mut [u8], request: &Datagram, reply: &[u8]) -> Option<usize> {
    let (size, udp_size) = (
        request.payload.start + reply.len(),
        UDP_HEADER + reply.len(),
    );
    let (link, rest) = frame.get_mut(..size)?.split_first_chunk_mut::<ETHERNET>()?;
    let (ip, udp) = rest.split_at_mut(rest.len() - udp_size);
    swap::<6>(&mut link[..12]);
    let addresses = if let Ok(ip) = <&mut [u8; 20]>::try_from(&mut *ip) {
        // No identification, and no fragmenting on the way (RFC 9715 section 3.1).
        let [high, low] = (20 + udp_size as u16).to_be_bytes();
        ip[..12].copy_from_slice(&[0x45, 0, high, low, 0, 0, 0x40, 0, HOPS, UDP, 0, 0]);
        let checksum = !fold(sum(ip));
        ip[10..12].copy_from_slice(&checksum.to_ne_bytes());
        swap::<4>(&mut ip[12..]);
        12
    } else {
        let [high, low] = (udp_size as u16).to_be_bytes();
        ip[..8].copy_from_slice(&[0x60, 0, 0, 0, high, low, UDP, HOPS]);
        swap::<16>(&mut ip[8..]);
        8
    };
    swap::<2>(&mut udp[..4]);
    udp[4..UDP_HEADER].copy_from_slice(&((udp_size as u32) << 16).to_be_bytes());
    let checksum =
        !fold(pseudo_sum(&ip[addresses..], udp_size) + sum(&udp[..UDP_HEADER]) + sum(reply));
    // Zero would mean that there is none (RFC 768).
    udp[6..UDP_HEADER]
        .copy_from_slice(&if checksum == 0 { 0xffff } else { checksum }.to_ne_bytes());
    udp[UDP_HEADER..].copy_from_slice(reply);
    Some(size)
}

#[inline]
fn swap<const HALF: usize>(both: &mut [u8]) {
    if let ([first, second], _) = both.as_chunks_mut::<HALF>() {
        std::mem::swap(first, second);
    }
}

#[inline]
fn pseudo_sum(addresses: &[u8], size: usize) -> u64 {
    sum(addresses) + u64::from(u16::from(UDP).to_be()) + u64::from((size as u16).to_be())
}

/// The sum is the same in either order of octets, and in words of any size (RFC 1071).
#[inline]
fn sum(octets: &[u8]) -> u64 {
    let (words, rest) = octets.as_chunks();
    let last = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    words
        .iter()
        .map(|&word| u64::from(u32::from_ne_bytes(word)))
        .sum::<u64>()
        + u64::from(u32::from_ne_bytes(last))
}

#[inline]
fn fold(sum: u64) -> u16 {
    (0..4).fold(sum, |sum, _| (sum & 0xffff) + (sum >> 16)) as u16
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    fn frame(from: &str, to: &str, payload: &[u8], is_reply: bool) -> Vec<u8> {
        let mut ends = [(from, [2; 6]), (to, [4; 6])]
            .map(|(text, link)| (text.parse::<SocketAddr>().unwrap(), link));
        ends.rotate_left(is_reply.into());
        let [(from, source), (to, target)] = ends;
        let (link, mut frame) = (PacketBuilder::ethernet2(source, target), Vec::new());
        let ip = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => link.ipv4(from.octets(), to.octets(), HOPS),
            (IpAddr::V6(from), IpAddr::V6(to)) => link.ipv6(from.octets(), to.octets(), HOPS),
            _ => unreachable!(),
        };
        ip.udp(from.port(), to.port())
            .write(&mut frame, payload)
            .unwrap();
        frame
    }

    const ENDS: [(&str, &str); 2] = [
        ("192.0.2.1:4000", "192.0.2.53:53"),
        ("[2001:db8::1]:4000", "[2001:db8::53]:53"),
    ];

    #[test]
    fn a_reply_is_the_frame_that_another_implementation_makes() {
        for ((from, to), size) in ENDS
            .into_iter()
            .flat_map(|ends| (0..300).map(move |size| (ends, size)))
        {
            let (mut octets, reply) = (
                frame(from, to, b"query", false),
                Vec::from_iter((0..size).map(|n| (255 - n % 7) as u8)),
            );
            octets.resize(400, 9);
            let request = read(&octets).unwrap();
            assert_eq!(
                (request.peer, request.own, &octets[request.payload.clone()]),
                (from.parse().unwrap(), to.parse().unwrap(), &b"query"[..])
            );
            assert_eq!(turn(&mut octets, &request, &[0; 400]), None);
            let size = turn(&mut octets, &request, &reply).unwrap();
            assert_eq!(octets[..size], frame(from, to, &reply, true));
        }
    }

    #[test]
    fn what_is_cut_short_damaged_or_from_nowhere_is_dropped() {
        for (from, to) in ENDS {
            let whole = frame(from, to, b"query", false);
            assert!((0..whole.len()).all(|size| read(&whole[..size]).is_none()));
            for at in 22..whole.len() {
                let mut damaged = whole.clone();
                damaged[at] ^= 0x10;
                assert_eq!(read(&damaged), None, "{at}");
            }
        }
        for from in [
            "127.0.0.1:1",
            "0.0.0.0:1",
            "224.0.0.1:1",
            "192.0.2.1:0",
            "[::1]:1",
            "[::ffff:127.0.0.1]:1",
            "[ff02::1]:1",
        ] {
            assert_eq!(
                read(&frame(
                    from,
                    ENDS[usize::from(from.starts_with('['))].1,
                    b"query",
                    false
                )),
                None
            );
        }
    }
}
