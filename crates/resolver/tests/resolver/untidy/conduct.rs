//! The ways in which a server goes wrong.

use zonecut_wire::{Flags, Message, Rcode, Rtype};

use crate::world::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Conduct {
    Proper,
    // These give the right answer to whoever is tolerant.
    Truncates,
    DropsOptions,
    RefusesOptions,
    TrailsJunk,
    RepeatsRecords,
    MixesTtls,
    Shouts,
    Meddles,
    NamesItself,
    // These do so only where no signatures are needed.
    LacksEdns,
    StripsSignatures,
    DeniesEmptyNames,
    OmitsSoa,
    /// It changes what is signed.
    Lies,
    // These never do.
    Dead,
    Unreachable,
    Refuses,
    Fails,
    RefersUpwards,
    Babbles,
}

use Conduct::*;

pub const SLOPPY: [Conduct; 9] = [
    Truncates,
    DropsOptions,
    RefusesOptions,
    TrailsJunk,
    RepeatsRecords,
    MixesTtls,
    Shouts,
    Meddles,
    NamesItself,
];
pub const LIARS: [Conduct; 5] = [
    LacksEdns,
    StripsSignatures,
    DeniesEmptyNames,
    OmitsSoa,
    Lies,
];
pub const BROKEN: [Conduct; 8] = [
    Dead,
    Dead,
    Dead,
    Unreachable,
    Refuses,
    Fails,
    RefersUpwards,
    Babbles,
];

impl Conduct {
    /// How long it takes to get the truth from such a server, with this round trip.
    pub fn time(self, delay: u64, is_secure: bool) -> Option<u64> {
        match self {
            _ if BROKEN.contains(&self) || is_secure && LIARS.contains(&self) => None,
            Truncates | LacksEdns => Some(3 * delay),
            RefusesOptions => Some(2 * delay),
            // Only its third query has no options.
            DropsOptions => Some(4500 + delay),
            _ => Some(delay),
        }
    }

    /// Makes of the right reply what this server sends. `may_lie` says that a lie can be found out.
    pub fn apply(self, sent: &Sent, reply: &mut Message, delay: u64, may_lie: bool) -> Fate {
        let opt = sent.message.opt();
        let has_options = opt.is_some_and(|opt| !opt.data.is_empty());
        let is_denial = reply.authority.iter().any(|r| r.rtype == Rtype::SOA);
        match self {
            Truncates if !sent.tcp => {
                empty(reply, Rcode::NOERROR);
                reply.header.flags = reply.header.flags | Flags::TC;
            }
            DropsOptions if has_options => return Fate::Drop,
            RefusesOptions if has_options => empty(reply, Rcode::FORMERR),
            TrailsJunk => return Fate::Instead(delay, Some([encode(reply), vec![0; 7]].concat())),
            RepeatsRecords => reply.answer.extend(reply.answer.clone()),
            MixesTtls => reply.answer.iter_mut().take(1).for_each(|r| r.ttl /= 2),
            Shouts => {
                for record in reply.answer.iter_mut().chain(&mut reply.authority) {
                    record.owner = name(&record.owner.to_string().to_uppercase());
                }
            }
            Meddles => {
                let text = "www.site1.t1. A 203.0.113.6; www.site1.t2. A 203.0.113.6";
                reply.additional.splice(..0, forged(text));
            }
            NamesItself if is_denial => {
                let soa = reply.authority.iter().find(|r| r.rtype == Rtype::SOA);
                let text = format!("{} NS ns1.elsewhere.", soa.unwrap().owner);
                reply.authority.extend(forged(&text));
            }
            LacksEdns if opt.is_some() => {
                empty(reply, Rcode::FORMERR);
                reply.additional.clear();
            }
            StripsSignatures => strip(reply),
            DeniesEmptyNames if is_denial && is_empty_name(&sent.question) => set_rcode(reply, 3),
            OmitsSoa if is_denial && reply.answer.is_empty() => reply.authority.clear(),
            Lies if may_lie => match reply.answer.first_mut().filter(|r| r.rtype == Rtype::A) {
                Some(record) => record.data = [203, 0, 113, 6].into(),
                None => {
                    empty(reply, Rcode::NXDOMAIN);
                    reply.header.flags = reply.header.flags | Flags::AA;
                }
            },
            Dead => return Fate::Drop,
            Unreachable => return Fate::Instead(delay, None),
            Refuses => empty(reply, Rcode::REFUSED),
            Fails => empty(reply, Rcode::SERVFAIL),
            RefersUpwards => {
                empty(reply, Rcode::NOERROR);
                clear_aa(reply);
                reply.authority = forged(". NS ns1.");
            }
            Babbles => {
                reply.answer = forged("a. A 192.0.2.1; a. A 192.0.2.2");
                (reply.authority, reply.additional) = (Vec::new(), Vec::new());
                let mut wire = encode(reply);
                wire.truncate(wire.len() - 9);
                return Fate::Instead(delay, Some(wire));
            }
            _ => {}
        }
        Fate::Delay(delay)
    }
}

/// Whether a name is one of those that have no records, and others below them.
pub fn is_empty_name(text: &str) -> bool {
    let empty = ["a.b.", "b.", "wild.", "of."];
    empty.iter().any(|start| text.starts_with(start))
}

pub fn strip(reply: &mut Message) {
    for section in [&mut reply.answer, &mut reply.authority] {
        section.retain(|r| !matches!(r.rtype, Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3));
    }
}
