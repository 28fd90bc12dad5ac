//! The files that need no token: the console's, and the description of the API.

use hyper::Method;
use hyper::http::request::Parts;

use crate::reply::{self, Reply};

/// Each with its name and its media type.
static FILES: &[(&str, &str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/console.rs"));

pub fn file(head: &Parts) -> Option<Reply> {
    let name = match head.uri.path() {
        _ if !matches!(head.method, Method::GET | Method::HEAD) => return None,
        "/" => "index.html",
        // Browsers ask for it unbidden, and that is no failed attempt.
        "/favicon.ico" => return Some(reply::done()),
        "/zonecut/v1/openapi.json" => {
            return Some(reply::whole(reply::JSON, include_str!("../openapi.json")));
        }
        path => path.strip_prefix("/console/")?,
    };
    let (_, kind, content) = FILES.iter().find(|(own, ..)| *own == name)?;
    Some(reply::whole(kind, *content))
}
