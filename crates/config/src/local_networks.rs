//! What `local-networks` and `local-addresses` stand for.

use std::sync::OnceLock;

use if_addrs::IfAddr;
use ipnet::IpNet;
use zonecut_authority::Networks;

/// The networks, and the addresses alone.
static LOCAL: OnceLock<[Networks; 2]> = OnceLock::new();

/// The networks of this machine's interfaces.
pub(crate) fn local_networks() -> Networks {
    both()[0].clone()
}

pub(crate) fn local_addresses() -> Networks {
    both()[1].clone()
}

/// The word that stands for these in a list.
pub fn word_for(networks: &Networks) -> &'static str {
    if *networks == both()[0] {
        "local-networks"
    } else {
        "local-addresses"
    }
}

fn both() -> &'static [Networks; 2] {
    let both = LOCAL.get_or_init(Default::default);
    if both[0].get().is_empty() {
        follow_local_networks();
    }
    both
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
    // The network of a link that is down may be reached by another way, and be somebody else's.
    let working = interfaces.iter().filter(|it| it.is_oper_up());
    let all = working.filter_map(|it| network(&it.addr));
    local[0].set(IpNet::aggregate(&all.collect()));
    local[1].set(interfaces.iter().map(|it| it.ip().into()).collect());
}
