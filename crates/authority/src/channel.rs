//! What a connection adds to the requests on it.

use std::time::Duration;

use zonecut_wire::{MAX_MESSAGE, NameBuf, Opt};

/// Encrypted replies are padded to a multiple of this (RFC 8467 section 4.1).
pub const PADDING_BLOCK: usize = 468;

/// What is known of the connection that a request came on.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Channel<'a> {
    /// How long it may be idle, for a client that asks (RFC 7828). Only TCP and TLS tell this.
    pub keepalive: Option<Duration>,
    /// The DNS names in the client's certificate, if that is trusted (RFC 9103 section 7.5).
    pub certified: &'a [NameBuf],
}

impl Channel<'_> {
    /// In the unit of the option.
    pub(crate) fn keepalive_tenths(&self) -> Option<u16> {
        let tenths = self.keepalive?.as_millis() / 100;
        Some(tenths.try_into().unwrap_or(u16::MAX))
    }
}

/// Fits the padding, if there is to be any, to a message whose other parts take `size`.
pub fn padded(mut opt: Opt<'_>, size: usize) -> Opt<'_> {
    if opt.padding.is_some() {
        opt.pad(size, PADDING_BLOCK, MAX_MESSAGE);
    }
    opt
}
