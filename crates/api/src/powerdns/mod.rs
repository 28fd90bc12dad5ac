//! The API of PowerDNS's authoritative server, as of its release 4.7.
//!
//! The keys of each object are in alphabetical order, as they are there: acme.sh finds its
//! records with a pattern that relies on that.

mod keys;
mod making;
mod reading;
mod rrsets;
mod spelling;

use serde::Deserialize;
use serde_json::{Value, json};
use zonecut_config::TokenRole;
use zonecut_server::operations::{
    Announce, DeleteZone, FlushCache, Refresh, Refused, ShowChoices, ShowZone, ZoneName,
};
use zonecut_server::record_text;
use zonecut_server::results::{Origin, ZoneFacts};

use crate::call::Call;
use crate::reply::{self, Fault, Outcome};
use crate::zone_id;

/// The server with the zones that belong to no view. Each view is a server too.
const LOCALHOST: &str = "localhost";

/// Clients read its first three numbers to learn what they may send.
const VERSION: &str = concat!("4.7.0-zonecut-", env!("CARGO_PKG_VERSION"));

/// What PowerDNS has and we lack, each with what to use instead.
const LACKING: [(&str, &str); 4] = [
    ("autoprimaries", "use a catalog zone"),
    (
        "search-data",
        "search one zone with /zonecut/v1/zones/ZONE/rrsets",
    ),
    ("statistics", "use /zonecut/v1/stats, or `metrics`"),
    ("tsigkeys", "put a `[[key]]` into the configuration"),
];

/// `path` is what follows `/api`.
pub fn route(call: &Call, method: &str, path: &[&str]) -> Outcome {
    let (id, rest) = match (method, path) {
        ("GET", []) => return reply::json(&json!([{"url": "/api/v1", "version": 1}])),
        ("GET", ["v1"]) => {
            let server = "/api/v1/servers{/server}";
            return reply::json(&json!([{"api_features": [], "server_url": server}]));
        }
        ("GET", ["v1", "servers"]) => {
            let views = call.run(ShowChoices)?.views;
            let views = views
                .iter()
                .filter(|it| *it != LOCALHOST && call.caller.role.is_some());
            let all = [LOCALHOST].into_iter().chain(views.map(|it| &**it));
            return reply::json(&Vec::from_iter(all.map(server)));
        }
        (_, ["v1", "servers", id, rest @ ..]) => (*id, rest),
        (_, [] | ["v1"] | ["v1", "servers"]) => return Err(Fault::no_method()),
        _ => return Err(Fault::no_route()),
    };
    let view = Some(id).filter(|&id| id != LOCALHOST);
    // A token without a role is not told which views there are.
    if view.is_some()
        && call.caller.role.is_some()
        && !call.run(ShowChoices)?.views.iter().any(|it| it == id)
    {
        return Err(Fault::no_route());
    }
    match (method, rest) {
        ("GET", []) => reply::json(&server(id)),
        ("GET", ["config"]) => reply::json(&config(call)),
        ("GET", ["config", name]) => {
            let setting = config(call).into_iter().find(|it| it["name"] == *name);
            reply::json(&setting.ok_or_else(Fault::no_route)?)
        }
        ("PUT", ["cache", "flush"]) => flush(call),
        ("GET", ["zones"]) => reading::list(call, view),
        ("POST", ["zones"]) => making::make(call, view),
        (_, ["zones", zone, rest @ ..]) => {
            about_zone(call, method, zone_id::parse(zone, view)?, rest)
        }
        (_, [] | ["config", ..] | ["cache", "flush"] | ["zones"]) => Err(Fault::no_method()),
        (_, [part, ..]) => Err(match LACKING.iter().find(|(name, _)| name == part) {
            Some((name, mend)) => Fault::unfit(format!("zonecut has no {name}; {mend}")),
            None => Fault::no_route(),
        }),
    }
}

