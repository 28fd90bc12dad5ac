//! A configuration as a tree of statements, each of which knows whether it has been taken.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::rc::Rc;

use zonecut_zonefile::printable;

use crate::note::{Effect, Note, Words};

/// A file's name, safe to show, and a line.
#[derive(Clone, Debug, Default)]
pub struct Place(pub Rc<str>, pub usize);

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0, self.1)
    }
}

#[derive(Debug, Default)]
pub struct Statement {
    pub words: Vec<String>,
    pub block: Vec<Statement>,
    pub place: Place,
    is_taken: Cell<bool>,
    /// Whether its block is a list that goes with it, and not statements in their own right.
    is_whole: Cell<bool>,
    remarks: RefCell<Vec<(Effect, String)>>,
}

/// Looks statements up by their first word, and takes them.
pub trait Block {
    fn all<'s>(&'s self, keyword: &str) -> Vec<&'s Statement>;

    /// The last one, which is the one that counts.
    fn one<'s>(&'s self, keyword: &str) -> Option<&'s Statement> {
        self.all(keyword).pop()
    }

    /// Takes none.
    fn has(&self, keyword: &str) -> bool;

    fn value<'s>(&'s self, keyword: &str) -> Option<&'s str> {
        self.one(keyword).map(|statement| statement.word(1))
    }

    fn flag(&self, keyword: &str) -> Option<bool> {
        self.value(keyword)
            .map(|value| ["yes", "true", "on", "1"].contains(&&*value.to_lowercase()))
    }
}

impl<S: std::borrow::Borrow<Statement>> Block for [S] {
    fn has(&self, keyword: &str) -> bool {
        self.iter().any(|it| it.borrow().is(keyword))
    }

    fn all<'s>(&'s self, keyword: &str) -> Vec<&'s Statement> {
        self.iter()
            .map(S::borrow)
            .filter(|statement| statement.is(keyword))
            .map(Statement::take)
            .collect()
    }
}

impl Statement {
    pub fn new(place: Place) -> Statement {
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

    /// Its words after the first.
    pub fn values(&self) -> impl Iterator<Item = &str> {
        self.words.iter().skip(1).map(String::as_str)
    }

    /// Says that it is not carried over, and why.
    pub fn leave(&self, reason: &str) {
        self.take().lose(&format!("is not carried over: {reason}"));
    }

    /// Says what of it is lost.
    pub fn lose(&self, text: &str) {
        self.remark(Effect::Lost, text);
    }

    /// Says how it is done here.
    pub fn change(&self, text: &str) {
        self.remark(Effect::Changed, text);
    }

    pub fn remark(&self, effect: Effect, text: &str) {
        let (remark, mut remarks) = (
            (effect, printable(text.as_bytes())),
            self.remarks.borrow_mut(),
        );
        if !remarks.contains(&remark) {
            remarks.push(remark);
        }
    }

    pub fn list_notes(&self, words: &Words, notes: &mut Vec<Note>) {
        // A value may be a secret, so only the names of blocks are shown.
        let named = [
            "zone",
            "view",
            "key",
            "acl",
            "server",
            "pattern",
            "local-zone",
        ];
        let is_named = named.iter().any(|it| self.is(it))
            || self.word(0).ends_with("-zone") && !self.block.is_empty();
        let title = self.words.iter().take(1 + usize::from(is_named));
        let title = Vec::from_iter(title.map(|word| printable(word.as_bytes()))).join(" ");
        let mut note = |effect, text: &str| {
            notes.push(Note {
                file: self.place.0.to_string(),
                line: Some(self.place.1),
                message: format!("`{title}` {text}"),
                effect,
            })
        };
        if !self.is_taken.get() {
            let value = match (&self.block[..], self.word(1).to_lowercase()) {
                ([only], word) if word.is_empty() => only.word(0).to_lowercase(),
                (_, word) if word.is_empty() && self.block.is_empty() => "none".into(),
                (_, word) if matches!(&*word, "true" | "on") => "yes".into(),
                (_, word) if matches!(&*word, "false" | "off") => "no".into(),
                (_, word) => word,
            };
            match words.judge(&self.word(0).to_lowercase(), &value) {
                (Effect::Harmless, _) => note(Effect::Harmless, "is not needed here"),
                (effect, Some(reason)) => note(effect, &format!("is not carried over: {reason}")),
                (effect, None) => note(effect, "is not carried over"),
            }
        }
        (self.remarks.borrow().iter()).for_each(|(effect, text)| note(*effect, text));
        if self.is_taken.get() && !self.is_whole.get() {
            self.block
                .iter()
                .for_each(|inner| inner.list_notes(words, notes));
        }
    }
}
