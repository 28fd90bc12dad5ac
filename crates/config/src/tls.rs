//! The keys that name certificates.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use zonecut_net::{Certificate, Trust};
use zonecut_zonefile::decode_text;

use super::table::Table;

const MAX_FILE: u64 = 4 << 20;

/// The server's own, which it must have if, and only if, it has an encrypted transport.
pub fn certificate(table: &mut Table<'_>, is_needed: bool) -> Option<Certificate> {
    for (key, example) in [
        ("certificate", "certificate = \"cert.pem\""),
        ("private-key", "private-key = \"key.pem\""),
    ] {
        if is_needed {
            table.require(key, example);
        } else if table.has(key) {
            table.refuse(
                key,
                &format!("`{key}` has no effect"),
                "add `listen-tls`, `listen-https`, `listen-quic` or `api-tls`, or remove the key",
            );
        }
    }
    let [chain, key] = ["certificate", "private-key"].map(|key| table.path(key));
    let read = |key, path: &Option<PathBuf>, partner: &Option<PathBuf>| {
        text_of(table, key, path.as_deref()?, partner.as_deref())
    };
    let (chain, key) = read("certificate", &chain, &key).zip(read("private-key", &key, &chain))?;
    let refuse = |cause: &&str| {
        let key = if cause.contains("private key") {
            "private-key"
        } else {
            "certificate"
        };
        table.refuse(
            key,
            cause,
            "name the PEM files of a certificate with its chain, and of its key",
        );
    };
    Certificate::new(&chain, &key).inspect_err(refuse).ok()
}

/// What another server must prove, if it is to be asked over TLS.
pub fn trust(table: &mut Table<'_>) -> Option<Trust> {
    let name = table.string("tls-name", "the name in the server's certificate", |text| {
        Some(text.to_owned())
    });
    let authorities = file(table, "tls-ca");
    table.only_with("tls-name", &["tls-ca"]);
    let refuse = |cause: &&str| match cause.contains("host name") {
        true => table.refuse(
            "tls-name",
            cause,
            "write the name in the server's certificate",
        ),
        false => table.refuse(
            "tls-ca",
            cause,
            "set `tls-ca` to a PEM file with the authority of the server's certificate",
        ),
    };
    Trust::new(&name?, authorities.as_deref())
        .inspect_err(refuse)
        .ok()
}

/// The text of the file that a key names.
pub fn file(table: &mut Table<'_>, key: &'static str) -> Option<Vec<u8>> {
    let path = table.path(key)?;
    text_of(table, key, &path, None)
}

fn text_of(table: &Table<'_>, key: &str, path: &Path, partner: Option<&Path>) -> Option<Vec<u8>> {
    let text = table.kept().read(path, partner);
    text.inspect_err(|error| {
        table.refuse(
            key,
            &format!("cannot read this file: {error}"),
            "correct the path or its rights",
        )
    })
    .ok()
}

/// The text of a key or a certificate.
pub fn read_small(path: &Path) -> io::Result<Vec<u8>> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut text = Vec::new();
    File::open(path)?.take(MAX_FILE).read_to_end(&mut text)?;
    decode_text(text).map_err(io::Error::other)
}
