//! Keeping public names from leading a browser to the machines of a private network.

use std::net::IpAddr;

use ipnet::IpNet;
use zonecut_wire::{Name, NameBuf, Record, RecordBuf, Rtype, svcb};

use crate::inquiry::Inquiry;
use crate::plan::{BLOCKED, Cause, End, Plan, address_in};
use crate::{Dns64, Hit};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rebinding {
    /// Without a list, the addresses are those that are private everywhere.
    pub networks: Option<Vec<IpNet>>,
    /// The domains that may have them.
    pub exempt: Vec<NameBuf>,
}

impl Rebinding {
    fn has(&self, address: IpAddr, dns64: Option<Dns64>) -> bool {
        let inner = match address {
            IpAddr::V6(address) => dns64.and_then(|it| it.extract(address)),
            IpAddr::V4(_) => None,
        };
        let inner = inner.map_or(address.to_canonical(), IpAddr::from);
        match &self.networks {
            Some(all) => all
                .iter()
                .any(|it| it.contains(&address) || it.contains(&inner)),
            None => is_private(inner),
        }
    }
}

impl Inquiry<'_, '_> {
    /// A public alias to a private name would do as well as an address, so any public step counts.
    pub fn drop_private(&self, plan: &mut Plan, rebinding: &Rebinding) {
        let (client, dns64) = (self.client, self.client.view.shaping.dns64);
        let is_bad = |address| rebinding.has(address, dns64);
        let chain = match &plan.end {
            End::Chain(chain) if chain.error(self.checking_disabled).is_some() => return,
            End::Chain(chain) => chain.steps(),
            _ => &[],
        };
        let own = plan.answer.iter().map(RecordBuf::record);
        let records = || {
            own.clone()
                .chain(chain.iter().flat_map(|step| step.records()))
        };
        let is_exempt = |name: Name<'_>| {
            rebinding
                .exempt
                .iter()
                .any(|top| name.is_within(top.name()))
        };
        let is_public =
            self.has_public_alias || chain.iter().any(|step| client.resolver.is_public(step));
        let Some(owner) = records()
            .find(|&it| cleaned(it, is_bad).is_some())
            .map(|it| it.owner.to_buf())
        else {
            return;
        };
        // A filter's own addresses are meant.
        let is_rewritten = plan.verdict.hits.last().is_some_and(Hit::has_answered);
        if !is_public || is_rewritten || records().any(|record| is_exempt(record.owner)) {
            return;
        }
        plan.unfold(client.now);
        plan.answer
            .retain_mut(|record| match cleaned(record.record(), is_bad) {
                Some(Some(data)) => {
                    record.data = data.into();
                    true
                }
                change => change.is_none(),
            });
        if let End::Made(resolved, _) = &mut plan.end {
            resolved.error = Some((BLOCKED, "private address".into()));
        }
        plan.verdict.causes.push(Cause::Rebinding(owner));
    }
}

/// For a record with a private address: its data without that, if anything is left of it.
fn cleaned(record: Record<'_>, is_bad: impl Fn(IpAddr) -> bool) -> Option<Option<Vec<u8>>> {
    match record.rtype {
        Rtype::SVCB | Rtype::HTTPS => without_hints(record.data, is_bad).map(Some),
        _ => address_in(record).is_some_and(is_bad).then_some(None),
    }
}

/// Gives nothing if no hint is bad (RFC 9460 section 7.3).
fn without_hints(data: &[u8], is_bad: impl Fn(IpAddr) -> bool) -> Option<Vec<u8>> {
    let (_, params) = Name::split(data.get(2..)?)?;
    let good = |key, value: &[u8]| {
        let (rtype, size) = match key {
            svcb::IPV4HINT => (Rtype::A, 4),
            svcb::IPV6HINT => (Rtype::AAAA, 16),
            _ => return value.to_vec(),
        };
        let hint = |data| {
            address_in(Record {
                owner: Name::ROOT,
                ttl: zonecut_wire::Ttl::ZERO,
                rtype,
                data,
            })
        };
        Vec::from_iter(
            value
                .chunks(size)
                .filter(|&it| !hint(it).is_some_and(&is_bad))
                .flatten()
                .copied(),
        )
    };
    let mut kept = Vec::from_iter(svcb::params(params).map(|(key, value)| (key, good(key, value))));
    if kept.iter().map(|(_, value)| 4 + value.len()).sum::<usize>() == params.len() {
        return None;
    }
    kept.retain(|(key, value)| {
        !matches!(*key, svcb::IPV4HINT | svcb::IPV6HINT) || !value.is_empty()
    });
    // A key that is mandatory must be there (section 8).
    let keys = Vec::from_iter(kept.iter().map(|(key, _)| key.to_be_bytes()));
    let mut out = data[..data.len() - params.len()].to_vec();
    for (key, mut value) in kept {
        if key == svcb::MANDATORY {
            value = value
                .as_chunks()
                .0
                .iter()
                .filter(|it| keys.contains(it))
                .flatten()
                .copied()
                .collect();
        }
        if key != svcb::MANDATORY || !value.is_empty() {
            out.extend(
                [key, value.len() as u16]
                    .map(u16::to_be_bytes)
                    .as_flattened(),
            );
            out.extend(value);
        }
    }
    Some(out)
}

/// Private (RFC 1918, RFC 4193), loopback, link-local or unspecified.
pub fn is_private(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(it) => {
            it.is_private() || it.is_loopback() || it.is_link_local() || it.octets()[0] == 0
        }
        IpAddr::V6(it) => {
            it.is_unique_local()
                || it.is_loopback()
                || it.is_unicast_link_local()
                || it.is_unspecified()
        }
    }
}
