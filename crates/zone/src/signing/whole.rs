//! Signing all of a zone, on every core.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;
use zonecut_wire::{Name, NameBuf, Record, Rtype};
use zonecut_zonefile::Problems;

use super::{Outcome, Signer, Standing};
use crate::change::first_error;
use crate::{Builder, Zone};

/// How many names one thread takes at a time.
const CHUNK: usize = 256;

impl Signer<'_> {
    /// The zone with new keys, chain and signatures in the place of any that it had. The serial
    /// stays. `done` rises to 1000 on the way.
    pub fn sign_zone(&self, zone: &Zone, done: &AtomicU64) -> Outcome<Zone> {
        let zone = zone.unsigned()?;
        let zone = zone.apply(&self.apex_changes(&zone))?;
        let nodes: Vec<_> = zone.nodes().collect();
        let link = |node: &crate::Node<'_>| {
            let types = self.chain.types(*node, Standing::of(&zone, node.name()))?;
            Some(
                self.chain
                    .owner(&zone, node.name())
                    .map(|owner| (owner, types)),
            )
        };
        let mut links: Vec<(NameBuf, Vec<u8>)> = nodes
            .par_iter()
            .with_min_len(CHUNK)
            .filter_map(link)
            .collect::<Outcome<_>>()?;
        if self.chain.rtype() == Rtype::NSEC3 {
            links.par_sort_unstable_by(|a, b| a.0.name().wire().cmp(b.0.name().wire()));
        }

        let (finished, total) = (AtomicU64::new(0), (nodes.len() + links.len()) as u64);
        let count = |more: usize| {
            let so_far = finished.fetch_add(more as u64, Ordering::Relaxed) + more as u64;
            done.fetch_max(so_far * 1000 / total, Ordering::Relaxed);
        };
        let sign = |head, data: &[&[u8]], out: &mut Vec<u8>| {
            self.sign_set(zone.origin(), head, data)
                .map(|all| all.iter().for_each(|record| record.record().write(out)))
        };
        let data = nodes.par_chunks(CHUNK).map(|chunk| {
            let mut out = Vec::new();
            for node in chunk {
                let standing = Standing::of(&zone, node.name());
                for set in node.rrsets().filter(|set| standing.signs(set.rtype())) {
                    sign(
                        (node.spelling(), set.rtype(), set.ttl()),
                        &Vec::from_iter(set.data()),
                        &mut out,
                    )?;
                }
            }
            count(chunk.len());
            Ok(out)
        });
        let chain = links.par_chunks(CHUNK).enumerate().map(|(number, chunk)| {
            let (mut out, rtype, ttl) = (Vec::new(), self.chain.rtype(), zone.negative_ttl());
            for (index, (owner, types)) in (number * CHUNK..).zip(chunk) {
                let (owner, data) = (
                    owner.name(),
                    &self
                        .chain
                        .data(links[(index + 1) % links.len()].0.name(), types),
                );
                Record {
                    owner,
                    ttl,
                    rtype,
                    data,
                }
                .write(&mut out);
                sign((owner, rtype, ttl), &[data], &mut out)?;
            }
            count(chunk.len());
            Ok(out)
        });
        let made: Vec<Vec<u8>> = data.chain(chain).collect::<Outcome<_>>()?;
        let made = made.iter().flat_map(|octets| Record::read_all(octets));
        self.seal(build(zone.origin(), zone.records().chain(made))?)
    }
}

impl Zone {
    /// The zone without all that is a signer's to make.
    pub fn unsigned(&self) -> Outcome<Zone> {
        let is_plain = |record: &Record<'_>| !self.is_signers(record.owner, record.rtype);
        if self.records().all(|record| is_plain(&record)) {
            return Ok(self.clone());
        }
        build(self.origin(), self.records().filter(is_plain))
    }
}

pub(crate) fn build<'r>(
    origin: Name<'_>,
    records: impl Iterator<Item = Record<'r>>,
) -> Outcome<Zone> {
    let (mut builder, mut problems) = (Builder::new(origin), Problems::default());
    records.for_each(|record| builder.add_valid(record, 0, &mut problems));
    builder
        .finish(&mut problems)
        .ok_or_else(|| first_error(problems))
}
