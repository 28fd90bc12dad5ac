//! One query on the wire, and which packets count as its reply (RFC 5452 section 9.1, RFC 7873).

use std::net::SocketAddr;

use arrayvec::ArrayVec;
use zonecut_dnssec::random;
use zonecut_wire::{
    Class, Flags, Header, MAX_MESSAGE, Message, MessageBuilder, NameBuf, Opcode, Opt, Question,
    Rcode, Rtype,
};

use crate::Options;

const UDP_SIZE: u16 = 1232;

/// Encrypted queries are a multiple of this long (RFC 8467 section 4.1).
const BLOCK: usize = 128;

const COOKIE_OPTION: u16 = 10;
const CLIENT_COOKIE: usize = 8;

/// Our cookie and perhaps the server's after it, or nothing.
pub type Cookie = ArrayVec<u8, 40>;

/// What is asked, and of which zone's servers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Subject {
    pub zone: NameBuf,
    pub name: NameBuf,
    pub qtype: Rtype,
}

/// How much of EDNS a query has, from most to least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    #[default]
    Full,
    /// An OPT record without options.
    Bare,
    Plain,
}

/// How one query is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub server: SocketAddr,
    pub tcp: bool,
    pub form: Form,
    pub is_forwarder: bool,
    pub is_encrypted: bool,
}

/// Why a query has brought no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mishap {
    /// Nobody listens for its reply any more.
    Dropped,
    Unreachable,
    Malformed,
    /// The reply lacks the right cookie, so it may be forged.
    Suspect,
}

/// What a reply must repeat, and a forger must guess.
pub struct Secret {
    id: u16,
    pub cookie: Cookie,
}

impl Subject {
    fn question(&self) -> Question<'_> {
        Question {
            name: self.name.name(),
            qtype: self.qtype,
            class: Class::IN,
        }
    }
}

impl Mishap {
    pub fn text(self, route: Route) -> &'static str {
        match self {
            Mishap::Dropped => "did not reply",
            Mishap::Unreachable if route.is_encrypted => {
                "is unreachable, or has failed as the log says"
            }
            Mishap::Unreachable => "is unreachable",
            Mishap::Malformed => "sent a malformed reply",
            Mishap::Suspect => "sent a reply without the right cookie",
        }
    }

    /// Whether the true reply may still come.
    pub fn leaves_hope(self, route: Route) -> bool {
        !route.tcp && matches!(self, Mishap::Malformed | Mishap::Suspect)
    }
}

/// A query. `known` is the cookie that this server has last given.
pub fn query(
    subject: &Subject,
    route: Route,
    known: &Cookie,
    options: &Options,
) -> (Vec<u8>, Secret) {
    let [high, low, fresh @ ..] = random::<{ 2 + CLIENT_COOKIE }>();
    let mut secret = Secret {
        id: u16::from_be_bytes([high, low]),
        cookie: Cookie::new(),
    };
    // A forwarder must not withhold what it finds bogus (RFC 6840 section 5.9).
    let flags = match (route.is_forwarder, options.trust_anchors.is_empty()) {
        (true, false) => Flags::RD | Flags::CD,
        (true, true) => Flags::RD,
        (false, _) => Flags::default(),
    };
    let builder = MessageBuilder::new(secret.id, flags, Some(subject.question()), 0);
    let mut opt = Opt::new(UDP_SIZE, true);
    if route.form == Form::Full && route.is_encrypted {
        opt.pad(builder.size(), BLOCK, MAX_MESSAGE);
    }
    let mut wire = builder.finish((route.form != Form::Plain).then_some(&opt));
    if route.form == Form::Full && !route.is_encrypted && options.cookies {
        // Only a server that takes cookies sees the same one twice (RFC 9018 section 3).
        let cookie = if known.is_empty() { &fresh } else { &known[..] };
        secret.cookie.extend(cookie.iter().copied());
        // The empty OPT record ends with the size of its data.
        wire.truncate(wire.len() - 2);
        let size = cookie.len() as u16;
        wire.extend(
            [size + 4, COOKIE_OPTION, size]
                .map(u16::to_be_bytes)
                .concat(),
        );
        wire.extend(cookie);
    }
    (wire, secret)
}

/// The reply, unless the packet has nothing to do with the query.
pub fn reply(
    subject: &Subject,
    route: Route,
    secret: &Secret,
    wire: &[u8],
) -> Option<Result<Message, Mishap>> {
    let header = Header::parse(wire).filter(|header| {
        let flags = header.flags;
        header.id == secret.id && flags.has(Flags::QR) && flags.opcode() == Opcode::QUERY
    })?;
    let is_truncated = header.flags.has(Flags::TC);
    let is_echoed = header.questions == 1
        && Question::split(&wire[Header::SIZE..]).is_some_and(|(q, _)| q == subject.question());
    // A server that cannot read the query cannot echo it, and such a reply carries no data.
    let has_data = !is_truncated
        && matches!(
            Rcode(header.flags.0 & 0xf),
            Rcode::NOERROR | Rcode::NXDOMAIN | Rcode::YXDOMAIN
        );
    if !is_echoed && (header.questions != 0 || has_data) {
        return None;
    }
    // The rest of a truncated reply is not read (RFC 2181 section 9).
    let bare = Header {
        questions: 0,
        records: [0; 3],
        ..header
    }
    .to_wire();
    let is_bare = is_truncated || !is_echoed;
    let Ok(message) = Message::parse_leniently(if is_bare { &bare } else { wire }) else {
        return Some(Err(Mishap::Malformed));
    };
    // RFC 7873 section 5.3. Nobody off the path can forge a reply over TCP.
    let is_sound = match message.cookie() {
        _ if route.tcp || is_truncated || secret.cookie.is_empty() => true,
        Some(given) => given == &secret.cookie[..CLIENT_COOKIE] && !secret.has_servers(),
        None => !secret.has_servers(),
    };
    let is_sound = is_sound || secret.renewed(&message).is_some();
    Some(is_sound.then_some(message).ok_or(Mishap::Suspect))
}

impl Secret {
    /// The server's new cookie, if the reply has one beside ours.
    pub fn renewed(&self, reply: &Message) -> Option<Cookie> {
        let ours = self.cookie.get(..CLIENT_COOKIE)?;
        let given = reply.cookie()?;
        Cookie::try_from(given)
            .ok()
            .filter(|_| given.len() >= 2 * CLIENT_COOKIE && given.starts_with(ours))
    }

    fn has_servers(&self) -> bool {
        self.cookie.len() > CLIENT_COOKIE
    }
}
