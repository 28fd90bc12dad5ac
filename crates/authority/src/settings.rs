//! What a reply depends on beside the zones and the request.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use zonecut_dnssec::TsigKey;
use zonecut_wire::NameBuf;

use crate::RateLimit;

/// What a server knows beside its zones.
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The largest UDP reply, whatever the client offers.
    pub max_udp_size: u16,
    /// For NSID (RFC 5001) and `id.server CH TXT` (RFC 4892), of at most 255 octets.
    /// If it is empty, it is not told.
    pub identity: String,
    /// For `version.server CH TXT`, likewise.
    pub version: String,
    /// The TSIG keys, by name.
    pub keys: HashMap<NameBuf, TsigKey>,
    /// The first makes server cookies, and any verifies them. With none, cookies are ignored.
    pub cookie_secrets: Vec<[u8; 16]>,
    /// For replies over UDP that the resolver has no part in, to clients without a valid cookie or TSIG.
    pub rate_limit: Option<Arc<RateLimit>>,
    /// Whether the addresses of a name in a served zone take turns in coming first.
    pub rotate: bool,
}

/// Without the secrets.
impl std::fmt::Debug for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Settings")
            .field("max_udp_size", &self.max_udp_size)
            .finish_non_exhaustive()
    }
}

impl Default for Settings {
    fn default() -> Settings {
        // 1232 octets pass any IPv6 path without fragments (RFC 9715).
        Settings {
            max_udp_size: 1232,
            identity: String::new(),
            version: String::new(),
            keys: HashMap::new(),
            cookie_secrets: Vec::new(),
            rate_limit: None,
            rotate: false,
        }
    }
}

/// How a request came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// UDP, where the size of a reply is limited.
    Datagram,
    /// TCP.
    Stream,
    /// TLS 1.3 or QUIC.
    Encrypted,
    /// HTTPS, which has room for one reply, or TLS 1.2, which is too old for transfers (RFC 9103
    /// section 7.2).
    EncryptedSingle,
}

/// Where a request came from, how, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Client {
    /// Its address.
    pub address: IpAddr,
    /// How it asked.
    pub transport: Transport,
    /// When it asked, in seconds since 1970.
    pub time: u64,
}

impl Transport {
    /// Whether nobody on the way can read it.
    #[inline]
    pub fn is_encrypted(self) -> bool {
        matches!(self, Transport::Encrypted | Transport::EncryptedSingle)
    }

    pub(crate) fn carries_transfers(self) -> bool {
        matches!(self, Transport::Stream | Transport::Encrypted)
    }
}
