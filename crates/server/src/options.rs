//! What a server is started with.

use std::net::SocketAddr;
use std::path::PathBuf;

use zonecut_config::{Config, ZoneConfig};
use zonecut_wire::NameBuf;
use zonecut_zonefile::Report;

/// A configuration file, and what adds to it or overrides it. Each reload applies these again.
pub struct Options {
    pub config: Option<PathBuf>,
    /// Zone files that state their own name.
    pub files: Vec<PathBuf>,
    pub zones: Vec<(NameBuf, PathBuf)>,
    pub listen: Vec<SocketAddr>,
    pub threads: Option<usize>,
    pub recursive: bool,
}

impl Options {
    /// The configuration file, with the options on top.
    pub fn configure(&self) -> Result<Config, Report> {
        let mut config = self
            .config
            .as_deref()
            .map_or_else(|| Ok(Config::bare()), Config::read)?;
        let named = self
            .zones
            .iter()
            .map(|(name, file)| ZoneConfig::new(Some(name.clone()), file));
        config
            .zones
            .extend(named.chain(self.files.iter().map(|file| ZoneConfig::new(None, file))));
        if self.recursive {
            config.resolver.get_or_insert_default();
        }
        if !self.listen.is_empty() {
            config.process.doors[0].listen.clone_from(&self.listen);
        }
        config.process.threads = self.threads.or(config.process.threads);
        config.sources.listen.clone_from(config.process.listen());
        Ok(config)
    }
}
