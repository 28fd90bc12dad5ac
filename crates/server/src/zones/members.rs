//! The secondaries that catalog zones bring (RFC 9432 section 5).

use std::collections::BTreeMap;
use std::sync::Arc;

use tracing::{error, info, warn};
use zonecut_authority::{Conflict, Member, Settings};
use zonecut_store::{Kind, Membership};
use zonecut_wire::NameBuf;

use super::reload::Slots;
use super::slot::Slot;
use super::{Hub, lock};
use crate::loader;

/// One catalog's wish to have a zone.
struct Claim {
    membership: Membership,
    successor: Option<NameBuf>,
}

impl Hub {
    /// Notes the members of the current version, if the zone is a catalog. Returns whether they
    /// have changed. A broken version leaves the members as they are.
    pub(super) fn read_members(&self, slot: &Slot) -> bool {
        let zone = slot
            .config()
            .is_consumer()
            .then(|| slot.view().zone.clone())
            .flatten();
        match zone.as_ref().map(Member::list) {
            Some(Ok(members)) => slot
                .view()
                .members
                .replace(members.clone().into())
                .is_none_or(|old| *old != *members),
            Some(Err(cause)) => {
                slot.complain(format!(
                    "the catalog is broken, and its members stay as they are: {cause}"
                ));
                false
            }
            None => false,
        }
    }

    /// Adds and removes zones after a catalog has changed.
    pub(super) fn follow_catalogs(self: &Arc<Self>) {
        let _roster = lock(&self.roster);
        let mut configured = Slots::clone(&self.slots.load());
        configured.retain(|_, slot| slot.view().membership.is_none());
        let log = |conflict: &Conflict| error!("{}", conflict.problem::<()>().message);
        for name in self.settle(configured, self.snapshot.load().settings.clone(), log) {
            info!("{name}: removed, since no catalog lists it");
        }
    }

    /// Publishes the configured zones and the members of the catalogs among them. Ends every
    /// other zone, and returns their names.
    pub(super) fn settle(
        self: &Arc<Self>,
        mut slots: Slots,
        settings: Arc<Settings>,
        conflict: impl FnMut(&Conflict),
    ) -> Vec<NameBuf> {
        let (old, mut members) = (self.slots.load_full(), Vec::new());
        let before = self.memberships(&old);
        for (name, claims) in claims(&slots, &before) {
            let (current, is_configured) = (before.get(&name), slots.contains_key(&name));
            let Some(claim) = choose(&claims, current).filter(|_| !is_configured) else {
                warn!("{name}: is configured here, so its entry in a catalog is ignored");
                continue;
            };
            let config = Arc::new(slots[&claim.membership.catalog].config().for_member(&name));
            let label = |membership: &Membership| membership.node.name().first_label().to_vec();
            let is_reset =
                current.is_some_and(|current| label(current) != label(&claim.membership));
            let kept = old
                .get(&name)
                .filter(|slot| slot.kind == Kind::Secondary && !is_reset);
            if kept.is_none() {
                old.get(&name).inspect(|slot| self.retire(slot));
                info!(
                    "{name}: a member of the catalog {}",
                    claim.membership.catalog
                );
            }
            if is_reset {
                let stored = self.storage.idle().remove(&(name.clone(), Kind::Secondary));
                stored.map(|journal| journal.remove());
            }
            let slot = kept
                .cloned()
                .unwrap_or_else(|| Slot::new(name, config.clone()));
            slot.configure(config);
            slot.view().membership = Some(claim.membership.clone().into());
            members.push(slot);
        }
        loader::in_parallel(&members, |slot| self.restore_copy(slot));
        slots.extend(members.into_iter().map(|slot| (slot.name.clone(), slot)));

        let gone: Vec<_> = old
            .values()
            .filter(|slot| !slots.contains_key(&slot.name))
            .collect();
        self.publish_all(slots, settings).iter().for_each(conflict);
        gone.iter().for_each(|slot| self.retire(slot));
        let unused: Vec<_> = self
            .storage
            .idle()
            .extract_if(|(_, kind), _| *kind == Kind::Secondary)
            .collect();
        unused
            .into_iter()
            .for_each(|(_, journal)| _ = journal.remove());
        gone.into_iter().map(|slot| slot.name.clone()).collect()
    }

    /// Which catalog has each zone now, or had it before the restart.
    fn memberships(&self, slots: &Slots) -> BTreeMap<NameBuf, Membership> {
        let idle = self.storage.idle();
        let stored = idle
            .values()
            .filter_map(|journal| Some((journal.name().clone(), journal.membership()?.clone())));
        stored
            .chain(
                slots
                    .values()
                    .filter_map(|slot| Some((slot.name.clone(), *slot.view().membership.clone()?))),
            )
            .collect()
    }
}

fn claims(
    configured: &Slots,
    before: &BTreeMap<NameBuf, Membership>,
) -> BTreeMap<NameBuf, Vec<Claim>> {
    let mut claims = BTreeMap::<_, Vec<_>>::new();
    let mut catalogs: Vec<_> = configured
        .values()
        .filter(|slot| slot.config().is_consumer())
        .collect();
    catalogs.sort_by_key(|slot| &slot.name);
    for catalog in catalogs {
        let members = catalog.view().members.clone();
        for Member {
            zone,
            node,
            successor,
            ..
        } in members.as_deref().unwrap_or_default()
        {
            let membership = Membership {
                catalog: catalog.name.clone(),
                node: node.clone(),
            };
            claims.entry(zone.clone()).or_default().push(Claim {
                membership,
                successor: successor.clone(),
            });
        }
        // With no sound version at hand, a catalog keeps the members that it had.
        for (zone, membership) in before
            .iter()
            .filter(|(_, had)| members.is_none() && had.catalog == catalog.name)
        {
            claims.entry(zone.clone()).or_default().push(Claim {
                membership: membership.clone(),
                successor: None,
            });
        }
    }
    claims
}

/// A zone stays with its catalog until that lets it go, or names one that wants it (section 5.5).
fn choose<'c>(claims: &'c [Claim], current: Option<&Membership>) -> Option<&'c Claim> {
    let of = |catalog: &NameBuf| {
        claims
            .iter()
            .find(|claim| claim.membership.catalog == *catalog)
    };
    let holder = current
        .and_then(|current| of(&current.catalog))
        .or(claims.first())?;
    holder.successor.as_ref().and_then(of).or(Some(holder))
}
