//! Making a zone, and changing its settings.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use hyper::StatusCode;
use serde::Deserialize;
use serde_json::{Map, Value};
use zonecut_config::{TokenRole, peer_address};
use zonecut_server::operations::{MakeZone, ReviseZone, Serials, ShowChoices, Traits, ZoneName};
use zonecut_server::record_text::quoted;
use zonecut_server::results::{Origin, ZoneFacts};

use super::reading;
use super::rrsets::Set;
use crate::call::Call;
use crate::reply::{self, Fault, Outcome};

const MAX_ACCOUNT: usize = 255;
const MAX_MASTERS: usize = 32;

/// The keys that only the configuration can set, each with its word there.
const FIXED: [(&str, &str); 7] = [
    ("catalog", "set `member-of` in the zone's template"),
    (
        "master_tsig_key_ids",
        "set `allow-transfer` in the zone's template",
    ),
    ("nsec3narrow", "leave it out"),
    ("nsec3param", "set `denial` in the zone's template"),
    (
        "presigned",
        "leave it out, since a secondary serves the signatures that it gets",
    ),
    ("slave_tsig_key_ids", "set `key` in the zone's template"),
    (
        "soa_edit",
        "leave it out, since each new signature raises the serial",
    ),
];

#[derive(Deserialize)]
struct Body {
    name: Option<String>,
    kind: Option<String>,
    masters: Option<Vec<String>>,
    account: Option<String>,
    soa_edit_api: Option<String>,
    api_rectify: Option<bool>,
    dnssec: Option<bool>,
    nameservers: Option<Vec<String>>,
    rrsets: Option<Vec<Set>>,
    zone: Option<String>,
    /// PowerDNS has no such key.
    template: Option<String>,
    #[serde(flatten)]
    others: Map<String, Value>,
}

pub fn make(call: &Call, view: Option<&str>) -> Outcome {
    call.require(TokenRole::Admin)?;
    let mut body: Body = call.json()?;
    let missing = |key| Fault::unfit(format!("Key '{key}' not present or not a String"));
    let zone = ZoneName {
        name: body.name.take().ok_or_else(|| missing("name"))?,
        view: view.map(String::from),
    };
    let kind = body.kind()?.ok_or_else(|| missing("kind"))?;
    body.refuse_fixed(&Value::Null)?;
    body.soa_edit_api.get_or_insert("DEFAULT".into());
    let traits = Traits {
        primaries: body.primaries(kind, &[])?,
        // Many clients send `false` unasked, which is not to undo the template's word.
        sign: body.dnssec.filter(|&it| it),
        serial: body.serial()?.flatten(),
        labels: body.labels()?,
    };
    // Terraform and others can name an account, and no template.
    let templates = call.run(ShowChoices)?.templates;
    let account = body.account.filter(|it| templates.contains(it));
    let rrsets = body.rrsets.into_iter().flatten();
    let rrsets = rrsets.filter_map(|set| set.into_edit("REPLACE").transpose());
    call.run(MakeZone {
        caller: call.caller.clone(),
        zone: zone.clone(),
        template: body.template.or(account),
        traits,
        nameservers: body.nameservers.unwrap_or_default(),
        rrsets: rrsets.collect::<Outcome<_>>()?,
        text: body.zone.unwrap_or_default(),
    })?;
    let made = reading::one(call, zone.clone(), &super::served(call, &zone)?)?;
    Ok(reply::with_status(StatusCode::CREATED, made))
}

/// A client may send back all that it has read, with one thing changed.
pub fn revise(call: &Call, zone: ZoneName, facts: &ZoneFacts) -> Outcome {
    call.require(TokenRole::Admin)?;
    let (body, current) = (call.json::<Body>()?, reading::details(facts));
    body.refuse_fixed(&current)?;
    if body.rrsets.as_ref().is_some_and(|it| !it.is_empty())
        || body.zone.as_ref().is_some_and(|it| !it.is_empty())
    {
        return Err(Fault::unfit("PUT changes no records; send them with PATCH"));
    }
    if body.nameservers.as_ref().is_some_and(|it| !it.is_empty()) {
        return Err(Fault::unfit(
            "PUT changes no NS records; send them with PATCH",
        ));
    }
    // A zone that has its account's template must not keep that account's rights.
    let (old, templates) = (
        current["account"].as_str(),
        call.run(ShowChoices)?.templates,
    );
    let moved = body.account.as_deref().filter(|&new| Some(new) != old);
    let template = moved.and_then(|new| match templates.iter().any(|it| it == new) {
        true => Some(new.to_owned()),
        false => (facts.template.as_deref() == old).then(String::new),
    });
    let kind = body.kind()?.or(current["kind"].as_str()).unwrap_or("");
    let primaries = body.primaries(kind, &facts.settings.primaries)?;
    let mut labels = body.labels()?;
    let is_new = |key: &str, text: &str| match &current[key] {
        Value::String(old) => old != text,
        other => other.as_bool() != text.parse().ok(),
    };
    labels.retain(|key, text| is_new(key, text));
    // These two say nothing that is not so for every zone here.
    if facts.origin != Origin::Api {
        labels.retain(|key, _| key != "api_rectify" && key != "kind");
    }
    call.run(ReviseZone {
        caller: call.caller.clone(),
        zone,
        template: body.template.clone().or(template),
        serial: body
            .serial()?
            .filter(|_| labels.contains_key("soa_edit_api")),
        primaries: (primaries != facts.settings.primaries).then_some(primaries),
        labels,
        sign: body.dnssec,
    })
    .map(|()| reply::done())
}

