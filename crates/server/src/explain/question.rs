//! The query that is to be explained.

use std::net::IpAddr;

use anyhow::ensure;
use serde::{Deserialize, Serialize};
use zonecut_authority::Transport;
use zonecut_check::Asking;
use zonecut_wire::{NameBuf, Rtype};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    pub name: String,
    pub qtype: u16,
    pub dnssec: bool,
    /// The UDP size that the client offers, or 0 for no EDNS.
    pub bufsize: u16,
    pub tcp: bool,
    /// Whether to resolve from an empty cache, and leave the server's own alone.
    pub fresh: bool,
    /// Without one, the client has no view, and nothing is closed to it.
    pub client: Option<IpAddr>,
    /// The key that it signs with, and the address that it asks.
    pub key: Option<String>,
    pub to: Option<IpAddr>,
}

impl Question {
    /// Fails for a question that cannot be explained.
    pub fn parts(&self) -> anyhow::Result<(NameBuf, Rtype, Asking)> {
        let (qtype, mut asking) = (Rtype(self.qtype), Asking::default());
        ensure!(
            !matches!(qtype, Rtype::AXFR | Rtype::IXFR),
            "a transfer has no steps; `zonecut dump` shows what it has"
        );
        ensure!(
            self.bufsize > 0 || !self.dnssec,
            "`--dnssec` needs EDNS; give a `--bufsize` above 0"
        );
        (asking.udp_size, asking.dnssec) =
            (Some(self.bufsize).filter(|&size| size > 0), self.dnssec);
        if self.tcp {
            asking.transport = Transport::Stream;
        }
        Ok((self.name.parse()?, qtype, asking))
    }
}
