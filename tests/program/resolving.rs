//! The resolver's wiring. It forwards to servers on loopback, and its root is on loopback too,
//! where it may not ask.

use std::collections::{HashMap, HashSet};
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use zonecut_wire::Flags;

use crate::harness::*;

const UPSTREAM: &str = "a.zone --listen 127.0.0.1:0";

fn configure(folder: &Folder, upstream: SocketAddr, keys: &str) {
    let forward = format!("[[resolver.forward]]\nname = \"a\"\nservers = [\"{upstream}\"]\n");
    let resolver = format!("[resolver]\nroot-hints = \"hints\"\ninsecure = [\"a\"]\n{keys}\n");
    folder
        .zone("own", 1, "out CNAME www.a.")
        .write("hints", ". NS root.\nroot. A 127.0.0.1");
    folder.write(
        "z.toml",
        [SERVER, &resolver, &forward, &zone_table("own")].concat(),
    );
}

fn pair(records: &str) -> (Folder, Server, Server) {
    let folder = Folder::new();
    let upstream = folder.zone("a", 1, records).serve(UPSTREAM);
    configure(&folder, upstream.address, "");
    let resolver = folder.serve("-c z.toml");
    (folder, upstream, resolver)
}

fn resolve(server: &Server, question: &str) -> String {
    brief(&server.over_udp(&recursive(question)))
}

#[test]
fn questions_are_resolved_over_udp_and_tcp_and_then_cached() {
    let big: String = (0..20).map(|n| format!("big TXT {n:0200}\n")).collect();
    let (_folder, upstream, resolver) = pair(&format!("www A 192.0.2.1\n{big}"));
    assert_eq!(resolve(&resolver, "out.own A"), "www.a., 192.0.2.1");
    assert_eq!(
        resolver
            .connect()
            .send(&recursive("big.a TXT"))
            .receive()
            .answer
            .len(),
        20
    );
    drop(upstream);

    assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");
    assert_eq!(
        brief(&resolver.connect().send(&recursive("www.a A")).receive()),
        "192.0.2.1"
    );
    let reply = resolver.over_udp(&recursive("big.a TXT"));
    assert!(
        reply.header.flags.has(Flags::TC)
            && reply.header.flags.has(Flags::RA)
            && reply.answer.is_empty()
    );
    assert_eq!(resolve(&resolver, "other.a A"), "SERVFAIL");
}

#[test]
fn other_clients_never_see_the_cache_and_a_reload_of_allow_keeps_it() {
    let (folder, upstream, resolver) = pair("www A 192.0.2.1");
    let address = upstream.address;
    assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");
    drop(upstream);

    configure(&folder, address, "allow = [\"192.0.2.0/24\"]");
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    assert_eq!(
        [
            resolve(&resolver, "www.a A"),
            resolve(&resolver, "out.own A")
        ],
        ["REFUSED", "www.a."]
    );
    let reply = resolver.connect().send(&recursive("www.a A")).receive();
    assert!(brief(&reply) == "REFUSED" && !reply.header.flags.has(Flags::RA));

    configure(&folder, address, "");
    folder.run("reload -c z.toml");
    assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");

    folder.write("hints", "broken");
    resolver.signal("HUP");
    resolver.await_log("the last good one stays");
    assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");

    folder.write("z.toml", SERVER).run("reload -c z.toml");
    assert_eq!(resolve(&resolver, "www.a A"), "REFUSED");
    assert!(
        folder
            .run("cache show -c z.toml")
            .err
            .contains("add a `[resolver]` table")
    );
}

#[test]
fn the_cache_is_shown_as_text_and_flushed() {
    let (folder, _upstream, resolver) = pair("\\027x TXT \"\\027[2J\\010\"");
    resolve(&resolver, "\\027x.a TXT");
    resolve(&resolver, "no.a A");
    let shown = folder.run("cache show -c z.toml").out;
    assert!(
        shown.starts_with(
            "; \\027x.a. TXT: data, rank answer, insecure, from 127.0.0.1\n\\027x.a. "
        ),
        "{shown}"
    );
    assert!(
        shown.contains(" IN TXT \"\\027[2J\\010\"\n; no.a.: nxdomain, "),
        "{shown}"
    );

    assert_eq!(folder.run("cache flush \\027x.a -c z.toml").status, 0);
    let left: Vec<serde_json::Value> =
        serde_json::from_str(&folder.run("cache show --json -c z.toml").out).unwrap();
    let fields =
        ["name", "kind", "rank", "security", "origin"].map(|key| left[0][key].as_str().unwrap());
    assert_eq!(
        (left.len(), fields),
        (1, ["no.a.", "nxdomain", "answer", "insecure", "127.0.0.1"])
    );
}

