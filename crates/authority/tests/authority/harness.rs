//! Zones from short texts, and replies as short texts. Names are relative to `test.`.

use std::cell::RefCell;
use std::net::Ipv4Addr;

use zonecut_authority::*;
use zonecut_wire::*;
use zonecut_zone::{Builder, ChangeSet, Delta, Zone};
use zonecut_zonefile::{Presentation, Problems, ZoneFile};

use crate::signer;

pub const APEX: &str = "@ SOA ns.net. h.net. 1 7200 900 86400 300\n@ NS ns.net.\n";
pub const NOW: u64 = 1_800_000_000;
pub const UDP: Client = Client {
    address: std::net::IpAddr::V4(Ipv4Addr::LOCALHOST),
    transport: Transport::Datagram,
    time: NOW,
};
pub const TCP: Client = Client {
    transport: Transport::Stream,
    ..UDP
};

pub fn name(text: &str) -> NameBuf {
    let (origin, mut wire) = ("test".parse::<NameBuf>().unwrap(), Vec::new());
    parse_name(text.as_bytes(), Some(origin.name()), &mut wire).unwrap();
    Name::from_checked(&wire).to_buf()
}

pub fn records(origin: &str, text: &str) -> Vec<RecordBuf> {
    let mut file = ZoneFile::from_text("zone", format!("$TTL 3600\n{text}"));
    let mut records = Vec::new();
    file.read(name(origin).name(), |record, _, _| {
        records.push(record.to_buf())
    });
    let report = file.finish();
    assert!(!report.has_errors(), "{report:#?}");
    records
}

pub fn compile(origin: &str, records: &[RecordBuf]) -> Zone {
    let (mut builder, mut problems) = (Builder::new(name(origin).name()), Problems::default());
    records
        .iter()
        .for_each(|record| builder.add(record.record(), 0, &mut problems));
    builder
        .finish(&mut problems)
        .unwrap_or_else(|| panic!("{:#?}", problems.into_vec()))
}

/// A zone with the usual SOA and NS records.
pub fn zone(origin: &str, text: &str) -> Served {
    Served::new(compile(origin, &records(origin, &format!("{APEX}{text}"))))
}

pub fn signed_zone(origin: &str, text: &str, chain: signer::Chain) -> Served {
    let unsigned = records(origin, &format!("{APEX}{text}"));
    Served::new(compile(
        origin,
        &signer::sign(&name(origin), unsigned, chain),
    ))
}

/// Lets loopback transfer, update and notify.
pub fn open(served: Served) -> Served {
    open_to(
        served,
        "127.0.0.0/8".parse::<ipnet::IpNet>().unwrap().into(),
    )
}

pub fn open_to(mut served: Served, grant: Grant) -> Served {
    let (mut access, acl) = (Access::default(), Acl::from_iter([grant]));
    (access.transfer, access.update, access.notify) = (acl.clone(), acl.clone(), acl);
    served.access = access.into();
    served
}

/// An update of `test.`, from lines separated by `;`: `+ RECORD`, `- NAME [TYPE [DATA]]`, and the
/// prerequisites `? NAME [TYPE [DATA]]` and `! NAME [TYPE]`.
pub fn update_message(lines: &str) -> Vec<u8> {
    let parse = |line: &str| {
        let (sign, text) = line.trim().split_once(' ').unwrap();
        let words: Vec<_> = text.split(' ').collect();
        let mut record = match words[..] {
            [_, _, _, ..] => records("@", text).remove(0),
            _ => {
                let rtype = words
                    .get(1)
                    .map_or(Rtype::ANY, |word| Rtype::parse(word.as_bytes()).unwrap());
                RecordBuf {
                    owner: name(words[0]),
                    rtype,
                    data: [].into(),
                    ttl: Ttl::ZERO,
                }
            }
        };
        record.ttl = if sign == "+" { record.ttl } else { Ttl::ZERO };
        let (section, class) = match (sign, words.len() > 2) {
            ("+", _) => (Section::Authority, Class::IN),
            ("-", true) => (Section::Authority, Class::NONE),
            ("-", false) => (Section::Authority, Class::ANY),
            ("?", true) => (Section::Answer, Class::IN),
            ("?", false) => (Section::Answer, Class::ANY),
            _ => (Section::Answer, Class::NONE),
        };
        (section, class, record)
    };
    let (apex, lines) = (name("@"), lines.split(';').map(parse).collect::<Vec<_>>());
    let question = Question {
        name: apex.name(),
        qtype: Rtype::SOA,
        class: Class::IN,
    };
    let mut message = MessageBuilder::new(
        0x1234,
        Flags::of(Opcode::UPDATE),
        Some(question),
        MAX_MESSAGE,
    );
    lines.iter().for_each(|(section, class, record)| {
        message.push_as(*section, *class, record.record()).unwrap()
    });
    message.finish(Some(&Opt::new(1232, false)))
}

/// `count` A records.
pub fn addresses(owner: &str, count: usize) -> String {
    format!("$GENERATE 1-{count} {owner} A 192.0.2.$\n")
}

pub struct Server {
    pub catalog: Catalog,
    pub settings: Settings,
    /// What the last update made.
    pub next: RefCell<Option<(Zone, ChangeSet)>>,
}

impl Server {
    pub fn new(text: &str) -> Server {
        Server::of([zone("@", text)])
    }

    pub fn signed(text: &str, chain: signer::Chain) -> Server {
        Server::of([signed_zone("@", text, chain)])
    }

