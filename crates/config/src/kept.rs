//! The files of secrets as a server has last read them, since it may lose the right to do so.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::tls::read_small;

#[derive(Default)]
pub struct Kept(Mutex<Files>);

#[derive(Default)]
struct Files {
    texts: BTreeMap<PathBuf, Vec<u8>>,
    /// Those that the last configuration has named.
    named: Vec<PathBuf>,
}

impl Kept {
    /// The files of the last configuration that this process may not read any more.
    pub fn closed(&self) -> Vec<PathBuf> {
        let mut all = self.lock().named.clone();
        all.sort();
        all.dedup();
        all.retain(|path| Kept::is_closed(path));
        all
    }

    /// Whether this process may not read a file.
    pub fn is_closed(path: &Path) -> bool {
        // A pipe would keep this waiting.
        let opened = path
            .metadata()
            .and_then(|it| it.is_file().then(|| File::open(path)).transpose());
        opened.is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
    }

    pub(crate) fn begin(&self) {
        self.lock().named.clear();
    }

    /// A file that belongs with one which is closed must stay as it was too.
    pub(crate) fn read(&self, path: &Path, partner: Option<&Path>) -> io::Result<Vec<u8>> {
        let mut files = self.lock();
        let is_old = Kept::is_closed(path) || partner.is_some_and(Kept::is_closed);
        let text = match files.texts.get(path).filter(|_| is_old) {
            Some(text) => text.clone(),
            None => read_small(path)?,
        };
        files.texts.insert(path.into(), text.clone());
        files.named.push(path.into());
        Ok(text)
    }

    fn lock(&self) -> MutexGuard<'_, Files> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
