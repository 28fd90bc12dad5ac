//! The header by which a proxy names its client: version 2 of HAProxy's PROXY protocol.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ipnet::IpNet;
use ppp::v2::{Addresses, Command, Header, PROTOCOL_PREFIX};
use tokio::io::{AsyncRead, AsyncReadExt};

/// The part of a header that ends with the size of the rest.
const FIXED: usize = 16;

/// The senders that speak for others. They must say for whom, and nobody else may.
#[derive(Clone, Debug, Default)]
pub struct Proxies {
    networks: Arc<[IpNet]>,
    report: Option<fn(Slip, IpAddr)>,
}

/// A sign that a proxy and the list of proxies do not agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slip {
    /// One that is listed has sent no sound header.
    NoHeader,
    /// One that is listed has sent an HTTP request that names no client.
    NoField,
    /// One that is listed has come over QUIC.
    OverQuic,
    /// A header has come to a port for HTTPS.
    HeaderOverHttps,
    /// One that is not listed has named a client.
    Unlisted,
}

/// Who asks, and which address it has asked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ends {
    pub client: SocketAddr,
    pub server: SocketAddr,
}

impl Proxies {
    /// What every header starts with.
    pub const SIGNATURE: &[u8] = PROTOCOL_PREFIX;

    /// Has `report` told of each slip and its sender. Anybody can cause some, at any rate.
    #[must_use]
    pub fn reporting(self, report: fn(Slip, IpAddr)) -> Proxies {
        let report = Some(report);
        Proxies { report, ..self }
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.networks.is_empty()
    }

    /// Where they are.
    pub fn networks(&self) -> &[IpNet] {
        &self.networks
    }

    /// Whether this is one of them.
    pub fn has(&self, sender: IpAddr) -> bool {
        let sender = sender.to_canonical();
        self.networks
            .iter()
            .any(|network| network.contains(&sender))
    }

    #[cold]
    pub(crate) fn report(&self, slip: Slip, sender: IpAddr) {
        self.report.inspect(|report| report(slip, sender));
    }
}

impl PartialEq for Proxies {
    fn eq(&self, other: &Proxies) -> bool {
        self.networks == other.networks
    }
}

impl Eq for Proxies {}

impl FromIterator<IpNet> for Proxies {
    fn from_iter<I: IntoIterator<Item = IpNet>>(networks: I) -> Proxies {
        Proxies {
            networks: networks.into_iter().collect(),
            report: None,
        }
    }
}

/// The size of the header that `octets` start with, and its ends unless the proxy speaks for itself.
pub fn parse(octets: &[u8]) -> Option<(usize, Option<Ends>)> {
    let header = Header::try_from(octets).ok()?;
    let ends = match (header.command, header.addresses) {
        (Command::Local, _) => None,
        (Command::Proxy, Addresses::IPv4(ends)) => Some(Ends {
            client: (ends.source_address, ends.source_port).into(),
            server: (ends.destination_address, ends.destination_port).into(),
        }),
        (Command::Proxy, Addresses::IPv6(ends)) => Some(Ends {
            client: (ends.source_address.to_canonical(), ends.source_port).into(),
            server: (
                ends.destination_address.to_canonical(),
                ends.destination_port,
            )
                .into(),
        }),
        // A client without an address must not get the proxy's rights.
        (Command::Proxy, _) => return None,
    };
    Some((header.len(), ends))
}

/// Reads a header, and not an octet more.
pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Option<Ends>> {
    let mut header = vec![0; FIXED];
    stream.read_exact(&mut header).await?;
    if header.starts_with(PROTOCOL_PREFIX) {
        let rest = u16::from_be_bytes([header[FIXED - 2], header[FIXED - 1]]);
        stream.take(rest.into()).read_to_end(&mut header).await?;
    }
    let (_, ends) = parse(&header).ok_or(io::ErrorKind::InvalidData)?;
    Ok(ends)
}
