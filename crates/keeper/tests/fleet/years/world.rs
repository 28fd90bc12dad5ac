//! The signer, its parent, and the passing of time.

use std::sync::Arc;

use fastrand::Rng;
use zonecut_config::SignConfig;
use zonecut_dnssec::KeyRing;
use zonecut_keeper::{Errand, Job, Keeper, Report, Status, Time};
use zonecut_wire::{RecordBuf, Rtype, Ttl};
use zonecut_zone::Zone;

use super::validator::Validator;
use crate::Verdict;
use crate::disk::Rows;
use crate::node::Machine;
use crate::setup::{self, address, id};

pub const HOUR: u64 = 3600;
pub const DAY: u64 = 24 * HOUR;
const EPOCH: u64 = 1_800_000_000;

pub struct World {
    pub dice: Rng,
    pub machine: Machine,
    pub keeper: Option<Keeper<Machine>>,
    pub validator: Validator,
    pub sign: SignConfig,
    /// Whether the server asks the parent itself.
    pub watches: bool,
    /// The data and the TTL of the parent's DS records.
    pub ds: (Vec<Vec<u8>>, u32),
    /// Since when the zone has been served with signatures.
    pub signed_since: Option<u64>,
    pub key_backups: Vec<String>,
    pub store_backup: Option<Rows>,
    millis: u64,
    skew: i64,
    /// The catalog that the validator has last seen.
    seen: Option<u32>,
}

impl World {
    pub fn new(seed: u64) -> World {
        let (mut dice, mut validator) = (Rng::with_seed(seed), Validator::default());
        validator.is_strict = seed.is_multiple_of(2);
        let mut world = World {
            machine: Machine {
                name: 'S',
                disk: Arc::default(),
                state: Arc::default(),
                story: Arc::default(),
            },
            keeper: None,
            validator,
            sign: SignConfig::default(),
            watches: dice.bool(),
            ds: (Vec::new(), [300, 86_400, 172_800][dice.usize(..3)]),
            signed_since: None,
            key_backups: Vec::new(),
            store_backup: None,
            millis: 0,
            skew: 0,
            seen: None,
            dice,
        };
        world.set_clock(0);
        world.write(file(60, 0, ""));
        world
    }

    pub fn age(&self) -> u64 {
        self.millis / 1000
    }

    /// The true date.
    pub fn now(&self) -> u64 {
        EPOCH + self.age()
    }

    pub fn write(&mut self, text: String) {
        let mut state = self.machine.state();
        state.files.insert("a.".into(), text);
        state.has_new_files = true;
    }

    pub fn zone(&self) -> Option<Zone> {
        let snapshot = self.keeper.as_ref()?.snapshot();
        snapshot.catalog.get(id("a.").name.name())?.zone().cloned()
    }

    pub fn status(&self) -> Option<Status> {
        self.keeper.as_ref()?.status().pop()
    }

    pub fn keys(&self) -> Option<KeyRing> {
        Some(KeyRing::load(self.machine.disk().keys.get(&id("a."))?).unwrap())
    }

    /// Starts the server, or reloads it.
    pub fn start(&mut self) -> Verdict {
        let mut config = setup::open(0, "a.", true);
        (config.notify, config.sign) = (None, Some(self.sign.clone().into()));
        config.parents = Vec::from_iter(self.watches.then(|| address(1))).into();
        config.history_size = 20_000;
        self.machine.tell(if self.keeper.is_some() {
            "reloads"
        } else {
            "starts"
        });
        self.keeper
            .get_or_insert_with(|| Keeper::new(self.machine.clone()));
        let entries = self.call(|keeper| keeper.load(&[config.into()], Arc::default()))?;
        for entry in entries.into_iter().flatten() {
            self.machine
                .tell(&format!("  {:.400}", format!("{:?}", entry.fate)));
        }
        self.machine.state().has_new_files = false;
        self.wait(0)
    }

    pub fn stop(&mut self, cuts_power: bool) -> Verdict {
        self.machine.tell(if cuts_power {
            "loses its power"
        } else {
            "is killed"
        });
        (self.keeper, self.seen) = (None, None);
        let (mut state, mut disk) = (self.machine.state(), self.machine.disk());
        (state.alarms, state.errands, disk.fuse, disk.is_dead) = Default::default();
        if cuts_power {
            disk.store.cut_power();
            disk.ledgers.cut_power();
            disk.trails.cut_power();
        }
        self.validator.see_zone(None, self.now())
    }

    /// Gives nothing if the server is down, or dies meanwhile.
    pub fn call<T>(
        &mut self,
        call: impl FnOnce(&Keeper<Machine>) -> T,
    ) -> Result<Option<T>, String> {
        let Some(keeper) = &self.keeper else {
            return Ok(None);
        };
        let result = call(keeper);
        let version = Some(keeper.snapshot().catalog.version());
        if self.machine.disk().is_dead {
            let cuts_power = self.dice.bool();
            return self.stop(cuts_power).map(|()| None);
        }
        if std::mem::replace(&mut self.seen, version) != version {
            let zone = self.zone();
            if let Some(zone) = &zone {
                self.signed_since = zone
                    .is_signed()
                    .then(|| self.signed_since.unwrap_or(self.now()));
            }
            self.validator.see_zone(zone.as_ref(), self.now())?;
        }
        self.validator
            .check_times(self.now())
            .map(|()| Some(result))
    }

    pub fn wait(&mut self, seconds: u64) -> Verdict {
        let end = self.millis + seconds * 1000;
        for _ in 0..100 + seconds / 10 {
            let errand = self.machine.state().errands.pop();
            let alarm = self.machine.state().alarms.values().copied().min();
            if let Some(errand) = errand {
                let report = self.run(&errand);
                self.call(|keeper| keeper.hear(&errand, report))?;
            } else if let Some(at) = alarm.filter(|&at| at <= end) {
                self.set_clock(at.max(self.millis));
                self.validator.check_times(self.now())?;
                self.machine.state().alarms.clear();
                self.call(|keeper| keeper.wake(&id("a.")))?;
            } else {
                self.set_clock(end);
                return Ok(());
            }
        }
        Err("the server never comes to rest".into())
    }

    pub fn set_skew(&mut self, skew: i64) -> Verdict {
        self.machine
            .tell(&format!("its date is {skew} seconds off"));
        self.skew = skew;
        self.set_clock(self.millis);
        self.call(Keeper::note_new_date)?;
        self.wait(0)
    }

    fn run(&self, errand: &Errand) -> Report<Zone> {
        let record = |data: &Vec<u8>| RecordBuf {
            owner: errand.id.name.clone(),
            ttl: Ttl::new(self.ds.1),
            rtype: Rtype::DS,
            data: data[..].into(),
        };
        match &errand.job {
            Job::Ds(_) => Report::Ds(self.ds.0.iter().map(record).collect()),
            Job::Tidy { zone, wants_image } => {
                let zone = zone.compact().unwrap();
                Report::Tidied(zone.clone(), wants_image.then_some(zone))
            }
            job => unreachable!("{job:?}"),
        }
    }

    fn set_clock(&mut self, millis: u64) {
        self.millis = millis;
        let unix = self.now().saturating_add_signed(self.skew);
        self.machine.state().now = Time { millis, unix };
    }
}

pub fn file(ttl: u32, www: u32, more: &str) -> String {
    format!("$TTL 60\n@ SOA ns h 1 100 40 86400 60\n@ NS ns.net.\nwww {ttl} TXT v{www}\n{more}")
}
