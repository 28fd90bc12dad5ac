//! DNS over TCP (RFC 7766) and TLS (RFC 7858): messages with their lengths, pipelined.

use std::io;
use std::net::TcpListener;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use rustls::ProtocolVersion;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use zonecut_wire::Header;

use crate::client::split_message;
use crate::connections::Ticket;
use crate::{Door, Identity, Later, Peer, Protocol};

/// Replies are gathered up to about this size before they are written.
const FLUSH_SIZE: usize = 32 << 10;

/// Once the end has begun, a connection is closed when it has been quiet for this long.
const LULL: Duration = Duration::from_millis(100);

const READ_SIZE: usize = 4096;

/// Answers the requests of all connections.
pub trait StreamService: Send + Sync + 'static {
    /// Sends any number of replies to one request. An error closes the connection.
    fn serve(
        &self,
        request: &[u8],
        peer: Peer,
        replies: &mut Replies,
    ) -> impl Future<Output = io::Result<()>> + Send;
}

/// The sending side of a connection.
pub struct Replies {
    /// Without one, the replies stay in `pending`.
    stream: Option<Box<dyn AsyncWrite + Send + Unpin>>,
    pub(crate) pending: Vec<u8>,
    patience: Duration,
    ticket: Arc<Ticket>,
    /// How many [`Later`]s are out, and where they deliver.
    awaited: usize,
    deliver: mpsc::UnboundedSender<Option<Vec<u8>>>,
    delivered: mpsc::UnboundedReceiver<Option<Vec<u8>>>,
}

impl Replies {
    /// Queues a message. It goes out with its length in one piece (RFC 7766 section 8).
    pub fn push(&mut self, message: &[u8]) -> io::Result<()> {
        let len = u16::try_from(message.len()).map_err(io::Error::other)?;
        self.pending.extend_from_slice(&len.to_be_bytes());
        self.pending.extend_from_slice(message);
        Ok(())
    }

    /// The way back for a reply that is not ready. Those to later requests may overtake it
    /// (RFC 7766 section 7).
    pub fn later(&mut self) -> Later {
        self.awaited += 1;
        let deliver = self.deliver.clone();
        Later::new(move |reply| _ = deliver.send(reply))
    }

    /// Waits while too much is queued. Call it between the messages of a long reply.
    pub async fn make_room(&mut self) -> io::Result<()> {
        if self.pending.len() >= FLUSH_SIZE {
            self.flush().await
        } else {
            Ok(())
        }
    }

    /// Writes all that is queued.
    pub async fn flush(&mut self) -> io::Result<()> {
        if let Some(stream) = self.stream.as_mut().filter(|_| !self.pending.is_empty()) {
            let write = async {
                stream.write_all(&self.pending).await?;
                stream.flush().await
            };
            timeout(self.patience, write).await??;
            self.pending.clear();
        }
        self.ticket.note_progress();
        Ok(())
    }

    pub(crate) fn new(
        door: &Door,
        ticket: Arc<Ticket>,
        stream: Option<Box<dyn AsyncWrite + Send + Unpin>>,
    ) -> Replies {
        let ((deliver, delivered), patience) =
            (mpsc::unbounded_channel(), door.limits.idle_timeout);
        Replies {
            stream,
            pending: Vec::new(),
            patience,
            ticket,
            awaited: 0,
            deliver,
            delivered,
        }
    }

    /// Waits for a reply that was not ready, and takes any others that have come.
    async fn collect(&mut self) -> io::Result<()> {
        let mut next = self.delivered.recv().await;
        while let Some(reply) = next {
            self.awaited -= 1;
            reply.map_or(Ok(()), |reply| self.push(&reply))?;
            next = self.delivered.try_recv().ok();
        }
        Ok(())
    }

