//! Safe wrappers for the few `bpf` calls that load and attach one program.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

const MAP_CREATE: i32 = 0;
const MAP_UPDATE: i32 = 2;
const PROGRAM_LOAD: i32 = 5;
const LINK_CREATE: i32 = 28;

const PROGRAM_XDP: u32 = 6;
const ATTACH_XDP: u32 = 37;

/// Asks for the slow mode, which every driver has.
const GENERIC_MODE: u32 = 2;

/// Ties a program to one interface, whose driver it may then ask about a frame.
const DEVICE_BOUND: u32 = 1 << 6;

pub const HASH_MAP: u32 = 1;
pub const SOCKET_MAP: u32 = 17;

/// A map from keys of this size to 32-bit numbers.
pub struct Map<const KEY: usize>(pub OwnedFd);

impl<const KEY: usize> Map<KEY> {
    pub fn new(kind: u32, entries: usize) -> io::Result<Self> {
        // SAFETY: the attributes are numbers, and the result is a new descriptor.
        unsafe {
            create(
                MAP_CREATE,
                &[pair(kind, KEY as u32), pair(4, entries.max(1) as u32)],
            )
            .map(Map)
        }
    }

    pub fn insert(&self, key: [u8; KEY], value: u32) -> io::Result<()> {
        let attributes = [
            pair(self.0.as_raw_fd() as u32, 0),
            address(&key),
            address(&value),
        ];
        // SAFETY: the key and the value have the sizes that the map was made with, and are only read.
        unsafe { call(MAP_UPDATE, &attributes).map(drop) }
    }
}

/// The program is attached until the result is dropped, or the process ends in any way.
pub fn attach(instructions: &[[u8; 8]], interface: u32, asks_driver: bool) -> io::Result<OwnedFd> {
    // The kernel lets only a program that may be used under the GPL call its functions.
    let (licence, flags, device) = match asks_driver {
        true => (c"Dual MIT/GPL", DEVICE_BOUND, interface),
        false => (c"MIT", 0, 0),
    };
    let attributes = [
        pair(PROGRAM_XDP, instructions.len() as u32),
        address(instructions),
        address(licence),
        // No log.
        0,
        0,
        pair(0, flags),
        // No name.
        0,
        0,
        pair(device, 0),
    ];
    // SAFETY: the two addresses are of that many instructions and of a C string, which are only
    // read. The result is a new descriptor.
    let program = unsafe { create(PROGRAM_LOAD, &attributes)? };
    // SAFETY: the attributes are numbers, and the result is a new descriptor.
    let link = |mode| unsafe {
        create(
            LINK_CREATE,
            &[
                pair(program.as_raw_fd() as u32, interface),
                pair(ATTACH_XDP, mode),
            ],
        )
    };
    link(0).or_else(|error| link(GENERIC_MODE).map_err(|_| error))
}

/// Two 32-bit fields that follow each other.
fn pair(first: u32, second: u32) -> u64 {
    let (low, high) = if cfg!(target_endian = "little") {
        (first, second)
    } else {
        (second, first)
    };
    u64::from(high) << 32 | u64::from(low)
}

fn address<T: ?Sized>(value: &T) -> u64 {
    std::ptr::from_ref(value).expose_provenance() as u64
}

/// # Safety
/// As for [`call`], and the command must return a new file descriptor.
unsafe fn create(command: i32, attributes: &[u64]) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for both.
    unsafe { Ok(OwnedFd::from_raw_fd(call(command, attributes)?)) }
}

/// The kernel takes the attributes that are left out for zero.
///
/// # Safety
/// Each address among them must be valid for what the command does with it.
unsafe fn call(command: i32, attributes: &[u64]) -> io::Result<i32> {
    // SAFETY: the size is that of the slice, and the caller vouches for what is in it.
    match unsafe {
        libc::syscall(
            libc::SYS_bpf,
            command,
            attributes.as_ptr(),
            size_of_val(attributes),
        )
    } {
        -1 => Err(io::Error::last_os_error()),
        result => Ok(result as i32),
    }
}
