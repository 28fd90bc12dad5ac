//! Who gets in: by the name that was asked for, the site that asks, and the token.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use hyper::StatusCode;
use hyper::header::{HOST, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;
use tracing::warn;
use zonecut_config::{ApiRules, Digest, Token};
use zonecut_server::Server;
use zonecut_server::log::Throttle;
use zonecut_server::operations::Caller;

use crate::limits::{Limits, Verdict};
use crate::reply::{Fault, Outcome};

static FAILURES: Throttle = Throttle::new(2);

pub struct Guard {
    pub server: Arc<Server>,
    has_tls: bool,
    machine: Option<String>,
    limits: Mutex<Limits>,
}

impl Guard {
    pub fn new(server: Arc<Server>) -> Guard {
        Guard {
            has_tls: server.process().api.is_some_and(|api| api.has_tls),
            server,
            machine: zonecut_net::host_name(),
            limits: Mutex::default(),
        }
    }

    /// Refuses what a browser sends on behalf of a stranger's page.
    pub fn check_place(&self, head: &Parts, rules: &ApiRules) -> Outcome<()> {
        let field = |name| Some(head.headers.get(name)?.to_str().unwrap_or("?"));
        let host = field(HOST.as_str());
        // No stranger's name that leads here has our certificate.
        if !self.has_tls && host.is_some_and(|host| !self.is_own(host, rules)) {
            return Err(Fault::new(
                StatusCode::MISDIRECTED_REQUEST,
                "the API is not known by this host name; use its address, or add the name to `api-hosts`",
            ));
        }
        // A proxy may have changed `Host`, and then only the browser knows that it is the same site.
        let is_foreign = match (field("sec-fetch-site"), field(ORIGIN.as_str())) {
            (Some("same-origin" | "none"), _) => false,
            (Some(_), _) => field("sec-fetch-mode") != Some("navigate") || head.uri.path() != "/",
            (None, Some(origin)) => !self.is_own_origin(origin, host, rules),
            (None, None) => false,
        };
        match is_foreign {
            true => Err(Fault::new(
                StatusCode::FORBIDDEN,
                "the pages of other sites may not use the API",
            )),
            false => Ok(()),
        }
    }

    pub fn identify(&self, head: &Parts, client: SocketAddr, rules: &ApiRules) -> Outcome<Caller> {
        let (address, secret) = (client.ip(), head.headers.get("x-api-key"));
        let unknown = || Fault::new(StatusCode::UNAUTHORIZED, "Unauthorized");
        let token = find(&rules.tokens, secret.ok_or_else(unknown)?.as_bytes());
        let name = token.map(|token| &token.name);
        let mut limits = self.limits.lock().unwrap_or_else(PoisonError::into_inner);
        let verdict = limits.judge(address, name, rules.rate, Instant::now());
        drop(limits);
        if token.is_none() && FAILURES.has_room() {
            warn!("a request to the API from {address} has a wrong token");
        }
        let too_many = |text: String, seconds| Fault {
            retry: Some(seconds),
            ..Fault::new(StatusCode::TOO_MANY_REQUESTS, text)
        };
        match (verdict, token) {
            (Verdict::ShutOut(seconds), _) => Err(too_many(
                format!(
                    "too many wrong tokens have come from this address; wait {seconds} seconds"
                ),
                seconds,
            )),
            (Verdict::TooFast, _) => Err(too_many(
                format!(
                    "this token has made over {} requests a second; slow down, or raise `api-rate`",
                    rules.rate
                ),
                1,
            )),
            (Verdict::Passed, None) => Err(unknown()),
            (Verdict::Passed, Some(token)) => Ok(Caller {
                token: token.name.to_string(),
                role: token.role,
                address,
                is_encrypted: self.has_tls,
            }),
        }
    }

    fn is_own(&self, host: &str, rules: &ApiRules) -> bool {
        let Some(name) = name_in(host) else {
            return false;
        };
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name == "localhost"
            || (self.machine.as_ref()).is_some_and(|own| own.eq_ignore_ascii_case(&name))
            || rules.hosts.contains(&name)
    }

    fn is_own_origin(&self, origin: &str, host: Option<&str>, rules: &ApiRules) -> bool {
        origin.split_once("://").is_some_and(|(_, place)| {
            host.is_some_and(|host| host.eq_ignore_ascii_case(place))
                || name_in(place).is_some_and(|name| rules.hosts.contains(&name))
        })
    }
}

/// Without its port and its final dot, in lower case.
fn name_in(host: &str) -> Option<String> {
    let place = host
        .parse::<Authority>()
        .ok()
        .filter(|_| !host.contains('@'))?;
    Some(place.host().trim_end_matches('.').to_ascii_lowercase())
}

/// Takes the same time whichever token it is, and however much of a secret is right.
fn find<'t>(tokens: &'t [Token], secret: &[u8]) -> Option<&'t Token> {
    let Digest(digest) = Digest::of(secret);
    let is_it = |token: &&Token| bool::from(token.digest.0.ct_eq(&digest));
    tokens.iter().filter(is_it).fold(None, |_, it| Some(it))
}
