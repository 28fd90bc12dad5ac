//! DNS master files (RFC 1035 section 5, as BIND reads it) to records and back.
//!
//! ```
//! use zonecut_wire::NameBuf;
//! use zonecut_zonefile::{Presentation, ZoneFile};
//!
//! let origin: NameBuf = "example.com".parse().unwrap();
//! let mut file = ZoneFile::from_text("example.zone", "www 1h A 192.0.2.1");
//! let mut lines = Vec::new();
//! file.read(origin.name(), |record, _, _| lines.push(Presentation::new(record).to_string()));
//! assert_eq!(lines, ["www.example.com. 3600 IN A 192.0.2.1"]);
//! assert!(!file.finish().has_errors());
//! ```

mod encoding;
mod expansion;
mod file;
mod generate;
mod hints;
mod include;
mod lexer;
pub mod limits;
mod place;
mod problem;
mod reader;
mod scan;
mod source;
mod stretches;
mod text;
/// For the program's own crates. Its items may change in any release.
#[doc(hidden)]
pub mod threads;
mod window;

pub use encoding::decode_text;
pub use file::{Sought, ZoneFile};
pub use place::{Place, printable};
pub use problem::{Diagnostic, Example, Problem, Problems, Report, Severity, Sieve};
pub use source::{Inputs, Span};
pub use text::Presentation;
