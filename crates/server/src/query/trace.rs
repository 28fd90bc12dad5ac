//! Following the referrals for a name down from the root. Nothing is cached or validated.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use serde::Serialize;
use tokio::runtime::Runtime;
use zonecut_wire::{Flags, Message, MessageRecord, Name, NameBuf, Rcode, RecordBuf, Rtype};

use super::{Family, Outcome, Query, ask_any, exchange, hints, runtime};

const MAX_QUERIES: usize = 200;

/// How many searches for the address of a server may wait for each other.
const MAX_DEPTH: usize = 4;

/// How many servers of one zone are tried, and how many addresses of each.
const MAX_SERVERS: usize = 20;

/// What came of asking one server of a zone.
#[derive(Serialize)]
pub struct Hop {
    pub zone: String,
    pub host: String,
    /// Why the next server is tried.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    #[serde(flatten)]
    pub outcome: Option<Outcome>,
}

struct Delegation {
    zone: NameBuf,
    /// Those with glue come first.
    hosts: Vec<(NameBuf, Vec<IpAddr>)>,
}

enum Progress {
    Answer(Message),
    Referral(Delegation),
}

struct Tracer<'t> {
    runtime: Runtime,
    root: &'t Delegation,
    queries: usize,
    report: &'t mut dyn FnMut(Hop),
}

/// The root's servers are those that the query's server names, or else those of the hints.
pub fn trace(
    query: &Query,
    hints: Option<&Path>,
    report: &mut dyn FnMut(Hop),
) -> anyhow::Result<()> {
    let runtime = runtime()?;
    let records = match query.server {
        Some(_) => ask_for_root(&runtime, query)?,
        None => hints::read(hints)?,
    };
    let root = &Delegation::new(Name::ROOT, Name::ROOT, &records, query);
    ensure!(
        root.hosts
            .iter()
            .any(|(_, addresses)| !addresses.is_empty()),
        "no server of the root has an address that can be used; give `--hints` a file with some"
    );
    let mut tracer = Tracer {
        runtime,
        root,
        queries: 0,
        report,
    };
    tracer.descend(query, 0).map(drop)
}

fn ask_for_root(runtime: &Runtime, query: &Query) -> anyhow::Result<Vec<RecordBuf>> {
    let mut query = query.clone();
    (query.name, query.qtype) = (Name::ROOT.to_buf(), Rtype::NS);
    query.flags = query.flags | Flags::RD;
    let (_, message) = ask_any(runtime, &query)?;
    let mut records = data(&message.answer, &message.additional);
    // A resolver with minimal responses leaves the addresses out.
    let hosts = Delegation::new(Name::ROOT, Name::ROOT, &records, &query).hosts;
    if hosts.iter().all(|(_, addresses)| addresses.is_empty()) {
        for (host, _) in hosts {
            (query.name, query.qtype) = (host, address_types(&query)[0]);
            records.extend(data(&ask_any(runtime, &query)?.1.answer, &[]));
        }
    }
    Ok(records)
}

