//! The part of a file that is being parsed. It grows to the end only after a mistake in the syntax.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek};

use crate::encoding::END_OF_FILE;
use crate::source::Source;

/// How much is read at a time. It stays in the processor's cache until it is parsed.
const STEP: usize = 256 << 10;

pub struct Window<'s> {
    source: &'s Source,
    text: Cow<'s, [u8]>,
    /// The position of `text`.
    start: usize,
    /// What comes after `text`.
    rest: Option<io::Take<File>>,
}

impl<'s> Window<'s> {
    /// From this position on.
    pub fn open(source: &'s Source, start: usize) -> io::Result<Window<'s>> {
        let skipped = start - source.base;
        let (text, rest) = match source.held() {
            Some(text) => (text.get(skipped..).unwrap_or_default(), None),
            None => {
                let mut file = source.reopen()?;
                file.seek(io::SeekFrom::Start(skipped as u64))?;
                (&[][..], Some(file.take((source.size - skipped) as u64)))
            }
        };
        Ok(Window {
            source,
            text: text.into(),
            start,
            rest,
        })
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    pub fn start(&self) -> usize {
        self.start
    }

    /// Whether it reaches the end of the file.
    pub fn is_last(&self) -> bool {
        self.rest.is_none()
    }

    /// Drops the first `done` octets, and reads on. What is kept is at least doubled, so that a
    /// long entry is not scanned again and again.
    pub fn advance(&mut self, done: usize) -> io::Result<()> {
        let Some(rest) = &mut self.rest else {
            return Ok(());
        };
        let text = self.text.to_mut();
        text.drain(..done);
        self.start += done;
        let wanted = STEP.max(text.len());
        text.try_reserve(wanted)?;
        if rest.take(wanted as u64).read_to_end(text)? < wanted || rest.limit() == 0 {
            self.source.confirm(rest.get_ref())?;
            text.pop_if(|octet| *octet == END_OF_FILE);
            self.rest = None;
        }
        Ok(())
    }
}
