//! Changing a primary zone: whatever else changes, the serial moves forward.

use zonecut_wire::rdata::{Soa, serial_after};
use zonecut_wire::{Record, RecordBuf, Rtype};
use zonecut_zonefile::Problem;

use crate::{ChangeSet, Zone};

impl Zone {
    /// The SOA record.
    pub fn soa_record(&self) -> Record<'_> {
        let apex = self.apex();
        let record = apex
            .rrset(Rtype::SOA)
            .and_then(|set| set.records(apex.spelling()).next());
        record.expect("a zone has an SOA")
    }

    /// The same records under the next serial.
    pub fn with_next_serial(&self) -> Result<Zone, Box<Problem>> {
        let (old, mut new) = (self.soa_record().to_buf(), self.soa_record().to_buf());
        set_serial(&mut new, self.soa().serial.wrapping_add(1).max(1));
        self.revise(ChangeSet {
            removed: vec![old],
            added: vec![new],
        })
        .map(|next| next.map_or_else(|| self.clone(), |(next, _)| next))
    }

    /// The same records under exactly this serial, be it earlier or later. ZONEMD records are
    /// kept true.
    pub fn with_serial(&self, serial: u32) -> Result<Zone, Box<Problem>> {
        let mut soa = self.soa_record().to_buf();
        set_serial(&mut soa, serial);
        self.with_soa(soa)
    }

    /// The next version and exactly what differs in it, or `None` if nothing would.
    ///
    /// An added SOA record replaces the old one. Its serial is kept if that is a later one, and
    /// otherwise the old one is raised (RFC 2136 section 3.6). ZONEMD records are kept true.
    pub fn revise(
        &self,
        mut changes: ChangeSet,
    ) -> Result<Option<(Zone, ChangeSet)>, Box<Problem>> {
        let (old, serial) = (self.soa_record().to_buf(), self.soa().serial);
        let is_soa =
            |record: &mut RecordBuf| record.rtype == Rtype::SOA && record.owner == old.owner;
        let mut soa = changes
            .added
            .extract_if(.., is_soa)
            .last()
            .unwrap_or_else(|| old.clone());
        changes.removed.retain_mut(|record| !is_soa(record));
        let wanted = Soa::parse(&soa.data)
            .map(|soa| soa.serial)
            .filter(|&new| serial_after(new, serial));

        let next = self.apply(&changes)?;
        set_serial(&mut soa, serial);
        if wanted.is_none() && soa == old && self.difference_at(&next, changes.owners()).is_empty()
        {
            return Ok(None);
        }
        // Some secondaries take a serial of zero for none (RFC 2136 section 7.11).
        set_serial(&mut soa, wanted.unwrap_or(serial.wrapping_add(1).max(1)));
        let next = next.with_soa(soa)?;
        let exact = self.difference_at(&next, changes.owners().chain([self.origin()]));
        Ok(Some((next, exact)))
    }

    /// Replaces the SOA record, and makes the ZONEMD records true.
    fn with_soa(&self, soa: RecordBuf) -> Result<Zone, Box<Problem>> {
        let next = self.apply(&ChangeSet {
            removed: vec![self.soa_record().to_buf()],
            added: vec![soa],
        })?;
        match next.fresh_digests() {
            Some(digests) => next.apply(&digests),
            None => Ok(next),
        }
    }
}

pub(crate) fn set_serial(soa: &mut RecordBuf, serial: u32) {
    if let Some(numbers) = soa.data.last_chunk_mut::<20>() {
        numbers[..4].copy_from_slice(&serial.to_be_bytes());
    }
}
