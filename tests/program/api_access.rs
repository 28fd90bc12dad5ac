//! Who may use the HTTP API, from where, and how much.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, pem::PemObject};
use serde_json::json;

use crate::harness::*;
use crate::http::{API, Http, ZONES, configure, start};
use crate::transports::certify;

const ACME: &str =
    "allow-update = [{ token = \"acme\", names = [\"_acme-challenge.*\"], types = [\"TXT\"] }]\n";

fn with_api(folder: &Folder, keys: &str) {
    let (address, tokens) = API.split_once('\n').unwrap();
    folder.write("z.toml", format!("{SERVER}{address}\n{keys}\n{tokens}"));
}

#[test]
fn a_token_is_confined_by_zone_name_and_type() {
    let (folder, server) = start(ACME);
    let open = "allow-update = [\"any\"]\n";
    configure(
        folder.zone("b", 1, ""),
        &[ACME, &zone_table("b"), open].concat(),
    );
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    let (acme, reader) = (server.http("acme"), server.http("reader"));
    let proof = "_acme-challenge.www.a. TXT \"p\"";
    for other in [
        "www.a. TXT \"p\"",
        "_acme-challenge.a. A 192.0.2.1",
        "www.a. A",
    ] {
        acme.patch("a.", &[proof, other]).is(403, "may not change");
    }
    assert_eq!(server.serial("a"), 1);
    assert!(
        folder
            .run("status -c z.toml --json")
            .out
            .contains("may not change www.a. A")
    );
    acme.patch("a.", &[proof]).is(204, "");
    acme.call(&format!("PUT {ZONES}/a./notify"), "")
        .is(200, "result");

    // An entry for addresses admits no token, and one for a token no address.
    acme.patch("b.", &["x.b. A 192.0.2.1"])
        .is(404, "Could not find");
    assert_eq!(
        server.update("a", "+ _acme-challenge TXT q").to_string(),
        "REFUSED"
    );
    assert_eq!(acme.get(ZONES).as_array().unwrap().len(), 1);
    assert_eq!(acme.get("/zonecut/v1/zones")["total"], 1);
    for part in ["", "/rrsets", "/check", "/history", "/diff?from=1", "/keys"] {
        acme.call(&format!("GET /zonecut/v1/zones/b.{part}"), "")
            .is(404, "");
    }
    for part in ["", "/export", "/cryptokeys", "/metadata"] {
        acme.call(&format!("GET {ZONES}/b.{part}"), "").is(404, "");
    }
    assert_eq!(reader.get(ZONES).as_array().unwrap().len(), 2);
    reader.patch("b.", &[]).is(403, "admin");
    reader
        .call(&format!("PUT {ZONES}/a./notify"), "")
        .is(403, "admin");
    let body = json!({"name": "c.", "kind": "Native", "dnssec": true});
    for client in [&acme, &reader] {
        for line in [
            "POST ",
            "PUT /a.",
            "DELETE /a.",
            "POST /a./cryptokeys",
            "PUT /a./axfr-retrieve",
        ] {
            client
                .call(&line.replace(' ', &format!(" {ZONES}")), &body)
                .is(403, "admin");
        }
        let back = json!({"serial": 1, "current": 2});
        client
            .call("POST /zonecut/v1/zones/a./rollback", back)
            .is(403, "admin");
        client
            .call("POST /zonecut/v1/zones/a./restore", "")
            .is(403, "admin");
    }
}

#[test]
fn a_token_is_kept_out_by_its_address_as_a_key_is() {
    for list in [
        "[\"!127.0.0.1\", \"token:acme\"]",
        "[{ token = \"acme\", from = \"192.0.2.0/24\" }]",
        "[{ token = \"acme\", encrypted = true }]",
    ] {
        let (_folder, server) = start(&format!("allow-update = {list}"));
        server.http("acme").patch("a.", &["www.a. A"]).is(404, "");
    }
}

