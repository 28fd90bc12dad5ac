//! The operations on filters.

use serde::{Deserialize, Serialize};

use super::request::Operation;
use crate::results::{FilterOutcome, FilterStatus};
use crate::server::Server;

/// The state of each filter, in their order.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowFilters;

impl Operation for ShowFilters {
    const NAME: &str = "filter-status";
    type Output = Vec<FilterStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<FilterStatus>> {
        Ok(server
            .service
            .filters
            .status(&server.service.hub.snapshot()))
    }
}

/// Reads or fetches the list of one filter, or else of each.
#[derive(Debug, Serialize, Deserialize)]
pub struct RefreshFilters {
    pub name: Option<String>,
}

impl Operation for RefreshFilters {
    const NAME: &str = "filter-refresh";
    type Output = Vec<FilterOutcome>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<FilterOutcome>> {
        let outcomes = server.service.filters.refresh(self.name.as_deref())?;
        outcomes.iter().for_each(FilterOutcome::log);
        Ok(outcomes)
    }
}
