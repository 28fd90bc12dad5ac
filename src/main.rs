//! The `zonecut` program: the command line, the configuration, and the wiring of the server.

mod cli;
mod commands;
mod config;
mod control;
mod loader;
mod progress;
mod render;
mod server;
mod state_dir;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command};

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Serve(args) => server::run(args),
        Command::Check(args) => commands::check(&args),
        Command::Dump(args) => commands::dump(&args),
        Command::Reload(args) => commands::reload(&args),
    };
    result.unwrap_or_else(|error| {
        _ = writeln!(io::stderr(), "error: {error:#}");
        ExitCode::FAILURE
    })
}
