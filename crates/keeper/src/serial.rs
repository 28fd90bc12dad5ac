//! The serials that are made here, and the digests that tell contents apart.

use xxhash_rust::xxh3::xxh3_64;
use zonecut_config::SerialPolicy;
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{Record, Rtype};
use zonecut_zone::Zone;

use crate::ledger::later;

/// A serial after `base`. One that is `wanted` is taken if it is late enough.
pub fn next(policy: SerialPolicy, base: Option<u32>, wanted: Option<u32>, unix: u64) -> u32 {
    // Some secondaries take a serial of zero for none (RFC 2136 section 7.11).
    let least = base.map(|base| base.wrapping_add(1).max(1));
    let wanted = wanted.filter(|&wanted| base.is_none_or(|base| serial_after(wanted, base)));
    let by_clock = match policy {
        SerialPolicy::File | SerialPolicy::Increment => None,
        SerialPolicy::Date => by_date(unix),
        SerialPolicy::UnixTime => Some(unix as u32),
    };
    let serial = wanted.or(least).unwrap_or(1);
    // Two steps forward can add up to one that secondaries see as a step back.
    let is_forward = |&serial: &u32| base.is_none_or(|base| serial_after(serial, base));
    by_clock
        .filter(is_forward)
        .map_or(serial, |clock| later(serial, clock))
}

fn by_date(unix: u64) -> Option<u32> {
    let date = time::UtcDateTime::from_unix_timestamp(unix.try_into().ok()?).ok()?;
    let day = u32::from(date.month() as u8) * 100 + u32::from(date.day());
    u32::try_from(date.year())
        .ok()?
        .checked_mul(1_000_000)?
        .checked_add(day * 100)
}

/// Of every octet of every record.
pub fn digest(zone: &Zone) -> u64 {
    sum(zone.records(), false)
}

/// Whether two versions have the same records, but for the serial and all that is made from them.
pub fn has_same_data(one: &Zone, other: &Zone) -> bool {
    let gist = |zone: &Zone| {
        let is_data =
            |r: &Record<'_>| r.rtype != Rtype::ZONEMD && !zone.is_signers(r.owner, r.rtype);
        sum(zone.records().filter(is_data), true)
    };
    gist(one) == gist(other)
}

/// It does not depend on their order.
fn sum<'a>(records: impl Iterator<Item = Record<'a>>, drops_serial: bool) -> u64 {
    let mut octets = Vec::new();
    records.fold(0, |sum, record| {
        octets.clear();
        record.write(&mut octets);
        if drops_serial
            && record.rtype == Rtype::SOA
            && let Some(numbers) = octets.last_chunk_mut::<20>()
        {
            numbers[..4].fill(0);
        }
        sum.wrapping_add(xxh3_64(&octets))
    })
}

#[cfg(test)]
mod tests {
    use super::SerialPolicy::*;
    use super::*;

    /// 2027-01-15.
    const NOW: u64 = 1_800_000_000;

    #[test]
    fn each_policy_rises_in_its_own_way_and_never_goes_back() {
        for (policy, base, wanted, serial) in [
            (Increment, Some(7), Some(1), 8),
            (Increment, Some(7), Some(50), 50),
            (Increment, Some(u32::MAX), None, 1),
            (Increment, None, Some(5), 5),
            (Date, None, Some(5), 2027011500),
            (Date, Some(2027011407), None, 2027011500),
            (Date, Some(2027011599), None, 2027011600),
            (UnixTime, Some(7), None, NOW as u32),
            (UnixTime, Some(2027011500), None, 2027011501),
        ] {
            assert_eq!(next(policy, base, wanted, NOW), serial);
        }
    }
}
