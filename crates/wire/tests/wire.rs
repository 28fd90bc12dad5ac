//! Names and messages: fixed cases, and seeded properties.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use zonecut_wire::*;

fn name(text: &str) -> NameBuf {
    text.parse().unwrap()
}

fn names(label: impl Strategy<Value = Vec<u8>>) -> impl Strategy<Value = NameBuf> {
    vec(label, 0..5).prop_filter_map("too long", |labels| {
        let parts = labels
            .iter()
            .map(|label| [&[label.len() as u8], &label[..]].concat());
        let wire = [parts.collect::<Vec<_>>().concat(), vec![0]].concat();
        Name::split(&wire).map(|(name, _)| name.to_buf())
    })
}

fn any_name() -> impl Strategy<Value = NameBuf> {
    names(vec(any::<u8>(), 1..64))
}

/// Few labels, so that names share their ends.
fn near_name() -> impl Strategy<Value = NameBuf> {
    names(vec(prop::sample::select(b"aAb\0".to_vec()), 1..3))
}

fn any_record() -> impl Strategy<Value = RecordBuf> {
    let types = [
        Rtype::NS,
        Rtype::MX,
        Rtype::SOA,
        Rtype::DNAME,
        Rtype::SRV,
        Rtype(65280),
    ];
    let rtype = prop::sample::select(types.to_vec());
    (
        near_name(),
        rtype,
        near_name(),
        near_name(),
        0..=Ttl::MAX.seconds(),
    )
        .prop_map(|(owner, rtype, a, b, ttl)| {
            let (a, b) = (a.name().wire(), b.name().wire());
            let data = match rtype {
                Rtype::MX => [&[0, 1], a].concat(),
                Rtype::SRV => [&[7; 6], a].concat(),
                Rtype::SOA => [a, b, &[9; 20]].concat(),
                _ => a.to_vec(),
            };
            RecordBuf {
                owner,
                rtype,
                data: data.into(),
                ttl: Ttl::new(ttl),
            }
        })
}

fn encode(records: &[RecordBuf]) -> Vec<u8> {
    let mut message = MessageBuilder::new(7, Flags::default(), None, MAX_MESSAGE);
    records
        .iter()
        .for_each(|r| message.push(Section::Answer, r.record()).unwrap());
    message.finish(Some(&Opt::new(1232, true)))
}

#[test]
fn a_label_has_at_most_63_octets_and_a_name_255() {
    let label = "l".repeat(63);
    let longest = format!("{label}.{label}.{label}.{}", &label[2..]);
    assert_eq!(name(&longest).name().size(), 255);
    assert_eq!(
        format!("{longest}l").parse::<NameBuf>(),
        Err(NameError::LongName)
    );
    assert_eq!(
        format!("{label}l").parse::<NameBuf>(),
        Err(NameError::LongLabel)
    );
    for text in ["", "a..b", ".a", ".."] {
        assert_eq!(
            text.parse::<NameBuf>(),
            Err(NameError::EmptyLabel),
            "{text}"
        );
    }
}

#[test]
fn escapes_are_decimal_octets_or_one_character() {
    assert_eq!(
        name(r"a\.b\046\\.c\000d").name().wire(),
        b"\x05a.b.\\\x03c\0d\0"
    );
    for text in [r"a\256", r"a\25", r"a\"] {
        assert!(
            matches!(text.parse::<NameBuf>(), Err(NameError::Escape(_))),
            "{text}"
        );
    }
}

#[test]
fn only_ascii_letters_are_folded() {
    assert_eq!(name("WwW.Example"), name("www.example"));
    assert_ne!(name(r"\192"), name(r"\224"));
    assert_ne!(name(r"\091"), name(r"\123"));
}

#[test]
fn within_compares_whole_labels() {
    let b = name("b.example");
    assert!(name("a.B.example").name().is_within(b.name()));
    assert!(!name("ab.example").name().is_within(b.name()));
    assert!(!name(r"a\001b.example").name().is_within(b.name()));
}

#[test]
fn a_ttl_with_the_top_bit_is_zero() {
    assert_eq!(Ttl::new((1 << 31) - 1), Ttl::MAX);
    assert_eq!(Ttl::new(1 << 31), Ttl::ZERO);
}

