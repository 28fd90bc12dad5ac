//! Safe wrappers for `recvmmsg`, `sendmmsg` and `poll`.
#![allow(unsafe_code)]

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::{io, mem, ptr};

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, iovec, mmsghdr, sockaddr_in, sockaddr_in6};

use super::{BATCH, Batch, MAX_DATAGRAM, STRIDE};
use crate::Later;
use crate::listener::canonical;

/// Sets the options that a server's socket needs.
pub fn prepare(socket: &UdpSocket) -> io::Result<()> {
    let address = socket.local_addr()?;
    // Both modes disregard the path MTU, so a forged ICMP message cannot make replies leave in
    // fragments. IPv4 replies also forbid routers to split them (RFC 9715 section 3.1).
    let (level, mtu, mode, info) = match address {
        SocketAddr::V4(_) => (
            libc::IPPROTO_IP,
            libc::IP_MTU_DISCOVER,
            libc::IP_PMTUDISC_PROBE,
            libc::IP_PKTINFO,
        ),
        SocketAddr::V6(_) => (
            libc::IPPROTO_IPV6,
            libc::IPV6_MTU_DISCOVER,
            libc::IPV6_PMTUDISC_OMIT,
            libc::IPV6_RECVPKTINFO,
        ),
    };
    set_option(socket, level, mtu, mode)?;
    if address.is_ipv6() {
        // It may take IPv4 too.
        _ = set_option(
            socket,
            libc::IPPROTO_IP,
            libc::IP_MTU_DISCOVER,
            libc::IP_PMTUDISC_PROBE,
        );
    }
    // Only a wildcard socket needs to be told which address was asked.
    set_option(socket, level, info, address.ip().is_unspecified().into())
}

pub fn set_option(socket: &UdpSocket, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (value, size) = (
        (&raw const value).cast(),
        size_of::<c_int>() as libc::socklen_t,
    );
    // SAFETY: `value` points to `size` readable octets.
    match unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, size) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[repr(C)]
#[derive(Clone, Copy)]
union Address {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

#[repr(C)]
#[derive(Clone, Copy)]
union PacketInfo {
    v4: in_pktinfo,
    v6: in6_pktinfo,
}

/// The one control message that the socket delivers. Its layout is that of `CMSG_DATA`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Control {
    header: cmsghdr,
    info: PacketInfo,
}

const _: () = assert!(mem::offset_of!(Control, info) == size_of::<cmsghdr>());

/// What the kernel tells of a request, and is told again for its reply.
#[derive(Clone, Copy)]
struct Envelope {
    peer: Address,
    control: Control,
    data: iovec,
}

/// The kernel's view of one batch.
pub struct Messages {
    envelopes: Box<[Envelope; BATCH]>,
    incoming: Box<[mmsghdr; BATCH]>,
    outgoing: Box<[mmsghdr; BATCH]>,
    /// Where in memory the slots of the last batch start, and how many of them were filled.
    slots: usize,
    used: usize,
    /// The address of each socket that has been read.
    bound: HashMap<RawFd, Option<SocketAddr>>,
}

impl Messages {
    pub fn new() -> Messages {
        // SAFETY: these are C structures of numbers and pointers, for which zero is valid.
        let (envelopes, headers) = unsafe { (mem::zeroed(), mem::zeroed()) };
        Messages {
            envelopes: Box::new(envelopes),
            incoming: Box::new(headers),
            outgoing: Box::new(headers),
            slots: 0,
            used: 0,
            bound: HashMap::new(),
        }
    }

    /// Fills `batch` with what has arrived, and returns whether that is anything.
    pub fn receive(&mut self, socket: &UdpSocket, batch: &mut Batch, wait: bool) -> bool {
        let slots = batch.requests.octets.as_chunks_mut::<STRIDE>().0;
        assert_eq!(slots.len(), BATCH);
        // Only the headers that were used have changed, and a quiet server uses one at a time.
        let start = slots.as_mut_ptr().expose_provenance();
        let is_same = mem::replace(&mut self.slots, start) == start;
        for ((header, envelope), slot) in self
            .incoming
            .iter_mut()
            .zip(&mut *self.envelopes)
            .zip(slots)
            .take(if is_same { self.used } else { BATCH })
        {
            envelope.data = iovec {
                iov_base: slot.as_mut_ptr().cast(),
                iov_len: MAX_DATAGRAM,
            };
            envelope.attach(header, size_of::<Address>(), size_of::<Control>());
        }
        let flags = if wait {
            libc::MSG_WAITFORONE
        } else {
            libc::MSG_DONTWAIT
        };
        let headers = self.incoming.as_mut_ptr();
        // SAFETY: each of the BATCH headers points at buffers of the sizes that it gives, in the
        // boxes of `self` and in these slots of `batch`, which are both borrowed mutably.
        let count = unsafe {
            libc::recvmmsg(
                socket.as_raw_fd(),
                headers,
                BATCH as _,
                flags as _,
                ptr::null_mut(),
            )
        };

        batch.clear();
        self.used = usize::try_from(count).unwrap_or(0);
        for index in 0..self.used {
            let size = self.incoming[index].msg_len as usize;
            batch
                .requests
                .push(self.envelopes[index].peer(), index * STRIDE, size);
        }
        count > 0
    }

