//! The commands other than `serve`.

mod check;
mod diff;
mod dump;
mod explain;
mod gather;
pub mod import;
mod keygen;
mod query;
mod remote;
mod sign;

use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;

use anstream::AutoStream;

pub use check::check;
pub use diff::diff;
pub use dump::dump;
pub use explain::explain;
pub use keygen::keygen;
pub use query::query;
pub use remote::remote;
pub use sign::{import, sign};

/// Writes to standard output, with colour only if that is a terminal that wants it. A reader
/// that has had enough, such as `head`, is no error.
pub fn print(
    write: impl FnOnce(&mut BufWriter<AutoStream<StdoutLock<'static>>>) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, anstream::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow::anyhow!("cannot write the output: {error}"))
        }
        _ => Ok(()),
    }
}

fn status(success: bool) -> ExitCode {
    if success {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
