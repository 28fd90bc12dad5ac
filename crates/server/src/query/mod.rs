//! Putting a query to any server, over any transport.

mod connection;
mod exchange;
mod hints;
pub mod key;
mod servers;
mod trace;
mod transfer;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;
use serde::Serialize;
use tokio::runtime::{Builder, Runtime};
use zonecut_dnssec::TsigKey;
use zonecut_net::Protocol;
use zonecut_wire::{Class, Flags, Message, NameBuf, Rtype};

pub use self::servers::Family;
pub use self::trace::{Hop, trace};
use crate::reply::Shown;

const CLOSING: Duration = Duration::from_millis(2);

#[derive(Clone)]
pub struct Query {
    /// A host, perhaps with a port. Without one, the system's servers are asked.
    pub server: Option<String>,
    pub port: Option<u16>,
    pub family: Option<Family>,
    pub name: NameBuf,
    pub qtype: Rtype,
    pub class: Class,
    /// For IXFR, the version that the changes start from.
    pub serial: Option<u32>,
    pub protocol: Protocol,
    /// Whether a truncated reply is taken as it is, and not asked for again over TCP.
    pub takes_truncated: bool,
    pub tls_name: Option<String>,
    pub tls_ca: Option<PathBuf>,
    /// The path for HTTPS.
    pub path: Option<String>,
    pub key: Option<TsigKey>,
    pub flags: Flags,
    pub dnssec: bool,
    pub nsid: bool,
    pub expire: bool,
    /// The UDP size to offer, or 0 for no EDNS.
    pub bufsize: u16,
    pub timeout: Duration,
    /// How often each address is asked. Without a number there is one try, which repeats its datagram.
    pub tries: Option<u8>,
}

#[derive(Serialize)]
pub struct Outcome {
    pub name: String,
    pub r#type: String,
    pub server: SocketAddr,
    pub transport: &'static str,
    pub milliseconds: u128,
    /// The key whose signature on the reply was verified.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nsid: Option<Nsid>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expire: Option<u32>,
    #[serde(flatten)]
    pub reply: Shown,
}

/// What a server calls itself (RFC 5001).
#[derive(Serialize)]
pub struct Nsid {
    pub hex: String,
    pub text: String,
}

pub fn ask(query: &Query) -> anyhow::Result<Outcome> {
    Ok(ask_any(&runtime()?, query)?.0)
}

/// Tries each of the server's addresses until one replies.
fn ask_any(runtime: &Runtime, query: &Query) -> anyhow::Result<(Outcome, Message)> {
    let mut result = Err(anyhow!(
        "the server has no address that can be used; check `-4` and `-6`"
    ));
    for server in query.addresses()? {
        result = runtime.block_on(exchange::ask(query, server));
        if query.protocol == Protocol::Quic {
            // No kernel says that the connection is closed. Its own task does, once it gets to run.
            runtime.block_on(async { tokio::time::sleep(CLOSING).await });
        }
        if result.is_ok() {
            break;
        }
    }
    result
}

fn runtime() -> std::io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

impl Query {
    pub fn is_encrypted(&self) -> bool {
        !matches!(self.protocol, Protocol::Udp | Protocol::Tcp)
    }

    pub fn is_transfer(&self) -> bool {
        matches!(self.qtype, Rtype::AXFR | Rtype::IXFR)
    }
}
