//! The zones that are not configured: those that catalogs bring (RFC 9432 section 5).

use std::collections::BTreeMap;
use std::sync::Arc;

use zonecut_config::ZoneConfig;
use zonecut_store::Membership;
use zonecut_wire::NameBuf;
use zonecut_zonefile::Report;

use crate::host::{Host, Level};
use crate::id::ZoneId;
use crate::keeper::{Keeper, Showing, Slot, Slots};
use crate::life::Order;
use crate::lock;
use crate::outcome::{Entry, Fate};
use crate::snapshot::Rules;

/// One catalog's wish to have a zone.
struct Claim {
    membership: Membership,
    successor: Option<NameBuf>,
    config: Arc<ZoneConfig>,
}

impl<H: Host> Keeper<H> {
    /// Adds and removes zones after a catalog has changed.
    pub(crate) fn follow_catalogs(&self) {
        let _roster = lock(&self.roster);
        let configured = self.configured();
        for entry in self.settle(configured, self.snapshot().rules.clone(), Vec::new(), false) {
            match entry.fate {
                Fate::Removed => self.host.log(
                    Level::Info,
                    &format!("{}: removed, since no catalog lists it", entry.subject),
                ),
                _ => self.host.log(
                    Level::Error,
                    &format!(
                        "{}: it lies below a DNAME, and answers SERVFAIL",
                        entry.subject
                    ),
                ),
            }
        }
    }

    /// Publishes the configured zones and the members of the catalogs among them, and ends every
    /// other zone. The entries are for those, and for zones that others hide.
    pub(crate) fn settle(
        &self,
        mut slots: Slots<H>,
        rules: Arc<Rules>,
        mut changed: Vec<Arc<Slot<H>>>,
        is_all_stale: bool,
    ) -> Vec<Entry> {
        let (old, mut stale) = (self.slots.load_full(), Vec::new());
        let before = self.memberships(&old);
        for (id, claims) in claims(&slots, &before) {
            let Some(claim) = choose(claims, before.get(&id)).filter(|_| !slots.contains_key(&id))
            else {
                let text =
                    format!("{id}: is configured here, so its entry in a catalog is ignored");
                self.host.log(Level::Warning, &text);
                continue;
            };
            let slot = old.get(&id).cloned().unwrap_or_else(|| {
                let text = format!("{id}: a member of the catalog {}", claim.membership.catalog);
                self.host.log(Level::Info, &text);
                Slot::new(id.clone(), claim.config.clone())
            });
            let face = lock(&slot.face);
            let is_same = face.config == claim.config
                && face.membership.as_deref() == Some(&claim.membership);
            if !is_same || face.wants_reload || is_all_stale {
                stale.push((slot.clone(), claim));
            }
            drop(face);
            slots.insert(id, slot);
        }
        self.host.in_parallel(stale.len(), &|at| {
            let (slot, claim) = &stale[at];
            self.enrol(slot, &claim.config, &claim.membership);
        });
        changed.extend(stale.into_iter().map(|(slot, _)| slot));

        let mut gone: Vec<_> = old
            .values()
            .filter(|slot| !slots.contains_key(&slot.id))
            .collect();
        gone.sort_by_key(|slot| &slot.id);
        let is_listed = |id: &ZoneId, name: &NameBuf| slots.contains_key(&id.beside(name));
        let dropped = before
            .iter()
            .filter(|(id, had)| !slots.contains_key(*id) && is_listed(id, &had.catalog));
        let dropped: Vec<_> = dropped.map(|(id, _)| id).collect();
        let conflicts = self.publish_all(slots, rules, &changed);
        gone.iter().for_each(|slot| self.retire(slot));
        dropped.into_iter().for_each(|id| self.shelf.disown(id));

        let entry = |subject, fate, reports| Entry {
            subject,
            fate,
            reports,
            warnings: Vec::new(),
        };
        let hidden = conflicts.iter().map(|conflict| {
            let id = self.snapshot().id_of(&conflict.zone, conflict.view);
            let config = self.slot(&id).map(|slot| lock(&slot.face).config.clone());
            let path = config.and_then(|config| Some(config.file()?.path.clone()));
            let report = Report::new(&path.unwrap_or_default(), vec![conflict.problem()]);
            entry(id.to_string(), Fate::Hidden, vec![report])
        });
        hidden
            .chain(
                gone.iter()
                    .map(|slot| entry(slot.id.to_string(), Fate::Removed, Vec::new())),
            )
            .collect()
    }

    pub(crate) fn enrol(&self, slot: &Slot<H>, config: &Arc<ZoneConfig>, membership: &Membership) {
        self.step(slot, Showing::Later, |life, cx| {
            let membership = Some(membership.clone());
            cx.config = config.clone();
            life.forget_announcements(cx);
            _ = life.configure(
                cx,
                Order {
                    membership: membership.clone(),
                    ..Order::default()
                },
            );
            let mut face = lock(&slot.face);
            (face.membership, face.wanted) = (membership.map(Box::new), None);
        });
    }

    /// Which catalog has each zone now, or had it before the restart.
    fn memberships(&self, slots: &Slots<H>) -> BTreeMap<ZoneId, Membership> {
        let running = slots
            .values()
            .filter_map(|slot| Some((slot.id.clone(), *lock(&slot.face).membership.clone()?)));
        self.shelf
            .memberships()
            .into_iter()
            .chain(running)
            .collect()
    }
}

fn claims<H: Host>(
    configured: &Slots<H>,
    before: &BTreeMap<ZoneId, Membership>,
) -> BTreeMap<ZoneId, Vec<Claim>> {
    let mut claims = BTreeMap::<_, Vec<_>>::new();
    let mut catalogs: Vec<_> = configured
        .values()
        .filter(|slot| lock(&slot.face).config.is_consumer())
        .collect();
    catalogs.sort_by_key(|slot| &slot.id);
    for catalog in catalogs {
        let (config, members) = {
            let face = lock(&catalog.face);
            (face.config.clone(), face.members.clone())
        };
        let mut claim =
            |name: &NameBuf, node: &NameBuf, successor: Option<&NameBuf>, groups: &[_]| {
                let id = catalog.id.beside(name);
                claims.entry(id).or_default().push(Claim {
                    membership: Membership {
                        catalog: catalog.id.name.clone(),
                        node: node.clone(),
                    },
                    successor: successor.cloned(),
                    config: config.for_member(name, groups).into(),
                });
            };
        for member in members.as_deref().unwrap_or_default() {
            claim(
                &member.zone,
                &member.node,
                member.successor.as_ref(),
                &member.groups,
            );
        }
        // With no sound version at hand, a catalog keeps the members that it had.
        for (id, had) in before
            .iter()
            .filter(|(id, had)| members.is_none() && id.beside(&had.catalog) == catalog.id)
        {
            claim(&id.name, &had.node, None, &[]);
        }
    }
    claims
}

/// A zone stays with its catalog until that lets it go, or names one that wants it (section 5.5).
fn choose(mut claims: Vec<Claim>, current: Option<&Membership>) -> Option<Claim> {
    let of = |catalog: &NameBuf| {
        claims
            .iter()
            .position(|claim| claim.membership.catalog == *catalog)
    };
    let holder = current
        .and_then(|current| of(&current.catalog))
        .unwrap_or(0);
    let chosen = claims
        .get(holder)?
        .successor
        .as_ref()
        .and_then(of)
        .unwrap_or(holder);
    Some(claims.swap_remove(chosen))
}
