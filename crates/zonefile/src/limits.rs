//! The bounds that keep the time and memory of a load in proportion to its files.

/// How deep `$INCLUDE` may nest.
pub const INCLUDE_DEPTH: usize = 16;

/// How many `$INCLUDE` directives one zone may run.
pub const INCLUDES: usize = 65_536;

/// How many records one `$GENERATE` may make.
pub const GENERATE_COUNT: u64 = 1 << 20;

/// How many octets one zone may gain from `$GENERATE` and from including a file again: their
/// text, the empty non-terminals that their records bring, and what a long origin adds to those.
pub const EXPANSION: u64 = 256 << 20;

/// How many octets the files of one zone may have in all.
pub const TEXT: u64 = 8 << 30;

/// How many words one record may be written with.
pub const WORDS: usize = 1 << 17;

/// How many octets an RRset, and so a record, may take in a message, each record counted as its
/// data and 12 more. The rest of a TCP message is kept for the question, OPT and TSIG.
pub const RRSET_SIZE: usize = 65_000;

/// How many errors are reported before reading stops.
pub const ERRORS: usize = 100;

/// How many warnings of one kind are reported. The rest are counted.
pub const WARNINGS: usize = 20;
