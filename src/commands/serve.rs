//! `zonecut serve`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::SystemTime;

use clap::builder::RangedU64ValueParser;
use clap::{ArgGroup, Args};
use zonecut_config::MAX_THREADS;
use zonecut_server::Options;
use zonecut_wire::NameBuf;

use crate::arguments::named_file;
use crate::render::report;

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
pub struct Serve {
    /// Zone files that state their own name, with $ORIGIN or the owner of the SOA record
    #[arg(value_name = "ZONEFILE", group = "what")]
    files: Vec<PathBuf>,

    /// A zone and its file; may be repeated
    #[arg(long = "zone", value_name = "NAME=FILE", value_parser = named_file, group = "what")]
    zones: Vec<(NameBuf, PathBuf)>,

    /// Where to answer over UDP and TCP; may be repeated [default: 127.0.0.1:5300 and [::1]:5300]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Vec<SocketAddr>,

    /// How many UDP workers to run [default: the usable cores]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_THREADS))]
    threads: Option<usize>,

    /// Resolve and validate for clients on this machine, as an empty [resolver] table does
    #[arg(long, group = "what")]
    recursive: bool,

    /// Block the names in this list, and resolve for the local networks too; may be repeated
    #[arg(long = "block", value_name = "FILE-OR-URL", group = "what")]
    blocks: Vec<String>,

    /// The configuration file; the other options add to it or override it
    #[arg(long, short, value_name = "FILE", group = "what")]
    config: Option<PathBuf>,

    /// Take over from the server that has this configuration's state folder, if one does
    #[arg(long, requires = "config")]
    replace: bool,

    /// For `reload --upgrade`: leave the caller's session, and log to standard output once serving
    #[arg(long, hide = true, requires = "replace")]
    detached: bool,
}

pub fn run(args: Serve) -> anyhow::Result<ExitCode> {
    let options = Options {
        config: args.config,
        files: args.files,
        zones: args.zones,
        listen: args.listen,
        threads: args.threads,
        recursive: args.recursive,
        blocks: args.blocks,
        replaces: args.replace,
        is_detached: args.detached,
        began: SystemTime::now(),
        kept: Default::default(),
    };
    let Ok(config) = options.configure().inspect_err(report::print) else {
        return Ok(ExitCode::FAILURE);
    };
    zonecut_server::run(options, config, zonecut_api::site)?;
    Ok(ExitCode::SUCCESS)
}
