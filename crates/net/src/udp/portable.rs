//! The path for every system. `quinn-udp` knows how each one tells the address that was asked.

use std::io::{self, IoSliceMut};
use std::sync::Arc;

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::runtime::Handle;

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
    let is_wildcard = socket
        .local_addr()
        .is_ok_and(|address| address.ip().is_unspecified());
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
            _ = state.try_send(socket.into(), &reply);
        };
        batch.outgoing().for_each(|(_, reply)| send(&shared, reply));
        batch.hand_over(|_| {
            let shared = shared.clone();
            Later::new(move |reply| reply.iter().for_each(|reply| send(&shared, reply)))
        });
    }
}
