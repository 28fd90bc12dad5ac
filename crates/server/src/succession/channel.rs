//! What the two processes say to each other, as lines of JSON. They may be of different releases,
//! so a later one must still speak this version.

use std::io::{self, BufRead, BufReader, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::net::IpAddr;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::SystemTime;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::{Deserialize, Serialize};

use crate::sockets::Role;

/// The request on the control socket, which has the version as its value.
pub const NAME: &str = "replace";
pub const VERSION: u32 = 1;

/// In the order in which they come. The old process says the first, and then each in turn.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Word {
    /// The control socket's own word for a refusal.
    Failed(String),
    /// It has sockets with these roles, and answers for these zones. It has stored nothing for
    /// those in `loose`, and runs as `user`.
    Offer {
        sockets: Vec<Option<Role>>,
        zones: Vec<String>,
        #[serde(default)]
        loose: Vec<String>,
        user: Option<u32>,
    },
    /// The lock of the state folder follows, and then the sockets, each with one octet.
    Send,
    /// The files have been read.
    Freeze,
    /// The state folder is free, and has the cache.
    Frozen,
    /// All is loaded.
    Ready,
    /// The sockets are not read any more, but for those of QUIC.
    Stopped,
    /// There is no way back from here.
    Serving,
    QuicFree,
    /// The old process has been told to reload, which may be after the new one has read the files.
    Reload {
        at: SystemTime,
    },
    /// An update or a NOTIFY that has come to the old process. `transport` counts from 0 as
    /// datagram, stream, encrypted, and encrypted with room for one reply.
    Request {
        id: u64,
        wire: Vec<u8>,
        address: IpAddr,
        destination: Option<IpAddr>,
        transport: u8,
        time: u64,
    },
    Reply {
        id: u64,
        wire: Option<Vec<u8>>,
    },
}

pub struct Channel(BufReader<UnixStream>);

impl Channel {
    pub fn new(stream: UnixStream) -> Channel {
        Channel(BufReader::new(stream))
    }

    pub fn stream(&self) -> &UnixStream {
        self.0.get_ref()
    }

    pub fn say(&self, word: &Word) -> io::Result<()> {
        say(self.stream(), word)
    }

    /// Gives nothing once the other process has ended.
    pub fn hear(&mut self) -> io::Result<Option<Word>> {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Ok(_) if !line.ends_with('\n') => Ok(None),
            Err(error) if error.kind() == io::ErrorKind::ConnectionReset => Ok(None),
            result => Ok(Some(result.and_then(|_| Ok(serde_json::from_str(&line)?))?)),
        }
    }

    pub fn give(&self, file: BorrowedFd<'_>) -> io::Result<()> {
        let (mut space, files) = (
            [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))],
            [file],
        );
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&files));
        let data = [IoSlice::new(&[0])];
        rustix::io::retry_on_intr(|| {
            sendmsg(self.stream(), &data, &mut control, SendFlags::empty())
        })?;
        Ok(())
    }

    pub fn take(&self) -> io::Result<OwnedFd> {
        let (mut space, mut octet) = (
            [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))],
            [0],
        );
        let (mut control, mut data) = (
            RecvAncillaryBuffer::new(&mut space),
            [IoSliceMut::new(&mut octet)],
        );
        rustix::io::retry_on_intr(|| {
            recvmsg(self.stream(), &mut data, &mut control, RecvFlags::empty())
        })?;
        let file = control.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut files) => files.next(),
            _ => None,
        });
        file.ok_or_else(|| {
            io::Error::other("a socket has not come; the limit on open files may be too low")
        })
    }
}

pub fn say(mut stream: &UnixStream, word: &Word) -> io::Result<()> {
    stream.write_all((serde_json::to_string(word)? + "\n").as_bytes())
}
