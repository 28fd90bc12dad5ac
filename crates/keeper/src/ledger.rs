//! What a zone's serials have stood for. It is kept apart from the store, and outlives it.

use std::fmt;
use std::str::FromStr;

use zonecut_wire::rdata::serial_after;

/// With more ranges in doubt than this, the two nearest are joined.
const MAX_DOUBTS: usize = 8;

/// A longer step may be part of the way round to a lower serial (RFC 1982 section 7), and starts a
/// new range, so that the serials which it skips stay free of doubt.
const LEAP: u32 = 1 << 24;

/// How many serials a server that is restored from a backup skips.
const BACKUP_LEAD: u32 = 10_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ledger {
    /// The serials have risen from `first` to `last`, each for one content.
    first: u32,
    pub(crate) last: u32,
    /// None above this has been published, even if the notes of the latest have been lost.
    pub(crate) ceiling: u32,
    /// No serial that is made here may be this one, or an earlier one.
    pub(crate) floor: Option<u32>,
    /// Whether `last` was made here.
    pub(crate) is_made: bool,
    pub(crate) tie: Tie,
    /// The content of `last`, unless a journal has that.
    pub(crate) digest: Option<u64>,
    /// The earliest and the latest version that have been exported since the file was last taken.
    pub(crate) exported: Option<(u32, u32)>,
    /// Whether the zone has last been a primary without a file.
    pub(crate) is_fileless: bool,
    /// For a copy whose serial is made here: the serial that its primaries gave it.
    pub(crate) theirs: Option<u32>,
    /// The ranges of serials that were used before `first`, in order.
    doubts: Vec<(u32, u32)>,
}

/// How a version stands to where it came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tie {
    /// It has the records of the file.
    #[default]
    File,
    /// It has those of an earlier version, until the file is next edited.
    RolledBack,
    /// It has updates, with which edits of the file are merged.
    Updated,
    /// It has the records of a primary's version.
    Copy,
}

const TIES: [(Tie, &str); 4] = [
    (Tie::File, "file"),
    (Tie::RolledBack, "rolled-back"),
    (Tie::Updated, "updated"),
    (Tie::Copy, "copy"),
];

/// One version, as the ledger sees it.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    pub serial: u32,
    pub is_made: bool,
    pub tie: Tie,
    pub digest: Option<u64>,
}

impl Ledger {
    pub(crate) fn new(mark: Mark) -> Ledger {
        Ledger {
            first: mark.serial,
            last: mark.serial,
            ceiling: mark.serial,
            floor: mark.is_made.then_some(mark.serial),
            is_made: mark.is_made,
            tie: mark.tie,
            digest: mark.digest,
            exported: None,
            is_fileless: false,
            theirs: None,
            doubts: Vec::new(),
        }
    }

    /// The server will go on from here, and one that is restored from the backup cannot know how far.
    #[must_use]
    pub fn for_backup(mut self) -> Ledger {
        self.floor =
            Some(later(self.floor.unwrap_or(self.last), self.last).wrapping_add(BACKUP_LEAD));
        self
    }

    /// For another zone that takes this one's place, with other records.
    pub(crate) fn for_heir(&self) -> Ledger {
        Ledger {
            tie: Tie::File,
            digest: Some(0),
            exported: None,
            is_fileless: false,
            theirs: None,
            ..self.clone()
        }
    }

    /// For a zone that comes back after another has had its place. No version that it has stored
    /// counts as the last one, so its records get a serial after all of the other's.
    pub(crate) fn overtaken_by(mut self, other: &Ledger) -> Ledger {
        self.ceiling = later(self.ceiling, other.ceiling);
        let floors = [self.floor, other.floor].into_iter().flatten();
        self.floor = Some(floors.fold(self.ceiling, later));
        (self.last, self.is_made, self.digest) = (self.ceiling, true, Some(0));
        (other.doubts.iter()).for_each(|&(low, high)| self.doubt(low, high));
        self
    }

    /// Takes a new content. `follows` says that it comes straight after `last`, so that the serials
    /// between that and the ceiling are known to be unused.
    pub(crate) fn advance(&mut self, mark: Mark, follows: bool) {
        let (serial, top) = (mark.serial, if follows { self.last } else { self.ceiling });
        let has_lapped = serial.wrapping_sub(self.first) <= top.wrapping_sub(self.first);
        if has_lapped || !(1..=LEAP).contains(&serial.wrapping_sub(top)) {
            self.doubt(self.first, top);
            (self.first, self.ceiling) = (serial, serial);
        }
        self.ceiling = later(self.ceiling, serial);
        let floor = self.floor.map(|floor| later(floor, serial));
        self.theirs = self
            .theirs
            .filter(|_| mark.is_made && mark.tie == Tie::Copy);
        self.floor = floor.or(mark.is_made.then_some(serial));
        (self.last, self.is_made, self.tie, self.digest) =
            (serial, mark.is_made, mark.tie, mark.digest);
    }

    /// Whether this serial may have stood for two contents.
    pub(crate) fn is_in_doubt(&self, serial: u32) -> bool {
        let mut ranges = self.doubts.iter();
        ranges.any(|&(low, high)| (low..=high).contains(&serial))
    }

    pub(crate) fn has_doubts(&self) -> bool {
        !self.doubts.is_empty()
    }

