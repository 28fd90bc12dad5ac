//! Splits text into entries, and entries into words (RFC 1035 section 5.1).

use crate::scan::{BLOCK, plain_run, plain_words};
use crate::{Problem, Span, limits};

pub const SYNTAX_RFC: &str = "RFC 1035 section 5.1";

/// A word, or the inside of a quoted string. Escapes are still as they were written.
#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub text: &'a [u8],
    /// The position of `text`.
    pub at: usize,
    pub quoted: bool,
}

impl Token<'_> {
    pub fn span(&self) -> Span {
        let quote = usize::from(self.quoted);
        Span {
            start: self.at - quote,
            len: self.text.len() + 2 * quote,
        }
    }

    /// Whether `next` follows with nothing between.
    pub fn touches(&self, next: &Token<'_>) -> bool {
        self.span().start + self.span().len == next.span().start
    }

    /// The text, fit for a message.
    pub fn shown(&self) -> String {
        crate::place::shortened(self.text)
    }
}

/// A record or a directive: one line, or several held together by parentheses.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// Whether it starts with a blank, and so has no owner.
    pub indented: bool,
    /// Whether a word outside quotes has an octet that is not printable ASCII.
    pub unusual: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    Unusual,
    Escape,
    Delimiter,
}

static KINDS: [Kind; 256] = {
    let mut kinds = [Kind::Unusual; 256];
    let mut octet = 0;
    while octet < 0x7f {
        kinds[octet as usize] = match octet {
            b' ' | b'\t' | b'\r' | b'\n' | b';' | b'(' | b')' | b'"' => Kind::Delimiter,
            b'\\' => Kind::Escape,
            b'!'.. => Kind::Plain,
            _ => Kind::Unusual,
        };
        octet += 1;
    }
    kinds
};

