//! One engine, the servers that it asks, the packets between them, and the clock.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

use zonecut_authority::{Authority, Catalog, Client, Recursor, Response, Settings, Transport};
use zonecut_resolver::{
    Ask, Cached, Engine, Event, Finished, Memo, Options, QueryId, Resolver, SharedRequest, Time,
};
use zonecut_wire::{
    Class, Flags, Header, Message, MessageBuilder, MessageRecord, Name, Opt, Question, Rcode, Rtype,
};
use zonecut_zonefile::Presentation;

pub use crate::signer::{CHAINS, Chain, DAY, EPOCH, Key};
pub use crate::tree::{Spec, address, catalog, name, records, zone};

/// A query that the engine has sent.
#[derive(Clone, Debug)]
pub struct Sent {
    pub server: IpAddr,
    pub tcp: bool,
    /// As in `www.a. A`.
    pub question: String,
    pub message: Message,
}

pub enum Fate {
    Deliver,
    Drop,
    Delay(u64),
    /// These packets arrive, and then the reply.
    After(Vec<Vec<u8>>),
    /// After this delay these octets arrive in its place, or else word that it is unreachable.
    Instead(u64, Option<Vec<u8>>),
}

/// A shared cache, whose values never expire.
pub type Fleet = Rc<RefCell<BTreeMap<String, Vec<u8>>>>;

/// A reply, or word that none will come.
type Packet = (QueryId, Option<Vec<u8>>);

type Tamper = Box<dyn FnMut(&Sent, &mut Message) -> Fate>;

pub struct World {
    pub resolver: Arc<Resolver>,
    pub engine: Engine<Vec<u8>>,
    pub servers: HashMap<IpAddr, Catalog>,
    /// What the resolver's own server has.
    pub served: Catalog,
    pub sent: Vec<Sent>,
    pub now: Time,
    /// The date at which the other clock was zero. To change it is to set the clock.
    pub epoch: u64,
    pub anchor_changes: usize,
    fleet: Option<Fleet>,
    memo: Option<Memo>,
    tamper: Tamper,
    packets: BTreeMap<(u64, usize, usize), Packet>,
    replies: Vec<Message>,
}

impl World {
    /// The first zone is the root. If it is signed, its key is the trust anchor.
    pub fn new(specs: &[Spec]) -> World {
        World::with(specs, |_| {})
    }

    pub fn with(specs: &[Spec], change: impl FnOnce(&mut Options)) -> World {
        let mut options = Options::default();
        options.root_hints = specs[0].servers(0);
        options.trust_anchors = specs[0]
            .chain
            .iter()
            .map(|_| specs[0].keys[0].ds(Name::ROOT))
            .collect();
        options.rotate = false;
        change(&mut options);
        let mut world = World::empty(options);
        world.publish(specs);
        world
    }

    /// A network without servers.
    pub fn empty(options: Options) -> World {
        let (resolver, now) = (
            Resolver::new(options),
            Time {
                millis: 0,
                unix: EPOCH,
            },
        );
        let mut world = World {
            engine: Engine::new(resolver.clone(), 50, now),
            resolver,
            servers: HashMap::new(),
            served: Catalog::default(),
            sent: Vec::new(),
            now,
            epoch: EPOCH,
            anchor_changes: 0,
            fleet: None,
            memo: None,
            tamper: Box::new(|_, _| Fate::Deliver),
            packets: BTreeMap::new(),
            replies: Vec::new(),
        };
        world.engine.set_seed(1);
        world
    }

    /// Puts a new resolver with the same options in the place of the old one.
    pub fn restart(&mut self) {
        self.resolver = Resolver::new(self.resolver.options().clone());
        self.engine = Engine::new(self.resolver.clone(), 50, self.now);
        self.engine.set_seed(self.now.millis);
        self.packets.clear();
        self.memo = None;
        self.fleet.take().inspect(|fleet| self.join(fleet));
    }

    pub fn saved_cache(&self) -> Vec<u8> {
        let mut file = Vec::new();
        self.resolver.save_cache(&mut file, self.now).unwrap();
        file
    }

