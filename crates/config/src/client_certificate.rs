//! The keys for certificates by which a secondary proves itself to its primary.

use zonecut_net::{Certificate, Trust};

use super::table::Table;
use super::tls::file;

/// Adds `tls-client-ca` to the server's certificate.
pub fn authorities(table: &mut Table<'_>, own: Option<Certificate>) -> Option<Certificate> {
    const KEY: &str = "tls-client-ca";
    if !table.has("listen-quic") {
        table.only_with("listen-tls", &[KEY]);
    }
    let Some(text) = file(table, KEY) else {
        return own;
    };
    let help = "name a PEM file with the authority of the clients' certificates";
    own?.trusting_clients_of(&text)
        .inspect_err(|cause| table.refuse(KEY, cause, help))
        .ok()
}

/// Adds the certificate that a secondary shows.
pub fn presented(table: &mut Table<'_>, trust: Option<Trust>) -> Option<Trust> {
    let [chain, key] = ["tls-certificate", "tls-private-key"];
    table.only_with("tls-name", &[chain]);
    table.only_with(chain, &[key]);
    table.only_with(key, &[chain]);
    let Some(texts) = file(table, chain).zip(file(table, key)) else {
        return trust;
    };
    let refuse = |cause: &&str| {
        let at = if cause.contains("private key") {
            key
        } else {
            chain
        };
        table.refuse(
            at,
            cause,
            "name the PEM files of a certificate with its chain, and of its key",
        );
    };
    let own = Certificate::new(&texts.0, &texts.1)
        .inspect_err(refuse)
        .ok()?;
    Some(trust?.presenting(own))
}
