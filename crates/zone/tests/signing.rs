//! Signing, and the audit of signed zones.

use std::sync::atomic::AtomicU64;

use zonecut_dnssec::{Algorithm, KeyRing};
use zonecut_wire::{NameBuf, RecordBuf, Rtype};
use zonecut_zone::{ChainKind, ChangeSet, HostNames, Signer, Zone, audit, load};
use zonecut_zonefile::{Presentation, ZoneFile};

const NOW: u64 = 1_800_000_000;
const DAY: u64 = 86_400;
const KINDS: [ChainKind; 3] = [ChainKind::Nsec, ChainKind::Nsec3, ChainKind::OptOut];

fn file(text: &str) -> ZoneFile {
    ZoneFile::from_text("zone", format!("$TTL 300\n{}\n", text.replace("; ", "\n")))
}

fn origin() -> NameBuf {
    "z".parse().unwrap()
}

fn records(text: &str) -> Vec<RecordBuf> {
    let mut records = Vec::new();
    file(text).read(origin().name(), |record, _, _| {
        records.push(record.to_buf())
    });
    records
}

fn signed(signer: &Signer<'_>, text: &str) -> Zone {
    let zone = load(
        file(&format!("@ SOA ns h 1 1 1 1 60; @ NS ns.net.; {text}")),
        origin().name(),
        HostNames::Ignore,
    )
    .0
    .unwrap();
    signer.sign_zone(&zone, &AtomicU64::new(0)).unwrap()
}

fn text(zone: &Zone) -> String {
    zone.records()
        .map(|record| format!("{}\n", Presentation::new(record)))
        .collect()
}

fn faults(text: &str, now: u64) -> Vec<&'static str> {
    let zone = load(file(text), origin().name(), HostNames::Ignore)
        .0
        .unwrap();
    let mut codes: Vec<_> = audit(&zone, now).iter().map(|fault| fault.code).collect();
    codes.sort();
    codes.dedup();
    codes
}

/// The zone with each signature cut down to the type that it covers.
fn shape(zone: &Zone) -> Vec<String> {
    let line = |line: &str| {
        line.split(' ')
            .take(if line.contains(" IN RRSIG ") { 5 } else { 99 })
            .collect::<Vec<_>>()
            .join(" ")
    };
    text(zone)
        .to_lowercase()
        .replace(" in rrsig ", " IN RRSIG ")
        .lines()
        .map(line)
        .collect()
}

#[test]
fn rfc4035_2_only_authoritative_data_is_signed_and_chained() {
    let keys = KeyRing::new(Algorithm::Ed25519);
    let zone = signed(
        &Signer::new(&keys, ChainKind::Nsec, NOW),
        "cut NS ns.cut; cut TXT stray; ns.cut A 192.0.2.1; d DNAME net.; x.d TXT hidden; x.empty TXT t",
    );
    let made: Vec<_> = shape(&zone)
        .into_iter()
        .filter(|line| line.contains("RRSIG") || line.contains(" nsec "))
        .filter(|line| !line.starts_with("z. "))
        .collect();
    let expected = [
        "cut.z. 60 IN RRSIG nsec",
        "cut.z. 60 in nsec d.z. ns rrsig nsec",
        "d.z. 300 IN RRSIG dname",
        "d.z. 60 IN RRSIG nsec",
        "d.z. 60 in nsec x.empty.z. dname rrsig nsec",
        "x.empty.z. 300 IN RRSIG txt",
        "x.empty.z. 60 IN RRSIG nsec",
        "x.empty.z. 60 in nsec z. txt rrsig nsec",
    ];
    assert_eq!(made, expected);
}

#[test]
fn signing_each_change_gives_what_signing_the_whole_gives() {
    let keys = KeyRing::new(Algorithm::Ed25519);
    let digest = format!("DS 1 13 2 {}", "ab".repeat(32));
    let kinds = [
        "A 192.0.2.1",
        "A 192.0.2.2",
        "60 TXT t",
        "NS ns.net.",
        "NS ns.net.",
        "DNAME net.",
        "CNAME net.",
        &digest,
    ];
    for (kind, seed) in KINDS
        .into_iter()
        .flat_map(|kind| (0..4).map(move |seed| (kind, seed)))
    {
        let (signer, mut rng) = (
            Signer::new(&keys, kind, NOW),
            fastrand::Rng::with_seed(seed),
        );
        let mut zone = signed(&signer, "");
        for step in 0..60 {
            let mut changes = ChangeSet::default();
            for _ in 0..rng.usize(..4) {
                let labels: Vec<_> = (0..rng.usize(1..4))
                    .map(|_| ["a", "B", "c", "*"][rng.usize(..4)])
                    .collect();
                changes.added.extend(records(&format!(
                    "{} {}",
                    labels.join("."),
                    kinds[rng.usize(..kinds.len())]
                )));
            }
            changes.removed = zone
                .records()
                .filter(|r| r.owner != zone.origin() && rng.u8(..10) == 0)
                .map(|r| r.to_buf())
                .collect();
            let Ok(Some((next, changes))) = zone.revise(zone.plain(changes)) else {
                continue;
            };
            let (next, exact) = signer.sign_changes(&zone, &next, changes.owners()).unwrap();
            assert_eq!(
                shape(&next),
                shape(&signer.sign_zone(&next, &AtomicU64::new(0)).unwrap()),
                "{kind:?} {seed} {changes:?}"
            );
            assert_eq!(
                text(&zone.apply(&exact).unwrap()).to_lowercase(),
                text(&next).to_lowercase()
            );
            assert_eq!(faults(&text(&next), NOW), [""; 0]);
            zone = if step % 16 == 0 {
                next.compact().unwrap()
            } else {
                next
            };
        }
    }
}

