//! A scratch folder, the program in it, and a client for the server that it becomes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, thread};

use zonecut_wire::*;
use zonecut_zonefile::{Presentation, ZoneFile};

pub const PATIENCE: Duration = Duration::from_secs(30);
pub const SERVER: &str = "[server]\nlisten = [\"127.0.0.1:0\"]\nthreads = 2\n";

pub fn zone_text(origin: &str, serial: u32, more: &str) -> String {
    format!(
        "$ORIGIN {origin}.\n$TTL 60\n@ SOA ns h {serial} 3600 600 86400 60\n@ NS ns.net.\n{more}\n"
    )
}

pub fn zone_table(name: &str) -> String {
    format!("[[zone]]\nname = \"{name}\"\nfile = \"{name}.zone\"\n")
}

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it did not happen");
        thread::sleep(Duration::from_millis(5));
    }
}

pub fn signal(process: &str, name: &str) {
    let status = Command::new("sh")
        .args(["-c", &format!("kill -{name} {process}")])
        .status();
    assert!(status.unwrap().success());
}

pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> &Folder {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
        self
    }

    pub fn zone(&self, origin: &str, serial: u32, more: &str) -> &Folder {
        self.write(&format!("{origin}.zone"), zone_text(origin, serial, more))
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_zonecut"));
        command
            .args(arguments.split(' '))
            .current_dir(&self.0)
            .env_remove("CLICOLOR_FORCE");
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        let output = self.command(arguments).output().unwrap();
        let text = |octets| String::from_utf8(octets).unwrap();
        Run {
            status: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    pub fn serve(&self, arguments: &str) -> Server {
        self.serve_limited(arguments, "true")
    }

    /// Runs a shell command, such as `ulimit`, in the process that becomes the server.
    pub fn serve_limited(&self, arguments: &str, limit: &str) -> Server {
        let script = format!("{limit} && exec \"$0\" serve {arguments}");
        let mut child = Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_zonecut")])
            .current_dir(&self.0)
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (lines, log) = (
            BufReader::new(child.stderr.take().unwrap()).lines(),
            Arc::<Mutex<String>>::default(),
        );
        let mut server = Server {
            child,
            log: log.clone(),
            address: ([127, 0, 0, 1], 0).into(),
            client: Client(([127, 0, 0, 1], 0).into()),
        };
        thread::spawn(move || {
            lines
                .map_while(Result::ok)
                .for_each(|line| *log.lock().unwrap() += &(line + "\n"))
        });
        eventually(|| {
            assert!(
                server.child.try_wait().unwrap().is_none(),
                "{}",
                server.log()
            );
            server.log().contains("listening on ")
        });
        server.address = server.address_of("listening");
        server.client = Client(server.address);
        server
    }
}

pub struct Server {
    child: Child,
    log: Arc<Mutex<String>>,
    pub address: SocketAddr,
    client: Client,
}

impl Server {
    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// From the log's `WHAT on ADDRESS`.
    pub fn address_of(&self, what: &str) -> SocketAddr {
        let log = self.log();
        let rest = log.split_once(&format!("{what} on ")).unwrap().1;
        rest.split([',', '\n', '"'])
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        eventually(|| self.log().contains(text));
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        signal(&self.id().to_string(), name);
    }

    pub fn wait(mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

/// Asks whichever process has an address.
pub struct Client(pub SocketAddr);

impl std::ops::Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Client {
    pub fn over_udp(&self, request: &[u8]) -> Message {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.send_to(request, self.0).unwrap();
        let mut reply = [0; 4096];
        let size = socket.recv(&mut reply).unwrap();
        Message::parse(&reply[..size]).unwrap()
    }

    pub fn connect(&self) -> Connection {
        let stream = TcpStream::connect(self.0).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Connection(stream)
    }

    pub fn update(&self, zone: &str, lines: &str) -> Rcode {
        self.over_udp(&update(zone, lines)).rcode()
    }

    pub fn serial(&self, zone: &str) -> u32 {
        self.ask(&format!("{zone} SOA"))
            .split(' ')
            .nth(2)
            .unwrap()
            .parse()
            .unwrap()
    }

    #[track_caller]
    pub fn await_answer(&self, question: &str, answer: &str) {
        eventually(|| self.ask(question) == answer);
    }

    /// Asks `NAME TYPE`. Gives the data of the answer's records, or the response code if none.
    pub fn ask(&self, question: &str) -> String {
        brief(&self.over_udp(&query(question)))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

pub struct Connection(pub TcpStream);

impl Connection {
    pub fn send(&mut self, request: &[u8]) -> &mut Self {
        self.0
            .write_all(&[&(request.len() as u16).to_be_bytes(), request].concat())
            .unwrap();
        self
    }

    pub fn receive(&mut self) -> Message {
        let mut len = [0; 2];
        self.0.read_exact(&mut len).unwrap();
        let mut reply = vec![0; u16::from_be_bytes(len).into()];
        self.0.read_exact(&mut reply).unwrap();
        Message::parse(&reply).unwrap()
    }
}

/// As [`query`], with RD.
pub fn recursive(question: &str) -> Vec<u8> {
    let mut query = query(question);
    query[2] |= 1;
    query
}

pub fn query(question: &str) -> Vec<u8> {
    let (name, qtype) = question.split_once(' ').unwrap();
    let (name, qtype) = (
        name.parse::<NameBuf>().unwrap(),
        Rtype::parse(qtype.as_bytes()).unwrap(),
    );
    let question = Question {
        name: name.name(),
        qtype,
        class: Class::IN,
    };
    MessageBuilder::new(1, Flags::default(), Some(question), 512)
        .finish(Some(&Opt::new(4096, false)))
}

pub fn records(origin: &str, text: &str) -> Vec<RecordBuf> {
    let (mut records, origin) = (Vec::new(), origin.parse::<NameBuf>().unwrap());
    ZoneFile::from_text("zone", format!("$TTL 60\n{text}"))
        .read(origin.name(), |r, _, _| records.push(r.to_buf()));
    records
}

/// An update from `+ RECORD` and `- RECORD`, separated by `;`.
pub fn update(zone: &str, lines: &str) -> Vec<u8> {
    let parse = |line: &str| (line.starts_with('+'), records(zone, &line[2..]).remove(0));
    let (lines, name) = (
        lines.split("; ").map(parse).collect::<Vec<_>>(),
        zone.parse::<NameBuf>().unwrap(),
    );
    let question = Question {
        name: name.name(),
        qtype: Rtype::SOA,
        class: Class::IN,
    };
    let mut message =
        MessageBuilder::new(1, Flags::of(Opcode::UPDATE), Some(question), MAX_MESSAGE);
    for (adds, record) in &lines {
        let (class, ttl) = if *adds {
            (Class::IN, record.ttl)
        } else {
            (Class::NONE, Ttl::ZERO)
        };
        message
            .push_as(
                Section::Authority,
                class,
                Record {
                    ttl,
                    ..record.record()
                },
            )
            .unwrap();
    }
    message.finish(None)
}

pub fn brief(reply: &Message) -> String {
    let data = |record: &MessageRecord| {
        let line = Presentation::new(record.to_data().unwrap().record()).to_string();
        line.splitn(5, ' ').last().unwrap().to_owned()
    };
    match &reply.answer[..] {
        [] => reply.rcode().to_string(),
        records => records.iter().map(data).collect::<Vec<_>>().join(", "),
    }
}
