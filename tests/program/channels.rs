//! What a connection adds to a request: keepalive, padding, and the client's certificate.

use std::io::{Read, Write};
use std::net::TcpStream;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use zonecut_net::Trust;
use zonecut_net::client::framed;
use zonecut_wire::{Message, Rcode};

use crate::harness::*;
use crate::transports::{ENCRYPTED, TRUST, certify};

const KEEPALIVE: &[u8] = &[0, 11, 0, 0];
const PADDING: &[u8] = &[0, 12, 0, 0];
const OPEN: &str = "allow-transfer = [\"127.0.0.1\"]\nallow-update = [\"127.0.0.1\"]\n";

pub fn secure(folder: &Folder, stream: TcpStream) -> impl Read + Write + use<> {
    let mut roots = rustls::RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_file(folder.path("cert.pem")).unwrap())
        .unwrap();
    let config = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_root_certificates(roots)
    .with_no_client_auth();
    let connection = rustls::ClientConnection::new(config.into(), "ns.test".try_into().unwrap());
    rustls::StreamOwned::new(connection.unwrap(), stream)
}

fn receive(stream: &mut impl Read) -> Option<Vec<u8>> {
    let mut size = [0; 2];
    stream.read_exact(&mut size).ok()?;
    let mut reply = vec![0; u16::from_be_bytes(size).into()];
    stream.read_exact(&mut reply).ok().map(|()| reply)
}

pub fn exchange(stream: &mut (impl Read + Write), request: &[u8]) -> Option<Vec<u8>> {
    stream.write_all(&framed(request)).ok()?;
    receive(stream)
}

/// Gives a request an OPT record with this option, in place of an empty one.
fn with(option: &[u8], mut request: Vec<u8>) -> Vec<u8> {
    request.truncate(request.len() - 11 * usize::from(request[11]));
    request[11] = 1;
    [
        &request,
        &[0, 0, 41, 16, 0, 0, 0, 0, 0, 0, option.len() as u8][..],
        option,
    ]
    .concat()
}

/// A server with the zone `a`, which resolves `b` from the second.
fn start(keys: &str) -> (Folder, Server, Server) {
    let folder = Folder::new();
    certify(&folder, false);
    let upstream = folder
        .zone("b", 1, "* A 192.0.2.1")
        .serve("--listen 127.0.0.1:0 b.zone");
    let resolver = format!(
        "[resolver]\ndnssec = false\n[[resolver.forward]]\nname = \".\"\nservers = [\"{}\"]\n",
        upstream.address
    );
    folder.zone("a", 1, "$GENERATE 1-3000 t$ TXT text").write(
        "z.toml",
        [SERVER, ENCRYPTED, keys, &resolver, &zone_table("a"), OPEN].concat(),
    );
    let server = folder.serve("-c z.toml");
    (folder, server, upstream)
}

/// One for each way that a reply is made. The transfer comes last.
fn requests(host: &str) -> [Vec<u8>; 8] {
    let (mut unknown, resolved) = (query("a NS"), recursive(&format!("{host}.b A")));
    unknown[2] |= 3 << 3;
    let (good, bad) = (
        update("a", "+ new A 192.0.2.2"),
        update("a", "+ x.c. A 192.0.2.2"),
    );
    [
        query("a NS"),
        query("c A"),
        unknown,
        good,
        bad,
        resolved.clone(),
        resolved,
        query("a AXFR"),
    ]
}

fn options(reply: &Message) -> &[u8] {
    &reply.opt().unwrap().data
}

#[test]
fn rfc7828_tcp_and_tls_tell_their_idle_timeout_and_udp_does_not() {
    let (folder, server, _upstream) = start("tcp-idle-timeout = 7\ntls-idle-timeout = 20\n");
    let mut tcp = server.connect().0;
    let mut tls = secure(
        &folder,
        TcpStream::connect(server.address_of("TLS")).unwrap(),
    );
    let told = |reply: Option<Vec<u8>>| {
        let reply = Message::parse(&reply.unwrap()).unwrap();
        options(&reply)
            .windows(6)
            .find_map(|option| option.strip_prefix(&[0, 11, 0, 2, 0]).map(|rest| rest[0]))
    };
    assert_eq!(told(exchange(&mut tcp, &query("a NS"))), None);
    for (first, second) in requests("one").into_iter().zip(requests("two")) {
        assert_eq!(told(exchange(&mut tcp, &with(KEEPALIVE, first))), Some(70));
        assert_eq!(
            told(exchange(&mut tls, &with(KEEPALIVE, second))),
            Some(200)
        );
    }
    let reply = server.over_udp(&with(KEEPALIVE, query("a NS")));
    assert_eq!((reply.rcode(), options(&reply)), (Rcode::NOERROR, &[][..]));
}

#[test]
fn rfc8467_every_encrypted_reply_to_a_padded_query_is_padded() {
    let (folder, server, _upstream) = start("");
    let mut tcp = server.connect().0;
    let mut tls = secure(
        &folder,
        TcpStream::connect(server.address_of("TLS")).unwrap(),
    );
    let mut newer = with(PADDING, query("a NS"));
    let version = newer.len() - PADDING.len() - 5;
    newer[version] = 1;
    let reply = exchange(&mut tls, &newer).unwrap();
    assert_eq!(
        (Message::parse(&reply).unwrap().rcode(), reply.len()),
        (Rcode::BADVERS, 468)
    );
    for request in requests("one") {
        let request = with(&[KEEPALIVE, PADDING].concat(), request);
        assert_eq!(
            exchange(&mut tls, &request).unwrap().len() % 468,
            0,
            "{request:?}"
        );
        let clear = Message::parse(&exchange(&mut tcp, &request).unwrap()).unwrap();
        assert!(options(&clear).ends_with(&[0, 11, 0, 2, 0, 100]));
    }
    assert!((0..3).all(|_| receive(&mut tls).unwrap().len().is_multiple_of(468)));
}

