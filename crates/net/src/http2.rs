//! An HTTP/2 connection whose requests all run in its own task.
//!
//! With a task for each request, every response would wake the connection and be written alone.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use h2::RecvStream;
use h2::server::{Builder, Connection, SendResponse};
use hyper::body::Bytes;
use hyper::header::{CONTENT_LENGTH, DATE, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;
use zonecut_wire::MAX_MESSAGE;

use crate::Door;
use crate::connections::Ticket;
use crate::http::{GRACE, MAX_HEADERS};

pub const ALPN: &[u8] = b"h2";

pub async fn converse<F: Future<Output = Response<Bytes>>>(
    door: &Door,
    ticket: &Arc<Ticket>,
    stream: impl AsyncRead + AsyncWrite + Unpin,
    handle: impl Fn(Request<RecvStream>) -> F,
) -> io::Result<()> {
    let handshake = Builder::new()
        .max_concurrent_streams(door.limits.streams)
        .max_header_list_size(MAX_HEADERS as u32)
        .initial_connection_window_size(2 * MAX_MESSAGE as u32)
        .initial_window_size(MAX_MESSAGE as u32)
        .handshake(stream);
    let handshake = async { handshake.await.map_err(io::Error::other) };
    let mut connection = door.patiently(handshake).await?;
    let mut waiting = FuturesUnordered::new();
    // Takes all that has come before it answers any, since the connection writes whenever it is polled.
    let mut turn = |connection: &mut Connection<_, Bytes>, context: &mut Context<'_>| {
        let mut requests = Vec::new();
        while let Poll::Ready(next) = connection.poll_accept(context) {
            let Some(Ok(request)) = next else {
                return Poll::Ready(());
            };
            requests.push(request);
            // Requests that the client resets at once do not count towards its limit.
            if requests.len() > door.limits.streams as usize {
                context.waker().wake_by_ref();
                break;
            }
        }
        // Most are answered at once, and so all use the same block, which stays in the cache.
        for (request, way_back) in requests {
            let mut answer = Box::pin(answer(request, way_back, &handle));
            if answer.as_mut().poll(context).is_pending() {
                waiting.push(answer);
            }
        }
        while let Poll::Ready(Some(())) = waiting.poll_next_unpin(context) {}
        Poll::Pending
    };
    tokio::select! {
        biased;
        () = door.drain.begun() => {}
        () = poll_fn(|context| turn(&mut connection, context)) => return Ok(()),
        () = ticket.idle(door.limits.idle_timeout) => {}
    }
    connection.graceful_shutdown();
    tokio::select! {
        _ = timeout(GRACE, poll_fn(|context| turn(&mut connection, context))) => {}
        () = ticket.unshared() => {}
    }
    Ok(())
}

/// A request's body, which is no longer than a message.
pub async fn read(mut stream: RecvStream) -> Result<Bytes, StatusCode> {
    let mut body = Vec::new();
    while let Some(part) = stream.data().await {
        let part = part.map_err(|_| StatusCode::BAD_REQUEST)?;
        _ = stream.flow_control().release_capacity(part.len());
        if body.len() + part.len() > MAX_MESSAGE {
            return Err(StatusCode::PAYLOAD_TOO_LARGE);
        }
        if body.is_empty() && stream.is_end_stream() {
            return Ok(part);
        }
        body.extend_from_slice(&part);
    }
    Ok(body.into())
}

/// Ends early if the client resets the stream.
async fn answer<F: Future<Output = Response<Bytes>>>(
    request: Request<RecvStream>,
    mut way_back: SendResponse<Bytes>,
    handle: &impl Fn(Request<RecvStream>) -> F,
) {
    let is_head = request.method() == Method::HEAD;
    let mut response = pin!(handle(request));
    let response = poll_fn(|context| match response.as_mut().poll(context) {
        Poll::Ready(response) => Poll::Ready(Some(response)),
        Poll::Pending => way_back.poll_reset(context).map(|_| None),
    });
    let Some((mut head, body)) = response.await.map(Response::into_parts) else {
        return;
    };
    head.headers.insert(CONTENT_LENGTH, body.len().into());
    head.headers.extend(date().map(|date| (DATE, date)));
    let sent = way_back.send_response(Response::from_parts(head, ()), is_head);
    if let (Ok(mut stream), false) = (sent, is_head) {
        _ = stream.send_data(body, true);
    }
}

/// RFC 9110 section 6.6.1. Each thread writes it once a second.
fn date() -> Option<HeaderValue> {
    thread_local! {
        static LAST: RefCell<(u64, Option<HeaderValue>)> = Default::default();
    }
    let second = SystemTime::UNIX_EPOCH.elapsed().ok()?.as_secs();
    LAST.with_borrow_mut(|last| {
        if last.0 != second {
            let now = SystemTime::UNIX_EPOCH + Duration::from_secs(second);
            *last = (second, httpdate::fmt_http_date(now).parse().ok());
        }
        last.1.clone()
    })
}
