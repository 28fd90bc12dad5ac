//! DNS over HTTPS (RFC 8484), and plain pages such as the metrics.

use std::convert::Infallible;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use data_encoding::BASE64URL_NOPAD;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::http::request::Parts;
use hyper::service::service_fn;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use zonecut_wire::{Flags, Header, MAX_MESSAGE, MessageBuilder, Query, Rcode};

use crate::client::split_message;
use crate::connections::Ticket;
use crate::freshness::freshness;
use crate::listener::canonical;
use crate::stream::Line;
use crate::{Door, Identity, Peer, Protocol, Replies, Slip, StreamService, forwarded, http2};

pub const PATH: &str = "/dns-query";
pub const MEDIA_TYPE: &str = "application/dns-message";

pub const MAX_HEADERS: usize = 16 << 10;

/// How long a connection that is closing has for the requests under way.
pub const GRACE: Duration = Duration::from_secs(12);

/// The name that dnsdist asks for by default, every second.
const HEALTH_CHECK: &[u8] = b"\x01a\x0croot-servers\x03net\0";

type Response = hyper::Response<Bytes>;

/// The reply to a GET.
#[derive(Debug)]
pub struct Page {
    /// Its media type.
    pub kind: &'static str,
    /// Its content.
    pub text: String,
}

impl Door {
    /// Starts serving DNS over HTTP/2 and HTTP/1.1 on the current runtime.
    pub fn serve_https(
        &self,
        listener: TcpListener,
        identity: &Arc<Identity>,
        service: Arc<impl StreamService>,
    ) -> io::Result<()> {
        let acceptor = TlsAcceptor::from(identity.config(&[http2::ALPN, b"http/1.1"], false)?);
        self.accept(listener, move |door, ticket, stream, address| {
            let line = Line {
                server: stream.local_addr().ok().map(canonical),
                ..Line::default()
            };
            let (acceptor, service) = (acceptor.clone(), service.clone());
            async move {
                let stream = door
                    .secure(&acceptor, stream, (Slip::HeaderOverHttps, address))
                    .await?;
                let caller = Arc::new(Caller {
                    door: door.clone(),
                    address,
                    line,
                    service,
                });
                if stream.get_ref().1.alpn_protocol() == Some(http2::ALPN) {
                    let handle = |request: Request<_>| {
                        let (head, body) = request.into_parts();
                        caller.answer(ticket.clone(), head, || http2::read(body))
                    };
                    return http2::converse(&door, &ticket, stream, handle).await;
                }
                let handle = |request: Request<Incoming>| {
                    let (caller, ticket) = (caller.clone(), ticket.clone());
                    let (head, body) = request.into_parts();
                    async move { caller.answer(ticket, head, || read(body)).await }
                };
                converse(&door, &ticket, stream, handle).await
            }
        })
    }

    /// Starts serving plain HTTP on the current runtime. `page` is given the path, and may block.
    pub fn serve_pages(
        &self,
        listener: TcpListener,
        page: impl Fn(&str) -> Option<Page> + Clone + Send + Sync + 'static,
    ) -> io::Result<()> {
        self.accept(listener, move |door, ticket, stream, _| {
            let page = page.clone();
            async move {
                let handle = |request: Request<Incoming>| {
                    let (page, path) = (page.clone(), request.uri().path().to_owned());
                    ticket.note_progress();
                    async move {
                        if !matches!(*request.method(), Method::GET | Method::HEAD) {
                            return not_allowed("GET, HEAD");
                        }
                        match tokio::task::spawn_blocking(move || page(&path)).await {
                            Ok(Some(Page { kind, text })) => {
                                response(StatusCode::OK, kind, text.into())
                            }
                            _ => refusal(StatusCode::NOT_FOUND),
                        }
                    }
                };
                converse(&door, &ticket, stream, handle).await
            }
        })
    }
}

async fn converse<F: Future<Output = Response> + Send + 'static>(
    door: &Door,
    ticket: &Arc<Ticket>,
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    handle: impl Fn(Request<Incoming>) -> F,
) -> io::Result<()> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(MAX_HEADERS);
    builder
        .http2()
        .max_concurrent_streams(door.limits.streams)
        .max_header_list_size(MAX_HEADERS as u32)
        .initial_connection_window_size(2 * MAX_MESSAGE as u32)
        .initial_stream_window_size(MAX_MESSAGE as u32);
    let service = service_fn(|request| {
        let response = handle(request);
        async { Ok::<_, Infallible>(response.await.map(Full::new)) }
    });
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = &mut connection => return Ok(()),
        () = ticket.idle(door.limits.idle_timeout) => {}
        () = door.drain.begun() => {}
    }
    connection.as_mut().graceful_shutdown();
    tokio::select! {
        _ = timeout(GRACE, connection) => {}
        () = ticket.unshared() => {}
    }
    Ok(())
}

