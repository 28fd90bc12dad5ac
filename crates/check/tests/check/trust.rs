//! The chain of trust from `a` to `c.a`.

use zonecut_check::Keys;
use zonecut_dnssec::{Dnskey, Nsec3Params};
use zonecut_wire::{NameBuf, Rtype};

use crate::findings::judged_with;
use crate::signer::{EARLY, EXPIRED, Key, Times, VALID, generic, sign};

const EVERY: &str = "from every validating resolver";

/// Two KSKs and a ZSK.
fn keys() -> [Key; 3] {
    [Key::new(1, 257), Key::new(2, 257), Key::new(3, 256)]
}

/// `a` with these records and its key, signed but for the sets that `is_left` picks.
fn top(records: &str, is_left: impl Fn(&str, Rtype) -> bool) -> String {
    let key = Key::new(9, 257);
    sign(
        &format!("a: {records}; @ DNSKEY {}", key.text()),
        |owner, rtype| Vec::from_iter((!is_left(owner, rtype)).then_some((&key, VALID))),
    )
}

fn delegation(types: &str) -> String {
    format!("c NS ns.out.; @ NSEC c NS SOA RRSIG NSEC DNSKEY; c NSEC @ NS RRSIG NSEC {types}")
}

/// The first DS is on line 4.
fn parent(digests: &[&str]) -> String {
    let records = String::from_iter(digests.iter().map(|ds| format!("c DS {ds}; ")));
    let types = if digests.is_empty() { "" } else { "DS" };
    top(&(records + &delegation(types)), |_, _| false)
}

/// Publishes `keys` and the records `more` at its apex. `ksks` sign the keys and CDS, and `zsks` the rest.
fn child_with(
    more: &[(&str, &str)],
    keys: &[&Key],
    ksks: &[(&Key, Times)],
    zsks: &[&Key],
) -> String {
    let mut text = String::from("c.a: @ NSEC @ NS SOA RRSIG NSEC DNSKEY");
    text.extend(more.iter().map(|(rtype, _)| format!(" {rtype}")));
    text.extend(keys.iter().map(|key| format!("; @ DNSKEY {}", key.text())));
    text.extend(
        more.iter()
            .map(|(rtype, data)| format!("; @ {rtype} {data}")),
    );
    sign(&text, |_, rtype| match rtype {
        Rtype::DNSKEY | Rtype::CDS | Rtype::CDNSKEY => ksks.to_vec(),
        _ => zsks.iter().map(|&key| (key, VALID)).collect(),
    })
}

fn child(keys: &[&Key], ksks: &[&Key], zsks: &[&Key]) -> String {
    child_with(
        &[],
        keys,
        &Vec::from_iter(ksks.iter().map(|&key| (key, VALID))),
        zsks,
    )
}

/// Each finding is a line with its code, place, cause, query and harm, and has its phrases in order.
#[track_caller]
fn assert_with(keys: impl Fn(&str) -> Keys, zones: &[&str], expected: &[&[&str]]) {
    let lines = Vec::from_iter(
        judged_with(&zones.join(" | "), keys)
            .into_iter()
            .map(|found| {
                let (place, example) = (&found.places[0].0, found.example.as_ref().unwrap());
                format!(
                    "{} {place} {}: {} {}",
                    found.code, found.message, example.query, example.harm
                )
            }),
    );
    assert_eq!(lines.len(), expected.len(), "{lines:#?}");
    for (line, phrases) in lines.iter().zip(expected) {
        phrases.iter().fold(&line[..], |rest, phrase| {
            rest.split_once(phrase)
                .unwrap_or_else(|| panic!("{phrase}\n{lines:#?}"))
                .1
        });
    }
}

#[track_caller]
fn assert_finds(zones: &[&str], expected: &[&[&str]]) {
    assert_with(|_| Keys::InFile, zones, expected);
}

