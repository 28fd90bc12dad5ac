//! The files of one zone, and positions in them.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use crate::{Place, encoding, limits};

/// A file changed twice within one tick of its file system's clock shows one time for both.
const CLOCK_TICK: Duration = Duration::from_secs(2);

/// A line's number is counted from the start of a block of this size.
const BLOCK: usize = 4096;

/// Text from this size is worth letting go of early.
const LARGE: usize = 4 << 20;

/// Some text in one of a zone's files. All of the files share one range of positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub(crate) start: usize,
    pub(crate) len: usize,
}

impl Span {
    /// From `position` to the end of its line.
    pub fn line(position: usize) -> Span {
        Span {
            start: position,
            len: usize::MAX,
        }
    }
}

/// The files that a zone was read from, as they were then.
#[derive(Clone, Debug, Default)]
pub struct Inputs(Vec<(PathBuf, Option<Stamp>)>);

impl Inputs {
    /// Their paths, the main file first.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().map(|(path, _)| path.as_path())
    }

    /// Whether reading the files again is sure to give the same text.
    pub fn unchanged(&self) -> bool {
        let now = |path: &Path| path.metadata().ok().and_then(|meta| Stamp::new(&meta));
        !self.0.is_empty()
            && self
                .0
                .iter()
                .all(|(path, then)| then.is_some() && now(path) == *then)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stamp {
    size: u64,
    file: u64,
    changed: SystemTime,
}

impl Stamp {
    /// Returns `None` if a later change might not show.
    fn new(meta: &Metadata) -> Option<Stamp> {
        let (file, changed) = identity(meta)?;
        let size = meta.len();
        (changed.elapsed().ok()? > CLOCK_TICK).then_some(Stamp {
            size,
            file,
            changed,
        })
    }
}

/// The inode and its change time, which unlike the modification time cannot be set back.
#[cfg(unix)]
fn identity(meta: &Metadata) -> Option<(u64, SystemTime)> {
    use std::os::unix::fs::MetadataExt;
    let since = Duration::new(
        meta.ctime().try_into().ok()?,
        meta.ctime_nsec().try_into().ok()?,
    );
    Some((meta.ino(), SystemTime::UNIX_EPOCH.checked_add(since)?))
}

#[cfg(not(unix))]
fn identity(meta: &Metadata) -> Option<(u64, SystemTime)> {
    Some((0, meta.modified().ok()?))
}

#[derive(Debug)]
pub(crate) struct Source {
    pub path: PathBuf,
    pub text: Vec<u8>,
    /// The position of the first octet.
    pub base: usize,
    /// The number of lines before each block.
    lines: OnceLock<Vec<usize>>,
}

impl Source {
    fn line_of(&self, at: usize) -> usize {
        let count = |text: &[u8]| memchr::memchr_iter(b'\n', text).count();
        let lines = self.lines.get_or_init(|| {
            let sums = self.text.chunks(BLOCK).scan(0, |sum, block| {
                *sum += count(block);
                Some(*sum)
            });
            [0].into_iter().chain(sums).collect()
        });
        let at = at.min(self.text.len());
        lines[at / BLOCK] + count(&self.text[at - at % BLOCK..at]) + 1
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    files: Vec<Arc<Source>>,
    pub inputs: Inputs,
    /// The position and size of each file whose text has been let go.
    released: Vec<(usize, usize)>,
}

impl Sources {
    pub fn first(&self) -> Option<Arc<Source>> {
        self.files.first().cloned()
    }

    /// Reads a regular file. A device or a pipe might never end.
    pub fn open(&mut self, path: &Path) -> io::Result<Arc<Source>> {
        let meta = path.metadata()?;
        if !meta.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        // A server keeps this list for every zone, and most have one file.
        self.inputs.0.reserve_exact(self.inputs.0.is_empty().into());
        self.inputs.0.push((path.into(), Stamp::new(&meta)));
        self.read(path, File::open(path)?, meta.len())
    }

    pub fn read(&mut self, path: &Path, from: impl Read, size: u64) -> io::Result<Arc<Source>> {
        let base = self
            .files
            .last()
            .map_or(0, |last| last.base + last.text.len() + 1);
        let room = limits::TEXT.saturating_sub(base as u64);
        let mut text = Vec::new();
        if size <= room {
            text.try_reserve_exact(size as usize)?;
            from.take(room + 1).read_to_end(&mut text)?;
        }
        if size.max(text.len() as u64) > room {
            let limit = limits::TEXT >> 30;
            return Err(io::Error::other(format!(
                "a zone's files are limited to {limit} GiB"
            )));
        }
        let text = encoding::decode_text(text).map_err(io::Error::other)?;
        let source = Arc::new(Source {
            path: path.into(),
            text,
            base,
            lines: OnceLock::new(),
        });
        self.files.push(source.clone());
        Ok(source)
    }

    pub fn release(&mut self) {
        for file in self.files.iter_mut().filter_map(Arc::get_mut) {
            if file.text.len() >= LARGE && self.inputs.paths().any(|path| path == file.path) {
                self.released
                    .push((file.base, std::mem::take(&mut file.text).len()));
            }
        }
    }

    /// A file that has changed size since then gives no places.
    pub fn restore(&mut self) {
        for (base, size) in std::mem::take(&mut self.released) {
            let at = self.files.partition_point(|file| file.base < base);
            let again = Sources::default().open(&self.files[at].path).ok();
            let again = again.and_then(Arc::into_inner);
            if let Some(again) = again.filter(|again| again.text.len() == size) {
                self.files[at] = Source { base, ..again }.into();
            }
        }
    }

    pub fn place(&self, span: Span) -> Option<Place> {
        let after = self.files.partition_point(|file| file.base <= span.start);
        let file = &self.files[after.checked_sub(1)?];
        let start = Some(span.start - file.base).filter(|&start| start <= file.text.len())?;
        let range = start..start.saturating_add(span.len);
        Some(Place::on_line(
            &file.path,
            &file.text,
            range,
            file.line_of(start),
        ))
    }
}
