//! How queries leave the resolver. Its root is on loopback, where it may not ask.

use std::collections::{HashMap, HashSet};
use std::net::{SocketAddr, UdpSocket};

use zonecut_wire::{Flags, Message};

use crate::harness::*;

const UPSTREAM: &str = "a.zone --listen 127.0.0.1:0";

fn forward(name: &str, server: SocketAddr, keys: &str) -> String {
    format!("[[resolver.forward]]\nname = \"{name}\"\nservers = [\"{server}\"]\n{keys}\n")
}

/// `keys` and `tables` follow those of `[server]` and `[resolver]`.
fn configure<'f>(folder: &'f Folder, keys: &str, tables: &str) -> &'f Folder {
    let resolver = "\n[resolver]\nroot-hints = \"hints\"\ndnssec = false\n";
    folder
        .write("hints", ". NS root.\nroot. A 127.0.0.1")
        .write("z.toml", [SERVER, keys, resolver, tables].concat())
}

fn start(folder: &Folder, tables: &str) -> Server {
    configure(folder, "", tables).serve("-c z.toml")
}

fn resolve(server: &Server, question: &str) -> String {
    brief(&server.over_udp(&recursive(question)))
}

fn socket() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

fn receive(socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut packet = [0; 512];
    let (size, source) = socket.recv_from(&mut packet).unwrap();
    (packet[..size].into(), source)
}

/// The query as its own reply, with NXDOMAIN.
fn denial(mut query: Vec<u8>) -> Vec<u8> {
    query[2] |= 0x84;
    query[3] = 0x83;
    query
}

/// The first query that a question for `www.a` sets off.
fn first_query(resolver_keys: &str, forward_keys: &str) -> Vec<u8> {
    let (folder, (upstream, address), (client, _)) = (Folder::new(), socket(), socket());
    let tables = [resolver_keys, "\n", &forward("a", address, forward_keys)];
    let resolver = start(&folder, &tables.concat());
    client
        .send_to(&recursive("www.a A"), resolver.address)
        .unwrap();
    receive(&upstream).0
}

#[test]
fn a_stub_zones_servers_are_not_asked_for_recursion() {
    let recurses = |keys| {
        let query = Message::parse(&first_query("", keys)).unwrap();
        query.header.flags.has(Flags::RD)
    };
    assert!(recurses("") && !recurses("stub = true"));
}

#[test]
fn rfc7873_queries_have_a_cookie_unless_that_is_turned_off() {
    let [with, without] = ["", "cookies = false"].map(|keys| first_query(keys, "").len());
    assert_eq!(with - without, 12);
}

#[test]
fn a_fallback_goes_to_the_forward_zone_above() {
    let folder = Folder::new();
    let good = folder.zone("a", 1, "www.b A 192.0.2.1").serve(UPSTREAM);
    let refusing = folder.zone("c", 1, "").serve("c.zone --listen 127.0.0.1:0");
    for (keys, answer) in [("", "SERVFAIL"), ("fallback = true", "192.0.2.1")] {
        let tables = forward("b.a", refusing.address, keys) + &forward("a", good.address, "");
        assert_eq!(resolve(&start(&folder, &tables), "www.b.a A"), answer);
    }
}

#[test]
fn private_reverse_names_are_forwarded_only_on_request() {
    let folder = Folder::new();
    folder.zone("10.in-addr.arpa", 1, "1.0.0 PTR printer.");
    let upstream = folder.serve("10.in-addr.arpa.zone --listen 127.0.0.1:0");
    for (keys, answer) in [("", "NXDOMAIN"), ("private-reverse = true", "printer.")] {
        let resolver = start(&folder, &forward(".", upstream.address, keys));
        assert_eq!(resolve(&resolver, "1.0.0.10.in-addr.arpa PTR"), answer);
    }
}

#[test]
fn min_ttl_and_rotate_shape_answers_from_the_cache() {
    let folder = Folder::new();
    folder.zone("a", 1, "www A 192.0.2.1\nwww A 192.0.2.2");
    let upstream = folder.serve(UPSTREAM);
    let tables = format!("min-ttl = 3600\n{}", forward("a", upstream.address, ""));
    for (keys, count) in [("", 2), ("rotate = false", 1)] {
        let resolver = configure(&folder, keys, &tables).serve("-c z.toml");
        let orders: HashSet<_> = (0..40).map(|_| resolve(&resolver, "www.a A")).collect();
        assert_eq!(orders.len(), count);
        let reply = resolver.over_udp(&recursive("www.a A"));
        assert!(reply.answer[0].to_data().unwrap().ttl.seconds() > 3000);
    }
}

#[test]
fn a_limit_of_1024_files_leaves_room_for_250_questions() {
    let (folder, (upstream, address), (client, _)) = (Folder::new(), socket(), socket());
    let resolver = configure(&folder, "", &forward("a", address, ""))
        .serve_limited("-c z.toml --threads 1", "ulimit -n 1024");
    let mut held = HashMap::new();
    for n in 0..250 {
        let question = recursive(&format!("n{n:03}.a A"));
        client.send_to(&question, resolver.address).unwrap();
        // A query that is sent again replaces the one before it.
        while held.len() <= n {
            let (query, source) = receive(&upstream);
            held.insert(query[12..20].to_vec(), (query, source));
        }
    }
    for (query, source) in held.into_values() {
        upstream.send_to(&denial(query), source).unwrap();
        let reply = Message::parse(&receive(&client).0).unwrap();
        assert_eq!(brief(&reply), "NXDOMAIN");
    }
}
