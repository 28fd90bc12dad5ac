//! Fetching one list over HTTP.

use std::io::{self, Read};
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::CertificateError;
use ureq::http::header::{ETAG, IF_NONE_MATCH};
use ureq::http::{StatusCode, Uri};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Proxy};
use zonecut_config::Download;
use zonecut_policy::{List, ListError};
use zonecut_zonefile::printable;

use super::copy::{self, Tee};

/// How long each step up to the reply's header may take, and how long all of it.
const PATIENCE: Duration = Duration::from_secs(20);
const TIME_LIMIT: Duration = Duration::from_secs(600);

/// Gives nothing if the list is still the one with this `tag`, and else the new one with its tag.
/// Only a list that has come whole and has rules is written to `copy`.
pub fn fetch(
    download: &Download,
    tag: Option<&str>,
    copy: Option<&Path>,
) -> Result<Option<(List, Option<String>)>, String> {
    let said = |error: &dyn std::fmt::Display| printable(error.to_string().as_bytes());
    let uri: Uri = download.url.parse().map_err(|error| said(&error))?;
    let mut request = agent(download, &uri).get(uri);
    let tag = tag.filter(|_| copy.is_none_or(Path::exists));
    if let Some(tag) = tag {
        request = request.header(IF_NONE_MATCH, tag);
    }
    let response = request.call().map_err(|error| match error {
        // The URL may have a secret.
        ureq::Error::BadUri(_) | ureq::Error::RequireHttpsOnly(_) => {
            "it leads to a URL that is not valid, or is not HTTPS".into()
        }
        ureq::Error::Rustls(error) => tls_cause(&error).into(),
        ureq::Error::Io(error) => io_cause(&error),
        error => said(&error),
    })?;
    match response.status() {
        StatusCode::OK => {}
        StatusCode::NOT_MODIFIED if tag.is_some() => {
            copy.into_iter().for_each(copy::touch);
            return Ok(None);
        }
        status => return Err(format!("the server says {status}")),
    }
    let tag = response
        .headers()
        .get(ETAG)
        .and_then(|it| Some(it.to_str().ok()?.to_owned()));
    let mut tee = Tee::new(
        Bounded(response.into_body().into_reader(), download.max_size),
        copy,
    );
    let list = List::read(&mut tee).map_err(|error| match error {
        ListError::Io(error) => io_cause(&error),
        ListError::Unfit(cause) => cause.into(),
    })?;
    if list.is_empty() {
        return Err("the reply has no rules".into());
    }
    tee.keep();
    Ok(Some((list, tag)))
}

fn io_cause(error: &io::Error) -> String {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(error) => tls_cause(error).into(),
        None => printable(error.to_string().as_bytes()),
    }
}

/// The library's own texts are dumps of its data.
fn tls_cause(error: &rustls::Error) -> &'static str {
    use CertificateError::*;
    match error {
        rustls::Error::InvalidCertificate(fault) => match fault {
            Expired | ExpiredContext { .. } => "the server's certificate has expired",
            NotValidYet | NotValidYetContext { .. } => "the server's certificate is not valid yet",
            NotValidForName | NotValidForNameContext { .. } => {
                "the server's certificate is for another name"
            }
            _ => "no trusted authority vouches for the server's certificate",
        },
        rustls::Error::AlertReceived(_) => "the server has broken off TLS",
        rustls::Error::PeerIncompatible(_) => {
            "the server has no version or cipher of TLS that suits"
        }
        _ => "what the server sends is not valid TLS",
    }
}

fn agent(download: &Download, uri: &Uri) -> Agent {
    let is_secure = uri.scheme_str() == Some("https");
    let roots: Vec<Certificate<'static>> = match &download.authorities {
        Some(text) => (ureq::tls::parse_pem(text).flatten())
            .filter_map(|item| {
                if let PemItem::Certificate(it) = item {
                    Some(it)
                } else {
                    None
                }
            })
            .collect(),
        None => (rustls_native_certs::load_native_certs().certs.iter())
            .map(|it| Certificate::from_der(it).to_owned())
            .collect(),
    };
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::Specific(roots.into()))
        .unversioned_rustls_crypto_provider(
            Arc::new(rustls::crypto::aws_lc_rs::default_provider()),
        );
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let is_own = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|it| it.is_loopback());
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .https_only(is_secure)
        .proxy(Proxy::try_from_env().filter(|_| !is_own))
        .http_status_as_error(false)
        .user_agent(concat!("zonecut/", env!("CARGO_PKG_VERSION")))
        .timeout_connect(Some(PATIENCE))
        .timeout_recv_response(Some(PATIENCE))
        .timeout_global(Some(TIME_LIMIT));
    config.build().into()
}

/// Fails once more than so many octets have come.
struct Bounded<R>(R, u64);

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let size = self.0.read(out)?;
        let left = self.1.checked_sub(size as u64);
        self.1 = left.ok_or_else(|| io::Error::other("it is larger than `max-size`"))?;
        Ok(size)
    }
}
