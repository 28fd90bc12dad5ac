//! AF_XDP: queries go from the driver's ring to the service and back, past the kernel's stack.
//!
//! A reply leaves in the frame that its query came in, by the same link. One that is not ready at
//! once, or is too large, leaves through the ordinary socket.

mod bpf;
mod btf;
mod claim;
mod filter;
mod packet;
mod socket;
mod workers;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use self::claim::Claim;
use self::packet::{Datagram, ETHERNET};
use self::socket::{Frame, Interface, XdpSocket};
pub use self::workers::XdpWorkers;
use super::mmsg::{Poller, send_from};
use super::{BATCH, Batch, DatagramService};
use crate::{Later, Listener};

/// The kernel takes a moment to free the queues of a process that has ended.
const BIND_TRIES: usize = 40;
const BIND_PAUSE: Duration = Duration::from_millis(50);

/// How long to wait for new frames while old ones are still leaving, in milliseconds.
const BUSY_WAIT: i32 = 1;

/// The queues of one interface, with the filter attached until they are dropped or stopped.
pub struct Xdp(Vec<Queue>, Arc<Claim>);

struct Queue {
    socket: XdpSocket,
    link: Arc<Link>,
}

struct Link {
    index: u32,
    max_frame: usize,
    /// The ordinary socket for each address that is taken.
    sockets: HashMap<SocketAddr, Arc<UdpSocket>>,
    /// A packet that claims to come from one of these is forged.
    own: Vec<IpAddr>,
}

impl Xdp {
    /// Takes the queries for `listeners` that come in on an interface, once it is served. A wildcard stands for the
    /// addresses that the machine has now. An error names the step, and its mend.
    pub fn attach(name: &str, listeners: &[Listener]) -> io::Result<Xdp> {
        let interface = Interface::named(name).map_err(explain("find the interface"))?;
        if !interface.is_ethernet {
            return Err(io::Error::other(
                "it is not an Ethernet interface; name one that is",
            ));
        }
        let mut own: Vec<_> = if_addrs::get_if_addrs()?
            .iter()
            .map(if_addrs::Interface::ip)
            .collect();
        own.sort();
        let places = claim::places(name)?;
        let mut sockets = HashMap::new();
        for Listener { address, udp, .. } in listeners {
            let socket = Arc::new(udp[0].try_clone()?);
            let is_meant = |ip: &&IpAddr| {
                **ip == address.ip()
                    || address.ip().is_unspecified() && ip.is_ipv4() == address.is_ipv4()
            };
            let meant = places.keys().filter(is_meant);
            sockets.extend(meant.map(|&ip| (SocketAddr::new(ip, address.port()), socket.clone())));
        }
        if sockets.is_empty() {
            return Err(io::Error::other(
                "no address that is listened on can be reached through it; listen on one that can",
            ));
        }

        let make_maps = || {
            Ok((
                bpf::Map::new(bpf::HASH_MAP, sockets.len())?,
                bpf::Map::new(bpf::SOCKET_MAP, interface.queues as usize)?,
            ))
        };
        let (addresses, queues) = make_maps().map_err(explain("make its maps"))?;
        let attach = |tag_function: Option<i32>| {
            let program = filter::assemble(&interface, tag_function, &addresses.0, &queues.0);
            bpf::attach(&program, interface.index, tag_function.is_some())
        };
        // Only a driver with XDP of its own can be asked for tags, from Linux 6.8.
        let asking =
            btf::function(filter::TAG_FUNCTION).and_then(|number| attach(Some(number)).ok());
        let attachment = asking
            .map_or_else(|| attach(None), Ok)
            .map_err(explain("attach its program"))?;
        let claim = Arc::new(Claim {
            name: name.into(),
            link_address: interface.link_address,
            addresses: sockets.keys().copied().collect(),
            map: addresses,
            places: Default::default(),
            attachment: Some(attachment).into(),
        });
        let link = Arc::new(Link {
            index: interface.index,
            max_frame: ETHERNET + interface.mtu,
            sockets,
            own,
        });
        let open = |queue: u32| {
            let socket = bind(interface.index, queue).map_err(explain("open its socket"))?;
            queues.insert(queue.to_ne_bytes(), socket.as_raw_fd() as u32)?;
            Ok(Queue {
                socket,
                link: link.clone(),
            })
        };
        (0..interface.queues)
            .map(open)
            .collect::<io::Result<_>>()
            .map(|queues| Xdp(queues, claim))
    }

    /// The number of its queues.
    pub fn queues(&self) -> usize {
        self.0.len()
    }

    /// Shares the queues out among up to `workers` threads, which run until the process ends.
    pub fn serve<S: DatagramService>(
        all: Vec<Xdp>,
        workers: usize,
        service: impl FnMut() -> S,
    ) -> io::Result<()> {
        Xdp::start(all, workers, service).map(drop)
    }