    /// Whether the two differ only in how far the serial has risen below the ceiling.
    pub(crate) fn is_foreseen_by(&self, old: &Ledger) -> bool {
        let settled = |it: &Ledger| (it.first, it.ceiling, it.is_made, it.tie, it.digest);
        settled(self) == settled(old) && self.doubts == old.doubts && self.last != old.last
    }

    pub(crate) fn doubt(&mut self, low: u32, high: u32) {
        match low <= high {
            true => self.doubts.push((low, high)),
            false => self.doubts.extend([(low, u32::MAX), (0, high)]),
        }
        self.doubts.sort_unstable();
        let gap = |pair: &[(u32, u32)]| pair[1].0.saturating_sub(pair[0].1);
        while let Some((size, at)) = self.doubts.windows(2).map(gap).zip(0..).min()
            && (size <= 1 || self.doubts.len() > MAX_DOUBTS)
        {
            let (_, high) = self.doubts.remove(at + 1);
            self.doubts[at].1 = self.doubts[at].1.max(high);
        }
    }
}

/// By the arithmetic of RFC 1982.
pub fn later(one: u32, other: u32) -> u32 {
    if serial_after(other, one) { other } else { one }
}

/// The fields that `docs/store.md` describes.
impl fmt::Display for Ledger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let maker = if self.is_made { "made" } else { "given" };
        let tie = TIES[self.tie as usize].1;
        write!(
            f,
            "{} {} {} {maker} {tie}",
            self.first, self.last, self.ceiling
        )?;
        for number in [self.floor.map(u64::from), self.digest] {
            match number {
                Some(number) => write!(f, " {number}")?,
                None => write!(f, " -")?,
            }
        }
        match self.exported {
            _ if self.is_fileless => write!(f, " no-file")?,
            Some((low, high)) => write!(f, " {low}-{high}")?,
            None => write!(f, " -")?,
        }
        (self.theirs.iter()).try_for_each(|serial| write!(f, " from:{serial}"))?;
        (self.doubts.iter()).try_for_each(|(low, high)| write!(f, " {low}-{high}"))
    }
}

impl FromStr for Ledger {
    type Err = ();

    fn from_str(text: &str) -> Result<Ledger, ()> {
        fn number<T: FromStr>(word: &str) -> Result<T, ()> {
            word.parse().map_err(drop)
        }
        fn optional<T: FromStr>(word: &str) -> Result<Option<T>, ()> {
            (word != "-").then(|| number(word)).transpose()
        }
        let words: Vec<_> = text.split(' ').collect();
        let [
            first,
            last,
            ceiling,
            maker,
            tie,
            floor,
            digest,
            exported,
            ref doubts @ ..,
        ] = words[..]
        else {
            return Err(());
        };
        let theirs = doubts.first().and_then(|word| word.strip_prefix("from:"));
        let range = |word: &&str| {
            let (low, high) = word.split_once('-').ok_or(())?;
            Ok::<_, ()>((number(low)?, number(high)?))
        };
        Ok(Ledger {
            first: number(first)?,
            last: number(last)?,
            ceiling: number(ceiling)?,
            floor: optional(floor)?,
            is_made: maker == "made",
            tie: TIES.iter().find(|known| known.1 == tie).ok_or(())?.0,
            digest: optional(digest)?,
            exported: exported
                .starts_with(|c: char| c.is_ascii_digit())
                .then(|| range(&exported))
                .transpose()?,
            is_fileless: exported == "no-file",
            theirs: theirs.map(number).transpose()?,
            doubts: doubts
                .iter()
                .skip(theirs.is_some().into())
                .take(MAX_DOUBTS)
                .map(range)
                .collect::<Result<_, _>>()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(serials: &[u32]) -> Ledger {
        let mark = |serial| Mark {
            serial,
            is_made: false,
            tie: Tie::File,
            digest: Some(7),
        };
        let mut ledger = Ledger::new(mark(serials[0]));
        serials[1..]
            .iter()
            .for_each(|&serial| ledger.advance(mark(serial), true));
        assert_eq!(ledger.to_string().parse(), Ok(ledger.clone()));
        ledger
    }

    #[test]
    fn only_serials_that_may_come_again_are_in_doubt() {
        let doubted = |serials| Vec::from_iter((0..12).filter(|&n| after(serials).is_in_doubt(n)));
        assert_eq!(doubted(&[1, 2, 3]), [0; 0]);
        assert_eq!(doubted(&[2, 3, 3, 4]), [2, 3]);
        assert_eq!(doubted(&[8, 9, 2, 3]), [8, 9]);
        assert!(!after(&[u32::MAX, 5]).is_in_doubt(u32::MAX));
    }

    #[test]
    fn a_serial_that_has_gone_round_is_in_doubt() {
        let ledger = after(&[100, 101, (1 << 31) + 99, 50, 100, 101]);
        assert!(ledger.is_in_doubt(100) && ledger.is_in_doubt(101) && !ledger.is_in_doubt(102));
    }

    #[test]
    fn doubts_take_bounded_room_and_are_never_lost() {
        let serials: Vec<_> = (1..100).rev().map(|n| n * n).collect();
        let ledger = after(&serials);
        assert!(ledger.doubts.len() <= MAX_DOUBTS);
        assert!(
            serials[..98]
                .iter()
                .all(|&serial| ledger.is_in_doubt(serial))
        );
    }
}
