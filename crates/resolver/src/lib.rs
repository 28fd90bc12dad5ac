//! A validating recursive resolver, as a state machine free of I/O.
//!
//! An [`Engine`] is handed questions, packets and the time, and hands back packets, deadlines and
//! answers. Any number of engines share one [`Resolver`], which holds the cache, and from which
//! any thread can answer what is cached.

mod aggressive;
mod anchors;
mod answer;
mod asking;
mod cache;
mod delegation;
mod denial;
mod engine;
mod entry;
mod failure;
mod iterate;
mod local;
mod memo;
mod network;
mod options;
mod reading;
mod resolver;
mod scrub;
mod servers;
mod task;
mod trace;
mod trust;
mod validate;

pub use answer::{Cached, Finished, Resolution};
pub use engine::{Ask, Engine};
pub use entry::{Entry, Outcome, Rank, Security};
pub use memo::Memo;
pub use network::{Event, QueryId};
pub use options::{Options, TopBitTtl};
pub use resolver::{Resolver, Time};
pub use trace::Note;
