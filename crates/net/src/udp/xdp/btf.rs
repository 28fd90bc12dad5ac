//! Finding the number by which a program calls a function of the kernel, in its BPF Type Format.

const MAGIC: u16 = 0xeb9f;
const FUNCTION: usize = 12;

/// `None` if this kernel lacks the function, or does not describe itself.
pub fn function(name: &str) -> Option<i32> {
    let all = std::fs::read("/sys/kernel/btf/vmlinux").ok()?;
    let word = |at: usize| Some(u32::from_ne_bytes(*all.get(at..)?.first_chunk()?) as usize);
    all.starts_with(&MAGIC.to_ne_bytes()).then_some(())?;
    let (types, strings) = (word(4)? + word(8)?, word(4)? + word(16)?);
    let (mut at, end, mut number) = (types, types + word(12)?, 1);
    while at < end {
        let (kind, members) = (word(at + 4)? >> 24 & 0x1f, word(at + 4)? & 0xffff);
        let rest = all
            .get(strings + word(at)?..)?
            .strip_prefix(name.as_bytes());
        if kind == FUNCTION && rest.is_some_and(|rest| rest.starts_with(&[0])) {
            return Some(number);
        }
        // Three words, and then as much as the kind has.
        at += 12
            + match kind {
                2 | 7..=12 | 16 | 18 => 0,
                1 | 14 | 17 => 4,
                3 => 12,
                6 | 13 => 8 * members,
                4 | 5 | 15 | 19 => 12 * members,
                _ => return None,
            };
        number += 1;
    }
    None
}
