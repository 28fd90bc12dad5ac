use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use zonecut_wire::{Rtype, rdata};

use super::*;

const SAMPLES: &str = include_str!("types.zone");

fn sample_lines() -> Vec<&'static str> {
    SAMPLES
        .lines()
        .filter(|line| !line.starts_with(';'))
        .collect()
}

#[track_caller]
fn assert_round_trip(record: &RecordBuf) {
    for text in [
        Presentation::new(record.record()),
        Presentation::generic(record.record()),
    ] {
        let (again, report) = read(text.to_string());
        assert_eq!(again, std::slice::from_ref(record), "{text}: {report:?}");
    }
}

#[test]
fn every_type_is_printed_as_it_was_written() {
    let (records, report) = read(SAMPLES);
    assert!(report.diagnostics.is_empty(), "{report:#?}");
    for (record, line) in records.iter().zip(sample_lines()) {
        assert_eq!(Presentation::new(record.record()).to_string(), line);
        assert_round_trip(record);
    }
    for rtype in Rtype::KNOWN.iter().filter(|rtype| rtype.is_data()) {
        assert!(
            records.iter().any(|record| record.rtype == *rtype),
            "no sample of {rtype}"
        );
    }
}

#[test]
fn other_spellings_mean_the_same() {
    for (typed, printed) in [
        ("A \\# 4 C0 00 0201", "A 192.0.2.1"),
        ("TYPE15 1 a", "MX 1 a"),
        ("WKS 192.0.2.1 TCP smtp ftp", "WKS 192.0.2.1 6 21 25"),
        (
            "LOC 1 n 2 3 w 4",
            "LOC 1 0 0.000 N 2 3 0.000 W 4m 1m 10000m 10m",
        ),
        (
            "LOC 0 N 0 E 0m 25m",
            "LOC 0 0 0.000 N 0 0 0.000 E 0m 20m 10000m 10m",
        ),
        (
            "DNSKEY ZONE|KSK DNSSEC ed25519 AQ ID",
            "DNSKEY 257 3 15 AQID",
        ),
        ("CDS 1 RSASHA256 GOST a b", "CDS 1 8 3 AB"),
        (
            "RRSIG 1 13 1 1 86400 0 1 . AQID",
            "RRSIG A 13 1 1 19700102000000 19700101000000 1 . AQID",
        ),
        ("NSEC a nsec A a", "NSEC a A NSEC"),
        ("NSAP 0x47.00.05", "NSAP 0x470005"),
        ("A6 68 ffff::ffff:0:0:1 a", "A6 68 ::fff:0:0:1 a"),
        ("CAA 0 issue ca.example", "CAA 0 issue \"ca.example\""),
        (
            "HTTPS 1 . port=\"1\" key1=\\002h2",
            "HTTPS 1 . alpn=\"h2\" port=1",
        ),
        ("AMTRELAY 1 0 0", "AMTRELAY 1 0 0 ."),
    ] {
        assert_eq!(loads(format!("a 1 {typed}")), [format!("a 1 {printed}")]);
    }
}

#[test]
fn data_that_breaks_the_rules_of_its_type_is_refused() {
    for data in [
        "A \\# 3 c00002",
        "NS \\# 2 c00c",
        "DNAME \\# 0",
        "TXT",
        "NULL abc",
        "DS 1 13 2 abcd",
        "SSHFP 1 2 abcd",
        "ZONEMD 1 1 1 0123456789ABCDEF01234567",
        "DNSKEY 257 3 13",
        "DNSKEY 257 3 13 AQI",
        "RRSIG A 13 1 1 20230230000000 0 1 . AQID",
        "LOC 91 N 0 E 0",
        "LOC 90 1 N 0 E 0",
        "LOC 1 60 N 0 E 0",
        "CAA 0 is-sue x",
        "APL 1:192.0.2.0/33",
        "EUI48 00-00-5e-00-53",
        "A6 0 ::1 a",
        "A6 64 ::1",
        "NXT a CAA",
        "SVCB 1 . port=1 port=2",
        "SVCB 1 . alpn",
        "SVCB 1 . alpn=h2,,h3",
        "SVCB 1 . no-default-alpn",
        "SVCB 1 . mandatory=port",
        "SVCB 1 . mandatory=mandatory",
        "SVCB 1 . dohpath=/query",
        "SVCB 1 . colour=red",
    ] {
        assert_eq!(error(format!("a {data}")).code, "bad-data", "{data}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 10_000,
        rng_seed: RngSeed::Fixed(3597),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_valid_data_survives_the_text_form(
        line in any::<Index>(),
        edits in vec(any::<(Index, u8)>(), 0..3),
        resize in -2..3isize,
    ) {
        let mut record = read(line.get(&sample_lines())).0.remove(0);
        let mut data = record.data.to_vec();
        data.resize(data.len().saturating_add_signed(resize), 0);
        for (at, octet) in edits.into_iter().take(data.len()) {
            *at.get_mut(&mut data) = octet;
        }
        record.data = data.into();
        if rdata::validate(record.rtype, &record.data).is_ok() {
            assert_round_trip(&record);
        } else {
            assert!(read(Presentation::new(record.record()).to_string()).1.has_errors());
        }
    }

    #[test]
    fn damaged_text_gives_an_error_or_valid_data(
        line in any::<Index>(),
        edits in vec((any::<Index>(), prop::sample::select(b" \n\\\"();.,=-$@09az\0\xff".to_vec())), 1..4),
    ) {
        let mut text = line.get(&sample_lines()).as_bytes().to_vec();
        for (at, octet) in edits {
            *at.get_mut(&mut text) = octet;
        }
        for record in read(text).0 {
            assert_round_trip(&record);
        }
    }
}