fn about_zone(call: &Call, method: &str, zone: ZoneName, path: &[&str]) -> Outcome {
    if (method, path) == ("PATCH", &[]) {
        return rrsets::patch(call, zone);
    }
    let (facts, caller) = (served(call, &zone)?, call.caller.clone());
    let result = |text: &str| reply::json(&json!({ "result": text }));
    // Those who change records ask for these afterwards.
    let may_change = || match facts.editable {
        true => Ok(()),
        false => call.require(TokenRole::Admin),
    };
    match (method, path) {
        ("GET", []) => reading::one(call, zone, &facts),
        ("PUT", []) => making::revise(call, zone, &facts),
        ("DELETE", []) => call
            .run(DeleteZone { caller, zone })
            .map(|()| reply::done()),
        ("GET", ["export"]) => reading::export(call, zone, &facts),
        ("PUT", ["notify"]) if !facts.settings.notifies => {
            may_change()?;
            result("Nobody to notify; the zone has neither `notify` nor `notify-ns`")
        }
        ("PUT", ["notify"]) => {
            may_change()?;
            call.run(Announce { zone })?;
            result("Notification queued")
        }
        // Every version is signed whole before it is served.
        ("PUT", ["rectify"]) => may_change().and_then(|()| result("Rectified")),
        ("PUT", ["axfr-retrieve"]) => {
            call.require(TokenRole::Admin)?;
            let name = &facts.status.zone;
            let Some(first) = reading::masters(&facts).into_iter().next() else {
                return Err(Fault::unfit(format!(
                    "Domain '{name}' is not a slave domain (or has no master defined)"
                )));
            };
            call.run(Refresh {
                zone,
                is_forced: true,
            })?;
            result(&format!(
                "Added retrieval request for '{name}' from master {first}"
            ))
        }
        (_, ["cryptokeys", rest @ ..]) => keys::route(call, method, (zone, &facts), rest),
        ("GET", ["metadata", kind @ ..]) => reading::metadata(&facts, kind),
        (_, ["metadata", ..]) => Err(Fault::unfit(
            "zonecut has no metadata; put the setting into the zone's `[[template]]` or `[[zone]]`",
        )),
        (_, [] | ["export" | "notify" | "rectify" | "axfr-retrieve"]) => Err(Fault::no_method()),
        _ => Err(Fault::no_route()),
    }
}

/// To PowerDNS's clients, a deleted zone is gone.
fn served(call: &Call, zone: &ZoneName) -> Outcome<ZoneFacts> {
    let (caller, absent) = (
        call.caller.clone(),
        format!("Could not find domain '{zone}'"),
    );
    let facts = call.run(ShowZone {
        caller,
        zone: zone.clone(),
    })?;
    match facts.origin {
        Origin::Deleted => Err(anyhow::Error::from(Refused::Absent(absent)).into()),
        _ => Ok(facts),
    }
}

fn url(view: Option<&str>) -> String {
    format!("/api/v1/servers/{}", view.unwrap_or(LOCALHOST))
}

fn server(id: &str) -> Value {
    let url = url(Some(id));
    json!({
        "config_url": format!("{url}/config{{/config_setting}}"),
        "daemon_type": "authoritative",
        "id": id,
        "type": "Server",
        "url": url,
        "version": VERSION,
        "zones_url": format!("{url}/zones{{/zone}}"),
    })
}

/// Those of PowerDNS's settings that mean something here.
fn config(call: &Call) -> Vec<Value> {
    let (process, rules) = (call.server.process(), call.server.api_rules());
    let mut all = Vec::from(
        [
            ("api", "yes"),
            ("dname-processing", "yes"),
            ("dnsupdate", "yes"),
            ("enable-lua-records", "no"),
            ("expand-alias", "no"),
            ("launch", "zonecut"),
            ("primary", "yes"),
            ("secondary", "yes"),
        ]
        .map(|(name, value)| (name, value.to_owned())),
    );
    if call.caller.role.is_some() {
        let listen = Vec::from_iter(process.listen().iter().map(ToString::to_string));
        all.push(("local-address", listen.join(", ")));
        all.extend(process.api.iter().flat_map(|api| {
            [
                ("webserver-address", api.address.ip().to_string()),
                (
                    "webserver-max-bodysize",
                    (rules.body_size >> 20).to_string(),
                ),
                ("webserver-port", api.address.port().to_string()),
            ]
        }));
    }
    all.sort();
    let setting = |(name, value)| json!({"name": name, "type": "ConfigSetting", "value": value});
    all.into_iter().map(setting).collect()
}

/// Only the resolver has a cache. A served zone's answers are never older than the zone.
fn flush(call: &Call) -> Outcome {
    #[derive(Deserialize)]
    struct Parameters {
        domain: String,
    }
    call.require(TokenRole::Admin)?;
    let name = call.query::<Parameters>()?.domain;
    record_text::name(&name)?;
    let mut count = 0;
    if call.run(ShowChoices)?.resolver {
        let flushed = call.run(FlushCache { name })?;
        if let Some(Err(cause)) = flushed.shared {
            let text = format!("the shared cache is not flushed: {cause}");
            return Err(anyhow::Error::from(Refused::Unavailable(text)).into());
        }
        count = flushed.entries;
    }
    reply::json(&json!({"count": count, "result": "Flushed cache."}))
}
