//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use serde::{Deserialize, Serialize};
use zonecut_dnssec::{Algorithm, TsigAlgorithm};
use zonecut_wire::NameBuf;
use zonecut_zone::HostNames;

use crate::config::{self, MAX_THREADS};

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
    /// Report what is wrong with zone files or a configuration
    #[command(after_help = "Exit status: 0 if all would load, 1 if not, 2 for a wrong call.")]
    Check(Check),
    /// Print a zone as it is loaded: one record a line, in canonical order
    Dump(Dump),
    /// Make the running server read its files again, and report each zone's result
    Reload(Remote),
    /// Show each zone of the running server: its role, its serial and what is wrong
    Status {
        #[command(flatten)]
        remote: Remote,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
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
    /// Print a new TSIG key, for the configuration and for nsupdate
    Keygen(Keygen),
}

#[derive(Clone, Debug, Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
pub struct Serve {
    /// Zone files that state their own name, with $ORIGIN or the owner of the SOA record
    #[arg(value_name = "ZONEFILE", group = "what")]
    pub files: Vec<PathBuf>,

    /// A zone and its file; may be repeated
    #[arg(long = "zone", value_name = "NAME=FILE", value_parser = named_file, group = "what")]
    pub zones: Vec<(NameBuf, PathBuf)>,

    /// Where to answer over UDP and TCP; may be repeated [default: 127.0.0.1:5300 and [::1]:5300]
    #[arg(long, value_name = "ADDR:PORT")]
    pub listen: Vec<SocketAddr>,

    /// How many UDP workers to run [default: the usable cores]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_THREADS))]
    pub threads: Option<usize>,

    /// Resolve and validate for clients on this machine, as an empty [resolver] table does
    #[arg(long, group = "what")]
    pub recursive: bool,

    /// The configuration file; the other options add to it or override it
    #[arg(long, short, value_name = "FILE", group = "what")]
    pub config: Option<PathBuf>,
}

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("what").required(true)))]
pub struct Check {
    /// Zone files; `-` is standard input
    #[arg(value_name = "FILE", group = "what")]
    pub files: Vec<PathBuf>,

    /// The zone's name, for files that do not state it
    #[arg(long, value_name = "NAME", conflicts_with = "config")]
    pub origin: Option<NameBuf>,

    /// What to do about hosts whose names are not host names: ignore, warn or refuse
    #[arg(long, value_name = "ACTION", value_parser = host_names, conflicts_with = "config")]
    pub check_names: Option<HostNames>,

    /// Check this configuration and all of its zones
    #[arg(long, short, value_name = "FILE", group = "what")]
    pub config: Option<PathBuf>,

    /// Print the findings as one JSON array
    #[arg(long)]
    pub json: bool,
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

#[derive(Clone, Debug, Default, Args)]
pub struct Remote {
    /// The configuration that the server was started with
    #[arg(long, short, value_name = "FILE")]
    pub config: PathBuf,
}

#[derive(Debug, Subcommand, Serialize, Deserialize)]
pub enum ZoneAction {
    /// Print the zone as it is served, as a zone file
    Export {
        #[command(flatten)]
        target: Target,
        /// Print this earlier version
        #[arg(long)]
        serial: Option<u32>,
    },
    /// List the recent changes, the oldest first
    History {
        #[command(flatten)]
        target: Target,
    },
    /// Show what differs between two serials, or between the zone's file and the live zone
    Diff {
        #[command(flatten)]
        target: Target,
        /// The earlier serial [default: the file]
        from: Option<u32>,
        /// The later serial [default: the current one]
        to: Option<u32>,
    },
    /// Bring back the records of an earlier version, under a new serial
    Rollback {
        #[command(flatten)]
        target: Target,
        /// The version to return to
        serial: u32,
    },
    /// Delete the stored updates of a zone that is no longer configured
    Purge {
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Debug, Args, Serialize, Deserialize)]
pub struct Target {
    /// The zone's name
    #[arg(value_parser = name_text)]
    pub zone: String,

    #[command(flatten)]
    #[serde(skip)]
    pub remote: Remote,
}

#[derive(Debug, Subcommand, Serialize, Deserialize)]
pub enum DnssecAction {
    /// Show each key, its state and its next event, and the DS for the registrar
    Status {
        /// The zone's name [default: every signed zone]
        #[arg(value_parser = name_text)]
        zone: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        remote: Remote,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Start a roll-over of the KSK
    Roll {
        #[command(flatten)]
        target: Target,
    },
    /// Say that the parent has the DS which `status` shows
    Confirm {
        #[command(flatten)]
        target: Target,
    },
    /// Take over the keys that a zone is signed with
    Import {
        #[command(flatten)]
        target: Target,
        /// BIND's key files; either of a `.key` and `.private` pair will do
        #[arg(value_name = "KEYFILE", required = true)]
        files: Vec<PathBuf>,
    },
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

#[derive(Debug, Subcommand, Serialize, Deserialize)]
pub enum CacheAction {
    /// Print each cached RRset and denial with its rank, its security and its origin
    Show {
        #[command(flatten)]
        tree: Tree,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Forget what is cached
    Flush {
        #[command(flatten)]
        tree: Tree,
    },
}

#[derive(Debug, Args, Serialize, Deserialize)]
pub struct Tree {
    /// Only this name and those below it
    #[arg(default_value = ".", value_parser = name_text)]
    pub name: String,

    #[command(flatten)]
    #[serde(skip)]
    pub remote: Remote,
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

impl ZoneAction {
    pub fn target(&self) -> &Target {
        use ZoneAction::*;
        let (Export { target, .. }
        | History { target }
        | Diff { target, .. }
        | Rollback { target, .. }
        | Purge { target }) = self;
        target
    }
}

impl DnssecAction {
    pub fn remote(&self) -> &Remote {
        use DnssecAction::*;
        match self {
            Status { remote, .. } => remote,
            Roll { target } | Confirm { target } | Import { target, .. } => &target.remote,
        }
    }
}

impl CacheAction {
    pub fn tree(&self) -> &Tree {
        let (CacheAction::Show { tree, .. } | CacheAction::Flush { tree }) = self;
        tree
    }
}

fn name_text(text: &str) -> Result<String, <NameBuf as std::str::FromStr>::Err> {
    text.parse::<NameBuf>().map(|name| name.to_string())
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

fn named_file(text: &str) -> Result<(NameBuf, PathBuf), String> {
    let (name, file) = text
        .split_once('=')
        .ok_or("write it as example.com=example.com.zone")?;
    let name = name
        .parse()
        .map_err(|error| format!("the zone's name is not valid: {error}"))?;
    Ok((name, file.into()))
}

fn host_names(text: &str) -> Result<HostNames, &'static str> {
    config::host_names(text).ok_or("write ignore, warn or refuse")
}