    pub fn join(&mut self, fleet: &Fleet) {
        self.engine.use_shared_cache();
        self.fleet = Some(fleet.clone());
    }

    pub fn publish(&mut self, specs: &[Spec]) {
        for index in 0..specs.len() {
            let zones = catalog(specs, index);
            self.servers
                .extend([1, 2].map(|server| (address(index, server), zones.clone())));
        }
    }

    pub fn intercept(&mut self, tamper: impl FnMut(&Sent, &mut Message) -> Fate + 'static) {
        self.tamper = Box::new(tamper);
    }

    /// Changes the replies that one zone's servers give to one question.
    pub fn alter(
        &mut self,
        index: usize,
        question: &'static str,
        change: impl Fn(&mut Message) + 'static,
    ) {
        self.intercept(move |sent, reply| {
            if sent.question == question && is_to(sent, index) {
                change(reply);
            }
            Fate::Deliver
        });
    }

    /// Asks `NAME TYPE`, with any of `+do`, `+cd`, `+noad` and `+nord` after it.
    pub fn ask(&mut self, question: &str) -> String {
        brief(&self.reply(question))
    }

    pub fn reply(&mut self, question: &str) -> Message {
        self.put(question);
        self.await_replies(1).remove(0)
    }

    /// The code and text of the extended error in a SERVFAIL.
    pub fn error(&mut self, question: &str) -> (u8, String) {
        let reply = self.reply(question);
        assert_eq!(brief(&reply), "SERVFAIL");
        let option = &reply.opt().unwrap().data;
        (option[5], String::from_utf8(option[6..].to_vec()).unwrap())
    }

    /// The answer, which must come without a query.
    #[track_caller]
    pub fn cached(&mut self, question: &str) -> String {
        let (before, answer) = (self.sent.len(), self.ask(question));
        assert_eq!(self.questions()[before..], [""; 0]);
        answer
    }

    pub fn questions(&self) -> Vec<&str> {
        self.sent.iter().map(|sent| &sent.question[..]).collect()
    }

    pub fn count(&self, question: &str) -> usize {
        self.sent
            .iter()
            .filter(|sent| sent.question == question)
            .count()
    }

    pub fn put(&mut self, question: &str) {
        let request = request(question);
        let mut cached = Cached::new(&self.resolver, &self.served, self.now);
        cached.remembering(Memo::of(&mut self.memo, &self.resolver, 1));
        let reply = respond(&self.served, Some(&mut cached), &request, Transport::Stream);
        let is_due = cached.is_due();
        drop(cached);
        if reply.is_none() || is_due {
            let client = reply.is_none().then(|| request.clone());
            self.engine
                .ask(Ask::of(&request).unwrap(), client, &self.served, self.now);
        }
        self.replies.extend(reply);
        self.drain();
    }

    pub fn await_replies(&mut self, count: usize) -> Vec<Message> {
        while self.replies.len() < count {
            assert!(self.step(u64::MAX), "a client would wait for ever");
        }
        std::mem::take(&mut self.replies)
    }

    pub fn wait(&mut self, seconds: u64) {
        self.wait_millis(seconds * 1000);
    }

    pub fn wait_millis(&mut self, millis: u64) {
        let end = self.now.millis + millis;
        self.drain();
        while self.step(end) {}
        self.set_clock(end);
    }

    fn set_clock(&mut self, millis: u64) {
        self.now = Time {
            millis,
            unix: self.epoch + millis / 1000,
        };
    }

    fn step(&mut self, limit: u64) -> bool {
        let arrival = self.packets.first_key_value().map(|(key, _)| key.0);
        let Some(next) = arrival
            .into_iter()
            .chain(self.engine.poll_timeout())
            .min()
            .filter(|&at| at <= limit)
        else {
            return false;
        };
        self.set_clock(next);
        match (arrival == Some(next))
            .then(|| self.packets.pop_first())
            .flatten()
        {
            Some((_, (id, Some(wire)))) => self.engine.handle_reply(id, &wire, self.now),
            Some((_, (id, None))) => self.engine.handle_error(id, self.now),
            None => self.engine.handle_timeout(self.now),
        }
        self.drain();
        true
    }

