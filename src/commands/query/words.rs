//! The question, from the words of the command line.

use std::net::IpAddr;

use anyhow::{Context, anyhow, bail, ensure};
use zonecut_wire::{Class, NameBuf, Rtype};
use zonecut_zonefile::printable;

use super::Query;
use crate::arguments::{any_name, any_type};

pub struct Words {
    pub server: Option<String>,
    pub name: NameBuf,
    pub qtype: Rtype,
    pub serial: Option<u32>,
    pub class: Class,
}

pub fn read(args: &Query) -> anyhow::Result<Words> {
    let plain = args
        .words
        .iter()
        .map(String::as_str)
        .filter(|word| !word.starts_with('+'));
    let (servers, mut words): (Vec<_>, Vec<_>) = plain.partition(|word| word.starts_with('@'));
    ensure!(servers.len() <= 1, "give one @server");
    let named = args.reverse.map(reverse).or(args.name.clone());
    // The last word that is left is the name, even if it is `mx`.
    let names = usize::from(named.is_none());
    let mut take = |is_it: fn(&str) -> bool| {
        let at = words.iter().rposition(|word| is_it(word));
        at.filter(|_| words.len() > names)
            .map(|at| words.remove(at))
    };
    let is_type = |word: &str| any_type(word).is_ok() || ixfr_serial(word).is_some();
    let qtype = args.qtype.as_deref().or_else(|| take(is_type));
    let class = args
        .class
        .as_deref()
        .or_else(|| take(|word| read_class(word).is_ok()));
    let word = match (&words[..], named.as_deref()) {
        ([], Some(word)) | (&[word], None) => word,
        ([], None) => ".",
        ([.., word], _) if args.qtype.is_some() => {
            bail!(
                "`{}` is one word too many, since there is a name and `-t`",
                shown(word)
            )
        }
        ([.., word], _) => bail!(
            "`{}` is not a record type, and there is a name already",
            shown(word)
        ),
    };
    let usual = match args.reverse {
        Some(_) => Rtype::PTR,
        None if words.is_empty() && named.is_none() => Rtype::NS,
        None => Rtype::A,
    };
    let (qtype, serial) = qtype.map_or(Ok((usual, None)), read_type)?;
    Ok(Words {
        server: servers.first().map(|word| word[1..].into()),
        name: any_name(word)
            .map_err(|cause| anyhow!("`{}` is not a name: {cause}", shown(word)))?,
        qtype,
        serial,
        class: class.map_or(Ok(Class::IN), read_class)?,
    })
}

pub fn shown(word: &str) -> String {
    printable(word.as_bytes())
}

fn ixfr_serial(word: &str) -> Option<&str> {
    let (name, serial) = word.split_once('=')?;
    name.eq_ignore_ascii_case("ixfr").then_some(serial)
}

fn read_type(word: &str) -> anyhow::Result<(Rtype, Option<u32>)> {
    match (ixfr_serial(word).map(str::parse), any_type(word)) {
        (Some(Ok(serial)), _) => Ok((Rtype::IXFR, Some(serial))),
        (Some(Err(_)), _) | (_, Ok(Rtype::IXFR)) => {
            bail!(
                "`{}` needs the serial to start from, as in `IXFR=2024010100`",
                shown(word)
            )
        }
        (None, Ok(qtype)) => Ok((qtype, None)),
        (None, Err(help)) => bail!("`{}` is not a type; {help}", shown(word)),
    }
}

fn read_class(word: &str) -> anyhow::Result<Class> {
    let class = match &*word.to_ascii_lowercase() {
        "in" => Some(Class::IN),
        "ch" | "chaos" => Some(Class::CH),
        "hs" | "hesiod" => Some(Class::HS),
        other => other
            .strip_prefix("class")
            .and_then(|number| number.parse().ok())
            .map(Class),
    };
    class.with_context(|| {
        format!(
            "`{}` is not a class; write IN, CH, HS or CLASS123",
            shown(word)
        )
    })
}

fn reverse(address: IpAddr) -> String {
    match address {
        IpAddr::V4(address) => {
            address
                .octets()
                .iter()
                .rev()
                .map(|octet| format!("{octet}."))
                .collect::<String>()
                + "in-addr.arpa"
        }
        IpAddr::V6(address) => {
            address
                .octets()
                .iter()
                .rev()
                .map(|octet| format!("{:x}.{:x}.", octet & 15, octet >> 4))
                .collect::<String>()
                + "ip6.arpa"
        }
    }
}
