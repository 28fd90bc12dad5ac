//! Turns entries into records: owners, TTLs, classes, types and the simple directives.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use zonecut_wire::rdata::Soa;
use zonecut_wire::{Name, NameBuf, Record, Rtype, Ttl};

use crate::expansion::Expansion;
use crate::file::unreadable;
use crate::include::Includes;
use crate::lexer::{Entry, Lexer, SYNTAX_RFC, Token};
use crate::source::Source;
use crate::text::{Names, parse_data, parse_period};
use crate::window::Window;
use crate::{Problem, Problems, Span, ZoneFile, hints, limits};

const PROGRESS_STEP: usize = 1 << 20;

pub type Outcome<T = ()> = Result<T, Box<Problem>>;

/// The owner that a line without one gets.
#[derive(Clone, Copy, PartialEq)]
enum Owner {
    Missing,
    /// It had an error, which the lines that follow should not repeat.
    Broken,
    Known,
}

/// What an included file may change without the change reaching the file that included it.
#[derive(Clone)]
pub struct Scope {
    origin: Option<NameBuf>,
    owner: Owner,
    owner_wire: Vec<u8>,
    /// How it was written, or nothing if the same text might now mean another name.
    owner_text: Vec<u8>,
}

impl Scope {
    pub fn set_origin(&mut self, origin: NameBuf) {
        self.origin = Some(origin);
        self.owner_text.clear();
    }
}

/// Those of several threads lie side by side, and must not share a cache line.
#[repr(align(128))]
pub struct Reader<'f, Sink> {
    pub file: &'f mut ZoneFile,
    pub scope: Scope,
    pub includes: Includes,
    pub expansion: Expansion,
    /// `None` while the file is only searched for the zone's name.
    zone: Option<NameBuf>,
    found_origin: Option<NameBuf>,
    sink: Sink,
    default_ttl: Option<Ttl>,
    last_ttl: Option<Ttl>,
    stopped: bool,
    /// Whether it has not seen what comes before its stretch.
    is_guess: bool,
    /// Whether the text comes from Cloudflare.
    has_auto_ttl: bool,
    /// How many problems there were before the directives that no record has followed yet.
    directives_mark: Option<usize>,
    data: Vec<u8>,
}

