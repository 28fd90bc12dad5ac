//! Putting the same questions to two servers, and finding where their answers differ.

mod asker;
mod difference;
mod known;
mod line;
mod parts;
mod question;
mod replay;
mod tally;
#[cfg(test)]
mod tests;
mod transfer;
mod zones;

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use zonecut_config::Config;
use zonecut_wire::NameBuf;

use self::asker::Asker;
pub use self::tally::{Example, Findings, Group, Uncovered};
use crate::terminal;

pub struct Comparison {
    /// The old one, and the new one.
    pub servers: [SocketAddr; 2],
    /// A log whose questions are asked, and not those of the zones.
    pub replay: Option<PathBuf>,
    /// Each question is asked from each of these addresses, with each of these keys.
    pub sources: Vec<IpAddr>,
    pub keys: Vec<NameBuf>,
    /// Queries a second, to each server.
    pub rate: u32,
    /// How long one try is waited for.
    pub timeout: Duration,
    /// How many are kept for each cause.
    pub examples: usize,
}

pub fn compare(call: &Comparison, config: &Config) -> anyhow::Result<Findings> {
    let done = AtomicU64::new(0);
    let total = || match &call.replay {
        Some(path) => path.metadata().map_or(0, |it| it.len()),
        None => config.zones.iter().map(zones::weight).sum(),
    };
    terminal::during("comparing", &done, total, || {
        let mut asker = Asker::new(call, config)?;
        match &call.replay {
            Some(path) => replay::ask(&mut asker, path, &done)?,
            None => zones::ask(&mut asker, config, &done)?,
        }
        asker.finish()
    })
}
