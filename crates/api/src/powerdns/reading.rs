//! Zones, as PowerDNS shows them.

use std::borrow::Cow;
use std::io::Write;

use hyper::header::ACCEPT;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use zonecut_server::operations::{AllRrsets, Export, ListZones, Listing, Refused, ZoneName};
use zonecut_server::record_text;
use zonecut_server::results::{Origin, Role, Rrset, ZoneFacts};

use crate::call::Call;
use crate::reply::{self, Fault, JSON, Outcome, TEXT};
use crate::zone_id;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Parameters {
    zone: Option<String>,
    rrsets: Option<bool>,
    rrset_name: Option<String>,
    rrset_type: Option<String>,
}

#[derive(Serialize)]
struct Set<'s> {
    comments: [(); 0],
    name: &'s str,
    records: Vec<Record<'s>>,
    ttl: u32,
    r#type: &'s str,
}

#[derive(Serialize)]
struct Record<'s> {
    content: Cow<'s, str>,
    disabled: bool,
}

pub fn list(call: &Call, view: Option<&str>) -> Outcome {
    let mut zones = match call.query::<Parameters>()?.zone {
        Some(name) => {
            record_text::name(&name)?;
            let view = view.map(String::from);
            Vec::from_iter(super::served(call, &ZoneName { name, view }))
        }
        None => {
            let all = ListZones {
                caller: call.caller.clone(),
                search: String::new(),
                after: None,
                limit: usize::MAX,
            };
            call.run(all)?.zones
        }
    };
    zones.retain(|it| it.origin != Origin::Deleted && it.status.view.as_deref() == view);
    Ok(reply::streamed(JSON, move |out| {
        let mut json = serde_json::Serializer::new(out);
        Ok(serde::Serializer::collect_seq(
            &mut json,
            zones.iter().map(summary),
        )?)
    }))
}

pub fn one(call: &Call, zone: ZoneName, facts: &ZoneFacts) -> Outcome {
    let (mut given, mut head) = (call.query::<Parameters>()?, details(facts).to_string());
    if given.rrsets == Some(false) {
        return Ok(reply::whole(JSON, head));
    }
    if let Some(name) = given.rrset_name.as_mut().filter(|it| !it.ends_with('.')) {
        name.push('.');
    }
    // A tool would take a zone without records for an empty one, and fill it.
    if facts.status.role == Role::Primary {
        must_be_loaded(facts)?;
    }
    given
        .rrset_name
        .as_deref()
        .map(record_text::name)
        .transpose()?;
    given
        .rrset_type
        .as_deref()
        .map(record_text::rtype)
        .transpose()?;
    let (server, all) = (
        call.server.clone(),
        AllRrsets {
            caller: call.caller.clone(),
            zone,
            name: given.rrset_name,
            r#type: given.rrset_type,
        },
    );
    let rest = head.split_off(head.rfind(",\"serial\":").unwrap_or(head.len() - 1));
    Ok(reply::streamed(JSON, move |out| {
        write!(out, "{head},\"rrsets\":[")?;
        let mut comma = "";
        all.run(&server, |set| {
            out.write_all(std::mem::replace(&mut comma, ",").as_bytes())?;
            Ok(serde_json::to_writer(&mut *out, &Set::of(&set))?)
        })?;
        Ok(write!(out, "]{rest}")?)
    }))
}

/// With its signatures, as a transfer has it.
pub fn export(call: &Call, zone: ZoneName, facts: &ZoneFacts) -> Outcome {
    must_be_loaded(facts)?;
    let accepted = call
        .head
        .headers
        .get(ACCEPT)
        .and_then(|it| it.to_str().ok());
    let (server, lines) = (call.server.clone(), Export { zone, serial: None });
    if !accepted.is_some_and(|it| it.contains(JSON)) {
        return Ok(reply::streamed(TEXT, move |out| {
            lines.run(&server, |line| Ok(writeln!(out, "{line}")?))
        }));
    }
    Ok(reply::streamed(JSON, move |out| {
        out.write_all(b"{\"zone\":\"")?;
        lines.run(&server, |line| {
            let quoted = serde_json::to_string(&(line + "\n"))?;
            Ok(out.write_all(&quoted.as_bytes()[1..quoted.len() - 1])?)
        })?;
        Ok(out.write_all(b"\"}")?)
    }))
}