#[test]
fn rfc4035_5_2_a_ds_matches_a_key_of_the_child() {
    let [ksk, other, zsk] = &keys();
    let (sound, above) = (child(&[ksk, zsk], &[ksk], &[zsk]), parent(&[&ksk.ds()]));
    assert_finds(&[&above], &[]);
    assert_finds(&[&above, &sound], &[]);
    assert_finds(
        &[&above, "c.a:"],
        &[&["ds-mismatch a:4", "has no DNSKEY records", EVERY]],
    );
    assert_finds(
        &[&parent(&[&other.ds()]), &sound],
        &[&["ds-mismatch a:4", "of that zone: c.a.", EVERY]],
    );
    for (at, octet, why) in [
        (2, 13, "has algorithm 15, and not 13"),
        (9, 0, "has another digest"),
    ] {
        let mut digest = ksk.digest(2);
        digest[at] = octet;
        assert_finds(
            &[&parent(&[&generic(&digest)]), &sound],
            &[&["ds-mismatch", why, EVERY]],
        );
    }
}

#[test]
fn rfc4035_5_2_the_key_of_a_ds_signs_the_keys() {
    let [old, new, zsk] = &keys();
    let (above, all) = (parent(&[&old.ds()]), [old, new, zsk]);
    let found = |why| ["ds-not-signing a:4", why, EVERY];
    assert_finds(
        &[&above, &child(&all, &[new, zsk], &[zsk])],
        &[&found("does not sign the DNSKEY set")],
    );
    for (times, why) in [(EXPIRED, "an expired signature"), (EARLY, "not valid yet")] {
        let zone = child_with(&[], &all, &[(old, times), (new, VALID)], &[zsk]);
        assert_finds(&[&above, &zone], &[&found(why)]);
    }
    // The old key's signature is over the set that it once was.
    let before = child(&[old, zsk], &[old], &[]);
    let zone = format!(
        "{};{}",
        child(&all, &[new], &[zsk]),
        before.rsplit(';').next().unwrap()
    );
    assert_finds(&[&above, &zone], &[&found("a wrong signature")]);
    let keys_only = format!("c.a: @ DNSKEY {}", old.text());
    assert_finds(&[&above, &keys_only], &[&found("is not signed")]);
    assert_finds(&[&parent(&[]), &keys_only], &[]);

    let only_the_keys = sign(&keys_only, |_, rtype| {
        Vec::from_iter((rtype == Rtype::DNSKEY).then_some((old, VALID)))
    });
    assert_finds(
        &[&above, &only_the_keys],
        &[
            &["unsigned-data", "SOA"],
            &["broken-chain"],
            &["unsigned-data", "NS"],
        ],
    );
}

#[test]
fn rfc5011_a_revoked_key_or_one_without_the_zone_flag_vouches_for_nothing() {
    let [ksk, new, zsk] = &keys();
    let (revoked, flagless) = (&Key::new(1, 385), &Key::new(1, 1));
    let rolling = child(&[revoked, new, zsk], &[revoked, new], &[zsk]);
    assert_finds(&[&parent(&[&new.ds()]), &rolling], &[]);
    assert_finds(
        &[&parent(&[&ksk.ds()]), &rolling],
        &[&["ds-mismatch", "is revoked, and now has", EVERY]],
    );
    assert_finds(
        &[&parent(&[&revoked.ds()]), &rolling],
        &[&["ds-not-signing", "is revoked", "refuse a revoked key"]],
    );
    assert_finds(
        &[
            &parent(&[&flagless.ds()]),
            &child(&[flagless, zsk], &[flagless, zsk], &[zsk]),
        ],
        &[&["ds-not-signing", "lacks the zone key flag", EVERY]],
    );
    let found = [
        "bad-signature",
        "is signed only by key",
        "refuse a revoked key",
    ];
    assert_finds(
        &[&child(&[revoked, new], &[new], &[revoked])],
        &[&found[..]; 3],
    );
}

