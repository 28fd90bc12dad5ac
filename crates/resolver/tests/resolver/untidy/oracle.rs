//! What the right answer is, and how long a plain resolver would need for it, from the zones alone.

use std::collections::BTreeSet;
use std::net::IpAddr;

use zonecut_authority::Transport;
use zonecut_wire::{Flags, Message, MessageRecord, Name, NameBuf, Rcode, Rtype};

use super::conduct::{Conduct, is_empty_name};
use super::internet::{Host, Internet, Place, Road};
use super::weather::Weather;
use crate::world::*;

/// Longer than any budget.
const NEVER: u64 = 1 << 32;

/// How many milliseconds a server that is slow or silent holds a resolver up, and a lost packet.
const DETOUR: u64 = 500;
const LOSS: u64 = 2000;

#[derive(Debug)]
pub struct Truth {
    /// Some servers may deny a name that has no records, and are believed if nothing is signed.
    rcode: Option<Rcode>,
    records: BTreeSet<String>,
    /// Opt-out leaves it open.
    pub is_secure: Option<bool>,
}

impl Truth {
    pub fn admits(&self, reply: &Message) -> bool {
        let has_ad = reply.header.flags.has(Flags::AD);
        let is_stale = reply.opt().is_some_and(|opt| !opt.data.is_empty());
        self.rcode.is_none_or(|rcode| rcode == reply.rcode())
            && self.records == reply.answer.iter().filter_map(text).collect()
            && (self.is_secure.is_none_or(|is| is == has_ad) || is_stale && !has_ad)
    }
}

fn text(record: &MessageRecord) -> Option<String> {
    let MessageRecord {
        owner, rtype, data, ..
    } = record;
    (*rtype != Rtype::RRSIG).then(|| format!("{owner} {rtype} {data:?}").to_lowercase())
}

/// Each name in the chain of aliases, its zone, and what that says.
fn steps<'a>(net: &'a Internet, question: &str) -> Vec<(NameBuf, &'a Place, Message)> {
    let (first, qtype) = question.split_once(' ').unwrap();
    let (mut steps, mut next) = (Vec::new(), Some(name(first)));
    while let Some(name) = next.take() {
        let place = net.owner(name.name(), Rtype::parse(qtype.as_bytes()).unwrap());
        let request = request(&format!("{name} {qtype} +nord"));
        let mut reply = respond(&place.catalog, None, &request, Transport::Stream).unwrap();
        reply
            .answer
            .retain(|r| r.owner == name || r.rtype == Rtype::DNAME);
        let alias = reply.answer.iter().find(|r| r.rtype == Rtype::CNAME);
        next = alias.map(|record| Name::from_checked(&record.data).to_buf());
        steps.push((name, place, reply));
    }
    steps
}

pub fn truth(net: &Internet, question: &str) -> Truth {
    let steps = steps(net, question);
    let (name, place, last) = steps.last().unwrap();
    let is_secure = steps.iter().all(|(_, place, _)| place.is_secure);
    let is_open = place.spec.chain == Some(Chain::OptOut) && last.answer.is_empty();
    let answers = steps.iter().flat_map(|(.., reply)| &reply.answer);
    Truth {
        rcode: (place.is_secure || !is_empty_name(&name.to_string())).then(|| last.rcode()),
        records: answers.filter_map(text).collect(),
        is_secure: (!is_secure || !is_open).then_some(is_secure),
    }
}

/// The time that the sound path takes from an empty cache, one query after another.
pub fn time(net: &Internet, weather: &Weather, question: &str) -> u64 {
    let mut walk = Walk {
        net,
        weather,
        known: Vec::new(),
    };
    let mut time = weather.losses * LOSS + if weather.has_forger { NEVER } else { 0 };
    for (name, place, _) in steps(net, question) {
        time += walk.reach(place) + walk.exchange(place) * labels_below(name.name(), place);
    }
    time
}

fn labels_below(name: Name<'_>, place: &Place) -> u64 {
    (name.labels().count() - place.origin().labels().count()).max(1) as u64
}

struct Walk<'a> {
    net: &'a Internet,
    weather: &'a Weather,
    /// The zones that have been reached.
    known: Vec<*const Place>,
}

impl<'a> Walk<'a> {
    /// The time until a sound server of the zone is known, and its keys.
    fn reach(&mut self, place: &Place) -> u64 {
        if self.known.contains(&(place as _)) {
            return 0;
        }
        self.known.push(place);
        let mut time = if place.is_secure {
            self.exchange(place)
        } else {
            0
        };
        if let Some(parent) = place.parent.map(|at| &self.net.places[at]) {
            time +=
                self.reach(parent) + self.exchange(parent) * labels_below(place.origin(), parent);
        }
        let hosts = place.hosts.iter().filter(|_| !self.is_forwarded(place));
        if let Some(host) = hosts.min_by_key(|host| self.whole_time(place, host))
            && let Some(home) = self.home(place, host)
        {
            time += self.reach(home) + self.exchange(home);
        }
        time
    }

    /// The time for one reply from the zone, if the sound server is the last to be asked.
    fn exchange(&self, place: &Place) -> u64 {
        let addresses: Vec<_> = match place.road {
            Road::Served => return 0,
            _ if self.is_forwarded(place) => self.net.forwarders.iter().map(|&a| Some(a)).collect(),
            _ => place.hosts.iter().map(|host| host.address).collect(),
        };
        let best = match self.is_forwarded(place) {
            true => addresses.iter().map(|&a| self.own_time(place, a)).min(),
            false => (place
                .hosts
                .iter()
                .min_by_key(|host| self.whole_time(place, host)))
            .map(|host| self.own_time(place, host.address)),
        };
        let detour = |address: Option<IpAddr>| match address.map(|at| self.weather.server(at)) {
            None | Some((Conduct::Dead | Conduct::DropsOptions, _)) => DETOUR,
            Some((_, delay)) => (3 * delay).min(DETOUR),
        };
        let detours = addresses.into_iter().map(detour);
        best.unwrap_or(NEVER) + detours.clone().sum::<u64>() - detours.min().unwrap_or(0)
    }

    fn own_time(&self, place: &Place, address: Option<IpAddr>) -> u64 {
        let server = address.map(|address| self.weather.server(address));
        let time = server.and_then(|(conduct, delay)| conduct.time(delay, place.is_secure));
        time.unwrap_or(NEVER)
    }

    fn whole_time(&self, place: &Place, host: &Host) -> u64 {
        let lookup = self.home(place, host).map_or(0, |home| {
            self.exchange(home)
                + home
                    .parent
                    .map_or(0, |at| self.exchange(&self.net.places[at]))
        });
        self.own_time(place, host.address) + lookup
    }

    /// The zone that has a host's address, unless there is glue for it.
    fn home(&self, place: &Place, host: &Host) -> Option<&'a Place> {
        let has_glue = host.name.name().is_within(place.origin()) || host.address.is_none();
        (!has_glue).then(|| self.net.owner(host.name.name(), Rtype::A))
    }

    fn is_forwarded(&self, place: &Place) -> bool {
        place.road == Road::Public && !self.net.forwarders.is_empty()
    }
}
