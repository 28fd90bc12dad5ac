//! zonecut's own routes for zones.

use serde::{Deserialize, Deserializer};
use serde_json::json;
use zonecut_config::TokenRole;
use zonecut_server::operations::{
    BriefDiff, ChangeKeys, CheckZone, Edit, EditZone, FindRrsets, GoBack, KeyOrder, ListZones,
    Manner, Preview, RecentChanges, Restore, ShowKeys, ShowZone, ZoneName,
};
use zonecut_server::results::SigningStatus;

use crate::call::Call;
use crate::reply::{self, Fault, Outcome};
use crate::zone_id;

const PARTS: [&str; 8] = [
    "rrsets", "preview", "check", "history", "diff", "rollback", "keys", "restore",
];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Parameters {
    view: Option<String>,
    search: String,
    r#type: Option<String>,
    signer: bool,
    after: Option<String>,
    limit: Option<usize>,
    from: Option<u32>,
    to: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Changes {
    changes: Vec<Change>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Change {
    name: String,
    r#type: String,
    ttl: Option<u64>,
    records: Vec<String>,
    /// Null says that there is no such RRset. Without the key, anything may be there.
    #[serde(default, deserialize_with = "seen")]
    was: Option<Seen>,
}

#[derive(Default, Deserialize)]
struct Seen {
    ttl: u64,
    records: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rollback {
    serial: u32,
    current: u32,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", tag = "order")]
enum Order {
    Roll,
    RollZsk,
    Confirm,
}

/// `path` is what follows `/zonecut/v1/zones`.
pub fn route(call: &Call, method: &str, path: &[&str]) -> Outcome {
    let (given, caller) = (call.query::<Parameters>()?, call.caller.clone());
    let limit = given.limit.unwrap_or(100).clamp(1, 1000);
    let some = |text: Option<String>| text.filter(|it| !it.is_empty());
    let (search, after) = (given.search, some(given.after));
    let Some((id, rest)) = path.split_first() else {
        return match method {
            "GET" => reply::json(&call.run(ListZones {
                caller,
                search,
                after,
                limit,
            })?),
            _ => Err(Fault::no_method()),
        };
    };
    let zone = zone_id::parse(id, some(given.view).as_deref())?;
    let facts = || {
        call.run(ShowZone {
            caller: call.caller.clone(),
            zone: zone.clone(),
        })
    };
    let zone = zone.clone();
    match (method, rest) {
        ("GET", []) => reply::json(&facts()?),
        ("GET", ["rrsets"]) => reply::json(&call.run(FindRrsets {
            caller,
            zone,
            search,
            r#type: some(given.r#type),
            has_proofs: given.signer,
            after,
            limit,
        })?),
        ("PATCH", ["rrsets"]) => reply::json(&json!({ "serial": call.run(edit(call, zone)?)? })),
        ("POST", ["preview"]) => reply::json(&call.run(Preview(edit(call, zone)?))?),
        ("GET", ["check"]) => reply::json(&call.run(CheckZone { caller, zone })?),
        ("GET", ["history"]) => {
            let wrong = |_| Fault::unfit("`after` is wrong; give the `next` of the page before");
            let after = after.map(|it| it.parse().map_err(wrong)).transpose()?;
            reply::json(&call.run(RecentChanges {
                caller,
                zone,
                after,
                limit,
            })?)
        }
        ("GET", ["diff"]) => {
            let from = (given.from).ok_or_else(|| Fault::unfit("give a serial as `from`"))?;
            reply::json(&call.run(BriefDiff {
                caller,
                zone,
                from,
                to: given.to,
            })?)
        }
        ("POST", ["rollback"]) => {
            let Rollback { serial, current } = call.json()?;
            let serial = call.run(GoBack {
                caller,
                zone,
                serial,
                seen: current,
            })?;
            reply::json(&json!({ "serial": serial }))
        }
        ("GET" | "POST", ["keys"]) if !facts()?.signed => Err(Fault::unfit(format!(
            "`{zone}` is not signed here; switch DNSSEC on first"
        ))),
        ("GET", ["keys"]) => keys(call.run(ShowKeys { zone: Some(zone) })?),
        ("POST", ["keys"]) => {
            call.require(TokenRole::Admin)?;
            let order = match call.json()? {
                Order::Roll => KeyOrder::Roll,
                Order::RollZsk => KeyOrder::RollZsk,
                Order::Confirm => KeyOrder::Confirm,
            };
            keys(call.run(ChangeKeys { zone, order })?)
        }
        ("POST", ["restore"]) => {
            call.require(TokenRole::Admin)?;
            call.run(Restore { zone })?;
            reply::json(&facts()?)
        }
        (_, []) => Err(Fault::no_method()),
        (_, [part]) if PARTS.contains(part) => Err(Fault::no_method()),
        _ => Err(Fault::no_route()),
    }
}

fn edit(call: &Call, zone: ZoneName) -> Outcome<EditZone> {
    let edit = |change: Change| Edit {
        name: change.name,
        r#type: change.r#type,
        how: Manner::Replace,
        ttl: change.ttl,
        records: change.records,
        was: change.was.map(|it| (it.ttl, it.records)),
    };
    Ok(EditZone {
        caller: call.caller.clone(),
        zone,
        edits: call
            .json::<Changes>()?
            .changes
            .into_iter()
            .map(edit)
            .collect(),
    })
}

/// With the server's time, since the browser's may differ.
fn keys(all: Vec<SigningStatus>) -> Outcome {
    let mut keys = json!(all.first().ok_or_else(Fault::no_route)?);
    keys["now"] = zonecut_server::now().into();
    reply::json(&keys)
}

fn seen<'d, D: Deserializer<'d>>(from: D) -> Result<Option<Seen>, D::Error> {
    Ok(Some(Option::deserialize(from)?.unwrap_or_default()))
}
