//! The keys that name a Redis or Valkey server for the shared cache.

use std::fmt;
use std::path::PathBuf;

use redis::{ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo};
use zonecut_net::Trust;
use zonecut_zonefile::printable;

use super::table::Table;
use super::tls;
use crate::words;

const URL: &str = "a URL such as \"redis://127.0.0.1:6379\", \"rediss://USER:PASSWORD@HOST/DB\" \
                   or \"redis+unix:///PATH\", with `%XX` for punctuation in a password";

#[derive(Clone, Debug)]
pub struct SharedCache {
    pub address: Address,
    /// With this, it is asked over TLS.
    pub trust: Option<Trust>,
    pub login: RedisConnectionInfo,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Host(String, u16),
    Socket(PathBuf),
}

impl SharedCache {
    pub(super) fn read(table: &mut Table<'_>) -> Option<SharedCache> {
        let url = table.string("shared-cache", URL, parse);
        let password = tls::file(table, "shared-cache-password-file");
        let authorities = tls::file(table, "shared-cache-ca");
        table.only_with(
            "shared-cache",
            &["shared-cache-password-file", "shared-cache-ca"],
        );
        let (mut cache, is_secure) = url?;
        if let Some(password) = password {
            cache.take_password(table, &password);
        }
        match &cache.address {
            Address::Host(host, _) if is_secure => {
                let refuse = |cause: &&str| {
                    let help = "give the name in the server's certificate, and set \
                                `shared-cache-ca` to a PEM file with its authority";
                    table.refuse("shared-cache", cause, help)
                };
                let trust = Trust::new(host, authorities.as_deref());
                cache.trust = Some(trust.inspect_err(refuse).ok()?);
            }
            _ if table.has("shared-cache-ca") => table.refuse(
                "shared-cache-ca",
                "`shared-cache-ca` has no effect without TLS",
                "begin `shared-cache` with `rediss://`, or remove this key",
            ),
            _ => {}
        }
        Some(cache)
    }

    fn take_password(&mut self, table: &Table<'_>, text: &[u8]) {
        let key = "shared-cache-password-file";
        if self.login.password().is_some() {
            let cause = "`shared-cache` has a password too";
            return table.refuse(key, cause, "remove one of the two");
        }
        let password = str::from_utf8(text.trim_ascii()).ok();
        match password.filter(|text| text.lines().count() == 1) {
            Some(password) => self.login = self.login.clone().set_password(password),
            None => table.refuse(
                key,
                "this file is not a password",
                "put only the password in it, on one line",
            ),
        }
    }
}

/// The server, and whether its scheme asks for TLS.
fn parse(url: &str) -> Option<(SharedCache, bool)> {
    let (scheme, rest) = url.split_once("://")?;
    let is_secure = matches!(scheme, "rediss" | "valkeys");
    // TLS is set up here as for any other server, and not by the client library.
    let scheme = if is_secure { "redis" } else { scheme };
    let info = format!("{scheme}://{rest}").into_connection_info().ok()?;
    let address = match info.addr() {
        ConnectionAddr::Tcp(host, port) => Address::Host(host.clone(), *port),
        ConnectionAddr::Unix(path) => Address::Socket(path.clone()),
        _ => return None,
    };
    let cache = SharedCache {
        address,
        trust: None,
        login: info.redis_settings().clone().set_skip_set_lib_name(),
    };
    // The library would take `#insecure`, which has no effect here.
    (!url.contains('#')).then_some((cache, is_secure))
}

impl PartialEq for SharedCache {
    fn eq(&self, other: &SharedCache) -> bool {
        let (own, others) = (&self.login, &other.login);
        (&self.address, &self.trust) == (&other.address, &other.trust)
            && (own.username(), own.password()) == (others.username(), others.password())
            && (own.db(), own.protocol()) == (others.db(), others.protocol())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Address::Host(host, port) => write!(f, "{} port {port}", printable(host.as_bytes())),
            Address::Socket(path) => write!(f, "`{}`", words::path(path)),
        }
    }
}
