//! The `zonecut` program: the list of its commands.

mod cli;
mod commands;
mod remote;
mod render;

use std::process::ExitCode;

use clap::Parser;
use zonecut_server::{log, terminal};

use crate::cli::{Cli, Command};

#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: zonecut_net::HugePages = zonecut_net::HugePages;

fn main() -> ExitCode {
    terminal::attach(&render::Stderr);
    let result = match Cli::parse().command {
        Command::Serve(args) => commands::serve::run(args),
        Command::Check(args) => commands::check::run(&args),
        Command::Explain(args) => commands::explain::run(args),
        Command::Diff(args) => commands::diff::run(&args),
        Command::Query(args) => commands::query::run(&args),
        Command::Dump(args) => commands::dump::run(&args),
        Command::Reload(args) => commands::reload::run(&args),
        Command::Status(args) => commands::status::run(&args),
        Command::Zone(args) => commands::zone::run(args),
        Command::Dnssec(args) => commands::dnssec::run(args),
        Command::Sign(args) => commands::sign::run(&args),
        Command::Cache(args) => commands::cache::run(args),
        Command::Import(args) => commands::import::run(&args),
        Command::Keygen(args) => commands::keygen::run(&args),
    };
    result.unwrap_or_else(|error| {
        log::fatal(&error);
        ExitCode::FAILURE
    })
}
