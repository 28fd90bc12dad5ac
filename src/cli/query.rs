//! The arguments of `query`, and names and types as people write them.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::Args;
use zonecut_wire::{NameBuf, Rtype};

#[derive(Debug, Args)]
#[command(override_usage = "zonecut query [@SERVER] NAME [TYPE] [OPTIONS]")]
#[command(after_help = "Exit status: 0 if a reply came, 1 if none did, 2 for a wrong call.")]
pub struct Query {
    /// In any order: @SERVER or @SERVER:PORT [default: the system's], a name, a type [default: A], and CH
    #[arg(value_name = "WORD", required_unless_present = "reverse")]
    pub words: Vec<String>,

    /// Ask for the name of this address
    #[arg(short = 'x', value_name = "ADDRESS")]
    pub reverse: Option<IpAddr>,

    /// The server's port
    #[arg(long, short)]
    pub port: Option<u16>,

    /// Ask over TCP from the start
    #[arg(long, group = "transport")]
    pub tcp: bool,

    /// Ask over TLS, on port 853
    #[arg(long, groups = ["transport", "encrypted"])]
    pub tls: bool,

    /// Ask over HTTPS, on port 443
    #[arg(long, groups = ["transport", "encrypted"])]
    pub https: bool,

    /// Ask over QUIC, on port 853
    #[arg(long, groups = ["transport", "encrypted"])]
    pub quic: bool,

    /// The name that the server's certificate must have [default: SERVER]
    #[arg(long, value_name = "NAME", requires = "encrypted")]
    pub tls_name: Option<String>,

    /// Trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE", requires = "encrypted")]
    pub tls_ca: Option<PathBuf>,

    /// The path for HTTPS [default: /dns-query]
    #[arg(long, requires = "https")]
    pub path: Option<String>,

    /// Ask for signatures and proofs
    #[arg(long)]
    pub dnssec: bool,

    /// Take data that does not validate
    #[arg(long)]
    pub cd: bool,

    /// Do not ask for recursion
    #[arg(long)]
    pub no_recurse: bool,

    /// The UDP size to offer; 0 asks without EDNS
    #[arg(long, value_name = "N", default_value_t = 1232)]
    pub bufsize: u16,

    /// How many seconds to wait for a reply
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    pub timeout: u64,

    /// Print only the data of the answer
    #[arg(long, conflicts_with = "json")]
    pub short: bool,

    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Query {
    pub fn is_encrypted(&self) -> bool {
        self.tls || self.https || self.quic
    }
}

/// A name, whose international labels get their `xn--` form.
pub fn any_name(text: &str) -> Result<NameBuf, String> {
    let ascii = match text.is_ascii() {
        true => text.into(),
        false => idna::domain_to_ascii(text).map_err(|_| "it is not a valid international name")?,
    };
    ascii.parse().map_err(|error| format!("{error}"))
}

pub fn any_type(text: &str) -> Result<Rtype, &'static str> {
    Rtype::parse(text.as_bytes()).ok_or("write a record type, such as A, MX or TYPE65280")
}
