//! One reply, with the steps that led to it and the verdict on its size.

mod narrator;

use zonecut_authority::{Authority, Catalog, Settings, Transport, Viewer};
use zonecut_wire::{Flags, Header, MAX_MESSAGE, MIN_UDP_SIZE, Name, NameBuf, Rtype};
use zonecut_zonefile::Sought;

use self::narrator::Narrator;
use crate::Asking;

/// A reply, and why it is so.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// The message.
    pub reply: Vec<u8>,
    /// The steps that led to it.
    pub steps: Vec<Reason>,
}

/// One step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reason {
    /// What was found or done, safe to show.
    pub text: String,
    /// The rule behind it.
    pub rfc: &'static str,
    /// The zone and the records that it concerns.
    pub records: Option<(NameBuf, Sought)>,
}

/// Answers one query from the zones, as a server with these settings does.
pub fn explain(
    catalog: &Catalog,
    settings: &Settings,
    name: Name<'_>,
    qtype: Rtype,
    asking: Asking,
) -> Explanation {
    explain_to(Viewer::ALL, (catalog, settings), name, qtype, asking)
}

/// As [`explain`], for somebody from whom zones may be closed.
pub fn explain_to(
    viewer: &Viewer,
    (catalog, settings): (&Catalog, &Settings),
    name: Name<'_>,
    qtype: Rtype,
    asking: Asking,
) -> Explanation {
    let settings = &mut settings.clone();
    (settings.rate_limit, settings.rotate) = (None, false);
    let run = |asking: Asking| {
        let mut narrator = Narrator::new(catalog, name, qtype, asking);
        let out = &mut vec![0; MAX_MESSAGE];
        let reply = asking.reply(
            Authority::new(catalog, settings).shown_to(viewer),
            (name, qtype),
            out,
            &mut narrator,
        );
        (reply.to_vec(), narrator)
    };
    let (reply, mut narrator) = run(asking);
    let (size, flags) = (reply.len(), Header::parse(&reply).unwrap_or_default().flags);
    let room = match (asking.transport, asking.udp_size) {
        (transport, _) if transport != Transport::Datagram => {
            format!("the {MAX_MESSAGE} octets of a TCP message")
        }
        (_, None) => format!("the {MIN_UDP_SIZE} octets of UDP without EDNS"),
        (_, Some(offer)) if offer > settings.max_udp_size => format!(
            "the {} octets that `max-udp-size` allows",
            settings.max_udp_size
        ),
        (_, Some(offer)) => format!(
            "the {} octets that the client takes",
            offer.max(MIN_UDP_SIZE)
        ),
    };
    let (mut records, mut rfc) = (None, "RFC 2181 section 9");
    let text = if flags.has(Flags::TC) {
        // The algorithm stops at what does not fit. With more room, it goes on to name that.
        let (whole, roomy) = run(asking.over_tcp());
        let next = roomy
            .required
            .iter()
            .find(|set| narrator.required.iter().all(|done| done.text != set.text));
        let what = next.map_or("required data", |set| &set.text);
        (records, rfc) = next.map_or((None, rfc), |set| (set.records.clone(), set.rfc));
        let more = match asking.transport {
            Transport::Datagram => format!("; over TCP the reply takes {}", whole.len()),
            _ => String::new(),
        };
        format!(
            "TC is set and no records are sent, since there is no room for {what} in {room}{more}"
        )
    } else if narrator.left_out > 0 {
        format!(
            "The reply takes {size} of {room}; TC is not set, since only optional records are left out"
        )
    } else {
        format!("The reply takes {size} of {room}, and nothing is left out, so TC is not set")
    };
    narrator.steps.push(Reason { text, rfc, records });
    Explanation {
        reply,
        steps: narrator.steps,
    }
}
