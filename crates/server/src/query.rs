//! Putting one query to any server, over any transport.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use serde::Serialize;
use zonecut_check::Asking;
use zonecut_config::{read_small, words};
use zonecut_net::client::{self, Stream};
use zonecut_net::{Protocol, Trust};
use zonecut_wire::{Class, Flags, Header, Message, NameBuf, Rcode, Rtype};
use zonecut_zonefile::printable;

use crate::reply::{self, Shown};

/// The most that is kept of a transfer, in octets.
const MAX_TRANSFER: usize = 1 << 30;

pub struct Query {
    /// A host, perhaps with a port. Without one, the system's servers are asked.
    pub server: Option<String>,
    pub port: Option<u16>,
    pub name: NameBuf,
    pub qtype: Rtype,
    pub class: Class,
    /// UDP gives way to TCP for a transfer, and after a truncated reply.
    pub protocol: Protocol,
    pub tls_name: Option<String>,
    pub tls_ca: Option<PathBuf>,
    /// The path for HTTPS.
    pub path: Option<String>,
    pub dnssec: bool,
    pub checking_disabled: bool,
    pub recurse: bool,
    /// The UDP size to offer, or 0 for no EDNS.
    pub bufsize: u16,
    pub timeout: Duration,
}

#[derive(Serialize)]
pub struct Outcome {
    pub name: String,
    pub r#type: String,
    pub server: SocketAddr,
    pub transport: &'static str,
    pub milliseconds: u128,
    #[serde(flatten)]
    pub reply: Shown,
}

/// Tries each of the server's addresses until one replies.
pub fn ask(query: &Query) -> anyhow::Result<Outcome> {
    let mut asking = Asking::default();
    (asking.udp_size, asking.dnssec, asking.class) = (
        Some(query.bufsize).filter(|&size| size > 0),
        query.dnssec,
        query.class,
    );
    // AD in a query asks to be told whether the answer is validated (RFC 6840 section 5.7).
    let flags = [
        (query.recurse, Flags::RD),
        (query.checking_disabled, Flags::CD),
    ]
    .into_iter()
    .filter(|flag| flag.0);
    asking.flags = flags.fold(Flags::AD, |flags, flag| flags | flag.1);
    asking.padding = query.is_encrypted();
    let mut wire = asking.query(query.name.name(), query.qtype);
    // HTTPS and QUIC match replies by their streams, and want an ID of 0.
    if !matches!(query.protocol, Protocol::Https | Protocol::Quic) {
        wire[..2].copy_from_slice(&zonecut_dnssec::random::<2>());
    }

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let mut result = Err(anyhow!("the server has no address"));
    for server in query.addresses()? {
        result = runtime
            .block_on(ask_one(query, server, &wire))
            .with_context(|| format!("no reply from {server}"));
        if result.is_ok() {
            break;
        }
    }
    result
}

