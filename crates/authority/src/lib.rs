//! The algorithm of an authoritative DNS server, free of I/O.
//!
//! [`Authority::respond`] is a function of the zones, the query and the client into the caller's
//! buffer. It takes no lock and allocates nothing for a query without TSIG.

mod acl;
mod additional;
mod answer;
mod batch;
mod caller;
mod catalog;
mod catalog_zone;
mod channel;
mod cookie;
mod cycle;
mod exchange;
mod incoming;
mod index;
mod observer;
mod outcome;
mod proof;
mod rate_limit;
mod recursion;
mod refusal;
mod reply;
mod respond;
mod seal;
mod served;
mod service;
mod settings;
mod transfer;
mod triage;
mod update;
mod viewer;

pub use acl::{Access, Acl, Grant, Names, Networks, Sender};
pub use batch::{Batcher, Request};
pub use catalog::{Catalog, Conflict};
pub use catalog_zone::Member;
pub use channel::Channel;
pub use exchange::{Exchange, ReplyError};
pub use incoming::{Incoming, Transferred};
pub use observer::{AddressKind, Observer, Proves, Step};
pub use rate_limit::{Limited, RateLimit};
pub use recursion::{Records, Recursor, Resolved};
pub use refusal::{Receipt, Refusal};
pub use respond::{Authority, Response};
pub use served::{Role, Served};
pub use settings::{Client, Settings, Transport};
pub use transfer::Transfer;
pub use update::{Task, Update, Work};
pub use viewer::Viewer;
