//! Clients that read slowly or not at all, and what they may cost.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::crypto::rustls::QuicClientConfig;
use quinn::{Connection, Endpoint, TransportConfig};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::{ClientConfig, HandshakeKind, RootCertStore};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::runtime::{Builder, Handle};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;
use zonecut_net::client::framed;
use zonecut_net::*;

const QUERY: &[u8] = b"\0\0\0\0\0\x01\0\0\0\0\0\0\x04test\0\0\xfc\0\x01";
const MESSAGE: usize = 60_000;
const SECOND: Duration = Duration::from_secs(1);

thread_local! {
    /// What this thread has allocated and not freed, and the most that it has been.
    static HELD: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(change: isize) {
    let (now, peak) = HELD.get();
    HELD.set((now + change, peak.max(now + change)));
}

// SAFETY: each call is passed on to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller vouches for the layout.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, at: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller vouches for both.
        unsafe { System.dealloc(at, layout) }
    }
}

/// Replies with this many messages, or with one that is deferred.
struct Source(Option<usize>);

impl StreamService for Source {
    async fn serve(&self, _: &[u8], _: Peer, replies: &mut Replies) -> io::Result<()> {
        let Some(messages) = self.0 else {
            let later = replies.later();
            tokio::spawn(async {
                sleep(SECOND / 2).await;
                later.send(vec![0; MESSAGE]);
            });
            return Ok(());
        };
        for _ in 0..messages {
            replies.push(&[0; MESSAGE])?;
            replies.make_room().await?;
        }
        Ok(())
    }
}

/// Has a thread of its own, so that its memory can be counted.
struct Server {
    door: Door,
    runtime: Handle,
    tcp: SocketAddr,
    tls: SocketAddr,
    https: SocketAddr,
    quic: SocketAddr,
    client: ClientConfig,
}

impl Server {
    fn start(source: Source, idle_timeout: Duration) -> Server {
        let made = rcgen::generate_simple_self_signed(["ns.test".to_owned()]).unwrap();
        let (chain, key) = (made.cert.pem(), made.signing_key.serialize_pem());
        let identity = Identity::new(Certificate::new(chain.as_bytes(), key.as_bytes()).unwrap());
        let mut roots = RootCertStore::empty();
        roots.add(made.cert.der().clone()).unwrap();
        let limits = Limits {
            connections: 4,
            streams: 100,
            idle_timeout,
        };
        let (door, source) = (Door::new(limits, &Drain::default()), Arc::new(source));
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let [tcp, tls, https] = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let quic = UdpSocket::bind("127.0.0.1:0").unwrap();
        let server = Server {
            door: door.clone(),
            runtime: runtime.handle().clone(),
            tcp: tcp.local_addr().unwrap(),
            tls: tls.local_addr().unwrap(),
            https: https.local_addr().unwrap(),
            quic: quic.local_addr().unwrap(),
            client: ClientConfig::builder_with_provider(default_provider().into())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_root_certificates(roots)
                .with_no_client_auth(),
        };
        std::thread::spawn(move || {
            runtime.block_on(async {
                door.serve_tcp(tcp, source.clone()).unwrap();
                door.serve_tls(tls, &identity, source.clone()).unwrap();
                door.serve_https(https, &identity, source.clone()).unwrap();
                door.serve_quic(quic, &identity, source).unwrap();
                std::future::pending::<()>().await
            })
        });
        server
    }

    async fn held(&self) -> (isize, isize) {
        self.runtime.spawn(async { HELD.get() }).await.unwrap()
    }

    async fn connect_quic(&self) -> Connection {
        let (mut crypto, mut transport) = (self.client.clone(), TransportConfig::default());
        crypto.alpn_protocols = vec![b"doq".into()];
        transport.stream_receive_window(8192u32.into());
        let mut config =
            quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(crypto).unwrap()));
        config.transport_config(transport.into());
        let endpoint = Endpoint::client("127.0.0.1:0".parse().unwrap()).unwrap();
        endpoint
            .connect_with(config, self.quic, "ns.test")
            .unwrap()
            .await
            .unwrap()
    }

    /// The stream that the reply comes on. Its window is small, so that reading shows.
    async fn ask(&self, protocol: Protocol) -> Box<dyn AsyncRead + Unpin> {
        if protocol == Protocol::Quic {
            let (mut output, input) = self.connect_quic().await.open_bi().await.unwrap();
            output.write_all(&framed(QUERY)).await.unwrap();
            return Box::new(input);
        }
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(4096).unwrap();
        let mut stream: Box<dyn client::Stream> = if protocol == Protocol::Tcp {
            Box::new(socket.connect(self.tcp).await.unwrap())
        } else {
            let stream = socket.connect(self.tls).await.unwrap();
            let connector = TlsConnector::from(Arc::new(self.client.clone()));
            Box::new(
                connector
                    .connect("ns.test".try_into().unwrap(), stream)
                    .await
                    .unwrap(),
            )
        };
        stream.write_all(&framed(QUERY)).await.unwrap();
        Box::new(stream)
    }
}

