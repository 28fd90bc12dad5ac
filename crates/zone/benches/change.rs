//! What one changed record costs in a small zone and in a large one.

use std::sync::atomic::AtomicU64;

use divan::Bencher;
use zonecut_dnssec::{Algorithm, KeyRing};
use zonecut_wire::{NameBuf, RecordBuf, Rtype, Ttl};
use zonecut_zone::{ChainKind, ChangeSet, HostNames, Signer, Zone, load};
use zonecut_zonefile::ZoneFile;

fn main() {
    divan::main();
}

/// Each change goes on top of the last, so the overlay grows to a thousand names.
#[divan::bench(args = [1_000, 1_000_000], sample_count = 1000, sample_size = 1)]
fn add_glue(bencher: Bencher<'_, '_>, delegations: usize) {
    let mut zone = registry(delegations);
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

/// A new delegation with glue, signed with ECDSA P-256 and put into the NSEC3 chain.
#[divan::bench(args = [1_000, 1_000_000], sample_count = 1000, sample_size = 1)]
fn add_signed_delegation(bencher: Bencher<'_, '_>, delegations: usize) {
    let keys = KeyRing::new(Algorithm::EcdsaP256);
    let signer = Signer::new(&keys, ChainKind::Nsec3, 1_800_000_000);
    let mut zone = signer
        .sign_zone(&registry(delegations), &AtomicU64::new(0))
        .unwrap();
    let mut number = 0;
    bencher.bench_local(|| {
        number += 1;
        let (mut changes, text) = (
            ChangeSet::default(),
            format!("n{number} 60 NS ns.n{number}\nns.n{number} A 192.0.2.1"),
        );
        ZoneFile::from_text("update", text).read(zone.origin(), |record, _, _| {
            changes.added.push(record.to_buf())
        });
        let (next, changes) = zone.revise(changes).unwrap().unwrap();
        zone = signer
            .sign_changes(&zone, &next, changes.owners())
            .unwrap()
            .0;
    });
}

fn registry(delegations: usize) -> Zone {
    let text = format!(
        "$TTL 60\n@ SOA a b 1 1 1 1 1\n@ NS a\n\
         $GENERATE 1-{delegations} d$ NS ns.d$\n$GENERATE 1-{delegations} ns.d$ A 192.0.2.1"
    );
    let origin: NameBuf = "test".parse().unwrap();
    load(
        ZoneFile::from_text("zone", text),
        origin.name(),
        HostNames::Ignore,
    )
    .0
    .unwrap()
}
