//! Behind a proxy, and what dnstap says of the two ends.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use zonecut_wire::{Message, Rcode};

use crate::channels::{exchange, secure};
use crate::harness::*;
use crate::transports::{ENCRYPTED, certify};

const SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const FROM_HERE: &str = "proxy-from = [\"127.0.0.0/8\"]\n";

/// From 192.0.2.`host`, port 4000, to 198.51.100.53, port 53, with an extension.
fn header(host: u8) -> Vec<u8> {
    let rest = [
        0x21, 0x11, 0, 16, 192, 0, 2, host, 198, 51, 100, 53, 15, 160, 0, 53, 4, 0, 1, 0,
    ];
    [SIGNATURE, &rest].concat()
}

fn local() -> Vec<u8> {
    [SIGNATURE, &[0x20, 0, 0, 0]].concat()
}

fn start(keys: &str) -> (Folder, Server) {
    let folder = Folder::new();
    certify(&folder, false);
    let access = "allow-transfer = [\"192.0.2.1\"]\nallow-update = [\"192.0.2.1\"]\n";
    let text = [SERVER, ENCRYPTED, keys, &zone_table("a"), access].concat();
    let server = folder
        .zone("a", 1, "")
        .write("z.toml", text)
        .serve("-c z.toml");
    (folder, server)
}

fn connect(address: SocketAddr, first: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(first).unwrap();
    stream
}

fn rcode(stream: &mut (impl Read + Write), request: &[u8]) -> Option<Rcode> {
    exchange(stream, request).map(|reply| Message::parse(&reply).unwrap().rcode())
}

#[test]
fn access_rules_and_the_log_see_the_client_that_the_header_names() {
    let (folder, server) = start(FROM_HERE);
    let (change, tls) = (update("a", "+ new A 192.0.2.9"), server.address_of("TLS"));
    for (header, expected) in [
        (header(1), Rcode::NOERROR),
        (header(2), Rcode::REFUSED),
        (local(), Rcode::REFUSED),
    ] {
        assert_eq!(
            server.over_udp(&[&header[..], &change].concat()).rcode(),
            expected
        );
        let transfer = query("a AXFR");
        assert_eq!(
            rcode(&mut connect(server.address, &header), &transfer),
            Some(expected)
        );
        assert_eq!(
            rcode(&mut secure(&folder, connect(tls, &header)), &transfer),
            Some(expected)
        );
        let mut within = secure(&folder, connect(tls, &[]));
        within.write_all(&header).unwrap();
        assert_eq!(rcode(&mut within, &transfer), Some(expected));
    }
    server.await_log("to 192.0.2.1:4000");
    server.await_log("from 192.0.2.2 gets REFUSED");
}

