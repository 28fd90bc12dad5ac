//! The `$INCLUDE` directive (RFC 1035 section 5.1).

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zonecut_wire::Record;

use crate::file::unreadable;
use crate::lexer::Token;
use crate::reader::{Outcome, Reader};
use crate::source::Source;
use crate::{Problem, Problems, limits};

#[derive(Default)]
pub struct Includes {
    /// The included files that are being read, by their position.
    open: Vec<usize>,
    /// Every included file, by its canonical path, so that each is held once.
    known: HashMap<PathBuf, Arc<Source>>,
    count: usize,
}

impl<Sink: FnMut(Record<'_>, usize, &mut Problems)> Reader<'_, Sink> {
    pub fn include(
        &mut self,
        path: &Token<'_>,
        origin: Option<&Token<'_>>,
        from: &Source,
    ) -> Outcome {
        let at = path.span();
        if !self.file.may_include {
            let help = "put the records of that file into this text";
            return Err(crate::reader::syntax(
                "$INCLUDE is not allowed here",
                help,
                at,
            ));
        }
        let origin = origin.map(|token| self.name(token)).transpose()?;
        self.includes.count += 1;
        if self.includes.count > limits::INCLUDES {
            let cause = format!("the zone has more than {} $INCLUDEs", limits::INCLUDES);
            return Err(self.give_up(cause, "join the files", at));
        }
        if self.includes.open.len() == limits::INCLUDE_DEPTH {
            let cause = format!("$INCLUDEs nest more than {} deep", limits::INCLUDE_DEPTH);
            return Err(self.give_up(cause, "include the files from the zone's main file", at));
        }
        let path = self.locate(Path::new(&*String::from_utf8_lossy(path.text)), from);
        let (source, again) = self
            .open(&path)
            .map_err(|error| unreadable(&path, &error).at(at))?;
        if self.includes.open.contains(&source.base) {
            let problem = Problem::new(
                "include-loop",
                "this file includes itself",
                "remove this line",
            );
            self.file.problems.error(problem.at(at));
            return Ok(());
        }
        let outer_directive = self.expansion.directive;
        if again {
            self.expand(source.size as u64, at)?;
            self.expansion.directive = Some(at);
        }

        let outer = self.scope.clone();
        if let Some(origin) = origin {
            self.scope.set_origin(origin);
        }
        self.includes.open.push(source.base);
        self.read_source(&source);
        self.includes.open.pop();
        self.scope = outer;
        self.expansion.directive = outer_directive;
        Ok(())
    }

    /// Servers differ on where a relative path starts, so each of their choices is tried.
    fn locate(&self, path: &Path, from: &Source) -> PathBuf {
        let beside = |file: &Path| file.parent().unwrap_or(file).join(path);
        let main = self.file.sources.first().map(|main| beside(&main.path));
        let candidates = [
            Some(beside(&from.path)),
            main,
            Some(self.file.directory.join(path)),
        ];
        let found = candidates.into_iter().flatten().find(|path| path.exists());
        found.unwrap_or_else(|| beside(&from.path))
    }

    /// The file, and whether it was included before.
    fn open(&mut self, path: &Path) -> io::Result<(Arc<Source>, bool)> {
        let canonical = path.canonicalize()?;
        if let Some(source) = self.includes.known.get(&canonical) {
            return Ok((source.clone(), true));
        }
        let source = self.file.sources.open(path)?;
        self.includes.known.insert(canonical, source.clone());
        Ok((source, false))
    }
}
