//! QUIC and HTTP/2 on loopback, asked by clients that break the rules.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use h2::SendStream;
use h2::client::{ResponseFuture, SendRequest};
use http_body_util::Full;
use hyper::body::Bytes;
use hyper_util::rt::{TokioExecutor, TokioIo};
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{Connection, ConnectionError, Endpoint};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::{CipherSuite, ClientConfig, HandshakeKind, RootCertStore};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use zonecut_net::client::framed;
use zonecut_net::*;

const STREAMS: u32 = 3;
const QUERY: &[u8] = b"\0\0\0\0\0\x01\0\0\0\0\0\0\x04test\0\0\x01\0\x01";

/// Echoes, but only as often as it is allowed to.
struct Gate {
    arrivals: mpsc::UnboundedSender<()>,
    allowed: Semaphore,
}

impl StreamService for Gate {
    async fn serve(&self, request: &[u8], _: Peer, replies: &mut Replies) -> io::Result<()> {
        _ = self.arrivals.send(());
        self.allowed.acquire().await.unwrap().forget();
        replies.push(request)
    }
}

struct Server {
    gate: Arc<Gate>,
    arrivals: mpsc::UnboundedReceiver<()>,
    quic: SocketAddr,
    https: SocketAddr,
    client: ClientConfig,
}

impl Server {
    fn start() -> Server {
        let made = rcgen::generate_simple_self_signed(["ns.test".to_owned()]).unwrap();
        let (chain, key) = (made.cert.pem(), made.signing_key.serialize_pem());
        let identity = Identity::new(Certificate::new(chain.as_bytes(), key.as_bytes()).unwrap());
        let mut roots = RootCertStore::empty();
        roots.add(made.cert.der().clone()).unwrap();

        let (sender, arrivals) = mpsc::unbounded_channel();
        let gate = Arc::new(Gate {
            arrivals: sender,
            allowed: Semaphore::new(0),
        });
        let limits = Limits {
            connections: 20,
            streams: STREAMS,
            idle_timeout: Duration::from_secs(60),
        };
        let door = Door::new(limits, &Drain::default());
        let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
        let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
        let (quic, https) = (udp.local_addr().unwrap(), tcp.local_addr().unwrap());
        door.serve_quic(udp, &identity, gate.clone()).unwrap();
        door.serve_https(tcp, &identity, gate.clone()).unwrap();
        Server {
            gate,
            arrivals,
            quic,
            https,
            client: ClientConfig::builder_with_provider(default_provider().into())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_root_certificates(roots)
                .with_no_client_auth(),
        }
    }

    fn client(&self, protocol: &[u8]) -> ClientConfig {
        let mut config = self.client.clone();
        config.alpn_protocols = vec![protocol.into()];
        config
    }

    async fn connect_quic(&self) -> Connection {
        let crypto = QuicClientConfig::try_from(self.client(b"doq")).unwrap();
        let endpoint = Endpoint::client("127.0.0.1:0".parse().unwrap()).unwrap();
        let config = quinn::ClientConfig::new(Arc::new(crypto));
        let connecting = endpoint.connect_with(config, self.quic, "ns.test");
        connecting.unwrap().await.unwrap()
    }

    async fn connect_http2(&self) -> SendRequest<Bytes> {
        let stream = TcpStream::connect(self.https).await.unwrap();
        let connector = TlsConnector::from(Arc::new(self.client(b"h2")));
        let stream = connector.connect("ns.test".try_into().unwrap(), stream);
        let (sender, connection) = h2::client::handshake(stream.await.unwrap()).await.unwrap();
        tokio::spawn(connection);
        sender
    }

    /// Of more requests than a connection may have, the last waits for another to end.
    async fn assert_limit(&mut self, requests: JoinSet<bool>) {
        for _ in 0..STREAMS {
            self.arrivals.recv().await.unwrap();
        }
        let more = timeout(Duration::from_millis(200), self.arrivals.recv());
        assert!(more.await.is_err());
        self.gate.allowed.add_permits(requests.len());
        assert!(requests.join_all().await.into_iter().all(|good| good));
    }
}

async fn ask_quic(connection: Connection, octets: Vec<u8>) -> Option<Vec<u8>> {
    let (mut output, mut input) = connection.open_bi().await.ok()?;
    output.write_all(&octets).await.ok()?;
    output.finish().ok()?;
    input.read_to_end(999).await.ok()
}

#[tokio::test]
async fn rfc9250_4_3_3_a_protocol_error_closes_the_connection() {
    let server = Server::start();
    server.gate.allowed.add_permits(99);
    let keepalive = b"\0\0\x29\x04\xd0\0\0\0\0\0\x04\0\x0b\0\0";
    for (fault, octets) in [
        ("an ID", framed(&[&[0, 1], &QUERY[2..]].concat())),
        ("two queries", framed(QUERY).repeat(2)),
        ("half a query", framed(QUERY)[..15].to_vec()),
        ("no query", Vec::new()),
        (
            "edns-tcp-keepalive",
            framed(&[&QUERY[..11], &[1], &QUERY[12..], keepalive].concat()),
        ),
    ] {
        let connection = server.connect_quic().await;
        let ask = |octets| ask_quic(connection.clone(), octets);
        assert_eq!(ask(framed(QUERY)).await, Some(framed(QUERY)));
        assert_eq!(ask(octets).await, None, "{fault}");
        let ConnectionError::ApplicationClosed(close) = connection.closed().await else {
            panic!("{fault}: {:?}", connection.close_reason());
        };
        assert_eq!(close.error_code.into_inner(), 2, "{fault}");
    }
}

