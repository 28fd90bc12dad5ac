//! A DNS zone compiled for answering, and the rules that make it valid.
//!
//! A [`Zone`] is immutable and cheap to clone. Its names lie in canonical order in one block of
//! memory, with their records in wire form, their glue and their NSEC3 records linked, and a hash
//! index behind them. [`Zone::apply`] makes a new version that shares that block.
//!
//! ```
//! use zonecut_wire::{FoldedName, NameBuf};
//! use zonecut_zone::{Found, HostNames, load};
//! use zonecut_zonefile::ZoneFile;
//!
//! let text = "@ 60 SOA ns admin 1 60 60 60 60\n NS ns\nsub NS ns.example.net.";
//! let origin: NameBuf = "example.com".parse().unwrap();
//! let (zone, _report) = load(ZoneFile::from_text("zone", text), origin.name(), HostNames::Ignore);
//!
//! let name: NameBuf = "www.sub.example.com".parse().unwrap();
//! assert!(matches!(zone.unwrap().find(&FoldedName::new(name.name())), Found::Cut(_)));
//! ```

mod builder;
mod chain;
mod change;
mod denial;
mod difference;
mod digest;
mod encode;
mod flaws;
mod history;
mod hostnames;
mod linking;
mod load;
mod lookahead;
mod lookup;
mod memory;
mod merge;
mod node;
mod order;
mod overlay;
mod pile;
mod prefetch;
mod revise;
mod rrset;
mod rules;
mod sharing;
mod shelf;
mod signing;
mod store;
mod tree;
mod zone;

pub use builder::Builder;
pub use change::ChangeSet;
pub use denial::{DenialKind, Link};
pub use history::{Delta, History};
pub use hostnames::HostNames;
pub use load::{compile, compile_on, load};
pub use lookahead::Lookahead;
pub use lookup::{Found, Host};
pub use memory::TooLarge;
pub use merge::Clash;
pub use node::Node;
pub use prefetch::prefetch;
pub use rrset::{Hint, Rrset, Source, Target};
pub use shelf::Shelf;
pub use signing::{ChainKind, Fault, Signer, Survey, audit, audit_change};
pub use zone::Zone;
