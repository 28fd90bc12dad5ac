//! A safe AF_XDP socket. Each frame of its memory belongs to the kernel or to one [`Frame`].
#![allow(unsafe_code)]

use std::ffi::CString;
use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicU32, Ordering};

use libc::{SOL_XDP, xdp_desc, xdp_ring_offset};
use memmap2::{MmapOptions, MmapRaw};
use socket2::{Domain, Socket, Type};

/// Every ring has room for all of them, so none can be full.
const FRAMES: u32 = 2048;
const FRAME_SIZE: usize = 2048;

/// The most that one call sends when the kernel has to copy.
const KICK: u32 = 32;

/// A network interface.
pub struct Interface {
    pub index: u32,
    pub mtu: usize,
    pub queues: u32,
    pub is_ethernet: bool,
    pub link_address: [u8; 6],
    /// Whether it may take VLAN tags off before the filter sees a frame.
    pub hides_tags: bool,
}

pub struct XdpSocket {
    socket: Socket,
    memory: MmapRaw,
    fill: Ring<u64>,
    received: Ring<xdp_desc>,
    sending: Ring<xdp_desc>,
    sent: Ring<u64>,
}

/// A frame that has come. It must go back to the socket that it came from.
pub struct Frame {
    at: usize,
    pub size: usize,
}

/// One side of a ring that is shared with the kernel.
struct Ring<T> {
    memory: MmapRaw,
    offsets: xdp_ring_offset,
    /// Our own position, which the kernel learns of at [`Ring::publish`].
    next: u32,
    entries: PhantomData<T>,
}

impl Interface {
    pub fn named(name: &str) -> io::Result<Interface> {
        const GET_CHANNELS: u32 = 0x3c;
        const GET_FLAGS: u32 = 0x25;
        const STRIPS_TAGS: u32 = 1 << 8;
        let (socket, name) = (
            Socket::new(Domain::IPV4, Type::DGRAM, None)?,
            CString::new(name)?,
        );
        // SAFETY: this is a C structure of numbers and pointers, for which zero is valid.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        if name.count_bytes() >= request.ifr_name.len() {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        request
            .ifr_name
            .iter_mut()
            .zip(name.as_bytes())
            .for_each(|(to, &from)| *to = from as _);
        // The command, four maxima, and the numbers of receiving, sending, other and combined queues.
        let mut channels = [GET_CHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
        let mut flags = [GET_FLAGS, STRIPS_TAGS];
        // SAFETY: each of these commands takes an `ifreq`, and fills the field that is then read.
        // The first two fill `channels` and `flags` instead, which have the sizes of
        // `ethtool_channels` and `ethtool_value`.
        unsafe {
            let ask = |command: libc::c_ulong| {
                let mut request = request;
                checked(libc::ioctl(
                    socket.as_raw_fd(),
                    command as _,
                    &raw mut request,
                ))
                .map(|()| request.ifr_ifru)
            };
            for data in [channels.as_mut_ptr(), flags.as_mut_ptr()] {
                let mut request = request;
                request.ifr_ifru.ifru_data = data.cast();
                libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request);
            }
            let link = ask(libc::SIOCGIFHWADDR)?.ifru_hwaddr;
            Ok(Interface {
                index: ask(libc::SIOCGIFINDEX)?.ifru_ifindex as u32,
                mtu: ask(libc::SIOCGIFMTU)?.ifru_mtu as usize,
                is_ethernet: link.sa_family == libc::ARPHRD_ETHER,
                link_address: std::array::from_fn(|at| link.sa_data[at] as _),
                hides_tags: flags[1] & STRIPS_TAGS != 0,
                queues: (channels[5] + channels[8]).max(1),
            })
        }
    }
}

