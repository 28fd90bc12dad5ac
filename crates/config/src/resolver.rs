//! The `[resolver]` table, and the file of hints that it names.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;
use zonecut_authority::Acl;
use zonecut_resolver::{Options, TopBitTtl};
use zonecut_wire::{Name, Record, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::{Problem, Span, ZoneFile};

use super::access::{Keys, clients, local};
use super::forward::{self, Forwarders};
use super::shaping::ShapingConfig;
use super::table::Table;
use super::{SharedCache, anchors, domain_name, is_askable, peer_address, set};

const MIN_CACHE: u64 = 1 << 20;
const MAX_CACHE: u64 = 1 << 40;

const MAX_SOURCES: usize = 256;

/// More hints or anchors than this are some other file, named by mistake.
pub(super) const MAX_RECORDS: usize = 1000;

#[derive(Clone, Debug)]
pub struct ResolverConfig {
    pub allow: Acl,
    pub(crate) shaping: ShapingConfig,
    /// For the views whose forward zones differ.
    pub variants: Vec<Variant>,
    pub options: Options,
    pub routes: Routes,
    pub keeps_cache: bool,
    pub shared_cache: Option<SharedCache>,
    /// The servers that the root zone is copied from. With none, there is no copy.
    pub local_root: Vec<SocketAddr>,
}

#[derive(Clone, Debug)]
pub struct Variant {
    /// The same for the same forward zones, and never 0.
    pub id: u64,
    pub options: Options,
    pub routes: Routes,
}

/// How queries leave, which is no concern of the engine's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Routes {
    /// The addresses that they are sent from.
    pub sources: Vec<IpAddr>,
    pub forwarders: Forwarders,
}

impl Default for ResolverConfig {
    fn default() -> Self {
        let loopback = [
            IpNet::new_assert([127, 0, 0, 0].into(), 8),
            IpAddr::from(Ipv6Addr::LOCALHOST).into(),
        ];
        ResolverConfig {
            allow: loopback.into_iter().collect(),
            shaping: ShapingConfig::default(),
            variants: Vec::new(),
            options: Options::default(),
            routes: Routes::default(),
            keeps_cache: false,
            shared_cache: None,
            local_root: Vec::new(),
        }
    }
}

impl ResolverConfig {
    /// Also admits the networks of this machine's interfaces.
    pub fn admit_local_networks(&mut self) {
        self.allow = self
            .allow
            .grants()
            .iter()
            .cloned()
            .chain([local()])
            .collect();
    }

    /// `has_views` says that another table may drop private addresses.
    pub(super) fn read(table: &mut Table<'_>, keys: &Keys, has_views: bool) -> ResolverConfig {
        let mut config = ResolverConfig::default();
        let options = &mut config.options;
        set(&mut config.allow, clients(table, "allow", keys));
        config.shaping = ShapingConfig::read(table, has_views);
        set(&mut options.root_hints, root_hints(table));
        set(&mut options.trust_anchors, anchors::read(table));
        set(
            &mut options.insecure,
            table.list("insecure", "a domain name", domain_name),
        );
        if table.flag("dnssec") == Some(false) {
            options.trust_anchors.clear();
            for key in ["trust-anchors", "insecure"]
                .into_iter()
                .filter(|key| table.has(key))
            {
                table.refuse(
                    key,
                    &format!("`{key}` has no effect with `dnssec = false`"),
                    "remove one of the two",
                );
            }
        }
        set(&mut options.minimise, table.flag("qname-minimisation"));
        set(&mut options.query_loopback, table.flag("query-loopback"));
        set(&mut options.ipv4, table.flag("ipv4"));
        set(&mut options.ipv6, table.flag("ipv6"));
        if !options.ipv4 && !options.ipv6 {
            table.refuse(
                "ipv6",
                "no query could be sent",
                "set `ipv4` or `ipv6` to true",
            );
        }
        set(
            &mut options.max_ttl,
            table.number("max-ttl", 1..=Ttl::MAX.seconds().into()),
        );
        set(
            &mut options.min_ttl,
            table.number("min-ttl", 0..=Ttl::MAX.seconds().into()),
        );
        if options.min_ttl > options.max_ttl {
            table.refuse(
                "min-ttl",
                &format!("`min-ttl` is above `max-ttl`, which is {}", options.max_ttl),
                "lower `min-ttl`, or raise `max-ttl`",
            );
        }
        let reading = |text: &str| match text {
            "zero" => Some(TopBitTtl::Zero),
            "cap" => Some(TopBitTtl::Cap),
            _ => None,
        };
        set(
            &mut options.top_bit_ttl,
            table.string("top-bit-ttl", "\"zero\" or \"cap\"", reading),
        );
        set(&mut options.serve_stale, table.flag("serve-stale"));
        set(&mut options.prefetch, table.flag("prefetch"));
        set(&mut options.cookies, table.flag("cookies"));
        set(&mut options.cache_size, table.size("cache-size"));
        if !(MIN_CACHE..=MAX_CACHE).contains(&options.cache_size) {
            table.refuse(
                "cache-size",
                "the cache cannot have this size",
                "write from \"1MiB\" to \"1024GiB\"",
            );
        }
        set(&mut config.routes.sources, sources(table, options));
        forward::read(table, options, &mut config.routes.forwarders);
        set(&mut config.local_root, local_root(table, options));
        set(&mut config.keeps_cache, table.flag("keep-cache"));
        config.shared_cache = SharedCache::read(table);
        config
    }
}

