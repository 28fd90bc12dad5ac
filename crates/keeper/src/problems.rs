//! What is wrong with one zone now.

use crate::sentry::Cause;

/// Each has at most one problem, which its own next success ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    File,
    Expiry,
    Refresh,
    Catalog,
    Updates,
    Store,
    Serial,
    Signing,
    Chain,
    Trail,
    Parent,
    Notify,
}

#[derive(Debug, Default)]
pub struct Problems(Vec<(Topic, String)>, Option<Box<Blame>>);

/// The last words for each cause. It counts while some problem has them.
#[derive(Debug, Default)]
struct Blame(Vec<(Cause, String)>);

impl Problems {
    /// Returns whether it is news.
    pub fn set(&mut self, topic: Topic, text: &str) -> bool {
        let is_news = !self
            .0
            .iter()
            .any(|known| (known.0, &*known.1) == (topic, text));
        if is_news {
            self.clear(topic);
            self.0.push((topic, text.into()));
            self.0.sort();
        }
        is_news
    }

    pub fn clear(&mut self, topic: Topic) {
        self.0.retain(|known| known.0 != topic);
    }

    pub fn has(&self, topic: Topic) -> bool {
        self.0.iter().any(|known| known.0 == topic)
    }

    /// Notes that these words, which are on their way into a problem, are about the chain of trust.
    pub fn blame(&mut self, cause: Cause, text: &str) {
        let mut all = std::mem::take(&mut self.1.get_or_insert_default().0);
        all.retain(|known| known.0 != cause || known.1 != text && self.has_words(&known.1));
        all.push((cause, text.into()));
        self.1 = Some(Blame(all).into());
    }

    /// Why the chain of trust is broken, or something is held back for its sake.
    pub fn causes(&self) -> impl Iterator<Item = Cause> {
        let all = self.1.iter().flat_map(|blame| &blame.0);
        all.filter(|known| self.has_words(&known.1))
            .map(|known| known.0)
    }

    pub fn has_cause(&self, cause: Cause) -> bool {
        self.causes().any(|known| known == cause)
    }

    pub fn has_words(&self, text: &str) -> bool {
        self.0.iter().any(|known| known.1.contains(text))
    }

    /// Whether there is one that a reload might find mended.
    pub fn wants_reload(&self) -> bool {
        use Topic::*;
        (self.0.iter()).any(|known| matches!(known.0, File | Updates | Store | Serial | Signing))
    }

    pub fn text(&self) -> Option<Box<str>> {
        // A file that cannot be signed has the same cause as the signing itself.
        let is_told = |(topic, text): &&(Topic, String)| {
            let cause = text
                .strip_prefix("signing: ")
                .filter(|_| *topic == Topic::Signing);
            cause.is_some_and(|cause| {
                self.0
                    .iter()
                    .any(|it| it.0 != *topic && it.1.contains(cause))
            })
        };
        let all = || {
            Vec::from_iter(
                self.0
                    .iter()
                    .filter(|it| !is_told(it))
                    .map(|known| &*known.1),
            )
        };
        (!self.0.is_empty()).then(|| all().join("; ").into())
    }
}