#[test]
fn rfc4509_3_sha1_does_not_count_beside_a_stronger_digest() {
    let [ksk, _, zsk] = &keys();
    let (zone, sha1, mut wrong) = (
        child(&[ksk, zsk], &[ksk], &[zsk]),
        generic(&ksk.digest(1)),
        ksk.digest(2),
    );
    wrong[9] ^= 1;
    assert_finds(&[&parent(&[&sha1]), &zone], &[]);
    assert_finds(&[&parent(&[&sha1, &ksk.ds()]), &zone], &[]);
    assert_finds(
        &[&parent(&[&sha1, &generic(&wrong)]), &zone],
        &[&["ds-mismatch a:5", "SERVFAIL", "SHA-1"]],
    );
}

#[test]
fn rfc6840_5_2_a_ds_that_cannot_be_used_is_no_servfail() {
    let [ksk, _, zsk] = &keys();
    let (zone, mut odd) = (child(&[ksk, zsk], &[ksk], &[zsk]), ksk.digest(2));
    odd[3] = 99;
    assert_finds(&[&parent(&[&generic(&odd), &ksk.ds()]), &zone], &[]);
    assert_finds(
        &[&parent(&[&generic(&odd)]), &zone],
        &[&["ds-unusable a:4", "digest type 99", "is not validated"]],
    );
    assert_finds(
        &[&parent(&[&format!("1 200 2 {:064}", 0)]), "c.a:"],
        &[&["ds-unusable", "algorithm 200", "is not validated"]],
    );

    let short = [&[1, 1, 3, 8, 1, 3][..], &[0xff; 64]].concat();
    let (key, origin) = (
        Dnskey::parse(&short).unwrap(),
        "c.a".parse::<NameBuf>().unwrap(),
    );
    let above = parent(&[&generic(&key.ds(origin.name(), 2).unwrap())]);
    let held = |zone: &str| {
        if zone == "c.a." {
            Keys::Held(vec![short.clone()])
        } else {
            Keys::InFile
        }
    };
    assert_with(
        held,
        &[&above, "c.a:"],
        &[&["ds-unusable", "fewer than 1024 bits"]],
    );
}

#[test]
fn rfc6781_roll_overs_and_two_signers_are_not_bogus() {
    let ([old, new, zsk], next, ecdsa) = (&keys(), &Key::new(4, 256), &Key::ecdsa());
    let (one, both) = (parent(&[&old.ds()]), parent(&[&old.ds(), &new.ds()]));
    for zones in [
        [&one, &child(&[old, new, zsk, next], &[old], &[zsk])],
        [
            &one,
            &child(&[old, new, zsk, next], &[old, new], &[zsk, next]),
        ],
        [&both, &child(&[old, new, zsk], &[new], &[zsk])],
        [&one, &child(&[old, zsk], &[old], &[zsk, ecdsa])],
        [
            &one,
            &child(&[old, zsk, ecdsa], &[old, ecdsa], &[zsk, ecdsa]),
        ],
        [
            &parent(&[&old.ds(), &ecdsa.ds()]),
            &child(&[old, zsk, ecdsa], &[old, ecdsa], &[zsk, ecdsa]),
        ],
        [
            &both,
            &child_with(
                &[("CDS", &old.ds()), ("CDS", &new.ds())],
                &[old, zsk, next],
                &[(old, VALID)],
                &[zsk],
            ),
        ],
    ] {
        assert_finds(&zones.map(String::as_str), &[]);
    }
    // Nothing tells a DS that comes before its key from one that was forgotten.
    assert_finds(
        &[&both, &child(&[old, zsk], &[old], &[zsk])],
        &[&["ds-mismatch a:5", "does not need this DS"]],
    );
}

