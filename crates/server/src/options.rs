//! What a server is started with.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::SystemTime;

use zonecut_config::{Config, FilterConfig, Kept, ZoneConfig, words};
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
    /// The files and URLs of block lists.
    pub blocks: Vec<String>,
    /// Whether it takes over from the server that has its state folder.
    pub replaces: bool,
    /// Whether `reload --upgrade` has started it, with the running server's log as standard output.
    pub is_detached: bool,
    /// A time before any file was read.
    pub began: SystemTime,
    pub kept: Kept,
}

impl Options {
    /// The configuration file, with the options on top.
    pub fn configure(&self) -> Result<Config, Report> {
        let mut config = self.config.as_deref().map_or_else(
            || Ok(Config::bare()),
            |path| Config::read_keeping(path, &self.kept),
        )?;
        let named = self
            .zones
            .iter()
            .map(|(name, file)| ZoneConfig::new(Some(name.clone()), file));
        config
            .zones
            .extend(named.chain(self.files.iter().map(|file| ZoneConfig::new(None, file))));
        if config.resolver.is_none() && (self.recursive || !self.blocks.is_empty()) {
            let resolver = config.resolver.insert(Default::default());
            resolver.options.rotate = config.settings.rotate;
            // Blocking is for a whole network, which reaches the server once it listens there.
            if !self.blocks.is_empty() {
                resolver.admit_local_networks();
            }
        }
        // No table can have a name with a dot.
        let named = (1..)
            .zip(&self.blocks)
            .map(|(n, it)| FilterConfig::new(&format!("block.{n}"), it));
        config.filters.extend(named);
        if !self.listen.is_empty() {
            config.process.doors[0].listen.clone_from(&self.listen);
            config.process.interfaces.clear();
        }
        config.process.threads = self.threads.or(config.process.threads);
        config.sources.listen = config.process.listen();
        Ok(config)
    }

    /// A warning for each file that this process has lost the right to read.
    pub(crate) fn closed_files(&self) -> Vec<String> {
        let warning = |path: &PathBuf| {
            format!(
                "`{}` stays as it was at the start, since this user may not read it; when it changes, run `zonecut serve --replace` as root",
                words::path(path)
            )
        };
        let mut all = Vec::from_iter(self.kept.closed().iter().map(warning));
        let is_closed = |path: &&PathBuf| Kept::is_closed(path);
        all.extend(self.config.iter().filter(is_closed).map(|path| {
            format!(
                "no reload will work, since this user may not read `{}`; correct its rights",
                words::path(path)
            )
        }));
        all
    }
}
