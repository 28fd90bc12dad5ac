//! The zones on this machine, which rank above all that the network says: the served ones, and
//! those that must never be asked of the public tree (RFC 6303, RFC 6761, RFC 7686).

use std::net::Ipv4Addr;
use std::sync::Arc;

use zonecut_authority::{Authority, Catalog, Client, Response, Role, Served, Settings, Transport};
use zonecut_wire::{
    Class, ExtendedError, Flags, FoldedName, MAX_MESSAGE, Message, MessageBuilder, Name, NameBuf,
    Opt, Question, Rtype,
};
use zonecut_zone::{HostNames, load};
use zonecut_zonefile::ZoneFile;

use crate::entry::{Draft, Use};
use crate::failure::{Attempt, Failure};
use crate::reading::Reading;
use crate::scrub::Scrubbed;
use crate::task::Task;
use crate::{Entry, Rank, Security};

pub enum Local {
    /// A step, and the zone that it is from.
    Answer(Draft, NameBuf),
    /// The name lies below this cut in a served zone.
    Delegated(Arc<Entry>),
    Nothing,
}

impl Task {
    pub fn local(&self, name: Name<'_>, qtype: Rtype) -> Attempt<Local> {
        let (folded, options) = (FoldedName::new(name), &self.resolver.options);
        let forward = options
            .forward(name)
            .map_or(0, |(zone, _)| zone.name().size());
        let served = self
            .zones
            .choose(&folded, qtype)
            .map(|served| (&self.zones, served));
        // Forwarding everything is no reason to let these out.
        let special = self
            .resolver
            .special
            .choose(&folded, qtype)
            .filter(|_| forward <= 1);
        let special = special.map(|served| (&self.resolver.special, served));
        let Some((catalog, served)) = special
            .into_iter()
            .chain(served)
            .max_by_key(|(_, served)| served.origin().size())
        else {
            return Ok(Local::Nothing);
        };
        // A zone that is served without its parent cannot say whether it has a DS.
        if qtype == Rtype::DS
            && served.origin() == name
            && !name.is_root()
            && served.zone().is_some_and(|zone| zone.is_signed())
        {
            return Ok(Local::Nothing);
        }
        let zone = served.origin();
        let reply =
            ask(catalog, name, qtype).map(|message| Scrubbed::new(&message, zone, None, options));
        match reply
            .filter(|_| served.zone().is_some())
            .map(|reply| reply.read(name, qtype, true))
        {
            Some(Reading::Step(mut draft)) => {
                draft.rank = if served.role == Role::Primary {
                    Rank::Primary
                } else {
                    Rank::Transfer
                };
                draft.security = Security::Insecure;
                Ok(Local::Answer(draft, zone.to_buf()))
            }
            Some(Reading::Referral(cut, draft)) => {
                let draft = Draft {
                    rank: Rank::LocalGlue,
                    ..draft
                };
                Ok(Local::Delegated(
                    draft.finish(cut.name(), Use::Referral, self.now()).into(),
                ))
            }
            _ => Err(Failure::new(
                ExtendedError::INVALID_DATA,
                format!("the served zone {zone} is not loaded"),
            )),
        }
    }
}

/// Asks the same algorithm that clients are answered by.
fn ask(catalog: &Catalog, name: Name<'_>, qtype: Rtype) -> Option<Message> {
    let question = Question {
        name,
        qtype,
        class: Class::IN,
    };
    let query = MessageBuilder::new(0, Flags::default(), Some(question), 0)
        .finish(Some(&Opt::new(0, true)));
    let client = Client {
        address: Ipv4Addr::LOCALHOST.into(),
        transport: Transport::Stream,
        time: 0,
    };
    let (settings, mut out) = (Settings::default(), vec![0; MAX_MESSAGE]);
    match Authority::new(catalog, &settings).respond(&query, client, &mut out, &mut ()) {
        Response::Message(size) => Message::parse(&out[..size]).ok(),
        _ => None,
    }
}

pub fn special_zones() -> Catalog {
    let v4 = [
        "10",
        "168.192",
        "0",
        "127",
        "254.169",
        "2.0.192",
        "100.51.198",
        "113.0.203",
        "255.255.255.255",
    ];
    let v4 = v4
        .map(String::from)
        .into_iter()
        .chain((16..32).map(|n| format!("{n}.172")));
    // The shared address space of RFC 7793.
    let v4 = v4
        .chain((64..128).map(|n| format!("{n}.100")))
        .map(|prefix| format!("{prefix}.in-addr.arpa"));
    let [unspecified, loopback] = ["0", "1"].map(|last| last.to_owned() + &".0".repeat(31));
    let v6 = [
        &unspecified,
        &loopback,
        "d.f",
        "8.e.f",
        "9.e.f",
        "a.e.f",
        "b.e.f",
        "8.b.d.0.1.0.0.2",
    ];
    let names = ["localhost", "invalid", "onion", "home.arpa"].map(String::from);
    let zones = v4
        .chain(v6.map(|prefix| format!("{prefix}.ip6.arpa")))
        .chain(names)
        .filter_map(|name| {
            let records = match &name[..] {
                "localhost" => "@ A 127.0.0.1\n AAAA ::1\n* A 127.0.0.1\n AAAA ::1",
                "127.in-addr.arpa" => "1.0.0 PTR localhost.",
                name if name.starts_with(&loopback) => "@ PTR localhost.",
                _ => "",
            };
            let text =
                format!("$TTL 3h\n@ SOA @ nobody.invalid. 1 1h 20m 1w 3h\n@ NS @\n{records}");
            let origin: NameBuf = name.parse().ok()?;
            load(
                ZoneFile::from_text("built-in", text),
                origin.name(),
                HostNames::Ignore,
            )
            .0
            .map(Served::new)
        });
    Catalog::new(zones).0
}
