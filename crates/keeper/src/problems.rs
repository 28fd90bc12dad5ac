//! What is wrong with one zone now.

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
    Parent,
    Notify,
}

#[derive(Debug, Default)]
pub struct Problems(Vec<(Topic, String)>);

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

    /// Whether there is one that a reload might find mended.
    pub fn wants_reload(&self) -> bool {
        use Topic::*;
        (self.0.iter()).any(|known| matches!(known.0, File | Updates | Store | Serial | Signing))
    }

    pub fn text(&self) -> Option<Box<str>> {
        let all = || Vec::from_iter(self.0.iter().map(|known| &*known.1));
        (!self.0.is_empty()).then(|| all().join("; ").into())
    }
}