#[test]
fn every_type_reads_back_from_its_mnemonic_and_its_number() {
    for &rtype in Rtype::KNOWN {
        assert_eq!(
            Rtype::parse(rtype.to_string().to_lowercase().as_bytes()),
            Some(rtype)
        );
        assert_eq!(
            Rtype::parse(format!("type{}", rtype.0).as_bytes()),
            Some(rtype)
        );
    }
    for text in ["", "\0A", "TYPE", "TYPE+1", "TYPE65536"] {
        assert_eq!(Rtype::parse(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn canonical_form_folds_names_only_in_the_types_of_rfc4034() {
    assert_eq!(*rdata::canonical(Rtype::MX, b"\0A\x01B\0"), *b"\0A\x01b\0");
    assert_eq!(*rdata::canonical(Rtype::NSEC, b"\x01B\0"), *b"\x01B\0");
    assert_eq!(*rdata::canonical(Rtype::TXT, b"\x01B"), *b"\x01B");
}

#[test]
fn pointers_that_loop_or_point_ahead_are_malformed() {
    for name in [
        &b"\xc0\x0c"[..],
        b"\x01a\xc0\x0c",
        b"\xc0\x0e\0",
        b"\xc0\x02",
        b"\x40\0",
    ] {
        let wire = [b"\0\0\0\0\0\x01\0\0\0\0\0\0", name, b"\0\x01\0\x01"].concat();
        assert_eq!(Message::parse(&wire), Err(Malformed));
    }
}

#[test]
fn a_record_that_does_not_fit_leaves_the_message_as_it_was() {
    let (a, b) = (name("a.example"), name("b.a.example"));
    let record = |owner, data| Record {
        owner,
        ttl: Ttl::ZERO,
        rtype: Rtype::NULL,
        data,
    };
    let mut message = MessageBuilder::new(0, Flags::default(), None, 100);
    assert_eq!(
        message.push(Section::Answer, record(a.name(), &[0; 100])),
        Err(Full)
    );
    message
        .push(Section::Answer, record(b.name(), &[]))
        .unwrap();
    assert_eq!(
        Message::parse(&message.finish(None)).unwrap().answer[0].owner,
        b
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1035),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn names_survive_their_text_form(name in any_name()) {
        let text = name.to_string();
        assert!(text.bytes().all(|octet| octet.is_ascii_graphic()));
        assert_eq!(text.parse::<NameBuf>().unwrap().name().wire(), name.name().wire());
    }

    #[test]
    fn order_is_by_folded_labels_from_the_right(a in near_name(), b in near_name()) {
        let key = |name: &NameBuf| {
            let labels: Vec<_> = name.name().labels().map(<[u8]>::to_ascii_lowercase).collect();
            labels.into_iter().rev().collect::<Vec<_>>()
        };
        assert_eq!(a.cmp(&b), key(&a).cmp(&key(&b)));
    }

    #[test]
    fn the_common_ancestor_is_the_nearest_that_both_lie_within(
        a in near_name(),
        b in near_name(),
        tail in prop_oneof![near_name(), any_name()],
    ) {
        let below = |name: &NameBuf| {
            let own = &name.name().wire()[..name.name().size() - 1];
            Name::split(&[own, tail.name().wire()].concat()).map_or(tail.clone(), |(name, _)| name.to_buf())
        };
        let (a, b) = (below(&a), below(&b));
        let nearest = a.name().ancestry().find(|&up| b.name().is_within(up));
        assert_eq!(a.name().common_ancestor(b.name()).wire(), nearest.unwrap().wire());
    }

    #[test]
    fn a_folded_name_knows_its_ancestors(name in any_name()) {
        let folded = FoldedName::new(name.name());
        for (up, ancestor) in name.name().ancestry().enumerate() {
            assert_eq!(folded.ancestor(folded.depth() - up).wire(), ancestor.wire().to_ascii_lowercase());
        }
    }

    #[test]
    fn record_order_is_that_of_the_canonical_form(a in any_record(), b in any_record()) {
        let canonical = |record: &RecordBuf| rdata::canonical(a.rtype, &record.data).into_owned();
        if a.rtype == b.rtype {
            assert_eq!(rdata::compare(a.rtype, &a.data, &b.data), canonical(&a).cmp(&canonical(&b)));
        }
    }

    #[test]
    fn messages_survive_compression_with_their_case(records in vec(any_record(), 0..30)) {
        let message = Message::parse(&encode(&records)).unwrap();
        assert_eq!(message.answer.len(), records.len());
        for (read, written) in message.answer.iter().zip(&records) {
            assert_eq!(read.to_data().as_ref(), Some(written));
            assert_eq!(read.owner.name().wire(), written.owner.name().wire());
        }
    }

    #[test]
    fn an_independent_decoder_reads_the_same_records(records in vec(any_record(), 1..30)) {
        use domain::base::rdata::ComposeRecordData;
        use domain::base::{ParsedName, ToName};
        let message = domain::base::Message::from_octets(encode(&records)).unwrap();
        let theirs = message.answer().unwrap().into_records::<domain::rdata::AllRecordData<_, ParsedName<_>>>();
        let theirs: Vec<_> = theirs.map(Result::unwrap).collect();
        assert_eq!(theirs.len(), records.len());
        for (read, written) in theirs.iter().zip(&records) {
            let mut data = Vec::new();
            read.data().compose_rdata(&mut data).unwrap();
            assert_eq!(read.owner().to_vec().as_slice(), written.owner.name().wire());
            assert_eq!(data, &written.data[..]);
        }
    }

    #[test]
    fn damaged_messages_are_read_safely(
        records in vec(any_record(), 0..5),
        edits in vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut wire = encode(&records);
        for (at, octet) in edits {
            *at.get_mut(&mut wire) = octet;
        }
        if let (Ok(message), Some(query)) = (Message::parse(&wire), Query::parse(&wire)) {
            assert!(!query.well_formed || query.edns.is_some() == message.opt().is_some());
        }
    }
}
