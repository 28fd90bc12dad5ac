//! The operations on the resolver's cache.

use serde::{Deserialize, Serialize};
use zonecut_wire::NameBuf;

use super::request::{Listing, Operation};
use crate::results::{CacheEntry, Flushed};
use crate::server::Server;

/// What is cached at and below a name.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowCache {
    pub name: String,
}

impl Listing for ShowCache {
    const NAME: &str = "cache-show";
    type Item = CacheEntry;

    fn run(
        self,
        server: &Server,
        each: impl FnMut(CacheEntry) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let name: NameBuf = self.name.parse()?;
        server
            .service
            .recursion
            .cached(name.name())?
            .try_for_each(each)
    }
}

/// Forgets what is cached at and below a name.
#[derive(Debug, Serialize, Deserialize)]
pub struct FlushCache {
    pub name: String,
}

impl Operation for FlushCache {
    const NAME: &str = "cache-flush";
    type Output = Flushed;

    fn run(self, server: &Server) -> anyhow::Result<Flushed> {
        let name: NameBuf = self.name.parse()?;
        server.service.recursion.flush(name.name())
    }
}
