//! Errands, and an operator's updates, as real messages between the servers.

use std::cell::RefCell;

use zonecut_authority::{
    Client, Exchange, Incoming, Response, Transferred, Transport, Update, Work,
};
use zonecut_keeper::{Errand, Failure, Host, Job, Report, Snapshot};
use zonecut_wire::rdata::Soa;
use zonecut_wire::{Class, Flags, MAX_MESSAGE, MessageBuilder, Opcode, Question, Rtype};
use zonecut_zone::Zone;

use crate::fleet::Fleet;
use crate::rules;
use crate::setup::{address, id, node_at};

thread_local!(static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; MAX_MESSAGE]));

pub fn run(fleet: &mut Fleet, node: usize, errand: &Errand) -> Result<Report<Zone>, String> {
    let (name, unix) = (errand.id.name.name(), fleet.nodes[node].machine.now().unix);
    let peer = match &errand.job {
        Job::Serial(peer) | Job::Transfer { peer, .. } | Job::Notify { peer, .. } => {
            node_at(peer.address)
        }
        Job::Tidy { zone, wants_image } => {
            let zone = zone.compact().unwrap();
            return Ok(Report::Tidied(zone.clone(), wants_image.then_some(zone)));
        }
        Job::Ds(_) | Job::Addresses(_) => unreachable!("no zone is configured so"),
    };
    let is_cut = fleet.nodes[node].is_cut_off || fleet.nodes[peer].is_cut_off;
    let Some(keeper) = fleet.nodes[peer].keeper.as_ref().filter(|_| !is_cut) else {
        return Ok(Report::Failed(Failure::silence("no reply")));
    };
    let (snapshot, theirs) = (keeper.snapshot().clone(), keeper.host().now().unix);
    let ask = |request: &[u8]| respond(&snapshot, request, node, theirs);
    let result = match &errand.job {
        Job::Transfer { base, .. } => {
            let mut incoming = Incoming::new(name, base.clone(), None, true, 1 << 20, unix);
            let messages = ask(incoming.request()).0;
            let mut results = messages.iter().map(|message| incoming.read(message, unix));
            results
                .find_map(Result::transpose)
                .unwrap()
                .map(|transferred| {
                    fleet.increments +=
                        usize::from(matches!(transferred, Transferred::Changed(..)));
                    Report::Transferred(transferred, incoming.expire())
                })
        }
        Job::Notify { soa, .. } => {
            let mut exchange = Exchange::notify(soa.record(), None, unix);
            match ask(exchange.request()) {
                (_, Some(_)) => {
                    fleet.call(peer, |keeper| {
                        keeper.notified(&errand.id, address(node).ip())
                    });
                    return rules::check(fleet, peer).map(|()| Report::Notified);
                }
                (messages, None) => exchange.read(&messages[0], unix).map(|_| Report::Notified),
            }
        }
        _ => {
            let mut exchange = Exchange::soa(name, None, unix);
            let messages = ask(exchange.request()).0;
            exchange
                .read(&messages[0], unix)
                .map(|reply| match reply.answer.first() {
                    Some(soa) => {
                        Report::Serial(Soa::parse(&soa.data).unwrap().serial, reply.expire())
                    }
                    None => Report::Failed(Failure::new("it does not have the zone")),
                })
        }
    };
    Ok(result.unwrap_or_else(|error| Report::Failed(Failure::new(error))))
}

/// An update of `a.` that adds or deletes a name, unless the server refuses it out of hand.
pub fn update(snapshot: &Snapshot, label: &str, is_added: bool) -> Option<Update> {
    let (zone, owner) = (id("a.").name, id(&format!("{label}.a.")).name);
    let question = Question {
        name: zone.name(),
        qtype: Rtype::SOA,
        class: Class::IN,
    };
    let mut wire =
        MessageBuilder::new(1, Flags::of(Opcode::UPDATE), Some(question), 512).finish(None);
    let rest: &[u8] = match is_added {
        true => &[0, 16, 0, 1, 0, 0, 0, 60, 0, 2, 1, b'u'],
        false => &[0, 255, 0, 255, 0, 0, 0, 0, 0, 0],
    };
    wire.extend([owner.name().wire(), rest].concat());
    // The count of the update section.
    wire[9] = 1;
    match respond(snapshot, &wire, 3, 0).1? {
        Work::Update(update) => Some(update),
        Work::Notify(_) => None,
    }
}

fn respond(
    snapshot: &Snapshot,
    request: &[u8],
    from: usize,
    time: u64,
) -> (Vec<Vec<u8>>, Option<Work>) {
    let client = Client {
        address: address(from).ip(),
        transport: Transport::Stream,
        time,
    };
    BUFFER.with_borrow_mut(|out| {
        match snapshot.authority().respond(request, client, out, &mut ()) {
            Response::Message(size) => (vec![out[..size].to_vec()], None),
            Response::Transfer(mut transfer) => (
                std::iter::from_fn(|| transfer.next_message(time)).collect(),
                None,
            ),
            Response::Task(task) => (Vec::new(), Some(task.work)),
            Response::Silence | Response::Recurse => unreachable!(),
        }
    })
}
