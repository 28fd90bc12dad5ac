//! The part of the tree of trust that served zones have. No resolver validates those, so their
//! signatures are checked here, as far up as the parents are served too.

use zonecut_authority::{Settings, Transport};
use zonecut_check::Asking;
use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_wire::{FoldedName, Message, MessageRecord, Name, Record, Rtype, Ttl};
use zonecut_zone::{Node, Zone};

use super::chain::{Chain, Link, MAX_SET, State, sets, signatures};
use crate::clock::now;
use crate::visit::Visit;

impl Chain {
    /// Adds what the served zones answer to a client that asks for signatures.
    pub fn add_served(
        &mut self,
        visit: &Visit<'_>,
        settings: &Settings,
        name: Name<'_>,
        qtype: Rtype,
    ) {
        let mut asking = Asking::default();
        (asking.udp_size, asking.dnssec, asking.transport) = (Some(1232), true, Transport::Stream);
        let zones = (visit.zones, settings);
        let reply = zonecut_check::explain_to(&visit.viewer, zones, name, qtype, asking).reply;
        let Ok(message) = Message::parse(&reply) else {
            return;
        };
        // The NS records of a referral are not the zone's own, and are not signed.
        let proofs = message.authority.iter().filter(|it| it.rtype != Rtype::NS);
        let records = Vec::from_iter(message.answer.iter().chain(proofs).map(record));
        for (owner, rtype) in sets(&records) {
            let all = signatures(&records, owner, rtype);
            let zone = match all.first().filter(|it| owner.is_within(it.signer)) {
                Some(signature) => zone_for(visit, signature.signer, Rtype::SOA),
                None => zone_for(visit, owner, rtype),
            };
            let Some((zone, link)) = zone.and_then(|it| Some((it, self.link_of(visit, it)?)))
            else {
                continue;
            };
            let keys = keys_of(zone);
            let is_sound = || is_signed_by(&keys, &records, owner, rtype);
            let state = match link.state {
                State::Secure | State::Unknown if !is_sound() => State::Bogus,
                state => state,
            };
            link.add(owner, rtype, state, &all);
        }
    }

    /// Makes it if need be, after those of the zones above.
    fn link_of(&mut self, visit: &Visit<'_>, zone: &Zone) -> Option<&mut Link> {
        let origin = zone.origin().to_buf();
        if !self.0.contains_key(&origin) {
            let parent = parent_of(visit, zone);
            let above =
                parent.and_then(|(it, cut)| Some((self.link_of(visit, it)?.state, it, cut)));
            let (state, reason) = judge(zone, above);
            let digests = parent.into_iter().flat_map(|(_, cut)| data(cut, Rtype::DS));
            let link = Link {
                state,
                reason,
                ..Link::new(zone.origin(), digests, data(zone.apex(), Rtype::DNSKEY))
            };
            self.0.insert(origin.clone(), link);
        }
        self.0.get_mut(&origin)
    }
}

/// `above` is the state of the parent, the parent itself, and its delegation.
fn judge(zone: &Zone, above: Option<(State, &Zone, Node<'_>)>) -> (State, Option<String>) {
    let (origin, keys) = (zone.origin(), keys_of(zone));
    let own = Vec::from_iter(zone.apex().records());
    let are_signed_by = |keys: &[_]| is_signed_by(keys, &own, origin, Rtype::DNSKEY);
    let said = |state, reason: &str| (state, Some(reason.to_owned()));
    let Some((above, parent, cut)) = above else {
        return match () {
            () if keys.is_empty() => said(State::Insecure, "it is served here, and not signed"),
            () if !are_signed_by(&keys) => said(State::Bogus, "its keys have no valid signature"),
            () => said(
                State::Unknown,
                "it is served here and signed, but no parent that is served here vouches for it",
            ),
        };
    };
    let digests = Vec::from_iter(data(cut, Rtype::DS).filter_map(Ds::parse).take(MAX_SET));
    let is_named = |key: &Dnskey<'_>| digests.iter().any(|ds| ds.matches(origin, *key));
    let named = Vec::from_iter(keys.iter().copied().filter(is_named));
    let delegation = Vec::from_iter(cut.records());
    match above {
        State::Insecure | State::Bogus => (above, None),
        _ if digests.is_empty() => said(State::Insecure, "its parent has no DS for it"),
        _ if !digests.iter().any(|it| it.is_supported()) => {
            said(State::Insecure, "there is no support here for its DS")
        }
        _ if !is_signed_by(&keys_of(parent), &delegation, origin, Rtype::DS) => {
            said(State::Bogus, "its DS has no valid signature")
        }
        _ if named.is_empty() => said(State::Bogus, "it has no key that its DS stands for"),
        _ if !are_signed_by(&named) => said(
            State::Bogus,
            "its keys have no valid signature by one that its DS stands for",
        ),
        State::Secure => (State::Secure, None),
        State::Unknown => said(State::Secure, "that holds as far as its parent is trusted"),
    }
}

fn is_signed_by(
    keys: &[Dnskey<'_>],
    records: &[Record<'_>],
    owner: Name<'_>,
    rtype: Rtype,
) -> bool {
    let now = now() as u32;
    // The times are serial numbers (RFC 4034 section 3.1.5).
    let is_before = |a: u32, b: u32| b.wrapping_sub(a) as i32 >= 0;
    let holds = |made: &Rrsig<'_>| {
        let set = (records.iter()).filter(|it| it.rtype == rtype && it.owner == owner);
        let octets = made.signed_octets(owner, set.map(|it| it.data));
        (keys.iter()).any(|&key| made.names(key) && made.verifies(key, &octets))
    };
    signatures(records, owner, rtype).iter().any(|made| {
        usize::from(made.labels) <= owner.labels().count()
            && is_before(made.inception, now)
            && is_before(now, made.expiration)
            && holds(made)
    })
}

/// The served zone that delegates this one, and the node where it does.
fn parent_of<'v>(visit: &Visit<'v>, zone: &Zone) -> Option<(&'v Zone, Node<'v>)> {
    let parent = zone_for(visit, zone.origin().parent()?, Rtype::SOA)?;
    let cut = parent.node(FoldedName::new(zone.origin()).name());
    Some((parent, cut.filter(|it| it.is_cut())?))
}

/// Only one that the client may see.
fn zone_for<'v>(visit: &Visit<'v>, name: Name<'_>, rtype: Rtype) -> Option<&'v Zone> {
    let served = visit.zones.choose(&FoldedName::new(name), rtype);
    served.filter(|it| visit.viewer.may_see(it))?.zone()
}

fn keys_of(zone: &Zone) -> Vec<Dnskey<'_>> {
    let all = data(zone.apex(), Rtype::DNSKEY).filter_map(Dnskey::parse);
    all.take(MAX_SET).collect()
}

fn data(node: Node<'_>, rtype: Rtype) -> impl Iterator<Item = &[u8]> {
    node.rrset(rtype).into_iter().flat_map(|set| set.data())
}

fn record(record: &MessageRecord) -> Record<'_> {
    Record {
        owner: record.owner.name(),
        ttl: Ttl::ZERO,
        rtype: record.rtype,
        data: &record.data,
    }
}
