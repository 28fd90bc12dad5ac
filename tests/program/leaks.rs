//! No road leads to closed data. Each zone's own records have a mark, and in random configurations
//! no reply may have the mark of a zone that its client is not to see.

use zonecut_wire::{Message, Rcode, Rtype};

use crate::harness::*;
use crate::visitor::*;

const ORIGINS: [&str; 4] = ["a", "kid.a", "b", "c"];
const TYPES: [&str; 9] = ["A", "AAAA", "MX", "NS", "SRV", "HTTPS", "ANY", "SOA", "DS"];
const HOSTS: [u8; 4] = [2, 3, 4, 5];

struct Dice(fastrand::Rng);

/// A list as its text, and whether it admits each host and, last, the key.
type List = (String, [bool; 5]);

struct Zone {
    origin: &'static str,
    view: Option<usize>,
    list: Option<List>,
}

impl Dice {
    fn below(&mut self, count: usize) -> usize {
        self.0.usize(..count)
    }

    fn list(&mut self) -> List {
        let admits = [0; 5].map(|_| self.below(2) == 0);
        let all = ["127.0.0.2", "127.0.0.3", "127.0.0.4", "127.0.0.5", "key:k"]
            .iter()
            .zip(admits);
        let entries = all.filter_map(|(entry, admits)| admits.then_some(*entry));
        (
            format!("{:?}", Vec::from_iter(entries.chain(["192.0.2.1"]))),
            admits,
        )
    }

    fn perhaps(&mut self) -> Option<List> {
        (self.below(2) == 0).then(|| self.list())
    }
}

fn admits(list: &List, host: usize, has_key: bool) -> bool {
    list.1[host] || has_key && list.1[4]
}

fn line(list: &Option<List>) -> String {
    list.iter()
        .map(|it| format!("allow-query = {}\n", it.0))
        .collect()
}

/// Every way in which a record can lead to each of the zones.
fn roads() -> String {
    let roads = |(n, to)| {
        format!(
            "to{n} CNAME www.{to}.\nd{n} DNAME {to}.\nall MX 1 www.{to}.\nall SRV 1 1 1 www.{to}.\n\
             all HTTPS 1 www.{to}.\nal{n} HTTPS 0 www.{to}.\nout{n} CNAME to{n}.public.\nloop{n} CNAME loop.{to}.\n"
        )
    };
    ORIGINS.iter().enumerate().map(roads).collect()
}

fn text(zone: &Zone, mark: usize) -> String {
    let servers = ORIGINS
        .map(|to| format!("@ NS www.{to}.\ncut NS www.{to}.\n"))
        .concat();
    let own = format!(
        "www A 77.77.77.{mark}\nwww AAAA ::4d4d:4d{mark:02x}\nwww HTTPS 1 . ipv4hint=77.77.77.{mark}\n\
         loop CNAME MMM\\{mark:03}.public.\n"
    );
    zone_text(zone.origin, 1, &[servers, own, roads()].concat())
        .replace("ns h", &format!("ns MMM\\{mark:03}"))
}

/// The marks in a reply's records, and in the text of its extended error.
fn marks(reply: &Message) -> Vec<usize> {
    let records = reply
        .answer
        .iter()
        .chain(&reply.authority)
        .chain(&reply.additional);
    let records = records.filter(|it| it.rtype != Rtype::TSIG);
    let octets = records.flat_map(|it| [it.owner.name().wire(), &it.data].concat());
    let octets = Vec::from_iter(octets).to_ascii_uppercase();
    let mark = |it: &[u8]| match it {
        [b'M', b'M', b'M', b'\\', digits @ ..] => str::from_utf8(digits).ok()?.parse().ok(),
        [b'M', b'M', b'M', mark @ ..32, ..] => Some(usize::from(*mark)),
        _ => None,
    };
    [&octets[..], &[b'-'; 6]]
        .concat()
        .windows(7)
        .filter_map(mark)
        .collect()
}

