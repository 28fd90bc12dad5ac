//! The TSIG key of a query. No message here shows any part of what may be a secret.

use std::path::Path;

use anyhow::{Context, anyhow, bail};
use data_encoding::BASE64;
use toml::de::DeTable;
use zonecut_config::{read_small, words};
use zonecut_dnssec::{Tsig, TsigAlgorithm, TsigError, TsigKey};
use zonecut_wire::NameBuf;

use crate::clock;

/// Reads `[ALGORITHM:]NAME:SECRET`.
pub fn from_text(text: &str) -> anyhow::Result<TsigKey> {
    match text.split(':').collect::<Vec<_>>()[..] {
        [name, secret] => key(name, "hmac-sha256", secret),
        [algorithm, name, secret] => key(name, algorithm, secret),
        _ => bail!("write it as [ALGORITHM:]NAME:SECRET"),
    }
}

/// Reads a file with one `key` statement of BIND's, or one `[[key]]` table of ours.
pub fn from_file(path: &Path) -> anyhow::Result<TsigKey> {
    let read = || {
        let octets = read_small(path)?;
        let text = String::from_utf8_lossy(&octets);
        from_table(&text)
            .or_else(|| from_statement(&text))
            .context(
                "it must have one key with its name, algorithm and secret, \
             as `zonecut keygen` and `tsig-keygen` print it",
            )?
    };
    read().with_context(|| format!("cannot take a key from `{}`", words::path(path)))
}

pub(super) fn verify(tsig: Option<&mut Tsig>, reply: &[u8]) -> anyhow::Result<()> {
    let verified = tsig.map_or(Ok(()), |tsig| tsig.verify(reply, clock::now()));
    verified.map_err(|error| match error {
        TsigError::BadTime => anyhow!("{error}; set the clocks of both machines"),
        _ => anyhow!("{error}; check that the server has the same key"),
    })
}

fn key(name: &str, algorithm: &str, secret: &str) -> anyhow::Result<TsigKey> {
    let name: NameBuf = name
        .parse()
        .ok()
        .context("the key's name is not a domain name")?;
    let algorithm = TsigAlgorithm::parse(algorithm).with_context(|| {
        let known = TsigAlgorithm::ALL.map(|known| known.to_string());
        format!(
            "the key's algorithm must be one of {}, or hmac-md5",
            known.join(", ")
        )
    })?;
    let secret: String = secret.split_whitespace().collect();
    let secret = BASE64
        .decode(secret.as_bytes())
        .ok()
        .filter(|octets| !octets.is_empty());
    let secret = secret.context("the key's secret must be in base 64")?;
    Ok(TsigKey::new(name.name(), algorithm, &secret))
}

fn from_table(text: &str) -> Option<anyhow::Result<TsigKey>> {
    let document = DeTable::parse(text).ok()?;
    let [table] = &document.get_ref().get("key")?.get_ref().as_array()?[..] else {
        return None;
    };
    let value = |name: &str| table.get_ref().as_table()?.get(name)?.get_ref().as_str();
    Some(key(value("name")?, value("algorithm")?, value("secret")?))
}

fn from_statement(text: &str) -> Option<anyhow::Result<TsigKey>> {
    match statement_words(text)?[..] {
        ["key", name, "algorithm", algorithm, "secret", secret]
        | ["key", name, "secret", secret, "algorithm", algorithm] => {
            Some(key(name, algorithm, secret))
        }
        _ => None,
    }
}

/// The words in the syntax of `named.conf`, without its marks and comments.
fn statement_words(mut text: &str) -> Option<Vec<&str>> {
    let is_gap = |c: char| c.is_whitespace() || "{};".contains(c);
    let mut words = Vec::new();
    loop {
        text = text.trim_start_matches(is_gap);
        text = if text.is_empty() {
            return Some(words);
        } else if text.starts_with('#') || text.starts_with("//") {
            text.split_once('\n').map_or("", |(_, rest)| rest)
        } else if let Some(comment) = text.strip_prefix("/*") {
            comment.split_once("*/")?.1
        } else {
            let (word, rest) = match text.strip_prefix('"') {
                Some(quoted) => quoted.split_once('"')?,
                None => text.split_once(is_gap).unwrap_or((text, "")),
            };
            words.push(word);
            rest
        };
    }
}
