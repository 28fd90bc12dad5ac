//! Lists that come from a URL.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use crate::harness::*;
use crate::visitor::*;

/// Gives every request the same reply, and keeps the last one's header.
#[derive(Clone)]
struct Site {
    url: String,
    reply: Arc<Mutex<String>>,
    request: Arc<Mutex<String>>,
}

impl Site {
    fn new() -> Site {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let site = Site {
            url: format!("http://{}/list?token=hush", listener.local_addr().unwrap()),
            reply: Arc::default(),
            request: Arc::default(),
        };
        let own = site.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                *own.request.lock().unwrap() = lines.take_while(|it| !it.is_empty()).collect();
                _ = stream.write_all(own.reply.lock().unwrap().as_bytes());
            }
        });
        site
    }

    fn say(&self, status: &str, size: usize, body: &str) {
        let head = format!("HTTP/1.1 {status}\r\nETag: \"1\"\r\nContent-Length: {size}");
        *self.reply.lock().unwrap() = format!("{head}\r\n\r\n{body}");
    }

    fn offer(&self, body: &str) {
        self.say("200 OK", body.len(), body);
    }

    fn table(&self, keys: &str) -> String {
        format!(
            "[[filter]]\nname = \"ads\"\nurl = \"{}\"\n{keys}\n",
            self.url
        )
    }
}

#[test]
fn the_last_good_copy_outlasts_every_bad_reply_and_a_restart() {
    let (world, site) = (World::new("*.test. A 192.0.2.1"), Site::new());
    site.offer("one.test");
    let server = world.serve("", &site.table("max-size = \"1KiB\""));
    eventually(|| server.from(1).ask("one.test A") == "NXDOMAIN");
    let large = "two.test\n".repeat(200);
    for (status, size, body, expected) in [
        ("404 Not Found", 8, "two.test", "the server says 404"),
        ("200 OK", 0, "", "no rules"),
        ("200 OK", 15, "<html>\ntwo.test", "a web page"),
        ("200 OK", 100, "two.test\n", "cannot take"),
        ("200 OK", large.len(), &large, "larger than `max-size`"),
    ] {
        site.say(status, size, body);
        let run = world.folder.run("filter refresh ads -c z.toml");
        assert!(run.status == 1 && run.out.contains(expected), "{run:?}");
        assert!(
            world
                .folder
                .run("filter status -c z.toml")
                .out
                .contains(expected)
        );
    }
    assert!(!server.log().contains("hush"));
    let got = |server: &Server| ["one.test A", "two.test A"].map(|it| server.from(1).ask(it));
    assert_eq!(got(&server), ["NXDOMAIN", "192.0.2.1"]);
    drop(server);
    assert_eq!(
        got(&world.folder.serve("-c z.toml")),
        ["NXDOMAIN", "192.0.2.1"]
    );
}

#[test]
fn a_list_is_fetched_by_its_timer_and_is_not_sent_again_unchanged() {
    let (world, site) = (World::new("*.test. A 192.0.2.1"), Site::new());
    site.say("503 Busy", 0, "");
    let server = world.serve("", &site.table("refresh = 1"));
    assert_eq!(server.from(1).ask("one.test A"), "192.0.2.1");
    site.offer("one.test");
    eventually(|| server.from(1).ask("one.test A") == "NXDOMAIN");
    site.say("304 Not Modified", 0, "");
    assert_eq!(
        world.folder.run("filter refresh -c z.toml").out,
        "filter ads: unchanged\n"
    );
    assert!(
        site.request
            .lock()
            .unwrap()
            .contains("if-none-match: \"1\"")
    );
    site.offer("two.test");
    eventually(|| server.from(1).ask("one.test A") == "192.0.2.1");
}

#[test]
fn a_slow_host_holds_up_no_other_list() {
    let (world, site) = (World::new("*.test. A 192.0.2.1"), Site::new());
    site.offer("one.test");
    // It takes connections, and says nothing.
    let slow = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = slow.local_addr().unwrap();
    let table = |n| format!("[[filter]]\nname = \"slow{n}\"\nurl = \"http://{address}/{n}\"\n");
    let server = world.serve("", &[table(1), table(2), site.table("")].concat());
    eventually(|| server.from(1).ask("one.test A") == "NXDOMAIN");
    let status = world.folder.run("filter status -c z.toml");
    assert_eq!(
        status.out.matches("not been fetched yet").count(),
        2,
        "{status:?}"
    );
    let status = world.folder.run("status -c z.toml");
    assert!(status.out.contains("slow1"), "{status:?}");
}

#[test]
fn a_failure_of_tls_is_told_in_words() {
    let (world, listener) = (World::new(""), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            _ = stream.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n");
            _ = std::io::copy(&mut stream, &mut std::io::sink());
        }
    });
    let table = format!("[[filter]]\nname = \"ads\"\nurl = \"https://{address}/\"\n");
    world
        .serve("", &table)
        .await_log("what the server sends is not valid TLS");
}