fn local_root(table: &mut Table<'_>, options: &Options) -> Option<Vec<SocketAddr>> {
    let expected = "an address, with a port unless that is 53";
    let named = table.list("local-root-servers", expected, peer_address);
    if table.flag("local-root") != Some(true) {
        if named.is_some() {
            let cause = "`local-root-servers` has no effect without `local-root = true`";
            table.refuse("local-root-servers", cause, "add that, or remove this key");
        }
        return None;
    }
    let root = Name::ROOT.to_buf();
    if !options.trust_anchors.iter().any(|it| it.owner == root) {
        let help = "keep `dnssec` on, with a trust anchor for the root";
        table.refuse("local-root", "a copy of the root must be validated", help);
    }
    if options.forwards.iter().any(|(zone, _)| *zone == root) && !options.fallbacks.contains(&root)
    {
        let cause = "`local-root` has no effect while all names are forwarded";
        table.refuse("local-root", cause, "remove it, or the forward zone \".\"");
    }
    let hinted = |hint: &RecordBuf| match hint.rtype {
        Rtype::A => Some((<[u8; 4]>::try_from(&*hint.data).ok()?, 53).into()),
        Rtype::AAAA => Some((<[u8; 16]>::try_from(&*hint.data).ok()?, 53).into()),
        _ => None,
    };
    let mut servers =
        named.unwrap_or_else(|| options.root_hints.iter().filter_map(hinted).collect());
    servers.retain(|server| is_askable(server, options));
    if servers.is_empty() {
        let help = "give `local-root-servers` an address of a family that `ipv4` and `ipv6` allow";
        table.refuse(
            "local-root",
            "there is no server to copy the root from",
            help,
        );
    }
    Some(servers)
}

fn sources(table: &mut Table<'_>, options: &Options) -> Option<Vec<IpAddr>> {
    // The system would bind to any of the others, and then choose an address itself.
    let is_one = |address: &IpAddr| {
        !address.is_unspecified() && !address.is_multicast() && *address != Ipv4Addr::BROADCAST
    };
    let own = |text: &str| Some(text.parse::<IpAddr>().ok()?.to_canonical()).filter(is_one);
    let sources = table.list("source", "an address of this machine, without a port", own)?;
    if sources.is_empty() || sources.len() > MAX_SOURCES {
        let help = format!("give from 1 to {MAX_SOURCES} addresses, or remove the key");
        table.refuse("source", "`source` cannot have this many addresses", &help);
    }
    for (key, is_on, is_ipv4) in [("ipv4", options.ipv4, true), ("ipv6", options.ipv6, false)] {
        if let Some(source) = sources.iter().find(|it| !is_on && it.is_ipv4() == is_ipv4) {
            let cause = format!("{source} has no effect with `{key} = false`");
            table.refuse("source", &cause, "remove one of the two");
        }
    }
    Some(sources)
}

fn root_hints(table: &mut Table<'_>) -> Option<Vec<RecordBuf>> {
    let is_hint = |record: Record<'_>| match record.rtype {
        Rtype::NS => record.owner.is_root(),
        rtype => matches!(rtype, Rtype::A | Rtype::AAAA),
    };
    let file = ZoneFile::open(&table.path("root-hints")?);
    let hints = records(
        table,
        file,
        "root-hints",
        "NS records of the root, and their addresses",
        is_hint,
    )?;
    let names = |host: Name<'_>| {
        hints
            .iter()
            .any(|ns| ns.rtype == Rtype::NS && Name::from_checked(&ns.data) == host)
    };
    if !hints
        .iter()
        .any(|address| address.rtype != Rtype::NS && names(address.owner.name()))
    {
        let help = "put lines such as `. NS a.root.` and `a.root. A 192.0.2.1` in it";
        table.refuse(
            "root-hints",
            "this file has no root server with an address",
            help,
        );
    }
    Some(hints)
}

/// The records in the file that `key` names, unless it has errors.
pub(super) fn records(
    table: &Table<'_>,
    file: ZoneFile,
    key: &'static str,
    expected: &str,
    belongs: impl Fn(Record<'_>) -> bool,
) -> Option<Vec<RecordBuf>> {
    let file = file.with_directory(table.directory());
    let (mut file, mut records) = (file.with_default_ttl(Ttl::ZERO), Vec::new());
    file.read(Name::ROOT, |record, at, problems| {
        if belongs(record) && records.len() < MAX_RECORDS {
            return records.push(record.to_buf());
        }
        let cause = format!(
            "this {} record does not belong in the file for `{key}`",
            record.rtype
        );
        let help = format!("keep only {expected}, {MAX_RECORDS} at most");
        problems.error(Problem::new("bad-value", cause, help).at(Span::line(at)));
    });
    let report = file.finish();
    let is_sound = !report.has_errors();
    table.attach(report);
    is_sound.then_some(records)
}
