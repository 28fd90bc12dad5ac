//! The options of dig that start with `+`.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use zonecut_net::Protocol;
use zonecut_wire::Flags;

use self::Effect::{Absent, Switch, Valued};
use super::call::Call;
use super::words::shown;

enum Effect {
    Switch(fn(&mut Call, bool)),
    /// Is given what follows `=`.
    Valued(fn(&mut Call, bool, Option<&str>) -> anyhow::Result<()>),
    /// Something that is never done here, so that only its `no` form holds.
    Absent,
}

/// Each name, with the shortest form that stands for it.
const OPTIONS: &[(&str, &str, Effect)] = &[
    (
        "aaflag",
        "aa",
        Switch(|call, on| call.set_flag(Flags::AA, on)),
    ),
    (
        "aaonly",
        "aa",
        Switch(|call, on| call.set_flag(Flags::AA, on)),
    ),
    (
        "adflag",
        "ad",
        Switch(|call, on| call.set_flag(Flags::AD, on)),
    ),
    (
        "additional",
        "add",
        Switch(|call, on| call.parts.additional = on),
    ),
    ("all", "al", Switch(|call, on| call.parts.set_all(on))),
    ("answer", "an", Switch(|call, on| call.parts.answer = on)),
    (
        "authority",
        "au",
        Switch(|call, on| call.parts.authority = on),
    ),
    ("bufsize", "bu", Valued(bufsize)),
    (
        "cdflag",
        "cd",
        Switch(|call, on| call.set_flag(Flags::CD, on)),
    ),
    ("class", "cl", Switch(|call, on| call.parts.class = on)),
    ("cmd", "cm", Absent),
    (
        "comments",
        "com",
        Switch(|call, on| call.parts.comments = on),
    ),
    ("cookie", "coo", Absent),
    ("dnssec", "dn", Switch(|call, on| call.query.dnssec = on)),
    ("do", "do", Switch(|call, on| call.query.dnssec = on)),
    ("edns", "ed", Valued(edns)),
    ("expire", "exp", Switch(|call, on| call.query.expire = on)),
    ("https", "https", Valued(https)),
    ("https-post", "https-post", Valued(https)),
    ("identify", "ide", Absent),
    (
        "ignore",
        "ig",
        Switch(|call, on| call.query.takes_truncated = on),
    ),
    ("multiline", "mu", Absent),
    ("nsid", "nsi", Switch(|call, on| call.query.nsid = on)),
    (
        "question",
        "que",
        Switch(|call, on| call.parts.question = on),
    ),
    (
        "quic",
        "qui",
        Switch(|call, on| transport(call, Protocol::Quic, on)),
    ),
    ("rdflag", "rd", Switch(|call, on| call.recurse = Some(on))),
    ("recurse", "rec", Switch(|call, on| call.recurse = Some(on))),
    ("retry", "ret", Valued(retry)),
    ("rrcomments", "rr", Absent),
    ("search", "se", Absent),
    ("short", "shor", Switch(|call, on| call.parts.short = on)),
    ("split", "sp", Absent),
    ("stats", "st", Switch(|call, on| call.parts.stats = on)),
    ("tcp", "tc", Switch(|call, on| call.tcp = Some(on))),
    ("timeout", "ti", Valued(timeout)),
    (
        "tls",
        "tl",
        Switch(|call, on| transport(call, Protocol::Tls, on)),
    ),
    ("tls-ca", "tls-ca", Valued(tls_ca)),
    ("tls-hostname", "tls-h", Valued(tls_hostname)),
    ("trace", "tra", Switch(|call, on| call.trace = on)),
    ("tries", "tri", Valued(tries)),
    ("ttlid", "ttl", Switch(|call, on| call.parts.ttl = on)),
    ("ttlunits", "ttlu", Absent),
    ("vc", "v", Switch(|call, on| call.tcp = Some(on))),
    ("yaml", "y", Absent),
];

pub fn apply(word: &str, call: &mut Call) -> anyhow::Result<()> {
    let (name, value) = word
        .split_once('=')
        .map_or((word, None), |(name, value)| (name, Some(value)));
    let lower = name[1..].to_ascii_lowercase();
    let (option, on) = lower
        .strip_prefix("no")
        .map_or((&*lower, true), |rest| (rest, false));
    let known = OPTIONS
        .iter()
        .find(|(whole, least, _)| whole.starts_with(option) && option.starts_with(least));
    let name = shown(name);
    match known.map(|(_, _, effect)| effect) {
        Some(Valued(set)) if on || value.is_none() => {
            set(call, on, value).with_context(|| format!("cannot use `{}`", shown(word)))?
        }
        Some(Absent) if !on && value.is_none() => {}
        Some(Switch(set)) if value.is_none() => set(call, on),
        Some(Switch(_) | Valued(_)) => bail!("`{name}` takes no value"),
        Some(Absent) | None => {
            bail!("the option `{name}` is not supported; `--help` lists those that are")
        }
    }
    Ok(())
}

fn transport(call: &mut Call, protocol: Protocol, on: bool) {
    if on {
        call.query.protocol = protocol;
    } else if call.query.protocol == protocol {
        call.query.protocol = Protocol::Udp;
    }
}

fn number(on: bool, value: Option<&str>, range: RangeInclusive<u16>) -> anyhow::Result<u16> {
    ensure!(on, "it cannot be turned off");
    let number = value.and_then(|value| value.parse().ok());
    number
        .filter(|number| range.contains(number))
        .with_context(|| {
            format!(
                "give it `=` and a number from {} to {}",
                range.start(),
                range.end()
            )
        })
}

fn bufsize(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    call.query.bufsize = number(on, value.or(Some("1232")), 0..=u16::MAX)?;
    Ok(())
}

fn edns(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    ensure!(
        matches!(value, None | Some("0")),
        "only version 0 of EDNS is supported"
    );
    call.edns = on;
    Ok(())
}

fn https(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    ensure!(
        value.is_none_or(|path| path.starts_with('/')),
        "give it a path, such as /dns-query"
    );
    transport(call, Protocol::Https, on);
    if value.is_some() || !on {
        call.query.path = value.map(Into::into);
    }
    Ok(())
}

/// As in dig, 0 stands for the least there is, here and for the tries.
fn timeout(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    call.query.timeout = Duration::from_secs(number(on, value, 0..=3600)?.max(1).into());
    Ok(())
}

fn tries(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    call.query.tries = Some(number(on, value, 0..=100)?.max(1).try_into()?);
    Ok(())
}

fn retry(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    call.query.tries = Some((number(on, value, 0..=99)? + 1).try_into()?);
    Ok(())
}

/// Without a file, the system's certificates are trusted.
fn tls_ca(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    ensure!(
        on,
        "certificates are always checked; trust the server's own with `+tls-ca=FILE`"
    );
    call.query.tls_ca = value.map(Into::into);
    Ok(())
}

fn tls_hostname(call: &mut Call, on: bool, value: Option<&str>) -> anyhow::Result<()> {
    ensure!(
        !on || value.is_some(),
        "give it `=` and the name in the certificate"
    );
    call.query.tls_name = value.map(Into::into);
    Ok(())
}
