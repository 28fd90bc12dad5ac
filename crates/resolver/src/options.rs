//! What the operator chooses.

use std::net::SocketAddr;

use zonecut_wire::{Name, NameBuf, RecordBuf};
use zonecut_zonefile::ZoneFile;

use crate::realm::Forward;

/// The root servers, from IANA's list.
const ROOT_SERVERS: [(&str, &str); 13] = [
    ("198.41.0.4", "2001:503:ba3e::2:30"),
    ("170.247.170.2", "2801:1b8:10::b"),
    ("192.33.4.12", "2001:500:2::c"),
    ("199.7.91.13", "2001:500:2d::d"),
    ("192.203.230.10", "2001:500:a8::e"),
    ("192.5.5.241", "2001:500:2f::f"),
    ("192.112.36.4", "2001:500:12::d0d"),
    ("198.97.190.53", "2001:500:1::53"),
    ("192.36.148.17", "2001:7fe::53"),
    ("192.58.128.30", "2001:503:c27::2:30"),
    ("193.0.14.129", "2001:7fd::1"),
    ("199.7.83.42", "2001:500:9f::42"),
    ("202.12.27.33", "2001:dc3::35"),
];

/// The root's keys of 2017 and 2024, from IANA's trust anchors.
const ROOT_ANCHORS: &str = "
. 0 DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D
. 0 DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16";

/// How a TTL with its top bit set is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TopBitTtl {
    /// As zero (RFC 2181 section 8).
    Zero,
    /// As very long, and so as the largest TTL that is allowed (RFC 8767 section 4).
    Cap,
}

/// The settings of a resolver. The default resolves and validates from the public root.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The root's NS records and their addresses.
    pub root_hints: Vec<RecordBuf>,
    /// DS and DNSKEY records. With none, nothing is validated.
    pub trust_anchors: Vec<RecordBuf>,
    /// Names at and below which nothing is validated (RFC 7646).
    pub insecure: Vec<NameBuf>,
    /// Names at and below which these resolvers are asked instead.
    pub forwards: Vec<(NameBuf, Vec<SocketAddr>)>,
    /// The forward zones whose servers are authorities, so that their referrals are followed.
    pub stubs: Vec<NameBuf>,
    /// The forward zones whose names, when their servers fail, are sought as if the zone were not
    /// forwarded: through the next forward zone above, or else from the root.
    pub fallbacks: Vec<NameBuf>,
    /// Whether the forwarders of the root get the reverse names of private addresses too.
    pub private_reverse: bool,
    /// The servers of forward zones that are never asked over UDP, as when the driver uses TLS for them.
    pub stream_only: Vec<SocketAddr>,
    /// Whether a server is told only as much of a name as it needs (RFC 9156).
    pub minimise: bool,
    /// Whether name servers on loopback addresses are asked.
    pub query_loopback: bool,
    /// Whether queries go over IPv4.
    pub ipv4: bool,
    /// Whether queries go over IPv6.
    pub ipv6: bool,
    /// The most seconds that anything is cached.
    pub max_ttl: u32,
    /// The fewest seconds that anything is cached, unless its signature ends sooner.
    pub min_ttl: u32,
    /// How a TTL with its top bit set is read.
    pub top_bit_ttl: TopBitTtl,
    /// Whether expired data is served when fresh data cannot be had (RFC 8767).
    pub serve_stale: bool,
    /// Whether data that is asked for just before it expires is fetched again.
    pub prefetch: bool,
    /// Whether queries carry cookies (RFC 7873).
    pub cookies: bool,
    /// Whether the addresses of a name take turns in coming first.
    pub rotate: bool,
    /// The octets that all the caches may take together.
    pub cache_size: u64,
}

impl Default for Options {
    fn default() -> Options {
        let server = |(letter, (v4, v6))| {
            format!(
                ". 0 NS {letter}.root-servers.net.\n{letter}.root-servers.net. A {v4}\n AAAA {v6}\n"
            )
        };
        Options {
            root_hints: built_in(&('a'..).zip(ROOT_SERVERS).map(server).collect::<String>()),
            trust_anchors: built_in(ROOT_ANCHORS),
            insecure: Vec::new(),
            forwards: Vec::new(),
            stubs: Vec::new(),
            fallbacks: Vec::new(),
            private_reverse: false,
            stream_only: Vec::new(),
            minimise: true,
            query_loopback: false,
            ipv4: true,
            ipv6: true,
            max_ttl: 604_800,
            min_ttl: 0,
            top_bit_ttl: TopBitTtl::Zero,
            serve_stale: false,
            prefetch: true,
            cookies: true,
            rotate: true,
            cache_size: 256 << 20,
        }
    }
}

impl Options {
    /// The nearest forward zone that `name` lies within, but for those that are `passed`.
    pub(crate) fn forward(&self, name: Name<'_>, passed: &[NameBuf]) -> Option<&Forward> {
        let within = self
            .forwards
            .iter()
            .filter(|(zone, _)| name.is_within(zone.name()) && !passed.contains(zone));
        within.max_by_key(|(zone, _)| zone.name().size())
    }
}

fn built_in(text: &str) -> Vec<RecordBuf> {
    let mut records = Vec::new();
    ZoneFile::from_text("built-in", text)
        .read(Name::ROOT, |record, _, _| records.push(record.to_buf()));
    records
}
