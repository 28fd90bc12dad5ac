//! Any text loads or is refused. What loads is printed as it reads back, and can be examined.
#![no_main]

use zonecut_authority::Settings;
use zonecut_check::{Asking, Keys, Subject, diff, explain, judge};
use zonecut_fuzz::{ORIGIN, catalog, is_tame};
use zonecut_wire::Message;
use zonecut_zone::{HostNames, compile, load};
use zonecut_zonefile::{Presentation, ZoneFile};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    if !is_tame(text) {
        return;
    }
    _ = ZoneFile::from_text("input", text).find_origin();
    let mut file =
        ZoneFile::from_text("input", [b"@ 1 SOA n h 1 1 1 1 1\n@ NS n\n", text].concat());
    let zone = compile(&mut file, ORIGIN, HostNames::Warn);
    if let Some(zone) = &zone {
        let dump: String = zone
            .records()
            .map(|record| format!("{}\n", Presentation::new(record)))
            .collect();
        let again = load(
            ZoneFile::from_text("dump", &dump),
            ORIGIN,
            HostNames::Ignore,
        )
        .0
        .expect(&dump);
        assert!(zone.records().eq(again.records()), "{dump}");
        diff(&zonecut_fuzz::zone(), zone);
        let (catalog, mut asking) = (catalog(zone.clone()), Asking::default());
        asking.dnssec = true;
        for record in zone.records().take(8) {
            Message::parse(
                &explain(
                    &catalog,
                    &Settings::default(),
                    record.owner,
                    record.rtype,
                    asking,
                )
                .reply,
            )
            .unwrap();
        }
    }
    judge(
        vec![Subject {
            file,
            origin: Some(ORIGIN.to_buf()),
            zone,
            keys: Keys::InFile,
        }],
        &[],
        0,
    );
});