#[test]
fn wrong_tokens_shut_an_address_out_and_are_never_logged() {
    let (folder, server) = start("");
    let (admin, guesser) = (server.http("admin"), server.http("guess"));
    admin.get("/api");
    let bare = Http {
        fields: String::new(),
        ..server.http("")
    };
    for _ in 0..20 {
        bare.call("GET /api", "").is(401, "Unauthorized");
    }
    let codes = Vec::from_iter((0..30).map(|_| guesser.call("GET /api", "").status));
    assert_eq!((&codes[..10], codes.contains(&429)), (&[401; 10][..], true));
    admin.get("/api");

    let text = std::fs::read_to_string(folder.path("z.toml")).unwrap();
    folder.write("z.toml", text.replace("admin-0123", "other-0123"));
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    assert_ne!(admin.call("GET /api", "").status, 200);
    server.http("other").get("/api");
    server.await_log("wrong token");
    assert!(!server.log().contains("0123456789"));
}

#[test]
fn a_strangers_page_reaches_nothing() {
    let folder = Folder::new();
    with_api(&folder, "api-hosts = [\"DNS.example.\"]");
    let server = folder.serve("-c z.toml");
    let ask = |path: &str, fields: &str| {
        let fields = fields.replace('|', "\r\n") + "\r\nX-API-Key: admin-0123456789abcdef\r\n";
        Http {
            fields,
            ..server.http("")
        }
        .call(&format!("GET {path}"), "")
    };
    for (fields, status) in [
        ("Host: rebound.example:8081", 421),
        ("Host: 127.0.0.1.rebound.example", 421),
        ("Host: localhost:8081", 200),
        ("Host: [::1]:8081", 200),
        ("Host: dns.example|Origin: https://dns.example", 200),
        ("Host: localhost:1|Origin: http://localhost:1", 200),
        ("Host: localhost:1|Origin: http://localhost:2", 403),
        ("Host: localhost|Origin: null", 403),
        ("Host: localhost|Sec-Fetch-Site: same-site", 403),
    ] {
        for path in ["/", "/api"] {
            let answer = ask(path, fields);
            assert_eq!(answer.status, status, "{path} {fields}");
            assert!(
                answer
                    .head
                    .contains("content-security-policy: default-src 'none'")
            );
            assert!(!answer.head.contains("access-control"));
        }
    }
    let link = "Host: localhost|Sec-Fetch-Site: cross-site|Sec-Fetch-Mode: navigate";
    assert_eq!(
        [ask("/", link).status, ask("/api", link).status],
        [200, 403]
    );
    ask("/console/../Cargo.toml", "Host: localhost").is(404, "");
}

#[test]
fn bodies_and_rates_have_limits() {
    let folder = Folder::new();
    with_api(&folder, "api-rate = 2\napi-body-size = \"1KiB\"");
    let server = folder.serve("-c z.toml");
    let large = " ".repeat(1 << 20);
    server
        .http("admin")
        .call(&format!("POST {ZONES}"), &large)
        .is(413, "api-body-size");
    server
        .http("wrong")
        .call(&format!("POST {ZONES}"), &large)
        .is(401, "");
    eventually(|| {
        let answer = server.http("reader").call("GET /api", "");
        answer.status == 429 && answer.head.contains("retry-after: 1")
    });
    server.http("acme").get("/api");
}

