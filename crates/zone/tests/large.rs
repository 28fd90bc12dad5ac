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
