//! `zonecut query` with the habits of dig. Every trace here starts from a server on loopback.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::thread;

use serde_json::Value;

use crate::harness::*;
use crate::transports::{ENCRYPTED, certify};

const WWW: &str = "www A 192.0.2.1\n$GENERATE 1-200 big A 192.0.2.$";

fn start() -> (Folder, Server) {
    let folder = Folder::new();
    let key = folder.run("keygen k").out;
    let access = "allow-transfer = [\"key:k\"]\nallow-update = [\"127.0.0.1\"]";
    let config = format!(
        "{SERVER}identity = \"ns7\"\nstate-dir = \"state\"\n{key}{}{access}",
        zone_table("a")
    );
    let records = format!("{WWW}\n$GENERATE 1-5000 t$ TXT some-text-to-fill-messages");
    folder
        .zone("a", 1, &records)
        .write("z.toml", config)
        .write("key", key);
    let server = folder.serve("-c z.toml");
    (folder, server)
}

#[test]
fn query_takes_the_options_of_dig_anywhere() {
    let (folder, server) = start();
    let ask = |words: &str| {
        folder
            .run(&format!(
                "query {words} @127.0.0.1 -p {}",
                server.address.port()
            ))
            .out
    };
    for (words, expected) in [
        ("+noall +question", ";; . NS\n"),
        ("+noall +question -t soa", ";; . SOA\n"),
        ("+short www.a", "192.0.2.1\n"),
        ("-t ns +shor a -4", "ns.net.\n"),
        ("-c ch -q version.bind txt +short", "\"zonecut\"\n"),
        ("+noall www.a +ans", "www.a. 60 IN A 192.0.2.1\n"),
        (
            "www.a +short +noshort +nocmd +noall +answer +nottl +nocl",
            "www.a. A 192.0.2.1\n",
        ),
        ("www.a +noall +question", ";; www.a. A\n"),
        (
            "www.a +noall +comments +norec +cd +time=5 +tries=2",
            ";; NOERROR, flags aa cd\n",
        ),
        (
            "www.a +noall +comments +nsid",
            ";; NOERROR, flags aa rd\n;; NSID 6e7337 (ns7)\n",
        ),
        (
            "big.a +noall +comments +ignore",
            ";; NOERROR, flags aa tc rd\n",
        ),
    ] {
        assert_eq!(ask(words), expected, "{words}");
    }
    for (words, transport) in [
        ("www.a +tcp", "TCP"),
        ("www.a +vc +notcp", "UDP"),
        ("big.a +bufsize=512", "TCP"),
    ] {
        assert!(ask(words).contains(&format!("over {transport}")), "{words}");
    }
}

#[test]
fn query_names_the_option_that_it_cannot_use() {
    for (words, cause) in [
        ("+subnet=192.0.2.0/24", "`+subnet` is not supported"),
        ("-b 127.0.0.1", "dig's `-b` is not supported"),
        ("-f file", "not every option of dig"),
        ("+multi", "`+multi` is not supported"),
        ("+t", "`+t` is not supported"),
        ("+short=1", "`+short` takes no value"),
        ("+bufsize=65536", "`+bufsize=65536`"),
        ("+noedns +nsid", "`+nsid` needs EDNS"),
        ("+tls-hostname=a", "need `--tls`"),
        ("+short --json", "`--json`"),
        ("--hints x", "needs `+trace`"),
        ("IXFR", "IXFR=2024"),
        ("-t nope", "`nope` is not a type"),
        ("-y hmac-md4:k:AQID", "hmac-sha256"),
    ] {
        let run = Folder::new().run(&format!("query @127.0.0.1:1 a {words}"));
        assert!(
            run.status == 2 && run.err.contains(cause),
            "{words}: {}",
            run.err
        );
    }
}

#[test]
fn query_signs_with_a_key_in_any_form_and_reads_incremental_transfers() {
    let (folder, server) = start();
    let ask = |words: &str| folder.run(&format!("query @{} a {words}", server.address));
    let key = std::fs::read_to_string(folder.path("key")).unwrap();
    let secret = key.trim_end().rsplit(':').next().unwrap();
    let statement =
        format!("/* a */ key k {{ // b\n\tsecret \"{secret}\";\n\talgorithm hmac-sha256;\n}};\n");
    folder.write("bind.key", statement);
    for key in [
        "-k key",
        "-k bind.key",
        &format!("-y k:{secret}"),
        &format!("-y hmac-sha256:k:{secret}"),
    ] {
        assert!(
            ask(&format!("SOA {key}"))
                .out
                .ends_with("signed with the key k.\n"),
            "{key}"
        );
    }
    let wrong = ask("SOA -y k:AQID");
    assert!(wrong.status == 1 && wrong.err.contains("BADSIG") && wrong.out.is_empty());
    assert!(
        ask("SOA -k z.toml -k key").status == 2 && ask("SOA -k a.zone").err.contains("one key")
    );

    server.update("a", "+ one TXT x");
    server.update("a", "+ two TXT x");
    for (qtype, lines) in [
        ("AXFR", 5206),
        ("IXFR=0", 5206),
        ("ixfr=1", 8),
        ("-t IXFR=2", 5),
        ("IXFR=3", 1),
    ] {
        let run = ask(&format!("{qtype} -k key +short"));
        assert_eq!(
            (run.status, run.out.lines().count()),
            (0, lines),
            "{qtype}: {}",
            run.err
        );
    }
}

