//! The three servers, and the passing of time.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;
use zonecut_authority::Served;
use zonecut_keeper::{Entry, Errand, Keeper, Report, Time};
use zonecut_zone::Zone;

use crate::disk::Rows;
use crate::node::Machine;
use crate::rules::{self, Rules};
use crate::setup::{Setup, file, id};
use crate::{Verdict, network};

const EPOCH: u64 = 1_800_000_000;

/// More events than this in one wait are a loop.
const MAX_EVENTS: usize = 20_000;

/// A server, its errand, and the report once there is one.
type Trip = (usize, Errand, Option<Report<Zone>>);

pub struct Fleet {
    pub nodes: [Node; 3],
    /// Which has the primary of `a.`.
    pub owner: usize,
    pub dice: Rng,
    pub rules: Rules,
    pub increments: usize,
    /// Every text that the file of `a.` has had.
    pub texts: Vec<String>,
    now: u64,
    /// Errands on their way out, and with a report on their way back, by time and number.
    under_way: BTreeMap<(u64, usize), Trip>,
    count: usize,
    settings: Arc<zonecut_keeper::Rules>,
}

pub struct Node {
    pub machine: Machine,
    pub keeper: Option<Keeper<Machine>>,
    pub setup: Setup,
    pub is_cut_off: bool,
    /// How many seconds its date is wrong.
    pub skew: i64,
    pub has_had_skew: bool,
    pub backup: Option<Rows>,
}

impl Fleet {
    pub fn new(seed: u64) -> Fleet {
        let (mut dice, story) = (Rng::with_seed(seed), Arc::default());
        let nodes = ['A', 'B', 'C'].map(|name| Node {
            machine: Machine {
                name,
                disk: Arc::default(),
                state: Arc::default(),
                story: Arc::clone(&story),
            },
            keeper: None,
            setup: Setup {
                takes_updates: dice.u8(..3) > 0,
                signs: name != 'B' && dice.u8(..6) == 0,
                has_short_history: dice.u8(..6) == 0,
                ..Setup::default()
            },
            is_cut_off: false,
            skew: 0,
            has_had_skew: false,
            backup: None,
        });
        let serial = [1, 1, 1, 2026010100, u32::MAX - 3][dice.usize(..5)];
        let mut fleet = Fleet {
            nodes,
            owner: 0,
            dice,
            rules: Rules::default(),
            increments: 0,
            texts: Vec::new(),
            now: 0,
            under_way: BTreeMap::new(),
            count: 0,
            settings: Arc::default(),
        };
        fleet.nodes[1].setup.primaries = vec![0];
        fleet.nodes[2].setup.primaries =
            [&[0][..], &[1], &[0, 1], &[1, 0]][fleet.dice.usize(..4)].into();
        fleet.write(0, "a.", file(serial, 0));
        fleet.write(0, "m.", file(1, 0));
        fleet.set_clocks(0);
        fleet
    }

    pub fn story(&self) -> String {
        self.nodes[0].machine.story.lock().unwrap().join("\n")
    }

    pub fn tell(&self, node: usize, text: &str) {
        self.nodes[node].machine.tell(text);
    }

    pub fn write(&mut self, node: usize, name: &str, text: String) {
        if name == "a." {
            self.rules.note_file(&text);
            self.texts.push(text.clone());
        }
        let mut state = self.nodes[node].machine.state();
        state.files.insert(name.into(), text);
        state.has_new_files = true;
    }

    pub fn read(&self, node: usize, name: &str) -> String {
        let state = self.nodes[node].machine.state();
        state
            .files
            .get(Path::new(name))
            .cloned()
            .unwrap_or_default()
    }

    pub fn served(&self, node: usize, name: &str) -> Option<Served> {
        let snapshot = self.nodes[node].keeper.as_ref()?.snapshot();
        snapshot.catalog.get(id(name).name.name()).cloned()
    }

    pub fn zone(&self, node: usize, name: &str) -> Option<Zone> {
        self.served(node, name)?.zone().cloned()
    }

    pub fn start(&mut self, node: usize) -> Verdict {
        if self.nodes[node].keeper.is_none() {
            self.tell(node, "starts");
            self.nodes[node].keeper = Some(Keeper::new(self.nodes[node].machine.clone()));
        }
        self.reload(node)
    }

