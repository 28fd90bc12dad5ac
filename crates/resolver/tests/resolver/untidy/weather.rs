//! What becomes of packets: distance, loss, outages, each server's conduct, and perhaps a forger.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use fastrand::Rng;
use zonecut_wire::{Flags, Message, MessageRecord, Rtype};

use super::conduct::{BROKEN, Conduct, LIARS, SLOPPY, strip};
use super::internet::{Internet, Road};
use crate::world::*;

pub struct Weather {
    /// Each server's conduct and round trip.
    servers: BTreeMap<IpAddr, (Conduct, u64)>,
    dark: BTreeSet<IpAddr>,
    pub outage_end: Option<u64>,
    /// How many packets may still be lost before the next turn.
    pub losses: u64,
    /// Whether someone on the path changes replies.
    pub has_forger: bool,
    /// The signed records that the forger has seen.
    loot: Vec<Vec<MessageRecord>>,
    pub log: Vec<String>,
    dice: Rng,
}

impl Weather {
    pub fn new(net: &Internet, mut dice: Rng, has_forger: bool) -> Weather {
        let link = [0, 0, 0, 0, 0, 100, 500, 800][dice.usize(..8)];
        let mut servers = BTreeMap::new();
        let groups = net.places.iter().map(|place| place.addresses().collect());
        for group in groups.chain([net.forwarders.clone()]) {
            // The servers of one operator tend to go wrong together.
            let shared = (dice.u8(..12) == 0).then(|| any_conduct(&mut dice));
            let sound = dice.usize(..group.len().max(1));
            for (index, address) in group.into_iter().enumerate() {
                let conduct = match dice.u8(..8) {
                    0 => dice.choice(SLOPPY).unwrap(),
                    1..5 if index != sound => any_conduct(&mut dice),
                    _ => Conduct::Proper,
                };
                let far = if dice.u8(..10) == 0 { 1500 - link } else { 150 };
                let entry = (shared.unwrap_or(conduct), link + dice.u64(1..=far));
                servers.entry(address).or_insert(entry);
            }
        }
        Weather {
            servers,
            dark: BTreeSet::new(),
            outage_end: None,
            losses: 0,
            has_forger,
            loot: Vec::new(),
            log: Vec::new(),
            dice,
        }
    }

    /// Before each round of questions, an outage may begin or end.
    pub fn turn(&mut self, net: &Internet, now: u64) {
        self.losses = [0, 0, 1, 2][self.dice.usize(..4)];
        if !self.dark.is_empty() && self.dice.u8(..3) > 0 {
            self.dark.clear();
            self.outage_end = Some(now);
        } else if self.dice.u8(..8) == 0 {
            match net.places.get(self.dice.usize(..net.places.len() * 4 / 3)) {
                Some(place) => self.dark.extend(place.addresses()),
                None => self.dark.extend(self.servers.keys()),
            }
        }
    }

    pub fn server(&self, address: IpAddr) -> (Conduct, u64) {
        match self.dark.contains(&address) {
            true => (Conduct::Dead, 0),
            false => self.servers[&address],
        }
    }

    pub fn has_liars(&self) -> bool {
        let mut servers = self.servers.values();
        servers.any(|(conduct, _)| LIARS.contains(conduct))
    }

    pub fn carry(&mut self, net: &Internet, sent: &Sent, reply: &mut Message) -> Fate {
        let (conduct, delay) = self.server(sent.server);
        let is_lost = self.losses > 0 && self.dice.u8(..5) == 0;
        self.log.push(format!(
            "  {} {}{}: {conduct:?} {delay}{}",
            sent.server,
            sent.question,
            if sent.tcp { " tcp" } else { "" },
            if is_lost { ", lost" } else { "" },
        ));
        if is_lost {
            self.losses -= 1;
            return Fate::Drop;
        }
        let (qname, qtype, _) = &sent.message.questions[0];
        let owner = net.owner(qname.name(), *qtype);
        let is_private = owner.road == Road::Forward && owner.addresses().any(|a| a == sent.server);
        if is_private || net.forwarders.contains(&sent.server) {
            clear_aa(reply);
            reply.header.flags = reply.header.flags | Flags::RA;
        }
        if self.has_forger {
            self.forge(reply);
        }
        // The addresses of name servers are used unchecked, as glue is.
        let may_lie = owner.is_secure && !sent.question.starts_with("ns");
        // A server that is a zone's own may say what it likes of the names in it.
        let is_entitled = conduct == Conduct::Meddles && sent.question.contains("site1");
        let conduct = if is_entitled {
            Conduct::Proper
        } else {
            conduct
        };
        conduct.apply(sent, reply, delay, may_lie)
    }

    fn forge(&mut self, reply: &mut Message) {
        let (dice, loot) = (&mut self.dice, &mut self.loot);
        loot.extend([reply.answer.clone(), reply.authority.clone()]);
        while dice.u8(..4) == 0 {
            let (asked, stolen) = (reply.questions[0].0.clone(), dice.choice(&*loot).unwrap());
            let section = match dice.bool() && !reply.answer.is_empty() {
                true => &mut reply.answer,
                false => &mut reply.authority,
            };
            let at = dice.usize(..section.len().max(1));
            match (dice.u8(..10), section.get_mut(at)) {
                (0, Some(record)) if record.rtype != Rtype::RRSIG => {
                    let mut data = record.data.to_vec();
                    let at = dice.usize(..data.len());
                    data[at] ^= 1;
                    record.data = data.into();
                }
                (1, Some(_)) => drop(section.remove(at)),
                (2, _) => section.retain(|record| record.rtype != Rtype::DS),
                (3, _) => section.clone_from(stolen),
                (4, _) => section.extend_from_slice(stolen),
                (5, _) => {
                    reply.answer.clone_from(stolen);
                    reply
                        .answer
                        .iter_mut()
                        .for_each(|r| r.owner = asked.clone());
                }
                (6, _) => {
                    (reply.answer, reply.authority) = (Vec::new(), stolen.clone());
                    set_rcode(reply, [0, 3][dice.usize(..2)]);
                    reply.header.flags = reply.header.flags | Flags::AA;
                }
                (7, _) => set_rcode(reply, [0, 3][dice.usize(..2)]),
                (8, _) => reply
                    .answer
                    .extend(forged(&format!("{asked} A 203.0.113.6"))),
                _ => strip(reply),
            }
        }
    }
}

fn any_conduct(dice: &mut Rng) -> Conduct {
    let kind = [&SLOPPY[..], &LIARS, &BROKEN, &BROKEN][dice.usize(..4)];
    kind[dice.usize(..kind.len())]
}
