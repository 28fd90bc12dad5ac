//! The files that need no token: the console's, and the description of the API.

use hyper::header::{CACHE_CONTROL, ETAG, HeaderValue, IF_NONE_MATCH};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};

use crate::reply::{self, Reply};

/// Each with its name, its media type and a tag for its content.
static FILES: &[(&str, &str, &str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/console.rs"));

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
    let (_, kind, tag, content) = FILES.iter().find(|(own, ..)| *own == name)?;
    let mut reply = match head.headers.get(IF_NONE_MATCH).is_some_and(|it| it == tag) {
        true => reply::with_status(StatusCode::NOT_MODIFIED, Reply::default()),
        false => reply::whole(kind, *content),
    };
    let fields = [(CACHE_CONTROL, "no-cache"), (ETAG, tag)];
    (reply.headers_mut()).extend(fields.map(|(name, text)| (name, HeaderValue::from_static(text))));
    Some(reply)
}