#[tokio::test]
async fn a_quic_connection_has_a_limit_on_streams() {
    let mut server = Server::start();
    let connection = server.connect_quic().await;
    let request = |_| {
        let reply = ask_quic(connection.clone(), framed(QUERY));
        async { reply.await == Some(framed(QUERY)) }
    };
    server
        .assert_limit((0..=STREAMS).map(request).collect())
        .await;
}

#[tokio::test]
async fn an_http2_connection_has_a_limit_on_streams() {
    let mut server = Server::start();
    let stream = TcpStream::connect(server.https).await.unwrap();
    let connector = TlsConnector::from(Arc::new(server.client(b"h2")));
    let stream = connector.connect("ns.test".try_into().unwrap(), stream);
    let stream = TokioIo::new(stream.await.unwrap());
    let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), stream);
    let (sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    let request = |_| {
        let mut sender = sender.clone();
        let request = hyper::Request::post("https://ns.test/dns-query")
            .header("content-type", "application/dns-message")
            .body(Full::new(Bytes::from_static(QUERY)));
        async move {
            sender
                .send_request(request.unwrap())
                .await
                .unwrap()
                .status()
                == 200
        }
    };
    // With its first reply, the client has learnt the limit.
    server.gate.allowed.add_permits(1);
    assert!(request(0).await && server.arrivals.recv().await.is_some());
    server
        .assert_limit((0..=STREAMS).map(request).collect())
        .await;
}

async fn post(sender: &SendRequest<Bytes>, parts: &[&[u8]]) -> (ResponseFuture, SendStream<Bytes>) {
    let request = hyper::Request::post("https://ns.test/dns-query")
        .header("content-type", "application/dns-message")
        .body(());
    let mut sender = sender.clone().ready().await.unwrap();
    let (response, mut body) = sender.send_request(request.unwrap(), false).unwrap();
    for (index, part) in parts.iter().enumerate() {
        let is_last = index + 1 == parts.len();
        body.send_data(part.to_vec().into(), is_last).unwrap();
    }
    (response, body)
}

#[tokio::test]
async fn an_http2_body_may_come_in_parts_up_to_the_size_of_a_message() {
    let server = Server::start();
    server.gate.allowed.add_permits(1);
    let sender = server.connect_http2().await;
    let (response, _body) = post(&sender, &[&QUERY[..5], &QUERY[5..]]).await;
    let mut response = response.await.unwrap();
    assert_eq!(response.headers()["content-length"], "22");
    assert_eq!(response.headers()["cache-control"], "max-age=0");
    assert!(response.headers().contains_key("date"));
    assert_eq!(response.body_mut().data().await.unwrap().unwrap(), QUERY);
    let (response, _body) = post(&sender, &[QUERY, &[0; 65535]]).await;
    assert_eq!(response.await.unwrap().status(), 413);
}

#[tokio::test]
async fn an_http2_request_that_is_reset_is_not_worked_on() {
    let mut server = Server::start();
    let sender = server.connect_http2().await;
    for _ in 0..3 * STREAMS {
        let (_response, mut body) = post(&sender, &[QUERY]).await;
        server.arrivals.recv().await.unwrap();
        body.send_reset(h2::Reason::CANCEL);
    }
    let (response, _body) = post(&sender, &[QUERY]).await;
    server.arrivals.recv().await.unwrap();
    // The gate lets the oldest through, so any that were left would take this.
    server.gate.allowed.add_permits(1);
    assert_eq!(response.await.unwrap().status(), 200);
}

#[tokio::test]
async fn the_quickest_suite_is_chosen_and_each_connection_can_be_resumed() {
    let server = Server::start();
    let connector = TlsConnector::from(Arc::new(server.client(b"http/1.1")));
    for kind in [
        HandshakeKind::Full,
        HandshakeKind::Resumed,
        HandshakeKind::Resumed,
    ] {
        let stream = TcpStream::connect(server.https).await.unwrap();
        let stream = connector.connect("ns.test".try_into().unwrap(), stream);
        let mut stream = stream.await.unwrap();
        stream.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
        stream.read_u8().await.unwrap();
        let session = stream.get_ref().1;
        let suite = session.negotiated_cipher_suite().unwrap().suite();
        assert_eq!(suite, CipherSuite::TLS13_AES_128_GCM_SHA256);
        assert_eq!(session.handshake_kind(), Some(kind));
        assert_eq!(session.tls13_tickets_received(), 1);
    }
}
