//! The syntax of `named.conf`.

use std::path::Path;

use anyhow::{Context, bail, ensure};
use zonecut_config::words;

use crate::files::{Files, MAX_DEPTH};
use crate::statement::{Place, Statement};

enum Token<'t> {
    Word(&'t str),
    Mark(char),
}

struct Lexer<'t> {
    rest: &'t str,
    file: std::rc::Rc<str>,
    line: usize,
}

pub fn parse(files: &mut Files) -> anyhow::Result<Vec<Statement>> {
    parse_file(&files.main.clone(), files, 0)
}

fn parse_file(path: &Path, files: &mut Files, depth: usize) -> anyhow::Result<Vec<Statement>> {
    let text = files.read(path)?;
    block(
        &mut Lexer {
            rest: &text,
            file: words::path(path).into(),
            line: 1,
        },
        files,
        depth,
        None,
    )
}

/// `opened` is the place of the `{` that it began with.
fn block(
    lexer: &mut Lexer<'_>,
    files: &mut Files,
    depth: usize,
    opened: Option<&Place>,
) -> anyhow::Result<Vec<Statement>> {
    ensure!(
        depth < MAX_DEPTH,
        "{}: blocks and includes nest too deep; does a file include itself?",
        lexer.place()
    );
    let (mut statements, mut current) = (Vec::new(), None::<Statement>);
    loop {
        let (token, place) = (lexer.next()?, lexer.place());
        match (token, &current) {
            (Some(Token::Word(word)), _) => current
                .get_or_insert_with(|| Statement::new(place))
                .words
                .push(word.into()),
            (Some(Token::Mark('{')), _) => {
                let inner = block(lexer, files, depth + 1, Some(&place))?;
                current
                    .get_or_insert_with(|| Statement::new(place))
                    .block
                    .extend(inner);
            }
            (Some(Token::Mark(';')), Some(include)) if include.is("include") => {
                for path in files.included(include.word(1))? {
                    statements.extend(
                        parse_file(&path, files, depth + 1)
                            .with_context(|| format!("included at {place}"))?,
                    );
                }
                current = None;
            }
            (Some(Token::Mark(';')), Some(directory)) if directory.is("directory") => {
                // From here on, includes start there too.
                files.folder.push(directory.word(1));
                statements.extend(current.take().inspect(|it| _ = it.take()));
            }
            (Some(Token::Mark(';')), _) => statements.extend(current.take()),
            (_, Some(statement)) => {
                bail!("{}: this statement has no end; add a `;`", statement.place)
            }
            (Some(_), None) if opened.is_none() => {
                bail!("{place}: this `}}` closes nothing; remove it")
            }
            (None, None) if opened.is_some() => bail!(
                "{}: this `{{` is not closed; add a `}};`",
                opened.unwrap_or(&place)
            ),
            _ => return Ok(statements),
        }
    }
}

impl<'t> Lexer<'t> {
    fn place(&self) -> Place {
        Place(self.file.clone(), self.line)
    }

    fn next(&mut self) -> anyhow::Result<Option<Token<'t>>> {
        loop {
            self.skip(self.rest.len() - self.rest.trim_start().len());
            let (rest, unclosed) = (self.rest, |what| {
                format!("{}: this {what} is not closed; close it", self.place())
            });
            if rest.starts_with('#') || rest.starts_with("//") {
                self.skip(rest.find('\n').unwrap_or(rest.len()));
            } else if let Some(comment) = rest.strip_prefix("/*") {
                self.skip(comment.find("*/").with_context(|| unclosed("comment"))? + 4);
            } else if let Some(text) = rest.strip_prefix('"') {
                let mut is_escaped = false;
                let end = text
                    .find(|c| !std::mem::replace(&mut is_escaped, c == '\\') && c == '"')
                    .with_context(|| unclosed("quote"))?;
                self.skip(end + 2);
                return Ok(Some(Token::Word(&text[..end])));
            } else {
                let is_end = |(at, c): &(usize, char)| {
                    c.is_whitespace()
                        || "{};!\"#".contains(*c)
                        || ["//", "/*"]
                            .iter()
                            .any(|start| rest[*at..].starts_with(start))
                };
                let end = rest
                    .char_indices()
                    .find(is_end)
                    .map_or(rest.len(), |(at, _)| at);
                return Ok(match rest.chars().next() {
                    None => None,
                    Some(mark @ ('{' | '}' | ';')) => {
                        Some(Token::Mark(mark)).inspect(|_| _ = self.skip(1))
                    }
                    Some(_) => Some(Token::Word(self.skip(end.max(1)))),
                });
            }
        }
    }

    fn skip(&mut self, size: usize) -> &'t str {
        let skipped;
        (skipped, self.rest) = self.rest.split_at(size);
        self.line += skipped.matches('\n').count();
        skipped
    }
}
