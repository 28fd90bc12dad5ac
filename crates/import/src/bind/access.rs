//! BIND's address match lists.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};

use zonecut_wire::NameBuf;

use crate::addresses::Addresses;
use crate::clients::{Clients, Entry, Where};
use crate::draft::Draft;
use crate::files::MAX_DEPTH;
use crate::statement::Statement;

/// How many elements are looked at for one list, since named lists can nest without end.
const BUDGET: usize = 200_000;

pub struct Lists<'c> {
    named: HashMap<String, &'c Statement>,
    /// The keys that the list in hand mentions.
    keys: RefCell<BTreeSet<NameBuf>>,
    budget: Cell<usize>,
    /// Whether the list in hand has come out narrower than it is.
    is_narrowed: Cell<bool>,
}

/// The addresses that a list accepts, and those that it rejects, when they come with one key.
#[derive(Default)]
struct Verdict {
    accepted: Addresses,
    rejected: Addresses,
}

impl<'c> Lists<'c> {
    pub fn new(acls: impl Iterator<Item = &'c Statement>) -> Self {
        let named = acls.map(|acl| (acl.word(1).to_lowercase(), acl)).collect();
        Lists {
            named,
            keys: RefCell::default(),
            budget: Cell::new(0),
            is_narrowed: Cell::new(false),
        }
    }

    /// Whether an element can stand in a list.
    pub fn knows(&self, element: &Statement) -> bool {
        let word = element.word(0).to_lowercase();
        let is_word = ["", "!", "any", "none", "localhost", "localnets"].contains(&&*word);
        is_word || self.named.contains_key(&word) || Addresses::parse(&word).is_some()
    }

    /// Just those whom the statement's list admits, if that can be said.
    pub fn exactly(&self, statement: &Statement, draft: &Draft) -> Option<Clients> {
        self.is_narrowed.set(false);
        Some(self.clients(statement, draft)).filter(|_| !self.is_narrowed.get())
    }

    /// The addresses that a list names, without regard to what it excludes.
    pub fn widest(&self, list: &[Statement]) -> Clients {
        let (mut all, mut pending) = (Clients::default(), vec![list]);
        let mut seen = BTreeSet::new();
        while let Some(list) = pending.pop() {
            for element in list {
                let word = element.word(0).to_lowercase();
                match (&*word, self.named.get(&word)) {
                    ("", _) => pending.push(&element.block),
                    (_, Some(acl)) => pending.extend(seen.insert(word).then_some(&*acl.block)),
                    ("any", _) => all.0.push(Where::Any.into()),
                    ("localnets", _) => all.0.push(Where::LocalNetworks.into()),
                    ("localhost", _) => all.0.push(Where::LocalAddresses.into()),
                    _ => all.add(&Addresses::parse(&word).unwrap_or_default(), None, false),
                }
            }
        }
        all
    }

    fn narrow(&self, statement: &Statement, text: &str) {
        self.is_narrowed.set(true);
        statement.take().lose(text);
    }

    /// At most those whom the statement's list admits.
    pub fn clients(&self, statement: &Statement, draft: &Draft) -> Clients {
        self.budget.set(BUDGET);
        let alike = self
            .entries(&statement.block, draft, true, 0)
            .filter(|all| {
                // Our own lists let an exclusion cut itself out of wider entries before it.
                let is_safe = |(at, entry): (usize, &Entry)| {
                    let is_apart = |earlier: &Entry| {
                        let are_networks = matches!(
                            (earlier.from, entry.from),
                            (Where::Network(_), Where::Network(_))
                        );
                        earlier.excludes
                            || earlier.key.is_some()
                            || are_networks
                            || earlier.covers(entry)
                    };
                    !entry.excludes
                        || all[..at].iter().all(is_apart)
                        || all[at..].iter().all(|it| it.excludes)
                };
                all.iter().enumerate().all(is_safe)
            });
        let clients = alike
            .map(Clients)
            .or_else(|| self.worked_out(statement, draft));
        clients.unwrap_or_else(|| {
            self.narrow(
                statement,
                "is not carried over, since what it excludes cannot be known here",
            );
            Clients::default()
        })
    }

