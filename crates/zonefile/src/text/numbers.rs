//! Numbers, periods and dates.

use std::fmt;

use time::{Date, Month, UtcDateTime};

/// Reads decimal digits, and nothing else.
pub fn parse_number<T: TryFrom<u64>>(text: &[u8]) -> Option<T> {
    saturating(text)?.try_into().ok()
}

/// Reads seconds, or a sum such as `1h30m`. What 64 bits cannot hold comes out as their maximum.
pub fn parse_period(text: &[u8]) -> Option<u64> {
    if let Some(seconds) = saturating(text) {
        return Some(seconds);
    }
    let mut parts = text.split_inclusive(|c| !c.is_ascii_digit());
    let sum = parts.try_fold(0u64, |sum, part| {
        let (unit, digits) = part.split_last()?;
        let unit = match unit.to_ascii_lowercase() {
            b'w' => 604_800,
            b'd' => 86_400,
            b'h' => 3_600,
            b'm' => 60,
            b's' => 1,
            _ => return None,
        };
        Some(sum.saturating_add(saturating(digits)?.saturating_mul(unit)))
    });
    sum.filter(|_| !text.is_empty())
}

/// Reads `YYYYMMDDHHMMSS` or seconds since 1970. Dates wrap (RFC 4034 sections 3.1.5 and 3.2).
pub fn parse_time(text: &[u8]) -> Option<u32> {
    if text.len() != 14 {
        return parse_number(text);
    }
    let two = |at: usize| parse_number::<u8>(&text[at..at + 2]);
    let month = Month::try_from(two(4)?).ok()?;
    let date = Date::from_calendar_date(parse_number(&text[..4])?, month, two(6)?).ok()?;
    // 60 is a leap second.
    let second = two(12).filter(|&second| second <= 60)?;
    let minute = date.with_hms(two(8)?, two(10)?, 0).ok()?.as_utc();
    Some((minute.unix_timestamp() + i64::from(second)) as u32)
}

pub fn write_time(out: &mut impl fmt::Write, seconds: u32) -> fmt::Result {
    let time = UtcDateTime::from_unix_timestamp(seconds.into()).map_err(|_| fmt::Error)?;
    let (year, month, day) = time.to_calendar_date();
    let (month, (hour, minute, second)) = (u8::from(month), time.as_hms());
    write!(
        out,
        "{year}{month:02}{day:02}{hour:02}{minute:02}{second:02}"
    )
}

#[inline]
fn saturating(text: &[u8]) -> Option<u64> {
    let value = text.iter().try_fold(0u64, |value, digit| {
        let digit = digit.checked_sub(b'0').filter(|&digit| digit < 10)?;
        Some(value.saturating_mul(10).saturating_add(digit.into()))
    });
    value.filter(|_| !text.is_empty())
}
