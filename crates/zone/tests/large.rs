//! A large zone, and many small ones, are kept in ways of their own that nobody can see.

use std::collections::BTreeMap;

use zonecut_wire::{FoldedName, NameBuf, RecordBuf, Rtype, Ttl};
use zonecut_zone::{Builder, ChangeSet, Found, Shelf, Zone};
use zonecut_zonefile::Problems;

fn record(owner: &str, rtype: Rtype, data: &[u8]) -> RecordBuf {
    RecordBuf {
        owner: owner.parse().unwrap(),
        ttl: Ttl::new(60),
        rtype,
        data: data.into(),
    }
}

fn apex() -> Vec<RecordBuf> {
    vec![
        record("test", Rtype::SOA, &[0; 22]),
        record("test", Rtype::NS, &[0]),
    ]
}

fn build(records: &[RecordBuf]) -> Zone {
    let (mut builder, mut problems) = (Builder::new(apex()[0].owner.name()), Problems::default());
    for record in records {
        builder.add(record.record(), 0, &mut problems);
    }
    builder.finish(&mut problems).unwrap()
}

#[test]
fn a_large_zone_is_in_canonical_order_with_each_first_spelling() {
    let mut rng = fastrand::Rng::with_seed(4034);
    let starts = ["\\000", "\\001", "-", "A", "a", "Z", "z", "_", "\\255"];
    let mut records = apex();
    for _ in 0..60_000 {
        let mut label = || {
            let (start, rest) = (starts[rng.usize(..starts.len())], rng.usize(..12));
            format!("{start}{}.", "long".repeat(rest))
        };
        let labels = [label(), label(), label()];
        let owner = labels[rng.usize(..3)..].concat() + "test";
        records.push(record(&owner, Rtype::A, &[192, 0, 2, rng.u8(..4)]));
    }
    let zone = build(&records);

    let mut spellings = BTreeMap::<NameBuf, _>::new();
    for record in &records {
        let spelling = || record.owner.name().wire().to_vec();
        spellings
            .entry(record.owner.clone())
            .or_insert_with(spelling);
    }
    records.sort();
    records.dedup();
    assert!(zone.records().map(|record| record.to_buf()).eq(records));
    for (owner, spelling) in spellings {
        let found = zone.find(&FoldedName::new(owner.name()));
        assert!(matches!(found, Found::Exact(node) if node.spelling().wire() == spelling));
    }
}

#[test]
fn zones_on_a_shelf_lie_side_by_side_and_can_still_change() {
    let records = |n: usize| {
        [
            apex(),
            vec![record(&format!("h{n}.test"), Rtype(65280), &[7; 9000])],
        ]
        .concat()
    };
    let mut zones = Vec::from_iter((0..600).map(|n| build(&records(n))));
    let mut shelf = Shelf::new(zones.len());
    zones.iter_mut().for_each(|zone| shelf.place(zone));
    drop(shelf);

    let start = |n: usize| zones[n].origin().wire().as_ptr().addr();
    assert!((10..99).all(|n| start(n + 1) - start(n) == start(11) - start(10)));
    let added = record("new.test", Rtype::A, &[192, 0, 2, 1]);
    let changes = ChangeSet {
        added: vec![added.clone()],
        removed: Vec::new(),
    };
    for (n, zone) in zones.into_iter().enumerate() {
        let next = zone.apply(&changes).unwrap();
        assert_eq!(next.record_count(), 4);
        assert!(
            records(n)
                .iter()
                .chain([&added])
                .all(|record| next.contains(record.record()))
        );
    }
}

#[test]
fn delegations_with_the_same_servers_share_them_unseen() {
    let (mut rng, mut records) = (fastrand::Rng::with_seed(9471), apex());
    let wire = |name: &str| name.parse::<NameBuf>().unwrap().name().wire().to_vec();
    let hosts = [
        "ns.a-provider-of-names.net",
        "NS.a-provider-of-names.net",
        "ns.7.test",
        "ns.x.9.test",
    ];
    records.push(record("ns.7.test", Rtype::A, &[192, 0, 2, 1]));
    for number in 0..20_000 {
        let owner = format!("{}{number}.test", ["", "", "*.", "y."][rng.usize(..4)]);
        let ttl = Ttl::new(60 + rng.u32(..2));
        for _ in 0..3 {
            let server = record(&owner, Rtype::NS, &wire(hosts[rng.usize(..4)]));
            records.push(RecordBuf { ttl, ..server });
        }
    }
    let zone = build(&records);
    let alone = build(&apex())
        .apply(&ChangeSet {
            removed: Vec::new(),
            added: records,
        })
        .unwrap();
    let sketch = |zone: &Zone| {
        let sets = zone
            .nodes()
            .flat_map(|node| node.rrset(Rtype::NS).map(|set| (node, set)));
        let target = |it: zonecut_zone::Target<'_>| {
            format!(
                "{} {:?} {} {:?}",
                it.name,
                it.hint(),
                it.is_in_domain(),
                zone.host_of(it)
            )
        };
        Vec::from_iter(sets.map(|(node, set)| {
            format!(
                "{node:?} {set:?} {:?}",
                Vec::from_iter(set.targets().unwrap().map(target))
            )
        }))
    };
    assert_eq!(sketch(&zone), sketch(&alone));
    assert!(zone.memory() < 30_000 * 60, "{}", zone.memory());

    // Each parent is copied out of the block.
    let child = |n| record(&format!("new.{n}.test"), Rtype::A, &[192, 0, 2, 2]);
    let added = ChangeSet {
        removed: Vec::new(),
        added: (0..100).map(child).collect(),
    };
    assert_eq!(
        sketch(&zone.apply(&added).unwrap()),
        sketch(&alone.apply(&added).unwrap())
    );
}
