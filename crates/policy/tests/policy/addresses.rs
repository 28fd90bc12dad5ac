//! Rosters against the lists that they are made of, and the addresses of DNS64.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use zonecut_authority::{Acl, Grant, Networks, Sender};
use zonecut_policy::{Dns64, Roster};

/// From few enough that they meet, at both ends of both families.
fn address() -> impl Strategy<Value = IpAddr> {
    (
        0..3u8,
        prop::sample::select(&[0u8, 127, 128, 255][..]),
        0..4u8,
    )
        .prop_map(|(family, high, low)| {
            let low = if high == 255 { 255 - low } else { low };
            let mut octets = [high; 16];
            octets[15] = low;
            match (family, Ipv4Addr::new(high, high, high, low)) {
                (0, short) => short.into(),
                (1, short) => short.to_ipv6_mapped().into(),
                _ => octets.into(),
            }
        })
}

fn grant() -> impl Strategy<Value = Grant> {
    (
        address(),
        prop::sample::select(&[0u8, 1, 2, 8, 31, 32, 128][..]),
        0..12,
        any::<bool>(),
    )
        .prop_map(|(address, spare, kind, excludes)| {
            let whole = IpNet::from(address).prefix_len();
            let network = IpNet::new(address, whole.saturating_sub(spare)).unwrap();
            let mut grant = Grant::default();
            match kind {
                0 => {}
                1 => grant.key = "k".parse().ok(),
                2 => grant
                    .networks
                    .insert(Networks::default())
                    .set(vec![network]),
                3 => (grant.network, grant.encrypted) = (Some(network), true),
                _ => grant.network = Some(network),
            }
            grant.excludes = excludes;
            grant
        })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_roster_admits_whom_its_lists_admit(
        (empty, lists) in (0..70usize, prop::collection::vec(prop::collection::vec(grant(), 0..5), 0..6)),
        senders in prop::collection::vec((address(), 0..4, any::<bool>()), 30),
    ) {
        let lists = Vec::from_iter(vec![Vec::new(); empty].into_iter().chain(lists).map(Acl::from_iter));
        let roster = Roster::new(lists.clone());
        for (address, key, is_encrypted) in senders {
            let sender = Sender { address, key: "k".parse().ok().filter(|_| key == 0), is_encrypted };
            let first = lists.iter().position(|list| list.admits(&sender));
            prop_assert_eq!(roster.first(&sender, |_| !0), first);
            let (plain, mut bits) = (Sender::from(address), [0; 2]);
            roster.all(&plain, &mut bits);
            for (at, list) in lists.iter().enumerate() {
                prop_assert_eq!(bits[at / 64] >> (at % 64) & 1 == 1, list.admits(&plain));
            }
        }
    }
}

#[test]
fn rfc6052_2_2_an_address_goes_round_the_reserved_octet() {
    let address = Ipv4Addr::new(198, 51, 100, 7);
    for (prefix, whole) in [
        ("2001:db8::/32", "2001:db8:c633:6407::"),
        ("2001:db8:100::/40", "2001:db8:1c6:3364:7::"),
        ("2001:db8:1::/48", "2001:db8:1:c633:64:700::"),
        ("2001:db8:1:200::/56", "2001:db8:1:2c6:33:6407::"),
        ("2001:db8:1:2::/64", "2001:db8:1:2:c6:3364:700:0"),
        ("64:ff9b::/96", "64:ff9b::c633:6407"),
    ] {
        let (dns64, whole) = (
            Dns64::new(prefix.parse().unwrap()).unwrap(),
            whole.parse().unwrap(),
        );
        assert_eq!(
            (dns64.embed(address), dns64.extract(whole)),
            (Some(whole), Some(address))
        );
    }
    for prefix in ["2001:db8::/33", "2001:db8::1/96", "2001:db8:0:0:100::/96"] {
        assert_eq!(Dns64::new(prefix.parse().unwrap()), None);
    }
}
