//! The other servers of a zone: its primaries, and those that it notifies.

use std::net::SocketAddr;
use std::time::Duration;

use zonecut_dnssec::TsigKey;
use zonecut_net::Trust;

use super::access::{Keys, key};
use super::table::Table;
use super::{address_with, client_certificate, tls};

const TRANSFER_SIZE: u64 = 2 << 30;
const TRANSFER_SECONDS: u64 = 3600;

pub const PEER: &str = "an address, such as \"192.0.2.1\" or \"[2001:db8::1]:5300\"";

/// A server, and the key that requests to it are signed with.
#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub address: SocketAddr,
    pub key: Option<TsigKey>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Upstream {
    pub primaries: Vec<Peer>,
    /// With this, they are asked over TLS alone.
    pub trust: Option<Trust>,
    pub max_size: u64,
    pub max_time: Duration,
    /// Whether a transfer must match its ZONEMD record.
    pub checks_digest: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Notify {
    pub peers: Vec<Peer>,
    /// Whether the hosts of the zone's NS records are told too, and with which key.
    pub to_hosts: bool,
    pub hosts_key: Option<TsigKey>,
}

impl Upstream {
    /// From these servers, in clear text and within the default limits.
    pub fn new(primaries: Vec<Peer>) -> Upstream {
        Upstream {
            primaries,
            trust: None,
            max_size: TRANSFER_SIZE,
            max_time: Duration::from_secs(TRANSFER_SECONDS),
            checks_digest: true,
        }
    }

    pub(super) fn read(table: &mut Table<'_>, keys: &Keys) -> Upstream {
        let port = if table.has("tls-name") { 853 } else { 53 };
        let common = key(table, "key", keys);
        let primaries = peers(table, "primaries", port, common.as_ref(), keys);
        if table.is_empty_list("primaries") {
            table.refuse(
                "primaries",
                "`primaries` is empty",
                "give the address of a server that has the zone",
            );
        }
        let seconds = table.number("max-transfer-time", 1..=86_400);
        let trust = tls::trust(table);
        Upstream {
            primaries,
            trust: client_certificate::presented(table, trust),
            max_size: table.size("max-transfer-size").unwrap_or(TRANSFER_SIZE),
            max_time: Duration::from_secs(seconds.unwrap_or(TRANSFER_SECONDS)),
            checks_digest: table.flag("check-zonemd").unwrap_or(true),
        }
    }
}

impl Notify {
    /// `None` if nobody is to be told.
    pub(super) fn read(table: &mut Table<'_>, keys: &Keys) -> Option<Notify> {
        let common = key(table, "notify-key", keys);
        let notify = Notify {
            peers: peers(table, "notify", 53, common.as_ref(), keys),
            to_hosts: table.flag("notify-ns").unwrap_or(false),
            hosts_key: common,
        };
        (notify.to_hosts || !notify.peers.is_empty()).then_some(notify)
    }
}

/// Each is an address, which has the `common` key, or a table with an address and its own key.
fn peers(
    table: &mut Table<'_>,
    word: &'static str,
    port: u16,
    common: Option<&TsigKey>,
    keys: &Keys,
) -> Vec<Peer> {
    let plain = |text: &str| {
        let (address, key) = (address_with(port)(text)?, common.cloned());
        Some(Some(Peer { address, key }))
    };
    let with_key = |table: &mut Table<'_>| {
        table.require("address", "address = \"192.0.2.1\"");
        let key = key(table, "key", keys).or(common.cloned());
        let address = table.string("address", PEER, address_with(port))?;
        Some(Peer { address, key })
    };
    let all = table.mixed_list(word, PEER, plain, with_key);
    all.into_iter().flatten().collect()
}
