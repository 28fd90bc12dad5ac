//! Clients at chosen addresses of loopback, and a resolver whose whole world is one other server.

use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, SystemTime};

use zonecut_dnssec::{Tsig, TsigAlgorithm, TsigKey};
use zonecut_wire::*;

use crate::harness::*;

pub const KEY: &str = "[[key]]\nname = \"k\"\nalgorithm = \"hmac-sha256\"\nsecret = \"c2VjcmV0\"\n";

/// The client at `127.0.0.N`, and the address that it asks.
#[derive(Clone, Copy, Debug)]
pub struct Visitor(pub u8, pub SocketAddr);

impl Server {
    pub fn from(&self, host: u8) -> Visitor {
        Visitor(host, self.address)
    }
}

impl Visitor {
    /// As `Client::ask`, with RD.
    pub fn ask(self, question: &str) -> String {
        brief(&self.reply(question))
    }

    pub fn reply(self, question: &str) -> Message {
        self.send(&recursive(question))
    }

    pub fn send(self, request: &[u8]) -> Message {
        self.receive(&self.post(request), PATIENCE)
            .expect("no reply")
    }

    /// Whether the request has got no reply by the time that another client's has.
    pub fn is_ignored(self, request: &[u8]) -> bool {
        let socket = self.post(request);
        Client(self.1).ask("no.such SOA");
        self.receive(&socket, Duration::from_millis(200)).is_none()
    }

    pub fn connect(self) -> Connection {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()
            .unwrap();
        let stream: TcpStream = runtime.block_on(async {
            let socket = tokio::net::TcpSocket::new_v4().unwrap();
            socket.bind(self.own()).unwrap();
            socket.connect(self.1).await.unwrap().into_std().unwrap()
        });
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Connection(stream)
    }

    fn own(self) -> SocketAddr {
        (Ipv4Addr::new(127, 0, 0, self.0), 0).into()
    }

    fn post(self, request: &[u8]) -> UdpSocket {
        let socket = UdpSocket::bind(self.own()).unwrap();
        socket.send_to(request, self.1).unwrap();
        socket
    }

    fn receive(self, socket: &UdpSocket, patience: Duration) -> Option<Message> {
        let mut reply = [0; 4096];
        socket.set_read_timeout(Some(patience)).unwrap();
        let size = socket.recv(&mut reply).ok()?;
        Some(Message::parse(&reply[..size]).unwrap())
    }
}

/// With the name of [`KEY`].
pub fn signed_with(secret: &str, mut request: Vec<u8>) -> Vec<u8> {
    let (name, algorithm) = (
        "k".parse::<NameBuf>().unwrap(),
        TsigAlgorithm::parse("hmac-sha256"),
    );
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    Tsig::new(&TsigKey::new(
        name.name(),
        algorithm.unwrap(),
        secret.as_bytes(),
    ))
    .sign(&mut request, now);
    request
}

pub fn signed(request: Vec<u8>) -> Vec<u8> {
    signed_with("secret", request)
}

pub fn error_of(reply: &Message) -> Option<u16> {
    reply.extended_errors().next().map(|(code, _)| code)
}

/// A server for the root, which has all of these records and logs what it is asked.
pub struct World {
    pub folder: Folder,
    pub upstream: Server,
}

impl World {
    pub fn new(records: &str) -> World {
        let folder = Folder::new();
        let zone = "[[zone]]\nname = \".\"\nfile = \"root.zone\"\n";
        folder
            .write("root.zone", zone_text("", 1, &records.replace("; ", "\n")))
            .write("hints", ". NS root.\nroot. A 127.0.0.1")
            .write(
                "up.toml",
                [SERVER, "rotate = false\nquery-log = \"up.log\"\n", zone].concat(),
            );
        let upstream = folder.serve("-c up.toml");
        World { folder, upstream }
    }

    /// `resolver` has more keys for that table, and may go on with other tables.
    pub fn configure(&self, server: &str, resolver: &str) {
        let (own, upstream) = (
            "root-hints = \"hints\"\ndnssec = false",
            self.upstream.address,
        );
        let forward = format!("[[resolver.forward]]\nname = \".\"\nservers = [\"{upstream}\"]\n");
        let text =
            format!("{SERVER}rotate = false\n{server}\n[resolver]\n{own}\n{resolver}\n{forward}");
        self.folder.write("z.toml", text);
    }

    pub fn serve(&self, server: &str, resolver: &str) -> Server {
        self.configure(server, resolver);
        self.folder.serve("-c z.toml")
    }

    pub fn reload(&self) -> Run {
        self.folder.run("reload -c z.toml")
    }

    /// All that the root has been asked so far.
    pub fn asked(&self) -> String {
        let read = || std::fs::read_to_string(self.folder.path("up.log")).unwrap();
        let mark = format!("mark-{}.", read().len());
        self.upstream.ask(&format!("{mark} A"));
        eventually(|| read().contains(&mark));
        read()
    }
}
