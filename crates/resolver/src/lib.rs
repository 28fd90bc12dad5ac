//! A validating recursive resolver, as a state machine free of I/O.
//!
//! An [`Engine`] is handed questions, packets and the time, and hands back packets, deadlines and
//! answers. Any number of engines share one [`Resolver`], which holds the cache, and from which
//! any thread can answer what is cached.

mod aggressive;
mod anchors;
mod annex;
mod answer;
mod blame;
mod budget;
mod cache;
mod cached;
mod crowds;
mod delegation;
mod denial;
mod engine;
mod entry;
mod failure;
mod fallback;
mod hosts;
mod iterate;
mod judging;
mod known;
mod links;
mod local;
mod mailbox;
mod memo;
mod network;
mod options;
mod packet;
mod priming;
mod race;
mod reading;
mod realm;
mod resolver;
mod root_copy;
mod scrub;
mod servers;
mod shared;
mod stored;
mod task;
mod trace;
mod trust;
mod trust_path;
mod trust_trace;
mod validate;
mod weakness;
mod work;

pub use answer::{Finished, Resolution};
pub use cached::Cached;
pub use engine::{Ask, Engine};
pub use entry::{Entry, Outcome, Rank, Security};
pub use memo::Memo;
pub use network::{Event, QueryId};
pub use options::{Options, TopBitTtl};
pub use resolver::{Resolver, Time};
pub use shared::SharedRequest;
pub use trace::Note;
pub use trust_path::TrustLink;
