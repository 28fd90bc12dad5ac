//! The program that picks our queries out in the driver, assembled here so that no compiler for
//! eBPF is needed. Updates and NOTIFY are left to the kernel too, so that its firewall sees them.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, OwnedFd};

use super::packet::{ETHERNET, IPV4, IPV6, UDP};
use super::socket::Interface;

/// The values of addresses. A frame for another interface's is taken only if it surely had no
/// VLAN tag, since that interface may be the VLAN's.
pub const GONE: u32 = 0;
pub const HERE: u32 = 1;
pub const ELSEWHERE: u32 = 2;

/// The kernel's function that tells of a tag which the interface has taken off.
pub const TAG_FUNCTION: &str = "bpf_xdp_metadata_rx_vlan_tag";

/// The longest frame that is taken.
const MAX_FRAME: i32 = 1514;

/// An IPv6 or mapped IPv4 address, a port, and padding. The program builds one on its stack.
pub const KEY_SIZE: usize = 24;
const KEY: i16 = -(KEY_SIZE as i16);

// Operations, and the sizes of loads and stores (RFC 9669).
const ADD: u8 = 0x07;
const AND: u8 = 0x57;
const SET: u8 = 0xb7;
const COPY: u8 = 0xbf;
const LOAD: u8 = 0x61;
const STORE: u8 = 0x63;
const STORE_NUMBER: u8 = 0x62;
const LOAD_WIDE: u8 = 0x18;
const JUMP: u8 = 0x05;
const IF_EQUAL: u8 = 0x15;
const UNLESS_EQUAL: u8 = 0x55;
const IF_ABOVE_REGISTER: u8 = 0x2d;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;
const WORD: u8 = 0x00;
const HALF: u8 = 0x08;
const OCTET: u8 = 0x10;
const DOUBLE: u8 = 0x18;

// Registers. The result is in 0, and arguments from 1.
const DATA: u8 = 2;
const END: u8 = 3;
const VALUE: u8 = 5;
const CONTEXT: u8 = 6;
/// The highest value of an address that is taken.
const REACH: u8 = 7;
const STACK: u8 = 10;

const MAP_LOOKUP: i32 = 1;
const REDIRECT_MAP: i32 = 51;
const XDP_PASS: i32 = 2;

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Frame,
    Six,
    Look,
    Pass,
}

#[derive(Default)]
struct Program {
    instructions: Vec<[u8; 8]>,
    jumps: Vec<(usize, Label)>,
}

pub fn key(address: SocketAddr) -> [u8; KEY_SIZE] {
    let ip = match address.ip() {
        IpAddr::V4(ip) => ip.to_ipv6_mapped(),
        IpAddr::V6(ip) => ip,
    };
    let mut key = [0; KEY_SIZE];
    key[..16].copy_from_slice(&ip.octets());
    key[16..18].copy_from_slice(&address.port().to_be_bytes());
    key
}

/// Sends a query to the socket of its queue if it is for our link address and one of `addresses`,
/// and passes all else. `tag_function` is the number of [`TAG_FUNCTION`].
pub fn assemble(
    interface: &Interface,
    tag_function: Option<i32>,
    addresses: &OwnedFd,
    sockets: &OwnedFd,
) -> Vec<[u8; 8]> {
    const IP: i16 = ETHERNET as i16;
    let (mut p, on_wire) = (Program::default(), |number: u16| i32::from(number.to_be()));
    p.put(COPY, CONTEXT, 1, 0, 0);
    let reach = if interface.hides_tags {
        HERE
    } else {
        ELSEWHERE
    };
    p.put(SET, REACH, 0, 0, reach as i32);
    if let Some(function) = tag_function {
        p.needs_no_tag(function);
    }
    p.label(Label::Frame);
    p.put(LOAD | WORD, DATA, CONTEXT, 0, 0);
    p.put(LOAD | WORD, END, CONTEXT, 4, 0);
    p.put(COPY, VALUE, DATA, 0, 0);
    p.put(ADD, VALUE, 0, 0, MAX_FRAME);
    p.jump(IF_ABOVE_REGISTER, END, VALUE, 0, Label::Pass);
    p.needs_room(IP + 20);
    for (at, &pair) in (0..).step_by(2).zip(interface.link_address.as_chunks().0) {
        p.needs(HALF, at, -1, u16::from_ne_bytes(pair).into());
    }
    for at in [0, 8, 16] {
        p.put(STORE_NUMBER | DOUBLE, STACK, 0, KEY + at, 0);
    }
    p.put(LOAD | HALF, VALUE, DATA, 12, 0);
    p.jump(IF_EQUAL, VALUE, 0, on_wire(IPV6), Label::Six);

    // IPv4 without options, that is no fragment.
    p.needs(HALF, 12, -1, on_wire(IPV4));
    p.needs(OCTET, IP, -1, 0x45);
    p.needs(HALF, IP + 6, on_wire(0x3fff), 0);
    p.needs(OCTET, IP + 9, -1, UDP.into());
    p.put(STORE_NUMBER | HALF, STACK, 0, KEY + 10, 0xffff);
    p.copy_to_key(WORD, IP + 16, 12);
    p.read_query(IP + 20);
    p.jump(JUMP, 0, 0, 0, Label::Look);

    // IPv6 without extension headers.
    p.label(Label::Six);
    p.needs_room(IP + 40);
    p.needs(OCTET, IP + 6, -1, UDP.into());
    for at in [0, 4, 8, 12] {
        p.copy_to_key(WORD, IP + 24 + at, at);
    }
    p.read_query(IP + 40);

    p.label(Label::Look);
    p.map(addresses);
    p.put(COPY, 2, STACK, 0, 0);
    p.put(ADD, 2, 0, 0, KEY.into());
    p.put(CALL, 0, 0, 0, MAP_LOOKUP);
    p.jump(IF_EQUAL, 0, 0, 0, Label::Pass);
    p.put(LOAD | WORD, VALUE, 0, 0, 0);
    p.jump(IF_EQUAL, VALUE, 0, GONE as i32, Label::Pass);
    p.jump(IF_ABOVE_REGISTER, VALUE, REACH, 0, Label::Pass);
    p.map(sockets);
    p.put(LOAD | WORD, 2, CONTEXT, 16, 0);
    p.put(SET, 3, 0, 0, XDP_PASS);
    p.put(CALL, 0, 0, 0, REDIRECT_MAP);
    p.put(EXIT, 0, 0, 0, 0);

    p.label(Label::Pass);
    p.put(SET, 0, 0, 0, XDP_PASS);
    p.put(EXIT, 0, 0, 0, 0);
    p.instructions
}

