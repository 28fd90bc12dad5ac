//! Who may do something.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

/// A list of networks, any one of which admits a client. The default admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Acl(Arc<[IpNet]>);

impl Acl {
    /// Whether the client with this address is admitted.
    pub fn admits(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.0.iter().any(|network| network.contains(&address))
    }
}

impl FromIterator<IpNet> for Acl {
    fn from_iter<I: IntoIterator<Item = IpNet>>(networks: I) -> Self {
        Acl(networks.into_iter().collect())
    }
}
