//! A large file gives the same zone and the same problems on any number of threads.

use std::fmt::Write;

use zonecut_wire::{FoldedName, NameBuf, Rtype};
use zonecut_zone::{Found, HostNames, Zone, compile_on};
use zonecut_zonefile::ZoneFile;

const APEX: &str = "@ 60 SOA ns h 1 1 1 1 1\n@ NS ns\nns A 192.0.2.1\n";

/// About 7 MiB, with `odd` after each of the given hundredths.
fn text(head: &str, odd: &str, places: &[usize]) -> String {
    let (mut rng, mut text) = (fastrand::Rng::with_seed(1035), [head, APEX].concat());
    let remark = "x".repeat(650);
    for count in 0..10_000 {
        let name = format!("{}{}", rng.alphanumeric(), rng.u32(..5000));
        let (host, pad) = (rng.u8(..9), "y".repeat(rng.usize(..50)));
        writeln!(
            text,
            "{name} NS {pad}.{pad}n.ns{host}.net.\n  NS ns\n;{remark}"
        )
        .unwrap();
        if count % 100 == 0 && places.contains(&(count / 100)) {
            text += odd;
        }
    }
    text.replace("NS .", "NS ")
}

/// Also gives how many threads' records have counted.
fn outcome(text: &str, threads: usize) -> (Option<Zone>, String, usize) {
    let (folder, origin) = (
        tempfile::tempdir().unwrap(),
        "test".parse::<NameBuf>().unwrap(),
    );
    let path = folder.path().join("zone");
    std::fs::write(&path, text).unwrap();
    std::fs::write(folder.path().join("part"), "$TTL 5\npart TXT t\n").unwrap();
    let parts = ZoneFile::open(&path).read_on(threads, origin.name(), || (), |(), _, _, _| {});
    let mut file = ZoneFile::open(&path);
    let zone = compile_on(threads, &mut file, origin.name(), HostNames::Warn);
    let report = file.finish();
    let all = format!("{:?} {}", report.diagnostics, report.omitted_warnings);
    let all = all.replace(folder.path().to_str().unwrap(), "");
    (zone, all, parts.len())
}

#[test]
fn threads_change_neither_records_nor_problems() {
    let (ttl, every) = ("$TTL 60\n", Vec::from_iter(0..100));
    let long = format!(
        "long TXT (\n{})\n",
        "a\n"
            .repeat(300)
            .replace('\n', &format!(" ;{}\n", "z".repeat(9000)))
    );
    for (case, (text, used)) in [
        (text(ttl, "", &[]), 3),
        (text(ttl, "", &[]).replace('\n', "\r\n"), 3),
        (
            text(
                ttl,
                "a_b A 192.0.2.1\nout.side. TXT t\nA_B 5 A 192.0.2.2\n",
                &every,
            ),
            3,
        ),
        (text(ttl, "* A 192.0.2.1\n", &[90]), 3),
        (text(ttl, "@ DNAME net.\n", &[90]), 3),
        (text(ttl, "~ CNAME a\n~ TXT t\n", &[90]), 3),
        (text(ttl, "$TTL 7\n", &[10]), 1),
        (text(ttl, "$ORIGIN sub\n", &[50]), 2),
        (text(ttl, "$ORIGIN sub\n", &[90]), 3),
        (text(ttl, "$INCLUDE part\n", &[50]), 1),
        (text(ttl, "$GENERATE 1-9 g$ TXT t\n", &[90]), 2),
        (text(ttl, "bad A x\n", &[10]), 3),
        (text(ttl, "bad A x\nbad A y\n", &every), 1),
        (text(ttl, "open TXT (\n", &[10]), 3),
        (text(ttl, &long, &[30]), 1),
        (text("", "t 7 TXT t\n", &[10]), 1),
        (text("", "", &[]).replace(" NS ", " 9 NS "), 3),
        (text(ttl, "", &[]).replace(APEX, ""), 3),
    ]
    .into_iter()
    .enumerate()
    {
        let (one, three) = (outcome(&text, 1), outcome(&text, 3));
        assert_eq!(
            (one.1, one.0.is_some(), used),
            (three.1, three.0.is_some(), three.2),
            "{case}"
        );
        for (one, three) in one.0.iter().zip(&three.0) {
            assert_eq!(sketch(one), sketch(three), "{case}");
        }
    }
}

/// Each record as it is spelt, and what look-ups make of its owner and its target.
fn sketch(zone: &Zone) -> Vec<String> {
    let absent = FoldedName::new("no-such.test".parse::<NameBuf>().unwrap().name());
    let is_wild = matches!(zone.find(&absent), Found::Wildcard { .. });
    let mut lines = vec![format!("{is_wild} {}", zone.record_count())];
    for node in zone.nodes() {
        let targets = node.rrset(Rtype::NS).and_then(|set| set.targets());
        let hosts = Vec::from_iter(targets.into_iter().flatten().map(|it| zone.host_of(it)));
        let found = zone.find(&FoldedName::new(node.name()));
        lines.push(format!(
            "{:?} {found:?} {hosts:?}",
            Vec::from_iter(node.records())
        ));
    }
    lines
}