    /// As [`Xdp::serve`], with a way to stop.
    pub fn start<S: DatagramService>(
        all: Vec<Xdp>,
        workers: usize,
        mut service: impl FnMut() -> S,
    ) -> io::Result<XdpWorkers> {
        (all.iter()).try_for_each(|xdp| xdp.1.renew().map_err(explain("fill its maps")))?;
        let mut running = XdpWorkers::new(all.iter().map(|xdp| xdp.1.clone()).collect())?;
        let mut shares = Vec::<Vec<Queue>>::new();
        for (at, queue) in all.into_iter().flat_map(|xdp| xdp.0).enumerate() {
            match shares.get_mut(at % workers.max(1)) {
                Some(share) => share.push(queue),
                None => shares.push(vec![queue]),
            }
        }
        for (worker, share) in shares.into_iter().enumerate() {
            let service = service();
            running.spawn(format!("xdp-{worker}"), move |end| {
                work(share, service, end)
            })?;
        }
        Ok(running)
    }
}

fn bind(interface: u32, queue: u32) -> io::Result<XdpSocket> {
    for _ in 0..BIND_TRIES {
        match XdpSocket::bind(interface, queue) {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => thread::sleep(BIND_PAUSE),
            result => return result,
        }
    }
    Err(io::Error::from_raw_os_error(libc::EBUSY))
}

fn explain(step: &'static str) -> impl Fn(io::Error) -> io::Error {
    move |error| {
        let mend = match error.raw_os_error().unwrap_or(0) {
            libc::ENODEV => "`ip link` shows the names",
            libc::EPERM | libc::EACCES | libc::ENOBUFS => {
                "start as root, or with CAP_BPF, CAP_NET_ADMIN, CAP_NET_RAW and CAP_IPC_LOCK"
            }
            libc::EBUSY | libc::EEXIST => "another XDP program has the interface; stop it",
            _ => "it takes Linux 5.9 or later, with XDP sockets",
        };
        io::Error::new(error.kind(), format!("cannot {step}: {error}; {mend}"))
    }
}

fn work(mut queues: Vec<Queue>, mut service: impl DatagramService, end: RawFd) {
    let mut poller = Poller::new(
        queues
            .iter()
            .map(|queue| queue.socket.as_raw_fd())
            .chain([end]),
    );
    let mut is_ending = false;
    let (mut batch, mut frames, mut requests) = (Batch::new(), Vec::new(), Vec::new());
    loop {
        let (mut has_work, mut is_sending) = (false, false);
        for queue in &mut queues {
            queue.socket.receive(&mut frames, BATCH);
            if !frames.is_empty() {
                has_work = true;
                queue.read(&mut frames, &mut batch, &mut requests);
                service.serve(&mut batch);
                queue.reply(&mut batch, &mut requests);
            }
            is_sending |= queue.socket.flush();
        }
        if !has_work {
            // The rings have been emptied once more since the filter went.
            if is_ending {
                return;
            }
            let mut ready = poller.wait(if is_sending { BUSY_WAIT } else { -1 });
            is_ending = ready.any(|index| index == queues.len());
        }
    }
}

impl Queue {
    #[inline]
    fn read(
        &mut self,
        frames: &mut Vec<Frame>,
        batch: &mut Batch,
        requests: &mut Vec<(Frame, Datagram)>,
    ) {
        batch.clear();
        let mut start = 0;
        for mut frame in frames.drain(..) {
            let (size, octets) = (frame.size, self.socket.octets(&mut frame));
            let is_foreign =
                |request: &Datagram| self.link.own.binary_search(&request.peer.ip()).is_err();
            let Some(mut request) = octets.get(..size).and_then(packet::read).filter(is_foreign)
            else {
                self.socket.discard(frame);
                continue;
            };
            if let SocketAddr::V6(peer) = &mut request.peer
                && peer.ip().is_unicast_link_local()
            {
                peer.set_scope_id(self.link.index);
            }
            let size = request.payload.len();
            batch.requests.octets[start..start + size]
                .copy_from_slice(&octets[request.payload.clone()]);
            batch.requests.push(request.peer, start, size);
            start += size;
            requests.push((frame, request));
        }
        batch
            .requests
            .note_destinations(|index| Some(requests[index].1.own));
    }

    #[inline]
    fn reply(&mut self, batch: &mut Batch, requests: &mut Vec<(Frame, Datagram)>) {
        batch.hand_over(|index| {
            let (link, request) = (self.link.clone(), requests[index].1.clone());
            Later::new(move |reply| {
                reply
                    .iter()
                    .for_each(|reply| link.send_slowly(&request, reply))
            })
        });
        let mut replies = batch.outgoing().peekable();
        for (index, (mut frame, request)) in requests.drain(..).enumerate() {
            if let Some((_, reply)) = replies.next_if(|reply| reply.0 == index) {
                let size = packet::turn(self.socket.octets(&mut frame), &request, reply);
                if let Some(size) = size.filter(|&size| size <= self.link.max_frame) {
                    frame.size = size;
                    self.socket.send(frame);
                    continue;
                }
                self.link.send_slowly(&request, reply);
            }
            self.socket.discard(frame);
        }
    }
}

impl Link {
    #[cold]
    fn send_slowly(&self, request: &Datagram, reply: &[u8]) {
        if let Some(socket) = self.sockets.get(&request.own) {
            send_from(socket, request.own.ip(), request.peer, reply);
        }
    }
}
