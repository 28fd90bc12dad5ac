//! Telling plain octets from the others, many at a time.

use wide::{CmpEq, CmpGt, i8x16};

/// How many octets are searched for words at once.
pub const BLOCK: usize = 64;

/// The start and the end of each word at the front of `block`, up to the end of the line or the
/// first word that is not all plain.
#[inline]
pub fn plain_words(block: &[u8; BLOCK]) -> impl Iterator<Item = (usize, usize)> + use<> {
    let (mut plain, mut blank, mut line_end) = (0, 0, 0);
    for (index, chunk) in block.as_chunks::<16>().0.iter().enumerate() {
        let octets = i8x16::new(chunk.map(u8::cast_signed));
        let is = |octet: u8| octets.cmp_eq(i8x16::splat(octet.cast_signed()));
        let bits = |marks: i8x16| u64::from(marks.move_mask() as u16) << (16 * index);
        let special = is(b'"') | is(b'(') | is(b')') | is(b';') | is(b'\\') | is(0x7f);
        // Octets outside ASCII count as negative.
        plain |= bits(octets.cmp_gt(i8x16::splat(0x20)) ^ special);
        blank |= bits(is(b' ') | is(b'\t'));
        line_end |= bits(is(b'\n') | is(b'\r'));
    }
    let other = !(plain | blank);
    let up_to_first_other = other ^ other.wrapping_sub(1);
    let mut starts = plain & !(plain << 1);
    let mut ends = plain << 1 & (blank | line_end) & up_to_first_other;
    std::iter::from_fn(move || (ends != 0).then(|| (take(&mut starts), take(&mut ends))))
}

/// Clears the lowest bit, and returns its place.
#[inline]
fn take(bits: &mut u64) -> usize {
    let place = bits.trailing_zeros();
    *bits &= bits.wrapping_sub(1);
    place as usize
}

/// A number of octets at the front of `text` that are surely plain, counted eight at a time.
#[inline]
pub fn plain_run(text: &[u8]) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let mut run = 0;
    for chunk in text.as_chunks().0 {
        let word = u64::from_le_bytes(*chunk);
        // A borrow can only set false marks above a true one, and only the lowest mark is used.
        let below = |word: u64, bound: u8| word.wrapping_sub(ONES * u64::from(bound)) & !word;
        let equal = |octet: u8| below(word ^ (ONES * u64::from(octet)), 1);
        let marks = below(word, b'*') | equal(b';') | equal(b'\\') | equal(0x7f) | word;
        match marks & (ONES * 0x80) {
            0 => run += 8,
            marks => return run + marks.trailing_zeros() as usize / 8,
        }
    }
    run
}
