//! The `[[key]]` tables, and keeping their secrets out of messages.

use data_encoding::BASE64;
use zonecut_dnssec::{TsigAlgorithm, TsigKey};
use zonecut_wire::NameBuf;
use zonecut_zonefile::{Diagnostic, Severity, limits};

use super::table::Table;
use super::{domain_name, tls};

const SECRET: &str = "the secret in base 64, as `zonecut keygen` prints it";

/// The key's name, and the key unless it has a mistake.
pub fn read(
    table: &mut Table<'_>,
    warnings: &mut Vec<Diagnostic>,
) -> Option<(NameBuf, Option<TsigKey>)> {
    table.require("name", "name = \"transfer-key\"");
    table.require("algorithm", "algorithm = \"hmac-sha256\"");
    let name = table.string("name", "a name such as \"transfer-key\"", domain_name);
    let known = TsigAlgorithm::ALL
        .map(|algorithm| format!("\"{algorithm}\""))
        .join(", ");
    let algorithm = table.string(
        "algorithm",
        &format!("one of {known}, or \"hmac-md5\" for an old key"),
        TsigAlgorithm::parse,
    );
    if algorithm == Some(TsigAlgorithm::HMAC_MD5) && warnings.len() < limits::WARNINGS {
        warnings.extend(name.as_ref().map(|name| md5_warning(table, name)));
    }
    let secret = if table.has("secret-file") {
        secret_file(table)
    } else {
        secret(table)
    };
    let key = |name: &NameBuf| Some(TsigKey::new(name.name(), algorithm?, &secret?));
    name.map(|name| (name.clone(), key(&name)))
}

fn md5_warning(table: &Table<'_>, name: &NameBuf) -> Diagnostic {
    let mut warning = Diagnostic::new(
        "md5-key",
        format!("the key `{name}` uses HMAC-MD5, which is obsolete"),
        "make a new key with `zonecut keygen`, and have its clients use hmac-sha256",
    );
    warning.severity = Severity::Warning;
    warning
        .at(table.place("algorithm"))
        .rfc("RFC 8945 section 6")
}

/// The text with a `*` for each octet that may be part of a secret, even a misspelt one.
pub fn masked(text: &[u8]) -> Vec<u8> {
    let (mut text, mut in_key) = (text.to_vec(), false);
    for line in text.split_mut(|&octet| octet == b'\n') {
        let indent = line.len() - line.trim_ascii_start().len();
        let starts = |word: &str| line[indent..].starts_with(word.as_bytes());
        in_key = if starts("[") {
            ["[[key", "[key", "[[token", "[token"]
                .into_iter()
                .any(starts)
        } else {
            in_key
        };
        let is_public = ["[", "name", "algorithm", "role", "secret-file"]
            .into_iter()
            .any(starts);
        let word = line[indent..]
            .iter()
            .take(12)
            .take_while(|c| c.is_ascii_lowercase())
            .count();
        // A line of a wrapped secret may start with small letters too.
        let goes_on = |c: &u8| c.is_ascii_alphanumeric() || b"+/".contains(c);
        let is_word = !line.get(indent + word).is_some_and(goes_on);
        let (word, is_public) = (if is_word { word } else { 0 }, is_public && is_word);
        let named = line
            .windows(7)
            .position(|part| part.starts_with(b"secret") && part[6] != b'-');
        mask_login(line);
        let holds = |word: &[u8]| line.windows(word.len()).any(|part| part == word);
        let is_password = !holds(b"password-file");
        let value = line.iter().position(|&octet| octet == b'=');
        let key =
            value.filter(|&at| is_password && line[..at].windows(4).any(|part| part == b"pass"));
        let start = key
            .or(named.map(|at| at + 6))
            .or((in_key && !is_public).then_some(indent + word));
        for octet in line.iter_mut().skip(start.unwrap_or(usize::MAX)) {
            // A token's secret may have any punctuation.
            if octet.is_ascii_graphic() && !b"\"'=".contains(octet) {
                *octet = b'*';
            }
        }
    }
    text
}

/// Hides what stands between `://` and the last `@` of a URL, and its query, which may be a password.
fn mask_login(line: &mut [u8]) {
    let is_named = line.windows(6).any(|part| part == b"shared");
    let scheme = line.windows(3).position(|part| part == b"://");
    let value = line
        .iter()
        .position(|&octet| octet == b'=')
        .filter(|_| is_named);
    let Some(start) = scheme.map(|at| at + 3).or(value.map(|at| at + 1)) else {
        return;
    };
    let url = &mut line[start..];
    let login = url.iter().rposition(|&octet| octet == b'@').unwrap_or(0);
    let query = url.iter().position(|&octet| octet == b'?');
    for (at, octet) in url.iter_mut().enumerate() {
        if (at < login || query.is_some_and(|query| at > query))
            && *octet != b'"'
            && !octet.is_ascii_whitespace()
        {
            *octet = b'*';
        }
    }
}

fn secret(table: &mut Table<'_>) -> Option<Vec<u8>> {
    table.require("secret", "secret = \"BASE64\"`, or `secret-file = \"FILE\"");
    table.string("secret", SECRET, |text| decode(text.as_bytes()))
}

fn secret_file(table: &mut Table<'_>) -> Option<Vec<u8>> {
    let secret = decode(&tls::file(table, "secret-file")?);
    if secret.is_none() {
        table.refuse(
            "secret-file",
            "this file is not a secret",
            &format!("put only {SECRET} in it"),
        );
    }
    secret
}

/// `base64` and `openssl rand` break their lines, and BIND takes white space anywhere.
fn decode(text: &[u8]) -> Option<Vec<u8>> {
    let text: String = str::from_utf8(text).ok()?.split_whitespace().collect();
    BASE64
        .decode(text.as_bytes())
        .ok()
        .filter(|secret| !secret.is_empty())
}
