//! Counts, times and paths, as every message writes them.

use std::path::Path;

use zonecut_zonefile::printable;

/// `1 zone`, `2 zones`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Seconds since 1970, as RFC 3339 writes them.
pub fn time(seconds: u64) -> String {
    let time =
        time::UtcDateTime::from_unix_timestamp(seconds as i64).unwrap_or(time::UtcDateTime::MAX);
    let (hour, minute, second) = time.as_hms();
    format!("{}T{hour:02}:{minute:02}:{second:02}Z", time.date())
}

/// A path that is safe to show.
pub fn path(path: &Path) -> String {
    printable(path.as_os_str().as_encoded_bytes())
}
