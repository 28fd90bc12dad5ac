//! What an operator can ask of the zones, and do to them.

use std::sync::Arc;

use zonecut_config::ZoneConfig;
use zonecut_dnssec::KeyRing;
use zonecut_store::Kind;
use zonecut_wire::Name;
use zonecut_zone::{ChangeSet, Zone};

use crate::context::Cx;
use crate::face::Status;
use crate::host::{Host, Level};
use crate::id::ZoneId;
use crate::keeper::{Keeper, Showing, Slot};
use crate::ledger::Tie;
use crate::life::{KeyOrder, Life};
use crate::outcome::Entry;
use crate::sentry::OVERRIDE;
use crate::signing::Remark;
use crate::versions::Versions;
use crate::{Attempt, lock};

/// What is stored for a zone, and not in use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Kept {
    pub id: ZoneId,
    pub kind: Kind,
    /// A copy is deleted once this date has passed.
    pub expires: u64,
    /// Whether the zone itself is still listed.
    pub is_listed: bool,
}

#[derive(Clone, Debug)]
pub struct SigningStatus {
    pub id: ZoneId,
    pub keys: Option<KeyRing>,
    /// Whether those are in use.
    pub are_used: bool,
    /// Whether it has gone insecure.
    pub has_ended: bool,
    pub has_others: bool,
    pub remarks: Vec<Remark>,
    pub problem: Option<String>,
}

impl SigningStatus {
    /// Whether the zone is going insecure, or has gone.
    pub fn is_ending(&self) -> bool {
        self.has_ended || self.keys.as_ref().is_some_and(KeyRing::is_ending)
    }
}

impl<H: Host> Keeper<H> {
    /// Every zone, in no order.
    pub fn status(&self) -> Vec<Status> {
        let (slots, snapshot) = (self.slots.load_full(), self.snapshot());
        slots
            .values()
            .map(|slot| lock(&slot.face).status(&slot.id, &snapshot))
            .collect()
    }

    pub fn status_of(&self, id: &ZoneId) -> Option<Status> {
        let slot = self.slot(id)?;
        Some(lock(&slot.face).status(&slot.id, &self.snapshot()))
    }

    /// Whether a zone lies below this name, which a DNAME there would hide.
    pub fn has_zone_below(&self, name: Name<'_>) -> bool {
        let is_below = |id: &ZoneId| id.name.name().parent().is_some_and(|it| it.is_within(name));
        self.slots.load().keys().any(is_below)
    }

    pub fn kept(&self) -> Vec<Kept> {
        let row = |(id, kind, expires)| Kept {
            is_listed: self.slot(&id).is_some(),
            id,
            kind,
            expires,
        };
        self.shelf.list().into_iter().map(row).collect()
    }

    pub fn config(&self, id: &ZoneId) -> Option<Arc<ZoneConfig>> {
        Some(lock(&self.slot(id)?.face).config.clone())
    }

    pub fn versions(&self, id: &ZoneId) -> Attempt<Versions> {
        let slot = self.listed(id)?;
        let face = lock(&slot.face);
        let zone = face.zone.clone().ok_or("the zone is not loaded")?;
        Ok(Versions {
            zone,
            history: face.history.clone(),
        })
    }

    /// The current or an earlier version. The zone's next file may be an edit of it.
    pub fn export(&self, id: &ZoneId, serial: Option<u32>) -> Attempt<Zone> {
        let versions = self.versions(id)?;
        let serial = serial.unwrap_or(versions.zone.soa().serial);
        let zone = versions.at(serial)?;
        self.operate(id, |life, cx| {
            if life.gate().tie() == Tie::Updated {
                life.gate().note_export(cx, Some(serial));
            }
            Ok(zone)
        })
    }

    pub fn changes_since_file(&self, id: &ZoneId) -> Attempt<ChangeSet> {
        let missing = || "the zone has no file to compare with; give a serial".to_owned();
        self.operate(id, |life, _| life.changes_since_file().ok_or_else(missing))
    }

    /// Brings back the records of an earlier version, and returns the serial that has them now.
    pub fn roll_back(&self, id: &ZoneId, serial: u32) -> Attempt<u32> {
        self.operate(id, |life, cx| roll_back(life, cx, serial, ""))
    }

    /// The same for the holder of a token, who has `seen` that version. Gives nothing if any
    /// records but the signer's have changed since.
    pub fn roll_back_from(
        &self,
        id: &ZoneId,
        (seen, serial): (u32, u32),
        token: &str,
    ) -> Attempt<Option<u32>> {
        self.operate(id, |life, cx| {
            let versions = Versions {
                zone: life.gate().zone().ok_or("the zone is not loaded")?.clone(),
                history: life.gate().history().clone(),
            };
            let by = format!(" with token {token}");
            (versions
                .is_like(seen)
                .then(|| roll_back(life, cx, serial, &by)))
            .transpose()
        })
    }

