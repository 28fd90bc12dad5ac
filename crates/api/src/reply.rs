//! Responses, and the faults that become them.

use std::io::{self, BufWriter, Write};

use http_body_util::channel::{Channel, Sender};
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::runtime::Handle;
use zonecut_net::site::Body;
use zonecut_server::operations::Refused;

pub const JSON: &str = "application/json";
pub const TEXT: &str = "text/plain; charset=us-ascii";

/// The size of the parts of a long body.
const PART: usize = 64 << 10;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const SAFEGUARDS: [(&str, &str); 7] = [
    ("cache-control", "no-store"),
    ("content-security-policy", POLICY),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "no-referrer"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
];

pub type Reply = hyper::Response<Body>;
pub type Outcome<T = Reply> = Result<T, Fault>;

/// Why a request fails, with its mend.
#[derive(Debug)]
pub struct Fault {
    pub status: StatusCode,
    pub text: String,
    /// What somebody else has made of the thing that was to be changed.
    pub current: Option<Value>,
    /// In seconds.
    pub retry: Option<u64>,
}

impl Fault {
    pub fn new(status: StatusCode, text: impl Into<String>) -> Fault {
        Fault {
            status,
            text: text.into(),
            current: None,
            retry: None,
        }
    }

    /// The request is understood, and cannot be carried out as it is.
    pub fn unfit(text: impl Into<String>) -> Fault {
        Fault::new(StatusCode::UNPROCESSABLE_ENTITY, text)
    }

    pub fn no_route() -> Fault {
        Fault::new(StatusCode::NOT_FOUND, "Not Found")
    }

    pub fn no_method() -> Fault {
        Fault::new(StatusCode::METHOD_NOT_ALLOWED, "Method Not Allowed")
    }

    pub fn into_reply(self) -> Reply {
        let mut body = json!({ "error": self.text });
        if let Some(current) = self.current {
            body["current"] = current;
        }
        let mut reply = with_status(self.status, whole(JSON, body.to_string()));
        let retry = self.retry.map(|seconds| (RETRY_AFTER, seconds.into()));
        reply.headers_mut().extend(retry);
        if self.status == StatusCode::UNAUTHORIZED {
            let scheme = HeaderValue::from_static("X-API-Key realm=\"zonecut\"");
            reply.headers_mut().insert(WWW_AUTHENTICATE, scheme);
        }
        reply
    }
}

/// The error of an operation.
impl From<anyhow::Error> for Fault {
    fn from(error: anyhow::Error) -> Fault {
        let text = format!("{error:#}");
        match error.downcast_ref() {
            None => Fault::unfit(text),
            Some(Refused::Absent(_)) => Fault::new(StatusCode::NOT_FOUND, text),
            Some(Refused::Forbidden(_)) => Fault::new(StatusCode::FORBIDDEN, text),
            Some(Refused::Conflict(_, current)) => Fault {
                current: current.clone(),
                ..Fault::new(StatusCode::CONFLICT, text)
            },
            Some(Refused::Unavailable(_)) => Fault {
                retry: Some(1),
                ..Fault::new(StatusCode::SERVICE_UNAVAILABLE, text)
            },
        }
    }
}

pub fn json(value: &impl Serialize) -> Outcome {
    let text = serde_json::to_vec(value).map_err(anyhow::Error::from)?;
    Ok(whole(JSON, text))
}

/// 204, with no body.
pub fn done() -> Reply {
    with_status(StatusCode::NO_CONTENT, Reply::default())
}

pub fn with_status(status: StatusCode, mut reply: Reply) -> Reply {
    *reply.status_mut() = status;
    reply
}

pub fn whole(kind: &'static str, body: impl Into<Bytes>) -> Reply {
    let body = Full::new(body.into()).map_err(|never| match never {});
    typed(kind, body.boxed_unsync())
}

/// A body of any size, which is written only as fast as the client reads it.
pub fn streamed(
    kind: &'static str,
    write: impl FnOnce(&mut BufWriter<Pipe>) -> anyhow::Result<()> + Send + 'static,
) -> Reply {
    let (sender, body) = Channel::new(2);
    tokio::task::spawn_blocking(move || {
        let mut out = BufWriter::with_capacity(PART, Pipe(sender));
        if let Err(error) = write(&mut out).and_then(|()| Ok(out.flush()?)) {
            out.into_parts().0.0.abort(io::Error::other(error));
        }
    });
    typed(kind, body.boxed_unsync())
}

pub struct Pipe(Sender<Bytes, io::Error>);

impl Write for Pipe {
    fn write(&mut self, part: &[u8]) -> io::Result<usize> {
        let sent = Handle::current().block_on(self.0.send_data(Bytes::copy_from_slice(part)));
        sent.map(|()| part.len())
            .map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Adds the fields that keep a browser from taking data for code, or showing it to other sites.
pub fn sealed(mut reply: Reply) -> Reply {
    for (name, value) in SAFEGUARDS {
        let field = reply.headers_mut().entry(name);
        field.or_insert(HeaderValue::from_static(value));
    }
    reply
}

fn typed(kind: &'static str, body: Body) -> Reply {
    let mut reply = Reply::new(body);
    (reply.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    reply
}