    pub fn of(zones: impl IntoIterator<Item = Served>) -> Server {
        Server {
            catalog: Catalog::new(zones).0,
            settings: Settings::default(),
            next: RefCell::default(),
        }
    }

    /// Asks `NAME TYPE`, then any of `do`, `tcp`, `noedns` and a UDP size.
    pub fn ask(&self, question: &str) -> Reply {
        let client = if question.ends_with(" tcp") { TCP } else { UDP };
        self.send(&query(question), client).unwrap()
    }

    pub fn send(&self, query: &[u8], client: Client) -> Option<Reply> {
        let mut messages = self.exchange(query, client);
        assert!(messages.len() <= 1);
        messages.pop()
    }

    pub fn exchange(&self, query: &[u8], client: Client) -> Vec<Reply> {
        let mut out = vec![0xff; MAX_MESSAGE];
        let authority = Authority::new(&self.catalog, &self.settings);
        let wires = match authority.respond(query, client, &mut out, &mut ()) {
            Response::Silence => vec![],
            Response::Message(size) => vec![out[..size].to_vec()],
            Response::Transfer(mut transfer) => {
                std::iter::from_fn(|| transfer.next_message(NOW)).collect()
            }
            Response::Recurse => panic!("there is no recursor"),
            Response::Task(task) => {
                let served = self.catalog.get(task.zone.name()).unwrap();
                let outcome = match &task.work {
                    Work::Update(update) => {
                        update.apply(served.zone().unwrap(), &served.access.update)
                    }
                    Work::Notify(_) => Ok(None),
                };
                *self.next.borrow_mut() = outcome.clone().unwrap_or_default();
                vec![task.receipt.reply(outcome.map(drop), NOW)]
            }
        };
        wires
            .into_iter()
            .map(|wire| Reply {
                message: Message::parse(&wire).unwrap(),
                wire,
            })
            .collect()
    }

    pub fn zone(&self) -> &Zone {
        self.catalog.get(name("@").name()).unwrap().zone().unwrap()
    }

    /// Sends an update, and makes its result current.
    pub fn update(&mut self, lines: &str) -> Rcode {
        let rcode = self
            .send(&update_message(lines), UDP)
            .unwrap()
            .message
            .rcode();
        if let Some((zone, changes)) = self.next.take() {
            let (old, mut new) = (
                self.catalog.get(name("@").name()).unwrap(),
                Served::new(zone),
            );
            (new.access, new.history) = (old.access.clone(), old.history.clone());
            new.history
                .push(Delta::new(&changes, NOW, "").unwrap().into(), usize::MAX);
            self.catalog.replace(new);
        }
        rcode
    }

    #[track_caller]
    pub fn expect(&self, question: &str, brief: &str) {
        assert_eq!(self.ask(question).brief(), brief, "{question}");
    }
}

pub fn query(question: &str) -> Vec<u8> {
    let words: Vec<_> = question.split(' ').collect();
    let (owner, qtype) = (name(words[0]), Rtype::parse(words[1].as_bytes()).unwrap());
    let question = Question {
        name: owner.name(),
        qtype,
        class: Class::IN,
    };
    let size = words[2..]
        .iter()
        .find_map(|word| word.parse().ok())
        .unwrap_or(1232);
    let opt = (!words.contains(&"noedns")).then(|| Opt::new(size, words.contains(&"do")));
    MessageBuilder::new(0x1234, Flags::default(), Some(question), 512).finish(opt.as_ref())
}

pub struct Reply {
    pub wire: Vec<u8>,
    pub message: Message,
}

impl Reply {
    pub fn has(&self, flags: Flags) -> bool {
        self.message.header.flags.has(flags)
    }

    pub fn sections(&self) -> [Vec<RecordBuf>; 3] {
        let Message {
            answer,
            authority,
            additional,
            ..
        } = &self.message;
        [answer, authority, additional]
            .map(|all| all.iter().filter_map(MessageRecord::to_data).collect())
    }

    pub fn counts(&self) -> [usize; 3] {
        self.sections().map(|section| section.len())
    }

    pub fn ttls(&self) -> Vec<u32> {
        self.sections()
            .iter()
            .flatten()
            .map(|record| record.ttl.seconds())
            .collect()
    }

    /// `RCODE FLAGS | answer | authority | additional`, less the empty sections at the end.
    pub fn brief(&self) -> String {
        let mut text = self.message.rcode().to_string();
        for (flag, word) in [(Flags::AA, " aa"), (Flags::TC, " tc"), (Flags::RA, " ra")] {
            text += if self.has(flag) { word } else { "" };
        }
        for section in self.sections() {
            text += " |";
            text += &section
                .iter()
                .map(|record| format!(" {}", brief(record)))
                .collect::<Vec<_>>()
                .join(",");
        }
        text.trim_end_matches(" |").to_owned()
    }
}

/// A record without its TTL, and without the data that no test reads.
pub fn brief(record: &RecordBuf) -> String {
    let text = Presentation::new(record.record()).to_string();
    let words: Vec<_> = text.split(' ').collect();
    let shown = match record.rtype {
        Rtype::SOA | Rtype::NSEC3 | Rtype::DS => 4,
        Rtype::RRSIG | Rtype::NSEC => 5,
        _ => words.len(),
    };
    let text = [&words[..1], &words[3..shown]].concat().join(" ");
    text.replace(".test.", "").replace("test.", "@")
}