impl<'f, Sink: FnMut(Record<'_>, usize, &mut Problems)> Reader<'f, Sink> {
    pub fn new(file: &'f mut ZoneFile, zone: Option<Name<'_>>, sink: Sink) -> Self {
        let zone = zone.map(Name::to_buf);
        Reader {
            default_ttl: file.default_ttl,
            file,
            scope: Scope {
                origin: zone.clone(),
                owner: Owner::Missing,
                owner_wire: Vec::new(),
                owner_text: Vec::new(),
            },
            includes: Includes::default(),
            zone,
            found_origin: None,
            sink,
            last_ttl: None,
            expansion: Expansion::default(),
            stopped: false,
            is_guess: false,
            has_auto_ttl: false,
            directives_mark: None,
            data: Vec::new(),
        }
    }

    /// Reads everything. When searching for the zone's name, stops at that and returns it.
    pub fn run(mut self) -> Option<NameBuf> {
        let source = self.file.sources.first()?;
        self.read_source(&source);
        self.found_origin
    }

    pub fn read_source(&mut self, source: &Arc<Source>) {
        self.read_stretch(source, source.base..usize::MAX);
    }

    /// Reads entries until one ends at or after the end of the range. Returns where that is, or
    /// `None` if there is no more to read.
    pub fn read_stretch(&mut self, source: &Arc<Source>, range: Range<usize>) -> Option<usize> {
        let result = Window::open(source, range.start).and_then(|mut window| {
            loop {
                let done = self.read_window(&window, source, range.end);
                match window.start() + done {
                    _ if self.stopped => return Ok(None),
                    end if end >= range.end => return Ok(Some(end)),
                    _ if window.is_last() => return Ok(None),
                    _ => window.advance(done)?,
                }
            }
        });
        result.unwrap_or_else(|error| {
            self.file.problems.error(unreadable(&source.path, &error));
            self.stopped = true;
            None
        })
    }

    /// Starts in the middle of a file, whose first reader has got this far. What the line before has
    /// set is unknown, so a record that relies on it is an error.
    pub fn guess(&mut self, first: &Reader<'_, impl Sized>) {
        self.scope.origin.clone_from(&first.scope.origin);
        (self.default_ttl, self.has_auto_ttl) = (first.default_ttl, first.has_auto_ttl);
        self.is_guess = true;
    }

    /// All that it would bring to another stretch, but for the last owner and the last TTL.
    pub fn setting(&self) -> (Option<Vec<u8>>, Option<Ttl>, bool, Option<usize>) {
        let origin = self.scope.origin.as_ref().map(|it| it.name().wire().into());
        (
            origin,
            self.default_ttl,
            self.has_auto_ttl,
            self.directives_mark,
        )
    }

    /// Goes on from where a reader that has guessed right has got.
    pub fn follow(&mut self, other: &mut Reader<'_, Sink>) {
        let problems = std::mem::take(&mut other.file.problems);
        let mark = self.file.problems.mark();
        self.file.problems.absorb(problems);
        let end = self.file.problems.mark();
        self.directives_mark = other.directives_mark.map(|it| end.min(mark + it));
        std::mem::swap(&mut self.sink, &mut other.sink);
        if other.scope.owner == Owner::Missing {
            self.scope.origin = other.scope.origin.take();
            self.scope.owner_text.clear();
        } else {
            self.scope = other.scope.clone();
        }
        (self.default_ttl, self.last_ttl) = (other.default_ttl, other.last_ttl.or(self.last_ttl));
    }

    /// Returns how many octets it has dealt with.
    fn read_window(&mut self, window: &Window<'_>, source: &Arc<Source>, end: usize) -> usize {
        self.has_auto_ttl |=
            window.start() == source.base && hints::is_cloudflare_export(window.text());
        let mut lexer = Lexer::new(window.text(), window.start());
        let (mut tokens, mut done, mut reported) = (Vec::new(), 0, 0);
        while !self.stopped && done < window.text().len() && window.start() + done < end {
            let entry = lexer.next_entry(&mut tokens);
            let is_whole = matches!(entry, Some(Ok(_))) && lexer.position() < window.text().len();
            // What follows may continue the entry, or close what seems to be left open.
            if !is_whole && !window.is_last() {
                break;
            }
            done = lexer.position();
            if done - reported > PROGRESS_STEP {
                self.report_progress(done - std::mem::replace(&mut reported, done));
            }
            let Some(entry) = entry else {
                break;
            };
            if entry.is_err() {
                self.scope.owner = Owner::Broken;
            }
            if let Err(problem) = entry.and_then(|entry| self.entry(entry, &tokens, source)) {
                self.file.problems.error(*problem);
            }
            self.stopped |= self.zone.is_some() && self.file.problems.is_full()
                || self.is_guess && self.file.problems.has_errors();
        }
        self.report_progress(done - reported);
        done
    }

    fn report_progress(&self, octets: usize) {
        if let Some(counter) = &self.file.progress {
            counter.fetch_add(octets as u64, Ordering::Relaxed);
        }
    }

    /// Accounts for text that the file gains beyond its own size.
    pub fn expand(&mut self, octets: u64, at: Span) -> Outcome {
        self.expansion.total = self.expansion.total.saturating_add(octets);
        // One that guesses does not know what has been spent, and gives up.
        if self.expansion.total <= limits::EXPANSION && !self.is_guess {
            return Ok(());
        }
        let limit = limits::EXPANSION >> 20;
        Err(self.give_up(
            format!("$GENERATE and repeated $INCLUDEs add more than {limit} MiB to the zone"),
            "write the records out with a script, or use a wildcard",
            at,
        ))
    }

    /// Ends the reading, because the names of the directive at `at` have passed the same limit.
    #[cold]
    fn refuse_names(&mut self, at: Span) -> Box<Problem> {
        let limit = limits::EXPANSION >> 20;
        let cause = format!(
            "$GENERATE and repeated $INCLUDEs add more than {limit} MiB to the zone, \
             counting their full names and the empty non-terminals above those"
        );
        let help = "use fewer records, names with fewer labels, or a wildcard";
        self.give_up(cause, help, at)
    }

    /// Ends the reading, because a limit for the whole zone has been passed.
    pub fn give_up(&mut self, cause: String, help: &str, at: Span) -> Box<Problem> {
        self.stopped = true;
        Box::new(Problem::new("limit", cause, help).at(at))
    }

    pub fn name(&mut self, token: &Token<'_>) -> Outcome<NameBuf> {
        let mut wire = Vec::new();
        let origin = self.scope.origin.as_ref().map(NameBuf::name);
        let zone = self.zone.as_ref().map(NameBuf::name);
        Names { origin, zone }.parse(token, &mut wire, &mut self.file.problems)?;
        Ok(Name::from_checked(&wire).to_buf())
    }

    fn entry(&mut self, entry: Entry, tokens: &[Token<'_>], source: &Arc<Source>) -> Outcome {
        if entry.unusual {
            hints::refuse_lookalikes(tokens).inspect_err(|_| self.scope.owner = Owner::Broken)?;
        }
        let first = &tokens[0];
        if !first.quoted && first.text[0] == b'$' && !entry.indented {
            self.directives_mark
                .get_or_insert(self.file.problems.mark());
            self.directive(tokens, source)
        } else {
            self.record(entry, tokens, first.span().start)
        }
    }

    fn directive(&mut self, tokens: &[Token<'_>], source: &Arc<Source>) -> Outcome {
        let (word, arguments) = (&tokens[0], &tokens[1..]);
        let misused = |form: &str| {
            let cause = format!("`{}` has the wrong number of arguments", word.shown());
            Err(syntax(
                cause,
                format!("write `{form}`"),
                Span::line(word.at),
            ))
        };
        match (&word.text.to_ascii_uppercase()[..], arguments) {
            (b"$ORIGIN", [name]) => {
                // With nothing to be relative to, the name can only be meant as absolute.
                self.scope.origin.get_or_insert_with(|| Name::ROOT.to_buf());
                let origin = self.name(name)?;
                // BIND starts every zone that it saves with `$ORIGIN .`.
                if self.found_origin.is_none() && !origin.name().is_root() {
                    self.found_origin = Some(origin.clone());
                }
                self.scope.set_origin(origin);
                Ok(())
            }
            (b"$TTL", [ttl]) => {
                // A stand-in, so that one mistake here does not fail every record.
                self.default_ttl = Some(Ttl::ZERO);
                self.default_ttl = Some(self.ttl(ttl)?);
                Ok(())
            }
            (b"$INCLUDE", [path]) => self.include(path, None, source),
            (b"$INCLUDE", [path, origin]) => self.include(path, Some(origin), source),
            (b"$GENERATE", [_, _, _, _, ..]) if self.zone.is_none() => Ok(()),
            (b"$GENERATE", [range, template @ ..]) if template.len() >= 3 => {
                self.generate(word.at, range, template)
            }
            (b"$ORIGIN", _) => misused("$ORIGIN example.com."),
            (b"$TTL", _) => misused("$TTL 3600"),
            (b"$INCLUDE", _) => misused("$INCLUDE FILE [ORIGIN]"),
            (b"$GENERATE", _) => misused("$GENERATE START-STOP[/STEP] OWNER [TTL] TYPE DATA"),
            _ => Err(syntax(
                format!("`{}` is not a directive", word.shown()),
                "use $ORIGIN, $TTL, $INCLUDE or $GENERATE; start a name with `\\$` to mean `$`",
                word.span(),
            )),
        }
    }

    /// Reads `[OWNER] [TTL] [CLASS] TYPE DATA`. `at` is the position that the sink is told.
    pub fn record(&mut self, entry: Entry, tokens: &[Token<'_>], at: usize) -> Outcome {
        let (directives, mark) = (self.directives_mark.take(), self.file.problems.mark());
        let (owner, rest) = match entry.indented {
            true => (None, tokens),
            false => (Some(&tokens[0]), &tokens[1..]),
        };
        let head = self
            .head(rest)
            .map_err(|problem| hints::explain_head(problem, entry, tokens));
        let head = match head {
            Ok(ControlFlow::Break(())) => return Ok(()),
            Ok(ControlFlow::Continue(head)) => Ok(head),
            Err(problem) => Err(problem),
        };
        let is_soa = head.as_ref().is_ok_and(|head| head.rtype == Rtype::SOA);
        let is_repeat = |token: &&Token<'_>| {
            let scope = &self.scope;
            scope.owner == Owner::Known
                && !is_soa
                && !token.text.is_empty()
                && token.text == scope.owner_text
        };
        if let Some(owner) = owner.filter(|token| !is_repeat(token)) {
            let parsed = self.owner(owner, is_soa);
            self.scope.owner = if parsed.is_ok() {
                Owner::Known
            } else {
                Owner::Broken
            };
            if head.is_ok() {
                parsed?;
                hints::warn_of_owner(owner, entry, &mut self.file.problems);
            }
        }
        let Head { ttl, rtype, words } = head?;
        let Some(zone) = &self.zone else {
            if rtype == Rtype::SOA && self.scope.owner == Owner::Known {
                self.found_origin = Some(Name::from_checked(&self.scope.owner_wire).to_buf());
                self.stopped = true;
            }
            return Ok(());
        };
        if self.scope.owner == Owner::Missing {
            self.scope.owner = Owner::Broken;
            let help = "start the line with a name, or with `@` for the zone's own";
            return Err(syntax(
                "the first record has no owner",
                help,
                Span::line(at),
            ));
        }

        self.data.clear();
        let names = Names {
            origin: self.scope.origin.as_ref().map(NameBuf::name),
            zone: Some(zone.name()),
        };
        let parsed = parse_data(
            rtype,
            &rest[words - 1..],
            names,
            &mut self.data,
            &mut self.file.problems,
        );
        if rtype == Rtype::SOA && self.default_ttl.or(self.last_ttl).is_none() && !self.is_guess {
            // Files from before RFC 2308 use the SOA's last field as their default.
            self.default_ttl = Some(Soa::parse(&self.data).map_or(Ttl::ZERO, |soa| soa.minimum));
        }
        parsed?;
        let Some(ttl) = ttl.or(self.default_ttl).or(self.last_ttl) else {
            self.last_ttl = Some(Ttl::ZERO);
            let help = "put a line such as `$TTL 3600` at the top of the file";
            let problem = Problem::new(
                "no-ttl",
                "this record has no TTL, and none came before",
                help,
            );
            return Err(problem.at(Span::line(at)).rfc("RFC 2308 section 4").into());
        };
        if self.scope.owner == Owner::Known {
            let owner = Name::from_checked(&self.scope.owner_wire);
            let record = Record {
                owner,
                ttl,
                rtype,
                data: &self.data,
            };
            if let Some(directive) = self.expansion.directive {
                self.expansion.total += self.expansion.hidden_cost(record, tokens, zone.name());
                if self.expansion.total > limits::EXPANSION {
                    return Err(self.refuse_names(directive));
                }
            }
            self.file
                .problems
                .illustrate(directives.unwrap_or(mark), mark, owner, rtype);
            (self.sink)(record, at, &mut self.file.problems);
        }
        Ok(())
    }

    /// Reads the words between the owner and the data. Breaks for a line that is not zone data.
    fn head(&mut self, tokens: &[Token<'_>]) -> Outcome<ControlFlow<(), Head>> {
        let (mut ttl, mut class) = (None, None);
        for (index, token) in tokens.iter().enumerate() {
            match token.text {
                _ if token.quoted => return Err(hints::unknown_type(token)),
                [b'0'..=b'9', ..] if ttl.is_none() => ttl = Some(token),
                // Windows DNS stamps the records that it will age out.
                [b'[', b'A', b'G', b'E', b':', .., b']'] => {}
                text if class.is_none() && usual_type(text).is_none() && is_class(text) => {
                    class = Some(token)
                }
                text => {
                    let rtype = usual_type(text).or_else(|| Rtype::parse(text));
                    let rtype = rtype.ok_or_else(|| hints::unknown_type(token))?;
                    // Saved `dig` output shows the signatures of the transfer among the records.
                    if rtype == Rtype::TSIG {
                        return Ok(ControlFlow::Break(()));
                    }
                    let ttl = ttl.map(|token| self.ttl(token)).transpose()?;
                    self.last_ttl = ttl.or(self.last_ttl);
                    refuse_foreign(class, rtype, token)?;
                    return Ok(ControlFlow::Continue(Head {
                        ttl,
                        rtype,
                        words: index + 1,
                    }));
                }
            }
        }
        let help = "write `NAME [TTL] [IN] TYPE DATA` on one line, or continue it inside `( )`";
        Err(Problem::new("syntax", "this record has no type", help)
            .rfc(SYNTAX_RFC)
            .into())
    }

    fn owner(&mut self, token: &Token<'_>, is_soa: bool) -> Outcome {
        let (wire, problems) = (&mut self.scope.owner_wire, &mut self.file.problems);
        let origin = self.scope.origin.as_ref().map(NameBuf::name);
        let zone = self.zone.as_ref().map(NameBuf::name);
        wire.clear();
        self.scope.owner_text.clear();
        if is_soa && let Some(apex) = hints::apex_without_dot(token, origin, zone, problems) {
            wire.extend_from_slice(apex.name().wire());
            return Ok(());
        }
        Names { origin, zone }.parse(token, wire, problems)?;

        self.scope.owner_text.extend_from_slice(token.text);
        Ok(())
    }

    fn ttl(&mut self, token: &Token<'_>) -> Outcome<Ttl> {
        let Some(seconds) = parse_period(token.text) else {
            let help = "write seconds, or numbers with the units w, d, h, m and s, as in `1h30m`";
            return Err(syntax(
                format!("`{}` is not a TTL", token.shown()),
                help,
                token.span(),
            ));
        };
        if seconds == 1 && self.has_auto_ttl {
            hints::warn_of_auto_ttl(token, &mut self.file.problems);
        }
        if seconds > Ttl::MAX.seconds().into() {
            self.file.problems.warn("ttl-too-large", |code| {
                let cause = format!("a TTL above {} counts as 0", Ttl::MAX);
                let help = format!("use a TTL from 0 to {}", Ttl::MAX);
                Problem::new(code, cause, help)
                    .at(token.span())
                    .rfc("RFC 2181 section 8")
            });
        }
        Ok(u32::try_from(seconds).map_or(Ttl::ZERO, Ttl::new))
    }
}

struct Head {
    ttl: Option<Ttl>,
    rtype: Rtype,
    /// How many words it took, the type being the last.
    words: usize,
}

#[cold]
pub fn syntax(cause: impl Into<String>, help: impl Into<String>, at: Span) -> Box<Problem> {
    Box::new(Problem::new("syntax", cause, help).at(at).rfc(SYNTAX_RFC))
}

/// These are nearly all of a large zone, and are known sooner this way.
#[inline]
fn usual_type(text: &[u8]) -> Option<Rtype> {
    match text {
        b"A" => Some(Rtype::A),
        b"NS" => Some(Rtype::NS),
        b"DS" => Some(Rtype::DS),
        b"AAAA" => Some(Rtype::AAAA),
        b"RRSIG" => Some(Rtype::RRSIG),
        _ => None,
    }
}

#[inline]
fn is_class(text: &[u8]) -> bool {
    let is = |word: &[u8]| text.eq_ignore_ascii_case(word);
    match text.len() {
        2 => is(b"IN") || is(b"CH") || is(b"HS"),
        _ => {
            is(b"ANY")
                || is(b"NONE")
                || is(b"CHAOS")
                || is(b"HESIOD")
                || class_number(text).is_some()
        }
    }
}

fn class_number(text: &[u8]) -> Option<u16> {
    let (word, digits) = text.split_at_checked(5)?;
    word.eq_ignore_ascii_case(b"CLASS")
        .then(|| crate::text::parse_number(digits))?
}

/// Refuses what a zone of class IN cannot hold.
#[inline]
fn refuse_foreign(class: Option<&Token<'_>>, rtype: Rtype, token: &Token<'_>) -> Outcome {
    let is_in = |text: &[u8]| text.eq_ignore_ascii_case(b"IN") || class_number(text) == Some(1);
    if let Some(class) = class.filter(|class| !is_in(class.text)) {
        let cause = format!(
            "this record has class {}, and zones have class IN",
            class.shown()
        );
        let problem = Problem::new("wrong-class", cause, "write IN, or leave the class out");
        return Err(problem.at(class.span()).rfc("RFC 1035 section 5.2").into());
    }
    if !rtype.is_data() {
        let cause = format!("{rtype} belongs in messages, and cannot be stored in a zone");
        let problem = Problem::new("unknown-type", cause, "remove the record");
        return Err(problem.at(token.span()).rfc("RFC 6895 section 3.1").into());
    }
    Ok(())
}
