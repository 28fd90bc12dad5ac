//! Getting the names of a zone from one of the two servers.

use zonecut_authority::Transferred;
use zonecut_config::{Config, Peer, Upstream, ZoneConfig};
use zonecut_dnssec::TsigKey;
use zonecut_wire::NameBuf;
use zonecut_zone::Zone;
use zonecut_zonefile::printable;

use super::asker::Client;
use crate::fetch::Transfer;

/// Which of a client's lines are tried.
pub const NEW_FIRST: &[usize] = &[1, 0];
pub const OLD_ONLY: &[usize] = &[0];

/// Tries as the client is, and then with the keys that the zone admits. The error is the first cause.
pub async fn transfer(
    client: &Client,
    order: &[usize],
    name: &NameBuf,
    zone: &ZoneConfig,
    config: &Config,
) -> Result<Zone, String> {
    let mut upstream = Upstream::new(Vec::new());
    upstream.checks_digest = false;
    if let Some(own) = zone.upstream() {
        (upstream.max_size, upstream.max_time) = (own.max_size, own.max_time);
    }
    let mut first = None;
    for line in order.iter().map(|&at| &client.lines[at]) {
        for key in keys(line.key.as_ref(), zone, config) {
            line.wait_for_turn().await;
            let mut transfer = Transfer {
                zone: name.name(),
                peer: &Peer {
                    address: line.server,
                    key,
                },
                upstream: &upstream,
                source: (line.source, 0).into(),
                has_heard: false,
            };
            match transfer.run(None).await {
                Ok((Transferred::Whole(zone), _)) => return Ok(zone),
                Ok(_) => {}
                Err(failure) => {
                    first.get_or_insert_with(|| printable(failure.cause.as_bytes()));
                    if failure.is_silence {
                        break;
                    }
                }
            }
        }
    }
    Err(first.unwrap_or_else(|| "no whole zone came".into()))
}

fn keys(own: Option<&TsigKey>, zone: &ZoneConfig, config: &Config) -> Vec<Option<TsigKey>> {
    let grants = zone
        .access
        .transfer
        .grants()
        .iter()
        .filter(|it| !it.excludes);
    let admitted = grants.filter_map(|it| config.settings.keys.get(it.key.as_ref()?));
    let mut keys = vec![own.cloned()];
    for key in admitted.cloned().map(Some) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    keys
}
