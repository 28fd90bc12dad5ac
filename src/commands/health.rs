//! `zonecut health`.

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Args;
use zonecut_server::health::probe;
use zonecut_server::operations::Identify;

use crate::remote::Remote;
use crate::render::print;

#[derive(Debug, Args)]
pub struct Health {
    /// Where the server answers
    #[arg(value_name = "ADDR:PORT", default_value = "127.0.0.1:5300")]
    server: SocketAddr,

    /// Ask the server that was started with this configuration, at its first address
    #[arg(long, short, value_name = "FILE", conflicts_with = "server")]
    config: Option<PathBuf>,
}

pub fn run(Health { mut server, config }: Health) -> anyhow::Result<ExitCode> {
    if let Some(config) = config {
        let addresses = Remote { config }.ask(&Identify)?.addresses;
        server = *addresses.first().context("the server has no address now")?;
    }
    let server = probe(server)?;
    print(|out| writeln!(out, "{server} answers"))?;
    Ok(ExitCode::SUCCESS)
}