    pub fn stop(&mut self, node: usize, cuts_power: bool) {
        self.tell(
            node,
            if cuts_power {
                "loses its power"
            } else {
                "is killed"
            },
        );
        self.nodes[node].keeper = None;
        self.under_way.retain(|_, (from, ..)| *from != node);
        let machine = &self.nodes[node].machine;
        let (mut state, mut disk) = (machine.state(), machine.disk());
        (state.alarms, state.errands, disk.fuse, disk.is_dead) = Default::default();
        if cuts_power && self.dice.u8(..4) > 0 {
            disk.store.cut_power();
            self.rules.forget_stored(node);
        }
        if cuts_power && self.dice.u8(..4) > 0 {
            disk.ledgers.cut_power();
            disk.trails.cut_power();
            disk.has_lost_notes = disk.is_full;
        }
    }

    pub fn reload(&mut self, node: usize) -> Verdict {
        let (zones, settings) = (self.nodes[node].setup.zones(node), self.settings.clone());
        self.tell(node, &format!("loads {:?}", self.nodes[node].setup));
        let entries = self.call(node, |keeper| keeper.load(&zones, settings));
        self.nodes[node].machine.state().has_new_files = false;
        self.account(node, entries.unwrap_or_default())
    }

    pub fn account(&mut self, node: usize, entries: Vec<Entry>) -> Verdict {
        for Entry {
            subject,
            fate,
            warnings,
            ..
        } in &entries
        {
            self.tell(
                node,
                &format!("  {subject}: {:.300} {warnings:?}", format!("{fate:?}")),
            );
        }
        rules::after_load(self, node, &entries)?;
        rules::check(self, node)
    }

    /// Gives nothing if the server is down, or dies meanwhile. The caller checks the rules.
    pub fn call<T>(&mut self, node: usize, call: impl FnOnce(&Keeper<Machine>) -> T) -> Option<T> {
        let result = call(self.nodes[node].keeper.as_ref()?);
        if self.nodes[node].machine.disk().is_dead {
            let cuts_power = self.dice.bool();
            self.stop(node, cuts_power);
            return None;
        }
        let errands = std::mem::take(&mut self.nodes[node].machine.state().errands);
        errands
            .into_iter()
            .for_each(|errand| self.send(node, errand, None));
        Some(result)
    }

    pub fn wait(&mut self, millis: u64) -> Verdict {
        let end = self.now + millis;
        for _ in 0..MAX_EVENTS {
            let first = |node: usize| {
                let state = self.nodes[node].machine.state();
                let (id, at) = state.alarms.iter().min_by_key(|(_, at)| **at)?;
                Some((*at, node, id.clone()))
            };
            let alarm = (0..3).filter_map(first).min();
            let arrival = self.under_way.first_key_value().map(|(key, _)| key.0);
            let times = alarm.iter().map(|alarm| alarm.0).chain(arrival);
            let Some(next) = times.min().filter(|&next| next <= end) else {
                self.set_clocks(end);
                return Ok(());
            };
            self.set_clocks(next.max(self.now));
            match alarm.filter(|_| arrival != Some(next)) {
                Some((_, node, id)) => {
                    self.nodes[node].machine.state().alarms.remove(&id);
                    self.call(node, |keeper| keeper.wake(&id));
                    rules::check(self, node)?;
                }
                None => self.arrive()?,
            }
        }
        Err("the fleet never comes to rest".into())
    }

    pub fn set_skew(&mut self, node: usize, skew: i64) {
        self.nodes[node].skew = skew;
        self.nodes[node].has_had_skew |= skew != 0;
        self.set_clocks(self.now);
        self.call(node, Keeper::note_new_date);
    }

    fn arrive(&mut self) -> Verdict {
        match self.under_way.pop_first().unwrap().1 {
            (node, errand, Some(report)) => {
                self.call(node, |keeper| keeper.hear(&errand, report));
                rules::check(self, node)
            }
            (node, errand, None) => {
                let report = network::run(self, node, &errand)?;
                self.send(node, errand, Some(report));
                Ok(())
            }
        }
    }

    fn send(&mut self, node: usize, errand: Errand, report: Option<Report<Zone>>) {
        let delay = match &report {
            Some(Report::Failed(failure)) if failure.is_silence => 2000,
            _ => [1, 5, 5, 40, 700][self.dice.usize(..5)],
        };
        self.count += 1;
        self.under_way
            .insert((self.now + delay, self.count), (node, errand, report));
    }

    fn set_clocks(&mut self, millis: u64) {
        self.now = millis;
        for node in &self.nodes {
            let unix = (EPOCH + millis / 1000).saturating_add_signed(node.skew);
            node.machine.state().now = Time { millis, unix };
        }
    }
}