#[test]
fn rfc6840_5_11_an_algorithm_that_does_not_sign_everything_harms_only_with_a_ds() {
    let ([ksk, _, zsk], ecdsa) = (&keys(), &Key::ecdsa());
    let (one, both) = (parent(&[&ksk.ds()]), parent(&[&ksk.ds(), &ecdsa.ds()]));
    let partly = child(&[ksk, zsk, ecdsa], &[ksk, ecdsa], &[zsk]);
    let found = |harm| {
        [
            "missing-algorithm c.a:",
            "algorithm 13",
            "2 more RRsets",
            harm,
        ]
    };
    assert_finds(&[&one, &partly], &[&found("is not refused by validators")]);
    assert_finds(&[&both, &partly], &[&found("harden-algo-downgrade")]);
    assert_finds(&[&partly], &[&found("if the parent has a DS")]);
    assert_finds(
        &[&both, &child(&[ksk, zsk], &[ksk], &[zsk])],
        &[&["ds-mismatch a:5", "harden-algo-downgrade"]],
    );
}

#[test]
fn no_servfail_is_foretold_where_no_chain_of_trust_leads() {
    let [ksk, _, zsk] = &keys();
    let unsigned = format!("a: c DS {}; c NS ns.out.", ksk.ds());
    assert_finds(
        &[&unsigned, "c.a:"],
        &[&["ds-mismatch", "once a chain of trust"]],
    );
    let zone = child_with(&[], &[ksk, zsk], &[(ksk, EXPIRED)], &[zsk]);
    assert_finds(
        &[&parent(&[]), &zone],
        &[&["signature-time", "once a chain of trust"]],
    );
    assert_finds(&[&zone], &[&["signature-time", "gets SERVFAIL"]]);
}

#[test]
fn the_keys_of_a_zone_that_is_signed_here_count() {
    let [ksk, other, zsk] = &keys();
    let held = |zone: &str| match zone {
        "c.a." => Keys::Held(vec![ksk.data.clone(), zsk.data.clone()]),
        _ => Keys::Unknown,
    };
    let above = |key: &Key| format!("a: c DS {}; c NS ns.out.", key.ds());
    assert_with(held, &[&above(ksk), "c.a:"], &[]);
    assert_with(held, &[&above(zsk), "c.a:"], &[&["ds-not-signing", EVERY]]);
    assert_with(held, &[&above(other), "c.a:"], &[&["ds-mismatch", EVERY]]);
    assert_with(
        held,
        &["a:", "c.a:"],
        &[&[
            "missing-delegation",
            "unless the parent is signed with opt-out",
        ]],
    );
    assert_with(|_| Keys::Unknown, &[&above(other), "c.a:"], &[]);
}

/// The NSEC3 chain of `a` with nothing but its apex.
fn hashed_apex(flags: u8) -> String {
    let params = Nsec3Params::from_nsec3param(&[1, 0, 0, 0, 0]).unwrap();
    let label = params
        .hash("a".parse::<NameBuf>().unwrap().name())
        .to_label();
    let hash = str::from_utf8(&label).unwrap();
    format!(
        "@ NSEC3PARAM 1 0 0 -; {hash} NSEC3 1 {flags} 0 - {hash} NS SOA RRSIG DNSKEY NSEC3PARAM"
    )
}

#[test]
fn a_signed_parent_denies_a_child_that_it_does_not_delegate() {
    let lone = "@ NSEC @ NS SOA RRSIG NSEC DNSKEY";
    let (denied, hidden) = (
        ["missing-delegation", "fails at validating"],
        ["missing-delegation", "only on a server"],
    );
    for (chain, found) in [
        (lone, denied),
        (&hashed_apex(0), denied),
        (&hashed_apex(1), hidden),
    ] {
        assert_finds(&[&top(chain, |_, _| false), "c.a:"], &[&found]);
    }
    let key = Key::new(9, 257);
    let root = format!(
        ".: @ NSEC out NS SOA RRSIG NSEC DNSKEY; out NSEC @ NS RRSIG NSEC; out NS ns.out.; ns.out A 192.0.2.1; @ DNSKEY {}",
        key.text()
    );
    let root = sign(&root, |_, _| vec![(&key, VALID)]);
    assert_finds(&[&root, "b:", "localhost:"], &[&denied]);
}

