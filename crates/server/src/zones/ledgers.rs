//! The file with every zone's ledger of serials. Lines are added to it, and the last of a zone counts.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tracing::error;
use zonecut_config::words;
use zonecut_keeper::{Attempt, Ledger, ZoneId};

use crate::lock::lock;

pub const NAME: &str = "serials";
const HEADER: &str = "zonecut serials, format 1\n";

/// No line is longer, whatever its name.
const MAX_LINE: u64 = 4096;

/// The file is written anew once it has this many lines more than three for each zone.
const SLACK: usize = 10_000;

const PAUSE: Duration = Duration::from_millis(250);

pub struct Ledgers {
    path: Option<PathBuf>,
    open: Mutex<Open>,
}

#[derive(Default)]
struct Open {
    /// There is none before the first note, or after one that may have left half a line.
    file: Option<Arc<File>>,
    /// How many lines may be added before it is written anew.
    room: usize,
    /// The last failure. To try again means to read all of the file, so that has a pause.
    failure: Option<(Instant, String)>,
    /// Whether another process has the file.
    is_lent: bool,
}

impl Ledgers {
    pub fn new(state_dir: Option<&Path>) -> Ledgers {
        Ledgers {
            path: state_dir.map(|folder| folder.join(NAME)),
            open: Mutex::default(),
        }
    }

    pub fn read(&self) -> Vec<(ZoneId, Ledger)> {
        let all = self.path.as_deref().map(read).transpose();
        let all = all.inspect_err(|error| error!("{}", self.explain(error)));
        all.ok().flatten().into_iter().flatten().collect()
    }

    pub fn set_lent(&self, is_lent: bool) {
        *lock(&self.open) = Open {
            is_lent,
            ..Open::default()
        };
    }

    pub fn note(&self, id: &ZoneId, ledger: &Ledger) -> Attempt {
        let path = self.path.as_ref().ok_or("there is no state folder")?;
        let mut open = lock(&self.open);
        if open.is_lent {
            return Err(crate::control::REPLACED.into());
        }
        if let Some((_, cause)) = open.failure.as_ref().filter(|(at, _)| at.elapsed() < PAUSE) {
            return Err(cause.clone());
        }
        let mut note = || {
            let file = match open.file.take().filter(|_| open.room > 0) {
                Some(file) => file,
                None => {
                    let (file, zones) = rewrite(path, path, |ledger| ledger)?;
                    open.room = SLACK + 2 * zones;
                    Arc::new(file)
                }
            };
            (&*file).write_all(line(id, ledger).as_bytes())?;
            (open.file, open.room) = (Some(file), open.room - 1);
            Ok(())
        };
        let result = note().map_err(|error| self.explain(&error));
        open.failure = result.clone().err().map(|cause| (Instant::now(), cause));
        result
    }

    pub fn sync(&self) -> Attempt {
        let file = lock(&self.open).file.clone();
        let file = file.map_or_else(
            || File::open(self.path.clone().unwrap_or_default()).map(Arc::new),
            Ok,
        );
        file.and_then(|file| file.sync_data())
            .map_err(|error| self.explain(&error))
    }

    /// Writes all that has been noted into a backup.
    pub fn copy_to(&self, folder: &Path) -> io::Result<()> {
        let _open = lock(&self.open);
        self.path
            .iter()
            .try_for_each(|path| rewrite(path, &folder.join(NAME), Ledger::for_backup).map(drop))
    }

    fn explain(&self, error: &io::Error) -> String {
        let path = words::path(&self.path.clone().unwrap_or_default());
        match error.kind() {
            io::ErrorKind::InvalidData => {
                format!("`{path}` {error}; restore it, or move it away and restart")
            }
            _ => format!("cannot use `{path}`: {error}; check the free space and its rights"),
        }
    }
}

/// A line that a crash has cut off, or that is damaged, is passed over.
fn read(path: &Path) -> io::Result<HashMap<ZoneId, Ledger>> {
    let mut file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(HashMap::new()),
        opened => BufReader::new(opened?),
    };
    let (mut all, mut text) = (HashMap::new(), Vec::new());
    (&mut file).take(MAX_LINE).read_until(b'\n', &mut text)?;
    if text != HEADER.as_bytes() {
        let cause = "is damaged, or has the format of a later release";
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    while !text.is_empty() {
        text.clear();
        (&mut file).take(MAX_LINE).read_until(b'\n', &mut text)?;
        all.extend(parse(&text));
    }
    Ok(all)
}

