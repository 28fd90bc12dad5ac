//! The text of the file that has the operator's rules.

use std::collections::BTreeMap;
use std::fmt::Write;

use zonecut_wire::{FoldedName, NameBuf};

use crate::results::{Rule, RuleAction};

const FIRST: &str = "zonecut rules, format 1";
const LAST: &str = "end";

pub const MAX_RULES: usize = 10_000;

/// Enough for that many of the longest names, with an escape for each octet.
pub const MAX_SIZE: u64 = 16 << 20;

/// How many characters of a token's name are kept.
const MAX_TOKEN: usize = 100;

pub type Table = BTreeMap<NameBuf, Rule>;

/// As it is kept: the name in lower case, and the token as one word.
pub fn rule(name: &NameBuf, action: RuleAction, time: u64, token: &str) -> Rule {
    let token = if token.is_empty() { "-" } else { token };
    let plain = |c: char| if c.is_ascii_graphic() { c } else { '?' };
    Rule {
        name: FoldedName::new(name.name()).name().to_string(),
        action,
        time,
        token: token.chars().take(MAX_TOKEN).map(plain).collect(),
    }
}

pub fn text(table: &Table) -> String {
    let mut text = format!("{FIRST}\n");
    for rule in table.values() {
        let action = rule.action.word();
        _ = writeln!(text, "{action} {} {} {}", rule.name, rule.time, rule.token);
    }
    text + LAST + "\n"
}

pub fn parse(text: &str) -> Result<Table, String> {
    let (mut lines, mut table) = (text.lines().zip(1_usize..), Table::new());
    match lines.next() {
        Some((FIRST, _)) => {}
        Some((line, _)) if line.starts_with("zonecut rules, format ") => {
            return Err("it has the format of a later release".into());
        }
        _ => return Err(format!("its first line is not `{FIRST}`")),
    }
    while let Some((line, number)) = lines.next() {
        if line == LAST {
            return match lines.find(|(line, _)| !line.trim().is_empty()) {
                Some((_, number)) => Err(format!("line {number} comes after `{LAST}`")),
                None => Ok(table),
            };
        }
        let wrong = || format!("line {number} is not `allow|block NAME TIME TOKEN`");
        let (name, rule) = parse_line(line).ok_or_else(wrong)?;
        if table.insert(name, rule).is_some() {
            return Err(format!("line {number} has a name that an earlier one has"));
        }
        if table.len() > MAX_RULES {
            return Err(format!("it has more than {MAX_RULES} rules"));
        }
    }
    Err(format!("it is cut off before the line `{LAST}`"))
}

fn parse_line(line: &str) -> Option<(NameBuf, Rule)> {
    let words = Vec::from_iter(line.split_ascii_whitespace().take(5));
    let [action, name, time, token] = words[..] else {
        return None;
    };
    let mut actions = [RuleAction::Allow, RuleAction::Block].into_iter();
    let (action, name) = (actions.find(|it| it.word() == action)?, name.parse().ok()?);
    let rule = rule(&name, action, time.parse().ok()?, token);
    Some((name, rule))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_octet_of_a_name_outlasts_the_file() {
        let entry = |octet: u8| {
            let name: NameBuf = format!("\\{octet:03}.test").parse().unwrap();
            (name.clone(), rule(&name, RuleAction::Block, 7, "a b\n"))
        };
        let table = Table::from_iter((0..=255).map(entry));
        assert_eq!(parse(&text(&table)), Ok(table));
    }

    #[test]
    fn a_file_that_is_cut_off_anywhere_is_refused() {
        let whole = format!("{FIRST}\nblock a.test. 1 t\nallow b.test. 2 t\n{LAST}");
        assert_eq!(parse(&whole).map(|it| it.len()), Ok(2));
        assert!((0..whole.len()).all(|size| parse(&whole[..size]).is_err()));
    }
}
