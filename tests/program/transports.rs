//! TLS, HTTPS and QUIC, with `zonecut query` as the client.

use std::net::{SocketAddr, TcpStream};

use crate::harness::*;

pub const ENCRYPTED: &str = "listen-tls = [\"127.0.0.1:0\"]\nlisten-https = [\"127.0.0.1:0\"]\nlisten-quic = [\"127.0.0.1:0\"]\n\
                         certificate = \"cert.pem\"\nprivate-key = \"key.pem\"\n";
pub const TRUST: &str = "tls-name = \"ns.test\"\ntls-ca = \"cert.pem\"\n";
pub const KINDS: [&str; 3] = ["TLS", "HTTPS", "QUIC"];

pub fn certify(folder: &Folder, is_authority: bool) {
    let (key, mut params) = (
        rcgen::KeyPair::generate().unwrap(),
        rcgen::CertificateParams::new(["ns.test".into()]).unwrap(),
    );
    if is_authority {
        params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    }
    folder
        .write("cert.pem", params.self_signed(&key).unwrap().pem())
        .write("key.pem", key.serialize_pem());
}

fn start(keys: &str, zone_keys: &str) -> (Folder, Server) {
    let folder = Folder::new();
    certify(&folder, false);
    folder
        .zone("a", 1, "www A 192.0.2.1\n$GENERATE 1-3000 t$ TXT text")
        .write(
            "z.toml",
            [SERVER, ENCRYPTED, keys, &zone_table("a"), zone_keys].concat(),
        );
    let server = folder.serve("-c z.toml");
    (folder, server)
}

fn ask(folder: &Folder, server: &Server, kind: &str, words: &str) -> Run {
    let (address, kind) = (server.address_of(kind), kind.to_lowercase());
    folder.run(&format!(
        "query @{address} --{kind} --tls-name ns.test --tls-ca cert.pem {words}"
    ))
}

#[test]
fn rfc7858_8484_9250_each_transport_answers_and_pads() {
    let (folder, server) = start("", "");
    for kind in KINDS {
        let run = ask(&folder, &server, kind, "www.a");
        assert!(
            run.out.contains("192.0.2.1")
                && run.out.contains("468 octets")
                && run.out.contains(kind),
            "{run:?}"
        );
        assert!(!ask(&folder, &server, kind, "a. AXFR").out.contains("SOA"));
    }
    assert!(
        ask(&folder, &server, "HTTPS", "www.a --path /other")
            .err
            .contains("404")
    );
}

#[test]
fn a_reload_renews_the_certificate_and_a_broken_one_is_not_taken() {
    let (folder, server) = start("", "");
    certify(&folder, true);
    assert!(KINDS.iter().all(|kind| {
        ask(&folder, &server, kind, "www.a")
            .err
            .contains("certificate")
    }));
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    folder.write(
        "key.pem",
        rcgen::KeyPair::generate().unwrap().serialize_pem(),
    );
    server.signal("HUP");
    server.await_log("the private key is not that of the first certificate");
    assert!(
        KINDS
            .iter()
            .all(|kind| ask(&folder, &server, kind, "www.a --short").out == "192.0.2.1\n")
    );
    let other = format!(
        "query @{} www.a --tls --tls-name other.test --tls-ca cert.pem",
        server.address_of("TLS")
    );
    assert!(folder.run(&other).err.contains("not valid for name"));
}

#[test]
fn rfc9103_a_secondary_fetches_over_tls_from_the_right_name_only() {
    let (folder, primary) = start(
        "",
        "allow-transfer = [{ from = \"127.0.0.1\", encrypted = true }]\nallow-update = [\"127.0.0.1\"]",
    );
    assert!(
        folder
            .run(&format!("query @{} a. AXFR", primary.address))
            .out
            .contains("REFUSED")
    );
    assert_eq!(
        ask(&folder, &primary, "QUIC", "a. AXFR --short")
            .out
            .lines()
            .count(),
        3004
    );
    let configure = |trust: &str| {
        folder.write(
            "s.toml",
            format!(
                "{SERVER}[[zone]]\nname = \"a\"\nprimaries = [\"{}\"]\n{trust}",
                primary.address_of("TLS")
            ),
        )
    };
    let secondary = configure(&TRUST.replace("ns.", "other.")).serve("-c s.toml");
    secondary.await_log("not valid for name");
    configure(TRUST).run("reload -c s.toml");
    secondary.await_answer("www.a A", "192.0.2.1");
    primary.update("a", "+ new A 192.0.2.2");
    configure(&format!("{TRUST}max-transfer-time = 99")).run("reload -c s.toml");
    secondary.await_log("by IXFR");
}

#[test]
fn rfc7858_forwarding_checks_the_name_and_outlives_a_connection() {
    let (folder, upstream) = start("tls-idle-timeout = 1\n", "");
    let configure = |trust: &str| {
        let forward = format!(
            "[[resolver.forward]]\nname = \".\"\nservers = [\"{}\"]\n{trust}",
            upstream.address_of("TLS")
        );
        folder.write(
            "r.toml",
            format!("{SERVER}{ENCRYPTED}[resolver]\ndnssec = false\n{forward}"),
        )
    };
    let resolver = configure(TRUST).serve("-c r.toml");
    let mut connection = resolver.connect();
    (1..=200).for_each(|n| _ = connection.send(&recursive(&format!("t{n}.a TXT"))));
    assert!((1..=200).all(|_| brief(&connection.receive()) == "\"text\""));
    let mut idle = TcpStream::connect(upstream.address_of("TLS")).unwrap();
    assert_eq!(std::io::Read::read(&mut idle, &mut [0]).unwrap(), 0);
    for (n, kind) in (300..).zip(KINDS) {
        assert_eq!(
            ask(&folder, &resolver, kind, &format!("t{n}.a TXT --short")).out,
            "\"text\"\n"
        );
    }
    configure(&TRUST.replace("ns.", "other.")).run("reload -c r.toml");
    assert_eq!(brief(&resolver.over_udp(&recursive("www.a A"))), "SERVFAIL");
    resolver.await_log("not valid for name");
}

#[test]
fn idle_clients_shut_nobody_out() {
    let (folder, server) = start(
        "tls-connections = 3\nhttps-connections = 3\nquic-connections = 1\n",
        "",
    );
    let hold =
        |address: SocketAddr| Vec::from_iter((0..20).map(|_| TcpStream::connect(address).unwrap()));
    let _held = ["TLS", "HTTPS"].map(|kind| hold(server.address_of(kind)));
    for kind in [KINDS, KINDS].concat() {
        assert_eq!(
            ask(&folder, &server, kind, "www.a --short").out,
            "192.0.2.1\n"
        );
    }
}

#[test]
fn keys_that_would_have_no_effect_are_refused() {
    let folder = Folder::new();
    for (keys, message) in [
        ("listen-tls = [\"127.0.0.1:0\"]", "no `certificate`"),
        ("certificate = \"z.toml\"", "has no effect"),
        ("quic-streams = 1", "without `listen-quic`"),
        ("rate-limit-slip = 1", "without `rate-limit`"),
        ("cookie-secret = \"0badc0de\"", "32 hex digits"),
        ("dnstap-file = \"a\"\ndnstap-socket = \"b\"", "together"),
    ] {
        let run = folder
            .write("z.toml", [SERVER, keys].concat())
            .run("check -c z.toml");
        assert!(
            run.status == 1 && run.err.contains(message) && !run.err.contains("0badc0de"),
            "{run:?}"
        );
    }
}
