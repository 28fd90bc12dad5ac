//! The zones of one internet, who serves them, and how the resolver is set up among them.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use fastrand::Rng;
use zonecut_authority::{Catalog, Served};
use zonecut_resolver::Options;
use zonecut_wire::{Name, NameBuf, RecordBuf, Rtype};

use crate::tree::compile;
use crate::world::*;

/// How the resolver comes to a zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Road {
    Public,
    /// Through the forwarders of its own name.
    Forward,
    Stub,
    /// Through a referral from a stub or served zone.
    Below,
    Served,
}

#[derive(Clone, Debug)]
pub struct Host {
    pub name: NameBuf,
    /// A host that is named and does not exist has none.
    pub address: Option<IpAddr>,
}

pub struct Place {
    pub spec: Spec,
    pub road: Road,
    pub parent: Option<usize>,
    pub hosts: Vec<Host>,
    /// Whether the chain of trust reaches it.
    pub is_secure: bool,
    /// The zone alone.
    pub catalog: Catalog,
}

#[derive(Default)]
pub struct Internet {
    pub places: Vec<Place>,
    /// The resolvers that get every public name, if there are any.
    pub forwarders: Vec<IpAddr>,
    addresses: u16,
}

const NAMES: [&str; 12] = [
    "",
    "www.",
    "www.",
    "alias.",
    "alias.",
    "deep.a.b.",
    "a.b.",
    "x.wild.",
    "www.moved.",
    "none.",
    "x.none.",
    "ns1.",
];
const TYPES: [&str; 8] = ["A", "A", "A", "A", "AAAA", "TXT", "DS", "SOA"];

impl Internet {
    pub fn new(dice: &mut Rng) -> Internet {
        let mut net = Internet::default();
        net.add_public(dice);
        for _ in 0..dice.u8(..3) {
            net.add_private(dice);
        }
        if dice.u8(..8) == 0 {
            net.forwarders = (0..dice.u8(1..4)).map(|_| net.new_address()).collect();
        }
        for index in 0..net.places.len() {
            let all = net.records(index, dice);
            let place = &mut net.places[index];
            place.catalog = Catalog::new([Served::new(compile(&place.spec, all))]).0;
        }
        net
    }

    /// The zone whose word counts for a name.
    pub fn owner(&self, name: Name<'_>, qtype: Rtype) -> &Place {
        let home = name.parent().filter(|_| qtype == Rtype::DS).unwrap_or(name);
        let around = self.places.iter().filter(|p| home.is_within(p.origin()));
        around
            .max_by_key(|p| (p.road != Road::Public, p.origin().size()))
            .unwrap()
    }

    pub fn question(&self, dice: &mut Rng) -> String {
        let origin = self.pick(dice, |_| true).origin().to_string();
        let (prefix, rtype) = (dice.choice(NAMES).unwrap(), dice.choice(TYPES).unwrap());
        let name = format!("{prefix}{origin}").replace("..", ".");
        // A served zone answers for itself, aliases and all, as an authority.
        let served = |p: &&Place| p.road == Road::Served;
        let is_served =
            |p: &Place| self::name(&name).name().is_within(p.origin()) && !name.contains("kid.");
        match self.places.iter().filter(served).any(is_served) && rtype == "DS" {
            true => format!("{name} A"),
            false => format!("{name} {rtype}"),
        }
    }

