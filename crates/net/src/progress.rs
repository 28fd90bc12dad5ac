//! Telling a client that reads slowly from one that does not read.
//!
//! A write says little: the system takes megabytes at once, and asks for more only when a third of
//! them has gone.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use tokio::time::timeout;

use crate::connections::Ticket;

/// How often the gauge is read within the idle timeout.
const READINGS: u32 = 4;

/// Gives a number that changes while the client takes what was written.
#[derive(Clone, Default)]
pub enum Gauge {
    #[default]
    None,
    /// The socket must outlive the readings.
    Tcp(RawFd),
    Quic(quinn::Connection),
}

impl Gauge {
    /// Ends once nothing has come, gone or been taken for this long.
    pub async fn idle(&self, ticket: &Ticket, patience: Duration) {
        while timeout(patience / READINGS, ticket.idle(patience))
            .await
            .is_err()
        {
            ticket.note_reading(self.read());
        }
    }

    /// Gives up on `work` when the connection has become idle.
    pub async fn watch<T>(
        &self,
        ticket: &Ticket,
        patience: Duration,
        work: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        ticket.note_progress();
        tokio::select! {
            biased;
            result = work => result,
            () = self.idle(ticket, patience) => Err(io::ErrorKind::TimedOut.into()),
        }
    }

    fn read(&self) -> u64 {
        match self {
            Gauge::None => 0,
            Gauge::Tcp(socket) => unacknowledged(*socket),
            Gauge::Quic(connection) => connection.stats().frame_tx.stream,
        }
    }
}

#[cfg(target_os = "linux")]
fn unacknowledged(socket: RawFd) -> u64 {
    let mut size: libc::c_int = 0;
    // SAFETY: the command writes one `c_int`, or nothing if it fails.
    unsafe { libc::ioctl(socket, libc::TIOCOUTQ, &raw mut size) };
    size as u64
}

#[cfg(not(target_os = "linux"))]
fn unacknowledged(_: RawFd) -> u64 {
    0
}