    fn drain(&mut self) {
        while let Some(fleet) = &self.fleet
            && let Some(request) = self.engine.poll_shared()
        {
            let mut fleet = fleet.borrow_mut();
            match request {
                SharedRequest::Get { id, keys } => {
                    let values: Vec<_> = keys
                        .iter()
                        .filter_map(|key| fleet.get(key).cloned())
                        .collect();
                    self.engine.handle_shared(id, &values, self.now);
                }
                SharedRequest::Put {
                    key,
                    value,
                    replaces,
                    ..
                } if replaces || !fleet.contains_key(&key) => {
                    fleet.insert(key, value);
                }
                _ => {}
            }
        }
        while let Some(event) = self.engine.poll_event() {
            match event {
                Event::Send {
                    id,
                    server,
                    tcp,
                    wire,
                } => self.send(id, server.ip(), tcp, &wire),
                Event::Close(_) => {}
                Event::AnchorsChanged => self.anchor_changes += 1,
                Event::Answer(request, resolution) => {
                    let finished = &mut Finished {
                        resolver: &self.resolver,
                        resolution: &resolution,
                        now: self.now,
                    };
                    self.replies.push(
                        respond(&self.served, Some(finished), &request, Transport::Stream).unwrap(),
                    );
                }
            }
        }
    }

    fn send(&mut self, id: QueryId, server: IpAddr, tcp: bool, wire: &[u8]) {
        let message = Message::parse(wire).unwrap();
        let (name, qtype, _) = &message.questions[0];
        let sent = Sent {
            server,
            tcp,
            question: format!("{name} {qtype}"),
            message,
        };
        self.sent.push(sent.clone());
        let transport = if tcp {
            Transport::Stream
        } else {
            Transport::Datagram
        };
        let Some(mut reply) = self
            .servers
            .get(&server)
            .and_then(|zones| respond(zones, None, wire, transport))
        else {
            return;
        };
        let (delay, packets) = match (self.tamper)(&sent, &mut reply) {
            Fate::Deliver => (0, vec![Some(encode(&reply))]),
            Fate::Drop => return,
            Fate::Delay(millis) => (millis, vec![Some(encode(&reply))]),
            Fate::After(packets) => (
                0,
                packets
                    .into_iter()
                    .chain([encode(&reply)])
                    .map(Some)
                    .collect(),
            ),
            Fate::Instead(millis, packet) => (millis, vec![packet]),
        };
        for (index, packet) in packets.into_iter().enumerate() {
            self.packets.insert(
                (self.now.millis + delay, self.sent.len(), index),
                (id, packet),
            );
        }
    }
}

pub fn respond(
    zones: &Catalog,
    recursor: Option<&mut dyn Recursor>,
    request: &[u8],
    transport: Transport,
) -> Option<Message> {
    let (client, mut out) = (
        Client {
            address: address(0, 0),
            transport,
            time: 0,
        },
        vec![0; 65535],
    );
    match Authority::new(zones, &Settings::default()).respond_with(
        recursor,
        request,
        client,
        &mut out,
        &mut (),
    ) {
        Response::Message(size) => Some(Message::parse(&out[..size]).unwrap()),
        _ => None,
    }
}

pub fn request(text: &str) -> Vec<u8> {
    let words: Vec<_> = text.split(' ').collect();
    let (name, qtype) = (name(words[0]), Rtype::parse(words[1].as_bytes()).unwrap());
    let flag = |flag, is_set| if is_set { flag } else { Flags::default() };
    let flags = flag(Flags::RD, !words.contains(&"+nord"))
        | flag(Flags::AD, !words.contains(&"+noad"))
        | flag(Flags::CD, words.contains(&"+cd"));
    let question = Question {
        name: name.name(),
        qtype,
        class: Class::IN,
    };
    MessageBuilder::new(7, flags, Some(question), 0)
        .finish(Some(&Opt::new(1232, words.contains(&"+do"))))
}

