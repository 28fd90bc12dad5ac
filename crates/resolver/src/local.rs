//! The zones on this machine, which rank above all that the network says: the served ones, and
//! those that must never be asked of the public tree (RFC 6303, RFC 6761, RFC 7686).

use std::net::Ipv4Addr;
use std::sync::{Arc, LazyLock};

use zonecut_authority::{
    Authority, Catalog, Client, Response, Role, Served, Settings, Transport, Viewer,
};
use zonecut_wire::{
    Class, ExtendedError, Flags, FoldedName, MAX_MESSAGE, Message, MessageBuilder, Name, NameBuf,
    Opt, Question, Rtype,
};
use zonecut_zone::{HostNames, Zone, load};
use zonecut_zonefile::ZoneFile;

use crate::entry::{Draft, Use};
use crate::failure::{Attempt, Failure};
use crate::reading::Reading;
use crate::scrub::Scrubbed;
use crate::task::{Purpose, Task};
use crate::{Entry, Rank, Security};

pub enum Local {
    /// A step, and the zone that it is from.
    Answer(Draft, NameBuf),
    /// The name lies below this cut in a served zone.
    Delegated(Arc<Entry>),
    Nothing,
}

impl Task {
    pub fn local(&self, name: Name<'_>, qtype: Rtype, purpose: Purpose) -> Attempt<Local> {
        let (folded, options) = (FoldedName::new(name), &self.resolver.options);
        // The DS at the apex of a served zone is for the zone above, if that is served too.
        let is_parents = |served: &Served| {
            let is_known = purpose == Purpose::Keys && !served.zone().is_some_and(Zone::is_signed);
            qtype == Rtype::DS && served.origin() == name && !name.is_root() && !is_known
        };
        let served = match self.zones.choose(&folded, qtype) {
            Some(served) if is_parents(served) => {
                let above = name.parent().map(FoldedName::new);
                above.and_then(|above| self.zones.choose(&above, Rtype::A))
            }
            other => other,
        };
        let special = self.resolver.special.choose(&folded, qtype);
        // A validating client needs the public proof that a private reverse zone is not signed.
        let is_delegated = |special: &Served| is_parents(special) && is_private(special.origin());
        let special = special.filter(|s| !is_delegated(s) && !self.is_let_out(name, s.origin()));
        let special = special.map(|served| (&self.resolver.special, served));
        let Some((catalog, served)) = special
            .into_iter()
            .chain(served.map(|served| (&self.zones, served)))
            .max_by_key(|(_, served)| served.origin().size())
        else {
            return Ok(Local::Nothing);
        };
        let zone = served.origin();
        if served.access.query.is_some() {
            self.whole().has_met_closed.set(true);
        }
        // The catalog would turn to the child for a DS that this zone does not delegate.
        let alone =
            (qtype == Rtype::DS).then(|| Catalog::new([served.clone()]).0.seen_from(served.view));
        let reply = ask(alone.as_ref().unwrap_or(catalog), name, qtype)
            .map(|message| Scrubbed::new(&message, zone, None, options));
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

    /// A step from a zone on this machine, which is never cached.
    pub async fn take_local(
        &self,
        mut draft: Draft,
        name: Name<'_>,
        qtype: Rtype,
        zone: Name<'_>,
        purpose: Purpose,
    ) -> Attempt<Arc<Entry>> {
        match self.zones.get(zone) {
            Some(_) => self.note("RFC 6672 section 3.2", || {
                format!("the zone {zone} is served here")
            }),
            None => self.note("RFC 6303 section 3", || {
                let key = if is_private(zone) {
                    " or `private-reverse`"
                } else {
                    ""
                };
                format!(
                    "the zone {zone} is built in; only a forward zone of its own{key} lets it out"
                )
            }),
        }
        // A signed zone that is served here can be a link in the chain of trust.
        let mut sets = draft.answer.iter().chain(&draft.support);
        if purpose == Purpose::Keys && sets.any(|set| !set.signatures.is_empty()) {
            self.validate(&mut draft, name, qtype, zone).await?;
        }
        Ok(draft.finish(name, Use::Answer, self.now()).into())
    }

    /// Whether a forwarder gets a name in this special zone. Forwarding everything is no reason.
    fn is_let_out(&self, name: Name<'_>, special: Name<'_>) -> bool {
        let is_asked = self.resolver.options.private_reverse && is_private(special);
        // A fallback must not take it to the public tree.
        let forward = self.forward(name, Rtype::A);
        forward.is_some_and(|(zone, _)| !zone.name().is_root() || is_asked)
    }
}

/// Whether a special zone is for the addresses of a private network, and not for this machine's.
fn is_private(zone: Name<'_>) -> bool {
    let labels: Vec<_> = zone.labels().collect();
    match labels[..] {
        [b"0" | b"127", b"in-addr", b"arpa"] => false,
        [.., b"in-addr", b"arpa"] => true,
        // Those of `::` and `::1` have all 32 nibbles.
        [.., b"ip6", b"arpa"] => labels.len() < 34,
        _ => false,
    }
}

/// Asks the same algorithm that clients are answered by.
pub fn ask(catalog: &Catalog, name: Name<'_>, qtype: Rtype) -> Option<Message> {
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
    match Authority::new(catalog, &settings)
        .shown_to(Viewer::ALL)
        .respond(&query, client, &mut out, &mut ())
    {
        Response::Message(size) => Message::parse(&out[..size]).ok(),
        _ => None,
    }
}

pub fn special_zones() -> Catalog {
    static ZONES: LazyLock<Catalog> = LazyLock::new(load_special_zones);
    ZONES.clone()
}

fn load_special_zones() -> Catalog {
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
