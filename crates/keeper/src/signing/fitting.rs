//! Whether keys may sign a zone. The server, `check` and `dnssec import` all decide that here.

use zonecut_config::SignConfig;
use zonecut_dnssec::KeyRing;
use zonecut_wire::{Name, Record, RecordBuf, Rtype};
use zonecut_zone::Zone;

use crate::Attempt;
use crate::host::Time;
use crate::sentry::{Breach, Cause, Maker, Shape, Trail};

/// All that bears on a zone's keys, beside themselves.
pub struct Setting<'a> {
    pub sign: Option<&'a SignConfig>,
    /// Where the keys are kept.
    pub place: &'a str,
    pub trail: &'a Trail,
    /// The zone as it comes from its file or its primaries.
    pub source: Option<&'a Zone>,
    pub is_overridden: bool,
    pub now: u64,
}

impl Setting<'_> {
    /// What a server that started now would make of the text of a key file, or of its lack.
    pub fn rehearse(&self, zone: Name<'_>, keys: Attempt<Option<String>>) -> Attempt<KeyRing> {
        let keys = keys.and_then(|text| text.as_deref().map(KeyRing::load).transpose());
        let mut ring = match keys.map_err(|cause| unreadable(self.place, &cause))? {
            Some(ring) => ring,
            None => self
                .first_keys(false)
                .map_err(|breach| breach.to_string())?,
        };
        self.apply(&mut ring)?;
        let mut trail = self.trail.clone();
        trail.look(Time {
            millis: 0,
            unix: self.now,
        });
        let verdict = trail.judge(&Shape::made_by(&ring, zone), Maker::of(&ring), false);
        // The server has the stored zone, and with that can make do with keys that lack a ZSK.
        let verdict = match verdict {
            Err(breach) if breach.cause == Cause::Caches && ring.has_signed() => Ok(()),
            verdict => verdict.and_then(|()| self.fits_source(&ring, zone)),
        };
        verdict.map_err(|breach| format!("{}: {breach}", unfit(self.place)))?;
        Ok(ring)
    }

    /// Whether the source could have been signed with these keys. An error has no mend.
    pub fn admits_import(&self, zone: Name<'_>, ring: &KeyRing) -> Attempt {
        let mut ring = ring.clone();
        self.apply(&mut ring)?;
        self.fits_source(&ring, zone)
            .map_err(|breach| breach.detail)
    }

    /// Keys are made only for a zone that shows no sign of having had any. `is_signed` says that
    /// its current version was signed here.
    pub(super) fn first_keys(&self, is_signed: bool) -> Result<KeyRing, Breach> {
        let has_keys = |zone: &Zone| zone.is_signed() || zone.apex().rrset(Rtype::DNSKEY).is_some();
        let sign = self.sign.cloned().unwrap_or_default();
        let (place, is_theirs) = (self.place, sign.has_others);
        let detail = match () {
            () if self.is_overridden => None,
            () if is_signed
                || self.trail.is_signed() && !(is_theirs && self.source.is_some_and(has_keys)) =>
            {
                Some(format!(
                    "the zone has been signed before, but `{place}` is missing"
                ))
            }
            () if !is_theirs && self.source.is_some_and(has_keys) => Some(format!(
                "the zone has been signed before, but `{place}` is missing, and `other-signers` is not set"
            )),
            () => None,
        };
        match detail {
            Some(detail) => Err(Breach::new(Cause::Keys, detail)),
            None => Ok(KeyRing::with_policy(
                sign.algorithm.unwrap_or_default(),
                sign.policy,
            )),
        }
    }

    pub(super) fn apply(&self, ring: &mut KeyRing) -> Attempt {
        let Some(sign) = self.sign else {
            return Ok(());
        };
        ring.set_policy(sign.policy);
        match (sign.has_others, self.source) {
            (true, None) => Ok(()),
            (true, Some(source)) => Ok(ring.set_others(&key_records(source))?),
            (false, _) => Ok(ring.set_others(&[])?),
        }
    }

    /// Keys that have yet to sign here must follow on from those that the source shows.
    pub(super) fn fits_source(&self, ring: &KeyRing, zone: Name<'_>) -> Result<(), Breach> {
        let is_moot = ring.has_signed() || ring.has_other_signer() || self.trail.is_signed();
        let Some(source) = self.source.filter(|_| !is_moot && !self.is_overridden) else {
            return Ok(());
        };
        let shown = Shape::shown_by(source, self.now);
        let has_expired = shown.span.is_some_and(|span| span.keys_until <= self.now);
        let verdict =
            Trail::of(&shown).judge(&Shape::made_by(ring, zone), Maker::Here, has_expired);
        verdict.map_err(|breach| Breach {
            detail: format!(
                "going by the DNSSEC records in the zone's file, {}",
                breach.detail
            ),
            ..breach
        })
    }
}

/// The DNSKEY, CDS and CDNSKEY records at the apex.
pub fn key_records(zone: &Zone) -> Vec<RecordBuf> {
    let is_key = |it: &Record<'_>| matches!(it.rtype, Rtype::DNSKEY | Rtype::CDS | Rtype::CDNSKEY);
    zone.apex()
        .records()
        .filter(is_key)
        .map(Record::to_buf)
        .collect()
}

pub fn unreadable(place: &str, cause: &str) -> String {
    format!(
        "cannot read the keys in `{place}`: {cause}; check its owner, or restore it from a backup"
    )
}

pub fn unfit(place: &str) -> String {
    format!("the keys in `{place}` would make the zone bogus")
}