    /// For the last batch.
    #[inline(never)]
    pub fn note_destinations(&mut self, socket: &UdpSocket, batch: &mut Batch) {
        (batch.requests).note_destinations(|index| self.destination(socket, index));
    }

    fn destination(&mut self, socket: &UdpSocket, index: usize) -> Option<SocketAddr> {
        let bound = self.bound.entry(socket.as_raw_fd());
        let mut address = (*bound.or_insert_with(|| socket.local_addr().ok()))?;
        if self.incoming[index].msg_hdr.msg_controllen > 0 {
            address.set_ip(self.envelopes[index].control.destination());
        }
        Some(address)
    }

    /// The way back to the sender of a request in the last batch.
    pub fn later(&self, socket: &Arc<UdpSocket>, index: usize) -> Later {
        let (
            socket,
            Envelope {
                peer, mut control, ..
            },
        ) = (socket.clone(), self.envelopes[index]);
        let libc::msghdr {
            msg_namelen,
            msg_controllen,
            ..
        } = self.incoming[index].msg_hdr;
        control.leave_routing_to_kernel();
        Later::new(move |reply| {
            let Some(mut reply) = reply else {
                return;
            };
            let data = iovec {
                iov_base: reply.as_mut_ptr().cast(),
                iov_len: reply.len(),
            };
            // SAFETY: this is a C structure of numbers and pointers, for which zero is valid.
            let (mut envelope, mut header) = (
                Envelope {
                    peer,
                    control,
                    data,
                },
                unsafe { mem::zeroed() },
            );
            envelope.attach(&mut header, msg_namelen as _, msg_controllen as _);
            send_one(&socket, || {
                // SAFETY: the header points at `envelope` and `reply`, with sizes that they have.
                let sent = unsafe {
                    libc::sendmsg(
                        socket.as_raw_fd(),
                        &raw const header.msg_hdr,
                        libc::MSG_DONTWAIT,
                    )
                };
                usize::try_from(sent).map_err(|_| io::Error::last_os_error())
            });
        })
    }

    /// Sends the replies in `batch`, each from the address that its request went to.
    pub fn send(&mut self, socket: &UdpSocket, batch: &Batch) {
        let mut count = 0;
        for (index, reply) in batch.outgoing().filter(|(index, _)| *index < self.used) {
            let (received, envelope) = (&self.incoming[index].msg_hdr, &mut self.envelopes[index]);
            envelope.data = iovec {
                iov_base: reply.as_ptr().cast_mut().cast(),
                iov_len: reply.len(),
            };
            if received.msg_controllen > 0 {
                envelope.control.leave_routing_to_kernel();
            }
            envelope.attach(
                &mut self.outgoing[count],
                received.msg_namelen as _,
                received.msg_controllen as _,
            );
            count += 1;
        }
        let (mut pending, mut fragments) = (&mut self.outgoing[..count], false);
        while !pending.is_empty() {
            let (headers, count) = (pending.as_mut_ptr(), pending.len() as _);
            // SAFETY: each pending header was just pointed at an envelope in `self` and a reply
            // in `batch`. The sizes are those that the kernel filled, and it only reads them.
            let sent = unsafe {
                libc::sendmmsg(socket.as_raw_fd(), headers, count, libc::MSG_DONTWAIT as _)
            };
            if sent < 0
                && !fragments
                && io::Error::last_os_error().raw_os_error() == Some(libc::EMSGSIZE)
            {
                fragments = true;
                allow_fragments(socket);
                continue;
            }
            // A reply that cannot be sent is dropped, and must not hold up the others.
            pending = &mut pending[sent.max(1) as usize..];
        }
    }
}

impl Envelope {
    #[inline]
    fn attach(&mut self, header: &mut mmsghdr, peer_size: usize, control_size: usize) {
        let header = &mut header.msg_hdr;
        (header.msg_name, header.msg_namelen) = ((&raw mut self.peer).cast(), peer_size as _);
        (header.msg_control, header.msg_controllen) =
            ((&raw mut self.control).cast(), control_size as _);
        (header.msg_iov, header.msg_iovlen) = (&raw mut self.data, 1);
    }

