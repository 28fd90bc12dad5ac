//! A few calls to the operating system that the standard library lacks.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::net::UdpSocket;

/// The signal for a write past the limit on file size.
pub const SIGXFSZ: i32 = libc::SIGXFSZ;

/// The name of this machine.
pub fn host_name() -> Option<String> {
    let mut buffer = [0u8; 256];
    // SAFETY: the call writes at most `buffer.len()` octets into `buffer`.
    let result = unsafe { libc::gethostname(buffer.as_mut_ptr().cast(), buffer.len()) };
    let name = CStr::from_bytes_until_nul(&buffer)
        .ok()
        .filter(|_| result == 0)?;
    name.to_str().ok().map(String::from)
}

/// Whether this machine has a network interface of that name, with or without an address.
pub fn has_interface(name: &str) -> bool {
    // SAFETY: the call only reads the string, which ends with a zero.
    CString::new(name).is_ok_and(|name| unsafe { libc::if_nametoindex(name.as_ptr()) } != 0)
}

/// Asks for room for `wanted` open files, and returns how many the process may have.
pub fn raise_file_limit(wanted: u64) -> u64 {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: `limit` is a valid place for the call's result.
    if unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) } != 0 {
        return wanted;
    }
    let rlim_cur = limit
        .rlim_max
        .min(wanted as libc::rlim_t)
        .max(limit.rlim_cur);
    let raised = libc::rlimit { rlim_cur, ..limit };
    // SAFETY: the call only reads `raised`.
    let done = unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const raised) } == 0;
    (if done { raised } else { limit }).rlim_cur as _
}

/// Makes a connected UDP socket fail on "host unreachable" and "network unreachable". Linux
/// otherwise reports only "port unreachable" and the like.
pub fn report_unreachable(socket: &UdpSocket, is_ipv4: bool) {
    #[cfg(target_os = "linux")]
    {
        let (level, name) = match is_ipv4 {
            true => (libc::IPPROTO_IP, libc::IP_RECVERR),
            false => (libc::IPPROTO_IPV6, libc::IPV6_RECVERR),
        };
        _ = crate::udp::set_option(socket, level, name, 1);
    }
    _ = (socket, is_ipv4);
}

/// Lets other threads go before this one and those that it starts, where threads have priorities.
pub fn lower_priority() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::nice(10);
    }
}

/// Bounds the GNU allocator's arenas. It would make eight for each core as threads come and go, and
/// each keeps some of what is freed in it.
pub fn limit_arenas(count: usize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, count.try_into().unwrap_or(i32::MAX));
    }
    _ = count;
}

/// Gives the memory that has been freed back to the system. The GNU allocator keeps it otherwise.
pub fn release_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions, and locks each of the allocator's arenas itself.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Ends the system call that a thread waits in, if it does, with `EINTR`.
#[cfg(target_os = "linux")]
pub(crate) fn interrupt(thread: &std::thread::JoinHandle<()>) {
    use std::os::unix::thread::JoinHandleExt;

    extern "C" fn nothing(_: libc::c_int) {}
    static HANDLER: std::sync::Once = std::sync::Once::new();
    // The system sends this signal only to a process that asks for it, and otherwise ignores it.
    HANDLER.call_once(|| {
        // SAFETY: zero is valid for this C structure, and the handler does nothing.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = nothing as *const () as usize;
            libc::sigaction(libc::SIGURG, &raw const action, std::ptr::null_mut());
        }
    });
    // SAFETY: the handle is borrowed, so the thread has been neither joined nor detached.
    unsafe { libc::pthread_kill(thread.as_pthread_t(), libc::SIGURG) };
}