    pub fn world(&self, dice: &mut Rng) -> World {
        let (mut options, root) = (Options::default(), &self.places[0]);
        options.root_hints = delegation(root);
        options.trust_anchors = Vec::from_iter(root.is_secure.then(|| ds(root)));
        (options.cache_size, options.minimise) = (4 << 20, dice.u8(..5) > 0);
        (options.cookies, options.serve_stale) = (dice.u8(..5) > 0, dice.u8(..8) == 0);
        let port = |address: IpAddr| (address, 53).into();
        let mut zones = BTreeMap::<_, Vec<_>>::new();
        let mut own = Vec::new();
        for place in &self.places {
            let (origin, served) = (&place.spec.origin, place.catalog.get(place.origin()));
            let served = served.unwrap();
            if let Road::Forward | Road::Stub = place.road {
                let servers = place.addresses().map(port).collect();
                options.forwards.push((origin.clone(), servers));
                options.insecure.push(origin.clone());
            }
            options
                .stubs
                .extend((place.road == Road::Stub).then(|| origin.clone()));
            if place.road == Road::Served {
                options.insecure.push(origin.clone());
                own.push(served.clone());
                continue;
            }
            let forwarders = self
                .forwarders
                .iter()
                .filter(|_| place.road == Road::Public);
            for address in place.addresses().chain(forwarders.copied()) {
                zones.entry(address).or_default().push(served.clone());
            }
        }
        if !self.forwarders.is_empty() {
            let servers = self.forwarders.iter().copied().map(port).collect();
            options.forwards.push((name("."), servers));
            options.fallbacks.extend(dice.bool().then(|| name(".")));
        }
        let mut world = World::empty(options);
        world.engine.set_seed(dice.u64(..));
        world.served = Catalog::new(own).0;
        let catalogs = zones.into_iter().map(|(at, all)| (at, Catalog::new(all).0));
        world.servers.extend(catalogs);
        if dice.u8(..4) == 0 {
            world.join(&Fleet::default());
        }
        world
    }

    fn add_public(&mut self, dice: &mut Rng) {
        self.add(".", Road::Public, None, dice);
        for top in ["t1.", "t2."] {
            self.add(top, Road::Public, Some(0), dice);
        }
        let mut providers = Vec::<Vec<Host>>::new();
        for n in 1..dice.u8(3..5) {
            let top = dice.usize(1..3);
            let index = self.add(&format!("dns{n}.t{top}."), Road::Public, Some(top), dice);
            providers.push(self.places[index].hosts.clone());
        }
        // One that has gone, and is still listed.
        let gone = (1..dice.u8(2..9)).map(|n| Host {
            name: name(&format!("ns{n}.gone.t1.")),
            address: None,
        });
        let gone: Vec<_> = gone.collect();
        for n in 1..dice.u8(3..6) {
            let top = dice.usize(1..3);
            let origin = format!("site{n}.t{top}.");
            let site = self.add(&origin, Road::Public, Some(top), dice);
            dice.shuffle(&mut providers);
            let hosts = &mut self.places[site].hosts;
            match dice.u8(..6) {
                0 => {}
                1 => hosts.extend_from_slice(&providers[0]),
                2 => *hosts = providers[0].clone(),
                3 => *hosts = [&providers[0][..], &gone].concat(),
                _ => *hosts = providers[..2].concat(),
            }
            if dice.u8(..3) == 0 {
                let origin = format!("kid.{}{origin}", ["", "of."][dice.usize(..2)]);
                let kid = self.add(&origin, Road::Public, Some(site), dice);
                if dice.bool() {
                    self.places[kid].hosts = self.places[site].hosts.clone();
                }
            }
        }
    }

    /// The public tree denies its name, or has a wildcard or a zone of its own for it.
    fn add_private(&mut self, dice: &mut Rng) {
        let around = self.pick(dice, |p| p.road == Road::Public && !p.is_provider());
        let label = match dice.u8(..4) {
            0 if around.origin().labels().count() > 1 && !self.has_kid(around) => "",
            1 if around.origin().labels().count() > 1 => "corp.wild.",
            2 => "corp.none.",
            _ => "corp.",
        };
        let origin = format!("{label}{}", around.origin()).replace("..", ".");
        let (new, mut private) = (name(&origin), self.places.iter());
        let overlaps =
            |p: &Place| p.origin().is_within(new.name()) || new.name().is_within(p.origin());
        if private.any(|p| p.road != Road::Public && overlaps(p)) {
            return;
        }
        let road = [Road::Forward, Road::Stub, Road::Served][dice.usize(..3)];
        let top = self.add(&origin, road, None, dice);
        if road != Road::Forward && dice.bool() {
            self.add(&format!("kid.{origin}"), Road::Below, Some(top), dice);
        }
    }

