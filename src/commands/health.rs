//! `zonecut health`.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use zonecut_server::health::{probe, probe_own};
use zonecut_server::operations::Identify;

use crate::remote::Remote;
use crate::render::print;

#[derive(Debug, Args)]
pub struct Health {
    /// Where the server answers; without a port, at 53
    #[arg(value_name = "ADDR[:PORT]", value_parser = address, default_value = "127.0.0.1:5300")]
    server: SocketAddr,

    /// Ask the server that was started with this configuration, at its first address that is up
    #[arg(long, short, value_name = "FILE", conflicts_with = "server")]
    config: Option<PathBuf>,
}

pub fn run(Health { server, config }: Health) -> anyhow::Result<ExitCode> {
    let server = match config {
        Some(config) => probe_own(&Remote { config }.ask(&Identify)?)?,
        None => probe(server)?,
    };
    print(|out| writeln!(out, "{server} answers"))?;
    Ok(ExitCode::SUCCESS)
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let bare = || text.trim_matches(['[', ']']).parse::<IpAddr>();
    (text.parse().or_else(|_| bare().map(|ip| (ip, 53).into())))
        .map_err(|_| "write an address, such as 192.0.2.53 or [2001:db8::53]:5300")
}
