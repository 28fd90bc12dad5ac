//! The routes that show what the server does.

use zonecut_config::TokenRole;
use zonecut_server::operations::Status;

use crate::call::Call;
use crate::reply::{self, Fault, Outcome};

/// `path` is what follows `/zonecut/v1`.
pub fn route(call: &Call, method: &str, path: &[&str]) -> Outcome {
    call.require(TokenRole::Read)?;
    match (method, path) {
        ("GET", ["status"]) => reply::json(&call.run(Status)?),
        _ => Err(Fault::no_route()),
    }
}
