//! Each query as a POST on one HTTP/2 connection (RFC 8484).

use std::error::Error;
use std::io;

use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper::header::{AGE, CONTENT_TYPE};
use hyper::rt::Executor;
use hyper::{Response, Uri};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_rustls::client::TlsStream;
use zonecut_wire::{Header, MAX_MESSAGE, Rtype, Ttl};

use super::Fault;
use crate::client;
use crate::http::{MAX_HEADERS, MEDIA_TYPE};

pub const ALPN: &[u8] = b"h2";

/// What a connection may have unread, in octets.
const WINDOW: u32 = 256 << 10;

pub struct Poster {
    sender: SendRequest<Full<Bytes>>,
    uri: Uri,
    _life: watch::Sender<()>,
}

/// Runs the library's tasks while the [`Poster`] lives. They would wait for a silent server.
#[derive(Clone)]
struct Tasks(watch::Receiver<()>);

impl<F: Future + Send + 'static> Executor<F> for Tasks {
    fn execute(&self, task: F) {
        let mut life = self.0.clone();
        tokio::spawn(async move {
            tokio::select! {
                _ = task => {}
                _ = life.changed() => {}
            }
        });
    }
}

impl Poster {
    pub async fn new(stream: TlsStream<TcpStream>, uri: Uri) -> io::Result<Poster> {
        if stream.get_ref().1.alpn_protocol() != Some(ALPN) {
            return Err(io::Error::other("the server does not offer HTTP/2"));
        }
        let (life, tasks) = watch::channel(());
        let tasks = Tasks(tasks);
        let handshake = Builder::new(tasks.clone())
            .initial_connection_window_size(WINDOW)
            .initial_stream_window_size(WINDOW)
            .max_header_list_size(MAX_HEADERS as u32)
            .handshake(TokioIo::new(stream));
        let (sender, connection) = handshake.await.map_err(io::Error::other)?;
        tasks.execute(connection);
        Ok(Poster {
            sender,
            uri,
            _life: life,
        })
    }

    pub async fn ask(&self, query: Vec<u8>) -> Result<Vec<u8>, Fault> {
        let request = client::post(self.uri.clone(), query.into()).map_err(Fault::Query)?;
        let response = self.sender.clone().send_request(request).await;
        let response = response.map_err(|error| fault(&error))?;
        let age = check(&response).map_err(|cause| Fault::Query(io::Error::other(cause)))?;
        let body = Limited::new(response.into_body(), MAX_MESSAGE)
            .collect()
            .await;
        let body = body.map_err(|error| match error.downcast_ref() {
            Some(error) => fault(error),
            None => Fault::Query(io::Error::other("the reply is too long for DNS")),
        })?;
        let mut reply = Vec::from(body.to_bytes());
        if age > 0 {
            // A reply that cannot be walked is refused by whoever parses it.
            _ = lower_ttls(&mut reply, age);
        }
        Ok(reply)
    }

    pub fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }
}

/// Checks that it has a DNS message, and gives the seconds that this has spent in HTTP caches.
fn check(response: &Response<Incoming>) -> Result<u32, String> {
    let header = |name| response.headers().get(name)?.to_str().ok();
    if !response.status().is_success() {
        return Err(format!("the HTTP status is {}", response.status()));
    }
    let kind = header(CONTENT_TYPE).and_then(|kind| kind.split(';').next());
    if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(MEDIA_TYPE)) {
        return Err(format!("the reply is not of the type {MEDIA_TYPE}"));
    }
    let age = header(AGE).and_then(|age| age.parse::<u64>().ok());
    Ok(age.map_or(0, |age| age.try_into().unwrap_or(u32::MAX)))
}

/// A stream that the server resets leaves the connection sound, unless it was refused unread.
fn fault(error: &hyper::Error) -> Fault {
    let cause = error.source();
    let text = io::Error::other(cause.map_or_else(|| error.to_string(), ToString::to_string));
    match cause.and_then(|cause| cause.downcast_ref::<h2::Error>()) {
        Some(cause) if cause.is_reset() && cause.reason() != Some(h2::Reason::REFUSED_STREAM) => {
            Fault::Query(text)
        }
        _ => Fault::Connection(text),
    }
}

/// Takes `age` off every TTL (section 5.1).
fn lower_ttls(wire: &mut [u8], age: u32) -> Option<()> {
    let questions = Header::parse(wire)?.questions;
    let mut at = Header::SIZE;
    for _ in 0..questions {
        at = past_name(wire, at)? + 4;
    }
    while at < wire.len() {
        at = past_name(wire, at)?;
        let [high, low, _, _, ttl @ .., size_high, size_low] =
            wire.get_mut(at..)?.first_chunk_mut::<10>()?;
        let seconds = u32::from_be_bytes(*ttl);
        // OPT has flags there, and a TTL with its top bit set must not become a very long one.
        if Rtype(u16::from_be_bytes([*high, *low])) != Rtype::OPT && seconds <= Ttl::MAX.seconds() {
            *ttl = seconds.saturating_sub(age).to_be_bytes();
        }
        at += 10 + usize::from(u16::from_be_bytes([*size_high, *size_low]));
    }
    Some(())
}

fn past_name(wire: &[u8], mut at: usize) -> Option<usize> {
    loop {
        match *wire.get(at)? {
            0 => return Some(at + 1),
            size @ 1..64 => at += 1 + usize::from(size),
            _ => return Some(at + 2),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rfc8484_5_1_the_age_is_taken_off_each_ttl() {
        let reply = |ttls: [u32; 3]| {
            let mut wire = b"\0\0\x81\x80\0\x01\0\x03\0\0\0\x01\x01a\0\0\x01\0\x01".to_vec();
            for ttl in ttls {
                wire.extend(b"\xc0\x0c\0\x01\0\x01");
                wire.extend(ttl.to_be_bytes());
                wire.extend([0, 4, 192, 0, 2, 1]);
            }
            [&wire[..], b"\0\0\x29\x04\xd0\0\0\x80\0\0\0"].concat()
        };
        let mut wire = reply([600, 10, 1 << 31]);
        lower_ttls(&mut wire, 250);
        assert_eq!(wire, reply([350, 0, 1 << 31]));
        for size in 0..wire.len() {
            lower_ttls(&mut wire[..size], 1);
        }
    }
}