impl Tracer<'_> {
    /// Each referral leads to a longer ancestor of the name, so this ends.
    fn descend(&mut self, query: &Query, depth: usize) -> anyhow::Result<Message> {
        let mut progress = self.ask_zone(query, self.root, depth)?;
        loop {
            progress = match progress {
                Progress::Answer(message) => return Ok(message),
                Progress::Referral(next) => self.ask_zone(query, &next, depth)?,
            };
        }
    }

    fn ask_zone(
        &mut self,
        query: &Query,
        at: &Delegation,
        depth: usize,
    ) -> anyhow::Result<Progress> {
        for (host, glue) in &at.hosts {
            let hop = |outcome, failure| Hop {
                zone: at.zone.to_string(),
                host: host.to_string(),
                failure,
                outcome,
            };
            let addresses = match glue[..] {
                [] => self.look_up(query, host, at, depth),
                _ => Ok(glue.clone()),
            };
            let addresses = addresses.unwrap_or_else(|cause| {
                self.tell(depth, hop(None, Some(format!("{cause:#}"))));
                Vec::new()
            });
            for address in addresses {
                self.queries += 1;
                ensure!(
                    self.queries <= MAX_QUERIES,
                    "the trace needs more than {MAX_QUERIES} queries"
                );
                let server = SocketAddr::new(address, query.port.unwrap_or(53));
                match self.runtime.block_on(exchange::ask(query, server)) {
                    Err(cause) => self.tell(depth, hop(None, Some(format!("{cause:#}")))),
                    Ok((outcome, message)) => match judge(query, at.zone.name(), message) {
                        Err(cause) => self.tell(depth, hop(Some(outcome), Some(cause))),
                        Ok(progress) => {
                            self.tell(depth, hop(Some(outcome), None));
                            return Ok(progress);
                        }
                    },
                }
            }
        }
        bail!(
            "no server of `{}` gave an answer or a referral; check its delegation",
            at.zone
        )
    }

    /// Finds the addresses of a server without glue, by a trace that is not shown.
    fn look_up(
        &mut self,
        query: &Query,
        host: &NameBuf,
        at: &Delegation,
        depth: usize,
    ) -> anyhow::Result<Vec<IpAddr>> {
        ensure!(
            !host.name().is_within(at.zone.name()),
            "it lies in its own zone, and has no glue"
        );
        ensure!(depth < MAX_DEPTH, "its address depends on too many others");
        let mut query = query.clone();
        for &qtype in address_types(&query) {
            (query.name, query.qtype) = (host.clone(), qtype);
            let message = self
                .descend(&query, depth + 1)
                .context("its address cannot be found")?;
            let found = addresses(host.name(), &data(&message.answer, &[]), &query);
            if !found.is_empty() {
                return Ok(found);
            }
        }
        bail!("it has no address")
    }

    fn tell(&mut self, depth: usize, hop: Hop) {
        if depth == 0 {
            (self.report)(hop);
        }
    }
}

impl Delegation {
    /// Glue counts only within `parent`, whose server gave it.
    fn new(zone: Name<'_>, parent: Name<'_>, records: &[RecordBuf], query: &Query) -> Delegation {
        let servers = records
            .iter()
            .filter(|ns| ns.rtype == Rtype::NS && ns.owner.name() == zone);
        let with_glue = |(host, _): (Name<'_>, _)| match host.is_within(parent) {
            true => (host.to_buf(), addresses(host, records, query)),
            false => (host.to_buf(), Vec::new()),
        };
        let names = servers.filter_map(|ns| Name::split(&ns.data));
        let mut hosts: Vec<_> = names.take(MAX_SERVERS).map(with_glue).collect();
        hosts.sort_by_key(|(_, addresses)| addresses.is_empty());
        Delegation {
            zone: zone.to_buf(),
            hosts,
        }
    }
}

/// What a reply from a server of `zone` is good for, or why it is of no use.
fn judge(query: &Query, zone: Name<'_>, message: Message) -> Result<Progress, String> {
    let rcode = message.rcode();
    if ![Rcode::NOERROR, Rcode::NXDOMAIN, Rcode::YXDOMAIN].contains(&rcode) {
        return Err(format!("it replies {rcode}"));
    }
    if message.header.flags.has(Flags::AA) || !message.answer.is_empty() {
        return Ok(Progress::Answer(message));
    }
    let records = data(&message.authority, &message.additional);
    let cuts = message
        .authority
        .iter()
        .filter(|record| record.rtype == Rtype::NS);
    cuts.map(|ns| ns.owner.name())
        .find(|cut| cut.size() > zone.size() && query.name.name().is_within(*cut))
        .map(|cut| Progress::Referral(Delegation::new(cut, zone, &records, query)))
        .ok_or_else(|| "it has neither an answer nor a referral that leads further down".into())
}

fn data(one: &[MessageRecord], other: &[MessageRecord]) -> Vec<RecordBuf> {
    one.iter()
        .chain(other)
        .filter_map(MessageRecord::to_data)
        .collect()
}

fn address_types(query: &Query) -> &'static [Rtype] {
    match query.family {
        None => &[Rtype::A, Rtype::AAAA],
        Some(Family::V4) => &[Rtype::A],
        Some(Family::V6) => &[Rtype::AAAA],
    }
}

fn addresses(host: Name<'_>, records: &[RecordBuf], query: &Query) -> Vec<IpAddr> {
    let address = |record: &RecordBuf| match record.rtype {
        Rtype::A => <[u8; 4]>::try_from(&*record.data).ok().map(IpAddr::from),
        Rtype::AAAA => <[u8; 16]>::try_from(&*record.data).ok().map(IpAddr::from),
        _ => None,
    };
    let own = records.iter().filter(|record| record.owner.name() == host);
    let usable = own
        .filter_map(address)
        .filter(|&address| query.may_use(address));
    usable.take(MAX_SERVERS).collect()
}