#[test]
fn slips_in_the_configuration_are_named_and_show_no_secret() {
    let folder = Folder::new();
    let token =
        |keys: &str| format!("[server]\napi = \"[::1]:8081\"\n[[token]]\nname = \"t\"\n{keys}\n");
    let good = token("secret = \"0123456789-Geheim!\"");
    for (text, status, words) in [
        (good.clone(), 0, ""),
        (good.replace("[::1]", "0.0.0.0"), 1, "api-insecure"),
        (
            good.replace("[::1]:8081\"", "[::]:8081\"\napi-insecure = true"),
            0,
            "",
        ),
        (
            good.replace("8081\"", "8081\"\napi-tls = true"),
            1,
            "certificate",
        ),
        (
            good.replace("8081\"", "8081\"\nmetrics = \"[::1]:8081\""),
            1,
            "both need that port",
        ),
        (good.replace("api = ", "#"), 0, "idle-api"),
        (token("secret = \"Geheim!\""), 1, "16 to 256"),
        (
            token("secert = \"0123456789-Geheim!\""),
            1,
            "write `secret`",
        ),
        (token("secret = 0123456789-Geheim!"), 1, "config-syntax"),
        (good.clone() + "role = \"root\"", 1, "\"read\" or \"admin\""),
        (
            good.clone() + "[[token]]\nname = \"u\"\nsecret = \"0123456789-Geheim!\"",
            1,
            "same secret",
        ),
        (
            good.clone() + "[[template]]\nallow-update = [\"token:u\"]",
            1,
            "[[token]]",
        ),
        (
            good.clone() + "[[template]]\nallow-transfer = [\"token:t\"]",
            1,
            "bad-value",
        ),
        (
            good.clone() + "[[template]]\n[[template]]",
            1,
            "earlier template",
        ),
        (
            good.clone() + "[[template]]\nfile = \"a\"",
            1,
            "unknown-key",
        ),
    ] {
        let run = folder.write("z.toml", &text).run("check -c z.toml");
        let all = run.out + &run.err;
        assert!(run.status == status && all.contains(words), "{text}\n{all}");
        assert!(!all.contains("Geheim") && !all.contains("*!"), "{all}");
    }
}

#[test]
fn a_token_from_keygen_works_over_tls() {
    let folder = Folder::new();
    certify(&folder, false);
    let table = folder.run("keygen ops --token --role read").out;
    let keys = "api = \"127.0.0.1:0\"\napi-tls = true\ncertificate = \"cert.pem\"\nprivate-key = \"key.pem\"\n";
    let server = folder
        .write("z.toml", [SERVER, keys, &table].concat())
        .serve("-c z.toml");
    let mut roots = rustls::RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_file(folder.path("cert.pem")).unwrap())
        .unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let config = rustls::ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let client = rustls::ClientConnection::new(Arc::new(config), "ns.test".try_into().unwrap());
    let stream = TcpStream::connect(server.address_of("the API")).unwrap();
    let (mut stream, mut reply) = (
        rustls::StreamOwned::new(client.unwrap(), stream),
        String::new(),
    );
    let secret = table.split('"').nth(3).unwrap();
    write!(
        stream,
        "GET /zonecut/v1/session HTTP/1.0\r\nHost: ns.test\r\nX-API-Key: {secret}\r\n\r\n"
    )
    .unwrap();
    stream.read_to_string(&mut reply).unwrap();
    assert!(
        reply.contains("\"role\":\"read\"") && reply.contains("\"token\":\"ops\""),
        "{reply}"
    );
}

#[test]
fn a_browser_may_keep_the_consoles_files_and_no_data() {
    let (_folder, server) = start("");
    let mut client = server.http("admin");
    assert!(
        client
            .call("GET /api", "")
            .head
            .contains("cache-control: no-store")
    );
    let head = client.call("GET /", "").head;
    let tag = head.lines().find_map(|line| line.strip_prefix("etag: "));
    client.fields += &format!("If-None-Match: {}\r\n", tag.unwrap());
    client.call("GET /", "").is(304, "");
    client.call("GET /console/icon.svg", "").is(200, "<svg");
}

#[test]
fn the_config_shows_addresses_only_to_tokens_with_a_role() {
    let (_folder, server) = start("");
    let path = "/api/v1/servers/localhost/config";
    let (admin, confined) = (server.http("admin"), server.http("acme"));
    let has = |all: serde_json::Value, name: &str| {
        all.as_array().unwrap().iter().any(|it| it["name"] == name)
    };
    assert!(has(admin.get(path), "local-address"));
    assert!(!has(confined.get(path), "local-address"));
    assert!(has(confined.get(path), "api"));
    assert_eq!(admin.get(&format!("{path}/expand-alias"))["value"], "no");
    admin.call(&format!("GET {path}/unknown"), "").is(404, "");
}
