//! Stands between a client and a server on loopback, notes each connection, and holds replies back.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

#[derive(Default)]
struct Gate {
    sources: Mutex<Vec<IpAddr>>,
    open: Mutex<Range<usize>>,
    changed: Condvar,
}

pub struct Relay {
    pub address: SocketAddr,
    gate: Arc<Gate>,
}

impl Relay {
    /// Over UDP, each port of a client is a connection.
    pub fn new(server: SocketAddr, is_udp: bool) -> Relay {
        let gate = Arc::<Gate>::default();
        let start = if is_udp { datagrams } else { streams };
        let address = start(server, gate.clone());
        let relay = Relay { address, gate };
        relay.pass(0..usize::MAX);
        relay
    }

    /// Where each connection has come from.
    pub fn sources(&self) -> Vec<IpAddr> {
        self.gate.sources.lock().unwrap().clone()
    }

    /// Only these connections, counted from 0, get what the server sends.
    pub fn pass(&self, connections: Range<usize>) {
        *self.gate.open.lock().unwrap() = connections;
        self.gate.changed.notify_all();
    }
}

impl Gate {
    fn admit(&self, client: SocketAddr) -> usize {
        let mut sources = self.sources.lock().unwrap();
        sources.push(client.ip());
        sources.len() - 1
    }

    fn wait(&self, number: usize) {
        let open = self.open.lock().unwrap();
        drop(
            self.changed
                .wait_while(open, |open| !open.contains(&number)),
        );
    }
}

fn streams(server: SocketAddr, gate: Arc<Gate>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        while let Ok((near, client)) = listener.accept() {
            let (number, gate) = (gate.admit(client), gate.clone());
            let ends = Arc::new((near, TcpStream::connect(server).unwrap()));
            let others = ends.clone();
            thread::spawn(move || io::copy(&mut &others.0, &mut &others.1));
            thread::spawn(move || {
                let ((near, far), mut octets) = (&mut (&ends.0, &ends.1), [0; 4096]);
                while let Ok(size @ 1..) = far.read(&mut octets) {
                    gate.wait(number);
                    _ = near.write_all(&octets[..size]);
                }
                gate.wait(number);
                near.shutdown(Shutdown::Both)
            });
        }
    });
    address
}

fn datagrams(server: SocketAddr, gate: Arc<Gate>) -> SocketAddr {
    let near = Arc::new(UdpSocket::bind("127.0.0.1:0").unwrap());
    let address = near.local_addr().unwrap();
    thread::spawn(move || {
        let (mut sockets, mut octets) = (HashMap::new(), [0; 4096]);
        while let Ok((size, client)) = near.recv_from(&mut octets) {
            let far = sockets.entry(client).or_insert_with(|| {
                let far = UdpSocket::bind("127.0.0.1:0").unwrap();
                let (number, gate, near) = (gate.admit(client), gate.clone(), near.clone());
                let replies = far.try_clone().unwrap();
                thread::spawn(move || {
                    while let Ok(size) = replies.recv(&mut octets) {
                        gate.wait(number);
                        _ = near.send_to(&octets[..size], client);
                    }
                });
                far
            });
            _ = far.send_to(&octets[..size], server);
        }
    });
    address
}
