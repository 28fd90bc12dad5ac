//! From the files, folders or configuration that a command names to a list of zones.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use zonecut_config::words;
use zonecut_config::{Config, Source, ZoneConfig};
use zonecut_wire::NameBuf;
use zonecut_zone::HostNames;
use zonecut_zonefile::{Diagnostic, Problem, Report, Sieve, ZoneFile};

use crate::loader::{self, Opened};
use crate::register::Register;

/// How deep folders are searched, and how much of a file is searched for an SOA record.
const DEPTH: usize = 16;
const HEAD: u64 = 64 << 10;

const ZONE_ENDINGS: [&str; 4] = [".zone", ".db", ".dns", ".hosts"];
const OTHER_ENDINGS: [&str; 12] = [
    "~",
    ".bak",
    ".conf",
    ".dpkg-dist",
    ".dpkg-old",
    ".jnl",
    ".md",
    ".old",
    ".orig",
    ".rej",
    ".sh",
    ".toml",
];

/// Which zones are meant: those of a configuration, or else files.
pub struct Selection {
    pub config: Option<PathBuf>,
    /// Zone files, or folders of them.
    pub files: Vec<PathBuf>,
    pub named: Vec<(NameBuf, PathBuf)>,
    /// The zone's name, for files that do not state it.
    pub origin: Option<NameBuf>,
}

/// The configuration, and each zone of it that has a file.
pub struct Gathered {
    pub config: Config,
    pub zones: Vec<(ZoneConfig, Opened)>,
}

pub fn gather(
    selection: &Selection,
    host_names: HostNames,
    sieve: &Sieve,
) -> Result<Gathered, Report> {
    let mut config = selection
        .config
        .as_deref()
        .map_or_else(|| Ok(Config::bare()), Config::read)?;
    // Whoever may not read the state folder can still have the rest judged.
    if let Some(path) = &selection.config
        && let Ok(mut register) = Register::read(config.process.state_dir.as_deref())
    {
        register.add_to(&mut config).map_err(|error| {
            let text = format!("{error:#}");
            let (cause, help) = text.rsplit_once("; ").unwrap_or((&text, ""));
            Report::new(path, vec![Diagnostic::new("missing-key", cause, help)])
        })?;
    }
    let mut found = HashSet::new();
    config.zones.extend(
        selection
            .named
            .iter()
            .map(|(name, file)| ZoneConfig::new(Some(name.clone()), file)),
    );
    for path in &selection.files {
        if !path.is_dir() {
            config
                .zones
                .push(ZoneConfig::new(selection.origin.clone(), path));
            continue;
        }
        let mut files = Vec::new();
        search(path, DEPTH, &mut files)?;
        if files.is_empty() {
            let problem = Problem::new(
                "unreadable",
                "there is no zone file in this folder",
                "name the files themselves",
            );
            return Err(Report::new(path, vec![problem]));
        }
        let origins = loader::in_parallel(&files, |file| {
            selection.origin.clone().or_else(|| origin_of(file))
        });
        for (file, origin) in files.into_iter().zip(origins) {
            let mut zone = ZoneConfig::new(origin, &file);
            if let Source::File(file) = &mut zone.source {
                file.directory = path.as_path().into();
            }
            config.zones.push(zone);
            found.insert(file);
        }
    }
    for zone in config
        .zones
        .iter_mut()
        .filter(|_| selection.config.is_none())
    {
        if let Source::File(file) = &mut zone.source {
            file.host_names = host_names;
        }
    }

    let files = config
        .zones
        .iter()
        .filter_map(|zone| Some((zone.name.as_ref(), zone.file()?)));
    let open = if selection.config.is_some() {
        ZoneFile::open
    } else {
        loader::open_any
    };
    let opened = loader::load_each(
        &Vec::from_iter(files),
        |path| open(path).with_sieve(sieve.clone()),
        |opened| opened,
    );
    let mut zones: Vec<_> = config
        .zones
        .iter()
        .filter(|zone| zone.file().is_some())
        .cloned()
        .zip(opened)
        .collect();
    // What is found in a folder may be only a part of another zone.
    let included = zones
        .iter()
        .flat_map(|(_, opened)| opened.file.inputs().paths().skip(1));
    let included: HashSet<_> = included
        .filter_map(|path| path.canonicalize().ok())
        .collect();
    let is_part = |path: &PathBuf| {
        found.contains(path)
            && path
                .canonicalize()
                .is_ok_and(|path| included.contains(&path))
    };
    zones.retain(|(zone, _)| {
        included.is_empty() || !zone.file().is_some_and(|file| is_part(&file.path))
    });
    Ok(Gathered { config, zones })
}

fn search(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<(), Report> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.map_err(|error| {
        let cause = format!("cannot read `{}`: {error}", words::path(folder));
        Report::new(
            folder,
            vec![Problem::new(
                "unreadable",
                cause,
                "let this user read the folder",
            )],
        )
    })?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let (path, name) = (
            entry.path(),
            entry.file_name().to_string_lossy().to_lowercase(),
        );
        let ends_in = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        let is_signed_copy = name.ends_with(".signed") && path.with_extension("").exists();
        if name.starts_with('.') || ends_in(&OTHER_ENDINGS) || is_signed_copy {
            continue;
        }
        if depth > 0 && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            search(&path, depth - 1, files)?;
        } else if path.is_file() && (name.ends_with(".zone") || has_soa(&path)) {
            files.push(path);
        }
    }
    Ok(())
}

/// Whether some early line has `SOA` where a record has its type.
fn has_soa(path: &Path) -> bool {
    let mut head = Vec::new();
    if File::open(path)
        .and_then(|file| file.take(HEAD).read_to_end(&mut head))
        .is_err()
    {
        return false;
    }
    let head = zonecut_zonefile::decode_text(head).unwrap_or_default();
    let is_soa = |line: &str| {
        let words = line
            .split(';')
            .next()
            .unwrap_or_default()
            .split_ascii_whitespace();
        let mut words = words.skip(usize::from(!line.starts_with([' ', '\t'])));
        let is_early = |word: &&str| {
            word.eq_ignore_ascii_case("IN") || word.starts_with(|c: char| c.is_ascii_digit())
        };
        !line.starts_with('#')
            && words
                .find(|word| !is_early(word))
                .is_some_and(|word| word.eq_ignore_ascii_case("SOA"))
    };
    String::from_utf8_lossy(&head).lines().any(is_soa)
}

/// What the file states, or else its name as `example.com.zone` and `db.example.com` have it.
fn origin_of(path: &Path) -> Option<NameBuf> {
    ZoneFile::open(path).stated_origin().or_else(|| {
        let name = path.file_name()?.to_str()?;
        let stem = ZONE_ENDINGS
            .iter()
            .find_map(|ending| name.strip_suffix(ending));
        stem.or(name.strip_prefix("db."))
            .unwrap_or(name)
            .parse()
            .ok()
    })
}
