//! What depends on the link: large replies, and which frames AF_XDP takes.
//!
//! Each test makes a network namespace, so they need root: `cargo test --test links -- --ignored`.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

use std::net::UdpSocket;
use std::process::Command;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use etherparse::{PacketBuilder, VlanId};
use socket2::{SockAddr, SockAddrStorage, Socket, Type};
use zonecut_net::*;

const QUERY: &[u8] = b"\0\0\0\0\0\x01\0\0\0\0\0\0\x04test\0\0\x01\0\x01";
const OURS: [u8; 6] = [2, 0, 0, 0, 0, 0x53];

fn ip(commands: &str) {
    for command in commands.split("; ") {
        assert!(
            Command::new("ip")
                .args(command.split(' '))
                .status()
                .unwrap()
                .success()
        );
    }
}

/// For this thread, and all that it starts.
fn isolate() {
    // SAFETY: the call has no preconditions.
    assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNET) }, 0);
    ip("link set lo mtu 1500 up");
}

struct Large;

impl DatagramService for Large {
    fn serve(&mut self, batch: &mut Batch) {
        batch
            .replies
            .defer(0, |later| later.send([QUERY, &[0; 3000]].concat()));
    }
}

#[test]
#[ignore = "needs root"]
fn rfc9715_3_1_a_deferred_reply_larger_than_the_link_is_fragmented_or_has_tc() {
    isolate();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for backend in [Backend::Batched, Backend::Portable] {
        let listener = Listener::bind("127.0.0.1:0".parse().unwrap(), 1, backend).unwrap();
        serve_udp(backend, vec![listener.udp], 1, runtime.handle(), || Large).unwrap();
        let (client, mut reply) = (UdpSocket::bind("127.0.0.1:0").unwrap(), [0; 4096]);
        client
            .set_read_timeout(Some(Duration::from_secs(10)))
            .unwrap();
        client.send_to(QUERY, listener.address).unwrap();
        assert!(client.recv(&mut reply).unwrap() > 3000 || reply[2] & 2 != 0);
    }
}

struct Witness(Sender<()>);

impl DatagramService for Witness {
    fn serve(&mut self, _: &mut Batch) {
        _ = self.0.send(());
    }
}

/// Sends a query into the interface `client`.
fn send(link: [u8; 6], is_tagged: bool, target: [u8; 4]) {
    let (start, source, mut frame) = (
        PacketBuilder::ethernet2([2; 6], link),
        [192, 0, 2, 1],
        Vec::new(),
    );
    let packet = match is_tagged {
        true => start
            .single_vlan(VlanId::try_new(100).unwrap())
            .ipv4(source, target, 64),
        false => start.ipv4(source, target, 64),
    };
    packet.udp(4000, 53).write(&mut frame, QUERY).unwrap();
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: the storage has room for any address, and is given the family and size of this kind.
    let address = unsafe {
        let link = storage.view_as::<libc::sockaddr_ll>();
        link.sll_family = libc::AF_PACKET as _;
        link.sll_ifindex = libc::if_nametoindex(c"client".as_ptr()) as _;
        SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as _)
    };
    let socket = Socket::new(libc::AF_PACKET.into(), Type::RAW, None).unwrap();
    socket.send_to(&frame, &address).unwrap();
}

#[test]
#[ignore = "needs root, and Linux 6.8 with BTF"]
fn xdp_takes_only_what_is_plainly_ours_and_lets_go() {
    isolate();
    // The bridge takes the tag out of the frame, and hands it on beside it.
    ip(
        "link add server type veth peer name port0; link add client type veth peer name port1; \
        link add switch type bridge; link set server address 02:00:00:00:00:53 up; \
        link set port0 master switch up; link set port1 master switch up; link set client up; \
        link set switch up; address add 192.0.2.53/24 dev server; address add 198.51.100.53/32 dev lo",
    );
    let (here, elsewhere) = ([192, 0, 2, 53], [198, 51, 100, 53]);
    let listeners = [Listener::bind("0.0.0.0:53".parse().unwrap(), 1, Backend::Batched).unwrap()];
    let (sender, seen) = channel();
    let start = || {
        let xdp = Xdp::attach("server", &listeners).unwrap();
        Xdp::start(vec![xdp], 1, || Witness(sender.clone())).unwrap()
    };
    let is_taken = |link, is_tagged, target| {
        send(link, is_tagged, target);
        seen.recv_timeout(Duration::from_millis(500)).is_ok()
    };
    let workers = start();
    assert!((0..20).any(|_| is_taken(OURS, false, here)));
    assert!(is_taken(OURS, false, elsewhere));
    assert!(!is_taken(OURS, true, here) && !is_taken(OURS, true, elsewhere));
    assert!(!is_taken([2, 0, 0, 0, 0, 0x54], false, here));
    assert!(!is_taken(OURS, false, [192, 0, 2, 54]));
    ip("address delete 198.51.100.53/32 dev lo");
    std::thread::sleep(Duration::from_millis(1500));
    assert!(!is_taken(OURS, false, elsewhere) && is_taken(OURS, false, here));
    workers.stop();
    assert!(!is_taken(OURS, false, here));
    let workers = start();
    assert!((0..20).any(|_| is_taken(OURS, false, here)));
    workers.stop();
}