impl XdpSocket {
    /// Without copies if the driver can do that.
    pub fn bind(interface: u32, queue: u32) -> io::Result<XdpSocket> {
        let socket = Socket::new(libc::AF_XDP.into(), Type::RAW, None)?;
        let memory = MmapRaw::from(
            MmapOptions::new()
                .len(FRAMES as usize * FRAME_SIZE)
                .map_anon()?,
        );
        let (fd, addr, len) = (
            socket.as_raw_fd(),
            memory.as_mut_ptr().expose_provenance() as u64,
            memory.len() as u64,
        );
        let area = libc::xdp_umem_reg {
            addr,
            len,
            chunk_size: FRAME_SIZE as u32,
            headroom: 0,
            flags: 0,
            tx_metadata_len: 0,
        };
        // SAFETY: the area is a mapping that is kept with the socket, and that no reference points
        // into but those of `XdpSocket::octets`. The other options are numbers.
        let offsets = unsafe {
            checked(libc::setsockopt(
                fd,
                SOL_XDP,
                libc::XDP_UMEM_REG,
                (&raw const area).cast(),
                size_of_val(&area) as _,
            ))?;
            for ring in [
                libc::XDP_UMEM_FILL_RING,
                libc::XDP_RX_RING,
                libc::XDP_TX_RING,
                libc::XDP_UMEM_COMPLETION_RING,
            ] {
                checked(libc::setsockopt(
                    fd,
                    SOL_XDP,
                    ring,
                    std::ptr::from_ref(&FRAMES).cast(),
                    4,
                ))?;
            }
            let mut offsets: libc::xdp_mmap_offsets = std::mem::zeroed();
            let mut size = size_of_val(&offsets) as libc::socklen_t;
            checked(libc::getsockopt(
                fd,
                SOL_XDP,
                libc::XDP_MMAP_OFFSETS,
                (&raw mut offsets).cast(),
                &raw mut size,
            ))?;
            offsets
        };
        let mut own = XdpSocket {
            fill: Ring::map(fd, libc::XDP_UMEM_PGOFF_FILL_RING as _, offsets.fr)?,
            received: Ring::map(fd, libc::XDP_PGOFF_RX_RING as _, offsets.rx)?,
            sending: Ring::map(fd, libc::XDP_PGOFF_TX_RING as _, offsets.tx)?,
            sent: Ring::map(fd, libc::XDP_UMEM_PGOFF_COMPLETION_RING as _, offsets.cr)?,
            socket,
            memory,
        };
        (0..FRAMES).for_each(|frame| own.fill.push(u64::from(frame) * FRAME_SIZE as u64));
        own.fill.publish(own.fill.offsets.producer);
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as _,
            sxdp_flags: libc::XDP_USE_NEED_WAKEUP,
            sxdp_ifindex: interface,
            sxdp_queue_id: queue,
            sxdp_shared_umem_fd: 0,
        };
        // SAFETY: the size is that of the address.
        checked(unsafe { libc::bind(fd, (&raw const address).cast(), size_of_val(&address) as _) })
            .map(|()| own)
    }

    /// Adds up to `limit` frames to `frames`.
    #[inline]
    pub fn receive(&mut self, frames: &mut Vec<Frame>, limit: usize) {
        let count = self.received.ready().min(limit as u32);
        frames.extend((0..count).map(|_| self.received.pop()).map(|entry| Frame {
            at: entry.addr as usize,
            size: entry.len as usize,
        }));
        self.received.publish(self.received.offsets.consumer);
    }

    /// A frame, and the room behind it.
    #[inline]
    pub fn octets<'f>(&'f self, frame: &'f mut Frame) -> &'f mut [u8] {
        assert!(frame.at < self.memory.len());
        // SAFETY: the range ends with its frame, within the mapping. The kernel has handed that
        // frame over, and its only `Frame` is borrowed for as long as the slice.
        unsafe {
            std::slice::from_raw_parts_mut(
                self.memory.as_mut_ptr().add(frame.at),
                FRAME_SIZE - frame.at % FRAME_SIZE,
            )
        }
    }

    #[inline]
    pub fn send(&mut self, Frame { at, size }: Frame) {
        self.sending.push(xdp_desc {
            addr: at as u64,
            len: size as u32,
            options: 0,
        });
    }

    #[inline]
    pub fn discard(&mut self, frame: Frame) {
        self.fill.push(frame.at as u64);
    }

    /// Has the kernel send what is queued, and gives it back the frames that are free. Returns
    /// whether some are still on their way out.
    pub fn flush(&mut self) -> bool {
        self.sending.publish(self.sending.offsets.producer);
        let unsent = self.sending.next.wrapping_sub(
            self.sending
                .counter(self.sending.offsets.consumer)
                .load(Ordering::Acquire),
        );
        for _ in 0..unsent.div_ceil(KICK) {
            if self
                .sending
                .counter(self.sending.offsets.flags)
                .load(Ordering::Relaxed)
                & libc::XDP_RING_NEED_WAKEUP
                != 0
            {
                _ = self.socket.send_with_flags(&[], libc::MSG_DONTWAIT);
            }
        }
        for _ in 0..self.sent.ready() {
            self.fill.push(self.sent.pop());
        }
        self.sent.publish(self.sent.offsets.consumer);
        self.fill.publish(self.fill.offsets.producer);
        self.sent.next != self.sending.next
    }
}

impl AsRawFd for XdpSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl<T: Copy> Ring<T> {
    fn map(socket: RawFd, page: u64, offsets: xdp_ring_offset) -> io::Result<Self> {
        let size = offsets.desc as usize + FRAMES as usize * size_of::<T>();
        let memory = MmapOptions::new()
            .offset(page)
            .len(size)
            .populate()
            .map_raw(socket)?;
        Ok(Ring {
            memory,
            offsets,
            next: 0,
            entries: PhantomData,
        })
    }

    #[inline]
    fn counter(&self, offset: u64) -> &AtomicU32 {
        // SAFETY: the kernel gave this offset for an aligned counter within the mapping, which both
        // sides use atomically.
        unsafe { AtomicU32::from_ptr(self.memory.as_mut_ptr().add(offset as usize).cast()) }
    }

    #[inline]
    fn advance(&mut self) -> *mut T {
        let offset = self.offsets.desc as usize + (self.next % FRAMES) as usize * size_of::<T>();
        self.next = self.next.wrapping_add(1);
        self.memory.as_mut_ptr().wrapping_add(offset).cast()
    }

    #[inline]
    fn ready(&self) -> u32 {
        self.counter(self.offsets.producer)
            .load(Ordering::Acquire)
            .wrapping_sub(self.next)
    }

    /// Only as often as [`Ring::ready`] said.
    #[inline]
    fn pop(&mut self) -> T {
        // SAFETY: the entry is within the mapping and aligned, and any bits are valid for it.
        unsafe { self.advance().read() }
    }

    #[inline]
    fn push(&mut self, entry: T) {
        // SAFETY: the entry is within the mapping and aligned, and is not the kernel's until it is
        // published.
        unsafe { self.advance().write(entry) }
    }

    #[inline]
    fn publish(&self, counter: u64) {
        self.counter(counter).store(self.next, Ordering::Release);
    }
}

fn checked(result: i32) -> io::Result<()> {
    if result < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}