pub fn metadata(facts: &ZoneFacts, path: &[&str]) -> Outcome {
    const SERIALS: &str = "SOA-EDIT-API";
    let own = facts.settings.labels.get("soa_edit_api");
    let entry = |kind: &str| {
        let values = Vec::from_iter(own.filter(|it| kind == SERIALS && !it.is_empty()));
        json!({"kind": kind, "metadata": values, "type": "Metadata"})
    };
    match path {
        [] => reply::json(&Vec::from_iter(own.map(|_| entry(SERIALS)))),
        [kind] => reply::json(&entry(kind)),
        _ => Err(Fault::no_route()),
    }
}

/// Without the port, where that is the usual one.
pub fn masters(facts: &ZoneFacts) -> Vec<String> {
    let all = facts.settings.primaries.iter();
    all.map(|it| {
        if it.port() == 53 {
            it.ip().to_string()
        } else {
            it.to_string()
        }
    })
    .collect()
}

/// All but the records.
pub fn details(facts: &ZoneFacts) -> Value {
    let mut zone = summary(facts);
    for (key, value) in [
        ("api_rectify", json!(label(facts, "api_rectify") == "true")),
        ("master_tsig_key_ids", json!([])),
        ("nsec3narrow", json!(false)),
        (
            "nsec3param",
            json!(facts.settings.nsec3.as_deref().unwrap_or("")),
        ),
        ("slave_tsig_key_ids", json!([])),
        ("soa_edit", json!("")),
        ("soa_edit_api", json!(label(facts, "soa_edit_api"))),
    ] {
        zone[key] = value;
    }
    zone
}

fn summary(facts: &ZoneFacts) -> Value {
    let (status, settings) = (&facts.status, &facts.settings);
    let (id, serial) = (zone_id::of(&status.zone), status.serial.unwrap_or(0));
    let kind = match (status.role, label(facts, "kind")) {
        (Role::Secondary, _) => "Slave",
        (_, "") if settings.notifies => "Master",
        (_, "") => "Native",
        (_, given) => given,
    };
    json!({
        "account": label(facts, "account"),
        "catalog": settings.listing.as_ref().or(status.catalog.as_ref()).map_or("", |it| it),
        "dnssec": settings.has_signatures,
        "edited_serial": serial,
        "id": id,
        "kind": kind,
        "last_check": 0,
        "masters": masters(facts),
        "name": status.zone,
        "notified_serial": if settings.notifies { serial } else { 0 },
        "serial": serial,
        "url": format!("{}/zones/{id}", super::url(status.view.as_deref())),
    })
}

fn label<'f>(facts: &'f ZoneFacts, key: &str) -> &'f str {
    facts.settings.labels.get(key).map_or("", |it| it)
}

fn must_be_loaded(ZoneFacts { status, .. }: &ZoneFacts) -> anyhow::Result<()> {
    let cause = status
        .problem
        .as_deref()
        .unwrap_or("no transfer has come yet");
    let text = format!("`{}` is not loaded: {cause}", status.zone);
    Ok(status.serial.map(drop).ok_or(Refused::Unavailable(text))?)
}

impl Set<'_> {
    fn of(set: &Rrset) -> Set<'_> {
        let records = set.records.iter().map(|content| Record {
            content: super::spelling::of(&set.r#type, content),
            disabled: false,
        });
        Set {
            comments: [],
            name: &set.name,
            records: records.collect(),
            ttl: set.ttl,
            r#type: &set.r#type,
        }
    }
}
