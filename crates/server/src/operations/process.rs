//! The operation that tells of the server's process.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::request::Operation;
use crate::lock::lock;
use crate::server::{Program, Server};
use crate::sockets::Role;
use crate::upgrade::Launch;

/// The next release asks this too, so its result may only grow.
#[derive(Debug, Serialize, Deserialize)]
pub struct Identify;

#[derive(Debug, Serialize, Deserialize)]
pub struct Identified {
    pub pid: u32,
    pub program: Program,
    /// Where it takes UDP and TCP.
    pub addresses: Vec<SocketAddr>,
    /// The networks in its `proxy-from`.
    #[serde(default)]
    pub proxies: Vec<String>,
    #[serde(default)]
    pub launch: Launch,
}

impl Operation for Identify {
    const NAME: &str = "identify";
    type Output = Identified;

    fn run(self, server: &Server) -> anyhow::Result<Identified> {
        Ok(Identified {
            pid: std::process::id(),
            program: server.program,
            addresses: lock(&server.serving).addresses(Role::Plain),
            proxies: (server
                .process
                .proxies
                .networks()
                .iter()
                .map(ToString::to_string))
            .collect(),
            launch: Launch::of(&server.options),
        })
    }
}
