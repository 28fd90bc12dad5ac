//! `zonecut keygen`.

use std::io::Write;
use std::process::ExitCode;

use clap::{Args, ValueEnum};
use data_encoding::{BASE32_NOPAD, BASE64};
use zonecut_dnssec::TsigAlgorithm;
use zonecut_wire::NameBuf;

use crate::render::print;

#[derive(Debug, Args)]
pub struct Keygen {
    /// The key's name, which must be the same on both servers
    #[arg(default_value = "zonecut-key", value_parser = key_name)]
    name: String,

    /// hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512
    #[arg(long, short, default_value = "hmac-sha256")]
    #[arg(value_parser = algorithm)]
    algorithm: TsigAlgorithm,

    /// Which form to print
    #[arg(long, default_value = "all")]
    format: KeyFormat,

    /// Make a token for the HTTP API and the console instead
    #[arg(long, conflicts_with_all = ["algorithm", "format"])]
    token: bool,

    /// What the token may do beyond the zones that name it
    #[arg(long, requires = "token", value_parser = ["read", "admin"])]
    role: Option<String>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum KeyFormat {
    /// A [[key]] table, with the other forms as comments
    All,
    /// Only the statement that BIND and `nsupdate -k` read
    Bind,
}

pub fn run(
    Keygen {
        name,
        algorithm,
        format,
        token,
        role,
    }: &Keygen,
) -> anyhow::Result<ExitCode> {
    if *token {
        return print_token(name, role.as_deref()).map(|()| ExitCode::SUCCESS);
    }
    let secret = BASE64.encode(&zonecut_dnssec::random::<64>()[..algorithm.size()]);
    let table =
        format!("[[key]]\nname = \"{name}\"\nalgorithm = \"{algorithm}\"\nsecret = \"{secret}\"");
    let statement = format!("key \"{name}\" {{ algorithm {algorithm}; secret \"{secret}\"; }};");
    print(|out| match format {
        // All of it can go into the configuration, since the other forms are comments.
        KeyFormat::All => writeln!(
            out,
            "{table}\n\n# For BIND, or in a file for `nsupdate -k`:\n#   {statement}\n\
             # For `nsupdate -y`, `knsupdate -y` and `dig -y`:\n#   {algorithm}:{name}:{secret}"
        ),
        KeyFormat::Bind => writeln!(out, "{statement}"),
    })?;
    Ok(ExitCode::SUCCESS)
}

fn print_token(name: &str, role: Option<&str>) -> anyhow::Result<()> {
    anyhow::ensure!(
        zonecut_config::short_name(name).is_some(),
        "a token's name has up to 32 letters, digits, hyphens and underscores"
    );
    let secret = BASE32_NOPAD
        .encode(&zonecut_dnssec::random::<25>())
        .to_lowercase();
    let rights = match role {
        Some(role) => format!("role = \"{role}\""),
        None => format!("# In each zone that it is to change: allow-update = [\"token:{name}\"]"),
    };
    print(|out| {
        writeln!(
            out,
            "[[token]]\nname = \"{name}\"\nsecret = \"{secret}\"\n{rights}"
        )
    })
}

fn algorithm(text: &str) -> Result<TsigAlgorithm, &'static str> {
    match TsigAlgorithm::parse(text) {
        Some(TsigAlgorithm::HMAC_MD5) => Err("HMAC-MD5 is only for old keys; use hmac-sha256"),
        algorithm => algorithm.ok_or("see --help for the algorithms"),
    }
}

/// These need no quoting in any of the forms.
fn key_name(text: &str) -> Result<String, &'static str> {
    let is_plain = text
        .bytes()
        .all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(&c));
    let is_sound = is_plain && text.parse::<NameBuf>().is_ok();
    is_sound
        .then(|| text.into())
        .ok_or("use letters, digits, hyphens and dots")
}