    /// Sends all that is still to come, and ends the stream.
    pub(crate) async fn finish(&mut self) -> io::Result<()> {
        self.flush().await?;
        while self.awaited > 0 {
            self.collect().await?;
            self.flush().await?;
        }
        match &mut self.stream {
            Some(stream) => timeout(self.patience, stream.shutdown()).await?,
            None => Ok(()),
        }
    }
}

impl Door {
    /// Starts serving TCP on the current runtime.
    pub fn serve_tcp(
        &self,
        listener: TcpListener,
        service: Arc<impl StreamService>,
    ) -> io::Result<()> {
        self.accept(listener, move |door, ticket, stream, address| {
            let (input, output) = stream.into_split();
            let replies = Replies::new(&door, ticket, Some(Box::new(output)));
            let peer = Peer {
                address,
                protocol: Protocol::Tcp,
                carries_transfers: true,
            };
            converse(door, input, replies, peer, service.clone())
        })
    }

    /// Starts serving TLS on the current runtime.
    pub fn serve_tls(
        &self,
        listener: TcpListener,
        identity: &Arc<Identity>,
        service: Arc<impl StreamService>,
    ) -> io::Result<()> {
        let acceptor = TlsAcceptor::from(identity.config(&[b"dot"])?);
        self.accept(listener, move |door, ticket, stream, address| {
            let (handshake, service) = (acceptor.accept(stream), service.clone());
            async move {
                let stream = door.patiently(handshake).await?;
                ticket.note_progress();
                // RFC 9103 section 7.2.
                let carries_transfers =
                    stream.get_ref().1.protocol_version() != Some(ProtocolVersion::TLSv1_2);
                let (input, output) = tokio::io::split(stream);
                let replies = Replies::new(&door, ticket, Some(Box::new(output)));
                converse(
                    door,
                    input,
                    replies,
                    Peer {
                        address,
                        protocol: Protocol::Tls,
                        carries_transfers,
                    },
                    service,
                )
                .await
            }
        })
    }
}

async fn converse(
    door: Door,
    mut stream: impl AsyncRead + Unpin,
    mut replies: Replies,
    peer: Peer,
    service: Arc<impl StreamService>,
) -> io::Result<()> {
    let (mut input, mut is_open, limit, ticket) = (
        Vec::new(),
        true,
        door.limits.streams as usize,
        replies.ticket.clone(),
    );
    // Part of a message does not count as a sign of life (RFC 7766 section 6.2.3).
    let (mut idle, mut end) = (
        pin!(ticket.idle(replies.patience)),
        pin!(door.drain.begun()),
    );
    // A client that has yet to ask, or is in the middle of that, could not know to ask elsewhere.
    let (mut last_call, mut is_new, mut is_ending) = (pin!(door.drain.last_call()), true, false);
    while is_open || replies.awaited > 0 {
        input.reserve(READ_SIZE);
        let (mut moved, awaited) = (false, replies.awaited);
        tokio::select! {
            biased;
            result = replies.collect(), if awaited > 0 => moved = result.map(|()| true)?,
            () = &mut end, if !is_ending => is_ending = true,
            () = &mut last_call, if is_open && is_ending => is_open = false,
            () = &mut idle, if awaited == 0 => break,
            () = ticket.idle(LULL), if is_open && is_ending && !is_new && input.is_empty() && awaited == 0 => is_open = false,
            read = stream.read_buf(&mut input), if is_open && awaited < limit => is_open = read.is_ok_and(|size| size > 0),
        }
        let mut rest = &input[..];
        while let Some((request, tail)) = split_message(rest).filter(|_| replies.awaited < limit) {
            // What is shorter than a header is not DNS, and must not keep the connection open.
            if request.len() < Header::SIZE {
                return replies.finish().await;
            }
            service.serve(request, peer, &mut replies).await?;
            replies.make_room().await?;
            (rest, moved) = (tail, true);
        }
        input.drain(..input.len() - rest.len());
        is_new &= !moved;
        if moved {
            replies.flush().await?;
        }
    }
    replies.finish().await
}
