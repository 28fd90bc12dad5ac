//! From a path to the part of the API that has it.

use percent_encoding::percent_decode_str;

use crate::call::Call;
use crate::reply::{Fault, Outcome};
use crate::watching;

pub fn route(call: &Call) -> Outcome {
    let parts = call.head.uri.path().split('/').filter(|it| !it.is_empty());
    let parts = Vec::from_iter(parts.map(|it| percent_decode_str(it).decode_utf8_lossy()));
    let path = Vec::from_iter(parts.iter().map(|it| &**it));
    let method = call.head.method.as_str();
    match &path[..] {
        ["zonecut", "v1", rest @ ..] => watching::route(call, method, rest),
        _ => Err(Fault::no_route()),
    }
}
