//! The command line.

mod examine;
#[cfg(test)]
mod manual;
mod query;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use zonecut_dnssec::{Algorithm, TsigAlgorithm};
use zonecut_wire::NameBuf;

pub use self::examine::{Check, Diff, Explain};
pub use self::query::{Query, any_name, any_type};
use crate::commands::{
    cache::CacheAction, dnssec::DnssecAction, serve::Serve, status::Status, zone::ZoneAction,
};
use crate::remote::Remote;

/// An authoritative DNS server and validating resolver, exactly by the RFCs
#[derive(Debug, Parser)]
#[command(version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Answer queries, in the foreground, until SIGTERM
    Serve(Serve),
    /// Report what is wrong with zones, each alone and all together
    #[command(
        after_help = "Exit status: 0 if all would load, 1 if not or if a warning is denied, 2 for a wrong call."
    )]
    Check(Check),
    /// Show the reply to a query, and each step that leads to it
    Explain(Explain),
    /// Show what the change from one zone file to another does to answers
    Diff(Diff),
    /// Ask a server, and print its reply
    Query(Query),
    /// Print a zone as it is loaded: one record a line, in canonical order
    Dump(Dump),
    /// Make the running server read its files again, and report each zone's result
    Reload(Remote),
    /// Show each zone of the running server: its role, its serial and what is wrong
    Status(Status),
    /// Look at a zone of the running server, or take it back to an earlier version
    #[command(subcommand)]
    Zone(ZoneAction),
    /// Look at the keys of signed zones, roll them over, or import them
    #[command(subcommand)]
    Dnssec(DnssecAction),
    /// Sign a zone file, without a server
    Sign(Sign),
    /// Look at the running resolver's cache, or empty it
    #[command(subcommand)]
    Cache(CacheAction),
    /// Turn the configuration of BIND or NSD into one for zonecut, and list what is left out
    Import(Import),
    /// Print a new TSIG key, for the configuration and for nsupdate
    Keygen(Keygen),
}

#[derive(Debug, Args)]
pub struct Dump {
    /// The zone file; `-` is standard input
    pub file: PathBuf,

    /// The zone's name, if the file does not state it
    #[arg(long, value_name = "NAME")]
    pub origin: Option<NameBuf>,

    /// Print every record in the form of RFC 3597
    #[arg(long)]
    pub generic: bool,
}

#[derive(Debug, Args)]
pub struct Sign {
    /// The zone file; `-` is standard input
    pub file: PathBuf,

    /// The zone's name, if the file does not state it
    #[arg(long, value_name = "NAME")]
    pub origin: Option<NameBuf>,

    /// Where to write; `-` is standard output [default: FILE.signed]
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,

    /// The zone's keys, which are made the first time [default: FILE.keys]
    #[arg(long, value_name = "FILE")]
    pub keys: Option<PathBuf>,

    /// Sign with this key file of BIND's instead; may be repeated
    #[arg(long, value_name = "KEYFILE", conflicts_with_all = ["keys", "algorithm"])]
    pub key: Vec<PathBuf>,

    /// For new keys: ecdsap256sha256, ed25519 or rsasha256 [default: the first]
    #[arg(long, short, value_parser = |text: &str| Algorithm::parse(text).ok_or("see --help for the algorithms"))]
    pub algorithm: Option<Algorithm>,

    /// Use NSEC3, with no salt and no extra iterations
    #[arg(long)]
    pub nsec3: bool,

    /// Use NSEC3, and leave delegations without a DS out of it
    #[arg(long)]
    pub opt_out: bool,

    /// How long the signatures last
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=3650))]
    pub days: u32,
}

#[derive(Debug, Args)]
pub struct Import {
    /// A named.conf or an nsd.conf
    pub file: PathBuf,

    /// Whose it is [default: told by its syntax]
    #[arg(long, value_name = "SERVER")]
    pub from: Option<Origin>,

    /// Write this new file, for its owner alone [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Origin {
    Bind,
    Nsd,
}

#[derive(Debug, Args)]
pub struct Keygen {
    /// The key's name, which must be the same on both servers
    #[arg(default_value = "zonecut-key", value_parser = key_name)]
    pub name: String,

    /// hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512
    #[arg(long, short, default_value = "hmac-sha256")]
    #[arg(value_parser = |text: &str| TsigAlgorithm::parse(text).ok_or("see --help for the algorithms"))]
    pub algorithm: TsigAlgorithm,

    /// Which form to print
    #[arg(long, default_value = "all")]
    pub format: KeyFormat,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum KeyFormat {
    /// A [[key]] table, with the other forms as comments
    All,
    /// Only the statement that BIND and `nsupdate -k` read
    Bind,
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

pub fn named_file(text: &str) -> Result<(NameBuf, PathBuf), String> {
    let (name, file) = text
        .split_once('=')
        .ok_or("write it as example.com=example.com.zone")?;
    let name = name
        .parse()
        .map_err(|error| format!("the zone's name is not valid: {error}"))?;
    Ok((name, file.into()))
}
