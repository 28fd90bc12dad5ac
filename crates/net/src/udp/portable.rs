//! The path for every system. `quinn-udp` knows how each one tells the address that was asked.

use std::io::{self, IoSliceMut};
use std::sync::Arc;

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::runtime::Handle;
use zonecut_wire::{Flags, Header, Question};

use super::{BATCH, Batch, DatagramService, MAX_DATAGRAM};
use crate::Later;

pub fn start<S: DatagramService>(
    addresses: Vec<Vec<std::net::UdpSocket>>,
    workers: usize,
    runtime: &Handle,
    mut service: impl FnMut() -> S,
) -> io::Result<()> {
    let _context = runtime.enter();
    for socket in addresses.into_iter().flatten() {
        let state = UdpSocketState::new((&socket).into())?;
        let shared = Arc::new((UdpSocket::from_std(socket)?, state));
        for _ in 0..workers {
            runtime.spawn(work(shared.clone(), service()));
        }
    }
    Ok(())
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
