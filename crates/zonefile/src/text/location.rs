//! The LOC record (RFC 1876 section 3).

use std::fmt::{self, Write};

use super::numbers::parse_number;
use super::words::{Fault, Parsed, Words, split_once};

/// The equator and the prime meridian, in thousandths of a second of arc.
const MIDDLE: i64 = 1 << 31;
const MINUTE: i64 = 60_000;
const DEGREE: i64 = 60 * MINUTE;
/// Altitude is counted from 100 km below the reference spheroid, in centimetres.
const SEA_LEVEL: i64 = 10_000_000;
/// A size of 1 m, known to 10 km across and 10 m in height.
const DEFAULT_SIZES: [u8; 3] = [0x12, 0x16, 0x13];

struct Axis {
    degrees: i64,
    positive: u8,
    negative: u8,
    expected: &'static str,
}

const LATITUDE: Axis = Axis {
    degrees: 90,
    positive: b'N',
    negative: b'S',
    expected: "a latitude up to 90 degrees, as `DEGREES [MINUTES [SECONDS]] N` or `S`",
};
const LONGITUDE: Axis = Axis {
    degrees: 180,
    positive: b'E',
    negative: b'W',
    expected: "a longitude up to 180 degrees, as `DEGREES [MINUTES [SECONDS]] E` or `W`",
};

pub fn parse(words: &mut Words<'_, '_>) -> Parsed {
    let (latitude, longitude) = (LATITUDE.parse(words)?, LONGITUDE.parse(words)?);
    let altitude = words.with("an altitude from -100000m to 42849672.95m", |text| {
        let (sign, text) = text.strip_prefix(b"-").map_or((1, text), |rest| (-1, rest));
        u32::try_from(SEA_LEVEL + sign * centimetres(text.strip_prefix(b"+").unwrap_or(text))?).ok()
    })?;
    let mut sizes = DEFAULT_SIZES;
    for size in &mut sizes {
        if words.has_more() {
            *size = words.with("a size from 0m to 90000000m", parse_size)?;
        }
    }
    words.put([0])?;
    words.put(sizes)?;
    words.put(
        [latitude, longitude, altitude]
            .map(u32::to_be_bytes)
            .as_flattened(),
    )
}

pub fn write(out: &mut String, data: &[u8]) -> fmt::Result {
    let (&[[0, size, across, height], latitude, longitude, altitude], []) = data.as_chunks() else {
        return Err(fmt::Error);
    };
    LATITUDE.write(out, latitude)?;
    LONGITUDE.write(out, longitude)?;
    write_metres(out, i64::from(u32::from_be_bytes(altitude)) - SEA_LEVEL)?;
    [size, across, height].into_iter().try_for_each(|size| {
        write_metres(out, i64::from(size >> 4) * 10i64.pow(u32::from(size & 0xf)))
    })
}

impl Axis {
    fn parse(&self, words: &mut Words<'_, '_>) -> Parsed<u32> {
        let mut parts = [
            (DEGREE, 0, self.degrees + 1),
            (MINUTE, 0, 60),
            (1, 3, MINUTE),
        ]
        .into_iter();
        let mut angle: Option<i64> = None;
        loop {
            let text = words.word()?;
            let side = |letter| text.eq_ignore_ascii_case(&[letter]);
            if let Some(angle) = angle.filter(|_| side(self.positive) || side(self.negative)) {
                return Ok((MIDDLE + if side(self.positive) { angle } else { -angle }) as u32);
            }
            let part = parts.next().and_then(|(unit, places, bound)| {
                decimal(text, places)
                    .filter(|&value| value < bound)
                    .map(|value| value * unit)
            });
            let sum = part.map(|part| part + angle.unwrap_or(0));
            let sum = sum.filter(|&sum| sum <= self.degrees * DEGREE);
            angle = Some(sum.ok_or(Fault::Expected(self.expected))?);
        }
    }

    fn write(&self, out: &mut String, octets: [u8; 4]) -> fmt::Result {
        let angle = i64::from(u32::from_be_bytes(octets)) - MIDDLE;
        let side = char::from(if angle < 0 {
            self.negative
        } else {
            self.positive
        });
        let (degrees, rest) = (angle.abs() / DEGREE, angle.abs() % DEGREE);
        let (minutes, rest) = (rest / MINUTE, rest % MINUTE);
        write!(
            out,
            "{degrees} {minutes} {}.{:03} {side} ",
            rest / 1000,
            rest % 1000
        )
    }
}

/// One digit and a power of ten; further digits are lost.
fn parse_size(text: &[u8]) -> Option<u8> {
    let size = centimetres(text).filter(|&size| size <= 9_000_000_000)?;
    let power = size.checked_ilog10().unwrap_or(0);
    Some(((size / 10i64.pow(power)) as u8) << 4 | power as u8)
}

fn centimetres(text: &[u8]) -> Option<i64> {
    decimal(
        text.strip_suffix(b"m")
            .or(text.strip_suffix(b"M"))
            .unwrap_or(text),
        2,
    )
}

/// A number with up to `places` decimals, in units of the last one.
fn decimal(text: &[u8], places: u32) -> Option<i64> {
    let (whole, fraction) = split_once(text, b'.').unwrap_or((text, b""));
    let missing = places.checked_sub(fraction.len().try_into().ok()?)?;
    let digits: u64 = parse_number(&[whole, fraction].concat()).filter(|&n| n < 1 << 40)?;
    Some(digits as i64 * 10i64.pow(missing))
}

fn write_metres(out: &mut String, centimetres: i64) -> fmt::Result {
    let sign = if centimetres < 0 { "-" } else { "" };
    match (centimetres.abs() / 100, centimetres.abs() % 100) {
        (metres, 0) => write!(out, "{sign}{metres}m "),
        (metres, rest) => write!(out, "{sign}{metres}.{rest:02}m "),
    }
}
