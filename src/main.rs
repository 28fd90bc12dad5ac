//! The `zonecut` program: the command line, the configuration, and the wiring of the server.

mod cli;
mod commands;
mod control;
mod explanation;
mod key_files;
mod loader;
mod log;
mod metrics;
mod progress;
mod recursion;
mod render;
mod reply;
mod server;
mod state_dir;
mod zones;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command, DnssecAction};
use crate::control::Request;

#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: zonecut_net::HugePages = zonecut_net::HugePages;

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Serve(args) => server::run(args),
        Command::Check(args) => commands::check(&args),
        Command::Explain(args) => commands::explain(args),
        Command::Diff(args) => commands::diff(&args),
        Command::Query(args) => commands::query(&args),
        Command::Dump(args) => commands::dump(&args),
        Command::Sign(args) => commands::sign(&args),
        Command::Dnssec(DnssecAction::Import { target, files }) => {
            commands::import(&target, &files)
        }
        Command::Dnssec(action) => {
            commands::remote(&action.remote().clone(), &Request::Dnssec(action))
        }
        Command::Import(args) => commands::import::import(&args),
        Command::Keygen(args) => commands::keygen(&args),
        Command::Reload(remote) => commands::remote(&remote, &Request::Reload),
        Command::Status { remote, json } => commands::remote(&remote, &Request::Status { json }),
        Command::Cache(action) => {
            commands::remote(&action.tree().remote.clone(), &Request::Cache(action))
        }
        Command::Zone(action) => {
            commands::remote(&action.target().remote.clone(), &Request::Zone(action))
        }
    };
    result.unwrap_or_else(|error| {
        log::fatal(&error);
        ExitCode::FAILURE
    })
}
