//! The first stage of a request's way: its client's view, and what that client may have.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use zonecut_authority::{Authority, Catalog, Client, Sender, Transport, Viewer};
use zonecut_keeper::{Snapshot, ZoneId};
use zonecut_policy::View;
use zonecut_resolver::{Resolver, Time};
use zonecut_wire::{FoldedName, Name, SignedMessage};

/// How a request has come. That is all it takes to put it again later.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub client: Client,
    /// The address that was asked.
    pub destination: Option<IpAddr>,
}

pub struct Visit<'s> {
    snapshot: &'s Snapshot,
    pub client: Client,
    pub view: &'s View,
    pub zones: &'s Catalog,
    pub viewer: Viewer,
    pub is_admitted: bool,
    pub may_recurse: bool,
}

impl Arrival {
    #[inline]
    pub fn new(client: Client, server: Option<SocketAddr>) -> Arrival {
        let destination = server.map(|server| server.ip());
        Arrival {
            client,
            destination,
        }
    }
}

impl<'s> Visit<'s> {
    /// Gives nothing for a client that gets no reply. The key is the one that the request names.
    /// If its signature is bad, that is all it is told, in whichever view.
    #[inline]
    pub fn of(snapshot: &'s Snapshot, request: &[u8], arrival: Arrival) -> Option<Visit<'s>> {
        let sender = Sender {
            address: arrival.client.address,
            key: SignedMessage::parse(request).map(|signed| signed.key),
            is_encrypted: arrival.client.transport.is_encrypted(),
        };
        Visit::by(snapshot, sender, arrival)
    }

    #[inline]
    pub fn by(snapshot: &'s Snapshot, sender: Sender, arrival: Arrival) -> Option<Visit<'s>> {
        let policy = Some(&snapshot.rules.policy).filter(|policy| !policy.ignores(&sender))?;
        let view = policy.view(&sender, arrival.destination);
        let is_admitted = view.admits(&sender);
        Some(Visit {
            snapshot,
            client: arrival.client,
            view,
            zones: snapshot.zones_of(view),
            is_admitted,
            may_recurse: is_admitted && view.recursion.admits(&sender),
            viewer: Viewer::new(sender, is_admitted),
        })
    }

    /// That of somebody without a view, to whom nothing is closed.
    pub fn privileged(snapshot: &'s Snapshot, client: Client) -> Visit<'s> {
        Visit {
            snapshot,
            client,
            view: &snapshot.rules.policy.views()[0],
            zones: &snapshot.catalog,
            viewer: Viewer::ALL.clone(),
            is_admitted: true,
            may_recurse: true,
        }
    }

    #[inline]
    pub fn authority(&self) -> Authority<'_> {
        let authority = Authority::new(self.zones, &self.snapshot.rules.settings);
        match self.is_admitted && !self.zones.has_closed() {
            true => authority,
            false => authority.shown_to(&self.viewer),
        }
    }

    /// As the client of a resolver.
    #[inline]
    pub fn at<'v>(&'v self, resolver: &'v Arc<Resolver>, now: Time) -> zonecut_policy::Client<'v> {
        zonecut_policy::Client {
            address: self.client.address,
            is_datagram: self.client.transport == Transport::Datagram,
            view: self.view,
            viewer: &self.viewer,
            zones: self.zones,
            resolver,
            now,
        }
    }

    /// The zone of this name that the client sees.
    pub fn zone(&self, name: Name<'_>) -> ZoneId {
        let served = self.zones.get(FoldedName::new(name).name());
        self.snapshot
            .id_of(&name.to_buf(), served.map_or(0, |it| it.view))
    }
}
