//! The `zonecut` program: the list of its commands.

mod arguments;
mod commands;
#[cfg(test)]
mod manual;
mod remote;
mod render;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use zonecut_server::{log, signals, terminal};

use crate::commands::backup::Backup;
use crate::commands::cache::CacheAction;
use crate::commands::check::Check;
use crate::commands::compare::Compare;
use crate::commands::diff::Diff;
use crate::commands::dnssec::DnssecAction;
use crate::commands::dump::Dump;
use crate::commands::explain::Explain;
use crate::commands::filter::FilterAction;
use crate::commands::health::Health;
use crate::commands::import::Import;
use crate::commands::keygen::Keygen;
use crate::commands::query::Query;
use crate::commands::reload::Reload;
use crate::commands::serve::Serve;
use crate::commands::sign::Sign;
use crate::commands::status::Status;
use crate::commands::zone::ZoneAction;

#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: zonecut_net::HugePages = zonecut_net::HugePages;

/// An authoritative DNS server and validating resolver, exactly by the RFCs
#[derive(Debug, Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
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
    /// Ask two running servers the same questions, and show where their answers differ
    #[command(
        after_help = "Exit status: 0 if no answer differs, 1 if some do, 2 for a wrong call or a server that cannot be asked."
    )]
    Compare(Compare),
    /// Ask a server, and print its reply
    Query(Query),
    /// Print a zone as it is loaded: one record a line, in canonical order
    Dump(Dump),
    /// Make the running server read its files again, and report each zone's result
    Reload(Reload),
    /// Show each zone of the running server: its role, its serial and what is wrong
    Status(Status),
    /// Exit with 0 if a server answers, and with 1 if not
    Health(Health),
    /// Look at a zone of the running server, take it back, or have it transferred
    #[command(subcommand)]
    Zone(ZoneAction),
    /// Copy what the running server has stored, with its keys, into a folder
    Backup(Backup),
    /// Look at the keys of signed zones, roll them over, or import them
    #[command(subcommand)]
    Dnssec(DnssecAction),
    /// Sign a zone file, without a server
    Sign(Sign),
    /// Look at the running resolver's cache, or empty it
    #[command(subcommand)]
    Cache(CacheAction),
    /// Look at the running resolver's block lists and policy zones, or have lists fetched
    #[command(subcommand)]
    Filter(FilterAction),
    /// Turn the configuration of BIND, NSD, Unbound or Knot into one for zonecut, and list what differs
    Import(Import),
    /// Print a new TSIG key for the configuration and for nsupdate, or a token for the API
    Keygen(Keygen),
}

fn main() -> ExitCode {
    let word = std::env::args_os().nth(1).unwrap_or_default();
    if word == "serve" {
        signals::guard();
    }
    terminal::attach(&render::Stderr);
    let cli = Cli::try_parse().unwrap_or_else(|error| match word == "query" {
        true => commands::query::with_own_tip(error).exit(),
        false => error.exit(),
    });
    let result = match cli.command {
        Command::Serve(args) => commands::serve::run(args),
        Command::Check(args) => commands::check::run(&args),
        Command::Explain(args) => commands::explain::run(args),
        Command::Diff(args) => commands::diff::run(&args),
        Command::Compare(args) => Ok(commands::compare::run(&args)),
        Command::Query(args) => commands::query::run(&args),
        Command::Dump(args) => commands::dump::run(&args),
        Command::Reload(args) => commands::reload::run(&args),
        Command::Status(args) => commands::status::run(&args),
        Command::Health(args) => commands::health::run(args),
        Command::Zone(args) => commands::zone::run(args),
        Command::Backup(args) => commands::backup::run(&args),
        Command::Dnssec(args) => commands::dnssec::run(args),
        Command::Sign(args) => commands::sign::run(&args),
        Command::Cache(args) => commands::cache::run(args),
        Command::Filter(action) => commands::filter::run(action),
        Command::Import(args) => commands::import::run(&args),
        Command::Keygen(args) => commands::keygen::run(&args),
    };
    result.unwrap_or_else(|error| {
        log::fatal(&error);
        ExitCode::FAILURE
    })
}