#[test]
fn rfc6840_4_4_a_delegation_without_ds_needs_its_proof() {
    let found = |code| {
        [
            code,
            "nothing proves that `c.a.` has no DS",
            "c.a. SOA",
            "every name in that zone",
        ]
    };
    let is_proof = |owner: &str, rtype| owner == "c.a." && rtype == Rtype::NSEC;
    assert_finds(
        &[&top(&delegation(""), is_proof)],
        &[&found("unsigned-data")],
    );
    assert_finds(
        &[&top(&delegation("DS"), |_, _| false)],
        &[&found("broken-chain")],
    );
    assert_finds(
        &[&top(&delegation("TXT"), |_, _| false)],
        &[&["broken-chain", "may not validate"]],
    );
    let hashed = |flags| format!("c NS ns.out.; {}", hashed_apex(flags));
    assert_finds(&[&top(&hashed(0), |_, _| false)], &[&found("broken-chain")]);
    assert_finds(&[&top(&hashed(1), |_, _| false)], &[]);
    assert_finds(
        &[&top(&hashed(1), |_, rtype| rtype == Rtype::NSEC3)],
        &[&found("unsigned-data")],
    );
    let secure = format!("c DS {}; {}", keys()[0].ds(), delegation("DS"));
    assert_finds(
        &[&top(&secure, |_, rtype| rtype == Rtype::DS)],
        &[&["unsigned-data a:4", "every name in that zone"]],
    );
}

#[test]
fn rfc7344_4_1_cds_and_cdnskey_keep_the_chain_whole() {
    let [ksk, idle, zsk] = &keys();
    let above = parent(&[&ksk.ds()]);
    let asking =
        |more: &[(&str, &str)]| child_with(more, &[ksk, idle, zsk], &[(ksk, VALID)], &[zsk]);
    let (cds, cdnskey) = (("CDS", &ksk.ds()[..]), ("CDNSKEY", &ksk.text()[..]));
    let delete = [("CDS", "0 0 0 00"), ("CDNSKEY", "0 3 0 AA==")];
    for more in [
        &[cds][..],
        &[cdnskey],
        &[cds, cdnskey],
        &[cds, ("CDS", &idle.ds())],
        &delete,
    ] {
        assert_finds(&[&above, &asking(more)], &[]);
    }
    for (more, why) in [
        (
            &[("CDS", &Key::new(7, 257).ds()[..])][..],
            ["matches no key", "would break the chain"],
        ),
        (
            &[("CDNSKEY", &idle.text())],
            ["does not sign the DNSKEY set", "would break the chain"],
        ),
        (
            &[cds, ("CDS", &Key::ecdsa().ds())],
            ["matches no key", "would promise an algorithm"],
        ),
        (
            &[cds, delete[0]],
            ["both for keys and for the end", "ignore"],
        ),
        (
            &[cds, delete[1]],
            ["do not ask for the same", "which of them"],
        ),
        (
            &[cds, cdnskey, ("CDNSKEY", &idle.text())],
            ["do not ask for the same", "which of them"],
        ),
    ] {
        assert_finds(&[&asking(more)], &[&["bad-cds c.a:", why[0], why[1]]]);
    }
    let text = format!(
        "c.a: @ NSEC @ NS SOA RRSIG NSEC DNSKEY CDS; @ CDS {}; @ DNSKEY {}; @ DNSKEY {}",
        ksk.ds(),
        ksk.text(),
        zsk.text()
    );
    let by_zsk = sign(&text, |_, rtype| {
        vec![(if rtype == Rtype::DNSKEY { ksk } else { zsk }, VALID)]
    });
    assert_finds(
        &[&above, &by_zsk],
        &[&["bad-cds c.a:5", "no key that has a DS", "must ignore"]],
    );
    assert_finds(&[&parent(&[]), &by_zsk], &[]);
}
