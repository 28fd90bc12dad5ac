//! The Linux path: one thread for each worker, with a socket of its own on every address.

use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::{io, thread};

use super::mmsg::{self, Messages, Poller};
use super::{Batch, DatagramService};

pub fn start<S: DatagramService>(
    addresses: Vec<Vec<UdpSocket>>,
    mut service: impl FnMut() -> S,
) -> io::Result<()> {
    let mut addresses: Vec<_> = addresses.into_iter().map(Vec::into_iter).collect();
    for worker in 0.. {
        let sockets: Vec<_> = addresses.iter_mut().filter_map(Iterator::next).collect();
        if sockets.is_empty() {
            break;
        }
        sockets.iter().try_for_each(mmsg::prepare)?;
        let service = service();
        thread::Builder::new()
            .name(format!("udp-{worker}"))
            .spawn(move || work(sockets, service))?;
    }
    Ok(())
}

fn work(sockets: Vec<UdpSocket>, mut service: impl DatagramService) -> ! {
    let mut poller = Poller::new(sockets.iter().map(AsRawFd::as_raw_fd));
    let sockets: Vec<_> = sockets.into_iter().map(Arc::new).collect();
    let (mut batch, mut messages) = (Batch::new(), Messages::new());
    let mut turn = |socket: &Arc<UdpSocket>, wait: bool| {
        if messages.receive(socket, &mut batch, wait) {
            service.serve(&mut batch);
            messages.send(socket, &batch);
            batch.hand_over(|index| messages.later(socket, index));
        }
    };
    // With one socket the read itself can wait, which saves a system call for each batch.
    if let [socket] = &sockets[..] {
        loop {
            turn(socket, true);
        }
    }

    loop {
        poller
            .wait(-1)
            .for_each(|index| turn(&sockets[index], false));
    }
}
