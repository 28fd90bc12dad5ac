//! Where the program meets the machine: addresses, signals, a service manager and its log.

use std::fs;
use std::io::Write;
use std::net::{TcpListener, UdpSocket};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use zonecut_wire::Rcode;

use crate::harness::*;

fn listening(addresses: &str) -> Folder {
    let folder = Folder::new();
    let text = format!(
        "[server]\n{addresses}\n{}allow-update = [\"127.0.0.1\"]",
        zone_table("a")
    );
    folder.zone("a", 1, "www A 192.0.2.1").write("z.toml", text);
    folder
}

#[test]
fn addresses_that_no_machine_could_bind_are_refused_by_the_check() {
    for (keys, cause) in [
        (
            r#"listen = ["0.0.0.0:53", "127.0.0.1:53"]"#,
            "both need that port",
        ),
        (
            r#"listen = ["[::1]:53", "[::1]:53"]"#,
            "both need that port",
        ),
        (r#"listen = ["*:53", "[::]:53"]"#, "and the interfaces"),
        (
            "listen = [\"127.0.0.1:53\"]\nmetrics = \"0.0.0.0:53\"",
            "both need that port",
        ),
        (r#"listen = ["224.0.0.1:53"]"#, "single machine"),
        (r#"listen = ["[fe80::1]:53"]"#, "names no interface"),
        (r#"listen = ["[::ffff:192.0.2.1]:53"]"#, "IPv6's form"),
        (r#"listen = ["192.0.2:53"]"#, "an address with its port"),
        (r#"listen = ["localhost:53"]"#, "an address with its port"),
        (r#"listen = ["ns1.example.com:53"]"#, "like a host name"),
        (r#"listen = ["eth0.100:53"]"#, ""),
        (
            r#"listen = ["0.0.0.0:53", "[::1]:53", "127.0.0.1:54", "eth0:55"]"#,
            "",
        ),
    ] {
        let run = listening(keys).run("check -c z.toml");
        assert!(
            (run.status == 0) == cause.is_empty() && run.err.contains(cause),
            "{keys}: {run:?}"
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_address_that_is_not_up_is_only_a_warning() {
    let folder = listening(r#"listen = ["127.0.0.1:0", "192.0.2.254:0", "absent0:5399"]"#);
    let run = folder.run("check -c z.toml");
    assert!(
        run.status == 0 && run.err.contains("`absent0`, which this machine lacks"),
        "{run:?}"
    );
    assert!(run.out.contains("z.toml: accepted, 1 warning"), "{run:?}");
    assert_eq!(folder.run("check -c z.toml -D no-interface").status, 1);
    assert_eq!(folder.run("check -c z.toml -A no-interface").err, "");
    let server = folder.serve("-c z.toml");
    assert_eq!(server.ask("www.a A"), "192.0.2.1");
    assert_eq!(server.log().matches("is served once it").count(), 2);
    assert_eq!(folder.run(&format!("health {}", server.address)).status, 0);
    drop(server);
    assert_eq!(folder.run("health -c z.toml").status, 1);
}

#[test]
fn signals_are_safe_while_the_configuration_is_read() {
    for name in ["HUP", "USR1", "TERM"] {
        let folder = listening("listen = [\"127.0.0.1:0\"]");
        let pipe = folder.path("pipe.toml");
        assert!(
            Command::new("mkfifo")
                .arg(&pipe)
                .status()
                .unwrap()
                .success()
        );
        let mut child = folder
            .command("serve -c pipe.toml")
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut writer = fs::File::create(&pipe).unwrap();
        fs::copy(folder.path("z.toml"), folder.path("next")).unwrap();
        fs::rename(folder.path("next"), &pipe).unwrap();
        signal(&child.id().to_string(), name);
        if name != "TERM" {
            writer.write_all(&fs::read(&pipe).unwrap()).unwrap();
            drop(writer);
            eventually(|| folder.run("health -c pipe.toml").status == 0);
            signal(&child.id().to_string(), "TERM");
        }
        assert_eq!(child.wait().unwrap().code(), Some(0), "{name}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_service_manager_gives_the_sockets_and_hears_of_readiness() {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let pair = || {
        let tcp = TcpListener::bind("127.0.0.1:0").ok()?;
        Some((UdpSocket::bind(tcp.local_addr().ok()?).ok()?, tcp))
    };
    let (udp, tcp) = (0..20).find_map(|_| pair()).unwrap();
    let (client, folder) = (Client(tcp.local_addr().unwrap()), listening(""));
    let name = format!("zonecut-{}", client.0.port());
    let manager = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let script = "LISTEN_PID=$$ LISTEN_FDS=2 exec \"$0\" serve -c z.toml 3<&0 4<&1 0<&- 1>&2";
    let mut child = Command::new("sh")
        .args(["-c", script, env!("CARGO_BIN_EXE_zonecut")])
        .current_dir(folder.path(""))
        .env("NOTIFY_SOCKET", format!("@{name}"))
        .stdin(OwnedFd::from(udp))
        .stdout(OwnedFd::from(tcp))
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut told = [0; 64];
    let size = manager.recv(&mut told).unwrap();
    assert_eq!(
        (&told[..size], client.ask("www.a A")),
        (&b"READY=1\n"[..], "192.0.2.1".into())
    );

    // A successor gets them too, and makes itself known.
    let server = folder.serve_limited(
        "-c z.toml --replace",
        &format!("export NOTIFY_SOCKET=@{name}"),
    );
    let size = manager.recv(&mut told).unwrap();
    assert_eq!(
        told[..size],
        *format!("MAINPID={}\nREADY=1\n", server.id()).as_bytes()
    );
    assert_eq!(
        (child.wait().unwrap().code(), server.address),
        (Some(0), client.0)
    );
    assert_eq!(
        brief(&client.connect().send(&query("www.a A")).receive()),
        "192.0.2.1"
    );
}

#[test]
fn nothing_waits_for_the_reader_of_the_log() {
    let folder = listening("listen = [\"127.0.0.1:0\"]");
    let (log, _unread) = UnixStream::pair().unwrap();
    log.set_nonblocking(true).unwrap();
    while (&log).write(&[b'\n'; 4096]).is_ok() {}
    log.set_nonblocking(false).unwrap();
    let mut child = folder
        .command("serve -c z.toml")
        .stderr(OwnedFd::from(log))
        .spawn()
        .unwrap();
    eventually(|| folder.run("health -c z.toml").status == 0);
    let said = folder.run("health -c z.toml").out;
    let client = Client(said.split(' ').next().unwrap().parse().unwrap());
    assert_eq!(client.update("a", "+ new TXT t"), Rcode::NOERROR);
    assert_eq!(
        folder
            .write("a.zone", "broken")
            .run("reload -c z.toml")
            .status,
        1
    );
    assert_eq!(client.ask("new.a TXT"), "\"t\"");
    signal(&child.id().to_string(), "TERM");
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[cfg(target_os = "linux")]
#[test]
fn health_finds_a_server_that_answers_whatever_else_is_amiss() {
    let keys = "listen = [\"192.0.2.254:0\", \"127.0.0.1:0\"]\nstate-dir = \"kept\"\nproxy-from = [\"127.0.0.1\"]";
    let folder = listening(keys);
    let server = folder.serve("-c z.toml");
    for slip in ["", "treads = 2", "threads = = 2", "private-key = \"gone\""] {
        folder.write(
            "z.toml",
            format!("[server]\n{slip}\n{keys}\n{}", zone_table("a")),
        );
        for command in ["health", "status"] {
            let run = folder.run(&format!("{command} -c z.toml"));
            assert!(run.status == 0 && run.err.is_empty(), "{slip}: {run:?}");
        }
        let run = folder.run("reload -c z.toml");
        assert!(
            slip.is_empty() || run.status == 1 && run.err.contains(slip),
            "{run:?}"
        );
    }
    assert!(!server.log().contains("PROXY"));
    let said = folder.run("health -c z.toml").out;
    let address = said.split(' ').next().unwrap();
    assert_eq!(folder.run(&format!("health {address}")).status, 0);

    let run = folder
        .write("z.toml", "[server]\nstat-dir = \"kept\"")
        .run("health -c z.toml");
    assert!(run.err.contains("write `state-dir`"), "{run:?}");
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let run = folder.run(&format!("health {}", silent.local_addr().unwrap()));
    assert!(
        run.status == 1 && run.err.contains("nothing came"),
        "{run:?}"
    );
}
