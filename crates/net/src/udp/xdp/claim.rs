//! Which addresses the filter takes on an interface, for as long as they are plainly ours.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::{Mutex, PoisonError};

use super::bpf::Map;
use super::filter::{self, ELSEWHERE, GONE, HERE, KEY_SIZE};
use super::socket::Interface;

/// The filter's value for each address.
pub type Places = HashMap<IpAddr, u32>;

pub struct Claim {
    pub name: String,
    /// The one that the filter was made for.
    pub link_address: [u8; 6],
    pub addresses: Vec<SocketAddr>,
    pub map: Map<KEY_SIZE>,
    /// What the map has been told.
    pub places: Mutex<Places>,
    pub attachment: Mutex<Option<OwnedFd>>,
}

impl Claim {
    /// Switches each address on or off, as the machine is now.
    pub fn renew(&self) -> io::Result<()> {
        let is_same =
            Interface::named(&self.name).is_ok_and(|now| now.link_address == self.link_address);
        let now = places(&self.name)
            .ok()
            .filter(|_| is_same)
            .unwrap_or_default();
        let mut before = self.places.lock().unwrap_or_else(PoisonError::into_inner);
        for &address in &self.addresses {
            let place = now.get(&address.ip());
            if place != before.get(&address.ip()) {
                self.map
                    .insert(filter::key(address), *place.unwrap_or(&GONE))?;
            }
        }
        *before = now;
        Ok(())
    }

    /// Leaves all frames to the kernel, for good.
    pub fn detach(&self) {
        *self
            .attachment
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = None;
    }
}

/// The machine's addresses that can be reached through this interface.
pub fn places(name: &str) -> io::Result<Places> {
    let mut places = Places::new();
    for one in if_addrs::get_if_addrs()?
        .iter()
        .filter(|one| !one.is_loopback())
    {
        // An address may have a label, such as `eth0:1`.
        if one.name.split(':').next() == Some(name) {
            places.insert(one.ip(), HERE);
        } else if !one.is_link_local() {
            places.entry(one.ip()).or_insert(ELSEWHERE);
        }
    }
    Ok(places)
}
