//! The path for every system. `quinn-udp` knows how each one tells the address that was asked.

use std::io::{self, IoSliceMut};
use std::sync::Arc;

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use zonecut_wire::{Flags, Header, Question};

use super::{BATCH, Batch, DatagramService, MAX_DATAGRAM};
use crate::Later;

type Starter = dyn FnMut(&[&[Arc<std::net::UdpSocket>]]) -> io::Result<Vec<AbortHandle>> + Send;

/// The tasks that run, and how to start others in their place.
pub struct Tasks(Vec<AbortHandle>, Box<Starter>);

impl Tasks {
    pub fn new<S: DatagramService>(
        workers: usize,
        runtime: &Handle,
        mut service: impl FnMut() -> S + Send + 'static,
    ) -> Tasks {
        let runtime = runtime.clone();
        Tasks(
            Vec::new(),
            Box::new(move |addresses| start(addresses, workers, &runtime, &mut service)),
        )
    }

    /// A task ends only while it waits, and so never with a request in hand.
    pub fn serve(&mut self, addresses: &[&[Arc<std::net::UdpSocket>]]) -> io::Result<()> {
        self.0.iter().for_each(AbortHandle::abort);
        while !self.0.iter().all(AbortHandle::is_finished) {
            std::thread::yield_now();
        }
        self.0 = self.1(addresses)?;
        Ok(())
    }
}

pub fn start<S: DatagramService>(
    addresses: &[&[Arc<std::net::UdpSocket>]],
    workers: usize,
    runtime: &Handle,
    mut service: impl FnMut() -> S,
) -> io::Result<Vec<AbortHandle>> {
    let (_context, mut tasks) = (runtime.enter(), Vec::new());
    for socket in addresses.iter().copied().flatten() {
        let socket = socket.try_clone()?;
        let state = UdpSocketState::new((&socket).into())?;
        let shared = Arc::new((UdpSocket::from_std(socket)?, state));
        for _ in 0..workers {
            tasks.push(
                runtime
                    .spawn(work(shared.clone(), service()))
                    .abort_handle(),
            );
        }
    }
    Ok(tasks)
}

async fn work(shared: Arc<(UdpSocket, UdpSocketState)>, mut service: impl DatagramService) {
    let (socket, state) = &*shared;
    // Some systems refuse to be given a source address for a socket that is bound to one.
    let bound = socket.local_addr().ok();
    let is_wildcard = bound.is_some_and(|address| address.ip().is_unspecified());
    let mut batch = Batch::new();
    loop {
        let mut meta = [RecvMeta::default()];
        let read = || {
            state.recv(
                socket.into(),
                &mut [IoSliceMut::new(&mut batch.requests.octets)],
                &mut meta,
            )
        };
        if socket.async_io(Interest::READABLE, read).await.is_err() {
            continue;
        }
        // The system may have joined several datagrams of one sender.
        let [
            RecvMeta {
                addr,
                len,
                stride,
                dst_ip,
                ..
            },
        ] = meta;
        batch.clear();
        for start in (0..len).step_by(stride.max(1)).take(BATCH) {
            batch
                .requests
                .push(addr, start, stride.min(len - start).min(MAX_DATAGRAM));
        }
        let asked = bound.map(|bound| (dst_ip.unwrap_or(bound.ip()), bound.port()).into());
        batch.requests.note_destinations(|_| asked);
        service.serve(&mut batch);
        let src_ip = dst_ip.filter(|ip| is_wildcard && !ip.is_multicast());
        let send = move |(socket, state): &(UdpSocket, UdpSocketState), contents: &[u8]| {
            let reply = Transmit {
                destination: addr,
                ecn: None,
                contents,
                segment_size: None,
                src_ip,
            };
            // These sockets make no fragments (RFC 9715 section 3.1).
            let sent = state.try_send(socket.into(), &reply);
            if sent.is_err_and(|error| error.raw_os_error() == Some(libc::EMSGSIZE))
                && let Some(contents) = &truncated(contents)
            {
                _ = state.try_send(socket.into(), &Transmit { contents, ..reply });
            }
        };
        batch.outgoing().for_each(|(_, reply)| send(&shared, reply));
        batch.hand_over(|_| {
            let shared = shared.clone();
            Later::new(move |reply| reply.iter().for_each(|reply| send(&shared, reply)))
        });
    }
}

/// The header with TC, and the question.
fn truncated(reply: &[u8]) -> Option<Vec<u8>> {
    let mut header = Header::parse(reply).filter(|header| header.questions == 1)?;
    let (question, _) = Question::split(&reply[Header::SIZE..])?;
    (header.flags, header.records) = (header.flags | Flags::TC, [0; 3]);
    Some([&header.to_wire(), &reply[Header::SIZE..][..question.size()]].concat())
}
