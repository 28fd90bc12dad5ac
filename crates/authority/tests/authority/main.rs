//! The server algorithm, asked through its wire form. Each test is named for the rule it holds.

mod abuse;
mod catalogs;
mod denial;
mod harness;
mod model;
mod protocol;
mod random;
mod rfc2181;
mod rfc6672;
mod rfc9460;
mod rfc9471;
mod signer;
mod transfers;
mod tsig;
mod updates;
