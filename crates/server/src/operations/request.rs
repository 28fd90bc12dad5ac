//! The two kinds of request.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::server::Server;

/// A request with one result.
pub trait Operation: Serialize + DeserializeOwned {
    const NAME: &str;
    type Output: Serialize + DeserializeOwned;

    fn run(self, server: &Server) -> anyhow::Result<Self::Output>;
}

/// A request whose result can be of any size, and so is handed over one item at a time.
pub trait Listing: Serialize + DeserializeOwned {
    const NAME: &str;
    type Item: Serialize + DeserializeOwned;

    /// Ends at the first error from `each`. No lock is held while `each` runs, so it may be slow.
    fn run(
        self,
        server: &Server,
        each: impl FnMut(Self::Item) -> anyhow::Result<()>,
    ) -> anyhow::Result<()>;
}