pub struct Lexer<'a> {
    text: &'a [u8],
    at: usize,
    base: usize,
    /// Where the outermost open parenthesis is, and how many are open.
    open: Option<(usize, usize)>,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8], base: usize) -> Self {
        Lexer {
            text,
            at: 0,
            base,
            open: None,
        }
    }

    /// How many octets have been read.
    pub fn position(&self) -> usize {
        self.at
    }

    /// Fills `tokens` with the words of the next entry, of which there is at least one.
    /// After an error, the next call goes on at what looks like the following entry.
    pub fn next_entry(
        &mut self,
        tokens: &mut Vec<Token<'a>>,
    ) -> Option<Result<Entry, Box<Problem>>> {
        while self.at < self.text.len() {
            tokens.clear();
            match self.entry(tokens) {
                Ok(_) if tokens.is_empty() => {}
                Ok(entry) => return Some(Ok(entry)),
                Err(problem) => {
                    self.recover();
                    return Some(Err(problem));
                }
            }
        }
        None
    }

    fn entry(&mut self, tokens: &mut Vec<Token<'a>>) -> Result<Entry, Box<Problem>> {
        // Files that were joined with `cat` have a byte order mark where each began.
        if self.text[self.at..].starts_with(b"\xef\xbb\xbf") {
            self.at += 3;
        }
        let indented = matches!(self.text.get(self.at), Some(b' ' | b'\t'));
        let mut entry = Entry {
            indented,
            unusual: false,
        };
        while let Some(&octet) = self.text.get(self.at) {
            match octet {
                b'\n' | b'\r' if self.open.is_none() => {
                    self.at += 1;
                    break;
                }
                b' ' | b'\t' | b'\n' | b'\r' => self.at += 1,
                b';' => self.at = self.line_end(),
                b'(' | b')' => self.parenthesis(octet)?,
                _ if tokens.len() == limits::WORDS && self.open.is_some() => break,
                _ if tokens.len() == limits::WORDS => {
                    let cause = format!("this record has more than {} words", limits::WORDS);
                    return Err(self.error(cause, "put each record on a line of its own"));
                }
                b'"' => tokens.push(self.quoted()?),
                _ if self.take_plain_words(tokens) => {}
                _ => tokens.push(self.word(&mut entry)),
            }
        }
        if let Some((at, _)) = self.open {
            self.at = at;
            let help = "add `)` after the last field of the record";
            return Err(self.error("this parenthesis is never closed", help));
        }
        Ok(entry)
    }

    fn parenthesis(&mut self, octet: u8) -> Result<(), Box<Problem>> {
        self.open = match (octet, self.open) {
            (b'(', None) => Some((self.at, 1)),
            (b'(', Some((at, depth))) => Some((at, depth + 1)),
            (_, Some((at, depth))) => (depth > 1).then_some((at, depth - 1)),
            (_, None) => {
                let help = "remove it, or put `(` on the first line of the record";
                return Err(self.error("this parenthesis was never opened", help));
            }
        };
        self.at += 1;
        Ok(())
    }

    /// Most lines are just such words, and are split with no branch for each octet. Returns
    /// whether there was any.
    #[inline]
    fn take_plain_words(&mut self, tokens: &mut Vec<Token<'a>>) -> bool {
        let (text, first) = (self.text, self.at);
        let has_room = tokens.len() + BLOCK < limits::WORDS;
        if let Some(block) = text[first..].first_chunk().filter(|_| has_room) {
            for (start, end) in plain_words(block) {
                tokens.push(Token {
                    text: &block[start..end],
                    at: self.base + first + start,
                    quoted: false,
                });
                self.at = first + end;
            }
        }
        self.at > first
    }

    #[inline]
    fn word(&mut self, entry: &mut Entry) -> Token<'a> {
        let (start, mut at) = (self.at, self.at);
        loop {
            at += plain_run(&self.text[at..]);
            match self.text.get(at).map(|&octet| KINDS[usize::from(octet)]) {
                None | Some(Kind::Delimiter) => break,
                Some(Kind::Escape) => match self.text.get(at + 1) {
                    None | Some(b'\n' | b'\r') => at += 1,
                    Some(_) => at += 2,
                },
                Some(kind) => {
                    entry.unusual |= kind == Kind::Unusual;
                    at += 1;
                }
            }
        }
        self.at = at;
        Token {
            text: &self.text[start..at],
            at: self.base + start,
            quoted: false,
        }
    }

    fn quoted(&mut self) -> Result<Token<'a>, Box<Problem>> {
        let (start, mut at) = (self.at + 1, self.at + 1);
        while let Some(run) = self
            .text
            .get(at..)
            .and_then(|t| memchr::memchr3(b'"', b'\\', b'\n', t))
        {
            at += run;
            match self.text[at] {
                b'\\' => at += 2,
                b'"' => {
                    self.at = at + 1;
                    let text = &self.text[start..at];
                    return Ok(Token {
                        text,
                        at: self.base + start,
                        quoted: true,
                    });
                }
                _ => break,
            }
        }
        let help = "end the string with `\"` on the same line; write `\\\"` for a quote inside it";
        Err(self.error("this quote is never closed", help))
    }

    /// Skips the rest of the line and, inside parentheses, the lines that continue it.
    fn recover(&mut self) {
        let continued = self.open.take().is_some();
        loop {
            self.at = (self.line_end() + 1).min(self.text.len());
            let next = self.text.get(self.at);
            if !(continued && matches!(next, Some(b' ' | b'\t' | b'\r' | b'\n' | b')' | b'"'))) {
                return;
            }
        }
    }

    fn line_end(&self) -> usize {
        memchr::memchr(b'\n', &self.text[self.at..]).map_or(self.text.len(), |run| self.at + run)
    }

    #[cold]
    fn error(&self, cause: impl Into<String>, help: &str) -> Box<Problem> {
        let span = Span {
            start: self.base + self.at,
            len: 1,
        };
        Box::new(Problem::new("syntax", cause, help).at(span).rfc(SYNTAX_RFC))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &[u8]) -> Vec<(usize, Vec<u8>, bool)> {
        let (mut lexer, mut tokens, mut all) = (Lexer::new(text, 0), Vec::new(), Vec::new());
        while let Some(entry) = lexer.next_entry(&mut tokens) {
            let is_unusual = entry.is_ok_and(|entry| entry.unusual);
            all.extend(tokens.iter().map(|it| (it.at, it.text.into(), is_unusual)));
        }
        all
    }

    #[test]
    fn a_line_splits_the_same_with_a_whole_block_ahead() {
        for octet in 0..=u8::MAX {
            for place in 0..16 {
                let mut line = b"ab \tc  defg h\ni j\n".to_vec();
                line[place] = octet;
                let padded = [&line[..], &[b'\n'; BLOCK]].concat();
                assert_eq!(words(&padded), words(&line), "{}", line.escape_ascii());
            }
        }
    }

    #[test]
    fn a_word_may_cross_the_end_of_a_block() {
        for size in 1..2 * BLOCK {
            let text = format!("a {} b{}", "x".repeat(size), "\n".repeat(BLOCK));
            let sizes = Vec::from_iter(words(text.as_bytes()).iter().map(|it| it.1.len()));
            assert_eq!(sizes, [1, size, 1]);
        }
    }
}
