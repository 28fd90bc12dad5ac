//! What `local-networks` stands for.

use std::sync::OnceLock;

use if_addrs::IfAddr;
use ipnet::IpNet;
use zonecut_authority::Networks;

static LOCAL: OnceLock<Networks> = OnceLock::new();

/// The networks of this machine's interfaces.
pub(crate) fn local_networks() -> Networks {
    let local = LOCAL.get_or_init(Networks::default).clone();
    if local.get().is_empty() {
        follow_local_networks();
    }
    local
}

/// Whether any list has named them.
pub fn uses_local_networks() -> bool {
    LOCAL.get().is_some()
}

/// Looks at the interfaces again, if any list has named them. After a failure they stay as they were.
pub fn follow_local_networks() {
    let Some((local, Ok(interfaces))) = LOCAL.get().map(|it| (it, if_addrs::get_if_addrs())) else {
        return;
    };
    let network = |address: &IfAddr| {
        let length = match address {
            IfAddr::V4(it) => it.prefixlen,
            IfAddr::V6(it) => it.prefixlen,
        };
        // A point-to-point link may claim every address.
        IpNet::new(address.ip(), length).ok().filter(|_| length > 0)
    };
    let all = interfaces.iter().filter_map(|it| network(&it.addr));
    local.set(IpNet::aggregate(&all.collect()));
}
