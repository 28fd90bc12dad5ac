//! Standard output, standard error and the exit status.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;

use anstream::AutoStream;
use serde::Serialize;

pub type Out = BufWriter<AutoStream<StdoutLock<'static>>>;

/// Writes to standard output, with colour only if that is a terminal that wants it. A reader
/// that has had enough, such as `head`, is no error.
pub fn print(write: impl FnOnce(&mut Out) -> io::Result<()>) -> anyhow::Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, anstream::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow::anyhow!("cannot write the output: {error}"))
        }
        _ => Ok(()),
    }
}

/// Writes text with colour codes to standard error, which keeps them only if it wants them.
pub fn print_styled(text: &str) {
    _ = anstream::stderr().lock().write_all(text.as_bytes());
}

pub fn write_json(out: &mut Out, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

pub fn status(success: bool) -> ExitCode {
    if success {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