#[test]
fn a_proxy_without_a_sound_header_gets_no_reply() {
    let (folder, server) = start(FROM_HERE);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(server.address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let old = b"PROXY TCP4 192.0.2.1 192.0.2.2 1 53\r\n".to_vec();
    let [version, short, nameless] = [[0x31, 0x11, 0, 0], [0x21, 0x11, 0, 4], [0x21, 0, 0, 0]]
        .map(|rest| [SIGNATURE, &rest].concat());
    for broken in [Vec::new(), old, version, short, nameless] {
        socket
            .send(&[&broken[..], &query("a NS")].concat())
            .unwrap();
        assert_eq!(
            rcode(&mut connect(server.address, &broken), &query("a NS")),
            None
        );
    }
    socket.send(&header(1)[..20]).unwrap();
    socket.send(&[local(), query("none.a A")].concat()).unwrap();
    let mut reply = [0; 512];
    let size = socket.recv(&mut reply).unwrap();
    assert_eq!(brief(&Message::parse(&reply[..size]).unwrap()), "NXDOMAIN");
    for kind in ["TLS", "HTTPS", "QUIC"] {
        let (address, kind) = (server.address_of(kind), kind.to_lowercase());
        let run = folder.run(&format!(
            "query @{address} --{kind} --tls-name ns.test --tls-ca cert.pem a. NS"
        ));
        let is_refused = run.status != 0 || run.out.contains("REFUSED");
        assert!(is_refused && !run.out.contains("ns.net"), "{run:?}");
    }
    server.await_log("is refused over QUIC");
    for slip in ["no sound PROXY header", "named no client"] {
        assert_eq!(server.log().matches(slip).count(), 1, "{slip}");
    }
}

#[test]
fn only_a_proxy_is_believed() {
    let change = update("a", "+ new A 192.0.2.9");
    for (keys, expected) in [
        (FROM_HERE, Rcode::NOERROR),
        ("proxy-from = [\"192.0.2.9\"]\n", Rcode::REFUSED),
    ] {
        let (folder, server) = start(keys);
        let reply = server.over_udp(&[&header(1)[..], &change].concat());
        assert_eq!(reply.rcode() == Rcode::NOERROR, expected == Rcode::NOERROR);
        for field in [
            "X-Forwarded-For: 192.0.2.2, 192.0.2.1",
            "Forwarded: for=192.0.2.1",
        ] {
            let mut stream = secure(&folder, connect(server.address_of("HTTPS"), &[]));
            let head = format!(
                "POST /dns-query HTTP/1.1\r\nHost: ns.test\r\n{field}\r\nConnection: close\r\n\
                 Content-Type: application/dns-message\r\nContent-Length: {}\r\n\r\n",
                change.len()
            );
            stream
                .write_all(&[head.as_bytes(), &change].concat())
                .unwrap();
            let mut response = Vec::new();
            _ = stream.read_to_end(&mut response);
            let body = response
                .windows(4)
                .position(|four| four == b"\r\n\r\n")
                .unwrap()
                + 4;
            assert_eq!(Message::parse(&response[body..]).unwrap().rcode(), expected);
        }
    }
}

#[test]
fn a_header_that_is_not_believed_draws_a_warning() {
    let request = [header(1), query("a NS")].concat();
    for (door, warning) in [
        (
            "UDP",
            "127.0.0.1 has named a client but is not in `proxy-from`",
        ),
        ("listening", "is not in `proxy-from`"),
        ("TLS", "is not in `proxy-from`"),
        ("HTTPS", "to the port for HTTPS"),
    ] {
        let (_folder, server) = start("");
        match door {
            "UDP" => drop(server.over_udp(&request)),
            _ => _ = connect(server.address_of(door), &request).read(&mut [0]),
        }
        server.await_log(warning);
    }
}

#[test]
fn a_request_over_https_for_nobody_gets_a_reply_and_no_rights() {
    let (folder, server) = start(FROM_HERE);
    let ask = |question| {
        let (address, trust) = (
            server.address_of("HTTPS"),
            "--tls-name ns.test --tls-ca cert.pem",
        );
        let run = folder.run(&format!("query @{address} --https {trust} {question}"));
        assert!(run.out.contains("REFUSED"), "{run:?}");
    };
    ask("a.root-servers.net");
    server.over_udp(&[header(2), update("a", "+ new A 192.0.2.9")].concat());
    server.await_log("gets REFUSED");
    assert!(!server.log().contains("named no client"));
    ask("a. NS");
    server.await_log("named no client");
}

#[test]
fn each_client_of_a_proxy_has_its_own_share_of_connections() {
    let (_folder, server) = start(&format!("{FROM_HERE}tcp-connections = 4\n"));
    let open = |host| {
        let mut stream = connect(server.address, &header(host));
        assert_eq!(rcode(&mut stream, &query("a NS")), Some(Rcode::NOERROR));
        stream
    };
    let mut modest = open(1);
    let _greedy = [2; 12].map(open);
    assert_eq!(rcode(&mut modest, &query("a NS")), Some(Rcode::NOERROR));
}

/// Whether the file has these two ends, as fields 4 to 7 of a dnstap message.
fn is_tapped(folder: &Folder, client: [u8; 4], server: [u8; 4], port: u16) -> bool {
    let addresses = [&[0x22, 4][..], &client, &[0x2a, 4], &server, &[0x30]].concat();
    let mut last = vec![
        0x38,
        port as u8 | 0x80,
        (port >> 7) as u8 | 0x80,
        (port >> 14) as u8,
    ];
    last.truncate(2 + usize::from(port >= 1 << 7) + usize::from(port >= 1 << 14));
    *last.last_mut().unwrap() &= 0x7f;
    let tap = std::fs::read(folder.path("tap")).unwrap();
    tap.windows(addresses.len() + 7).any(|part| {
        let rest = part.strip_prefix(&addresses[..]).unwrap_or_default();
        rest.windows(last.len()).any(|field| field == last)
    })
}

#[test]
fn dnstap_has_the_ends_that_the_header_names() {
    let (folder, server) = start(&format!("{FROM_HERE}dnstap-file = \"tap\"\n"));
    server.over_udp(&[header(1), query("a NS")].concat());
    rcode(&mut connect(server.address, &header(2)), &query("a NS"));
    eventually(|| {
        [1, 2]
            .iter()
            .all(|&host| is_tapped(&folder, [192, 0, 2, host], [198, 51, 100, 53], 53))
    });
}

#[test]
fn dnstap_has_the_address_that_was_asked_and_is_flushed_under_steady_traffic() {
    let (folder, here) = (Folder::new(), [127, 0, 0, 1]);
    certify(&folder, false);
    let text = [
        SERVER,
        ENCRYPTED,
        "dnstap-file = \"tap\"\n",
        &zone_table("a"),
    ]
    .concat();
    folder
        .zone("a", 1, "")
        .write("z.toml", text.replace("127.0.0.1", "0.0.0.0"));
    let mut server = folder.serve("-c z.toml");
    server.address.set_ip(here.into());
    let start = Instant::now();
    while !is_tapped(&folder, here, here, server.address.port()) {
        assert!(start.elapsed() < Duration::from_secs(3));
        server.ask("a NS");
        std::thread::sleep(Duration::from_millis(50));
    }
    for kind in ["TLS", "HTTPS", "QUIC"] {
        let (port, kind) = (server.address_of(kind).port(), kind.to_lowercase());
        folder.run(&format!(
            "query @127.0.0.1:{port} --{kind} --tls-name ns.test --tls-ca cert.pem a. NS"
        ));
        eventually(|| is_tapped(&folder, here, here, port));
    }
}

#[test]
fn a_dnstap_pipe_without_a_reader_holds_nothing_up() {
    let folder = Folder::new();
    folder.zone("a", 1, "").write(
        "z.toml",
        [SERVER, "dnstap-file = \"tap\"\n", &zone_table("a")].concat(),
    );
    assert_eq!(
        folder.serve_limited("-c z.toml", "mkfifo tap").ask("a NS"),
        "ns.net."
    );
}

#[test]
fn two_servers_never_write_dnstap_to_one_file() {
    let folder = Folder::new();
    let text = [SERVER, "dnstap-file = \"tap\"\n", &zone_table("a")].concat();
    folder
        .zone("a", 1, "")
        .write("old.toml", &text)
        .write("new.toml", &text);
    let (old, new) = (folder.serve("-c old.toml"), folder.serve("-c new.toml"));
    _ = (old.ask("older.a A"), new.ask("newer.a A"));
    let has = |file, word: &[u8]| {
        let tap = std::fs::read(folder.path(file)).unwrap();
        tap.windows(word.len()).any(|part| part == word)
    };
    eventually(|| has("tap.1", b"older") && has("tap", b"newer"));
    assert!(!has("tap", b"older"));
}
