//! Reading one large file on several threads.
//!
//! Each thread but the first starts at a line in the middle, and guesses that the origin and the
//! default TTL there are those near the file's start. Its records count only if the thread before
//! it has ended at just that line, with those settings. Otherwise that thread reads on alone.

use std::sync::Arc;

use zonecut_wire::{Name, Record};

use crate::reader::Reader;
use crate::source::Source;
use crate::threads::side_by_side;
use crate::window::Window;
use crate::{Problems, ZoneFile};

/// What is read first, for the settings.
const START: usize = 64 << 10;

/// No thread gets less.
const STRETCH: usize = 2 << 20;

/// Keeps what one thread writes for each record out of the cache lines of the others.
#[repr(align(128))]
struct Apart<T>(T);

impl ZoneFile {
    /// As [`ZoneFile::read`], on up to so many threads. Each has a collector from `start`, and those
    /// are returned in the order of the text.
    pub fn read_on<C: Send>(
        &mut self,
        threads: usize,
        origin: Name<'_>,
        start: impl Fn() -> C,
        collect: impl Fn(&mut C, Record<'_>, usize, &mut Problems) + Sync,
    ) -> Vec<C> {
        let Some(source) = self.sources.first() else {
            return vec![start()];
        };
        let count = threads.min(source.size / STRETCH);
        let cuts = (1..count).filter_map(|n| cut_after(&source, source.size / count * n));
        let ends = Vec::from_iter(cuts.chain([usize::MAX]));
        let mut collectors = Vec::from_iter(ends.iter().map(|_| Apart(start())));
        let mut copies = Vec::from_iter(ends.iter().skip(1).map(|_| self.for_guessing()));
        let (collect, files) = (&collect, [self].into_iter().chain(&mut copies));
        let readers = files.zip(&mut collectors).map(|(file, Apart(own))| {
            let sink = move |record: Record<'_>, at, problems: &mut Problems| {
                collect(own, record, at, problems)
            };
            Reader::new(file, Some(origin), sink)
        });
        let used = read(readers.collect(), &source, &ends);
        collectors.into_iter().take(used).map(|it| it.0).collect()
    }

    fn for_guessing(&self) -> ZoneFile {
        let mut copy = self.trial().without_includes();
        (copy.problems, copy.progress) = (self.problems.fork(), self.progress.clone());
        copy
    }
}

/// Returns how many of the readers' sinks have records that count.
fn read<Sink: FnMut(Record<'_>, usize, &mut Problems) + Send>(
    mut readers: Vec<Reader<'_, Sink>>,
    source: &Arc<Source>,
    ends: &[usize],
) -> usize {
    let Some((first, others)) = readers.split_first_mut() else {
        return 0;
    };
    let until = if others.is_empty() {
        usize::MAX
    } else {
        source.base + START
    };
    let Some(start) = first.read_stretch(source, source.base..until) else {
        return 1;
    };
    others.iter_mut().for_each(|reader| reader.guess(first));
    let guessed = others.first().map(Reader::setting);
    let starts = [start].into_iter().chain(ends.iter().copied());
    let ranges = starts.zip(ends).map(|(start, &end)| start..end);
    let reached = side_by_side(
        readers.iter_mut().zip(ranges).collect(),
        |(reader, range)| reader.read_stretch(source, range),
    );
    let ([first, others @ ..], mut used) = (&mut readers[..], 1) else {
        return 0;
    };
    for (other, &cut) in others.iter_mut().zip(ends) {
        let is_right = reached[used - 1] == Some(cut) && Some(first.setting()) == guessed;
        if !is_right || other.file.problems.has_errors() {
            break;
        }
        first.follow(other);
        used += 1;
    }
    if let Some(position) = reached[used - 1] {
        first.read_stretch(source, position..usize::MAX);
    }
    used
}

/// Where a record seems to end whose successor has an owner, soon after this offset.
fn cut_after(source: &Source, offset: usize) -> Option<usize> {
    let mut window = Window::open(source, source.base + offset).ok()?;
    window.advance(0).ok()?;
    let text = &window.text()[..window.text().len().min(START)];
    let (mut start, mut cut) = (0, None);
    for line in text.split_inclusive(|&octet| octet == b'\n') {
        let end = start + line.len();
        match line.trim_ascii().first() {
            // The first line is only a part of one.
            _ if start == 0 => {}
            None | Some(b';') => {}
            Some(b'$') => cut = None,
            Some(_) if cut.is_some() && !b" \t)\"".contains(&line[0]) => return cut,
            // An entry ends with the first octet of its line's end.
            Some(_) => cut = Some(window.start() + end - usize::from(line.ends_with(b"\r\n"))),
        }
        start = end;
    }
    None
}
