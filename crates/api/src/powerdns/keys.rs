//! A zone's `cryptokeys`. The server makes and rolls them itself, so they can only be read.

use std::collections::BTreeMap;

use hyper::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use zonecut_config::TokenRole;
use zonecut_server::operations::{PublicKeys, ReviseZone, ZoneName};
use zonecut_server::results::{PublicKey, ZoneFacts};

use crate::call::Call;
use crate::reply::{self, Fault, Outcome};

#[derive(Deserialize)]
struct Wish {
    keytype: Option<String>,
    active: Option<bool>,
    published: Option<bool>,
    algorithm: Option<Value>,
    bits: Option<u32>,
    #[serde(alias = "content")]
    privatekey: Option<String>,
}

pub fn route(
    call: &Call,
    method: &str,
    (zone, facts): (ZoneName, &ZoneFacts),
    path: &[&str],
) -> Outcome {
    let all = || call.run(PublicKeys { zone: zone.clone() });
    let one = |id: &str| {
        all()?
            .into_iter()
            .find(|it| id.parse() == Ok(it.tag))
            .ok_or_else(Fault::no_route)
    };
    match (method, path) {
        ("GET", []) => reply::json(&Vec::from_iter(all()?.iter().map(shown))),
        ("GET", [id]) => reply::json(&shown(&one(id)?)),
        ("POST", []) => {
            call.require(TokenRole::Admin)?;
            let is_zsk = call.json::<Wish>()?.check(facts)?;
            call.run(ReviseZone {
                caller: call.caller.clone(),
                zone: zone.clone(),
                template: None,
primaries: None,
                serial: None,
                labels: BTreeMap::new(),
                sign: Some(true),
            })?;
            let key = all()?.into_iter().min_by_key(|it| (it.role == "ZSK") != is_zsk);
            let key = key.ok_or_else(|| Fault::unfit("the zone gets its keys with its first transfer"))?;
            Ok(reply::with_status(StatusCode::CREATED, reply::json(&shown(&key))?))
        }
        ("PUT" | "DELETE", [id]) => one(id).and(Err(Fault::unfit(
            "zonecut rolls its keys itself; to end the signing safely, PUT {\"dnssec\": false} to the zone",
        ))),
        (_, [] | [_]) => Err(Fault::no_method()),
        _ => Err(Fault::no_route()),
    }
}

impl Wish {
    /// A wish for a zone's first key switches its signing on. Returns whether it is for a ZSK.
    fn check(&self, facts: &ZoneFacts) -> Outcome<bool> {
        let is_given = |it: &Value| *it != "" && *it != 0;
        let cause = match self.keytype.as_deref() {
            _ if self.privatekey.as_ref().is_some_and(|it| !it.is_empty()) => {
                "no key can be sent; bring it with `zonecut dnssec import`"
            }
            _ if facts.settings.has_signatures => {
                "the zone has all its keys; replace one with `zonecut dnssec roll`"
            }
            _ if self.active != Some(true) || self.published == Some(false) => {
                "zonecut has no idle keys; send \"active\": true to have the zone signed"
            }
            _ if self.algorithm.as_ref().is_some_and(is_given)
                || self.bits.is_some_and(|it| it > 0) =>
            {
                "the algorithm is the template's `sign-algorithm`; leave `algorithm` and `bits` out"
            }
            Some(word @ ("ksk" | "zsk" | "csk")) => return Ok(word == "zsk"),
            _ => "Invalid keytype; give ksk, zsk or csk",
        };
        Err(Fault::unfit(cause))
    }
}

/// PowerDNS would add the private key, which never leaves the state folder here.
fn shown(key: &PublicKey) -> Value {
    let mut shown = json!({
        "active": key.is_signing,
        "algorithm": key.algorithm.to_ascii_uppercase(),
        "bits": key.bits,
        "dnskey": key.dnskey,
        "flags": if key.role == "ZSK" { 256 } else { 257 },
        "id": key.tag,
        "keytype": key.role.to_ascii_lowercase(),
        "published": key.is_published,
        "type": "Cryptokey",
    });
    if !key.ds.is_empty() {
        shown["ds"] = key
            .ds
            .iter()
            .map(|it| super::spelling::of("DS", it))
            .collect();
    }
    shown
}
