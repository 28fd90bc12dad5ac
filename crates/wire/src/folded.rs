//! A name prepared for look-ups.

use crate::Name;

const CHUNK: usize = 32;

/// A name in lower case, on the stack, with each of its ancestors one step away.
#[derive(Clone)]
pub struct FoldedName {
    octets: [u8; 256],
    /// Where each label starts, from the left; the root's is the last.
    starts: [u8; 128],
    size: u8,
    depth: u8,
}

impl FoldedName {
    /// Folds `name`.
    #[inline]
    pub fn new(name: Name<'_>) -> Self {
        let mut folded = FoldedName {
            octets: [0; 256],
            starts: [0; 128],
            size: 1,
            depth: 0,
        };
        folded.set(name);
        folded
    }

    /// Replaces the name.
    #[inline]
    pub fn set(&mut self, name: Name<'_>) {
        self.octets[..name.size()].copy_from_slice(name.wire());
        self.prepare(name.size());
    }

    /// Replaces the ancestor at `depth` with `target`: the DNAME substitution of RFC 6672
    /// section 2.2. Returns `false`, with the name unchanged, if the result would be too long.
    #[must_use]
    #[inline]
    pub fn replace_ancestor(&mut self, depth: usize, target: Name<'_>) -> bool {
        let kept = self.start(depth);
        let size = kept + target.size();
        if size > Name::MAX_LEN {
            return false;
        }
        self.octets[kept..size].copy_from_slice(target.wire());
        self.prepare(size);
        true
    }

    /// The whole name.
    #[inline]
    pub fn name(&self) -> Name<'_> {
        Name::from_checked(&self.octets[..usize::from(self.size)])
    }

    /// The number of labels, not counting the root's.
    #[inline]
    pub fn depth(&self) -> usize {
        usize::from(self.depth)
    }

    /// The ancestor with `depth` labels, or the name itself if it has no more than that.
    #[inline]
    pub fn ancestor(&self, depth: usize) -> Name<'_> {
        Name::from_checked(&self.octets[self.start(depth)..usize::from(self.size)])
    }

    #[inline]
    fn start(&self, depth: usize) -> usize {
        usize::from(self.starts[self.depth().saturating_sub(depth)])
    }

    #[inline]
    fn prepare(&mut self, size: usize) {
        let (mut at, mut depth) = (0, 0);
        while self.octets[at] != 0 {
            at += usize::from(self.octets[at]) + 1;
            depth += 1;
            self.starts[depth] = at as u8;
        }
        // Whole chunks compile to a few vector instructions, with no loop over the remainder.
        let chunks = self.octets.as_chunks_mut::<CHUNK>().0;
        for chunk in &mut chunks[..size.div_ceil(CHUNK)] {
            chunk.make_ascii_lowercase();
        }
        (self.size, self.depth) = (size as u8, depth as u8);
    }
}