#[test]
fn closed_data_leaks_by_no_road() {
    let public = format!(
        "$ORIGIN public.\n{}* CNAME again\nagain CNAME again",
        roads()
    );
    let world = World::new(&public);
    let server = world.serve("", "");
    let (mut shown, mut refused) = (0, 0);
    let seeds = std::env::var("LEAK_SEEDS").map_or(12, |it| it.parse().unwrap());
    for seed in 0..seeds {
        let dice = &mut Dice(fastrand::Rng::with_seed(seed));
        let (common, views) = (
            dice.perhaps(),
            [0; 2].map(|_| (dice.list(), dice.perhaps())),
        );
        let mut tables = format!("{}\n{KEY}", ["", "dns64 = \"64:ff9b::/96\""][dice.below(2)]);
        for (at, (clients, list)) in views.iter().enumerate() {
            tables += &format!(
                "[[view]]\nname = \"v{at}\"\nclients = {}\n{}",
                clients.0,
                line(list)
            );
        }
        let mut zones = Vec::new();
        for (origin, view) in ORIGINS
            .iter()
            .flat_map(|&it| [None, Some(0), Some(1)].map(|view| (it, view)))
        {
            if dice.below(3) > usize::from(view.is_some()) {
                let (zone, mark) = (
                    Zone {
                        origin,
                        view,
                        list: dice.perhaps(),
                    },
                    zones.len(),
                );
                world
                    .folder
                    .write(&format!("{mark}.zone"), text(&zone, mark));
                tables += &format!(
                    "[[zone]]\nname = \"{origin}\"\nfile = \"{mark}.zone\"\n{}",
                    line(&zone.list)
                );
                tables.extend(view.map(|at| format!("view = \"v{at}\"\n")));
                zones.push(zone);
            }
        }
        world.configure(&line(&common), &tables);
        let run = world.reload();
        assert_eq!(run.status, 0, "{run:?}");

        for _ in 0..150 {
            let n = dice.below(ORIGINS.len());
            let labels = [
                "", "www.", "all.", "x.cut.", "to#.", "www.d#.", "al#.", "out#.", "loop#.", "no.",
            ];
            let label = labels[dice.below(labels.len())].replace('#', &n.to_string());
            let origin = ORIGINS
                .get(dice.below(ORIGINS.len() + 1))
                .unwrap_or(&"public");
            let question = format!("{label}{origin} {}", TYPES[dice.below(TYPES.len())]);
            // The servers below a cut are not there, and so are not asked.
            let request = match label == "x.cut." || dice.below(4) == 0 {
                true => query(&question),
                false => recursive(&question),
            };
            // Each client finds in the cache what those before it have left there.
            for host in [0; 4].map(|_| dice.below(HOSTS.len())) {
                let (visitor, has_key) = (server.from(HOSTS[host]), dice.below(5) == 0);
                let request = if has_key {
                    signed(request.clone())
                } else {
                    request.clone()
                };
                let reply = match dice.below(6) {
                    0 => visitor.connect().send(&request).receive(),
                    _ => visitor.send(&request),
                };
                let view = views.iter().position(|it| admits(&it.0, host, has_key));
                let usual = view.and_then(|at| views[at].1.as_ref()).or(common.as_ref());
                for zone in marks(&reply).into_iter().map(|mark| &zones[mark]) {
                    let is_replaced = zones
                        .iter()
                        .any(|it| it.origin == zone.origin && it.view == view);
                    let is_seen = zone.view == view || zone.view.is_none() && !is_replaced;
                    let is_open = zone
                        .list
                        .as_ref()
                        .or(usual)
                        .is_none_or(|it| admits(it, host, has_key));
                    assert!(
                        is_seen && is_open,
                        "seed {seed}: {question} from {visitor:?}, {has_key}: {reply:?}\n{tables}"
                    );
                    shown += 1;
                }
                refused += usize::from(reply.rcode() == Rcode::REFUSED);
            }
        }
    }
    assert!(
        shown > 1000 && refused > 500,
        "{shown} marks, {refused} refusals"
    );
}