    /// Has the primaries asked now. With `is_forced`, for the whole zone whatever its serial.
    pub fn refresh(&self, id: &ZoneId, is_forced: bool) -> Attempt {
        self.operate(id, |life, cx| life.refresh(cx, None, is_forced))
    }

    pub fn notify(&self, id: &ZoneId) -> Attempt {
        self.operate(id, |life, cx| life.announce_again(cx))
    }

    /// Deletes what is kept for a zone and not in use.
    pub fn purge(&self, id: &ZoneId) -> Attempt {
        let _roster = lock(&self.roster);
        let slot = self.slot(id);
        if slot.is_some_and(|slot| lock(&slot.face).kind == Kind::Primary) {
            return Err(format!(
                "`{id}` is served; take it out of the configuration and reload first"
            ));
        }
        match self.shelf.purge(&self.host, id)? {
            true => Ok(()),
            false => Err(format!("nothing is stored for `{id}` that is not in use")),
        }
    }

    /// The zones that are signed here, in order.
    pub fn signed_zones(&self) -> Vec<ZoneId> {
        let slots = self.slots.load_full();
        let signed = slots
            .values()
            .filter(|slot| lock(&slot.face).is_signed_here);
        let mut ids: Vec<_> = signed.map(|slot| slot.id.clone()).collect();
        ids.sort();
        ids
    }

    pub fn signing_status(&self, id: &ZoneId) -> Attempt<SigningStatus> {
        self.operate_on_keys(id, |life, cx| {
            Ok(SigningStatus {
                id: id.clone(),
                keys: life.signing().and_then(|signing| signing.ring()).cloned(),
                has_others: cx.config.sign.as_ref().is_some_and(|sign| sign.has_others),
                are_used: life.signing().is_some_and(|it| it.held().is_some()),
                has_ended: life.has_ended(),
                remarks: life
                    .signing()
                    .map(|it| it.remarks.clone())
                    .unwrap_or_default(),
                problem: cx.problems.text().map(String::from),
            })
        })
    }

    pub fn order_keys(&self, id: &ZoneId, order: KeyOrder) -> Attempt {
        let starts_anew = self.operate_on_keys(id, |life, cx| match order {
            KeyOrder::CancelUnsign if life.has_ended() => cx.host.set_keys_aside(id).map(|_| true),
            _ if life.has_ended() => Err("the zone has gone insecure; see `zonecut status`".into()),
            _ => life.order_keys(cx, order).map(|()| false),
        })?;
        match starts_anew {
            true => self.load_again(id, false).map(drop),
            false => Ok(()),
        }
    }

    /// Lets through what is held back for the sake of the zone's chain of trust.
    pub fn overrule(&self, id: &ZoneId) -> Attempt<Entry> {
        self.operate(id, |life, cx| {
            if !cx.problems.has_words(OVERRIDE) {
                return Err(format!(
                    "nothing is held back for `{id}`; see `zonecut status`"
                ));
            }
            cx.log(
                Level::Warning,
                "the operator has overridden the check of its chain of trust",
            );
            life.gate().sentry(cx).stand_aside(cx.host.now());
            Ok(())
        })?;
        self.load_again(id, false)
    }

    pub(crate) fn listed(&self, id: &ZoneId) -> Attempt<Arc<Slot<H>>> {
        self.slot(id).ok_or_else(|| {
            let slots = self.slots.load();
            match slots
                .keys()
                .filter(|it| it.name == id.name)
                .min()
                .map(|it| &it.view)
            {
                Some(Some(view)) => format!("`{id}` is not served; did you mean `--view {view}`?"),
                Some(None) => format!("`{}` belongs to no view; leave `--view` out", id.name),
                None => format!("`{id}` is not served; `zonecut status` lists the zones"),
            }
        })
    }

    fn operate<T>(
        &self,
        id: &ZoneId,
        act: impl FnOnce(&mut Life<H>, &mut Cx<'_, H>) -> Attempt<T>,
    ) -> Attempt<T> {
        let result = self.step(&*self.listed(id)?, Showing::Now, act);
        result.unwrap_or_else(|| Err("the zone has been removed".into()))
    }

    fn operate_on_keys<T>(
        &self,
        id: &ZoneId,
        act: impl FnOnce(&mut Life<H>, &mut Cx<'_, H>) -> Attempt<T>,
    ) -> Attempt<T> {
        let is_signed_here = lock(&self.listed(id)?.face).is_signed_here;
        match is_signed_here {
            true => self.operate(id, act),
            false => Err(format!(
                "`{id}` is not signed here; give its `[[zone]]` `sign = true`, and reload"
            )),
        }
    }
}

fn roll_back<H: Host>(
    life: &mut Life<H>,
    cx: &mut Cx<'_, H>,
    serial: u32,
    by: &str,
) -> Attempt<u32> {
    let current = life.roll_back(cx, serial, by)?;
    let text = format!("serial {current}, with the records of serial {serial}");
    cx.log(Level::Info, &text);
    Ok(current)
}
