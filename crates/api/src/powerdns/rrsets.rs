//! RRsets, as PowerDNS's clients send them. Keys that it does not know are passed over, as there.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use zonecut_server::operations::{Edit, EditZone, Manner, ZoneName};
use zonecut_server::record_text::quoted;

use crate::call::Call;
use crate::reply::{self, Fault, Outcome};

#[derive(Deserialize)]
struct Patch {
    rrsets: Option<Vec<Set>>,
}

#[derive(Deserialize)]
pub struct Set {
    name: String,
    r#type: String,
    changetype: Option<String>,
    /// Some clients send it as a string.
    ttl: Option<Value>,
    records: Option<Vec<Record>>,
    comments: Option<Vec<IgnoredAny>>,
}

#[derive(Deserialize)]
struct Record {
    content: String,
    disabled: Option<bool>,
    #[serde(rename = "set-ptr")]
    sets_ptr: Option<bool>,
}

pub fn patch(call: &Call, zone: ZoneName) -> Outcome {
    // octoDNS makes a zone when its PATCH finds none, whatever that has had.
    let edits = edits(call).or_else(|fault| super::served(call, &zone).and(Err(fault)))?;
    let caller = call.caller.clone();
    call.run(EditZone {
        caller,
        zone,
        edits,
    })?;
    Ok(reply::done())
}

fn edits(call: &Call) -> Outcome<Vec<Edit>> {
    let sets = call.json::<Patch>()?.rrsets;
    let sets = sets.ok_or_else(|| Fault::unfit("No rrsets given in update request"))?;
    let each = sets.into_iter().map(|set| {
        let word = set.changetype.as_deref().unwrap_or("").to_ascii_uppercase();
        set.into_edit(&word).transpose()
    });
    each.flatten().collect()
}

impl Set {
    /// Gives nothing for one that only takes comments away.
    pub fn into_edit(self, changetype: &str) -> Outcome<Option<Edit>> {
        let (name, rtype) = (quoted(&self.name), quoted(&self.r#type));
        let refuse = |cause: &str| Err(Fault::unfit(format!("RRset {name} IN {rtype}: {cause}")));
        let (how, records) = match (changetype, self.records) {
            ("DELETE", _) => (Manner::Replace, Vec::new()),
            _ if self.comments.as_ref().is_some_and(|all| !all.is_empty()) => {
                return refuse("zonecut keeps no comments; send none");
            }
            ("REPLACE", Some(records)) => (Manner::Replace, records),
            ("EXTEND", Some(records)) => (Manner::Add, records),
            ("PRUNE", Some(records)) => (Manner::Remove, records),
            ("REPLACE", None) if self.comments.is_some() => return Ok(None),
            ("REPLACE" | "EXTEND" | "PRUNE", None) => return refuse("No change; give `records`"),
            _ => return refuse("Changetype not understood; give REPLACE, DELETE, EXTEND or PRUNE"),
        };
        if records.iter().any(|it| it.disabled == Some(true)) {
            return refuse(
                "zonecut has no disabled records; leave them out, and the history keeps them",
            );
        }
        if records.iter().any(|it| it.sets_ptr == Some(true)) {
            return refuse("zonecut has no set-ptr; change the reverse zone too");
        }
        let ttl = self.ttl.filter(|_| !records.is_empty());
        let Ok(ttl) = ttl
            .map(|it| {
                it.to_string()
                    .trim_matches('"')
                    .trim_end_matches(".0")
                    .parse()
            })
            .transpose()
        else {
            return refuse("its `ttl` is no number of seconds");
        };
        Ok(Some(Edit {
            name: self.name,
            r#type: self.r#type,
            how,
            ttl,
            records: records.into_iter().map(|it| it.content).collect(),
            was: None,
        }))
    }
}
