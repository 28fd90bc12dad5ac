//! A request whose sender is known.

use std::sync::Arc;

use hyper::StatusCode;
use hyper::body::Bytes;
use hyper::http::request::Parts;
use serde::de::DeserializeOwned;
use zonecut_config::TokenRole;
use zonecut_server::Server;
use zonecut_server::operations::{Caller, Operation};

use crate::reply::{Fault, Outcome};

pub struct Call {
    pub server: Arc<Server>,
    pub caller: Caller,
    pub head: Parts,
    pub body: Bytes,
}

impl Call {
    /// Refuses a token that has less than this role.
    pub fn require(&self, role: TokenRole) -> Outcome<()> {
        Ok(self.caller.require(role).map_err(anyhow::Error::from)?)
    }

    pub fn run<O: Operation>(&self, request: O) -> Outcome<O::Output> {
        Ok(request.run(&self.server)?)
    }

    /// The parameters in the URL.
    pub fn query<T: DeserializeOwned>(&self) -> Outcome<T> {
        serde_urlencoded::from_str(self.head.uri.query().unwrap_or(""))
            .map_err(|error| Fault::unfit(format!("the URL's parameters are wrong: {error}")))
    }

    /// The body, as JSON whatever its stated type. An empty one stands for an empty object.
    pub fn json<T: DeserializeOwned>(&self) -> Outcome<T> {
        let body = Some(&self.body[..]).filter(|it| !it.is_empty());
        serde_json::from_slice(body.unwrap_or(b"{}")).map_err(|error| match error.is_data() {
            true => Fault::unfit(format!("the body is wrong: {error}")),
            false => Fault::new(
                StatusCode::BAD_REQUEST,
                format!("the body is not JSON: {error}"),
            ),
        })
    }
}
