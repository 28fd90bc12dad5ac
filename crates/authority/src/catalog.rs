//! The zones that a server has, and the choice among them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::{Found, Host, Zone};
use zonecut_zonefile::Problem;

use crate::index::{Index, Tag};
use crate::{Served, Viewer};

/// How many zones share a page.
const PAGE: usize = 256;

/// A zone that is not served, because it lies below a DNAME (RFC 6672 section 2.4).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The zone that was refused.
    pub zone: NameBuf,
    /// The owner of the DNAME.
    pub dname: NameBuf,
    /// The zone that has the DNAME.
    pub parent: NameBuf,
    /// The [view](Served::view) of the zone that was refused.
    pub view: u16,
}

impl Conflict {
    /// As an error to report.
    pub fn problem<At>(&self) -> Problem<At> {
        let Conflict {
            zone,
            dname,
            parent,
            ..
        } = self;
        let cause = format!("`{zone}` lies below the DNAME at `{dname}` in the zone `{parent}`");
        let help = "remove the DNAME, or serve this data at the DNAME's target";
        Problem::new("zone-below-dname", cause, help).rfc("RFC 6672 section 2.4")
    }
}

/// A set of zones, as one view sees them. A clone shares nearly everything, so a server can change one and publish it.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    index: Arc<Index>,
    pages: Arc<[Arc<[Served]>]>,
    /// Bit N is set if some zone's name has N labels, so that only those are looked for.
    depths: u128,
    len: usize,
    version: u32,
    view: u16,
    /// The names of the views, from number 1 on.
    views: Arc<[Arc<str>]>,
    /// The names of the zones that belong to views.
    varied: Arc<HashSet<Box<[u8]>>>,
    has_closed: bool,
}

impl Catalog {
    /// Of two zones with one name, the later is kept. The zones in the conflicts get SERVFAIL.
    pub fn new(zones: impl IntoIterator<Item = Served>) -> (Catalog, Vec<Conflict>) {
        Catalog::with_views(Arc::default(), zones)
    }

    /// As [`Catalog::new`], with views that are numbered from 1 in this order. A view sees its own
    /// zones, and those of no view whose names it has no zone for. The result is for no view.
    pub fn with_views(
        views: Arc<[Arc<str>]>,
        zones: impl IntoIterator<Item = Served>,
    ) -> (Catalog, Vec<Conflict>) {
        let mut zones: Vec<_> = zones.into_iter().collect();
        let has_closed = zones.iter().any(|served| served.access.query.is_some());
        let mut seen = HashSet::with_capacity(zones.len());
        zones.reverse();
        zones.retain(|served| seen.insert((served.origin().to_buf(), served.view)));
        zones.reverse();
        drop(seen);
        zones.sort_by_cached_key(|served| (served.origin().size() as u8, served.view));
        let (len, mut zones) = (zones.len(), zones.into_iter());
        let page = |_| zones.by_ref().take(PAGE).collect();
        let mut catalog = Catalog {
            index: Index::with_room(len).into(),
            pages: (0..len.div_ceil(PAGE)).map(page).collect(),
            depths: 0,
            len,
            version: next_version(),
            view: 0,
            views,
            varied: Arc::default(),
            has_closed,
        };
        let mut variants = Variants::new();
        let conflicts = (0..len as u32).filter_map(|at| catalog.enter(at, &mut variants));
        let conflicts = conflicts.collect();
        catalog.varied = Arc::new(variants.into_keys().collect());
        (catalog, conflicts)
    }

    /// The same zones, as the view of this number sees them.
    #[must_use]
    pub fn seen_from(&self, view: u16) -> Catalog {
        Catalog {
            view,
            ..self.clone()
        }
    }

    /// The number of the view that it is for, or 0.
    #[inline]
    pub fn view(&self) -> u16 {
        self.view
    }

    /// The name of that view.
    pub fn view_name(&self) -> Option<&Arc<str>> {
        self.views.get(usize::from(self.view).checked_sub(1)?)
    }

    /// Whether a name in lower case lies within a zone that only some view sees.
    #[inline]
    pub fn varies_at(&self, folded: Name<'_>) -> bool {
        !self.varied.is_empty() && folded.ancestry().any(|it| self.varied.contains(it.wire()))
    }

    /// Whether some zone has a [list](crate::Access::query) of those who may ask about it.
    #[inline]
    pub fn has_closed(&self) -> bool {
        self.has_closed
    }

    /// The zone with this name, which is in lower case.
    #[inline]
    pub fn get(&self, folded: Name<'_>) -> Option<&Served> {
        self.get_in(self.view, folded)
    }

