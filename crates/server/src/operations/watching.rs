//! The operations that show what the server does now, and what is wrong with it.

use std::net::IpAddr;

use anyhow::Context;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::request::Operation;
use crate::results::{LiveQueries, Problems, Stats};
use crate::server::Server;
use crate::watching::{Selection, Wanted};

/// The counts of each second after this one, as far as they are kept.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowStats {
    pub after: Option<u64>,
}

impl Operation for ShowStats {
    const NAME: &str = "stats";
    type Output = Stats;

    fn run(self, server: &Server) -> anyhow::Result<Stats> {
        Ok(server.service.watching.samples.after(self.after))
    }
}

/// The queries since the last call. They are collected for some seconds after each call.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowQueries {
    pub after: Option<u64>,
    /// An address or a network.
    pub client: Option<String>,
    /// A part of the name.
    pub name: Option<String>,
    /// A response code, `none` or `blocked`.
    pub result: Option<String>,
    /// If more match, the newest are given.
    pub limit: usize,
}

impl Operation for ShowQueries {
    const NAME: &str = "queries";
    type Output = LiveQueries;

    fn run(self, server: &Server) -> anyhow::Result<LiveQueries> {
        let network = |text: &str| {
            let address = text.parse::<IpAddr>().map(|it| it.to_canonical().into());
            (address.ok().or(text.parse::<IpNet>().ok())).context(
                "`client` is no address or network; give one such as 192.0.2.7 or 2001:db8::/32",
            )
        };
        let wanted = |text: &str| {
            Wanted::parse(text).context(
                "`result` is not known; give a response code such as NXDOMAIN, `none` or `blocked`",
            )
        };
        let selection = Selection {
            client: self.client.as_deref().map(network).transpose()?,
            name: self.name.map(|it| it.to_ascii_lowercase()),
            result: self.result.as_deref().map(wanted).transpose()?,
            masks: (server.process.query_log.as_ref()).is_some_and(|it| it.masks),
        };
        let live = &server.service.watching.live;
        Ok(live.poll(self.after, &selection, self.limit))
    }
}

/// What is wrong with the server, its filters and its zones, the gravest first.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowProblems;

impl Operation for ShowProblems {
    const NAME: &str = "problems";
    type Output = Problems;

    fn run(self, server: &Server) -> anyhow::Result<Problems> {
        Ok(server.service.watching.survey.problems(server))
    }
}