fn patient_sockets<const N: usize>() -> [UdpSocket; N] {
    std::array::from_fn(|_| {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(20)))
            .unwrap();
        socket
    })
}

#[test]
fn rfc5452_9_2_ports_are_random_and_hear_only_their_server() {
    let [upstream, stranger, client] = patient_sockets();
    let (folder, mut ports) = (Folder::new(), HashSet::new());
    configure(&folder, upstream.local_addr().unwrap(), "");
    let resolver = folder.serve("-c z.toml");
    for n in 0..40 {
        client
            .send_to(&recursive(&format!("n{n}.a A")), resolver.address)
            .unwrap();
        let mut packet = [0; 512];
        let (size, source) = upstream.recv_from(&mut packet).unwrap();
        packet[2] |= 0x80;
        stranger.send_to(&packet[..size], source).unwrap();
        packet[3] |= 3;
        upstream.send_to(&packet[..size], source).unwrap();
        client.recv(&mut packet).unwrap();
        assert_eq!(packet[3] & 0xf, 3);
        ports.insert(source.port());
    }
    assert!(ports.len() > 35 && ports.iter().any(|&port| port < 32768));
}

#[test]
fn many_replies_that_come_together_behind_wrong_packets_are_all_taken() {
    let [upstream, client] = patient_sockets();
    let (folder, mut asked) = (Folder::new(), HashMap::new());
    configure(&folder, upstream.local_addr().unwrap(), "");
    let resolver = folder.serve("-c z.toml");
    let mut packet = [0; 512];
    for n in 0..100 {
        let query = recursive(&format!("n{n:02}.a A"));
        client.send_to(&query, resolver.address).unwrap();
        // A query that is sent again does not count.
        while asked.len() == n {
            let (size, source) = upstream.recv_from(&mut packet).unwrap();
            let label = packet[13..16].to_vec();
            asked.insert(label, (packet[..size].to_vec(), source));
        }
    }
    for (mut reply, source) in asked.into_values() {
        for _ in 0..3 {
            upstream.send_to(&reply, source).unwrap();
        }
        (reply[2], reply[3]) = (reply[2] | 0x80, 3);
        upstream.send_to(&reply, source).unwrap();
    }
    for _ in 0..100 {
        client.recv(&mut packet).unwrap();
        assert_eq!(packet[3] & 0xf, 3);
    }
}

