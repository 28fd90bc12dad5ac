//! Records that other software refuses: they load, with a warning.

use zonecut_wire::{NameBuf, Record, RecordBuf, Rtype};
use zonecut_zone::{ChangeSet, HostNames, Zone, load};
use zonecut_zonefile::{Report, ZoneFile};

fn loaded(record: &str) -> (Zone, Report) {
    let text = format!("$TTL 60\n@ SOA ns h 1 60 60 60 60\n@ NS ns.net.\nx {record}\n");
    let origin: NameBuf = "test".parse().unwrap();
    let (zone, report) = load(
        ZoneFile::from_text("zone", text),
        origin.name(),
        HostNames::Ignore,
    );
    (
        zone.unwrap_or_else(|| panic!("{record}: {report:?}")),
        report,
    )
}

/// The warning must have the words `cause`, or there is none if they are empty.
#[track_caller]
fn assert_warns(record: &str, cause: &str) {
    let (zone, report) = loaded(record);
    let count = usize::from(!cause.is_empty());
    assert_eq!(
        (report.diagnostics.len(), zone.flaws().count()),
        (count, count),
        "{record}"
    );
    for found in &report.diagnostics {
        assert_eq!(found.code, "unreadable-data");
        assert!(found.message.contains(cause), "{record}: {}", found.message);
        assert!(found.places[0].0.to_string().starts_with("zone:4"));
    }
}

#[test]
fn rfc3402_3_2_a_substitution_has_three_delimiters_and_a_valid_pattern() {
    for (expression, cause) in [
        ("", ""),
        (r"!^\+44(.*)$!sip:\1@example.com!", ""),
        (r"/^(a|b)()[^]x][-a-z][[:digit:]]{2,4}x{/\2\//i", ""),
        ("!^.*$!sip:a@b.c", "three delimiters"),
        (r"!a!b\!", "three delimiters"),
        ("1a1b1", "must not be a digit"),
        ("!a!b!x", "only the flag i"),
        (r"!(a)!\2!", "a group that the pattern lacks"),
        (r"!(a)!\0!", "a group that the pattern lacks"),
        (r"!\1(a)!b!", "has not begun"),
        ("!!b!", "empty"),
        ("!(a|)!b!", "empty"),
        ("!^+44!b!", "something to repeat"),
        ("!a*?!b!", "something to repeat"),
        ("!a{3,2}!b!", "a bound"),
        ("!a{256}!b!", "a bound"),
        ("!(a!b!", "a ( that"),
        ("![a!b!", "a [ that"),
        ("![z-a]!b!", "a range"),
        ("![a-z-]!b!", "a range"),
        ("![[:word:]]!b!", "a class"),
    ] {
        let quoted = expression.replace('\\', r"\\");
        assert_warns(&format!("NAPTR 1 1 u sip \"{quoted}\" ."), cause);
    }
}

#[test]
fn data_that_breaks_a_rule_of_its_type_loads_with_a_warning() {
    for (record, cause) in [
        (r"LOC \# 16 00121613 934fd900 59604e00 00989680", ""),
        (r"LOC \# 16 00121613 934fd901 80000000 00989680", "latitude"),
        (
            r"LOC \# 16 00121613 80000000 59604dff 00989680",
            "longitude",
        ),
        (
            r"LOC \# 16 001a1613 80000000 80000000 00989680",
            "precisions",
        ),
        (
            r"LOC \# 16 00120113 80000000 80000000 00989680",
            "precisions",
        ),
        (r"WKS \# 5 c0000201 00", ""),
        (r"WKS \# 7 c0000201 06 4000", "zero octet"),
        (r"NXT \# 3 00 4000", "zero octet"),
        (r"ATMA \# 2 01 41", "digits"),
        (r"A6 \# 3 7f 02 00", "within the prefix"),
        (r"IPSECKEY \# 3 0a 00 02", "has a key"),
        (r"NSEC \# 1 00", "one type"),
        ("NSEC3 1 0 0 - 00000000", "20 octets"),
        ("RKEY 1 1 8 AQID", "flags"),
        (r"DNSKEY \# 8 010003fd 016100 01", ""),
        (r"DNSKEY \# 6 010003fd 4001", "algorithm 253"),
        (r"DNSKEY \# 10 010003fe 0406022b06 01", ""),
        (r"DNSKEY \# 10 010003fe 0406022b86 01", "algorithm 254"),
        ("SIG TYPE0 13 1 60 2 1 1 test. AQID", "other than 0"),
        ("RRSIG A 13 0 60 2 1 1 test. AQID", "label count"),
        ("SVCB 1 . dohpath=/{?dns}{", "dohpath"),
        ("SVCB 1 . ohttp=x", "ohttp"),
        ("SVCB 1 . key9=x", "tls-supported-groups"),
        (
            "SVCB 1 . tls-supported-groups=29,29",
            "tls-supported-groups",
        ),
        ("SVCB 1 . key10=x", "docpath"),
        ("SVCB 1 . key11=x", "pvd"),
        ("SVCB 1 . key12", "oots"),
    ] {
        assert_warns(record, cause);
    }
}

#[test]
fn a_zone_knows_its_flaws_after_changes() {
    let is_flawed = |record: &Record<'_>| record.rtype == Rtype::RKEY;
    let (flawed, _) = loaded("RKEY 1 1 8 AQID");
    let records: Vec<RecordBuf> = flawed
        .records()
        .filter(is_flawed)
        .map(Record::to_buf)
        .collect();
    let mut changes = ChangeSet::default();
    changes.added.extend(records);
    let next = loaded("TXT x").0.apply(&changes).unwrap();
    assert_eq!(next.flaws().count(), 1);
    assert_eq!(next.compact().unwrap().flaws().count(), 1);
    assert_eq!(next.apply(&changes.inverse()).unwrap().flaws().count(), 0);
}

#[test]
fn rfc9460_14_3_every_registered_key_is_read_by_its_name() {
    let data = |params: &str| {
        let (zone, report) = loaded(&format!("SVCB 1 . {params}"));
        assert_eq!(report.diagnostics, []);
        zone.records().last().unwrap().data[3..].to_vec()
    };
    for (named, numbered, wire) in [
        ("ohttp", "key8", &b"\0\x08\0\0"[..]),
        (
            "tls-supported-groups=29,23",
            r"key9=\000\029\000\023",
            b"\0\x09\0\x04\0\x1d\0\x17",
        ),
        ("docpath", "key10", b"\0\x0a\0\0"),
        (
            "docpath=n,st",
            r"key10=\001n\002st",
            b"\0\x0a\0\x05\x01n\x02st",
        ),
        ("pvd", "key11", b"\0\x0b\0\0"),
        (
            "oots=dot:10",
            r"key12=\003dot\010",
            b"\0\x0c\0\x05\x03dot\x0a",
        ),
    ] {
        assert_eq!([data(named), data(numbered)], [wire, wire], "{named}");
    }
}
