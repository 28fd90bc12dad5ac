//! `serve --replace`: a new process takes over from the one that runs, and nothing is lost.
//!
//! The two read the same sockets, one after the other, so a datagram or a connection only waits.
//! The old one lets go of the state folder while the new one loads it, holds the updates that come
//! meanwhile, and passes them on. Until the last step it can go on by itself, and does so if the
//! new one ends.

mod channel;
mod heir;
mod predecessor;
mod relay;

pub use self::channel::{Channel, NAME};
pub use self::heir::Heir;
pub use self::predecessor::yield_to;
pub use self::relay::Relay;