    /// The same list in our words, if it has those. A list within it that rejects only fails to
    /// match, which comes to the same if nothing follows.
    fn entries(
        &self,
        list: &[Statement],
        draft: &Draft,
        is_last: bool,
        depth: usize,
    ) -> Option<Vec<Entry>> {
        self.budget.set(
            self.budget
                .get()
                .checked_sub(list.len())
                .filter(|_| depth < MAX_DEPTH)?,
        );
        let mut all = Clients::default();
        for (at, element) in list.iter().enumerate() {
            let (is_negated, is_last) = (element.is("!"), is_last && at + 1 == list.len());
            let word = element.word(is_negated.into()).to_lowercase();
            let inner = |list| self.entries(list, draft, is_last && !is_negated, depth + 1);
            let mut own = Clients::default();
            match (&*word, self.named.get(&word)) {
                ("", _) => own.0 = inner(&element.block)?,
                (_, Some(acl)) => own.0 = inner(&acl.take().block)?,
                ("none", _) if !is_negated => break,
                ("any", _) => own = Clients::of(Where::Any),
                ("localnets", _) => own = Clients::of(Where::LocalNetworks),
                ("localhost", _) => own = Clients::of(Where::LocalAddresses),
                ("key", _) => own.add(
                    &Addresses::all(),
                    Some(&draft.key(element.words.last()?)?),
                    false,
                ),
                _ => own.add(&Addresses::parse(&word)?, None, false),
            }
            own.0
                .iter_mut()
                .for_each(|entry| entry.excludes |= is_negated);
            all.0.extend(own.0);
        }
        (is_last || all.0.iter().all(|it| !it.excludes)).then_some(all.0)
    }

    /// The addresses that it admits without a key, and with each of its keys.
    fn worked_out(&self, statement: &Statement, draft: &Draft) -> Option<Clients> {
        let accepted = |key: Option<&NameBuf>| {
            self.budget.set(BUDGET);
            Some(
                self.judge(statement, &statement.block, key, false, 0)?
                    .accepted,
            )
        };
        self.keys.take();
        let (whole, mut keyed) = (accepted(None)?, Vec::new());
        let mut plain = whole.clone();
        for name in self.keys.take() {
            // An address that is admitted here is so with any key.
            let addresses = accepted(Some(&name))?;
            plain = plain.within(&addresses);
            match draft.key(&name.to_string()) {
                Some(name) => keyed.push((name, addresses)),
                None => statement.lose(&format!("loses the key {name}, which is not carried over")),
            }
        }
        if !plain.covers(&whole) {
            self.narrow(
                statement,
                "admits fewer, since it keeps a key out of some addresses only",
            );
        }
        let mut clients = Clients::default();
        clients.add(&plain, None, false);
        for (name, addresses) in keyed.iter().filter(|(_, it)| !plain.covers(it)) {
            clients.add(addresses, Some(name), false);
        }
        Some(clients)
    }

    /// The first element that matches decides. What is not known may be taken for less than it is,
    /// but not where that would exclude less.
    fn judge(
        &self,
        top: &Statement,
        list: &[Statement],
        key: Option<&NameBuf>,
        must_be_exact: bool,
        depth: usize,
    ) -> Option<Verdict> {
        let mut verdict = Verdict::default();
        self.budget.set(
            self.budget
                .get()
                .checked_sub(list.len())
                .filter(|_| depth < MAX_DEPTH)?,
        );
        for element in list {
            let is_negated = element.is("!");
            let (word, must_be_exact) = (
                element.word(is_negated.into()).to_lowercase(),
                must_be_exact || is_negated,
            );
            let inner = |list| {
                Some(
                    self.judge(top, list, key, must_be_exact, depth + 1)?
                        .accepted,
                )
            };
            let matched = match (&*word, self.named.get(&word)) {
                ("", _) => inner(&element.block)?,
                (_, Some(acl)) => inner(&acl.take().block)?,
                ("any", _) => Addresses::all(),
                // It is `!any`, so that nothing after it counts.
                ("none", _) if !is_negated => {
                    verdict.rejected = Addresses::all().without(&verdict.accepted);
                    continue;
                }
                ("key", _) => {
                    let name: NameBuf = element.words.last()?.parse().ok()?;
                    let matched = if key == Some(&name) {
                        Addresses::all()
                    } else {
                        Addresses::default()
                    };
                    self.keys.borrow_mut().insert(name);
                    matched
                }
                _ => Addresses::parse(&word).or_else(|| {
                    let is_local = word == "localhost" || word == "localnets";
                    self.narrow(
                        top,
                        &format!(
                            "has `{word}`, which {}",
                            if is_local {
                                "is narrowed to loopback"
                            } else {
                                "is left out"
                            }
                        ),
                    );
                    (!must_be_exact).then(|| {
                        if is_local {
                            Addresses::loopback()
                        } else {
                            Addresses::default()
                        }
                    })
                })?,
            };
            match is_negated {
                true => {
                    verdict.rejected = verdict.rejected.with(&matched.without(&verdict.accepted))
                }
                false => {
                    verdict.accepted = verdict.accepted.with(&matched.without(&verdict.rejected))
                }
            }
        }
        Some(verdict)
    }
}
