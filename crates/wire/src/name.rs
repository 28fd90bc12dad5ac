//! Domain names: any octets, in labels of up to 63 and 255 in all (RFC 2181 section 11).

use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use crate::escape::{BadEscape, escaped_octet};

const MAX_LABEL: usize = 63;

/// An absolute name in uncompressed wire form.
///
/// Equality and hashing ignore ASCII case (RFC 4343). The order is the canonical one of RFC 4034
/// section 6.1. The text form is printable ASCII whatever the name holds, so it is safe to log.
#[derive(Clone, Copy)]
pub struct Name<'a>(&'a [u8]);

/// An owned [`Name`].
#[derive(Clone)]
pub struct NameBuf(Box<[u8]>);

/// Why some text is not a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// Nothing at all, a leading dot, or two dots in a row.
    #[error("it has an empty label")]
    EmptyLabel,
    /// A label of more than 63 octets.
    #[error("it has a label of more than 63 octets")]
    LongLabel,
    /// More than 255 octets in wire form.
    #[error("it is longer than 255 octets")]
    LongName,
    /// A relative name where no origin is known.
    #[error("it is relative, and no origin is known")]
    NoOrigin,
    /// A faulty backslash escape.
    #[error(transparent)]
    Escape(#[from] BadEscape),
}

impl<'a> Name<'a> {
    /// The root, `.`.
    pub const ROOT: Name<'static> = Name(&[0]);

    /// The most octets that a name has in wire form.
    pub const MAX_LEN: usize = 255;

    /// Splits an uncompressed name off the front of `wire`.
    #[inline]
    pub fn split(wire: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let mut at = 0;
        loop {
            match usize::from(*wire.get(at)?) {
                0 => break,
                len @ ..=MAX_LABEL if at + len + 1 < Self::MAX_LEN => at += len + 1,
                _ => return None,
            }
        }
        let (name, rest) = wire.split_at(at + 1);
        Some((Name(name), rest))
    }

    /// Wraps octets that were checked before, such as a copy of [`Name::wire`].
    ///
    /// If they are not exactly one name, the other methods may panic.
    #[inline]
    pub fn from_checked(wire: &'a [u8]) -> Self {
        debug_assert!(matches!(Name::split(wire), Some((_, []))));
        Name(wire)
    }

    /// The wire form, in its original case.
    #[inline]
    pub fn wire(self) -> &'a [u8] {
        self.0
    }

    /// The length of the wire form.
    #[inline]
    pub fn size(self) -> usize {
        self.0.len()
    }

    /// Whether this is the root.
    #[inline]
    pub fn is_root(self) -> bool {
        self.0.len() == 1
    }

    /// Whether the first label is `*` (RFC 4592 section 2.1.1).
    #[inline]
    pub fn is_wildcard(self) -> bool {
        self.0.starts_with(b"\x01*")
    }

    /// The name without its first label.
    #[inline]
    pub fn parent(self) -> Option<Self> {
        match self.0[0] {
            0 => None,
            len => Some(Name(&self.0[usize::from(len) + 1..])),
        }
    }

    /// This name, its parent and so on, ending with the root.
    #[inline]
    pub fn ancestry(self) -> impl Iterator<Item = Name<'a>> {
        std::iter::successors(Some(self), |name| name.parent())
    }

    /// The leftmost label, which is empty for the root.
    #[inline]
    pub fn first_label(self) -> &'a [u8] {
        &self.0[1..1 + usize::from(self.0[0])]
    }

    /// The labels from left to right, without the root's.
    #[inline]
    pub fn labels(self) -> impl Iterator<Item = &'a [u8]> {
        let labels = self.ancestry().map(Name::first_label);
        labels.take_while(|label| !label.is_empty())
    }

    /// Whether this name is `ancestor` or lies below it.
    #[inline]
    pub fn is_within(self, ancestor: Name<'_>) -> bool {
        self.ancestry()
            .find(|name| name.size() <= ancestor.size())
            .is_some_and(|name| name == ancestor)
    }

    /// The longest tail of this name that `other` ends with too.
    #[inline]
    pub fn common_ancestor(self, other: Name<'_>) -> Self {
        let same = same_end(self.0, other.0);
        if same < 3 {
            return Name::ROOT;
        }
        let (mut ours, mut theirs) = (self, other);
        while ours.size() > same || ours.size() != theirs.size() {
            if ours.size() >= theirs.size() {
                ours = ours.parent().unwrap_or(Name::ROOT);
            } else {
                theirs = theirs.parent().unwrap_or(Name::ROOT);
            }
        }
        ours
    }

    /// An owned copy.
    pub fn to_buf(self) -> NameBuf {
        NameBuf(self.0.into())
    }

    /// Where each label starts, and how many there are.
    fn label_starts(self) -> ([u8; 128], usize) {
        let (mut starts, mut count) = ([0; 128], 0);
        for name in self.ancestry().take_while(|name| !name.is_root()) {
            starts[count] = (self.size() - name.size()) as u8;
            count += 1;
        }
        (starts, count)
    }
}

/// Appends the wire form of a name in master-file syntax to `out`.
///
/// A name without a final dot continues with `origin`, and a lone `@` is the origin itself.
/// Returns whether the text was relative. After an error, `out` may hold part of the name.
pub fn parse_name(
    text: &[u8],
    origin: Option<Name<'_>>,
    out: &mut Vec<u8>,
) -> Result<bool, NameError> {
    let start = out.len();
    let relative = match text {
        b"" => return Err(NameError::EmptyLabel),
        b"." => false,
        b"@" => true,
        _ => parse_labels(text, out)?,
    };
    let tail = match relative {
        true => origin.ok_or(NameError::NoOrigin)?,
        false => Name::ROOT,
    };
    out.extend_from_slice(tail.wire());
    if out.len() - start > Name::MAX_LEN {
        return Err(NameError::LongName);
    }
    Ok(relative)
}

