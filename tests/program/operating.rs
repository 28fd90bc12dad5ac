//! Metrics, logs, dnstap, systemd and the end of the server.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::{UnixDatagram, UnixListener};

use crate::harness::*;

pub fn get(server: &Server, path: &str) -> String {
    let (mut stream, mut reply) = (
        TcpStream::connect(server.address_of("metrics")).unwrap(),
        String::new(),
    );
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

fn folder(keys: &str) -> Folder {
    let folder = Folder::new();
    folder.zone("a", 7, "www A 192.0.2.1\n$GENERATE 1-99 big AAAA ::$");
    folder.write(
        "z.toml",
        [SERVER, keys, "\n", &zone_table("a"), "sign = true\n"].concat(),
    );
    folder
}

#[test]
fn the_metrics_count_queries_and_show_each_zone() {
    let folder = folder("metrics = \"127.0.0.1:0\"\n[[zone]]\nname = 'q\\\"'\nfile = \"none\"");
    let server = folder.serve("-c z.toml");
    ["www.a A", "big.a AAAA", "no.a A"]
        .iter()
        .for_each(|question| drop(server.ask(question)));
    server.connect().send(&query("b A")).receive();
    let metrics = get(&server, "/metrics");
    for line in [
        "queries_total{transport=\"udp\",rcode=\"NOERROR\"} 2\n",
        "queries_total{transport=\"udp\",rcode=\"NXDOMAIN\"} 1\n",
        "queries_total{transport=\"tcp\",rcode=\"REFUSED\"} 1\n",
        "truncated_total 1\n",
        "zone_serial{zone=\"a.\"} 8\n",
        r#"zone_serving{zone="q\\\"."} 0"#,
        "zone_signature_expiry_seconds{zone=\"a.\"} ",
    ] {
        assert!(
            metrics.contains(&format!("\nzonecut_{line}")),
            "{line}\n{metrics}"
        );
    }
    assert!(
        get(&server, "/healthz").ends_with("\r\n\r\nok\n") && get(&server, "/").contains(" 404 ")
    );
}

#[test]
fn a_json_log_has_only_json_and_a_flood_adds_little() {
    let folder = folder("log-format = \"json\"");
    let server = folder
        .zone("a", 1, "x 1 TXT a\nx 2 TXT b")
        .serve("-c z.toml");
    let (began, mut connection) = (std::time::Instant::now(), server.connect());
    (0..500).for_each(|_| drop(connection.send(&query("a AXFR")).receive()));
    server.await_log("gets REFUSED");
    let lines: Vec<serde_json::Value> = server
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines.iter().any(|line| line["code"] == "mixed-ttl"
            && line["line"] == 6
            && line["level"] == "WARN")
    );
    assert!(
        server.log().matches("gets REFUSED").count() as u64 <= 5 * (began.elapsed().as_secs() + 2)
    );
}

#[test]
fn systemd_hears_of_the_start_a_reload_and_the_end() {
    let folder = folder("");
    let systemd = UnixDatagram::bind(folder.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let server = folder.serve_limited("-c z.toml", "export NOTIFY_SOCKET=notify");
    let hears = |start: &str| {
        let mut text = [0; 100];
        systemd.recv(&mut text).unwrap();
        assert!(text.starts_with(start.as_bytes()), "{start}");
    };
    hears("READY=1");
    server.signal("HUP");
    hears("RELOADING=1\nMONOTONIC_USEC=");
    hears("READY=1");
    server.signal("TERM");
    hears("STOPPING=1");
}

#[test]
fn sigterm_waits_for_a_reply_that_is_under_way() {
    let upstream = UdpSocket::bind("127.0.0.1:0").unwrap();
    let forward = format!(
        "[[resolver.forward]]\nname = \".\"\nservers = [\"{}\"]",
        upstream.local_addr().unwrap()
    );
    let folder = folder(&format!(
        "drain-timeout = 60\n[resolver]\ndnssec = false\n{forward}"
    ));
    let server = folder.serve("-c z.toml");
    let (mut waiting, mut idle, mut wire) = (server.connect(), server.connect(), [0; 512]);
    idle.send(&query("www.a A")).receive();
    waiting.send(&recursive("www.b A"));
    upstream.peek_from(&mut wire).unwrap();
    server.signal("TERM");
    assert_eq!(idle.0.read(&mut [0]).unwrap(), 0);
    std::thread::spawn(move || {
        while let Ok((size, resolver)) = upstream.recv_from(&mut wire) {
            (wire[2], wire[3]) = (0x81, 0x83);
            upstream.send_to(&wire[..size], resolver).unwrap();
        }
    });
    assert_eq!(brief(&waiting.receive()), "NXDOMAIN");
    assert_eq!(server.wait(), Some(0));
}

#[test]
fn dnstap_has_each_exchange_between_a_start_and_a_stop() {
    let check = |stream: &[u8]| {
        let count = |part: &[u8]| {
            stream
                .windows(part.len())
                .filter(|other| *other == part)
                .count()
        };
        assert!(
            stream.starts_with(b"\0\0\0\0\0\0\0\x22\0\0\0\x02")
                && stream.ends_with(b"\0\0\0\0\0\0\0\x04\0\0\0\x03")
        );
        assert_eq!((count(&query("www.a A")), count(&[192, 0, 2, 1])), (1, 1));
    };
    let run = |folder: &Folder| {
        let server = folder.serve("-c z.toml");
        server.ask("www.a A");
        server.signal("TERM");
        server.wait();
    };
    let to_file = folder("dnstap-file = \"tap\"");
    (0..2).for_each(|_| run(&to_file));
    ["tap", "tap.1"]
        .iter()
        .for_each(|name| check(&std::fs::read(to_file.path(name)).unwrap()));

    let to_socket = folder("dnstap-socket = \"tap\"");
    let listener = UnixListener::bind(to_socket.path("tap")).unwrap();
    let reader = std::thread::spawn(move || {
        let (mut socket, mut frame, mut stream) =
            (listener.accept().unwrap().0, [0; 42], Vec::new());
        socket.read_exact(&mut frame).unwrap();
        frame[11] = 1;
        socket
            .write_all(&frame)
            .and_then(|()| socket.read_to_end(&mut stream))
            .map(|_| stream)
    });
    run(&to_socket);
    check(&reader.join().unwrap().unwrap());
}

#[test]
fn the_packaged_configuration_is_valid_and_limits_its_rate() {
    let text = include_str!("../../packaging/zonecut.toml");
    assert!(text.contains("\nrate-limit = "));
    assert_eq!(
        Folder::new()
            .write("z.toml", text)
            .run("check -c z.toml")
            .status,
        0
    );
}
