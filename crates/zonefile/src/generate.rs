//! BIND's `$GENERATE` directive: one record for each number in a range.

use std::io::Write;

use zonecut_wire::Record;

use crate::lexer::{Entry, Lexer, Token};
use crate::reader::{Outcome, Reader};
use crate::text::parse_number;
use crate::{Problem, Problems, Span, limits};

/// What a generated record costs beyond its text, so that very short ones are bounded too.
const RECORD_COST: u64 = 32;

/// No name or string has room for a wider number.
const MAX_WIDTH: u8 = 255;

enum Piece<'a> {
    Text(&'a [u8]),
    Number { offset: i64, width: usize, base: u8 },
}

impl<Sink: FnMut(Record<'_>, usize, &mut Problems)> Reader<'_, Sink> {
    /// `template` is `OWNER [TTL] [CLASS] TYPE DATA`, and the directive starts at `at`.
    pub fn generate(&mut self, at: usize, range: &Token<'_>, template: &[Token<'_>]) -> Outcome {
        let (start, stop, step) = parse_range(range.text).ok_or_else(|| {
            let help = "write START-STOP or START-STOP/STEP, with START no greater than STOP";
            error(format!("`{}` is not a range", range.shown()), help, range)
        })?;
        let count = u64::from((stop - start) / step) + 1;
        if count > limits::GENERATE_COUNT {
            let limit = limits::GENERATE_COUNT;
            let cause = format!("this range has {count} numbers, and the limit is {limit}");
            let problem = Problem::new("limit", cause, "use a shorter range, or a wildcard");
            return Err(problem.at(range.span()).into());
        }
        let mut pieces = Vec::new();
        for (index, token) in template.iter().enumerate() {
            // Quotes around the whole of the data only hold it together.
            let is_data = template.get(index + 1).is_none() && is_type(&template[index - 1]);
            split(token, token.quoted && !is_data, start, &mut pieces)?;
        }
        let mut line = Vec::new();
        let longest = pieces.iter().map(|piece| match piece {
            Piece::Text(text) => text.len() as u64,
            Piece::Number { width, .. } => (*width as u64).max(8),
        });
        self.expand(
            count.saturating_mul(longest.sum::<u64>() + RECORD_COST),
            Span::line(at),
        )?;

        let outer = self.scope.clone();
        let outer_directive = self.expansion.directive.replace(Span::line(at));
        let result = (start..=stop)
            .step_by(step as usize)
            .try_for_each(|number| {
                line.clear();
                pieces
                    .iter()
                    .for_each(|piece| piece.write(number, &mut line));
                self.generated(&line, at).map_err(|mut problem| {
                    let record = crate::place::shortened(line.trim_ascii_end());
                    problem.message += &format!(", in the generated record `{record}`");
                    problem.places = vec![(Span::line(at), "")];
                    problem
                })
            });
        self.scope = outer;
        self.expansion.directive = outer_directive;
        result
    }

    fn generated(&mut self, line: &[u8], at: usize) -> Outcome {
        let mut tokens = Vec::new();
        let mut lexer = Lexer::new(line, 0);
        let Some(entry) = lexer.next_entry(&mut tokens).transpose()? else {
            return Ok(());
        };
        // The words are in no file, so a warning about one points at the directive.
        let before = self.file.problems.mark();
        let result = self.record(
            Entry {
                indented: false,
                ..entry
            },
            &tokens,
            at,
        );
        self.file.problems.move_since(before, Span::line(at));
        result
    }
}

impl Piece<'_> {
    fn write(&self, number: u32, out: &mut Vec<u8>) {
        let (value, width, base) = match *self {
            Piece::Text(text) => return out.extend_from_slice(text),
            Piece::Number {
                offset,
                width,
                base,
            } => (i64::from(number) + offset, width, base),
        };
        // Writing to a vector cannot fail.
        _ = match base {
            b'o' => write!(out, "{value:0width$o}"),
            b'x' => write!(out, "{value:0width$x}"),
            b'X' => write!(out, "{value:0width$X}"),
            b'n' | b'N' => return write_nibbles(value, width, base == b'N', out),
            _ => write!(out, "{value:0width$}"),
        };
    }
}