/// Appends the labels of `text`, and returns whether it lacks the final dot.
#[inline]
fn parse_labels(text: &[u8], out: &mut Vec<u8>) -> Result<bool, NameError> {
    // The text is copied once and turned into labels in place, which never makes it longer.
    let start = out.len();
    out.push(0);
    out.extend_from_slice(text);
    let wire = &mut out[start..];
    let (mut head, mut end, mut rest) = (0, 1, text);
    loop {
        let (run, tail) = rest.split_at(plain_run(rest));
        if end + rest.len() < wire.len() {
            wire[end..end + run.len()].copy_from_slice(run);
        }
        end += run.len();
        rest = tail.get(1..).unwrap_or_default();
        if tail.first() == Some(&b'\\') {
            (wire[end], rest) = escaped_octet(rest)?;
            end += 1;
            continue;
        }
        wire[head] = match end - head - 1 {
            0 => return Err(NameError::EmptyLabel),
            len @ ..=MAX_LABEL => len as u8,
            _ => return Err(NameError::LongLabel),
        };
        if rest.is_empty() {
            out.truncate(start + end);
            return Ok(tail.is_empty());
        }
        (head, end) = (end, end + 1);
    }
}

/// The number of octets before the first dot or backslash.
#[inline]
fn plain_run(text: &[u8]) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let (words, rest) = text.as_chunks();
    for (count, &word) in words.iter().enumerate() {
        // A borrow can only set false marks above a true one, and only the lowest mark is used.
        let equal = |octet: u8| {
            let word = u64::from_le_bytes(word) ^ (ONES * u64::from(octet));
            word.wrapping_sub(ONES) & !word & (ONES << 7)
        };
        if let marks @ 1.. = equal(b'.') | equal(b'\\') {
            return 8 * count + marks.trailing_zeros() as usize / 8;
        }
    }
    let last = rest
        .iter()
        .position(|&octet| octet == b'.' || octet == b'\\');
    8 * words.len() + last.unwrap_or(rest.len())
}

/// How many octets at the end are the same, but for case.
#[inline]
fn same_end(a: &[u8], b: &[u8]) -> usize {
    let words = (a.as_rchunks::<8>().1.iter().rev()).zip(b.as_rchunks::<8>().1.iter().rev());
    let mut exact = 0;
    for (&a, &b) in words {
        let differences = u64::from_le_bytes(a) ^ u64::from_le_bytes(b);
        exact += differences.leading_zeros() as usize / 8;
        if differences != 0 {
            break;
        }
    }
    let [a, b] = [a, b].map(|octets| octets[..octets.len() - exact].iter().rev());
    exact
        + a.zip(b)
            .take_while(|(a, b)| a == b || a.eq_ignore_ascii_case(b))
            .count()
}

impl PartialEq<Name<'_>> for Name<'_> {
    #[inline]
    fn eq(&self, other: &Name<'_>) -> bool {
        // Length octets are below 64, so folding the case never touches them.
        self.0.len() == other.0.len()
            && self
                .0
                .iter()
                .zip(other.0)
                .all(|(a, b)| a == b || a.eq_ignore_ascii_case(b))
    }
}

impl Eq for Name<'_> {}

impl Hash for Name<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(crate::FoldedName::new(*self).name().wire());
    }
}

impl Ord for Name<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        let ((ours, our_count), (theirs, their_count)) =
            (self.label_starts(), other.label_starts());
        let pairs = (ours[..our_count].iter().rev()).zip(theirs[..their_count].iter().rev());
        let folded = |name: &Self, start: u8| {
            let label = Name(&name.0[usize::from(start)..]).first_label();
            label.iter().map(u8::to_ascii_lowercase)
        };
        pairs
            .map(|(&a, &b)| folded(self, a).cmp(folded(other, b)))
            .find(|order| order.is_ne())
            .unwrap_or(our_count.cmp(&their_count))
    }
}

impl PartialOrd for Name<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_root() {
            return f.write_char('.');
        }
        for label in self.labels() {
            for &octet in label {
                match octet {
                    b'.' | b'\\' | b'"' | b';' | b'(' | b')' | b'@' | b'$' => {
                        write!(f, "\\{}", char::from(octet))?;
                    }
                    b'!'..=b'~' => f.write_char(char::from(octet))?,
                    _ => write!(f, "\\{octet:03}")?,
                }
            }
            f.write_char('.')?;
        }
        Ok(())
    }
}

impl fmt::Debug for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl NameBuf {
    /// The borrowed form, which has all the methods.
    #[inline]
    pub fn name(&self) -> Name<'_> {
        Name(&self.0)
    }
}

/// Reads master-file syntax. The name is absolute, with or without the final dot.
impl FromStr for NameBuf {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let mut wire = Vec::new();
        let origin = (text != "@").then_some(Name::ROOT);
        parse_name(text.as_bytes(), origin, &mut wire)?;
        Ok(NameBuf(wire.into()))
    }
}

impl PartialEq for NameBuf {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for NameBuf {}

impl Hash for NameBuf {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl Ord for NameBuf {
    fn cmp(&self, other: &Self) -> Ordering {
        self.name().cmp(&other.name())
    }
}

impl PartialOrd for NameBuf {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.name(), f)
    }
}

impl fmt::Debug for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
