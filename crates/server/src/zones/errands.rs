//! Running the keeper's errands.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use zonecut_authority::Exchange;
use zonecut_config::{Peer, Upstream};
use zonecut_keeper::{Errand, Failure, Job, Report, ZoneId};
use zonecut_store::Image;
use zonecut_wire::{Flags, FoldedName, Message, NameBuf, RecordBuf, Rtype};
use zonecut_zone::Zone;

use super::Hub;
use super::mail::Event;
use crate::clock::now;
use crate::fetch::{self, Transfer};

/// How often an errand looks whether it is still wanted.
const CHECK: Duration = Duration::from_secs(2);

/// How many addresses of one name server are told of changes.
const MAX_ADDRESSES: usize = 16;

type Outcome = Result<Report<Image>, Failure>;

pub async fn run(hub: Arc<Hub>, errand: Errand) {
    let unwanted = async {
        while errand.is_wanted() {
            tokio::time::sleep(CHECK).await;
        }
    };
    let report = tokio::select! {
        outcome = Box::pin(perform(&hub, &errand.id, &errand.job)) => outcome.unwrap_or_else(Report::Failed),
        () = unwanted => return,
    };
    hub.keeper
        .host()
        .post(errand.id.clone(), Event::Heard(Box::new((errand, report))));
}

async fn perform(hub: &Arc<Hub>, id: &ZoneId, job: &Job) -> Outcome {
    let (zone, sources) = (id.name.name(), hub.keeper.host().sources.load_full());
    match job {
        Job::Serial(Peer { address, key }) => {
            let exchange = || Exchange::soa(zone, key.as_ref(), now());
            let reply = ask(hub, exchange, sources.transfer(*address), *address).await?;
            let (serial, left) = fetch::serial_in(&reply, zone)?;
            Ok(Report::Serial(serial, left))
        }
        Job::Transfer {
            peer,
            upstream,
            base,
        } => transfer(hub, id, peer, upstream, base.clone()).await,
        Job::Notify {
            peer: Peer { address, key },
            soa,
        } => {
            let exchange = || Exchange::notify(soa.record(), key.as_ref(), now());
            ask(hub, exchange, sources.notify(*address), *address).await?;
            Ok(Report::Notified)
        }
        Job::Addresses(host) => {
            let found = addresses(hub, id, host)
                .await?
                .into_iter()
                .take(MAX_ADDRESSES);
            let found = found.map(|address| SocketAddr::new(address, 53));
            Ok(Report::Addresses(
                found.filter(|at| !is_own(*at, &sources.listen)).collect(),
            ))
        }
        Job::Ds(server) => {
            let reply = ask(
                hub,
                || Exchange::ds(zone, now()),
                sources.transfer(*server),
                *server,
            )
            .await;
            let reply =
                reply.map_err(|failure| Failure::new(format!("{server}: {}", failure.cause)))?;
            // The zone's own servers say that it has no DS.
            let mut all = reply.authority.iter();
            let is_child = all.any(|it| it.rtype == Rtype::SOA && it.owner.name() == zone);
            if is_child || !reply.header.flags.has(Flags::AA) {
                return Err(Failure::new(format!(
                    "{server} is no server of the parent; correct `parent-servers`"
                )));
            }
            let records = reply.answer.into_iter();
            Ok(Report::Ds(
                records.filter_map(|record| record.into_data()).collect(),
            ))
        }
        Job::Tidy { zone, wants_image } => tidy(hub, zone.clone(), *wants_image).await,
    }
}

/// The request is made only when its turn has come, since its signature has the time.
async fn ask(
    hub: &Hub,
    exchange: impl FnOnce() -> Exchange,
    source: SocketAddr,
    server: SocketAddr,
) -> Result<Message, Failure> {
    let turn = hub.keeper.host().peers.turn(server, false).await?;
    let result = fetch::over_udp(exchange(), source, server).await;
    turn.end(result.as_ref().err().filter(|failure| failure.is_silence));
    result
}

async fn transfer(
    hub: &Hub,
    id: &ZoneId,
    peer: &Peer,
    upstream: &Upstream,
    base: Option<Zone>,
) -> Outcome {
    let machine = hub.keeper.host();
    let turn = machine.peers.turn(peer.address, true).await?;
    let source = machine.sources.load().transfer(peer.address);
    let mut transfer = Transfer {
        zone: id.name.name(),
        peer,
        upstream,
        source,
        has_heard: false,
    };
    let result = transfer.run(base).await;
    turn.end(result.as_ref().err().filter(|_| !transfer.has_heard));
    result.map(|(transferred, left)| Report::Transferred(transferred, left))
}

async fn tidy(hub: &Arc<Hub>, zone: Zone, wants_image: bool) -> Outcome {
    let (_turn, own) = (hub.keeper.host().tidyings.acquire().await, hub.clone());
    let work = move || {
        let storage = &own.keeper.host().storage;
        let zone = zone
            .compact()
            .map_err(|problem| Failure::new(problem.message))?;
        let image = wants_image.then(|| storage.write(&zone)).transpose();
        Ok(Report::Tidied(
            zone,
            image.map_err(|error| Failure::new(storage.explain(&error)))?,
        ))
    };
    spawn_blocking(work).await.map_err(Failure::new)?
}

/// From a served zone, or else as the system finds them.
async fn addresses(hub: &Hub, id: &ZoneId, host: &NameBuf) -> Result<Vec<IpAddr>, Failure> {
    let address = |record: &RecordBuf| match record.rtype {
        Rtype::A => <[u8; 4]>::try_from(&*record.data).ok().map(IpAddr::from),
        Rtype::AAAA => <[u8; 16]>::try_from(&*record.data).ok().map(IpAddr::from),
        _ => None,
    };
    let own: Vec<_> = served(hub, id, host).iter().filter_map(address).collect();
    if !own.is_empty() {
        return Ok(own);
    }
    let _turn = hub.keeper.host().lookups.acquire().await;
    let found = tokio::net::lookup_host((host.to_string(), 53)).await;
    let found = found.map_err(|_| Failure::new("its address cannot be found"))?;
    Ok(found.map(|found| found.ip()).collect())
}

/// All records at a name, in the served zone that would answer for its addresses.
fn served(hub: &Hub, id: &ZoneId, name: &NameBuf) -> Vec<RecordBuf> {
    let (snapshot, name) = (hub.snapshot(), FoldedName::new(name.name()));
    let zone = snapshot.zones_beside(id).choose(&name, Rtype::A);
    let node = zone.and_then(|zone| zone.zone()?.node(name.name()));
    node.into_iter()
        .flat_map(|node| node.records())
        .map(|record| record.to_buf())
        .collect()
}

/// Only this machine's own addresses can be bound.
fn is_own(address: SocketAddr, listen: &[SocketAddr]) -> bool {
    let is_any = |own: &SocketAddr| own.ip().is_unspecified() && own.port() == address.port();
    listen.contains(&address)
        || listen.iter().any(is_any) && std::net::UdpSocket::bind((address.ip(), 0)).is_ok()
}
