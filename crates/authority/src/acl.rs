//! Who may do what to a zone.

use std::net::IpAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use ipnet::IpNet;
use zonecut_wire::{Name, NameBuf, Rtype};

/// Who sent a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sender {
    /// Its address.
    pub address: IpAddr,
    /// The key that it signed with, if the signature was good.
    pub key: Option<NameBuf>,
    /// Whether it came over TLS, HTTPS or QUIC.
    pub is_encrypted: bool,
}

/// One that has no key, and no encryption.
impl From<IpAddr> for Sender {
    #[inline]
    fn from(address: IpAddr) -> Sender {
        Sender {
            address,
            key: None,
            is_encrypted: false,
        }
    }
}

impl std::fmt::Display for Sender {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.address)?;
        self.key
            .iter()
            .try_for_each(|key| write!(f, " with key {key}"))
    }
}

/// A list of grants, of which the first that matches a sender decides. The default admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Acl(Box<[Grant]>);

/// Admits a sender that meets all of its conditions. The default has none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// Where the sender must be.
    pub network: Option<IpNet>,
    /// Where it must be, by a list that may change.
    pub networks: Option<Networks>,
    /// Whether such a sender is kept out instead.
    pub excludes: bool,
    /// The key that it must have.
    pub key: Option<NameBuf>,
    /// Whether it must come over an encrypted transport.
    pub encrypted: bool,
    /// A DNS name that its certificate must have. Only transfers can meet this.
    pub certificate: Option<NameBuf>,
    /// The token of the HTTP API that it must have. No DNS request can meet this.
    pub token: Option<Arc<str>>,
    /// The names that it may update.
    pub names: Option<Vec<Names>>,
    /// The types that it may update.
    pub types: Option<Vec<Rtype>>,
}

/// Networks that can change while lists refer to them. Clones share them, and only those are equal.
#[derive(Clone, Debug, Default)]
pub struct Networks(Arc<ArcSwap<Vec<IpNet>>>);

impl Networks {
    /// The networks as they are now.
    pub fn get(&self) -> Arc<Vec<IpNet>> {
        self.0.load_full()
    }

    /// Puts others in their place.
    pub fn set(&self, networks: Vec<IpNet>) {
        self.0.store(networks.into());
    }

    fn contains(&self, address: IpAddr) -> bool {
        self.0.load().iter().any(|it| it.contains(&address))
    }
}

impl PartialEq for Networks {
    fn eq(&self, other: &Networks) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Networks {}

/// A set of names.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Names {
    /// This one.
    Exact(NameBuf),
    /// Every name below this one.
    Below(NameBuf),
    /// Every name with this first label.
    Starting(Box<[u8]>),
}

/// The access rules of one zone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// Who may ask about it. Without a list, it is whoever may ask the server.
    pub query: Option<Acl>,
    /// Who may transfer it.
    pub transfer: Acl,
    /// Who may update it.
    pub update: Acl,
    /// Who may say that it has changed.
    pub notify: Acl,
}

impl Acl {
    /// Whether it admits nobody.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its entries, in order.
    pub fn grants(&self) -> &[Grant] {
        &self.0
    }

    /// Whether it admits the sender, for some names and types at least.
    #[inline]
    pub fn admits(&self, sender: &Sender) -> bool {
        self.admits_certified(sender, &[])
    }

    #[inline]
    pub(crate) fn admits_certified(&self, sender: &Sender, certified: &[NameBuf]) -> bool {
        let first = self.0.iter().find(|it| it.matches(sender, certified));
        first.is_some_and(|grant| !grant.excludes)
    }

    /// Whether the sender may update this RRset.
    pub fn permits(&self, sender: &Sender, name: Name<'_>, rtype: Rtype) -> bool {
        let first = (self.0.iter()).find(|it| it.matches(sender, &[]) && it.covers(name, rtype));
        first.is_some_and(|grant| !grant.excludes)
    }

    /// Whether a sender with this token may update this RRset, or with `None`, any. Only an entry
    /// that names the token admits it, but an address that is excluded is kept out.
    pub fn permits_token(
        &self,
        token: &str,
        sender: &Sender,
        rrset: Option<(Name<'_>, Rtype)>,
    ) -> bool {
        let first = self.0.iter().find(|grant| {
            (grant.token.as_deref()).map_or(grant.excludes, |own| own == token)
                && grant.fits(sender, &[])
                && rrset.is_none_or(|(name, rtype)| grant.covers(name, rtype))
        });
        first.is_some_and(|grant| !grant.excludes)
    }
}

impl<G: Into<Grant>> FromIterator<G> for Acl {
    fn from_iter<I: IntoIterator<Item = G>>(grants: I) -> Self {
        Acl(grants.into_iter().map(Into::into).collect())
    }
}

impl Grant {
    /// Admits whoever has this key.
    pub fn key(name: NameBuf) -> Grant {
        Grant {
            key: Some(name),
            ..Grant::default()
        }
    }

    #[inline]
    fn matches(&self, sender: &Sender, certified: &[NameBuf]) -> bool {
        self.token.is_none() && self.fits(sender, certified)
    }

    fn covers(&self, name: Name<'_>, rtype: Rtype) -> bool {
        let has_name = |all: &Vec<Names>| all.iter().any(|names| names.has(name));
        self.names.as_ref().is_none_or(has_name)
            && self.types.as_ref().is_none_or(|all| all.contains(&rtype))
    }

    #[inline]
    fn fits(&self, sender: &Sender, certified: &[NameBuf]) -> bool {
        let address = sender.address.to_canonical();
        self.network.is_none_or(|it| it.contains(&address))
            && self.networks.as_ref().is_none_or(|it| it.contains(address))
            && (self.key.is_none() || self.key == sender.key)
            && (sender.is_encrypted || !self.encrypted)
            && self
                .certificate
                .as_ref()
                .is_none_or(|name| certified.contains(name))
    }
}

impl From<IpNet> for Grant {
    fn from(network: IpNet) -> Grant {
        Grant {
            network: Some(network),
            ..Grant::default()
        }
    }
}

impl Names {
    fn has(&self, name: Name<'_>) -> bool {
        match self {
            Names::Exact(only) => name == only.name(),
            Names::Below(top) => name
                .parent()
                .is_some_and(|parent| parent.is_within(top.name())),
            Names::Starting(label) => name.first_label().eq_ignore_ascii_case(label),
        }
    }
}
