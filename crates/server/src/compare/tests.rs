//! Replies as other servers make them, held against each other.

use zonecut_wire::{Flags, Message, MessageBuilder, Name, Rcode, Rtype, Section};
use zonecut_zonefile::ZoneFile;

use super::difference::difference;
use super::known::Known;
use super::line::Reply;
use super::question::Question;

const SOA: &str = "a 60 SOA ns.a h.a 1 1 1 1 60";

/// From `FLAGS | ANSWER | AUTHORITY | ADDITIONAL`, with `;` between records.
fn reply(text: &str) -> Reply {
    let mut parts = text.split('|');
    let flag = |word| match word {
        "aa" => Flags::AA,
        "ra" => Flags::RA,
        "ad" => Flags::AD,
        "nxdomain" => Flags(Rcode::NXDOMAIN.0),
        "servfail" => Flags(Rcode::SERVFAIL.0),
        "notauth" => Flags(Rcode::NOTAUTH.0),
        "refused" => Flags(Rcode::REFUSED.0),
        _ => panic!("{word}"),
    };
    let words = parts.next().unwrap().split_whitespace();
    let flags = words.fold(Flags::QR, |all, word| all | flag(word));
    let mut records = Vec::new();
    for (section, text) in [Section::Answer, Section::Authority, Section::Additional]
        .into_iter()
        .zip(parts)
    {
        let lines = Vec::from_iter(text.split(';').map(str::trim)).join("\n");
        let mut file = ZoneFile::from_text("", &lines);
        file.read(Name::ROOT, |it, _, _| records.push((section, it.to_buf())));
        assert!(lines.is_empty() || !file.finish().has_errors(), "{lines}");
    }
    let mut message = MessageBuilder::new(0, flags, None, usize::MAX);
    for (section, record) in &records {
        message.push(*section, record.record()).unwrap();
    }
    Reply::Message(Message::parse(&message.finish(None)).unwrap())
}

/// The zone `a` is served as it is, and `s` is signed by each server.
#[track_caller]
fn check(question: &str, old: &str, new: &str, expected: &str) {
    assert_eq!(cause(question, old, new), expected);
    assert_eq!(cause(question, new, old).is_empty(), expected.is_empty());
}

fn cause(question: &str, old: &str, new: &str) -> String {
    let (known, words) = (Known::default(), Vec::from_iter(question.split(' ')));
    known.add_name("a".parse().unwrap(), false);
    known.add_name("s".parse().unwrap(), true);
    let question = Question {
        recurse: words.contains(&"rd"),
        dnssec: true,
        ..Question::plain(
            words[0].parse().unwrap(),
            Rtype::parse(words[1].as_bytes()).unwrap(),
        )
    };
    let found = difference(&question, &[reply(old), reply(new)], &known);
    found.map_or(String::new(), |it| format!("{:?}", it.cause))
}

fn signature(owner: &str, rtype: &str, tag: u16, days: i64) -> String {
    let (now, zone) = (
        crate::clock::now() as i64,
        owner.rsplit('.').next().unwrap(),
    );
    let (labels, from, to) = (owner.split('.').count(), now - 999_999, now + days * 86_400);
    format!("{owner} 60 RRSIG {rtype} 13 {labels} 60 {to} {from} {tag} {zone} AQID")
}

#[test]
fn order_case_and_optional_records_do_not_count() {
    let full = "aa | A 60 MX 2 N.a; a 60 MX 1 m.a | a 60 NS ns.a | m.a 60 A 192.0.2.1";
    check("a MX", "aa | a 60 MX 1 m.a; a 60 MX 2 n.a", full, "");
    check("a MX", "aa | a 60 MX 1 m.a", full, "Added");
    check("a MX", full, "aa | a 60 MX 1 m.a", "Removed");
    check("a MX", full, "aa | a 60 MX 1 x.a", "Changed");
    check("a MX", full, "aa | a 61 MX 1 m.a; a 61 MX 2 n.a", "Ttl");
    check("a MX", full, " | a 60 MX 1 m.a; a 60 MX 2 n.a", "Flags");
    check("a ANY", full, "aa | a 60 HINFO RFC8482 x", "");
    check("a ANY", full, &format!("aa | | {SOA}"), "Removed");
    check("a TXT", "aa | a 60 TXT x", "aa | a 60 TXT X", "Changed");
}

