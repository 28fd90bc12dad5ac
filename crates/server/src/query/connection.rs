//! Sending a request over one transport, and waiting for what comes back.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use tokio::net::UdpSocket;
use zonecut_config::{read_small, words};
use zonecut_net::client::{self, Stream};
use zonecut_net::{Protocol, Trust};
use zonecut_wire::{Flags, Header, MAX_MESSAGE};
use zonecut_zonefile::printable;

use super::Query;
use super::servers::split_port;

/// The first reply.
pub struct Received {
    pub transport: Protocol,
    pub wire: Vec<u8>,
    /// When the try began that it has come to.
    pub began: Instant,
    /// Where more may come from.
    pub stream: Option<Box<dyn Stream>>,
}

pub async fn send(query: &Query, server: SocketAddr, request: &[u8]) -> anyhow::Result<Received> {
    let trust = query
        .is_encrypted()
        .then(|| trust(query, server))
        .transpose()?;
    let attempt = || {
        within(
            query.timeout,
            send_once(query, server, trust.as_ref(), request),
        )
    };
    for _ in 1..query.tries.unwrap_or(1) {
        if let Ok(received) = attempt().await {
            return Ok(received);
        }
    }
    attempt().await
}

async fn send_once(
    query: &Query,
    server: SocketAddr,
    trust: Option<&Trust>,
    request: &[u8],
) -> io::Result<Received> {
    let began = Instant::now();
    let alone = |transport, wire| {
        Ok(Received {
            transport,
            wire,
            began,
            stream: None,
        })
    };
    if query.protocol == Protocol::Udp {
        let wire = match query.tries {
            Some(_) => one_datagram(server, request).await?,
            None => client::over_udp(server, request).await?,
        };
        let is_truncated = Header::parse(&wire).is_some_and(|header| header.flags.has(Flags::TC));
        if !is_truncated || query.takes_truncated {
            return alone(Protocol::Udp, wire);
        }
    }
    let (transport, mut stream) = match (query.protocol, trust) {
        (Protocol::Https, Some(trust)) => {
            let wire = client::over_https(server, trust, query.path.as_deref(), request).await?;
            return alone(Protocol::Https, wire);
        }
        (Protocol::Quic, Some(trust)) => (
            Protocol::Quic,
            client::over_quic(server, trust, request).await?,
        ),
        _ => {
            let mut stream = client::connect(server, trust).await?;
            client::write_message(&mut stream, request).await?;
            (trust.map_or(Protocol::Tcp, |_| Protocol::Tls), stream)
        }
    };
    let wire = client::read_message(&mut stream).await?;
    Ok(Received {
        transport,
        wire,
        began,
        stream: Some(stream),
    })
}

async fn one_datagram(server: SocketAddr, request: &[u8]) -> io::Result<Vec<u8>> {
    let socket = UdpSocket::bind((client::any_address(server), 0)).await?;
    socket.connect(server).await?;
    socket.send(request).await?;
    loop {
        let mut reply = Vec::with_capacity(MAX_MESSAGE);
        socket.recv_buf(&mut reply).await?;
        if client::answers(&reply, request) {
            return Ok(reply);
        }
    }
}

fn trust(query: &Query, server: SocketAddr) -> anyhow::Result<Trust> {
    let host = query.server.as_ref().map_or_else(
        || server.ip().to_string(),
        |server| split_port(server).0.into(),
    );
    let read =
        |path| read_small(path).with_context(|| format!("cannot read `{}`", words::path(path)));
    let authorities = query.tls_ca.as_deref().map(read).transpose()?;
    Trust::new(
        query.tls_name.as_ref().unwrap_or(&host),
        authorities.as_deref(),
    )
    .map_err(|cause| anyhow!("check `--tls-name` and `--tls-ca`: {cause}"))
}

pub async fn within<T>(
    patience: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> anyhow::Result<T> {
    match tokio::time::timeout(patience, work).await {
        Err(_) => bail!(
            "nothing came in {}; check the address, or raise `--timeout`",
            words::count(patience.as_secs() as usize, "second")
        ),
        Ok(Err(error)) if error.kind() == io::ErrorKind::ConnectionRefused => {
            bail!("nothing listens there; check the address and the port")
        }
        // A server's reason for closing is its own text.
        Ok(Err(error)) => {
            let cause = printable(error.to_string().as_bytes());
            bail!(
                "{cause}{}",
                if cause.contains("certificate") {
                    "; see `--tls-name` and `--tls-ca`"
                } else {
                    ""
                }
            )
        }
        Ok(Ok(value)) => Ok(value),
    }
}
