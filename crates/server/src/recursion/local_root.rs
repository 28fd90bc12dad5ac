//! Keeps the resolver's copy of the root zone current (RFC 8806 section 2).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use tokio::task::{AbortHandle, block_in_place, spawn_blocking};
use tokio::time::sleep;
use tracing::{info, warn};
use zonecut_authority::Transferred;
use zonecut_config::words;
use zonecut_config::{ResolverConfig, Upstream, first_for};
use zonecut_resolver::Resolver;
use zonecut_wire::Name;
use zonecut_wire::rdata::serial_after;
use zonecut_zone::Zone;

use crate::clock::{now, time};
use crate::fetch;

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
    let upstream = Upstream {
        primaries: vec![server],
        key: None,
        trust: None,
        max_size: MAX_SIZE,
        max_time: MAX_TIME,
        is_catalog: false,
    };
    let (serial, left) = fetch::serial(Name::ROOT, &upstream, source, server).await?;
    let old = resolver.root().map(|(zone, _)| zone);
    let is_behind = |serial, old: &Zone| serial_after(old.soa().serial, serial);
    let fetch = move || {
        let own = old.as_ref().map(|old| old.soa().serial);
        let zone = match old.clone().filter(|_| own == Some(serial)) {
            Some(same) => same,
            None if old.as_ref().is_some_and(|old| is_behind(serial, old)) => {
                return Err(anyhow!("it has the older serial {serial}"));
            }
            None => match fetch::transfer(Name::ROOT, None, &upstream, source, server)?.0 {
                Transferred::Whole(zone) => zone,
                _ => return Err(anyhow!("it has sent no zone")),
            },
        };
        let serial = zone.soa().serial;
        ensure!(
            old.is_none_or(|old| !is_behind(serial, &old)),
            "it has sent the older serial {serial}"
        );
        Ok((zone, own != Some(serial)))
    };
    // A task that is ended during the transfer must not set a copy afterwards.
    let (zone, is_new) = spawn_blocking(fetch).await??;
    let soa = zone.soa();
    let (serial, refresh, expire) = (soa.serial, soa.refresh, soa.expire);
    let expires = now() + u64::from(left.map_or(expire, |left| left.min(expire)));
    let taken = block_in_place(|| resolver.set_root(zone, expires, time()));
    taken.map_err(|cause| anyhow!("its zone is refused: {cause}"))?;
    if is_new {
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