impl Body {
    fn kind(&self) -> Outcome<Option<&'static str>> {
        let word = self.kind.as_deref().map(str::to_ascii_lowercase);
        match word.as_deref() {
            None => Ok(None),
            Some("native") => Ok(Some("Native")),
            Some("master" | "primary") => Ok(Some("Master")),
            Some("slave" | "secondary") => Ok(Some("Slave")),
            Some(other) => Err(Fault::unfit(format!(
                "zonecut makes no zone of the kind '{}'; give Native, Master or Slave, and put a catalog into the configuration",
                quoted(other)
            ))),
        }
    }

    fn primaries(&self, kind: &str, current: &[SocketAddr]) -> Outcome<Vec<SocketAddr>> {
        let address = |text: &String| {
            let cause = || format!("Master ({}) is not an IP address", quoted(text));
            peer_address(text).ok_or_else(|| Fault::unfit(cause()))
        };
        let given = self
            .masters
            .as_ref()
            .map(|all| all.iter().map(address).collect());
        let given: Option<Vec<_>> = given.transpose()?;
        match (kind == "Slave", given) {
            (true, given) => Some(given.unwrap_or(current.into()))
                .filter(|all| (1..=MAX_MASTERS).contains(&all.len()))
                .ok_or_else(|| Fault::unfit(format!("a Slave needs 1 to {MAX_MASTERS} `masters`"))),
            (false, Some(all)) if !all.is_empty() => {
                Err(Fault::unfit("only a Slave has `masters`"))
            }
            (false, _) => Ok(Vec::new()),
        }
    }

    /// The inner `None` leaves it to the template. A serial always rises, or secondaries would lag.
    fn serial(&self) -> Outcome<Option<Option<Serials>>> {
        let word = self.soa_edit_api.as_deref().map(str::to_ascii_uppercase);
        Ok(match word.as_deref() {
            None => None,
            Some("DEFAULT") => Some(None),
            Some("INCEPTION-INCREMENT") => Some(Some(Serials::Date)),
            Some("EPOCH") => Some(Some(Serials::UnixTime)),
            Some("" | "INCREASE" | "SOA-EDIT" | "SOA-EDIT-INCREASE") => {
                Some(Some(Serials::Increment))
            }
            Some(_) => Err(Fault::unfit(
                "`soa_edit_api` is not known; give DEFAULT, INCREASE or EPOCH",
            ))?,
        })
    }

    fn labels(&self) -> Outcome<BTreeMap<String, String>> {
        if self
            .account
            .as_ref()
            .is_some_and(|it| it.len() > MAX_ACCOUNT)
        {
            return Err(Fault::unfit(format!(
                "`account` has over {MAX_ACCOUNT} octets"
            )));
        }
        let all = [
            ("account", self.account.clone()),
            ("api_rectify", self.api_rectify.map(|it| it.to_string())),
            ("kind", self.kind()?.map(String::from)),
            ("soa_edit_api", self.soa_edit_api.clone()),
        ];
        Ok((all
            .into_iter()
            .filter_map(|(key, text)| Some((key.into(), text?))))
        .collect())
    }

    fn refuse_fixed(&self, current: &Value) -> Outcome<()> {
        for (key, mend) in FIXED {
            let value = self.others.get(key).unwrap_or(&Value::Null);
            let is_unset = value.is_null()
                || *value == ""
                || *value == false
                || value.as_array().is_some_and(Vec::is_empty);
            if !is_unset && *value != current[key] {
                return Err(Fault::unfit(format!(
                    "zonecut takes no `{key}` here; {mend}"
                )));
            }
        }
        Ok(())
    }
}
