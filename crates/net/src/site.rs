//! HTTP/1.1 for a handler that is not DNS.

use std::convert::Infallible;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http_body_util::BodyExt;
use http_body_util::combinators::UnsyncBoxBody;
use hyper::body::{Bytes, Incoming};
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::connections::Ticket;
use crate::http::{GRACE, MAX_HEADERS};
use crate::{Door, Identity};

/// An error breaks the connection off, so that the client sees that the body is not whole.
pub type Body = UnsyncBoxBody<Bytes, io::Error>;

/// A response that is being made.
pub type Pending = Pin<Box<dyn Future<Output = Response<Body>> + Send>>;

/// Answers a request from this client.
pub type Site = Arc<dyn Fn(Request<Incoming>, SocketAddr) -> Pending + Send + Sync>;

impl Door {
    /// Starts serving a site on the current runtime, over TLS if it has an identity. When the door
    /// closes, its connections end after their current request.
    #[doc(hidden)]
    pub fn serve_site(
        &self,
        listener: TcpListener,
        identity: Option<&Arc<Identity>>,
        site: Site,
    ) -> io::Result<()> {
        let config = identity.map(|it| it.config(&[b"http/1.1"], false));
        let acceptor = config.transpose()?.map(TlsAcceptor::from);
        self.accept(listener, move |door, ticket, stream, client| {
            let (acceptor, site, held) = (acceptor.clone(), site.clone(), door.closing.hold());
            async move {
                match acceptor {
                    Some(acceptor) => {
                        let stream = door.patiently(acceptor.accept(stream));
                        let stream = tokio::select! {
                            stream = stream => stream?,
                            () = door.closing.last_call() => return Ok(()),
                        };
                        converse(&door, &ticket, stream, (site, client)).await
                    }
                    None => converse(&door, &ticket, stream, (site, client)).await,
                }
                drop(held);
                Ok(())
            }
        })
    }
}

async fn converse(
    door: &Door,
    ticket: &Arc<Ticket>,
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    (site, client): (Site, SocketAddr),
) {
    let has_asked = AtomicBool::new(false);
    let service = service_fn(|request| {
        has_asked.store(true, Ordering::Relaxed);
        ticket.note_progress();
        let (pending, ticket) = (site(request, client), ticket.clone());
        async move {
            let mut response = pending.await;
            // A long body is no idleness for as long as it is read.
            if hyper::body::Body::size_hint(response.body())
                .exact()
                .is_none()
            {
                response = response.map(|body| {
                    let noted = body.map_frame(move |frame| {
                        ticket.note_progress();
                        frame
                    });
                    noted.boxed_unsync()
                });
            }
            Ok::<_, Infallible>(response)
        }
    });
    let mut builder = Builder::new();
    builder.max_buf_size(MAX_HEADERS).title_case_headers(true);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    // A client tries again only on a connection that it has used before.
    let ends = async |end: &crate::Drain| {
        end.begun().await;
        if !has_asked.load(Ordering::Relaxed) {
            end.last_call().await;
        }
    };
    tokio::select! {
        _ = &mut connection => return,
        () = ticket.idle(door.limits.idle_timeout) => {}
        () = ends(&door.drain) => {}
        () = ends(&door.closing) => {}
    }
    connection.as_mut().graceful_shutdown();
    _ = timeout(GRACE, connection).await;
}
