//! How queries leave the resolver. Its root is on loopback, where it may not ask.

use std::collections::{HashMap, HashSet};
use std::net::{SocketAddr, UdpSocket};

use zonecut_wire::{Flags, Message};

use crate::harness::*;
use crate::operating::get;
use crate::relay::Relay;
use crate::transports::{ENCRYPTED, KINDS, TRUST, certify};

const METRICS: &str = "metrics = \"127.0.0.1:0\"\n";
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
    let resolver = configure(&folder, "", &forward(".", address, ""))
        .serve_limited("-c z.toml --threads 1", "ulimit -n 1024");
    let mut held = HashMap::new();
    for n in 0..250 {
        // One zone that kept them all waiting would get only a share of the room.
        let question = recursive(&format!("w.n{n:03}.a A"));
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

/// A server for `a` on every transport.
fn encrypted(keys: &str) -> (Folder, Server) {
    let folder = Folder::new();
    certify(&folder, false);
    folder.zone("a", 1, "* A 192.0.2.1\n$GENERATE 1-200 n$ TXT $");
    folder.write(
        "up.toml",
        [SERVER, ENCRYPTED, keys, &zone_table("a")].concat(),
    );
    let server = folder.serve("-c up.toml");
    (folder, server)
}

fn over(kind: &str, server: SocketAddr) -> String {
    let keys = format!("{TRUST}transport = \"{}\"", kind.to_lowercase());
    forward("a", server, &keys)
}

/// Runs a test on each encrypted transport, with a relay between the resolver and its forwarder.
fn on_each_transport(upstream_keys: &str, keys: &str, test: impl Fn(&Server, &Relay, &Server)) {
    let (folder, upstream) = encrypted(&format!("{METRICS}{upstream_keys}"));
    for kind in KINDS {
        eprintln!("over {kind}");
        let relay = Relay::new(upstream.address_of(kind), kind == "QUIC");
        let tables = [keys, "\n", &over(kind, relay.address)].concat();
        let resolver = configure(&folder, "", &tables).serve("-c z.toml --threads 1");
        assert_eq!(resolve(&resolver, "first.a A"), "192.0.2.1");
        test(&resolver, &relay, &upstream);
    }
}

/// The sum of the samples whose lines start so.
fn metric(server: &Server, start: &str) -> f64 {
    let page = get(server, "/metrics");
    let lines = page.lines().filter(|line| line.starts_with(start));
    let value = |line: &str| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap();
    lines.map(value).sum()
}

#[test]
fn rfc7858_8484_9250_queries_to_a_forwarder_share_a_connection() {
    on_each_transport("", "", |resolver, relay, _| {
        let mut client = resolver.connect();
        (1..=200).for_each(|n| _ = client.send(&recursive(&format!("n{n}.a TXT"))));
        let answers: HashSet<_> = (1..=200).map(|_| brief(&client.receive())).collect();
        assert_eq!(answers, (1..=200).map(|n| format!("\"{n}\"")).collect());
        // A machine that stalls may cause a few more.
        assert!(relay.sources().len() < 10);
    });
}

#[test]
fn a_connection_that_goes_silent_is_replaced() {
    on_each_transport("", "", |resolver, relay, _| {
        relay.pass(relay.sources().len()..usize::MAX);
        assert_eq!(resolve(resolver, "next.a A"), "192.0.2.1");
    });
}

#[test]
fn a_late_reply_on_a_connection_that_was_replaced_is_taken() {
    on_each_transport("", "", |resolver, relay, _| {
        let (old, mut client) = (relay.sources().len(), resolver.connect());
        relay.pass(0..0);
        client.send(&recursive("next.a A"));
        eventually(|| relay.sources().len() > old);
        relay.pass(0..old);
        assert_eq!(brief(&client.receive()), "192.0.2.1");
        assert_eq!(resolve(resolver, "last.a A"), "192.0.2.1");
    });
}

#[test]
fn a_connection_that_the_forwarder_closes_is_dialled_again() {
    let keys = "tls-idle-timeout = 1\nhttps-idle-timeout = 1\nquic-idle-timeout = 1\n";
    on_each_transport(keys, "", |resolver, _, upstream| {
        eventually(|| metric(upstream, "zonecut_connections{") == 0.0);
        assert_eq!(resolve(resolver, "next.a A"), "192.0.2.1");
        assert!(!resolver.log().contains("cannot forward"));
    });
}

#[test]
fn a_wrong_certificate_or_path_is_logged_and_counted() {
    let (folder, upstream) = encrypted("");
    let table = |kind| over(kind, upstream.address_of(kind));
    let wrong_names =
        KINDS.map(|kind| (table(kind).replace("ns.", "other."), "not valid for name"));
    let wrong_path = (table("HTTPS") + "path = \"/other\"", "HTTP status is 404");
    for (table, cause) in wrong_names.into_iter().chain([wrong_path]) {
        let resolver = configure(&folder, METRICS, &table).serve("-c z.toml");
        assert_eq!(resolve(&resolver, "www.a A"), "SERVFAIL");
        resolver.await_log(cause);
        assert!(metric(&resolver, "zonecut_upstream_failures_total") >= 1.0);
    }
}

#[test]
fn a_closed_port_fails_a_query_and_an_answer_is_no_failure() {
    let (folder, upstream) = encrypted("");
    // A connected socket keeps the port from other tests, and is closed to all but its peer.
    let (holder, closed) = socket();
    holder.connect(closed).unwrap();
    let tables = forward("a", upstream.address, "") + &forward("b", closed, "");
    let resolver = configure(&folder, METRICS, &tables).serve("-c z.toml");
    let failures = || metric(&resolver, "zonecut_upstream_failures_total");
    assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");
    assert_eq!(failures(), 0.0);
    let reply = resolver.over_udp(&recursive("www.b A"));
    let text = String::from_utf8_lossy(reply.extended_errors().next().unwrap().1);
    assert!(text.contains("is unreachable"), "{text}");
    assert!(failures() >= 1.0);
}

/// Other systems have only 127.0.0.1.
#[cfg(target_os = "linux")]
#[test]
fn queries_come_from_the_sources_on_every_transport() {
    let sources = |relay: &Relay| {
        let all = relay.sources().into_iter().map(|it| it.to_string());
        Vec::from_iter(all.collect::<std::collections::BTreeSet<_>>())
    };
    on_each_transport("", "source = [\"127.0.0.7\", \"::1\"]", |_, relay, _| {
        assert_eq!(sources(relay), ["127.0.0.7"]);
    });

    let folder = Folder::new();
    let big: String = (0..20).map(|n| format!("big TXT {n:0200}\n")).collect();
    let upstream = folder.zone("a", 1, &big).serve(UPSTREAM);
    let relay = Relay::new(upstream.address, true);
    let keys = "source = [\"127.0.0.7\", \"127.0.0.8\"]\n";
    let resolver = start(&folder, &[keys, &forward("a", relay.address, "")].concat());
    (0..40).for_each(|n| assert_eq!(resolve(&resolver, &format!("n{n}.a A")), "NXDOMAIN"));
    assert_eq!(sources(&relay), ["127.0.0.7", "127.0.0.8"]);

    let tcp = std::net::TcpListener::bind(relay.address).unwrap();
    let mut client = resolver.connect();
    client.send(&recursive("big.a TXT"));
    assert!(keys.contains(&tcp.accept().unwrap().1.ip().to_string()));
}

#[test]
fn a_source_that_the_machine_lacks_is_logged_and_another_stands_in() {
    let (folder, upstream) = encrypted("");
    let tables = [forward("a", upstream.address, "")];
    let tables = tables
        .into_iter()
        .chain(KINDS.map(|kind| over(kind, upstream.address_of(kind))));
    for table in tables {
        let resolver = start(&folder, &format!("source = [\"192.0.2.53\"]\n{table}"));
        assert_eq!(resolve(&resolver, "www.a A"), "SERVFAIL");
        resolver.await_log("cannot send from 192.0.2.53 to 127.0.0.1:");
        drop(resolver);
        for sources in ["\"192.0.2.53\", \"127.0.0.1\"", "\"2001:db8::53\""] {
            let resolver = start(&folder, &format!("source = [{sources}]\n{table}"));
            assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");
        }
    }
}
