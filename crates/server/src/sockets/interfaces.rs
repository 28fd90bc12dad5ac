//! Listening on the addresses that the machine's interfaces have now.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use tracing::warn;
use zonecut_config::Interfaces;
use zonecut_net::Binding;

use super::post::{Origin, Pile, Post, Role};

pub struct Follower {
    wanted: Vec<Interfaces>,
    workers: usize,
    /// The addresses that could not be bound, and of which that has been said.
    failed: BTreeSet<SocketAddr>,
}

impl Follower {
    pub fn new(wanted: &[Interfaces], workers: usize) -> Follower {
        let follower = Follower {
            wanted: wanted.into(),
            workers,
            failed: BTreeSet::new(),
        };
        for one in wanted
            .iter()
            .filter(|&one| addresses(std::slice::from_ref(one)).is_some_and(|all| all.is_empty()))
        {
            let name = one.name.as_deref().unwrap_or("*");
            match one.is_absent() {
                true => {
                    warn!("this machine has no interface `{name}` now, which is served once it has")
                }
                false => {
                    warn!("the interface `{name}` has no address now, and is served once it has")
                }
            }
        }
        follower
    }

    pub fn is_idle(&self) -> bool {
        self.wanted.is_empty()
    }

    /// Whether there is an address that it could not bind.
    pub fn has_failed(&self) -> bool {
        !self.failed.is_empty()
    }

    /// The addresses that have gone, and a post for each that has come. One that another program
    /// has is tried again the next time.
    pub fn look<'p>(
        &mut self,
        posts: impl Iterator<Item = &'p Post>,
        pile: &mut Pile,
    ) -> (Vec<SocketAddr>, Vec<Post>) {
        let Some(mut there) = addresses(&self.wanted) else {
            return Default::default();
        };
        let plain = posts.filter(|post| post.role == Role::Plain);
        let gone =
            plain.filter(|post| !there.remove(&post.address) && post.origin == Origin::Followed);
        let gone = Vec::from_iter(gone.map(|post| post.address));
        self.failed.retain(|address| there.contains(address));
        // It may still be tentative (RFC 4862 section 5.4).
        let mut binding = Binding::default();
        binding.is_free = cfg!(target_os = "linux");
        let mut bind = |address| match pile.bind(Role::Plain, address, self.workers, binding) {
            Ok(post) => Some(Post {
                origin: Origin::Followed,
                ..post
            }),
            Err(error) => {
                if self.failed.insert(address) {
                    warn!("{}", pile.explain(address, &error));
                }
                None
            }
        };
        (gone, there.into_iter().filter_map(&mut bind).collect())
    }
}

/// Gives nothing if the system cannot be asked now, as when it is out of files.
fn addresses(wanted: &[Interfaces]) -> Option<BTreeSet<SocketAddr>> {
    if wanted.is_empty() {
        return Some(BTreeSet::new());
    }
    let mut all = BTreeSet::new();
    for own in if_addrs::get_if_addrs().ok()? {
        // An IPv4 address may have a label, as in `eth0:1`.
        let name = own.name.split(':').next();
        let ports = wanted
            .iter()
            .filter(|it| it.name.is_none() || it.name.as_deref() == name);
        all.extend(ports.map(|it| match own.ip() {
            IpAddr::V6(ip) if ip.is_unicast_link_local() => {
                SocketAddrV6::new(ip, it.port, 0, own.index.unwrap_or(0)).into()
            }
            ip => SocketAddr::new(ip, it.port),
        }));
    }
    Some(all)
}
