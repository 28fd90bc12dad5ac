//! The resolver on a simulated network, with a simulated clock.

mod anchors;
mod caching;
mod dname;
mod iteration;
mod memo;
mod rollovers;
mod safety;
mod signer;
mod tracing;
mod tree;
mod validation;
mod world;
