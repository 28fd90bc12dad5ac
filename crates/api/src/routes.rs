//! From a path to the part of the API that has it.

use percent_encoding::percent_decode_str;
use serde_json::json;
use zonecut_server::operations::ShowChoices;

use crate::call::Call;
use crate::reply::{self, Fault, Outcome};
use crate::{powerdns, watching, zones};

pub fn route(call: &Call) -> Outcome {
    let parts = call.head.uri.path().split('/').filter(|it| !it.is_empty());
    let parts = Vec::from_iter(parts.map(|it| percent_decode_str(it).decode_utf8_lossy()));
    let path = Vec::from_iter(parts.iter().map(|it| &**it));
    let method = call.head.method.as_str();
    match &path[..] {
        ["api", rest @ ..] => powerdns::route(call, method, rest),
        ["zonecut", "v1", "session"] if method == "GET" => session(call),
        ["zonecut", "v1", "zones", rest @ ..] => zones::route(call, method, rest),
        ["zonecut", "v1", rest @ ..] => watching::route(call, method, rest),
        _ => Err(Fault::no_route()),
    }
}

/// A token without a role learns nothing of the configuration.
fn session(call: &Call) -> Outcome {
    let mut choices = call.run(ShowChoices)?;
    if call.caller.role.is_none() {
        (choices.views, choices.templates) = Default::default();
    }
    reply::json(&json!({
        "token": call.caller.token,
        "role": call.caller.role,
        "version": env!("CARGO_PKG_VERSION"),
        "identity": choices.identity,
        "resolver": choices.resolver,
        "views": choices.views,
        "templates": choices.templates,
    }))
}
