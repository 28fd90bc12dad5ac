//! A configuration as a tree of statements, each of which knows whether it has been taken.

use std::cell::{Cell, RefCell};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use zonecut_config::words;
use zonecut_zonefile::{decode_text, printable};

/// How much text and how many files are read, and how deep blocks and includes nest.
const MAX_TEXT: u64 = 256 << 20;
const MAX_FILES: usize = 1 << 20;
pub const MAX_DEPTH: usize = 32;

#[derive(Debug, Default)]
pub struct Statement {
    pub words: Vec<String>,
    pub block: Vec<Statement>,
    /// `FILE:LINE`, safe to show.
    pub place: String,
    is_taken: Cell<bool>,
    /// Whether its block is a list that goes with it, and not statements in their own right.
    is_whole: Cell<bool>,
    remarks: RefCell<Vec<String>>,
}

/// Looks statements up by their first word, and takes them.
pub trait Block {
    fn all<'s>(&'s self, keyword: &str) -> Vec<&'s Statement>;

    /// The last one, which is the one that counts.
    fn one<'s>(&'s self, keyword: &str) -> Option<&'s Statement> {
        self.all(keyword).pop()
    }

    fn value<'s>(&'s self, keyword: &str) -> Option<&'s str> {
        self.one(keyword).map(|statement| statement.word(1))
    }

    fn flag(&self, keyword: &str) -> Option<bool> {
        self.value(keyword)
            .map(|value| ["yes", "true", "1"].contains(&&*value.to_lowercase()))
    }
}

impl<S: std::borrow::Borrow<Statement>> Block for [S] {
    fn all<'s>(&'s self, keyword: &str) -> Vec<&'s Statement> {
        self.iter()
            .map(S::borrow)
            .filter(|statement| statement.is(keyword))
            .map(Statement::take)
            .collect()
    }
}

impl Statement {
    pub fn new(place: String) -> Statement {
        Statement {
            place,
            ..Statement::default()
        }
    }

    pub fn word(&self, index: usize) -> &str {
        self.words.get(index).map_or("", String::as_str)
    }

    pub fn is(&self, keyword: &str) -> bool {
        self.word(0).eq_ignore_ascii_case(keyword)
    }

    /// The word after `keyword`, as in `port 53`.
    pub fn after(&self, keyword: &str) -> Option<&str> {
        self.words
            .windows(2)
            .find(|pair| pair[0] == keyword)
            .map(|pair| &*pair[1])
    }

    pub fn take(&self) -> &Statement {
        self.is_taken.set(true);
        self.is_whole.set(true);
        self
    }

    /// Takes it, but not yet what is in its block.
    pub fn open(&self) -> &[Statement] {
        self.is_taken.set(true);
        self.is_whole.set(false);
        &self.block
    }

    /// Says that it is not carried over, and why.
    pub fn leave(&self, reason: &str) {
        self.take()
            .remark(&format!("is not carried over: {reason}"));
    }

    /// Says how it differs here.
    pub fn remark(&self, text: &str) {
        let (text, mut remarks) = (printable(text.as_bytes()), self.remarks.borrow_mut());
        if !remarks.contains(&text) {
            remarks.push(text);
        }
    }

    pub fn list_left(&self, notes: &mut Vec<String>) {
        // A value may be a secret, so only the names of blocks are shown.
        let is_named = ["zone", "view", "key", "acl", "server"]
            .iter()
            .any(|keyword| self.is(keyword));
        let title = self
            .words
            .iter()
            .take(1 + usize::from(is_named))
            .map(|word| printable(word.as_bytes()));
        let title = format!("{}: `{}`", self.place, Vec::from_iter(title).join(" "));
        if !self.is_taken.get() {
            notes.push(format!("{title} is not carried over"));
        }
        notes.extend(
            self.remarks
                .borrow()
                .iter()
                .map(|remark| format!("{title} {remark}")),
        );
        if self.is_taken.get() && !self.is_whole.get() {
            self.block.iter().for_each(|inner| inner.list_left(notes));
        }
    }
}

/// Reads a configuration's files, within bounds.
pub struct Files {
    pub main: PathBuf,
    /// Where relative paths start.
    pub folder: PathBuf,
    room: u64,
    count: usize,
}

impl Files {
    pub fn new(main: &Path) -> anyhow::Result<Files> {
        let folder = std::path::absolute(main)?
            .parent()
            .map(Path::to_owned)
            .unwrap_or_default();
        Ok(Files {
            main: main.into(),
            folder,
            room: MAX_TEXT,
            count: 0,
        })
    }

    pub fn peek(&mut self) -> anyhow::Result<String> {
        self.read(&self.main.clone())
    }

    pub fn read(&mut self, path: &Path) -> anyhow::Result<String> {
        let mut text = Vec::new();
        let mut read = || {
            ensure!(path.metadata()?.is_file(), "it is not a regular file");
            std::fs::File::open(path)?
                .take(self.room)
                .read_to_end(&mut text)?;
            (self.room, self.count) = (self.room - text.len() as u64, self.count + 1);
            ensure!(
                self.room > 0 && self.count < MAX_FILES,
                "the files are too large or too many"
            );
            Ok(())
        };
        read().with_context(|| format!("cannot read `{}`", words::path(path)))?;
        Ok(String::from_utf8_lossy(&decode_text(text).map_err(|cause| anyhow!(cause))?).into())
    }

    /// The files that an include names, which may be a pattern.
    pub fn included(&self, pattern: &str) -> anyhow::Result<Vec<PathBuf>> {
        if !pattern.contains(['*', '?', '[']) {
            return Ok(vec![self.folder.join(pattern)]);
        }
        let pattern =
            Path::new(&glob::Pattern::escape(&self.folder.to_string_lossy())).join(pattern);
        Ok(glob::glob(&pattern.to_string_lossy())?.collect::<Result<_, _>>()?)
    }
}
