//! Each server's configuration, and the zones' files.
//!
//! `a.` has its primary on A or B. `m.` is on A, which lists it in the catalog `cat.` for the others.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use zonecut_authority::{Access, Acl, Grant};
use zonecut_config::{Listing, Notify, Peer, SerialPolicy, Source, Upstream, ZoneConfig};
use zonecut_keeper::ZoneId;
use zonecut_wire::NameBuf;

/// The seconds after which a copy expires.
pub const EXPIRE: u64 = 400;

#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// With none, it is the primary of `a.`.
    pub primaries: Vec<usize>,
    pub has_no_file: bool,
    pub takes_updates: bool,
    pub signs: bool,
    pub serial: SerialPolicy,
    pub has_short_history: bool,
    /// The slips: `a.` is misspelt, or the catalog; or A does not list `m.` in it.
    pub has_typo: bool,
    pub has_catalog_typo: bool,
    pub lacks_member: bool,
}

pub fn id(name: &str) -> ZoneId {
    name.parse::<NameBuf>().unwrap().into()
}

pub fn address(node: usize) -> SocketAddr {
    ([10, 0, 0, node as u8], 53).into()
}

pub fn node_at(address: SocketAddr) -> usize {
    (0..3).find(|&node| self::address(node) == address).unwrap()
}

pub fn file(serial: u32, www: u32) -> String {
    format!(
        "$TTL 60\n@ SOA ns h {serial} 100 40 {EXPIRE} 60\n@ NS ns.net.\nwww TXT v{www}\nv{www} TXT x\n"
    )
}

impl Setup {
    pub fn zones(&self, node: usize) -> Vec<Arc<ZoneConfig>> {
        let secondary = |primaries: &[usize]| {
            Source::Primaries(Upstream::new(peers(primaries.iter().copied())).into())
        };
        let mut own = open(
            node,
            if self.has_typo { "typo." } else { "a." },
            self.takes_updates && self.primaries.is_empty(),
        );
        match () {
            () if !self.primaries.is_empty() => own.source = secondary(&self.primaries),
            () if self.has_no_file => (own.source, own.serial) = (Source::Store, self.serial),
            () => own.serial = self.serial,
        }
        own.sign = (self.signs && !self.has_typo).then(Box::default);
        if self.has_short_history {
            own.history_size = 1000;
        }
        let mut catalog = open(
            node,
            if self.has_catalog_typo {
                "cta."
            } else {
                "cat."
            },
            false,
        );
        let mut member = open(node, "m.", false);
        if node > 0 {
            (catalog.source, catalog.groups) = (secondary(&[0]), Some(Arc::default()));
            return vec![own.into(), catalog.into()];
        }
        let listing = Listing {
            catalog: catalog.name.clone().unwrap(),
            groups: Vec::new(),
        };
        (catalog.source, member.listing) = (
            Source::Catalog,
            (!self.lacks_member).then(|| listing.into()),
        );
        vec![own.into(), catalog.into(), member.into()]
    }
}

fn peers(nodes: impl Iterator<Item = usize>) -> Vec<Peer> {
    nodes
        .map(|node| Peer {
            address: address(node),
            key: None,
        })
        .collect()
}

/// A primary with the file of its name, which all may transfer.
pub fn open(node: usize, name: &str, takes_updates: bool) -> ZoneConfig {
    let all = || -> Acl {
        let grant = |address: IpAddr| {
            let mut grant = Grant::default();
            grant.network = Some(address.into());
            grant
        };
        (0..4).map(|node| grant(address(node).ip())).collect()
    };
    let mut access = Access::default();
    (access.transfer, access.notify) = (all(), all());
    if takes_updates {
        access.update = all();
    }
    let notify = Notify {
        peers: peers((0..3).filter(|&other| other != node)),
        to_hosts: false,
        hosts_key: None,
    };
    ZoneConfig {
        access: access.into(),
        notify: (node == 0 || name == "a.").then(|| notify.into()),
        ..ZoneConfig::new(Some(id(name).name), Path::new(name))
    }
}