#[test]
fn a_referral_needs_the_glue_of_its_own_domain_and_no_other() {
    let referral = "| | c.a 60 NS ns.c.a; c.a 60 NS ns.d.a |";
    let own = format!("{referral} ns.c.a 60 A 192.0.2.1");
    check("c.a A", &own, &format!("{own}; ns.d.a 60 A 192.0.2.2"), "");
    check("c.a A", &own, referral, "Glue");
    check("c.a A", &own, "| | c.a 60 NS ns.c.a", "Referral");
    check("b A", "refused", "notauth", "");
    check("b A", "refused", "| | . 60 NS root", "");
    check("x.b A", "refused", "ra | | b 60 NS ns.b", "");
}

#[test]
fn only_a_stub_needs_the_whole_chain() {
    let alias = "aa ra | w.a 60 CNAME w.b";
    let whole = format!("{alias}; w.b 60 A 192.0.2.1");
    check("w.a A", alias, &whole, "");
    check("w.a A", alias, &format!("nxdomain {alias} | {SOA}"), "");
    check("w.a A", "aa ra | w.a 60 CNAME v.b", &whole, "Changed");
    check(
        "w.a A",
        "servfail",
        "aa | w.a 60 CNAME v.a; v.a 60 CNAME w.a",
        "",
    );
    check("w.a A", alias, "servfail", "Result(Answer, Code(Some(2)))");
    check("w.a A rd", alias, &whole, "Added");
}

#[test]
fn a_cache_has_its_own_ttls_but_not_its_own_verdict() {
    check(
        "b A rd",
        "ra | b 60 A 192.0.2.1",
        "ra | b 7 A 192.0.2.1",
        "",
    );
    check(
        "b A rd",
        "ra aa nxdomain",
        &format!("ra nxdomain | | {SOA}"),
        "",
    );
    check(
        "b A rd",
        "ra | b 60 A 192.0.2.1",
        "ra ad | b 60 A 192.0.2.1",
        "Flags",
    );
}

#[test]
fn a_serial_is_reported_once_unless_a_signer_has_raised_it() {
    let later = SOA.replace("h.a 1", "h.a 2");
    check(
        "a SOA",
        &format!("aa | {SOA}"),
        &format!("aa | {later}"),
        "Serial",
    );
    check(
        "a A",
        &format!("aa | | {SOA}"),
        &format!("aa | | {later}"),
        "",
    );
    check("a A", &format!("aa | | {SOA}"), "aa", "Soa");
    let [first, second] = [1, 2].map(|it| format!("aa | s 60 SOA n h {it} 1 1 1 1"));
    assert_eq!(cause("s SOA", &first, &second), "");
    assert_eq!(cause("s SOA", &second, &first), "Serial");
}

#[test]
fn signatures_of_each_servers_own_must_only_be_there_and_current() {
    let signed = |zone, tag, days| {
        format!(
            "aa | {zone} 60 A 192.0.2.1; {}",
            signature(zone, "A", tag, days)
        )
    };
    check("s A", &signed("s", 1, 1), &signed("s", 2, 2), "");
    check("s A", &signed("s", 1, 1), &signed("s", 1, -1), "Signatures");
    check(
        "s A",
        &signed("s", 1, 1),
        "aa | s 60 A 192.0.2.1",
        "Signatures",
    );
    check("a A", &signed("a", 1, 1), &signed("a", 2, 1), "Signatures");
    let denial = |zone, next| {
        format!(
            "aa | | {zone} 60 NSEC {next}.{zone} NS; {}",
            signature(zone, "NSEC", 1, 1)
        )
    };
    check("s A", &denial("s", "x"), &denial("s", "y"), "");
    check("s A", &denial("s", "x"), "aa", "Proofs");
    check("a A", &denial("a", "x"), &denial("a", "y"), "Proofs");
}
