//! One query to another server: over a TCP connection of its own, or an encrypted forwarder's.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use tokio::sync::mpsc::Sender;
use zonecut_config::Routes;
use zonecut_net::client;
use zonecut_resolver::QueryId;

use super::forwarder::Forwarder;
use super::source;

/// A packet from the server, or that none will come.
pub type Arrival = (QueryId, Option<Vec<u8>>);

/// One engine's ways to other servers.
pub struct Upstream {
    pub sources: Vec<IpAddr>,
    encrypted: HashMap<SocketAddr, Arc<Forwarder>>,
    arrive: Sender<Arrival>,
}

impl Upstream {
    pub fn new(routes: &Routes, arrive: Sender<Arrival>) -> io::Result<Arc<Upstream>> {
        let mut encrypted = HashMap::new();
        for (&server, encryption) in &routes.forwarders {
            if let Some(encryption) = encryption {
                encrypted.insert(server, Forwarder::new(server, encryption, &routes.sources)?);
            }
        }
        Ok(Arc::new(Upstream {
            sources: routes.sources.clone(),
            encrypted,
            arrive,
        }))
    }

    pub fn is_encrypted(&self, server: SocketAddr) -> bool {
        self.encrypted.contains_key(&server)
    }

    /// Passes on what comes back, unless the task is aborted.
    pub async fn ask(self: Arc<Self>, id: QueryId, server: SocketAddr, wire: Vec<u8>) {
        let reply = match self.encrypted.get(&server) {
            Some(forwarder) => Box::pin(forwarder.ask(&wire)).await,
            None => self.over_tcp(server, &wire).await.ok(),
        };
        if reply.is_some() {
            _ = self.arrive.send((id, reply)).await;
        }
        _ = self.arrive.send((id, None)).await;
    }

    async fn over_tcp(&self, server: SocketAddr, wire: &[u8]) -> io::Result<Vec<u8>> {
        let open = |source| client::connect_from(source, server);
        let mut stream = source::open(&self.sources, server, open).await?;
        client::write_message(&mut stream, wire).await?;
        client::read_message(&mut stream).await
    }
}
