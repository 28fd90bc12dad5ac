//! The syntax of `knot.conf`: sections of `key: value`, which may be lists of items.

use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, ensure};
use zonecut_config::words;

use crate::files::{Files, MAX_DEPTH};
use crate::statement::{Place, Statement};

/// Each item is a statement of its own, with its section's name and its `id` or `domain`.
pub fn parse(files: &mut Files) -> anyhow::Result<Vec<Statement>> {
    let mut all = Vec::new();
    parse_file(&files.main.clone(), files, 0, &mut all)?;
    all.retain(|it| !it.block.is_empty());
    Ok(all)
}

fn parse_file(
    path: &Path,
    files: &mut Files,
    depth: usize,
    all: &mut Vec<Statement>,
) -> anyhow::Result<()> {
    ensure!(
        depth < MAX_DEPTH,
        "includes nest too deep; does a file include itself?"
    );
    let (text, file) = (files.read(path)?, Rc::<str>::from(words::path(path)));
    let (mut section, mut lines) = (String::new(), text.lines().enumerate());
    while let Some((index, line)) = lines.next() {
        let (place, trimmed) = (Place(file.clone(), index + 1), line.trim());
        if trimmed.is_empty() || trimmed.starts_with('#') || trimmed == "---" {
            continue;
        }
        if let Some(value) = trimmed.strip_prefix("- ").filter(|it| !has_key(it))
            && let Some(list) = all.last_mut().and_then(|it| it.block.last_mut())
        {
            add_values(value, false, &mut list.words);
            continue;
        }
        let (key, value) = (trimmed.trim_start_matches(['-', ' ']).split_once(':'))
            .with_context(|| format!("{place}: this is not `key: value`"))?;
        let mut statement = Statement::new(place.clone());
        statement.words.push(key.trim().into());
        let mut is_open = add_values(value, false, &mut statement.words);
        while is_open {
            let (_, more) = lines
                .next()
                .with_context(|| format!("{place}: this `[` is not closed; close it"))?;
            is_open = add_values(more, true, &mut statement.words);
        }
        let is_top = !line.starts_with([' ', '\t', '-']);
        if is_top && statement.is("include") {
            let beside = path.with_file_name(statement.word(1));
            for path in files.included(&std::path::absolute(beside)?.to_string_lossy())? {
                parse_file(&path, files, depth + 1, all)
                    .with_context(|| format!("included at {place}"))?;
            }
            continue;
        }
        ensure!(
            is_top || !section.is_empty(),
            "{place}: this is in no section"
        );
        if is_top || trimmed.starts_with('-') {
            section = if is_top { key.trim().into() } else { section };
            let mut item = Statement::new(place);
            item.words.push(section.clone());
            all.push(item);
        }
        if let Some(item) = all.last_mut().filter(|_| !is_top) {
            if item.block.is_empty() && (statement.is("id") || statement.is("domain")) {
                item.words.push(statement.take().word(1).into());
            }
            item.block.push(statement);
        }
    }
    Ok(())
}

/// An IPv6 address has colons too.
fn has_key(text: &str) -> bool {
    let is_letter = |it: char| it.is_ascii_lowercase() || it == '-';
    (text.trim_start().split_once(':')).is_some_and(|(key, _)| {
        key.chars().all(is_letter) && (key == "id" || !key.chars().all(|it| it.is_ascii_hexdigit()))
    })
}

/// Returns whether a list is still open at the end of the line.
fn add_values(mut rest: &str, mut is_open: bool, words: &mut Vec<String>) -> bool {
    loop {
        rest = rest.trim_start_matches([' ', '\t', ',']);
        let end = rest.find([' ', '\t', ',', ']']).unwrap_or(rest.len());
        match rest.chars().next() {
            None | Some('#') => return is_open,
            Some(mark @ ('[' | ']')) => (is_open, rest) = (mark == '[', &rest[1..]),
            Some('"') => {
                let (word, tail) = rest[1..].split_once('"').unwrap_or((&rest[1..], ""));
                words.push(word.into());
                rest = tail;
            }
            Some(_) => {
                words.push(rest[..end].into());
                rest = &rest[end..];
            }
        }
    }
}