/// Hexadecimal digits from the lowest up, as labels. The width counts the dots.
fn write_nibbles(mut value: i64, width: usize, upper: bool, out: &mut Vec<u8>) {
    let digits = if upper {
        b"0123456789ABCDEF"
    } else {
        b"0123456789abcdef"
    };
    let end = out.len() + width;
    loop {
        out.push(digits[value as usize & 0xf]);
        value >>= 4;
        if value != 0 || out.len() < end {
            out.push(b'.');
        }
        if value == 0 && out.len() >= end {
            return;
        }
    }
}

fn is_type(token: &Token<'_>) -> bool {
    !token.quoted && zonecut_wire::Rtype::parse(token.text).is_some()
}

fn parse_range(text: &[u8]) -> Option<(u32, u32, u32)> {
    let text = str::from_utf8(text).ok()?;
    let (bounds, step) = text.split_once('/').unwrap_or((text, "1"));
    let (start, stop) = bounds.split_once('-')?;
    let [start, stop, step] = [start, stop, step].map(|n| parse_number::<u32>(n.as_bytes()));
    Some((start?, stop?, step?)).filter(|&(start, stop, step)| start <= stop && step > 0)
}

/// Appends the pieces of one word, and a blank. `lowest` is the first number of the range.
fn split<'a>(
    token: &Token<'a>,
    in_quotes: bool,
    lowest: u32,
    pieces: &mut Vec<Piece<'a>>,
) -> Outcome {
    let quote = Piece::Text(if in_quotes { b"\"" } else { b"" });
    pieces.push(quote);
    let mut rest = token.text;
    while let Some(run) = memchr::memchr2(b'$', b'\\', rest) {
        pieces.push(Piece::Text(&rest[..run]));
        rest = &rest[run..];
        let (piece, used) = match rest {
            [b'\\', b'"', ..] if token.quoted && !in_quotes => (Piece::Text(b"\""), 2),
            [b'\\', _, ..] => (Piece::Text(&rest[..2]), 2),
            [b'\\'] => (Piece::Text(rest), 1),
            [b'$', b'$', ..] => (Piece::Text(b"$"), 2),
            [b'$', b'{', ..] => parse_modifier(rest, lowest).ok_or_else(|| {
                let help = "write ${OFFSET,WIDTH,BASE}, with a result that is not negative, \
                            a width up to 255 and one of the bases d, o, x, X, n and N";
                error(
                    format!("`{}` has a faulty modifier", token.shown()),
                    help,
                    token,
                )
            })?,
            _ => (
                Piece::Number {
                    offset: 0,
                    width: 0,
                    base: b'd',
                },
                1,
            ),
        };
        pieces.push(piece);
        rest = &rest[used..];
    }
    pieces.extend([
        Piece::Text(rest),
        Piece::Text(if in_quotes { b"\" " } else { b" " }),
    ]);
    Ok(())
}

/// Reads `${OFFSET[,WIDTH[,BASE]]}` at the front of `text`, and returns its length too.
fn parse_modifier(text: &[u8], lowest: u32) -> Option<(Piece<'static>, usize)> {
    let end = memchr::memchr(b'}', text)?;
    let mut parts = str::from_utf8(&text[2..end]).ok()?.splitn(3, ',');
    let offset = i64::from(parts.next()?.parse::<i32>().ok()?);
    let width = parts
        .next()
        .map_or(Some(0), |width| parse_number::<usize>(width.as_bytes()))?;
    let &[base @ (b'd' | b'o' | b'x' | b'X' | b'n' | b'N')] =
        parts.next().unwrap_or("d").as_bytes()
    else {
        return None;
    };
    let sound = width <= MAX_WIDTH.into() && i64::from(lowest) + offset >= 0;
    sound.then_some((
        Piece::Number {
            offset,
            width,
            base,
        },
        end + 1,
    ))
}

fn error(cause: String, help: &str, token: &Token<'_>) -> Box<Problem> {
    Box::new(Problem::new("syntax", cause, help).at(token.span()))
}