    fn add(&mut self, origin: &str, road: Road, parent: Option<usize>, dice: &mut Rng) -> usize {
        let mut spec = zone(origin, "");
        let depth = spec.origin.name().labels().count();
        let chains = [Chain::Nsec, Chain::Nsec3(0), Chain::OptOut];
        if road == Road::Public && dice.u8(..10) < [9, 9, 6][depth.min(2)] {
            spec.chain = Some(chains[dice.usize(..if depth == 1 { 3 } else { 2 })]);
        }
        let hosts = (1..dice.u8(2..5)).map(|n| Host {
            name: name(&format!("ns{n}.{origin}").replace("..", ".")),
            address: Some(self.new_address()),
        });
        let place = Place {
            hosts: hosts.collect(),
            is_secure: spec.chain.is_some() && parent.is_none_or(|at| self.places[at].is_secure),
            catalog: Catalog::default(),
            spec,
            road,
            parent,
        };
        self.places.push(place);
        self.places.len() - 1
    }

    fn records(&self, index: usize, dice: &mut Rng) -> Vec<RecordBuf> {
        let place = &self.places[index];
        let mut text = "@ SOA ns1 h 1 1 1 1 60".to_owned();
        if place.road != Road::Public || place.origin().labels().count() > 1 {
            let mut target = || {
                let is_leaf = |p: &Place| p.origin().labels().count() > 1;
                self.pick(dice, is_leaf).origin().to_string()
            };
            let (alias, moved) = (target(), target());
            let ttl = [0, 5, 300, 300, 3600][dice.usize(..5)];
            text += &format!(
                "; www {ttl} A 192.0.{index}.1; www {ttl} A 192.0.{index}.2; www TXT {index}; \
                 deep.a.b A 192.0.{index}.3; *.wild A 192.0.{index}.4; \
                 alias CNAME www.{alias}; moved DNAME {moved}"
            );
        }
        let mut all = records(place.origin(), &text);
        all.extend(delegation(place));
        for child in self.places.iter().filter(|p| p.parent == Some(index)) {
            let is_new = |record: &RecordBuf| !all.contains(record);
            let cut: Vec<_> = delegation(child).into_iter().filter(is_new).collect();
            all.extend(cut);
            all.extend(child.spec.chain.and(place.spec.chain).map(|_| ds(child)));
        }
        all
    }

    fn has_kid(&self, place: &Place) -> bool {
        let is_below =
            |p: &Place| p.origin() != place.origin() && p.origin().is_within(place.origin());
        self.places.iter().any(is_below)
    }

    fn pick(&self, dice: &mut Rng, suits: impl Fn(&Place) -> bool) -> &Place {
        let all: Vec<_> = self.places.iter().filter(|p| suits(p)).collect();
        all[dice.usize(..all.len())]
    }

    fn new_address(&mut self) -> IpAddr {
        self.addresses += 1;
        let [high, low] = self.addresses.to_be_bytes();
        [10, 1, high, low].into()
    }
}

impl Place {
    pub fn origin(&self) -> Name<'_> {
        self.spec.origin.name()
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.hosts.iter().filter_map(|host| host.address)
    }

    fn is_provider(&self) -> bool {
        self.origin().to_string().starts_with("dns")
    }
}

/// The NS records, and the addresses of the hosts that lie within the zone.
fn delegation(place: &Place) -> Vec<RecordBuf> {
    let line = |Host { name, address }: &Host| match address {
        Some(address) if name.name().is_within(place.origin()) => {
            format!("@ NS {name}; {name} A {address}")
        }
        _ => format!("@ NS {name}"),
    };
    let lines: Vec<_> = place.hosts.iter().map(line).collect();
    records(place.origin(), &lines.join("; "))
}

fn ds(place: &Place) -> RecordBuf {
    place.spec.keys[0].ds(place.origin())
}

impl fmt::Display for Internet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for place in &self.places {
            write!(
                f,
                "{} {:?} {:?}:",
                place.origin(),
                place.road,
                place.spec.chain
            )?;
            for Host { name, address } in &place.hosts {
                write!(f, " {name}")?;
                address.iter().try_for_each(|at| write!(f, "={at}"))?;
            }
            writeln!(f)?;
        }
        writeln!(f, "forwarders of the root: {:?}", self.forwarders)
    }
}