    /// Puts in a new version of a zone that is there, in the same role and view. Returns the zones that it
    /// hides from now on.
    pub fn replace(&mut self, served: Served) -> Vec<Conflict> {
        self.version = next_version();
        let origin = FoldedName::new(served.origin());
        self.has_closed |= served.access.query.is_some();
        let Some(old) = self
            .position(served.view, origin.name())
            .map(|at| self.at_mut(at))
        else {
            return Vec::new();
        };
        let Served {
            is_hidden,
            has_children,
            has_rivals,
            ..
        } = *old;
        *old = Served {
            is_hidden,
            has_children,
            has_rivals,
            ..served
        };

        let mut conflicts = Vec::new();
        // Parents come before their children in the pages.
        for at in (0..self.len() as u32).take_while(|_| has_children) {
            let other = self.at(at);
            if other.origin().size() > origin.name().size()
                && other.origin().is_within(origin.name())
            {
                let conflict = self.conflict(other.view, &FoldedName::new(other.origin()));
                if conflict.is_some() != other.is_hidden {
                    self.at_mut(at).is_hidden = conflict.is_some();
                    conflicts.extend(conflict);
                }
            }
        }
        conflicts
    }

    /// A number that is higher, short of wrapping, in every catalog that is made or changed later.
    #[inline]
    pub fn version(&self) -> u32 {
        self.version
    }

    /// The number of zones, in all views together.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no zone.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Starts to fetch what [`Catalog::guess`] needs. With one zone, that is nothing.
    #[inline]
    pub(crate) fn prepare_guess(&self, name: &FoldedName) -> Option<Tag> {
        let depth = self.depths_of(name).next().filter(|_| self.len > 1)?;
        let tag = self.index.tag(name.ancestor(depth));
        self.index.prefetch(tag);
        Some(tag)
    }

    /// The zone that most likely answers for a name, found without reading it.
    #[inline]
    pub(crate) fn guess(&self, name: &FoldedName, deepest: Option<Tag>) -> Option<&Served> {
        let Some(deepest) = deepest else {
            return self.pages.first()?.first();
        };
        let find = |tag| self.index.find(tag, |_| true);
        let at = find(deepest).or_else(|| {
            let mut others = self.depths_of(name).skip(1);
            others.find_map(|depth| find(self.index.tag(name.ancestor(depth))))
        });
        at.map(|at| self.at(at))
    }

