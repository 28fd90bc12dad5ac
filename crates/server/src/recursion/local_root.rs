//! Keeps the resolver's copy of the root zone current (RFC 8806 section 2).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use tokio::task::{AbortHandle, block_in_place};
use tokio::time::sleep;
use tracing::{info, warn};
use zonecut_authority::{Exchange, Transferred};
use zonecut_config::words;
use zonecut_config::{Peer, ResolverConfig, Upstream, first_for};
use zonecut_keeper::Failure;
use zonecut_resolver::Resolver;
use zonecut_wire::Name;
use zonecut_wire::rdata::serial_after;

use crate::clock::{now, time};
use crate::fetch::{self, Transfer};

/// The root takes about 2 MiB.
const MAX_SIZE: u64 = 64 << 20;
const MAX_TIME: Duration = Duration::from_secs(120);

/// The bounds on the seconds between two looks at the servers. After a failure they double.
const PAUSE: (u32, u32) = (2, 1800);

/// The task, which ends when this is dropped.
pub struct LocalRoot(AbortHandle);

impl LocalRoot {
    /// If the configuration wants no copy, there is none from now on.
    pub fn start(resolver: Arc<Resolver>, config: &ResolverConfig) -> Option<LocalRoot> {
        if config.local_root.is_empty() {
            resolver.forget_root();
            return None;
        }
        let route = |&server| {
            (
                server,
                first_for(server, config.routes.sources.iter().copied()),
            )
        };
        let mut servers: Vec<_> = config.local_root.iter().map(route).collect();
        let first = usize::from(zonecut_dnssec::random::<1>()[0]) % servers.len();
        servers.rotate_left(first);
        let task = tokio::spawn(async move {
            let mut retry = PAUSE.0;
            loop {
                let pause = match refresh(&resolver, &mut servers).await {
                    Ok(seconds) => {
                        retry = PAUSE.0;
                        seconds.clamp(PAUSE.0, PAUSE.1)
                    }
                    Err(error) => {
                        warn!(
                            "cannot copy the root zone: {error:#}; {}",
                            outlook(&resolver)
                        );
                        retry = (2 * retry).min(PAUSE.1);
                        retry
                    }
                };
                sleep(Duration::from_secs(pause.into())).await;
            }
        });
        Some(LocalRoot(task.abort_handle()))
    }
}

impl Drop for LocalRoot {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Gives the seconds until the next refresh. The server that has worked is left first.
async fn refresh(
    resolver: &Resolver,
    servers: &mut [(SocketAddr, SocketAddr)],
) -> anyhow::Result<u32> {
    let mut trouble = anyhow!("there is no server to ask");
    for _ in 0..servers.len() {
        let (server, source) = servers[0];
        match refresh_from(resolver, server, source).await {
            Ok(seconds) => return Ok(seconds),
            Err(error) => trouble = error.context(server),
        }
        servers.rotate_left(1);
    }
    Err(trouble)
}

async fn refresh_from(
    resolver: &Resolver,
    server: SocketAddr,
    source: SocketAddr,
) -> anyhow::Result<u32> {
    let peer = &Peer {
        address: server,
        key: None,
    };
    let upstream = &Upstream {
        max_size: MAX_SIZE,
        max_time: MAX_TIME,
        ..Upstream::new(Vec::new())
    };
    let told = |failure: Failure| anyhow!(failure.cause);
    let reply = fetch::over_udp(Exchange::soa(Name::ROOT, None, now()), source, server).await;
    let (serial, left) = reply
        .and_then(|reply| fetch::serial_in(&reply, Name::ROOT))
        .map_err(told)?;
    let old = resolver.root().map(|(zone, _)| zone);
    let own = old.as_ref().map(|old| old.soa().serial);
    let check = |serial| {
        ensure!(
            own.is_none_or(|own| !serial_after(own, serial)),
            "it has the older serial {serial}"
        );
        Ok(())
    };
    check(serial)?;
    let mut transfer = Transfer {
        zone: Name::ROOT,
        peer,
        upstream,
        source,
        has_heard: false,
    };
    let zone = match old.filter(|_| own == Some(serial)) {
        Some(same) => same,
        None => match transfer.run(None).await.map_err(told)?.0 {
            Transferred::Whole(zone) => check(zone.soa().serial).map(|()| zone)?,
            _ => bail!("it has sent no zone"),
        },
    };
    let soa = zone.soa();
    let (serial, refresh, expire) = (soa.serial, soa.refresh, soa.expire);
    let expires = now() + u64::from(left.map_or(expire, |left| left.min(expire)));
    let taken = block_in_place(|| resolver.set_root(zone, expires, time()));
    taken.map_err(|cause| anyhow!("its zone is refused: {cause}"))?;
    if own != Some(serial) {
        info!("the local copy of the root has serial {serial} from {server}, and is validated");
    }
    Ok(refresh)
}

fn outlook(resolver: &Resolver) -> String {
    match resolver.root().filter(|(_, expires)| *expires > now()) {
        Some((_, expires)) => format!("the last copy is used until {}", words::time(expires)),
        None => "the root's servers are asked instead".into(),
    }
}