/// Writes the last line of each zone, and returns the new file and their number.
fn rewrite(from: &Path, to: &Path, change: fn(Ledger) -> Ledger) -> io::Result<(File, usize)> {
    let (all, new) = (read(from)?, to.with_extension("new"));
    let mut options = File::options();
    options.write(true).create(true).truncate(true).mode(0o600);
    let mut out = BufWriter::new(options.open(&new)?);
    out.write_all(HEADER.as_bytes())?;
    for (id, ledger) in &all {
        out.write_all(line(id, &change(ledger.clone())).as_bytes())?;
    }
    let file = out.into_inner()?;
    file.sync_all()?;
    fs::rename(new, to)?;
    File::open(to.with_file_name("."))?.sync_all()?;
    Ok((file, all.len()))
}

fn line(id: &ZoneId, ledger: &Ledger) -> String {
    let view = id
        .view
        .as_deref()
        .map(|view| data_encoding::HEXLOWER.encode(view.as_bytes()));
    let text = format!("{} {} {ledger}", id.name, view.as_deref().unwrap_or("-"));
    format!("{text} {:08x}\n", crc32fast::hash(text.as_bytes()))
}

fn parse(line: &[u8]) -> Option<(ZoneId, Ledger)> {
    let (text, sum) = str::from_utf8(line)
        .ok()?
        .strip_suffix('\n')?
        .rsplit_once(' ')?;
    let is_whole = u32::from_str_radix(sum, 16) == Ok(crc32fast::hash(text.as_bytes()));
    let (name, rest) = text.split_once(' ').filter(|_| is_whole)?;
    let (view, ledger) = rest.split_once(' ')?;
    let view = match view {
        "-" => None,
        hex => Some(
            String::from_utf8(data_encoding::HEXLOWER.decode(hex.as_bytes()).ok()?)
                .ok()?
                .into(),
        ),
    };
    Some((
        ZoneId {
            name: name.parse().ok()?,
            view,
        },
        ledger.parse().ok()?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT_1: &str = "3 7 15 made updated 7 - 5-6 1-2";

    fn id(name: &str) -> ZoneId {
        ZoneId::from(name.parse::<zonecut_wire::NameBuf>().unwrap())
    }

    #[test]
    fn the_last_whole_line_of_each_zone_counts_and_the_file_stays_short() {
        let folder = tempfile::tempdir().unwrap();
        let (ledgers, path) = (Ledgers::new(Some(folder.path())), folder.path().join(NAME));
        let (old, new): (Ledger, Ledger) = (
            "1 1 1 given file - 99 -".parse().unwrap(),
            FORMAT_1.parse().unwrap(),
        );
        let inside = ZoneId {
            view: Some("in side".into()),
            ..id("a\\032b.")
        };
        ledgers.note(&inside, &old).unwrap();
        for _ in 0..=SLACK {
            ledgers.note(&id("a\\032b."), &old).unwrap();
        }
        ledgers.note(&id("a\\032b."), &new).unwrap();
        let mut text = fs::read_to_string(&path).unwrap();
        assert!(text.lines().count() < 10);

        text += &line(&inside, &new)[..20];
        fs::write(&path, text).unwrap();
        let ledgers = Ledgers::new(Some(folder.path()));
        ledgers.note(&id("c."), &new).unwrap();
        let wanted = [
            (inside, old),
            (id("a\\032b."), new.clone()),
            (id("c."), new),
        ];
        assert_eq!(HashMap::from_iter(ledgers.read()), HashMap::from(wanted));
    }

    #[test]
    fn a_file_of_a_later_format_is_left_as_it_is() {
        let folder = tempfile::tempdir().unwrap();
        let (ledgers, path) = (Ledgers::new(Some(folder.path())), folder.path().join(NAME));
        fs::write(&path, "zonecut serials, format 2\n").unwrap();
        assert!(
            ledgers
                .note(&id("a."), &FORMAT_1.parse().unwrap())
                .unwrap_err()
                .contains("later release")
        );
        assert_eq!(
            fs::read_to_string(&path).unwrap(),
            "zonecut serials, format 2\n"
        );
    }
}
