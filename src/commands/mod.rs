//! The commands other than `serve`.

mod check;
mod dump;
mod keygen;
mod remote;
mod sign;

use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;

pub use check::check;
pub use dump::dump;
pub use keygen::keygen;
pub use remote::remote;
pub use sign::{import, sign};

/// Writes to standard output. A reader that has had enough, such as `head`, is no error.
fn print(
    write: impl FnOnce(&mut BufWriter<StdoutLock<'_>>) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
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
