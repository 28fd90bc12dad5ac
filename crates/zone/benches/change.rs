//! What one changed record costs in a small zone and in a large one.

use divan::Bencher;
use zonecut_wire::{NameBuf, RecordBuf, Rtype, Ttl};
use zonecut_zone::{ChangeSet, HostNames, load};
use zonecut_zonefile::ZoneFile;

fn main() {
    divan::main();
}

/// Each change goes on top of the last, so the overlay grows to a thousand names.
#[divan::bench(args = [1_000, 1_000_000], sample_count = 1000, sample_size = 1)]
fn add_glue(bencher: Bencher<'_, '_>, delegations: usize) {
    let text = format!(
        "$TTL 60\n@ SOA a b 1 1 1 1 1\n@ NS a\n\
         $GENERATE 1-{delegations} d$ NS ns.d$\n$GENERATE 1-{delegations} ns.d$ A 192.0.2.1"
    );
    let origin: NameBuf = "test".parse().unwrap();
    let mut zone = load(
        ZoneFile::from_text("zone", text),
        origin.name(),
        HostNames::Ignore,
    )
    .0
    .unwrap();
    let mut number = 0;
    let change = |number: usize| {
        let owner = format!("ns.d{}.test", number * 7919 % delegations + 1)
            .parse()
            .unwrap();
        let added = vec![RecordBuf {
            owner,
            rtype: Rtype::AAAA,
            data: [1; 16].into(),
            ttl: Ttl::ZERO,
        }];
        ChangeSet {
            added,
            removed: Vec::new(),
        }
    };
    bencher.bench_local(|| {
        number += 1;
        zone = zone.apply(&change(number)).unwrap();
    });
}