async fn ask_one(query: &Query, server: SocketAddr, request: &[u8]) -> anyhow::Result<Outcome> {
    let (began, patience) = (Instant::now(), query.timeout);
    let trust = query
        .is_encrypted()
        .then(|| trust(query, server))
        .transpose()?;
    let first = async {
        let (protocol, mut stream) = match &trust {
            Some(trust) if query.protocol == Protocol::Https => {
                return Ok((
                    Protocol::Https,
                    client::over_https(server, trust, query.path.as_deref(), request).await?,
                    None,
                ));
            }
            Some(trust) if query.protocol == Protocol::Quic => (
                Protocol::Quic,
                client::over_quic(server, trust, request).await?,
            ),
            _ => {
                if query.protocol == Protocol::Udp && query.qtype != Rtype::AXFR {
                    let reply = client::over_udp(server, request).await?;
                    if !Header::parse(&reply).is_some_and(|header| header.flags.has(Flags::TC)) {
                        return Ok((Protocol::Udp, reply, None));
                    }
                }
                let mut stream = client::connect(server, trust.as_ref()).await?;
                client::write_message(&mut stream, request).await?;
                (
                    if query.protocol == Protocol::Tls {
                        Protocol::Tls
                    } else {
                        Protocol::Tcp
                    },
                    stream,
                )
            }
        };
        Ok((
            protocol,
            client::read_message(&mut stream).await?,
            Some(stream),
        ))
    };
    let (transport, wire, stream) = within(patience, first).await?;
    ensure!(
        client::answers(&wire, request),
        "what came is for another query"
    );
    let message = Message::parse(&wire)?;
    let mut reply = Shown::new(&message, wire.len());
    if let Some(stream) =
        stream.filter(|_| query.qtype == Rtype::AXFR && message.rcode() == Rcode::NOERROR)
    {
        read_transfer(stream, &message, &mut reply, patience).await?;
    }
    let (name, r#type) = (query.name.to_string(), query.qtype.to_string());
    Ok(Outcome {
        name,
        r#type,
        server,
        transport: transport.name(),
        milliseconds: began.elapsed().as_millis(),
        reply,
    })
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

/// Reads on until the second SOA record (RFC 5936 section 2.2).
async fn read_transfer(
    mut stream: Box<dyn Stream>,
    first: &Message,
    reply: &mut Shown,
    patience: Duration,
) -> anyhow::Result<()> {
    let count = |message: &Message| {
        message
            .answer
            .iter()
            .filter(|record| record.rtype == Rtype::SOA)
            .count()
    };
    let (mut soas, mut kept) = (count(first), 0);
    while soas == 1 {
        let wire = within(patience, client::read_message(&mut stream))
            .await
            .context("the transfer broke off")?;
        let message = Message::parse(&wire)?;
        ensure!(
            message.rcode() == Rcode::NOERROR,
            "the transfer broke off with {}",
            message.rcode()
        );
        reply.answer.extend(
            message
                .answer
                .iter()
                .map(reply::line)
                .inspect(|line| kept += line.len()),
        );
        (soas, reply.size) = (soas + count(&message), reply.size + wire.len());
        ensure!(
            kept.max(reply.size) <= MAX_TRANSFER,
            "the transfer is larger than 1 GiB"
        );
    }
    Ok(())
}

async fn within<T>(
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

impl Query {
    fn is_encrypted(&self) -> bool {
        !matches!(self.protocol, Protocol::Udp | Protocol::Tcp)
    }

    fn addresses(&self) -> anyhow::Result<Vec<SocketAddr>> {
        let usual = match self.protocol {
            Protocol::Https => 443,
            Protocol::Tls | Protocol::Quic => 853,
            _ => 53,
        };
        let Some(server) = &self.server else {
            let text = std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default();
            let servers = text.lines().filter_map(|line| {
                line.strip_prefix("nameserver")?
                    .split_whitespace()
                    .next()?
                    .parse()
                    .ok()
            });
            let servers: Vec<_> = servers
                .map(|address| SocketAddr::new(address, self.port.unwrap_or(usual)))
                .collect();
            ensure!(
                !servers.is_empty(),
                "/etc/resolv.conf names no server; give one, as in `@127.0.0.1:5300`"
            );
            return Ok(servers);
        };
        let (host, own) = split_port(server);
        let found = (host, self.port.or(own).unwrap_or(usual)).to_socket_addrs();
        Ok(found
            .with_context(|| format!("cannot find the server `{}`", printable(host.as_bytes())))?
            .collect())
    }
}

/// Takes `HOST`, `HOST:PORT`, `HOST#PORT` and `[ADDRESS]:PORT`.
fn split_port(server: &str) -> (&str, Option<u16>) {
    let split = server
        .rsplit_once([':', '#'])
        .filter(|_| server.parse::<IpAddr>().is_err());
    let (host, port) = split
        .and_then(|(host, port)| Some((host, Some(port.parse().ok()?))))
        .unwrap_or((server, None));
    (host.trim_matches(['[', ']']), port)
}
