//! Many lists of clients, searched at once, in a time that hardly depends on their number or length.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;

use ipnet::IpNet;
use zonecut_authority::{Acl, Grant, Sender};

/// All addresses lie on one line, with those of IPv4 where their mapped forms are. The networks
/// that the lists name cut it into stretches, within each of which all senders fare alike.
#[derive(Debug, Default)]
pub struct Roster {
    lists: Vec<Acl>,
    starts: Vec<u128>,
    /// For each stretch, a bit for each list that may admit a sender there who has no key.
    bits: Vec<u64>,
    /// The lists that look at more than that, or that change.
    unsure: Vec<usize>,
}

impl Roster {
    pub fn new(lists: Vec<Acl>) -> Roster {
        let networks = lists
            .iter()
            .flat_map(Acl::grants)
            .filter_map(|it| it.network);
        let edges = networks.map(span).chain([all_ipv4()]);
        let edges = edges.flat_map(|it| [*it.start(), it.end().wrapping_add(1)]);
        let mut starts = Vec::from_iter(edges.chain([0]));
        starts.sort_unstable();
        starts.dedup();
        let is_unsure = |it: &Grant| it.networks.is_some() || it.encrypted;
        let unsure = (0..lists.len()).filter(|&at| lists[at].grants().iter().any(is_unsure));
        let mut roster = Roster {
            bits: vec![0; starts.len() * lists.len().div_ceil(64)],
            unsure: unsure.collect(),
            starts,
            lists,
        };
        (0..roster.lists.len()).for_each(|list| roster.enter(list));
        roster
    }

    pub fn of(list: Acl) -> Roster {
        Roster::new(vec![list])
    }

    pub fn list(&self, at: usize) -> &Acl {
        &self.lists[at]
    }

    /// Whether a key can make a difference.
    pub fn knows_keys(&self) -> bool {
        self.lists
            .iter()
            .flat_map(Acl::grants)
            .any(|it| it.key.is_some())
    }

    #[inline]
    pub fn admits(&self, sender: &Sender) -> bool {
        self.first(sender, |_| !0).is_some()
    }

    /// The first list that admits the sender. `among` gives the bits of the lists to try, by 64.
    #[inline]
    pub fn first(&self, sender: &Sender, among: impl Fn(usize) -> u64) -> Option<usize> {
        if sender.key.is_some() {
            let admits =
                |&at: &usize| among(at / 64) >> (at % 64) & 1 == 1 && self.lists[at].admits(sender);
            return (0..self.lists.len()).find(admits);
        }
        for (word, bits) in self.candidates(sender.address).iter().enumerate() {
            let mut bits = bits & among(word);
            while bits != 0 {
                let at = word * 64 + bits.trailing_zeros() as usize;
                if self.unsure.binary_search(&at).is_err() || self.lists[at].admits(sender) {
                    return Some(at);
                }
                bits &= bits - 1;
            }
        }
        None
    }

    /// Gives the bits of all lists that admit a sender who has no key.
    #[inline]
    pub fn all(&self, sender: &Sender, bits: &mut [u64]) {
        let candidates = self.candidates(sender.address);
        bits[..candidates.len()].copy_from_slice(candidates);
        for &at in self
            .unsure
            .iter()
            .filter(|&&at| !self.lists[at].admits(sender))
        {
            bits[at / 64] &= !(1 << (at % 64));
        }
    }

    #[inline]
    fn candidates(&self, address: IpAddr) -> &[u64] {
        match self.lists.len().div_ceil(64) {
            0 => &[],
            words => &self.bits[self.stretch(point(address)) * words..][..words],
        }
    }

    #[inline]
    fn stretch(&self, point: u128) -> usize {
        self.starts.partition_point(|&start| start <= point) - 1
    }

    fn stretches(&self, span: RangeInclusive<u128>) -> RangeInclusive<usize> {
        self.stretch(*span.start())..=self.stretch(*span.end())
    }

    /// The first entry that matches decides, so each is painted over the later ones.
    fn enter(&mut self, list: usize) {
        let is_unsure = self.unsure.contains(&list);
        let mut admitted = vec![is_unsure; self.starts.len()];
        let (ipv4, grants) = (self.stretches(all_ipv4()), self.lists[list].grants());
        for grant in (grants.iter().rev()).filter(|it| it.key.is_none() && !is_unsure) {
            let is_ipv6 = matches!(grant.network, Some(IpNet::V6(_)));
            for at in self.stretches(grant.network.map_or(0..=u128::MAX, span)) {
                if !(is_ipv6 && ipv4.contains(&at)) {
                    admitted[at] = !grant.excludes;
                }
            }
        }
        let words = self.lists.len().div_ceil(64);
        for (at, is_admitted) in admitted.into_iter().enumerate() {
            self.bits[at * words + list / 64] |= u64::from(is_admitted) << (list % 64);
        }
    }
}

#[inline]
fn point(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn span(network: IpNet) -> RangeInclusive<u128> {
    point(network.network())..=point(network.broadcast())
}

fn all_ipv4() -> RangeInclusive<u128> {
    point(Ipv4Addr::UNSPECIFIED.into())..=point(Ipv4Addr::BROADCAST.into())
}
