//! `zonecut keygen`.

use std::io::Write;
use std::process::ExitCode;

use data_encoding::BASE64;

use crate::cli::{KeyFormat, Keygen};
use crate::render::print;

pub fn run(
    Keygen {
        name,
        algorithm,
        format,
    }: &Keygen,
) -> anyhow::Result<ExitCode> {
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