impl Program {
    fn put(&mut self, operation: u8, target: u8, source: u8, offset: i16, number: i32) {
        let registers = if cfg!(target_endian = "little") {
            source << 4 | target
        } else {
            target << 4 | source
        };
        let ([a, b], [c, d, e, f]) = (offset.to_ne_bytes(), number.to_ne_bytes());
        self.instructions
            .push([operation, registers, a, b, c, d, e, f]);
    }

    fn jump(&mut self, operation: u8, target: u8, source: u8, number: i32, to: Label) {
        self.jumps.push((self.instructions.len(), to));
        self.put(operation, target, source, 0, number);
    }

    /// Every jump goes forward, so all that lead here are known.
    fn label(&mut self, label: Label) {
        for &(at, _) in self.jumps.iter().filter(|jump| jump.1 == label) {
            let distance = (self.instructions.len() - at - 1) as i16;
            self.instructions[at][2..4].copy_from_slice(&distance.to_ne_bytes());
        }
    }

    /// Passes a frame that has no room for a UDP and a DNS header at this offset.
    fn needs_room(&mut self, udp: i16) {
        self.put(COPY, VALUE, DATA, 0, 0);
        self.put(ADD, VALUE, 0, 0, (udp + 8 + 12).into());
        self.jump(IF_ABOVE_REGISTER, VALUE, END, 0, Label::Pass);
    }

    fn needs(&mut self, size: u8, at: i16, mask: i32, expected: i32) {
        self.put(LOAD | size, VALUE, DATA, at, 0);
        self.put(AND, VALUE, 0, 0, mask);
        self.jump(UNLESS_EQUAL, VALUE, 0, expected, Label::Pass);
    }

    /// Asks the driver, which says that there was a tag, that there was none, or that it cannot tell.
    fn needs_no_tag(&mut self, function: i32) {
        self.put(STORE_NUMBER | DOUBLE, STACK, 0, KEY, 0);
        for (argument, at) in [(2, KEY), (3, KEY + 4)] {
            self.put(COPY, argument, STACK, 0, 0);
            self.put(ADD, argument, 0, 0, at.into());
        }
        // Source 2 says that the number is that of a function of the kernel.
        self.put(CALL, 0, 2, 0, function);
        self.put(AND, 0, 0, 0, 0xffff);
        self.jump(IF_EQUAL, 0, 0, 0, Label::Pass);
        self.jump(UNLESS_EQUAL, 0, 0, -libc::ENODATA & 0xffff, Label::Frame);
        self.put(SET, REACH, 0, 0, ELSEWHERE as i32);
    }

    fn copy_to_key(&mut self, size: u8, from: i16, to: i16) {
        self.put(LOAD | size, VALUE, DATA, from, 0);
        self.put(STORE | size, STACK, VALUE, KEY + to, 0);
    }

    /// Notes the port, and passes a response or another opcode than QUERY.
    fn read_query(&mut self, udp: i16) {
        self.copy_to_key(HALF, udp + 2, 16);
        self.needs(OCTET, udp + 8 + 2, 0xf8, 0);
    }

    /// Makes a map the first argument. Source 1 says that the number is a file descriptor.
    fn map(&mut self, map: &OwnedFd) {
        self.put(LOAD_WIDE, 1, 1, 0, map.as_raw_fd());
        self.put(0, 0, 0, 0, 0);
    }
}
