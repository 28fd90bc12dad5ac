//! Takes the words of a record's data one by one, and knows the forms that many fields share.

use std::str::FromStr;

use data_encoding::Encoding;
use zonecut_wire::{BadEscape, Name, NameError, parse_name, unescape};

use super::numbers::parse_number;
use crate::lexer::Token;
use crate::reader::Outcome;
use crate::{Problem, Problems, hints};

/// What is wrong with the word that was taken last.
pub enum Fault {
    /// There was no word left.
    Missing,
    /// The word should have been what this describes.
    Expected(&'static str),
    /// A fault that needs no more context.
    Whole(Box<Problem>),
}

pub type Parsed<T = ()> = Result<T, Fault>;

impl From<BadEscape> for Fault {
    fn from(_: BadEscape) -> Fault {
        Fault::Expected("one character, or three digits from 000 to 255, after a backslash")
    }
}

/// How relative names are completed.
#[derive(Clone, Copy, Default)]
pub struct Names<'a> {
    pub origin: Option<Name<'a>>,
    /// The zone's name, which shows that a relative name has lost its final dot.
    pub zone: Option<Name<'a>>,
}

impl Names<'_> {
    #[inline]
    pub fn parse(self, token: &Token<'_>, out: &mut Vec<u8>, problems: &mut Problems) -> Outcome {
        let start = out.len();
        let relative = parse_name(token.text, self.origin, out).map_err(|e| bad_name(token, e))?;
        if let (true, Some(origin), Some(zone)) = (relative, self.origin, self.zone) {
            let name = Name::from_checked(&out[start..]);
            hints::warn_of_missing_dot(token, name, origin, zone, problems);
        }
        Ok(())
    }
}

#[cold]
fn bad_name(token: &Token<'_>, error: NameError) -> Box<Problem> {
    let help = match error {
        NameError::EmptyLabel => "remove the extra dot, or write `\\.` for a dot within a label",
        NameError::LongLabel => "shorten the label, or split it with a dot",
        NameError::LongName => "shorten it; without a final dot, the origin is added to it",
        NameError::NoOrigin => "end it with a dot, or put `$ORIGIN` before it",
        _ => "write `\\\\` for a backslash",
    };
    let cause = format!("`{}` is not a name: {error}", token.shown());
    Box::new(
        Problem::new("bad-name", cause, help)
            .at(token.span())
            .rfc("RFC 2181 section 11"),
    )
}

pub struct Words<'w, 'a> {
    /// The type's mnemonic, then the data.
    tokens: &'w [Token<'a>],
    taken: usize,
    names: Names<'w>,
    problems: &'w mut Problems,
    pub out: &'w mut Vec<u8>,
}

impl<'w, 'a> Words<'w, 'a> {
    pub fn new(
        tokens: &'w [Token<'a>],
        names: Names<'w>,
        out: &'w mut Vec<u8>,
        problems: &'w mut Problems,
    ) -> Self {
        Words {
            tokens,
            taken: 1,
            names,
            problems,
            out,
        }
    }

    pub fn peek(&self) -> Option<&'w Token<'a>> {
        self.tokens.get(self.taken)
    }

    pub fn has_more(&self) -> bool {
        self.peek().is_some()
    }

    /// The word that was taken last.
    pub fn last(&self) -> &'w Token<'a> {
        &self.tokens[self.taken - 1]
    }

    pub fn token(&mut self) -> Parsed<&'w Token<'a>> {
        let token = self.peek().ok_or(Fault::Missing)?;
        self.taken += 1;
        Ok(token)
    }

    /// Takes a word that is not in quotes.
    pub fn word(&mut self) -> Parsed<&'a [u8]> {
        match self.token()? {
            token if token.quoted => Err(Fault::Expected("it without quotes")),
            token => Ok(token.text),
        }
    }

    /// Takes a word and converts it. `expected` says what `convert` accepts.
    pub fn with<T>(
        &mut self,
        expected: &'static str,
        convert: impl FnOnce(&'a [u8]) -> Option<T>,
    ) -> Parsed<T> {
        convert(self.word()?).ok_or(Fault::Expected(expected))
    }

    pub fn u8(&mut self) -> Parsed<u8> {
        self.with("a number from 0 to 255", parse_number)
    }

    pub fn u16(&mut self) -> Parsed<u16> {
        self.with("a number from 0 to 65535", parse_number)
    }

    pub fn put(&mut self, octets: impl AsRef<[u8]>) -> Parsed {
        self.out.extend_from_slice(octets.as_ref());
        Ok(())
    }

    pub fn name(&mut self) -> Parsed {
        let token = self.token()?;
        self.names
            .parse(token, self.out, self.problems)
            .map_err(Fault::Whole)
    }

    /// Appends the octets of one word, quoted or not.
    pub fn text(&mut self) -> Parsed {
        Ok(unescape(self.token()?.text, self.out)?)
    }

    pub fn string(&mut self) -> Parsed {
        let mend = "at most 255 octets in one string, and split longer text: \"first\" \"second\"";
        self.counted(mend, Words::text)
    }

    /// Appends what `fill` does, behind an octet that gives its length.
    pub fn counted(
        &mut self,
        mend: &'static str,
        fill: impl FnOnce(&mut Self) -> Parsed,
    ) -> Parsed {
        let head = self.out.len();
        self.out.push(0);
        fill(self)?;
        self.out[head] =
            u8::try_from(self.out.len() - head - 1).map_err(|_| Fault::Expected(mend))?;
        Ok(())
    }

    /// Decodes one word.
    pub fn encoded(&mut self, code: &Code) -> Parsed {
        let word = self.word()?;
        code.decode(word, self.out)
    }

    /// Decodes the remaining words, which may be split anywhere, as one. There must be some.
    pub fn encoded_rest(&mut self, code: &Code) -> Parsed {
        if self.tokens.len() == self.taken + 1 {
            return self.encoded(code);
        }
        let mut joined = self.word()?.to_vec();
        while self.has_more() {
            joined.extend_from_slice(self.word()?);
        }
        code.decode(&joined, self.out)
    }

    /// Runs `each` until no word is left.
    pub fn repeat(&mut self, mut each: impl FnMut(&mut Self) -> Parsed) -> Parsed {
        while self.has_more() {
            each(self)?;
        }
        Ok(())
    }
}

/// A way to write octets as text, and how to describe it.
pub struct Code(pub Encoding, &'static str);

pub static HEX: Code = Code(
    data_encoding::HEXUPPER_PERMISSIVE,
    "pairs of hexadecimal digits",
);
pub static BASE32: Code = Code(data_encoding::BASE32_DNSSEC, "base 32, with 0-9 and A-V");
pub static BASE64: Code = Code(
    data_encoding::BASE64,
    "base 64, in full and with its `=` padding",
);

impl Code {
    pub fn decode(&self, text: &[u8], out: &mut Vec<u8>) -> Parsed {
        let start = out.len();
        let room = self
            .0
            .decode_len(text.len())
            .map_err(|_| Fault::Expected(self.1))?;
        out.resize(start + room, 0);
        let size = self
            .0
            .decode_mut(text, &mut out[start..])
            .map_err(|_| Fault::Expected(self.1))?;
        out.truncate(start + size);
        Ok(())
    }
}

/// Reads octets with the standard library's parser for `T`.
pub fn from_text<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

/// The text before and after the first `separator`.
pub fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = memchr::memchr(separator, text)?;
    Some((&text[..at], &text[at + 1..]))
}