/// Reads `step` octets twenty times a second for three idle timeouts, and then all that it can.
async fn is_whole(protocol: Protocol, step: usize) -> bool {
    let messages = if protocol == Protocol::Quic { 10 } else { 100 };
    let server = Server::start(Source(Some(messages)), SECOND);
    let (mut stream, mut rest) = (server.ask(protocol).await, messages * (2 + MESSAGE));
    let start = Instant::now();
    while start.elapsed() < 3 * SECOND {
        rest -= stream.read_exact(&mut vec![0; step]).await.unwrap_or(0);
        sleep(SECOND / 20).await;
    }
    stream.read_exact(&mut vec![0; rest]).await.is_ok()
}

async fn are_whole(step: usize) -> (bool, bool, bool) {
    tokio::join!(
        is_whole(Protocol::Tcp, step),
        is_whole(Protocol::Tls, step),
        is_whole(Protocol::Quic, step / 4)
    )
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_transfer_that_is_read_slowly_is_not_cut_off() {
    assert_eq!(are_whole(2000).await, (true, true, true));
}

#[tokio::test]
async fn a_transfer_that_is_not_read_is_cut_off() {
    assert_eq!(are_whole(0).await, (false, false, false));
}

/// The most that a client can make the server hold, which sends this on every stream and reads nothing.
async fn quic_peak(source: Source, octets: &[u8], ends: bool) -> isize {
    let server = Server::start(source, 60 * SECOND);
    let connection = server.connect_quic().await;
    let ((before, _), mut streams) = (server.held().await, Vec::new());
    for _ in 0..100 {
        let (mut output, input) = connection.open_bi().await.unwrap();
        _ = output.write_all(octets).await;
        _ = ends.then(|| output.finish());
        streams.push((output, input));
    }
    sleep(2 * SECOND).await;
    assert_eq!(connection.close_reason(), None);
    server.held().await.1 - before
}

#[tokio::test]
async fn a_quic_connection_holds_at_most_two_mebibytes() {
    let (query, half) = (framed(QUERY), vec![0xff; MESSAGE]);
    let peaks = tokio::join!(
        quic_peak(Source(Some(1)), &query, true),
        quic_peak(Source(Some(1000)), &query, true),
        quic_peak(Source(None), &query, true),
        quic_peak(Source(Some(1)), &half, false),
    );
    println!("replies, transfers, deferred replies, unfinished requests: {peaks:?}");
    assert!(<[isize; 4]>::from(peaks).iter().all(|&peak| peak < 2 << 20));
}

#[tokio::test]
async fn quic_connections_beyond_the_limit_are_closed() {
    let (server, mut all) = (Server::start(Source(Some(1)), 60 * SECOND), Vec::new());
    for _ in 0..10 {
        all.push(server.connect_quic().await);
    }
    for connection in &all[..6] {
        timeout(10 * SECOND, connection.closed()).await.unwrap();
    }
    assert_eq!(server.door.connections(), 4);
    assert!(all[6..].iter().all(|one| one.close_reason().is_none()));
}

#[tokio::test]
async fn rfc7858_3_4_a_session_resumes_after_many_others() {
    let server = Server::start(Source(Some(1)), 60 * SECOND);
    let visit = async |config: &ClientConfig, address| {
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let connector = TlsConnector::from(Arc::new(config.clone()));
        let mut stream = connector
            .connect("ns.test".try_into().unwrap(), stream)
            .await
            .unwrap();
        stream.shutdown().await.unwrap();
        _ = stream.read_to_end(&mut Vec::new()).await;
        stream.get_ref().1.handshake_kind()
    };
    for address in [server.tls, server.https] {
        let (mut own, mut other) = (server.client.clone(), server.client.clone());
        (own.resumption, other.resumption) =
            (Default::default(), rustls::client::Resumption::disabled());
        assert_eq!(visit(&own, address).await, Some(HandshakeKind::Full));
        for _ in 0..150 {
            visit(&other, address).await;
        }
        assert_eq!(visit(&own, address).await, Some(HandshakeKind::Resumed));
    }
}
