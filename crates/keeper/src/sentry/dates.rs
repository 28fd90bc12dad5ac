//! How far the date can be trusted.
//!
//! When it jumps, nothing here can tell whether it was wrong before or is wrong now. So for a week
//! signatures are made to hold by both, and no wait is cut short. The time that a server was
//! stopped counts for waits, but may be a clock that has started ahead.

use crate::host::Time;

/// A smaller step is lost in the hour by which signatures and waits err on the safe side.
const DRIFT: u64 = 60;

const DAY: u64 = 86_400;
const PROBATION: u64 = 7 * DAY;

/// The times in a signature can be 68 years apart (RFC 4034 section 3.1.5), and its own life may be 10.
const MAX_DOUBT: u64 = 57 * 365 * DAY;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dates {
    /// The date at the last look, or 0 before the first.
    pub noted: u64,
    /// By how many seconds the date may be ahead or behind, until it is believed.
    pub ahead: u64,
    pub behind: u64,
    pub believed: u64,
    /// The other clock at that look, unless an earlier process took it.
    pub millis: Option<u64>,
}

impl Dates {
    /// Returns by how many seconds the date has jumped since the last look.
    pub fn look(&mut self, now: Time) -> i64 {
        let passed = self
            .millis
            .map_or(0, |then| (now.millis / 1000).saturating_sub(then / 1000));
        let step = now.unix.wrapping_sub(self.noted.saturating_add(passed)) as i64;
        let (jump, stop) = match self.millis {
            _ if self.noted == 0 || step.unsigned_abs() <= DRIFT => (0, 0),
            None if step > 0 => {
                // A date that was behind has been put right.
                let mended = if step as u64 >= self.behind {
                    self.behind
                } else {
                    0
                };
                (mended as i64, step as u64 - mended)
            }
            _ => (step, 0),
        };
        self.believed = self.believed.saturating_add_signed(jump);
        if self.believed <= now.unix.saturating_sub(stop) {
            (self.ahead, self.behind) = (0, 0);
        }
        if jump != 0 || stop > DAY || stop > 0 && self.believed <= now.unix {
            self.believed = now.unix + PROBATION;
        }
        self.ahead = (self.ahead.saturating_add_signed(jump).saturating_add(stop)).min(MAX_DOUBT);
        self.behind = self
            .behind
            .saturating_add_signed(-jump)
            .min(MAX_DOUBT - self.ahead);
        (self.noted, self.millis) = (now.unix, Some(now.millis));
        jump
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 1_800_000_000;
    const RESET: u64 = 946_684_800;

    fn look(dates: &mut Dates, elapsed: u64, date: u64) -> (i64, u64, u64) {
        let jump = dates.look(Time {
            millis: elapsed * 1000,
            unix: date,
        });
        (jump, date - dates.ahead, date + dates.behind)
    }

    #[test]
    fn both_dates_count_for_a_week_after_a_jump() {
        let (dates, far) = (&mut Dates::default(), START + 30 * DAY);
        assert_eq!(look(dates, 0, START), (0, START, START));
        assert_eq!(
            look(dates, 10, far + 10),
            (30 * DAY as i64, START + 10, far + 10)
        );
        assert_eq!(
            look(dates, 20, START + 20),
            (-30 * DAY as i64, START + 20, far + 20)
        );
        let later = START + 20 + PROBATION;
        assert_eq!(look(dates, 20 + PROBATION, later), (0, later, later));
    }

    #[test]
    fn a_stop_is_no_jump_unless_the_date_went_back_or_was_behind() {
        let dates = &mut Dates::default();
        look(dates, 0, START);
        dates.millis = None;
        assert_eq!(look(dates, 0, START + DAY), (0, START, START + DAY));
        dates.millis = None;
        assert_eq!(
            look(dates, 0, RESET),
            (RESET as i64 - (START + DAY) as i64, RESET, START + DAY)
        );
        dates.millis = None;
        assert_eq!(
            look(dates, 0, START + 2 * DAY).0,
            (START + DAY - RESET) as i64
        );
    }
}