/// Writes any message as it is, however wrong.
pub fn encode(message: &Message) -> Vec<u8> {
    let sections = [&message.answer, &message.authority, &message.additional];
    let (questions, records) = (
        message.questions.len() as u16,
        sections.map(|section| section.len() as u16),
    );
    let mut wire = Header {
        questions,
        records,
        ..message.header
    }
    .to_wire()
    .to_vec();
    for (name, qtype, class) in &message.questions {
        wire.extend(
            [
                name.name().wire(),
                &qtype.0.to_be_bytes(),
                &class.0.to_be_bytes(),
            ]
            .concat(),
        );
    }
    for MessageRecord {
        owner,
        rtype,
        class,
        ttl,
        data,
    } in sections.into_iter().flatten()
    {
        let len = (data.len() as u16).to_be_bytes();
        wire.extend(
            [
                owner.name().wire(),
                &rtype.0.to_be_bytes(),
                &class.0.to_be_bytes(),
                &ttl.to_be_bytes(),
                &len,
                data,
            ]
            .concat(),
        );
    }
    wire
}

/// The response code, AA and AD, and the answer section without signatures.
pub fn brief(reply: &Message) -> String {
    let mut text = reply.rcode().to_string();
    for (flag, word) in [(Flags::AA, " aa"), (Flags::AD, " ad")] {
        text += if reply.header.flags.has(flag) {
            word
        } else {
            ""
        };
    }
    for record in reply
        .answer
        .iter()
        .filter(|record| record.rtype != Rtype::RRSIG)
    {
        text += &format!(
            "; {}",
            Presentation::new(record.to_data().unwrap().record())
        )
        .replacen(" IN ", " ", 1);
    }
    text
}

/// Records to put into a reply.
pub fn forged(text: &str) -> Vec<MessageRecord> {
    let all = records(Name::ROOT, text).into_iter();
    all.map(|r| MessageRecord {
        owner: r.owner,
        rtype: r.rtype,
        class: Class::IN,
        ttl: r.ttl.seconds(),
        data: r.data,
    })
    .collect()
}

pub fn types(records: &[MessageRecord]) -> String {
    records
        .iter()
        .map(|record| record.rtype.to_string())
        .collect::<Vec<_>>()
        .join(" ")
}

pub fn set_rcode(reply: &mut Message, rcode: u16) {
    reply.header.flags.0 = reply.header.flags.0 & !0xf | rcode;
}

/// Leaves only the question and the OPT record.
pub fn empty(reply: &mut Message, rcode: Rcode) {
    set_rcode(reply, rcode.0);
    (reply.answer, reply.authority) = (Vec::new(), Vec::new());
    reply.additional.retain(|r| r.rtype == Rtype::OPT);
}

/// Whether a query went to a server of the zone with this index.
pub fn is_to(sent: &Sent, index: usize) -> bool {
    [1, 2].iter().any(|&n| sent.server == address(index, n))
}

pub fn clear_aa(reply: &mut Message) {
    reply.header.flags.0 &= !Flags::AA.0;
}

pub const WWW: &str = "NOERROR; www.a. 300 A 192.0.2.1";

/// The root, `a.` with `www` and these records, and `b.` with `www`.
pub fn plain(more: &str) -> [Spec; 3] {
    [
        zone(".", ""),
        zone("a.", &format!("www A 192.0.2.1; {more}")),
        zone("b.", "www A 192.0.2.2"),
    ]
}

pub fn signed(more: &str, chain: Chain) -> [Spec; 3] {
    plain(more).map(|spec| spec.signed(chain))
}

/// The signed authority sections of the replies to these questions, for a forger to use.
pub fn whole_chain(world: &mut World, questions: &[&str]) -> Vec<MessageRecord> {
    questions
        .iter()
        .flat_map(|question| world.reply(&format!("{question} +do")).authority)
        .collect()
}
