//! The files of one zone, and positions in them.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use crate::{Place, encoding, limits};

/// A file changed twice within one tick of its file system's clock shows one time for both.
const CLOCK_TICK: Duration = Duration::from_secs(2);

/// A line's number is counted from the start of a block of this size.
const BLOCK: usize = 4096;

/// A file from this size is left on disk.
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
    /// The position of the first octet.
    pub base: usize,
    pub size: usize,
    /// When a file that is left on disk was last written.
    written: Option<SystemTime>,
    /// Such a file is read whole only to show a line of it, and not if it has changed.
    text: OnceLock<Option<Vec<u8>>>,
    /// The number of lines before each block.
    lines: OnceLock<Vec<usize>>,
}

impl Source {
    /// The text, if it is in memory.
    pub fn held(&self) -> Option<&[u8]> {
        self.text.get()?.as_deref()
    }

    pub fn reopen(&self) -> io::Result<File> {
        let (file, _) = open_regular(&self.path)?;
        self.confirm(&file).map(|()| file)
    }

    /// Fails if `file` is not as it was when it was first opened.
    pub fn confirm(&self, file: &File) -> io::Result<()> {
        let meta = file.metadata()?;
        if (meta.len(), meta.modified().ok()) == (self.size as u64, self.written) {
            return Ok(());
        }
        let cause = "it changed while it was being read";
        Err(io::Error::new(io::ErrorKind::ResourceBusy, cause))
    }

    fn place(&self, range: Range<usize>) -> Option<Place> {
        let size = self.size as u64;
        let read = || read_text(self.reopen().ok()?, size, size).ok();
        let text = self.text.get_or_init(read).as_deref()?;
        let count = |text: &[u8]| memchr::memchr_iter(b'\n', text).count();
        let lines = self.lines.get_or_init(|| {
            let sums = text.chunks(BLOCK).scan(0, |sum, block| {
                *sum += count(block);
                Some(*sum)
            });
            [0].into_iter().chain(sums).collect()
        });
        let at = range.start;
        let in_block = count(text.get(at - at % BLOCK..at)?);
        let line = lines[at / BLOCK] + in_block + 1;
        Some(Place::on_line(&self.path, text, range, line))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    files: Vec<Arc<Source>>,
    pub inputs: Inputs,
}

impl Sources {
    pub fn first(&self) -> Option<Arc<Source>> {
        self.files.first().cloned()
    }

    pub fn open(&mut self, path: &Path) -> io::Result<Arc<Source>> {
        let (mut file, meta) = open_regular(path)?;
        // A server keeps this list for every zone, and most have one file.
        self.inputs.0.reserve_exact(self.inputs.0.is_empty().into());
        self.inputs.0.push((path.into(), Stamp::new(&meta)));
        if (LARGE as u64..=self.room()).contains(&meta.len()) {
            let mut head = [0; BLOCK];
            file.read_exact(&mut head)?;
            if encoding::is_plain(&head) {
                let size = meta.len().try_into().map_err(io::Error::other)?;
                return Ok(self.add(path, size, meta.modified().ok(), OnceLock::new()));
            }
            file.rewind()?;
        }
        self.read(path, file, meta.len())
    }

    pub fn read(&mut self, path: &Path, from: impl Read, size: u64) -> io::Result<Arc<Source>> {
        let text = read_text(from, size, self.room())?;
        Ok(self.add(path, text.len(), None, Some(text).into()))
    }

    pub fn place(&self, span: Span) -> Option<Place> {
        let after = self.files.partition_point(|file| file.base <= span.start);
        let file = &self.files[after.checked_sub(1)?];
        let start = span.start - file.base;
        file.place(start..start.saturating_add(span.len))
    }

    fn add(
        &mut self,
        path: &Path,
        size: usize,
        written: Option<SystemTime>,
        text: OnceLock<Option<Vec<u8>>>,
    ) -> Arc<Source> {
        let source = Arc::new(Source {
            path: path.into(),
            base: self.end(),
            size,
            written,
            text,
            lines: OnceLock::new(),
        });
        self.files.push(source.clone());
        source
    }

    fn end(&self) -> usize {
        self.files
            .last()
            .map_or(0, |last| last.base + last.size + 1)
    }

    fn room(&self) -> u64 {
        limits::TEXT.saturating_sub(self.end() as u64)
    }
}

/// A device or a pipe might never end, and opening one might never return.
fn open_regular(path: &Path) -> io::Result<(File, Metadata)> {
    let meta = path.metadata()?;
    if !meta.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok((File::open(path)?, meta))
}

/// `size` is what is expected, and `room` what is allowed.
fn read_text(from: impl Read, size: u64, room: u64) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    if size <= room {
        text.try_reserve_exact(size as usize)?;
        from.take(room + 1).read_to_end(&mut text)?;
    }
    if size.max(text.len() as u64) > room {
        let limit = limits::TEXT >> 30;
        let cause = format!("a zone's files are limited to {limit} GiB");
        return Err(io::Error::other(cause));
    }
    encoding::decode_text(text).map_err(io::Error::other)
}
