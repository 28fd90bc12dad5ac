//! The resolver on a simulated network, with a simulated clock.

mod anchors;
mod caching;
mod cookies;
mod crowds;
mod diagnosis;
mod dname;
mod iteration;
mod keeping;
mod memo;
mod patience;
mod realms;
mod rollovers;
mod root_copy;
mod safety;
mod signer;
mod tolerance;
mod tracing;
mod tree;
mod untidy;
mod validation;
mod views;
mod world;
