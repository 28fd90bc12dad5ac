//! The entry point: one zone's master file, from opening it to the report.

use std::collections::{HashMap, HashSet};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use zonecut_wire::{Name, NameBuf, Record, Rtype, Ttl, rdata};

use crate::reader::Reader;
use crate::source::Sources;
use crate::{Inputs, Place, Problem, Problems, Report, Sieve, Span, printable};

/// A master file that has been opened. Whatever goes wrong is kept for [`ZoneFile::finish`].
#[derive(Debug)]
pub struct ZoneFile {
    path: PathBuf,
    pub(crate) directory: PathBuf,
    pub(crate) sources: Sources,
    pub(crate) problems: Problems,
    pub(crate) progress: Option<Arc<AtomicU64>>,
    pub(crate) default_ttl: Option<Ttl>,
    pub(crate) may_include: bool,
}

/// Names a record, or the first of an RRset, whose line is wanted.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sought {
    owner: NameBuf,
    rtype: Rtype,
    data: Option<Box<[u8]>>,
}

impl Sought {
    /// The first record of this owner and type.
    pub fn set(owner: Name<'_>, rtype: Rtype) -> Sought {
        Sought {
            owner: owner.to_buf(),
            rtype,
            data: None,
        }
    }

    /// This record, with any TTL.
    pub fn record(record: Record<'_>) -> Sought {
        let data = Some(rdata::canonical(record.rtype, record.data).into());
        Sought {
            data,
            ..Sought::set(record.owner, record.rtype)
        }
    }
}

impl ZoneFile {
    /// Opens a regular file. A large one is read piece by piece, each time that it is needed.
    pub fn open(path: &Path) -> ZoneFile {
        Self::new(path, |sources| sources.open(path).map(drop))
    }

    /// Reads a stream to its end. `path` names it in messages.
    pub fn from_reader(path: impl AsRef<Path>, from: impl Read) -> ZoneFile {
        Self::new(path.as_ref(), |sources| {
            sources.read(path.as_ref(), from, 0).map(drop)
        })
    }

    /// Takes text that is in memory already. `path` names it in messages.
    pub fn from_text(path: impl AsRef<Path>, text: impl AsRef<[u8]>) -> ZoneFile {
        Self::from_reader(path, text.as_ref())
    }

    /// Sets the last folder in which `$INCLUDE` looks for a relative path, after that of the
    /// including file and that of this one. It starts as the working directory.
    #[must_use]
    pub fn with_directory(mut self, directory: &Path) -> ZoneFile {
        self.directory = directory.into();
        self
    }

    /// Makes `$INCLUDE` an error, for text whose author may not read this machine's files.
    #[must_use]
    pub fn without_includes(mut self) -> ZoneFile {
        self.may_include = false;
        self
    }

    /// Sets the TTL of records without one, as a first `$TTL` line would.
    #[must_use]
    pub fn with_default_ttl(mut self, ttl: Ttl) -> ZoneFile {
        self.default_ttl = Some(ttl);
        self
    }

    /// Adds the octets of text that [`ZoneFile::read`] has got through to `counter`, as it goes.
    #[must_use]
    pub fn with_progress(mut self, counter: Arc<AtomicU64>) -> ZoneFile {
        self.progress = Some(counter);
        self
    }

    /// Sets which warnings are reported.
    #[must_use]
    pub fn with_sieve(mut self, sieve: Sieve) -> ZoneFile {
        self.problems.sieve = sieve;
        self
    }

    /// The zone's name as the file states it: the owner of the first SOA record, or else the
    /// first `$ORIGIN`. If it states none, that is noted as an error.
    pub fn find_origin(&mut self) -> Option<NameBuf> {
        let origin = self.stated_origin();
        if origin.is_none() && !self.problems.has_errors() {
            self.problems.error(Problem::new(
                "no-origin",
                "the file does not say which zone it is for",
                "start it with a line such as `$ORIGIN example.com.`, or give the zone's name",
            ));
        }
        origin
    }

    /// As [`ZoneFile::find_origin`], but it is no error if there is none.
    pub fn stated_origin(&self) -> Option<NameBuf> {
        Reader::new(&mut self.trial(), None, |_, _, _| {}).run()
    }

    /// Reads the file once more, for the lines of some records.
    pub fn find<'s>(
        &self,
        origin: Name<'_>,
        sought: impl IntoIterator<Item = &'s Sought>,
    ) -> HashMap<&'s Sought, Place> {
        let mut found: HashMap<_, _> = sought.into_iter().map(|one| (one, None)).collect();
        let owners: HashSet<_> = found.keys().map(|&one| one.owner.name()).collect();
        let mut trial = self.trial();
        if !owners.is_empty() {
            trial.read(origin, |record, at, _| {
                if owners.contains(&record.owner) {
                    for key in [
                        Sought::set(record.owner, record.rtype),
                        Sought::record(record),
                    ] {
                        found.get_mut(&key).map(|line| line.get_or_insert(at));
                    }
                }
            });
        }
        let place =
            |(one, at): (_, Option<usize>)| Some((one, trial.sources.place(Span::line(at?))?));
        found.into_iter().filter_map(place).collect()
    }

    /// The files that have been read so far.
    pub fn inputs(&self) -> &Inputs {
        &self.sources.inputs
    }

    /// Hands each record to `sink`, with the position where it starts, for use in a
    /// [`Span`](crate::Span). Records with errors are noted and skipped.
    pub fn read(&mut self, origin: Name<'_>, sink: impl FnMut(Record<'_>, usize, &mut Problems)) {
        Reader::new(self, Some(origin), sink).run();
    }

    /// The problems so far, for adding those that concern the zone as a whole.
    pub fn problems(&mut self) -> &mut Problems {
        &mut self.problems
    }

    /// Looks up the place of every problem, and lets go of the text.
    pub fn finish(self) -> Report {
        let file = printable(self.path.as_os_str().as_encoded_bytes());
        self.problems.into_report(file, self.sources)
    }

    /// A copy whose problems and progress are nobody's concern.
    pub(crate) fn trial(&self) -> ZoneFile {
        ZoneFile {
            path: self.path.clone(),
            directory: self.directory.clone(),
            sources: self.sources.clone(),
            problems: Problems::default(),
            progress: None,
            default_ttl: self.default_ttl,
            may_include: self.may_include,
        }
    }

    fn new(path: &Path, load: impl FnOnce(&mut Sources) -> io::Result<()>) -> ZoneFile {
        let (mut sources, mut problems) = (Sources::default(), Problems::default());
        if let Err(error) = load(&mut sources) {
            problems.error(unreadable(path, &error));
        }
        ZoneFile {
            path: path.into(),
            directory: PathBuf::new(),
            sources,
            problems,
            progress: None,
            default_ttl: None,
            may_include: true,
        }
    }
}

pub(crate) fn unreadable(path: &Path, error: &io::Error) -> Problem {
    let help = match error.kind() {
        io::ErrorKind::NotFound => "correct the path, or create the file",
        io::ErrorKind::PermissionDenied => "let the user that runs zonecut read the file",
        io::ErrorKind::ResourceBusy => "load it again; to replace a file, rename a new one over it",
        _ => "give the path of a zone file saved as plain text",
    };
    let path = crate::place::shortened(path.as_os_str().as_encoded_bytes());
    Problem::new("unreadable", format!("cannot read `{path}`: {error}"), help)
}
