//! Warnings about proxies that are not set up as `proxy-from` says.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use tracing::warn;
use zonecut_net::Slip;

use crate::clock::now;

/// A slip lasts until somebody mends it, so each kind is told of once in this many seconds.
const PAUSE: u64 = 60;

#[cold]
pub fn proxy_slip(slip: Slip, sender: IpAddr) {
    static TOLD: [AtomicU64; 5] = [const { AtomicU64::new(0) }; 5];
    let (kind, text) = match slip {
        Slip::NoHeader => (
            0,
            "is in `proxy-from` but has sent no sound PROXY header of version 2, and gets no reply; have it send one, or take it off that list",
        ),
        Slip::NoField => (
            1,
            "is in `proxy-from` but has named no client in a request over HTTPS, which is refused; have it write one of `X-Forwarded-For` and `Forwarded` and remove the other, or take it off that list",
        ),
        Slip::OverQuic => (
            2,
            "is in `proxy-from` and is refused over QUIC, where it cannot name its clients; have it use another transport",
        ),
        Slip::HeaderOverHttps => (
            3,
            "has sent a PROXY header to the port for HTTPS, which takes none; if it is your proxy, have it end TLS and write `X-Forwarded-For`",
        ),
        Slip::Unlisted => (
            4,
            "has named a client but is not in `proxy-from`, and is not believed; if it is your proxy, add it there and restart",
        ),
    };
    let now = now();
    let take = |last: u64| (now.abs_diff(last) >= PAUSE).then_some(now);
    if (TOLD[kind].fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)).is_ok() {
        warn!("{} {text}", sender.to_canonical());
    }
}