#[test]
fn query_trusts_no_unsigned_reply_to_a_signed_query() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    thread::spawn(move || {
        let mut wire = [0; 512];
        let (_, client) = socket.recv_from(&mut wire).unwrap();
        let header = [wire[0], wire[1], 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        socket.send_to(&header, client).unwrap();
    });
    let run = Folder::new().run(&format!("query @{address} a -y k:AQID"));
    assert!(
        run.status == 1 && run.err.contains("the TSIG record is missing"),
        "{}",
        run.err
    );
}

/// Only Linux has all of 127.0.0.0/8 on loopback.
#[cfg(target_os = "linux")]
#[test]
fn a_trace_follows_referrals_past_dead_lame_and_glueless_servers() {
    let folder = Folder::new();
    let root = "$ORIGIN .\n$TTL 60\n@ SOA r h 1 60 60 60 60\n@ NS r\nr A 127.0.0.1\n\
                a NS dead.a\na NS lame.a\na NS glueless.b\ndead.a A 127.0.0.9\nlame.a A 127.0.0.1\n\
                b NS ns.b\nns.b A 127.0.0.2\nc NS ns.d\nd NS ns.c\n";
    folder
        .write("root.zone", root)
        .zone("a", 1, WWW)
        .zone("b", 1, "glueless A 127.0.0.2");
    folder.write("hints", ". NS r.\nr. A 127.0.0.1\n");
    let root = folder.serve("--listen 127.0.0.1:0 root.zone");
    let port = root.address.port();
    let _below = folder.serve(&format!("--listen 127.0.0.2:{port} a.zone b.zone"));
    let trace = |words: &str| folder.run(&format!("query +trace -p {port} {words}"));

    let json: Value = serde_json::from_str(&trace("www.a --hints hints --json").out).unwrap();
    let hops = json["trace"].as_array().unwrap();
    let hosts = hops
        .iter()
        .map(|hop| (hop["host"].as_str().unwrap(), hop["failure"].is_string()));
    assert_eq!(
        hosts.collect::<Vec<_>>(),
        [
            ("r.", false),
            ("dead.a.", true),
            ("lame.a.", true),
            ("glueless.b.", false)
        ]
    );
    assert_eq!(hops[3]["answer"][0], "www.a. 60 IN A 192.0.2.1");
    assert_eq!(trace("www.a @127.0.0.1 +short").out, "192.0.2.1\n");
    let cycle = trace("www.c --hints hints");
    assert!(
        cycle.status == 1 && cycle.err.contains("no server of `c.`"),
        "{}",
        cycle.err
    );
    assert!(
        trace("www.a --hints a.zone")
            .err
            .contains("not a file of hints")
    );
}

#[test]
fn query_times_only_the_exchange() {
    let (folder, server) = start();
    let time = |_| {
        let run = folder.run(&format!("query @{} www.a --json", server.address));
        serde_json::from_str::<Value>(&run.out).unwrap()["milliseconds"].as_u64()
    };
    assert!((0..20).filter_map(time).any(|time| time < 15));
}

#[test]
fn query_closes_its_quic_connection() {
    let folder = Folder::new();
    certify(&folder, false);
    let keys = "metrics = \"127.0.0.1:0\"\nquic-idle-timeout = 600\n";
    let text = [SERVER, ENCRYPTED, keys, &zone_table("a")].concat();
    let server = folder
        .zone("a", 1, "")
        .write("z.toml", text)
        .serve("-c z.toml");
    let (address, trust) = (
        server.address_of("QUIC"),
        "--tls-name ns.test --tls-ca cert.pem",
    );
    assert_eq!(
        folder
            .run(&format!("query @{address} --quic {trust} a. NS"))
            .status,
        0
    );
    eventually(|| {
        let (mut stream, mut page) = (
            TcpStream::connect(server.address_of("metrics")).unwrap(),
            String::new(),
        );
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        page.contains("connections{transport=\"quic\"} 0")
    });
}