    #[inline]
    fn peer(&self) -> SocketAddr {
        // SAFETY: all of the union is initialised, and any bits are valid for either field.
        let (v4, v6) = unsafe { (self.peer.v4, self.peer.v6) };
        let port = u16::from_be(v4.sin_port);
        match c_int::from(v4.sin_family) {
            libc::AF_INET => (Ipv4Addr::from_bits(u32::from_be(v4.sin_addr.s_addr)), port).into(),
            _ => canonical(
                SocketAddrV6::new(v6.sin6_addr.s6_addr.into(), port, 0, v6.sin6_scope_id).into(),
            ),
        }
    }
}

impl Control {
    fn destination(&self) -> IpAddr {
        // SAFETY: all of the union is initialised, and any bits are valid for either field.
        let (v4, v6) = unsafe { (self.info.v4, self.info.v6) };
        match self.header.cmsg_level {
            libc::IPPROTO_IP => v4.ipi_addr.s_addr.to_ne_bytes().into(),
            _ => IpAddr::from(v6.ipi6_addr.s6_addr).to_canonical(),
        }
    }

    /// Keeps the source address but not the interface, since the way back may be another one.
    /// A link-local client names its interface in its own address.
    #[inline]
    fn leave_routing_to_kernel(&mut self) {
        match self.header.cmsg_level {
            libc::IPPROTO_IP => self.info.v4.ipi_ifindex = 0,
            _ => {
                // SAFETY: all of the union is initialised, and any bits are valid for the field.
                let source = std::net::Ipv6Addr::from(unsafe { self.info.v6 }.ipi6_addr.s6_addr);
                if source.is_multicast() {
                    // It cannot be a source, so the kernel chooses one (RFC 2181 section 4.1).
                    self.info.v6.ipi6_addr.s6_addr = [0; 16];
                } else if !source.is_unicast_link_local() {
                    self.info.v6.ipi6_ifindex = 0;
                }
            }
        }
    }
}

/// Sends one reply whose request did not come through this socket.
pub fn send_from(socket: &UdpSocket, source: IpAddr, peer: SocketAddr, reply: &[u8]) {
    // SAFETY: this is a C structure of numbers, for which zero is valid.
    let mut control: Control = unsafe { mem::zeroed() };
    let (level, kind, size) = match source {
        IpAddr::V4(source) => {
            control.info.v4.ipi_spec_dst.s_addr = source.to_bits().to_be();
            (libc::IPPROTO_IP, libc::IP_PKTINFO, size_of::<in_pktinfo>())
        }
        IpAddr::V6(source) => {
            control.info.v6.ipi6_addr.s6_addr = source.octets();
            (
                libc::IPPROTO_IPV6,
                libc::IPV6_PKTINFO,
                size_of::<in6_pktinfo>(),
            )
        }
    };
    let size = size_of::<cmsghdr>() + size;
    (
        control.header.cmsg_level,
        control.header.cmsg_type,
        control.header.cmsg_len,
    ) = (level, kind, size as _);
    // SAFETY: the header and the field that was chosen take this many octets, without padding.
    let control = unsafe { std::slice::from_raw_parts((&raw const control).cast(), size) };
    let (peer, data) = (peer.into(), [io::IoSlice::new(reply)]);
    let message = socket2::MsgHdr::new()
        .with_addr(&peer)
        .with_buffers(&data)
        .with_control(control);
    send_one(socket, || {
        socket2::SockRef::from(socket).sendmsg(&message, libc::MSG_DONTWAIT)
    });
}

/// Sends a reply that is not part of a batch, in fragments if it must be.
fn send_one(socket: &UdpSocket, send: impl Fn() -> io::Result<usize>) {
    if send().is_err_and(|error| error.raw_os_error() == Some(libc::EMSGSIZE)) {
        allow_fragments(socket);
        _ = send();
    }
}

/// For when the operator allows replies that are larger than the interface takes.
fn allow_fragments(socket: &UdpSocket) {
    _ = set_option(
        socket,
        libc::IPPROTO_IP,
        libc::IP_MTU_DISCOVER,
        libc::IP_PMTUDISC_OMIT,
    );
}

/// Waits for any of several sockets.
pub struct Poller(Vec<libc::pollfd>);

impl Poller {
    pub fn new(sockets: impl Iterator<Item = RawFd>) -> Poller {
        let entry = |fd| libc::pollfd {
            fd,
            events: libc::POLLIN,
            revents: 0,
        };
        Poller(sockets.map(entry).collect())
    }

    /// The indexes of the sockets that may have something to read. A negative time is for ever.
    pub fn wait(&mut self, millis: i32) -> impl Iterator<Item = usize> {
        // SAFETY: the pointer and the count describe the vector, which is borrowed mutably.
        unsafe { libc::poll(self.0.as_mut_ptr(), self.0.len() as _, millis) };
        (0..self.0.len()).filter(|&index| self.0[index].revents != 0)
    }
}
