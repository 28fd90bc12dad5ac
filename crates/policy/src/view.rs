//! The views, and the choice among them.

use std::net::IpAddr;
use std::sync::Arc;

use zonecut_authority::{Acl, Grant, Sender};
use zonecut_wire::Name;

use crate::{Dns64, Filter, LocalNames, Rebinding, Roster, Rulebook, Rules};

/// The resolver's memo tells this many apart, and those without a view.
pub const MAX_VIEWS: usize = 1000;

/// All that decides which answer a client gets, beside the zones.
#[derive(Debug)]
pub struct Policy {
    /// The first is for the clients that have none.
    views: Vec<View>,
    names: Arc<[Arc<str>]>,
    clients: Roster,
    /// There is none if no view looks at the address that was asked.
    destinations: Option<Roster>,
    blackhole: Roster,
    filters: Vec<Arc<Filter>>,
    is_plain: bool,
}

/// With all that it takes from the server's own settings.
#[derive(Debug, Default)]
pub struct View {
    pub name: Option<Arc<str>>,
    /// Without a list, everybody may ask.
    pub query: Option<Arc<Roster>>,
    pub recursion: Arc<Roster>,
    pub has_zones: bool,
    /// Tells which resolver has its forward zones. The server's own is 0.
    pub resolver: u64,
    pub shaping: Shaping,
    /// All views have the same.
    pub rulebook: Arc<Rulebook>,
    /// Its place in the order, from 1, and that of the first view whose answers are shaped alike.
    pub number: u16,
    pub audience: u16,
}

/// What is done to the resolver's answers.
#[derive(Clone, Debug, Default)]
pub struct Shaping {
    /// The first that has a name answers for it.
    pub local: Vec<Arc<LocalNames>>,
    pub filters: Vec<Arc<Filter>>,
    pub rebinding: Option<Rebinding>,
    pub dns64: Option<Dns64>,
}

impl Shaping {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.local.is_empty()
            && self.filters.is_empty()
            && self.rebinding.is_none()
            && self.dns64.is_none()
    }

    pub fn is_local(&self, folded: Name<'_>) -> bool {
        self.local.iter().any(|it| it.find(folded).is_some())
    }

    fn is_like(&self, other: &Shaping) -> bool {
        fn same<T>(a: &[Arc<T>], b: &[Arc<T>]) -> bool {
            a.iter().map(Arc::as_ptr).eq(b.iter().map(Arc::as_ptr))
        }
        same(&self.local, &other.local)
            && same(&self.filters, &other.filters)
            && (&self.rebinding, self.dns64) == (&other.rebinding, other.dns64)
    }
}

impl View {
    /// Each of two views may see another policy zone under one name.
    fn is_like(&self, other: &View) -> bool {
        let has_policy_zone =
            (self.shaping.filters.iter()).any(|it| matches!(it.rules, Rules::Zone(_)));
        self.shaping.is_like(&other.shaping)
            && !(has_policy_zone && (self.has_zones || other.has_zones))
    }

    #[inline]
    pub fn admits(&self, sender: &Sender) -> bool {
        self.query.as_ref().is_none_or(|list| list.admits(sender))
    }
}

impl Policy {
    /// Each of `named` comes with its clients, and with the addresses that they must ask.
    pub fn new(
        fallback: View,
        named: Vec<(View, Acl, Option<Acl>)>,
        blackhole: Acl,
        filters: Vec<Arc<Filter>>,
    ) -> Policy {
        let is_plain = named.is_empty()
            && blackhole.is_empty()
            && fallback.query.is_none()
            && !fallback.recursion.knows_keys()
            && fallback.shaping.is_empty();
        let has_destinations = named.iter().any(|(.., asked)| asked.is_some());
        let (mut views, mut clients, mut destinations) = (vec![fallback], Vec::new(), Vec::new());
        for (mut view, theirs, asked) in named {
            let like = views.iter().position(|it| it.is_like(&view));
            (view.number, view.audience) = (views.len() as u16, like.unwrap_or(views.len()) as u16);
            views.push(view);
            clients.push(theirs);
            destinations.push(asked.unwrap_or_else(|| Acl::from_iter([Grant::default()])));
        }
        Policy {
            names: views.iter().filter_map(|view| view.name.clone()).collect(),
            views,
            clients: Roster::new(clients),
            destinations: has_destinations.then(|| Roster::new(destinations)),
            blackhole: Roster::new(Vec::from_iter(Some(blackhole).filter(|it| !it.is_empty()))),
            filters,
            is_plain,
        }
    }

    pub fn with_rulebook(mut self, rulebook: &Arc<Rulebook>) -> Policy {
        (self.views.iter_mut()).for_each(|view| view.rulebook = rulebook.clone());
        self
    }

    /// Whether all clients fare alike, but for who may have recursion. A new rule ends that, so
    /// the answer holds only for a [generation](crate::generation) that was read before it.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.is_plain && self.views[0].rulebook.is_empty()
    }

    pub fn looks_at_destinations(&self) -> bool {
        self.destinations.is_some()
    }

    /// Whether the sender gets no reply at all.
    #[inline]
    pub fn ignores(&self, sender: &Sender) -> bool {
        self.blackhole.admits(sender)
    }

    /// The first view that matches a sender who has asked this address.
    #[inline]
    pub fn view(&self, sender: &Sender, destination: Option<IpAddr>) -> &View {
        let first = match &self.destinations {
            None => self.clients.first(sender, |_| !0),
            Some(destinations) => {
                let asked = Sender::from(destination.unwrap_or(IpAddr::from([0; 16])));
                let mut among = [0; MAX_VIEWS.div_ceil(64)];
                destinations.all(&asked, &mut among);
                self.clients.first(sender, |word| among[word])
            }
        };
        &self.views[first.map_or(0, |at| at + 1)]
    }

    /// The first is for the clients that have none.
    #[inline]
    pub fn views(&self) -> &[View] {
        &self.views
    }

    /// In the order of their numbers, from 1.
    pub fn names(&self) -> &Arc<[Arc<str>]> {
        &self.names
    }

    pub fn named(&self, name: Option<&str>) -> Option<&View> {
        self.views.iter().find(|view| view.name.as_deref() == name)
    }

    pub fn clients_of(&self, view: &View) -> Option<&Acl> {
        Some(self.clients.list(usize::from(view.number).checked_sub(1)?))
    }

    pub fn filters(&self) -> &[Arc<Filter>] {
        &self.filters
    }
}

/// Everybody may ask, and nobody may have recursion.
impl Default for Policy {
    fn default() -> Policy {
        Policy::new(View::default(), Vec::new(), Acl::default(), Vec::new())
    }
}
