//! The Linux path: one thread for each worker, with a socket of its own on every address.

use std::io;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::mmsg::{self, Messages, Poller};
use super::{Batch, DatagramService};
use crate::os::interrupt;

/// A thread may not have begun to wait when it is interrupted, so that is done again this soon.
const RETRY: Duration = Duration::from_micros(200);

/// They run until the process ends, even if this is dropped.
pub struct Threads(Vec<(JoinHandle<()>, Arc<Orders>)>);

#[derive(Default)]
struct Orders {
    sockets: Mutex<Vec<Arc<UdpSocket>>>,
    /// Whether the worker has yet to take them.
    are_new: AtomicBool,
}

impl Threads {
    pub fn start<S: DatagramService>(
        workers: usize,
        mut service: impl FnMut() -> S,
    ) -> io::Result<Threads> {
        let start = |worker| {
            let (orders, service) = (Arc::<Orders>::default(), service());
            let (builder, own) = (
                thread::Builder::new().name(format!("udp-{worker}")),
                orders.clone(),
            );
            Ok((builder.spawn(move || work(&own, service))?, orders))
        };
        (0..workers)
            .map(start)
            .collect::<io::Result<_>>()
            .map(Threads)
    }

    /// Workers share a socket where an address has too few, and have several where it has more.
    pub fn serve(&self, addresses: &[&[Arc<UdpSocket>]]) -> io::Result<()> {
        for socket in addresses.iter().copied().flatten() {
            socket.set_nonblocking(false)?;
            mmsg::prepare(socket)?;
        }
        for (worker, (_, orders)) in self.0.iter().enumerate() {
            let share = addresses
                .iter()
                .filter(|all| !all.is_empty())
                .flat_map(|all| all.iter().skip(worker % all.len()).step_by(self.0.len()));
            *orders
                .sockets
                .lock()
                .unwrap_or_else(PoisonError::into_inner) = share.cloned().collect();
            orders.are_new.store(true, Ordering::Release);
        }
        let is_behind = |(thread, orders): &&(JoinHandle<()>, Arc<Orders>)| {
            orders.are_new.load(Ordering::Acquire) && !thread.is_finished()
        };
        while self
            .0
            .iter()
            .filter(is_behind)
            .map(|(thread, _)| interrupt(thread))
            .count()
            > 0
        {
            thread::sleep(RETRY);
        }
        Ok(())
    }
}

fn work(orders: &Orders, mut service: impl DatagramService) {
    let (mut batch, mut messages) = (Batch::new(), Messages::new());
    let mut turn = |socket: &Arc<UdpSocket>, wait: bool| {
        if messages.receive(socket, &mut batch, wait) {
            if service.wants_destinations() {
                messages.note_destinations(socket, &mut batch);
            }
            service.serve(&mut batch);
            messages.send(socket, &batch);
            batch.hand_over(|index| messages.later(socket, index));
        }
    };
    let mut sockets = Vec::<Arc<UdpSocket>>::new();
    loop {
        let mut poller = Poller::new(sockets.iter().map(AsRawFd::as_raw_fd));
        while !orders.are_new.load(Ordering::Acquire) {
            match &sockets[..] {
                // With one socket the read itself can wait, which saves a system call for each batch.
                [socket] => turn(socket, true),
                _ => poller
                    .wait(-1)
                    .for_each(|index| turn(&sockets[index], false)),
            }
        }
        sockets = std::mem::take(
            &mut orders
                .sockets
                .lock()
                .unwrap_or_else(PoisonError::into_inner),
        );
        orders.are_new.store(false, Ordering::Release);
    }
}