/// What the requests of one connection have in common.
struct Caller<S> {
    door: Door,
    address: SocketAddr,
    line: Line,
    service: Arc<S>,
}

impl<S: StreamService> Caller<S> {
    async fn answer<F: Future<Output = Result<Bytes, StatusCode>>>(
        &self,
        ticket: Arc<Ticket>,
        head: Parts,
        body: impl FnOnce() -> F,
    ) -> Response {
        let (door, address) = (&self.door, self.address);
        let client = match door.proxies.has(address.ip()) {
            true => forwarded::client(&head.headers).inspect(|it| ticket.reassign(it.ip())),
            false if forwarded::has_field(&head.headers) => {
                door.proxies.report(Slip::Unlisted, address.ip());
                Some(address)
            }
            false => Some(address),
        };
        // Some clients lose a response that comes before they have sent their body.
        let body = match timeout(door.limits.idle_timeout, body()).await {
            Ok(Ok(body)) => body,
            Ok(Err(status)) => return refusal(status),
            Err(_) => return refusal(StatusCode::REQUEST_TIMEOUT),
        };
        let replies = &mut Replies::new(door, ticket, None, self.line.clone());
        let response = exchange(
            door,
            (&head, body),
            replies,
            (address, client),
            &*self.service,
        );
        response.await.unwrap_or_else(refusal)
    }
}

async fn read(body: Incoming) -> Result<Bytes, StatusCode> {
    match Limited::new(body, MAX_MESSAGE).collect().await {
        Ok(body) => Ok(body.to_bytes()),
        Err(error) if error.is::<LengthLimitError>() => Err(StatusCode::PAYLOAD_TOO_LARGE),
        Err(_) => Err(StatusCode::BAD_REQUEST),
    }
}

async fn exchange(
    door: &Door,
    (head, body): (&Parts, Bytes),
    replies: &mut Replies,
    (sender, client): (SocketAddr, Option<SocketAddr>),
    service: &impl StreamService,
) -> Result<Response, StatusCode> {
    if client.is_none() && forwarded::has_field(&head.headers) {
        door.proxies.report(Slip::NoField, sender.ip());
        return Err(StatusCode::BAD_REQUEST);
    }
    let kind = head
        .headers
        .get(CONTENT_TYPE)
        .and_then(|kind| kind.to_str().ok()?.split(';').next());
    let query = match head.method {
        _ if head.uri.path() != PATH => return Err(StatusCode::NOT_FOUND),
        Method::GET => {
            let text = head
                .uri
                .query()
                .and_then(|all| all.split('&').find_map(|one| one.strip_prefix("dns=")));
            let wire = text.and_then(|text| {
                BASE64URL_NOPAD
                    .decode(text.trim_end_matches('=').as_bytes())
                    .ok()
            });
            wire.ok_or(StatusCode::BAD_REQUEST)?.into()
        }
        Method::POST if kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(MEDIA_TYPE)) => {
            body
        }
        Method::POST => return Err(StatusCode::UNSUPPORTED_MEDIA_TYPE),
        _ => return Ok(not_allowed("GET, POST")),
    };
    let parsed = Query::parse(&query).ok_or(StatusCode::BAD_REQUEST)?;
    let Some(address) = client else {
        return Ok(turn_down(door, &parsed, sender));
    };
    let peer = Peer {
        address,
        protocol: Protocol::Https,
        carries_transfers: false,
    };
    let result = service
        .serve(&query, peer, replies)
        .await
        .and(replies.finish().await);
    let (reply, _) = result
        .ok()
        .and(split_message(&replies.pending))
        .ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(carrying(reply))
}

/// For a proxy's request that names no client. That may be its health check, which wants a DNS
/// reply. It may also be a client's, which must not get the proxy's rights.
fn turn_down(door: &Door, query: &Query<'_>, proxy: SocketAddr) -> Response {
    let name = query.question.map(|question| question.name.wire());
    if name != Some(HEALTH_CHECK) {
        door.proxies.report(Slip::NoField, proxy.ip());
    }
    let Header { id, flags, .. } = query.header;
    let flags =
        Flags::of(flags.opcode()) | Flags::QR | (flags & Flags::RD) | Flags(Rcode::REFUSED.0);
    carrying(&MessageBuilder::new(id, flags, query.question, MAX_MESSAGE).finish(None))
}

fn carrying(reply: &[u8]) -> Response {
    let mut response = response(StatusCode::OK, MEDIA_TYPE, Bytes::copy_from_slice(reply));
    response
        .headers_mut()
        .extend(freshness(reply).map(|value| (CACHE_CONTROL, value)));
    response
}

fn response(status: StatusCode, kind: &'static str, body: Bytes) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}

fn refusal(status: StatusCode) -> Response {
    response(status, "text/plain", format!("{status}\n").into())
}

fn not_allowed(methods: &'static str) -> Response {
    let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED);
    response
        .headers_mut()
        .insert(ALLOW, HeaderValue::from_static(methods));
    response
}
