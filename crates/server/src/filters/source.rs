//! One list, which any number of filters may use.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use zonecut_config::{Origin, words};
use zonecut_policy::{List, ListError, Slot};

use super::{copy, download, rules};
use crate::clock::now;
use crate::lock::lock;
use crate::results::{FilterOutcome, FilterStatus};

pub struct Source {
    pub origin: Origin,
    pub slot: Arc<Slot>,
    /// Where the last good copy from a URL is kept.
    pub copy: Option<PathBuf>,
    /// Held while it is read or fetched, so that there is one new copy at most.
    version: Mutex<Version>,
    news: Mutex<News>,
}

/// Tells whether the list has changed.
#[derive(Default, PartialEq)]
enum Version {
    #[default]
    Unknown,
    File([i64; 5]),
    Tag(String),
}

#[derive(Default)]
struct News {
    updated: Option<u64>,
    problem: Option<String>,
    has_looked: bool,
}

impl Source {
    pub fn new(origin: &Origin, state_dir: Option<&Path>) -> Source {
        let copy = match (origin, state_dir) {
            (Origin::Url(download), Some(folder)) => Some(copy::path(folder, &download.url)),
            _ => None,
        };
        Source {
            origin: origin.clone(),
            slot: Arc::default(),
            copy,
            version: Mutex::default(),
            news: Mutex::default(),
        }
    }

    /// Takes what is on this machine, without the network.
    pub fn read_again(&self, filter: &str) -> FilterOutcome {
        if let Origin::File(_) | Origin::Names(_) = &self.origin {
            return self.refresh(filter);
        }
        let is_first = !std::mem::replace(&mut lock(&self.news).has_looked, true);
        match self
            .copy
            .as_deref()
            .filter(|_| is_first)
            .and_then(copy::read)
        {
            Some((list, updated)) => {
                self.slot.set(list);
                lock(&self.news).updated = Some(updated);
                self.outcome(filter, Ok(true))
            }
            None if self.slot.get().is_some() => self.outcome(filter, Ok(false)),
            None => FilterOutcome::new(
                filter,
                format!("has no rules until `{}` is fetched", self.origin),
            ),
        }
    }

    /// Reads the file or fetches the URL. After a failure, the rules stay as they were.
    pub fn refresh(&self, filter: &str) -> FilterOutcome {
        let result = self.renew();
        self.outcome(filter, result)
    }

    /// Returns whether it has changed.
    pub fn renew(&self) -> Result<bool, String> {
        let mut version = lock(&self.version);
        let result = match &self.origin {
            Origin::File(path) => read(path, &version).map_err(|error| match error {
                ListError::Io(error) => format!("cannot read `{}`: {error}; give a file that the server's user may read", self.origin),
                ListError::Unfit(cause) => format!("`{}` is no block list: {cause}; give plain domains, a hosts file or Adblock's rules", self.origin),
            }),
            Origin::Url(download) => {
                let tag = if let Version::Tag(tag) = &*version { Some(tag.as_str()) } else { None };
                let fetched = download::fetch(download, tag, self.copy.as_deref());
                let fetched = fetched.map_err(|cause| format!("cannot take `{}`: {cause}", self.origin));
                fetched.map(|new| new.map(|(list, tag)| (list, tag.map_or(Version::Unknown, Version::Tag))))
            }
            Origin::Names(text) if self.slot.get().is_none() => match List::read(text.as_bytes()) {
                Ok(list) => Ok(Some((list, Version::Unknown))),
                Err(error) => Err(error.to_string()),
            },
            Origin::Names(_) | Origin::Zone(_) => Ok(None),
        };
        let result = result.map(|new| {
            new.map(|(list, new)| {
                self.slot.set(list);
                *version = new;
                zonecut_net::release_free_memory();
            })
            .is_some()
        });
        let mut news = lock(&self.news);
        news.updated = if result.is_ok() {
            Some(now())
        } else {
            news.updated
        };
        news.problem = result.clone().err();
        result
    }

    pub fn describe(&self, row: &mut FilterStatus) {
        let (list, news) = (self.slot.get(), lock(&self.news));
        row.rules = list.as_ref().map(|list| list.len());
        row.skipped = list.as_ref().map(|list| list.skipped);
        row.first_skipped = list.as_ref().and_then(|list| list.first_skipped);
        let missing = || list.is_none().then(|| "it has not been fetched yet".into());
        (row.updated, row.problem) = (news.updated, news.problem.clone().or_else(missing));
    }

    /// What has become of the list, in words.
    pub fn account(&self, result: &Result<bool, String>) -> String {
        match (result, self.slot.get()) {
            (Ok(true), Some(list)) => {
                let skipped = list.first_skipped.map(|first| {
                    format!(
                        ", {} skipped, first line {first}",
                        words::count(list.skipped as usize, "line")
                    )
                });
                format!(
                    "loaded, {}{}",
                    rules(list.len()),
                    skipped.unwrap_or_default()
                )
            }
            (Ok(_), _) => "unchanged".into(),
            (Err(cause), Some(list)) => format!("{cause}; it goes on with {}", rules(list.len())),
            (Err(cause), None) => cause.clone(),
        }
    }

    fn outcome(&self, filter: &str, result: Result<bool, String>) -> FilterOutcome {
        FilterOutcome {
            has_failed: result.is_err(),
            is_news: result != Ok(false),
            ..FilterOutcome::new(filter, self.account(&result))
        }
    }
}

/// Gives nothing if the file is as it was.
fn read(path: &Path, old: &Version) -> Result<Option<(List, Version)>, ListError> {
    // A pipe would keep this waiting.
    let about = path.metadata()?;
    if !about.is_file() {
        return Err(ListError::Unfit("it is not a file"));
    }
    let version = Version::File([
        about.ino() as i64,
        about.len() as i64,
        about.mtime(),
        about.ctime(),
        about.ctime_nsec(),
    ]);
    if version == *old {
        return Ok(None);
    }
    let list = List::read(File::open(path)?)?;
    // One's own list may well be empty.
    if list.is_empty() && list.skipped > 0 {
        return Err(ListError::Unfit("none of its lines is a rule"));
    }
    // It may change again within the same tick of the clock.
    let is_settled = about.ctime() + 1 < now() as i64;
    Ok(Some((
        list,
        if is_settled {
            version
        } else {
            Version::Unknown
        },
    )))
}