/// Writes `FILE.pem` for an authority, and `FILE-NAME.pem` and `.key` for each client.
fn issue(folder: &Folder, file: &str, names: &[&str]) {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    folder.write(&format!("{file}.pem"), issuer.pem());
    for name in names {
        let (key, mut params) = (
            KeyPair::generate().unwrap(),
            CertificateParams::new([format!("{name}.test")]).unwrap(),
        );
        match *name {
            "web" => params.extended_key_usages = vec![rcgen::ExtendedKeyUsagePurpose::ServerAuth],
            "old" => params.not_after = rcgen::date_time_ymd(2001, 1, 1),
            _ => {}
        }
        folder
            .write(
                &format!("{file}-{name}.pem"),
                params.signed_by(&key, &issuer).unwrap().pem(),
            )
            .write(&format!("{file}-{name}.key"), key.serialize_pem());
    }
}

#[test]
fn rfc9103_7_5_a_transfer_needs_the_name_from_a_trusted_authority() {
    let folder = Folder::new();
    certify(&folder, false);
    issue(&folder, "ours", &["ns2", "ns3", "ns4", "web", "old"]);
    issue(&folder, "theirs", &["ns2"]);
    let configure = |authority: &str| {
        let keys = format!("tls-client-ca = \"{authority}.pem\"\n");
        let access =
            "allow-transfer = [\"cert:NS2.test\", { cert = \"ns3.test\", from = \"192.0.2.1\" }]";
        folder.write(
            "z.toml",
            [SERVER, ENCRYPTED, &keys, &zone_table("a"), access].concat(),
        )
    };
    let primary = configure("ours").zone("a", 1, "").serve("-c z.toml");
    let (address, runtime) = (
        primary.address_of("TLS"),
        tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap(),
    );
    let read = |name: &str| std::fs::read(folder.path(name)).unwrap();
    let ask = |client: Option<&str>, question: &str| {
        let mut trust = Trust::new("ns.test", Some(&read("cert.pem"))).unwrap();
        if let Some(client) = client {
            let own = zonecut_net::Certificate::new(
                &read(&format!("{client}.pem")),
                &read(&format!("{client}.key")),
            );
            trust = trust.presenting(own.unwrap());
        }
        let mut request = query(question);
        request[1] = 0;
        runtime.block_on(async {
            use zonecut_net::client::*;
            let mut tls = connect(address, Some(&trust)).await.unwrap();
            write_message(&mut tls, &request).await.unwrap();
            let mut quic = over_quic(primary.address_of("QUIC"), &trust, &request)
                .await
                .unwrap();
            let replies = [read_message(&mut tls).await, read_message(&mut quic).await];
            replies.map(|reply| Message::parse(&reply.unwrap()).unwrap().rcode())
        })
    };
    assert_eq!(ask(Some("ours-ns2"), "a AXFR"), [Rcode::NOERROR; 2]);
    for (client, cause) in [
        (None, "it has shown no certificate"),
        (Some("ours-ns3"), "for ns3.test. is good"),
        (
            Some("ours-ns4"),
            "is for ns4.test., which `allow-transfer` lacks",
        ),
        (Some("ours-web"), "`clientAuth`"),
        (Some("ours-old"), "has expired"),
        (Some("theirs-ns2"), "not from a trusted authority"),
    ] {
        // The log takes only a few refusals in a second.
        eventually(|| {
            assert_eq!(ask(client, "a AXFR"), [Rcode::REFUSED; 2]);
            primary.log().contains(cause)
        });
        assert_eq!(ask(client, "a NS"), [Rcode::NOERROR; 2]);
    }
    assert_eq!(
        primary.connect().send(&query("a AXFR")).receive().rcode(),
        Rcode::REFUSED
    );

    assert_eq!(configure("theirs").run("reload -c z.toml").status, 0);
    assert_eq!(ask(Some("ours-ns2"), "a AXFR"), [Rcode::REFUSED; 2]);
    let own = "tls-certificate = \"theirs-ns2.pem\"\ntls-private-key = \"theirs-ns2.key\"\n";
    folder.write(
        "s.toml",
        format!("{SERVER}[[zone]]\nname = \"a\"\nprimaries = [\"{address}\"]\n{TRUST}{own}"),
    );
    folder.serve("-c s.toml").await_answer("a NS", "ns.net.");
}

#[test]
fn keys_for_client_certificates_that_would_have_no_effect_are_refused() {
    let (folder, zone) = (
        Folder::new(),
        "[[zone]]\nname = \"a\"\nprimaries = [\"127.0.0.1\"]\n",
    );
    for (before, after, message) in [
        ("tls-client-ca = \"z.toml\"\n", "", "without `listen-tls`"),
        (
            "",
            "allow-transfer = [\"cert:ns.test\"]",
            "set `tls-client-ca`",
        ),
        (
            "",
            "allow-transfer = [\"cert:*.test\"]",
            "cannot have this value",
        ),
        (
            "",
            "allow-notify = [\"cert:ns.test\"]",
            "cannot have this value",
        ),
        ("", "tls-certificate = \"z.toml\"", "without `tls-name`"),
        (
            "",
            "tls-private-key = \"z.toml\"",
            "without `tls-certificate`",
        ),
    ] {
        let run = folder
            .write("z.toml", [SERVER, before, zone, after].concat())
            .run("check -c z.toml");
        assert!(run.status == 1 && run.err.contains(message), "{run:?}");
    }
}
