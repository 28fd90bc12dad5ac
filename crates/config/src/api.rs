//! The keys of the HTTP API in `[server]`, and the `[[token]]` tables.

use std::collections::HashMap;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zonecut_dnssec::Hash;
use zonecut_zonefile::{Diagnostic, Severity};

use super::server::ADDRESS;
use super::table::Table;
use super::view::{NAME, short_name};
use super::{Config, domain_name, set, tls};

const SECRET: &str =
    "16 to 256 letters, digits or punctuation marks, as `zonecut keygen --token` prints them";

/// Where the API listens, which is fixed when the server starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ApiConfig {
    pub address: SocketAddr,
    pub has_tls: bool,
}

/// Who may use the API, and how much. A reload changes these.
#[derive(Clone, Debug)]
pub struct ApiRules {
    pub tokens: Vec<Token>,
    /// The names by which it may be reached without TLS, in lower case and without a final dot.
    pub hosts: Vec<String>,
    /// Requests a second, for each token.
    pub rate: u32,
    pub body_size: usize,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub name: Arc<str>,
    pub digest: Digest,
    /// Without one, it has only the zones that name it.
    pub role: Option<TokenRole>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TokenRole {
    Read,
    Admin,
}

/// All that is kept of a secret.
#[derive(Clone)]
pub struct Digest(pub Vec<u8>);

impl Digest {
    pub fn of(secret: &[u8]) -> Digest {
        Digest(Hash::Sha256.digest(|feed| feed(secret)).to_vec())
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl TokenRole {
    pub fn word(self) -> &'static str {
        match self {
            TokenRole::Read => "read",
            TokenRole::Admin => "admin",
        }
    }

    pub fn parse(text: &str) -> Option<TokenRole> {
        [TokenRole::Read, TokenRole::Admin]
            .into_iter()
            .find(|role| role.word() == text)
    }
}

impl Default for ApiRules {
    fn default() -> ApiRules {
        ApiRules {
            tokens: Vec::new(),
            hosts: Vec::new(),
            rate: 5000,
            body_size: 8 << 20,
        }
    }
}

impl ApiConfig {
    pub(super) fn read(table: &mut Table<'_>, rules: &mut ApiRules) -> Option<ApiConfig> {
        let address = table.string("api", ADDRESS, |text| text.parse::<SocketAddr>().ok());
        let has_tls = table.flag("api-tls").unwrap_or(false);
        let is_insecure = table.flag("api-insecure").unwrap_or(false);
        let host = |text: &str| {
            let is_plain = |it: u8| it.is_ascii_alphanumeric() || b"-_.".contains(&it);
            domain_name(text).filter(|_| text.bytes().all(is_plain))?;
            Some(text.trim_end_matches('.').to_ascii_lowercase())
        };
        let hosts = table.list("api-hosts", "a host's name, without a port", host);
        set(&mut rules.hosts, hosts);
        set(&mut rules.rate, table.number("api-rate", 1..=1_000_000));
        match table.size("api-body-size") {
            Some(size @ 1024..=0x4000_0000) => rules.body_size = size as usize,
            Some(_) => table.refuse(
                "api-body-size",
                "this size is out of range",
                "write from \"1KiB\" to \"1GiB\"",
            ),
            None => {}
        }
        let others = [
            "api-tls",
            "api-insecure",
            "api-hosts",
            "api-rate",
            "api-body-size",
        ];
        table.only_with("api", &others);
        for key in ["api-insecure", "api-hosts"] {
            if has_tls && table.has(key) {
                let cause = format!("`{key}` has no effect with `api-tls = true`");
                table.refuse(key, &cause, "remove this key");
            }
        }
        let address = address?;
        if !address.ip().is_loopback() && !has_tls && !is_insecure {
            table.refuse(
                "api",
                "tokens would cross the network in clear text",
                "give a loopback address, or add `api-tls = true` with a `certificate`, or accept that with `api-insecure = true`",
            );
        }
        Some(ApiConfig { address, has_tls })
    }
}

/// The tokens, and the names of all, even of those that have a mistake.
pub fn read_tokens(root: &mut Table<'_>) -> (Vec<Token>, Vec<Arc<str>>) {
    let (mut tokens, mut names, mut seen) = (Vec::<Token>::new(), Vec::new(), HashMap::new());
    root.tables("token", |table| {
        table.require("name", "name = \"acme\"");
        let name = table.string("name", NAME, short_name);
        let role = table.string("role", "\"read\" or \"admin\"", TokenRole::parse);
        table.unique("name", &mut seen, short_name);
        names.extend(name.clone());
        let Some((name, digest)) = name.zip(secret(table)) else {
            return;
        };
        if let Some(twin) = tokens.iter().find(|it| it.digest.0 == digest.0) {
            let cause = format!("the token `{}` has the same secret", twin.name);
            table.refuse("name", &cause, "make another with `zonecut keygen --token`");
        }
        tokens.push(Token { name, digest, role });
    });
    (tokens, names)
}

fn secret(table: &mut Table<'_>) -> Option<Digest> {
    let digest = |text: &[u8]| {
        let is_sound = (16..=256).contains(&text.len()) && text.iter().all(u8::is_ascii_graphic);
        is_sound.then(|| Digest::of(text))
    };
    if !table.has("secret-file") {
        table.require("secret", "secret = \"SECRET\"`, or `secret-file = \"FILE\"");
        return table.string("secret", SECRET, |text| digest(text.as_bytes()));
    }
    let digest = digest(tls::file(table, "secret-file")?.trim_ascii());
    if digest.is_none() {
        let help = format!("put only {SECRET} in it");
        table.refuse("secret-file", "this file is not a secret", &help);
    }
    digest
}

impl Config {
    /// Taking `api` out must stay a quick way to close it, so this is no error.
    pub(super) fn warn_of_idle_api(&mut self, root: &Table<'_>) {
        let (key, cause, help) = match (self.process.api, self.api.tokens.is_empty()) {
            (Some(_), true) => (
                "server",
                "nobody can use the API, since there is no token",
                "add what `zonecut keygen --token` prints",
            ),
            (None, false) => (
                "token",
                "tokens have no use while the API is off",
                "add `api = \"127.0.0.1:8081\"` to `[server]`",
            ),
            _ => return,
        };
        let mut warning = Diagnostic::new("idle-api", cause, help);
        warning.severity = Severity::Warning;
        self.warnings.diagnostics.push(warning.at(root.place(key)));
    }
}
