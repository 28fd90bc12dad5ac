//! The real program, run as its users run it.

mod chain;
mod channels;
mod commands;
mod configuration;
mod docs;
mod examining;
mod forwarding;
mod harness;
mod importing;
mod key_import;
mod operating;
mod proxies;
mod querying;
mod relay;
mod replacing;
mod resolving;
mod secondaries;
mod serving;
mod signing;
mod slips;
mod starting;
mod transports;
mod unreadable;
mod updates;
