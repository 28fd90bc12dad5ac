//! UDP and TCP on loopback, around a service that echoes.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::runtime::Runtime;
use zonecut_net::*;

const PATIENCE: Option<Duration> = Some(Duration::from_secs(20));
const REQUEST: &[u8] = b"twelve octets";

struct Echo;

impl DatagramService for Echo {
    fn serve(&mut self, Batch { requests, replies }: &mut Batch) {
        for (index, request) in requests.iter().enumerate().filter(|(_, r)| *r != b"hush") {
            replies.reply(index, |out| {
                out[..request.len()].copy_from_slice(request);
                request.len()
            });
        }
    }
}

impl StreamService for Echo {
    async fn serve(&self, request: &[u8], _: Peer, replies: &mut Replies) -> io::Result<()> {
        replies.push(request)
    }
}

/// Starts UDP workers on these addresses, and returns the port of each.
fn udp_server(runtime: &Runtime, backend: Backend, addresses: &[&str]) -> Vec<u16> {
    let bind = |address: &&str| Listener::bind(address.parse().unwrap(), 2, backend).unwrap();
    let (ports, sockets) = addresses
        .iter()
        .map(bind)
        .map(|l| (l.address.port(), l.udp))
        .unzip();
    serve_udp(backend, sockets, 2, runtime.handle(), || Echo).unwrap();
    ports
}

fn udp_client() -> UdpSocket {
    let client = UdpSocket::bind("127.0.0.1:0").unwrap();
    client.set_read_timeout(PATIENCE).unwrap();
    client
}

fn tcp_server(connections: usize, idle_timeout: Duration) -> (Runtime, SocketAddr) {
    let runtime = Runtime::new().unwrap();
    let listener = Listener::bind("127.0.0.1:0".parse().unwrap(), 1, Backend::default()).unwrap();
    let (door, _context) = (
        Door::new(
            Limits {
                connections,
                streams: 10,
                idle_timeout,
            },
            &Drain::default(),
        ),
        runtime.enter(),
    );
    door.serve_tcp(listener.tcp, Arc::new(Echo)).unwrap();
    (runtime, listener.address)
}

fn connect(from: [u8; 4], to: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((from, 0)).into()).unwrap();
    socket.connect(&to.into()).unwrap();
    socket.set_read_timeout(PATIENCE).unwrap();
    socket.into()
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_be_bytes(), message].concat()
}

fn echoes(stream: &mut TcpStream) -> bool {
    let mut reply = framed(REQUEST);
    stream
        .write_all(&reply)
        .and_then(|()| stream.read_exact(&mut reply))
        .is_ok()
}

fn is_closed(stream: &mut TcpStream) -> bool {
    stream
        .read(&mut [0])
        .map_or_else(|e| e.kind() == io::ErrorKind::ConnectionReset, |n| n == 0)
}

// Other systems have no second loopback address unless root adds one.
#[cfg(target_os = "linux")]
#[test]
fn rfc2181_4_a_reply_comes_from_the_address_and_port_that_were_asked() {
    let runtime = Runtime::new().unwrap();
    for backend in [Backend::Batched, Backend::Portable] {
        let client = udp_client();
        for port in udp_server(&runtime, backend, &["0.0.0.0:0", "0.0.0.0:0"]) {
            for host in [1, 2, 77, 1] {
                let server = SocketAddr::from(([127, 0, 0, host], port));
                client.send_to(REQUEST, server).unwrap();
                assert_eq!(
                    client.recv_from(&mut [0; 99]).unwrap(),
                    (REQUEST.len(), server)
                );
            }
        }
    }
}

#[test]
fn every_datagram_of_a_burst_gets_its_own_reply_or_none() {
    let runtime = Runtime::new().unwrap();
    for backend in [Backend::default(), Backend::Portable] {
        let client = udp_client();
        client
            .connect((
                "127.0.0.1",
                udp_server(&runtime, backend, &["127.0.0.1:0"])[0],
            ))
            .unwrap();
        for number in 0..70u8 {
            client.send(b"hush").unwrap();
            client.send(&[number; 20]).unwrap();
        }
        let receive = |_| {
            let mut reply = [0; 99];
            assert_eq!(client.recv(&mut reply).unwrap(), 20);
            reply[19]
        };
        let mut numbers: Vec<_> = (0..70).map(receive).collect();
        numbers.sort();
        assert_eq!(numbers, Vec::from_iter(0..70));
    }
}

#[test]
fn a_second_server_cannot_share_the_port() {
    let first = Listener::bind("127.0.0.1:0".parse().unwrap(), 2, Backend::default()).unwrap();
    let second = Listener::bind(first.address, 2, Backend::default());
    assert_eq!(second.unwrap_err().kind(), io::ErrorKind::AddrInUse);
}

#[test]
fn rfc7766_pipelined_requests_are_all_answered_however_they_are_split() {
    let (_runtime, address) = tcp_server(10, Duration::from_secs(60));
    let requests: Vec<u8> = (12..300)
        .flat_map(|size| framed(&vec![size as u8; size]))
        .collect();
    for piece in [1, 7, requests.len()] {
        let mut stream = connect([127, 0, 0, 1], address);
        requests
            .chunks(piece)
            .for_each(|chunk| stream.write_all(chunk).unwrap());
        stream.shutdown(std::net::Shutdown::Write).unwrap();
        let mut replies = Vec::new();
        stream.read_to_end(&mut replies).unwrap();
        assert!(replies == requests);
    }
}

#[test]
fn rfc7766_an_idle_or_dripping_client_is_closed() {
    let (_runtime, address) = tcp_server(10, Duration::from_millis(100));
    assert!(is_closed(&mut connect([127, 0, 0, 1], address)));

    let mut dripping = connect([127, 0, 0, 1], address);
    let mut drops = (0..1000).map(|_| {
        std::thread::sleep(Duration::from_millis(10));
        dripping.write_all(&[0xff])
    });
    assert!(drops.any(|result| result.is_err()));
}

#[test]
fn rfc7766_a_client_that_never_reads_is_closed() {
    let (_runtime, address) = tcp_server(10, Duration::from_millis(100));
    let mut stream = connect([127, 0, 0, 1], address);
    stream.set_write_timeout(PATIENCE).unwrap();
    let error = (0..2000).find_map(|_| stream.write_all(&framed(&[0; 60_000])).err());
    assert_ne!(error.unwrap().kind(), io::ErrorKind::WouldBlock);
}

#[cfg(target_os = "linux")]
#[test]
fn rfc7766_slow_clients_cannot_use_up_the_connections() {
    let (_runtime, address) = tcp_server(5, Duration::from_secs(60));
    let mut quiet = connect([127, 0, 0, 2], address);
    assert!(echoes(&mut quiet));
    let mut hogs: Vec<_> = (0..30).map(|_| connect([127, 0, 0, 1], address)).collect();

    assert!(echoes(&mut connect([127, 0, 0, 1], address)));
    assert!(hogs[..27].iter_mut().all(is_closed));
    assert!(echoes(&mut quiet));
}
