//! What a server would make of each zone, given what is in its state folder.

use std::collections::HashSet;
use std::path::Path;

use zonecut_check::Keys;
use zonecut_config::{Source, ZoneConfig, words};
use zonecut_keeper::{Remark, Setting, ZoneId};
use zonecut_store::Store;
use zonecut_wire::Rtype;
use zonecut_zone::Zone;
use zonecut_zonefile::{Diagnostic, Problem, Severity, Sought, ZoneFile};

use crate::clock::now;
use crate::key_files::Siblings;
use crate::operations::{Status, ZoneName};
use crate::state_dir::copy_tree;
use crate::zones::id_of;
use crate::{control, key_files, trail_files};

const SEE: &str = "mend that before the server loads the zone";

/// The keys that a zone would be served with, and what stops or troubles its signing.
pub fn signing(
    config: &ZoneConfig,
    (state_dir, siblings): (&Path, &Siblings<'_>),
    mut file: Option<(&mut ZoneFile, &Zone)>,
) -> (Keys, Vec<Diagnostic>) {
    let Some(id) = &ZoneId::of(config) else {
        return (Keys::InFile, Vec::new());
    };
    let inherited = config.sign.as_ref().and_then(|_| siblings.of(id));
    let (name, path) = (
        id.name.name(),
        inherited.unwrap_or_else(|| key_files::path(state_dir, id)),
    );
    match path
        .symlink_metadata()
        .and_then(|_| std::fs::File::open(&path))
    {
        Err(_) if config.sign.is_none() => return (Keys::InFile, objection(state_dir, id, file)),
        // The server may run as another user.
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
            return (Keys::Unknown, Vec::new());
        }
        _ => {}
    }
    let setting = Setting {
        sign: config.sign.as_deref(),
        place: &words::path(&path),
        trail: &trail_files::read(state_dir, id)
            .ok()
            .flatten()
            .unwrap_or_default(),
        source: file.as_ref().map(|file| file.1),
        is_overridden: false,
        now: now(),
    };
    let text = key_files::read_text(&path);
    // Without the state folder, this may not be the machine that has the keys.
    let is_new = text == Ok(None) && !state_dir.exists();
    let (keys, found) = match (setting.rehearse(name, text), &mut file) {
        (Err(cause), _) => {
            let (cause, mend) = cause.rsplit_once("; ").unwrap_or((&cause, SEE));
            let problem = Problem::new(
                "cannot-sign",
                format!("`{name}` cannot be signed: {cause}"),
                mend,
            );
            (
                Keys::Unknown,
                vec![problem.at(Sought::set(name, Rtype::SOA))],
            )
        }
        (Ok(ring), _) if ring.has_ended() => (Keys::InFile, Vec::new()),
        (Ok(_), None) => (Keys::Unknown, Vec::new()),
        (Ok(ring), Some((file, zone))) => {
            let sign = config.sign.as_deref().cloned().unwrap_or_default();
            let mut remarks = Remark::all(zone, &ring, sign.chain, sign.validity / 2);
            remarks.retain(|remark| file.problems().admit(remark.code));
            let records = ring.records(name).into_iter();
            let keys = records
                .filter(|it| it.rtype == Rtype::DNSKEY)
                .map(|it| it.data.into());
            let keys = if is_new {
                Keys::Unknown
            } else {
                Keys::Held(keys.collect())
            };
            (keys, remarks.into_iter().map(warning).collect())
        }
    };
    let sought = Vec::from_iter(
        found
            .iter()
            .flat_map(|it| &it.places)
            .map(|place| place.0.clone()),
    );
    let places = file
        .map(|(file, _)| file.find(name, &sought))
        .unwrap_or_default();
    let locate = |problem: Problem<Sought>| problem.locate(|one| places.get(&one).cloned());
    (keys, found.into_iter().map(locate).collect())
}

/// The error for a file that another tool signs, and that could not follow the last one.
fn objection(
    state_dir: &Path,
    id: &ZoneId,
    file: Option<(&mut ZoneFile, &Zone)>,
) -> Vec<Diagnostic> {
    let error = |(file, zone): (&mut ZoneFile, &Zone)| {
        let name = zone.origin();
        let text = trail_files::read(state_dir, id)
            .ok()??
            .objection(zone, now())?;
        let ((cause, mend), soa) = (text.rsplit_once("; ")?, Sought::set(name, Rtype::SOA));
        let problem = Problem::new(
            "breaks-chain",
            format!("`{name}` would be bogus: {cause}"),
            mend,
        );
        Some(
            problem
                .at(())
                .locate(|()| file.find(name, [&soa]).remove(&soa)),
        )
    };
    Vec::from_iter(file.and_then(error))
}

/// An error for each zone that cannot do without the store, and would have to.
pub fn storing(zones: &[ZoneConfig], state_dir: &Path) -> Vec<Diagnostic> {
    let is_needy = |it: &&ZoneConfig| it.source == Source::Store || !it.access.update.is_empty();
    let needy = Vec::from_iter(zones.iter().filter(is_needy));
    let Some(stored) = needy.first().and_then(|_| stored_zones(state_dir)) else {
        return Vec::new();
    };
    let problem = |zone: &ZoneConfig| {
        let name = ZoneId::of(zone)?;
        let (cause, mend) = match &stored {
            Err(error) => (
                format!(
                    "`{name}` needs the store in `{}`, and {error}",
                    words::path(state_dir)
                ),
                "restore the state folder from a backup",
            ),
            Ok(names) if zone.source == Source::Store && !names.contains(&name) => (
                format!("nothing is stored for `{name}`"),
                "give it a `file` or `primaries` first, or correct `state-dir`",
            ),
            Ok(_) => return None,
        };
        Some(Diagnostic::new("not-stored", cause, mend))
    };
    needy.into_iter().filter_map(problem).collect()
}

/// A running server has the store to itself, and is asked. Otherwise a copy is opened, since that
/// writes to it. Gives nothing if this user cannot tell.
fn stored_zones(state_dir: &Path) -> Option<Result<HashSet<ZoneId>, zonecut_store::Error>> {
    if let Ok(rows) = control::ask(state_dir, &Status) {
        let rows = rows
            .into_iter()
            .filter(|row| row.serial.is_some() || row.role == crate::results::Role::Stored);
        return Some(Ok(rows
            .filter_map(|row| {
                ZoneName {
                    name: row.zone,
                    view: row.view,
                }
                .id()
                .ok()
            })
            .collect()));
    }
    let folder = state_dir.join("store");
    if !folder.try_exists().ok()? {
        return Some(Ok(HashSet::new()));
    }
    let scratch = tempfile::tempdir().ok()?;
    let copy = scratch.path().join("store");
    copy_tree(&folder, &copy).ok()?;
    Some(Store::open(&copy).map(|(_, journals)| journals.iter().map(id_of).collect()))
}

fn warning(remark: Remark) -> Problem<Sought> {
    let harm = match remark.code {
        "dropped-records" => "does not get what the file has",
        "other-signer" => "may come to get SERVFAIL from validating resolvers",
        _ => "may be answered with a signature that has expired",
    };
    let mut problem = Problem::new(remark.code, remark.cause, remark.mend)
        .at(Sought::set(remark.owner.name(), remark.rtype))
        .example(remark.owner.name(), remark.rtype, harm)
        .rfc(remark.rfc);
    problem.severity = Severity::Warning;
    problem
}
