//! The NSEC or NSEC3 records of a store, ordered for finding the one before a name.

/// Node numbers in canonical order, each with a 64-bit key that rises with that order.
#[derive(Debug)]
pub struct Chain {
    keys: Box<[u64]>,
    numbers: Box<[u32]>,
    /// Where the keys with each value of the top bits start. Hashes are spread evenly, so for
    /// NSEC3 this leaves a search among two or three keys.
    buckets: Box<[u32]>,
    shift: u32,
}

impl Chain {
    pub fn new(members: impl Iterator<Item = (u64, u32)>) -> Chain {
        let (keys, numbers): (Vec<u64>, Vec<u32>) = members.unzip();
        let bits = (keys.len() / 2).max(2).ilog2();
        let shift = u64::BITS - bits;
        let mut buckets = vec![0; (1 << bits) + 1];
        keys.iter()
            .for_each(|key| buckets[(key >> shift) as usize + 1] += 1);
        (1..buckets.len()).for_each(|bucket| buckets[bucket] += buckets[bucket - 1]);
        Chain {
            keys: keys.into(),
            numbers: numbers.into(),
            buckets: buckets.into(),
            shift,
        }
    }

    pub fn numbers(&self) -> &[u32] {
        &self.numbers
    }

    /// The members up to and including a name with this key. `not_after` says whether a member
    /// with the same key is at or before the name.
    #[inline]
    pub fn up_to(&self, key: u64, not_after: impl Fn(u32) -> bool) -> &[u32] {
        let bucket = (key >> self.shift) as usize;
        let (start, end) = (
            self.buckets[bucket] as usize,
            self.buckets[bucket + 1] as usize,
        );
        let mut count = start + self.keys[start..end].partition_point(|&other| other < key);
        if self.keys.get(count) == Some(&key) {
            let ties = self.keys[count..end].partition_point(|&other| other == key);
            count += self.numbers[count..count + ties].partition_point(|&n| not_after(n));
        }
        &self.numbers[..count]
    }
}
