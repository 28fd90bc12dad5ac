//! Zones from short texts, and replies as short texts. Names are relative to `test.`.

use std::net::Ipv4Addr;

use zonecut_authority::*;
use zonecut_wire::*;
use zonecut_zone::{Builder, Zone};
use zonecut_zonefile::{Presentation, Problems, ZoneFile};

use crate::signer;

pub const APEX: &str = "@ SOA ns.net. h.net. 1 7200 900 86400 300\n@ NS ns.net.\n";
pub const UDP: Client = Client {
    address: std::net::IpAddr::V4(Ipv4Addr::LOCALHOST),
    transport: Transport::Datagram,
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

/// `count` A records.
pub fn addresses(owner: &str, count: usize) -> String {
    format!("$GENERATE 1-{count} {owner} A 192.0.2.$\n")
}

pub struct Server {
    pub catalog: Catalog,
    pub settings: Settings,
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
            Response::Transfer(transfer) => transfer.collect(),
        };
        wires
            .into_iter()
            .map(|wire| Reply {
                message: Message::parse(&wire).unwrap(),
                wire,
            })
            .collect()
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
