//! The algorithm of an authoritative DNS server, free of I/O.
//!
//! [`Authority::respond`] is a function of the zones, the query and the client into the caller's
//! buffer. It takes no lock and allocates nothing, except to start a zone transfer.

mod acl;
mod additional;
mod answer;
mod batch;
mod catalog;
mod cycle;
mod observer;

mod proof;
mod reply;
mod respond;
mod transfer;

pub use acl::Acl;
pub use batch::{Batcher, Request};
pub use catalog::{Catalog, Conflict, Role, Served};
pub use observer::{AddressKind, Observer, Proves, Step};

pub use respond::{Authority, Client, Response, Settings, Transport};
pub use transfer::Transfer;
