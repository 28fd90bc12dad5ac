//! DNS over TCP (RFC 7766): pipelining, time-outs, and a limit on connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::Later;
use crate::connections::{Connections, Ticket};

/// Replies are gathered up to about this size before they are written.
const FLUSH_SIZE: usize = 32 << 10;

const READ_SIZE: usize = 2048;

/// With this many replies to come, no more requests are read.
const MAX_AWAITED: usize = 256;

/// How long to wait when the process is out of file descriptors or memory.
const ACCEPT_PAUSE: Duration = Duration::from_millis(5);

/// Answers the requests of all connections.
pub trait StreamService: Send + Sync + 'static {
    /// Sends any number of replies to one request. An error closes the connection.
    fn serve(
        &self,
        request: &[u8],
        peer: SocketAddr,
        replies: &mut Replies,
    ) -> impl Future<Output = io::Result<()>> + Send;
}

/// The bounds on TCP clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TcpLimits {
    /// How many connections may be open, over all addresses.
    pub connections: usize,
    /// How long a client may take to send a whole request, or to read what it was sent.
    pub idle_timeout: Duration,
}

/// The sending side of a connection.
#[derive(Debug)]
pub struct Replies {
    stream: TcpStream,
    pending: Vec<u8>,
    patience: Duration,
    ticket: Ticket,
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
        if !self.pending.is_empty() {
            timeout(self.patience, self.stream.write_all(&self.pending)).await??;
            self.pending.clear();
            self.ticket.note_progress();
        }
        Ok(())
    }
}

/// Starts accepting on `runtime`, and goes on for as long as that runs.
pub fn serve_tcp<S: StreamService>(
    listeners: Vec<std::net::TcpListener>,
    limits: TcpLimits,
    runtime: &Handle,
    service: Arc<S>,
) -> io::Result<()> {
    let _context = runtime.enter();
    let connections = Connections::new(limits.connections);
    for listener in listeners {
        listener.set_nonblocking(true)?;
        let listener = TcpListener::from_std(listener)?;
        runtime.spawn(accept(
            listener,
            connections.clone(),
            limits.idle_timeout,
            service.clone(),
        ));
    }
    Ok(())
}

async fn accept<S: StreamService>(
    listener: TcpListener,
    connections: Arc<Connections>,
    patience: Duration,
    service: Arc<S>,
) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                let service = service.clone();
                connections.admit(peer.ip(), move |ticket| async move {
                    let (deliver, delivered) = mpsc::unbounded_channel();
                    let replies = Replies {
                        stream,
                        pending: Vec::new(),
                        patience,
                        ticket,
                        awaited: 0,
                        deliver,
                        delivered,
                    };
                    // Clients go away in many ways, none of which is news.
                    _ = converse(replies, peer, &*service).await;
                });
                // Lets an evicted connection close, and this one be read, before the next comes.
                tokio::task::yield_now().await;
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(_) => {
                connections.shed();
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn converse(
    mut replies: Replies,
    peer: SocketAddr,
    service: &impl StreamService,
) -> io::Result<()> {
    replies.stream.set_nodelay(true)?;
    let (mut input, mut is_open) = (Vec::new(), true);
    let mut deadline = Instant::now() + replies.patience;
    while is_open || replies.awaited > 0 {
        input.reserve(READ_SIZE);
        let mut moved = false;
        tokio::select! {
            read = replies.stream.read_buf(&mut input), if is_open && replies.awaited < MAX_AWAITED => {
                is_open = read? > 0;
            }
            first = replies.delivered.recv(), if replies.awaited > 0 => {
                let mut next = first;
                while let Some(reply) = next {
                    replies.awaited -= 1;
                    reply.map_or(Ok(()), |reply| replies.push(&reply))?;
                    next = replies.delivered.try_recv().ok();
                }
                moved = true;
            }
            () = sleep_until(deadline), if replies.awaited == 0 => return Ok(()),
        }
        let mut rest = &input[..];
        while let Some((request, tail)) =
            split_message(rest).filter(|_| replies.awaited < MAX_AWAITED)
        {
            // What is shorter than a header is not DNS, and must not keep the connection open.
            if request.len() < 12 {
                return replies.flush().await;
            }
            service.serve(request, peer, &mut replies).await?;
            replies.make_room().await?;
            (rest, moved) = (tail, true);
        }
        input.drain(..input.len() - rest.len());
        // Part of a message does not count as a sign of life (RFC 7766 section 6.2.3).
        if moved {
            replies.flush().await?;
            deadline = Instant::now() + replies.patience;
        }
    }
    Ok(())
}

fn split_message(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = input.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*len).into())
}