    /// As [`Catalog::choose`], with no search if the answer is plainly `likely`, one of its zones.
    #[inline]
    pub(crate) fn choose_near<'c>(
        &'c self,
        likely: Option<&'c Served>,
        name: &FoldedName,
        qtype: Rtype,
    ) -> Option<&'c Served> {
        let holds = |zone: &Zone| name.ancestor(zone.depth()).wire() == zone.origin().wire();
        likely
            .filter(|served| !served.has_children && served.view == 0 && qtype != Rtype::DS)
            .filter(|served| served.data.as_ref().is_ok_and(holds))
            .or_else(|| self.choose(name, qtype))
    }

    /// The zone that answers for a name: its nearest ancestor (RFC 6672 section 3.2, step 2).
    pub fn choose(&self, name: &FoldedName, qtype: Rtype) -> Option<&Served> {
        let mut zones = self.enclosing(self.view, name);
        let nearest = zones.next()?;
        if qtype != Rtype::DS || nearest.origin().size() != name.name().size() {
            return Some(nearest);
        }
        // A DS record is on the parent's side of the cut (RFC 4035 section 3.1.4.1).
        let delegates =
            |zone: &Zone| matches!(zone.find(name), Found::Cut(cut) if cut.name() == name.name());
        zones
            .next()
            .filter(|above| above.zone().is_none_or(delegates))
            .or(Some(nearest))
    }

    /// As [`Catalog::choose`], but a zone is never asked for its own DS, which is the parent's.
    pub fn choose_for_resolver(&self, name: &FoldedName, qtype: Rtype) -> Option<&Served> {
        let served = self.choose(name, qtype)?;
        match name.name().parent() {
            Some(parent) if qtype == Rtype::DS && served.origin() == name.name() => {
                self.choose(&FoldedName::new(parent), Rtype::A)
            }
            _ => Some(served),
        }
    }

    /// Whether a served zone has the say about a name, and does not delegate it. It has none about
    /// its own DS, which a resolver gets from the parent (RFC 4035 section 3.1.4.1).
    #[inline]
    pub fn is_authoritative(&self, name: &FoldedName, qtype: Rtype) -> bool {
        let delegates = |zone: &Zone| matches!(zone.find(name), Found::Cut(cut) if qtype != Rtype::DS || cut.name() != name.name());
        let is_parents = |served: &Served| {
            qtype == Rtype::DS && served.origin() == name.name() && !name.name().is_root()
        };
        self.choose(name, qtype)
            .is_some_and(|served| !served.zone().is_some_and(delegates) && !is_parents(served))
    }

    /// The best addresses of a host in all open zones. Authoritative data beats glue, a primary's glue
    /// beats a secondary's, and otherwise the nearer zone wins (RFC 2181 section 5.4.1).
    #[inline(never)]
    pub(crate) fn host(&self, name: Name<'_>, viewer: Option<&Viewer>) -> Host<'_> {
        let name = FoldedName::new(name);
        let is_open = |served: &&Served| viewer.is_none_or(|viewer| viewer.may_see(served));
        let open = || self.enclosing(self.view, &name).filter(is_open);
        let nearest = open().next().and_then(Served::zone);
        if let Some(zone) = nearest.filter(|zone| !matches!(zone.find(&name), Found::Cut(_))) {
            return zone.host(&name);
        }
        let hosts = open().filter_map(|s| Some((s.role, s.zone()?.host(&name))));
        let glue = hosts.filter(|(_, host)| matches!(host, Host::Glue(_)));
        glue.min_by_key(|&(role, _)| role)
            .map_or(Host::Absent, |(_, host)| host)
    }

    /// The zones that `name` lies within, the nearest first.
    #[inline]
    fn enclosing<'c>(&'c self, view: u16, name: &FoldedName) -> impl Iterator<Item = &'c Served> {
        let mut depths = self.depths_of(name);
        std::iter::from_fn(move || {
            loop {
                if let Some(served) = self.get_in(view, name.ancestor(depths.next()?)) {
                    return Some(served);
                }
            }
        })
    }

    #[inline]
    fn depths_of(&self, name: &FoldedName) -> impl Iterator<Item = usize> + use<> {
        let mut depths = self.depths & u128::MAX >> (127 - name.depth());
        std::iter::from_fn(move || {
            let depth = depths.checked_ilog2()?;
            depths ^= 1 << depth;
            Some(depth as usize)
        })
    }

    #[inline]
    fn get_in(&self, view: u16, folded: Name<'_>) -> Option<&Served> {
        let own = (view != 0)
            .then(|| self.own_position(view, folded))
            .flatten();
        own.or_else(|| self.position(0, folded))
            .map(|at| self.at(at))
    }

    #[inline(never)]
    fn own_position(&self, view: u16, folded: Name<'_>) -> Option<u32> {
        self.position(view, folded)
    }

    #[inline(always)]
    fn position(&self, view: u16, folded: Name<'_>) -> Option<u32> {
        let is_it = |at| {
            let served = self.at(at);
            served.view == view && served.origin().wire() == folded.wire()
        };
        self.index.find(self.index.tag(folded).in_view(view), is_it)
    }

    #[inline]
    fn at(&self, at: u32) -> &Served {
        &self.pages[at as usize / PAGE][at as usize % PAGE]
    }

    fn at_mut(&mut self, at: u32) -> &mut Served {
        let page = &mut Arc::make_mut(&mut self.pages)[at as usize / PAGE];
        &mut Arc::make_mut(page)[at as usize % PAGE]
    }

    fn conflict(&self, view: u16, origin: &FoldedName) -> Option<Conflict> {
        self.enclosing(view, origin)
            .filter_map(Served::zone)
            .find_map(|parent| {
                let Found::Dname(dname) = parent.find(origin) else {
                    return None;
                };
                let [zone, dname, parent] =
                    [origin.name(), dname.name(), parent.origin()].map(Name::to_buf);
                Some(Conflict {
                    zone,
                    dname,
                    parent,
                    view,
                })
            })
    }

    /// Puts a zone into the index, where its ancestors all are, and the one that it stands in for.
    fn enter(&mut self, at: u32, variants: &mut Variants) -> Option<Conflict> {
        let &Served { role, view, .. } = self.at(at);
        let origin = FoldedName::new(self.at(at).origin());
        let (conflict, mut has_rivals) = (self.conflict(view, &origin), false);
        for above in origin.name().ancestry() {
            let mut others = Vec::new();
            if !variants.is_empty()
                && above != origin.name()
                && let Some(all) = variants.get_mut(above.wire())
            {
                (others, has_rivals) = (std::mem::take(all), true);
            }
            for at in others.into_iter().chain(self.position(0, above)) {
                let parent = self.at_mut(at);
                (parent.has_children, parent.has_rivals) = (true, true);
                has_rivals |= parent.role < role;
            }
        }
        if view != 0 {
            variants
                .entry(origin.name().wire().into())
                .or_default()
                .push(at);
        }
        let served = self.at_mut(at);
        (served.is_hidden, served.has_children, served.has_rivals) =
            (conflict.is_some(), false, has_rivals);
        let tag = self.index.tag(origin.name()).in_view(view);
        Arc::make_mut(&mut self.index).insert(tag, at);
        self.depths |= 1 << origin.depth();
        conflict
    }
}

/// For each name that views have zones for, those that are not yet known to have children.
type Variants = HashMap<Box<[u8]>, Vec<u32>>;

fn next_version() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
