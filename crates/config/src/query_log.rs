//! The keys of `[server]` for the query log.

use std::path::PathBuf;

use super::table::Table;

const SIZE: u64 = 100 << 20;
const MIN_SIZE: u64 = 64 << 10;

#[derive(Clone, Debug, PartialEq)]
pub struct QueryLogConfig {
    pub path: PathBuf,
    /// A file that has reached it becomes the one older file.
    pub size: u64,
    /// Whether only a client's network is written.
    pub masks: bool,
}

impl QueryLogConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Option<QueryLogConfig> {
        let size = table.size("query-log-size").unwrap_or(SIZE);
        let masks = table.flag("query-log-mask").unwrap_or(false);
        table.only_with("query-log", &["query-log-size", "query-log-mask"]);
        if size < MIN_SIZE {
            table.refuse(
                "query-log-size",
                "this is too small",
                "write at least \"64KiB\"",
            );
        }
        let path = table.path("query-log")?;
        Some(QueryLogConfig { path, size, masks })
    }
}
