//! Telling secondaries of a new version (RFC 1996).

use std::net::SocketAddr;

use zonecut_config::{Notify, Peer};
use zonecut_wire::{Name, NameBuf, Rtype};
use zonecut_zone::Zone;

use crate::context::Cx;
use crate::errand::{Errand, Failure, Job, Report, Ticket};
use crate::host::Host;
use crate::problems::Topic;

/// How often a NOTIFY is sent. The wait starts at one second, and doubles.
const TRIES: u32 = 5;

/// After that it is sent again in so many milliseconds, doubled up to so many times, so that the
/// problem ends when its cause does.
const REST: (u64, u32) = (60_000, 6);

/// A burst of changes leads to one NOTIFY in this many milliseconds.
const PAUSE: u64 = 50;

/// How many NS hosts are told, and for how many milliseconds their addresses are used.
const MAX_HOSTS: usize = 32;
const ADDRESS_LIFE: u64 = 300_000;

#[derive(Default)]
pub struct Announcer {
    /// The serial that is being announced.
    serial: Option<u32>,
    targets: Vec<Target>,
    hosts: Vec<NsHost>,
}

struct Target {
    peer: Peer,
    /// Whether it has yet to hear of the serial, and when it may be told next.
    is_owed: bool,
    next: u64,
    tries: u32,
    /// The NOTIFY that is under way, and its serial.
    open: Option<(Ticket, u32)>,
    trouble: Option<String>,
}

struct NsHost {
    name: NameBuf,
    addresses: Vec<SocketAddr>,
    found: Option<u64>,
    open: Option<Ticket>,
    trouble: Option<String>,
}

impl Announcer {
    /// `zone` is the version that secondaries can get now.
    pub fn tick<H: Host>(&mut self, cx: &mut Cx<'_, H>, notify: &Notify, zone: &Zone) {
        let (serial, now) = (zone.soa().serial, cx.millis());
        if self.serial.replace(serial) != Some(serial) {
            for target in &mut self.targets {
                (target.is_owed, target.next) = (true, target.next.min(now + 1000));
            }
            if notify.to_hosts {
                self.find_hosts(cx, zone);
            }
            self.list_targets(cx, notify);
        }
        for target in &mut self.targets {
            if target.due().is_some_and(|at| at <= now) {
                let (peer, soa) = (target.peer.clone(), zone.soa_record().to_buf());
                target.open = Some((cx.start(Job::Notify { peer, soa }), serial));
            }
        }
    }

    /// `serial` is that of the version which secondaries can get now.
    pub fn due(&self, serial: u32) -> Option<u64> {
        let news = (self.serial != Some(serial)).then_some(0);
        self.targets
            .iter()
            .filter_map(Target::due)
            .chain(news)
            .min()
    }

    pub fn hear<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        notify: &Notify,
        errand: &Errand,
        report: Report<H::Image>,
    ) {
        let now = cx.millis();
        let is_it = |ticket: &Ticket| errand.is(ticket);
        if let Some(host) = self
            .hosts
            .iter_mut()
            .find(|host| host.open.as_ref().is_some_and(is_it))
        {
            (host.open, host.trouble) = (None, None);
            match report {
                Report::Addresses(addresses) => {
                    (host.addresses, host.found) = (addresses, Some(now))
                }
                other => host.trouble = Some(other.into_failure().cause),
            }
            return self.list_targets(cx, notify);
        }
        let mut targets = self.targets.iter_mut();
        let Some(target) = targets.find(|it| it.open.as_ref().is_some_and(|open| is_it(&open.0)))
        else {
            return;
        };
        let sent = target.open.take().map(|(_, serial)| serial);
        target.tries = target.tries.saturating_add(1);
        // A secondary refuses a catalog's new member until it has fetched that catalog.
        let may_pass = |failure: &Failure| failure.is_silence || cx.config.listing.is_some();
        match report {
            Report::Notified => {
                (target.trouble, target.tries, target.next) = (None, 0, now + PAUSE);
                target.is_owed = sent != self.serial;
            }
            Report::Failed(failure) if may_pass(&failure) && target.tries < TRIES => {
                target.next = now + (1000 << (target.tries - 1));
            }
            other => {
                target.tries = target.tries.max(TRIES);
                let rest = REST.0 << (target.tries - TRIES).min(REST.1);
                target.next = now + if sent == self.serial { rest } else { 1000 };
                target.trouble = Some(other.into_failure().cause);
            }
        }
        self.report(cx);
    }

    /// Every host of the NS records but the one that the SOA names (section 3.2).
    fn find_hosts<H: Host>(&mut self, cx: &Cx<'_, H>, zone: &Zone) {
        let (now, mut old) = (cx.millis(), std::mem::take(&mut self.hosts));
        let primary = Name::split(zone.soa_record().data).map(|(name, _)| name);
        let set = zone.apex().rrset(Rtype::NS);
        let names = set
            .into_iter()
            .flat_map(|set| set.data())
            .map(Name::from_checked);
        for name in names.filter(|&name| Some(name) != primary).take(MAX_HOSTS) {
            let known = old.iter().position(|host| host.name.name() == name);
            let mut host = known
                .map(|at| old.swap_remove(at))
                .unwrap_or_else(|| NsHost {
                    name: name.to_buf(),
                    addresses: Vec::new(),
                    found: None,
                    open: None,
                    trouble: None,
                });
            // Addresses within the zone may be what has changed.
            let is_old = host.found.is_none_or(|at| at + ADDRESS_LIFE <= now);
            if host.open.is_none() && (is_old || name.is_within(zone.origin())) {
                host.open = Some(cx.start(Job::Addresses(host.name.clone())));
            }
            self.hosts.push(host);
        }
    }

    fn list_targets<H: Host>(&mut self, cx: &mut Cx<'_, H>, notify: &Notify) {
        let found = self.hosts.iter().flat_map(|host| &host.addresses);
        let found = found.map(|&address| Peer {
            address,
            key: notify.hosts_key.clone(),
        });
        let peers: Vec<_> = notify.peers.iter().cloned().chain(found).collect();
        self.targets.retain(|target| peers.contains(&target.peer));
        for peer in peers {
            if self
                .targets
                .iter()
                .all(|target| target.peer.address != peer.address)
            {
                self.targets.push(Target {
                    peer,
                    is_owed: true,
                    next: 0,
                    tries: 0,
                    open: None,
                    trouble: None,
                });
            }
        }
        self.report(cx);
    }

    fn report<H: Host>(&self, cx: &mut Cx<'_, H>) {
        let hosts = self.hosts.iter();
        let hosts =
            hosts.filter_map(|host| Some(format!("{}: {}", host.name, host.trouble.as_ref()?)));
        let targets = self.targets.iter();
        let targets =
            targets.filter_map(|it| Some(format!("{}: {}", it.peer.address, it.trouble.as_ref()?)));
        let all: Vec<_> = targets.chain(hosts).collect();
        match all.is_empty() {
            true => cx.problems.clear(Topic::Notify),
            false => cx.complain(
                Topic::Notify,
                &format!("could not notify {}", all.join("; ")),
            ),
        }
    }
}

impl Target {
    fn due(&self) -> Option<u64> {
        (self.is_owed && self.open.is_none()).then_some(self.next)
    }
}
