//! Who may do what to a zone.

use std::net::IpAddr;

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

impl std::fmt::Display for Sender {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.address)?;
        self.key
            .iter()
            .try_for_each(|key| write!(f, " with key {key}"))
    }
}

/// A list of grants, any one of which admits a sender. The default admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Acl(Box<[Grant]>);

/// Admits a sender that meets all of its conditions. The default has none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// Where the sender must be.
    pub network: Option<IpNet>,
    /// The key that it must have.
    pub key: Option<NameBuf>,
    /// Whether it must come over an encrypted transport.
    pub encrypted: bool,
    /// A DNS name that its certificate must have. Only transfers can meet this.
    pub certificate: Option<NameBuf>,
    /// The names that it may update.
    pub names: Option<Vec<Names>>,
    /// The types that it may update.
    pub types: Option<Vec<Rtype>>,
}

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

    /// Whether it admits the sender, for some names and types at least.
    pub fn admits(&self, sender: &Sender) -> bool {
        self.admits_certified(sender, &[])
    }

    pub(crate) fn admits_certified(&self, sender: &Sender, certified: &[NameBuf]) -> bool {
        self.0.iter().any(|grant| grant.admits(sender, certified))
    }

    /// Whether the sender may update this RRset.
    pub fn permits(&self, sender: &Sender, name: Name<'_>, rtype: Rtype) -> bool {
        self.0.iter().any(|grant| {
            grant.admits(sender, &[])
                && grant
                    .names
                    .as_ref()
                    .is_none_or(|all| all.iter().any(|names| names.has(name)))
                && grant
                    .types
                    .as_ref()
                    .is_none_or(|types| types.contains(&rtype))
        })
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

    fn admits(&self, sender: &Sender, certified: &[NameBuf]) -> bool {
        self.network
            .is_none_or(|network| network.contains(&sender.address.to_canonical()))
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
