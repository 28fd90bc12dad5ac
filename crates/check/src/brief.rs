//! A reply in few words.

use zonecut_wire::rdata::canonical;
use zonecut_wire::{Flags, FoldedName, Message, MessageRecord, Rcode, Rtype};
use zonecut_zonefile::Presentation;

/// A reply on one line. TTLs are for where nothing else tells two replies apart.
pub fn brief(message: &Message, with_ttls: bool) -> String {
    let line = |record: &MessageRecord, with_owner: bool| {
        let mut folded = record.to_data()?;
        folded.data = canonical(record.rtype, &record.data).into();
        let text = Presentation::new(folded.record()).brief();
        let owner = if with_owner {
            format!("{} ", FoldedName::new(record.owner.name()).name())
        } else {
            String::new()
        };
        let ttl = if with_ttls {
            format!(" (TTL {})", record.ttl)
        } else {
            String::new()
        };
        Some(format!("{owner}{text}{ttl}"))
    };
    let mut parts: Vec<_> = message
        .answer
        .iter()
        .filter_map(|record| line(record, false))
        .collect();
    let servers: Vec<_> = message
        .authority
        .iter()
        .filter(|record| record.rtype == Rtype::NS)
        .filter_map(|record| line(record, false))
        .collect();
    match message.rcode() {
        _ if message.header.flags.has(Flags::TC) => parts.push("truncated".into()),
        Rcode::NOERROR if !servers.is_empty() => {
            parts.push(format!("a referral to {}", servers.join(", ")))
        }
        Rcode::NOERROR if message.authority.is_empty() => {}
        Rcode::NOERROR => parts.push("no data".into()),
        rcode => parts.push(rcode.to_string()),
    }
    let addresses: Vec<_> = message
        .additional
        .iter()
        .filter_map(|record| line(record, true))
        .collect();
    parts.extend((!addresses.is_empty()).then(|| format!("with {}", addresses.join(", "))));
    parts.join(", ")
}
