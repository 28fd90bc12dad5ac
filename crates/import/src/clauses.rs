//! The syntax that NSD and Unbound share: clauses of `keyword: value`.

use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, ensure};
use zonecut_config::words;

use crate::files::{Files, MAX_DEPTH};
use crate::statement::{Place, Statement};

/// `titles` are the keywords that start a clause.
pub fn parse(files: &mut Files, titles: &[&str]) -> anyhow::Result<Vec<Statement>> {
    let mut clauses = Vec::new();
    parse_file(&files.main.clone(), files, (titles, 0), &mut clauses).map(|()| clauses)
}

fn parse_file(
    path: &Path,
    files: &mut Files,
    (titles, depth): (&[&str], usize),
    clauses: &mut Vec<Statement>,
) -> anyhow::Result<()> {
    ensure!(
        depth < MAX_DEPTH,
        "includes nest too deep; does a file include itself?"
    );
    for statement in statements(&files.read(path)?, words::path(path).into())? {
        if statement.is("directory") {
            files.folder.push(statement.word(1));
        }
        match clauses.last_mut() {
            _ if statement.is("include") || statement.is("include-toplevel") => {
                for path in files.included(statement.word(1))? {
                    parse_file(&path, files, (titles, depth + 1), clauses)
                        .with_context(|| format!("included at {}", statement.place))?;
                }
            }
            Some(clause) if !titles.contains(&statement.word(0)) || statement.words.len() > 1 => {
                // Notes show a clause by its name.
                (clause.words).extend(statement.is("name").then(|| statement.word(1).into()));
                clause.block.push(statement);
            }
            _ => clauses.push(statement),
        }
    }
    Ok(())
}

fn statements(text: &str, file: Rc<str>) -> anyhow::Result<Vec<Statement>> {
    let mut all = Vec::<Statement>::new();
    for (index, mut line) in text.lines().enumerate() {
        let (place, mut is_first) = (|| Place(file.clone(), index + 1), true);
        while let Some(rest) =
            Some(line.trim_start()).filter(|it| !it.is_empty() && !it.starts_with('#'))
        {
            let (word, keyword);
            if let Some(quote) = rest.chars().next().filter(|c| matches!(c, '"' | '\'')) {
                (word, line) = (rest[1..].split_once(quote))
                    .with_context(|| format!("{}: this quote is not closed; close it", place()))?;
                keyword = None;
            } else {
                let end = rest
                    .find(|c: char| c.is_whitespace() || c == '"')
                    .unwrap_or(rest.len());
                // No blank need follow a keyword.
                let colon = rest[..end]
                    .find(':')
                    .filter(|&at| is_first && at > 3)
                    .map(|at| at + 1);
                (word, line) = rest.split_at(colon.unwrap_or(end));
                keyword = word.strip_suffix(':').filter(|it| !it.contains(':'));
            }
            is_first = false;
            all.extend(keyword.map(|_| Statement::new(place())));
            let last = all
                .last_mut()
                .with_context(|| format!("{}: this is not `keyword: value`", place()))?;
            last.words.push(keyword.unwrap_or(word).into());
        }
    }
    Ok(all)
}
