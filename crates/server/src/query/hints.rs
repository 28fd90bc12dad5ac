//! The root's servers, where a trace starts.

use std::path::Path;

use anyhow::bail;
use zonecut_config::words;
use zonecut_resolver::Options;
use zonecut_wire::{Name, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::{Severity, ZoneFile};

/// More hints than this are some other file, named by mistake.
const MAX_HINTS: usize = 1000;

/// Without a file, they are the resolver's own.
pub fn read(path: Option<&Path>) -> anyhow::Result<Vec<RecordBuf>> {
    let Some(path) = path else {
        return Ok(Options::default().root_hints);
    };
    let (mut file, mut hints) = (ZoneFile::open(path).with_default_ttl(Ttl::ZERO), Vec::new());
    file.read(Name::ROOT, |record, _, _| {
        if hints.len() <= MAX_HINTS {
            hints.push(record.to_buf());
        }
    });
    let (report, path) = (file.finish(), words::path(path));
    if let Some(error) = report
        .diagnostics
        .iter()
        .find(|it| it.severity == Severity::Error)
    {
        let place = error
            .places
            .first()
            .map_or(path, |(place, _)| place.to_string());
        bail!("{place}: {}; {}", error.message, error.help);
    }
    let is_server = |hint: &RecordBuf| hint.rtype == Rtype::NS && hint.owner.name().is_root();
    if hints.len() > MAX_HINTS || !hints.iter().any(is_server) {
        bail!(
            "`{path}` is not a file of hints; give it the root's NS records and their addresses, {MAX_HINTS} at most"
        );
    }
    Ok(hints)
}
