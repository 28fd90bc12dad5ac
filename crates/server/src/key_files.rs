//! The files that hold a zone's private keys.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use data_encoding::HEXLOWER;
use zonecut_config::{ZoneConfig, read_small, words};
use zonecut_dnssec::{Hash, KeyRing};
use zonecut_keeper::ZoneId;
use zonecut_wire::FoldedName;

/// Where a server keeps the keys of a zone.
pub fn path(state_dir: &Path, zone: &ZoneId) -> PathBuf {
    state_dir.join("keys").join(stem(zone) + "keys")
}

/// The start of the name of a zone's file, with a dot at its end.
pub fn stem(id: &ZoneId) -> String {
    let zone = FoldedName::new(id.name.name());
    let octet = |&octet: &u8| match octet {
        b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => char::from(octet).to_string(),
        _ => format!("%{octet:02x}"),
    };
    let mut stem: String = zone
        .name()
        .labels()
        .map(|label| label.iter().map(octet).collect::<String>() + ".")
        .collect();
    if stem.len() > 200 {
        stem = format!(
            "={}.",
            HEXLOWER.encode(&Hash::Sha256.digest(|feed| feed(zone.name().wire())))
        );
    }
    match &id.view {
        Some(view) => format!("{view}@{stem}"),
        None => stem,
    }
}

/// The file of keys that a zone without any starts from: that of the same name in another view. The
/// parent has one set of DS records for them all.
pub struct Siblings<'f> {
    state_dir: &'f Path,
    /// By the name of the file without its view. Only names that have keys in some view are here.
    files: BTreeMap<String, Vec<PathBuf>>,
    /// The files of the zones that are configured.
    listed: HashSet<PathBuf>,
}

/// An empty file with this ending tells that a zone was missing from an earlier configuration too.
const LEFT: &str = "-left";

impl<'f> Siblings<'f> {
    pub fn new(state_dir: &'f Path, zones: &[ZoneConfig]) -> Self {
        let (folder, mut files) = (state_dir.join("keys"), BTreeMap::<_, Vec<_>>::new());
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            if let Some((_, name)) = entry.file_name().to_str().and_then(|it| it.split_once('@'))
                && name.ends_with(".keys")
            {
                files.entry(name.to_owned()).or_default().push(entry.path());
            }
        }
        for (name, paths) in &mut files {
            paths.sort();
            paths.splice(..0, Some(folder.join(name)).filter(|it| it.exists()));
        }
        let ids = zones
            .iter()
            .take_while(|_| !files.is_empty())
            .filter_map(ZoneId::of);
        Siblings {
            state_dir,
            listed: ids.map(|id| path(state_dir, &id)).collect(),
            files,
        }
    }

    /// A zone that has been signed here has a trail, and then its keys are lost rather than new.
    pub fn of(&self, id: &ZoneId) -> Option<PathBuf> {
        let shared = ZoneId::from(id.name.clone());
        let mut others = match self.files.get(&(stem(&shared) + "keys")) {
            Some(paths) => paths.clone(),
            None => vec![id.view.as_ref().map(|_| path(self.state_dir, &shared))?],
        };
        let is_new = path(self.state_dir, id).symlink_metadata().is_err()
            && crate::trail_files::read(self.state_dir, id).is_ok_and(|it| it.is_none());
        if !is_new {
            return None;
        }
        // One that leaves as this one comes is the same zone. The keys of one that left earlier may be old.
        others.sort_by_cached_key(|it| match self.listed.contains(it) {
            false if !with_ending(it, LEFT).exists() => 0,
            true => 1,
            false => 2,
        });
        let is_in_use =
            |it: &PathBuf| read(it).is_ok_and(|it| it.is_some_and(|it| !it.has_ended()));
        others.into_iter().find(is_in_use)
    }

    /// For the next configuration. If a note is lost, a new zone may only prefer older keys.
    pub fn note_who_has_left(&self) {
        for path in self.files.values().flatten() {
            _ = match self.listed.contains(path) {
                true => fs::remove_file(with_ending(path, LEFT)),
                false => (OpenOptions::new().write(true).create_new(true).mode(0o600))
                    .open(with_ending(path, LEFT))
                    .map(drop),
            };
        }
    }
}

/// Returns `None` only if there is no such file. An error is only its cause.
pub fn read_text(path: &Path) -> Result<Option<String>, String> {
    match path.symlink_metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        _ => text(path).map(Some).map_err(|error| error.to_string()),
    }
}

/// Returns `None` only if there is no such file.
pub fn read(path: &Path) -> anyhow::Result<Option<KeyRing>> {
    let keys = read_text(path).and_then(|text| text.as_deref().map(KeyRing::load).transpose());
    keys.map_err(|cause| anyhow!(zonecut_keeper::unreadable_keys(&words::path(path), &cause)))
}

/// Replaces the file whole or not at all, for the owner alone, and with `syncs` for good.
pub fn write(path: &Path, text: &str, syncs: bool) -> anyhow::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| *folder != Path::new(""))
        .unwrap_or(Path::new("."));
    let sync = |file: File| if syncs { file.sync_all() } else { Ok(()) };
    let write = || {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        let new = with_ending(path, "-new");
        _ = fs::remove_file(&new);
        let mut file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&new)?;
        file.write_all(text.as_bytes())?;
        sync(file)?;
        fs::rename(new, path)?;
        _ = File::open(folder.join("..")).and_then(sync);
        sync(File::open(folder)?)
    };
    write().map_err(|error| unwritable(path, &error))
}

/// Gives the file a name that no zone's has, and that no earlier one has been given.
pub fn set_aside(path: &Path, now: u64) -> anyhow::Result<PathBuf> {
    let mut names = (now..).map(|date| with_ending(path, &format!("-until-{date}")));
    let aside = names.find(|name| !name.exists()).unwrap_or_default();
    fs::rename(path, &aside).map_err(|error| unwritable(&aside, &error))?;
    Ok(aside)
}

pub fn text(path: &Path) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&read_small(path)?).into())
}

fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

fn unwritable(path: &Path, error: &io::Error) -> anyhow::Error {
    anyhow!(
        "cannot write `{}`: {error}; check the free space and the rights",
        words::path(path)
    )
}