#[test]
fn one_change_makes_few_signatures() {
    let keys = KeyRing::new(Algorithm::EcdsaP256);
    for kind in KINDS {
        let signer = Signer::new(&keys, kind, NOW);
        let zone = signed(&signer, "$GENERATE 1-300 n$ A 192.0.2.1");
        let (next, changes) = zone
            .revise(ChangeSet {
                removed: Vec::new(),
                added: records("new TXT t"),
            })
            .unwrap()
            .unwrap();
        let (_, exact) = signer.sign_changes(&zone, &next, changes.owners()).unwrap();
        // The SOA, the new set, its link and the link before that.
        assert_eq!(
            exact
                .added
                .iter()
                .filter(|record| record.rtype == Rtype::RRSIG)
                .count(),
            4
        );
    }
}

#[test]
fn renewal_is_spread_over_a_week_and_two_weeks_early() {
    let keys = KeyRing::new(Algorithm::Ed25519);
    let zone = signed(
        &Signer::new(&keys, ChainKind::OptOut, NOW),
        &format!(
            "$GENERATE 1-400 n$ NS ns.net.; $GENERATE 1-400 n$ DS 1 13 2 {}",
            "ab".repeat(32)
        ),
    );
    let due = |days| {
        Signer::new(&keys, ChainKind::OptOut, NOW + days * DAY)
            .survey(&zone)
            .due
            .len()
    };
    assert!(
        due(6) == 0 && (40..250).contains(&due(8)) && due(14) == 802,
        "{}",
        due(8)
    );
}

#[test]
fn rfc8976_a_digest_covers_the_signatures_and_is_signed() {
    let keys = KeyRing::new(Algorithm::EcdsaP384);
    let signer = Signer::new(&keys, ChainKind::Nsec3, NOW);
    let zone = signed(&signer, &format!("@ ZONEMD 1 1 1 {}", "00".repeat(48)));
    let (next, changes) = zone
        .revise(ChangeSet {
            removed: Vec::new(),
            added: records("new TXT t"),
        })
        .unwrap()
        .unwrap();
    for zone in [
        &zone,
        &signer
            .sign_changes(&zone, &next, changes.owners())
            .unwrap()
            .0,
    ] {
        assert_eq!(
            (zone.verify_digest(), faults(&text(zone), NOW)),
            (Some(true), Vec::new())
        );
    }
}

#[test]
fn the_audit_finds_each_kind_of_fault() {
    let keys = KeyRing::new(Algorithm::RsaSha256);
    for kind in KINDS {
        let good = text(&signed(
            &Signer::new(&keys, kind, NOW),
            "www A 192.0.2.1; x.y TXT t; cut NS ns.net.",
        ));
        let without = |word: &str| {
            good.lines()
                .filter(|line| !line.starts_with(word))
                .collect::<Vec<_>>()
                .join("\n")
        };
        assert_eq!(faults(&good, NOW), [""; 0]);
        assert_eq!(
            faults(&good.replace("192.0.2.1", "192.0.2.2"), NOW),
            ["bad-signature"]
        );
        assert_eq!(
            faults(&format!("{good}new TXT t"), NOW),
            ["broken-chain", "unsigned-data"]
        );
        assert_eq!(
            faults(&format!("{good}www TXT t"), NOW),
            ["broken-chain", "unsigned-data"]
        );
        assert_eq!(faults(&without("www.z."), NOW), ["broken-chain"]);
        assert_eq!(
            faults(&format!("{good}more.deep NS ns.net."), NOW).is_empty(),
            kind == ChainKind::OptOut
        );
        assert_eq!(
            [faults(&good, NOW - DAY), faults(&good, NOW + 29 * DAY)],
            [["signature-time"]; 2]
        );
    }
    let mut signer = Signer::new(&keys, ChainKind::Nsec, NOW);
    signer.validity = 1000..1000;
    assert_eq!(
        faults(&text(&signed(&signer, "")), NOW),
        ["signature-expiring"]
    );
}

#[test]
fn key_files_of_format_1_open_and_damaged_ones_do_not() {
    let text = include_str!("keys-1");
    let ring = KeyRing::load(text).unwrap();
    let again = KeyRing::load(&ring.save()).unwrap();
    assert_eq!(again.save(), ring.save());
    assert_eq!(again.keys().len(), text.matches("\nkey ").count());
    for (k, line) in again.keys().iter().zip(text.lines().skip(2)) {
        let start = format!("key {} {} ", k.stage.name(), k.until.unwrap_or(0));
        let halves = line.strip_prefix(&start).unwrap();
        assert!(ring.save().contains(halves));
    }
    let lines: Vec<_> = text.lines().collect();
    let private = |line: usize| lines[line].rsplit(' ').next().unwrap();
    let damaged = [
        text.replace("format 1", "format 3"),
        text.replace("end\n", ""),
        text.replace(lines[2], lines[3]),
        text.replace(private(2), private(3)),
        text.replace(private(3), ""),
    ];
    for text in damaged {
        assert!(!KeyRing::load(&text).unwrap_err().contains(private(3)));
    }
}
