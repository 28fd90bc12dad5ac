//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{ArgGroup, Args, Parser, Subcommand};
use zonecut_wire::NameBuf;
use zonecut_zone::HostNames;

use crate::config::{self, MAX_THREADS};

/// A DNS name server that serves real zone files, exactly by the RFCs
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

#[derive(Debug, Args)]
pub struct Remote {
    /// The configuration that the server was started with
    #[arg(long, short, value_name = "FILE")]
    pub config: PathBuf,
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