#[test]
fn rfc7766_a_slow_question_does_not_hold_up_the_next() {
    let (folder, silent) = (Folder::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    configure(&folder, silent.local_addr().unwrap(), "");
    let resolver = folder.serve("-c z.toml");
    let reply = resolver
        .connect()
        .send(&recursive("www.a A"))
        .send(&recursive("localhost A"))
        .receive();
    assert_eq!(brief(&reply), "127.0.0.1");
}

#[test]
fn a_damaged_anchor_file_is_set_aside() {
    let (folder, _upstream, resolver) = pair("www A 192.0.2.1");
    drop(resolver);
    let resolver = folder
        .write("z.state/trust-anchors", "zonecut trust")
        .serve("-c z.toml");
    resolver.await_log("trust-anchors.unread-");
    assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");
}

#[test]
fn explain_live_shows_the_servers_asked_and_then_the_cache() {
    let (folder, upstream, _resolver) = pair("www A 192.0.2.1");
    let explain = |words: &str| folder.run(&format!("explain {words} -c z.toml --live")).out;
    let first = explain("out.own A");
    assert!(
        first.contains("own.zone:5")
            && first.contains("├─ ask 127.0.0.1 (for a.) about www.a. A: NOERROR"),
        "{first}"
    );
    assert!(explain("www.a A").contains("known: www.a. A, rank answer, TTL "));
    drop(upstream);
    assert!(explain("www.a A --fresh").contains("SERVFAIL"));
    assert!(explain("www.a A").contains("IN A 192.0.2.1"));
}

#[test]
fn a_kept_cache_outlasts_a_restart_unless_it_is_damaged_or_from_other_settings() {
    let folder = Folder::new();
    let upstream = folder.zone("a", 1, "www A 192.0.2.1").serve(UPSTREAM);
    let address = upstream.address;
    let restart = |server: Server, keys: &str, meanwhile: &dyn Fn()| {
        server.signal("TERM");
        assert_eq!(server.wait(), Some(0));
        meanwhile();
        configure(&folder, address, keys);
        folder.serve("-c z.toml")
    };
    let is_cached = || folder.run("cache show -c z.toml").out.contains("192.0.2.1");
    let damage = || _ = folder.write("z.state/cache", "zonecut cache, format 1\n");
    let keep = "keep-cache = true";
    configure(&folder, address, keep);
    let mut server = folder.serve("-c z.toml");
    for (keys, meanwhile, line) in [
        (keep, &(|| ()) as &dyn Fn(), "cache entries taken"),
        (keep, &damage, "it is cut short"),
        ("keep-cache = true\nmin-ttl = 5", &|| (), "other settings"),
        ("", &|| (), "`keep-cache` is off"),
    ] {
        assert_eq!(resolve(&server, "www.a A"), "192.0.2.1");
        server = restart(server, keys, meanwhile);
        server.await_log(line);
        assert_eq!(is_cached(), line.ends_with("taken"));
        assert!(!folder.path("z.state/cache").exists());
    }
}

#[test]
fn a_shared_cache_that_is_not_there_is_done_without() {
    let (folder, upstream, resolver) = pair("www A 192.0.2.1\nother A 192.0.2.2");
    assert_eq!(resolve(&resolver, "www.a A"), "192.0.2.1");
    let keys = "shared-cache = \"redis+unix:///nowhere/redis.sock?pass=hunter2\"";
    configure(&folder, upstream.address, keys);
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    resolver.await_log("cannot use the shared cache at `/nowhere/redis.sock`");
    assert!(folder.run("cache show -c z.toml").out.contains("192.0.2.1"));
    assert_eq!(resolve(&resolver, "other.a A"), "192.0.2.2");
    let story = folder.run("explain no.a A -c z.toml --live").out;
    assert!(
        story.contains("the shared cache cannot be asked"),
        "{story}"
    );
    let flush = folder.run("cache flush -c z.toml");
    assert!(flush.status == 1 && flush.err.contains("the shared cache is not flushed"));
    assert!(!resolver.log().contains("hunter2"));
}

#[test]
fn slips_with_the_shared_cache_and_the_root_are_named_and_show_no_password() {
    let folder = Folder::new();
    folder.write("secret", "hunter2\n");
    for (keys, message) in [
        ("shared-cache-password = \"a@hunter2\"", "not a key"),
        ("shared-cache = \"http://:hunter2@h\"", "a URL such as"),
        ("shared-cache = \"redis://:hunter2#@h\"", "`%XX`"),
        ("shared-cache = \"me:hunter2@h\"", "a URL such as"),
        (
            "sharedcache = \"redis://:hunter2@h\"",
            "write `shared-cache`",
        ),
        ("shared-cache = \"redis://:hunter2@h", "z.toml:2"),
        (
            "shared-cache = \"redis://h\"\nshared-cache-ca = \"secret\"",
            "without TLS",
        ),
        (
            "shared-cache = \"rediss://:hunter2@h\"\nshared-cache-ca = \"secret\"",
            "PEM",
        ),
        (
            "shared-cache-password-file = \"secret\"",
            "without `shared-cache`",
        ),
        (
            "shared-cache = \"redis://:hunter2@h\"\nshared-cache-password-file = \"secret\"",
            "has a password too",
        ),
        ("local-root = true\ndnssec = false", "must be validated"),
        (
            "local-root-servers = [\"127.0.0.1\"]",
            "without `local-root = true`",
        ),
        (
            "local-root = true\nlocal-root-servers = []",
            "no server to copy",
        ),
        (
            "local-root = true\n[[resolver.forward]]\nname = \".\"\nservers = [\"::1\"]",
            "all names are forwarded",
        ),
    ] {
        let run = folder
            .write("z.toml", format!("[resolver]\n{keys}\n"))
            .run("check -c z.toml");
        let text = run.out + &run.err;
        assert!(run.status == 1 && text.contains(message), "{text}");
        assert!(!text.contains("hunter2"), "{text}");
    }
}

#[test]
fn a_forward_zone_that_a_served_zone_hides_is_warned_of() {
    let (folder, upstream, _resolver) = pair("");
    let table = "[[resolver.forward]]\nname = \"kid.own\"";
    configure(
        &folder,
        upstream.address,
        &format!("{table}\nservers = [\"{}\"]", upstream.address),
    );
    assert!(
        folder
            .run("reload -c z.toml")
            .err
            .contains("the forward zone kid.own. is not used")
    );
    assert_eq!(
        folder
            .zone("own", 2, "kid NS ns.a.")
            .run("reload -c z.toml")
            .err,
        ""
    );
}
