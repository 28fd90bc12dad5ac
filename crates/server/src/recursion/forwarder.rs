//! The connection to an encrypted forwarder: when it is dialled, replaced and closed.
//!
//! New queries share the current connection. One that is replaced lives for as long as a query waits
//! on it, so a slow forwarder is still heard.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::warn;
use zonecut_config::Encryption;
use zonecut_net::{Dialer, Fault, Session, Transport};
use zonecut_zonefile::printable;

use super::source;
use crate::lock::lock;
use crate::log::Throttle;

/// How long a connection may owe a reply in silence, and still be given queries. It is a little
/// less than the engine waits before it asks again.
const SILENCE: Duration = Duration::from_millis(900);

/// How long a dial may take, and how long a connection is kept without a query.
const PATIENCE: Duration = Duration::from_secs(5);
const IDLE: Duration = Duration::from_secs(30);

static LOG: Throttle = Throttle::new(1);

pub struct Forwarder {
    server: SocketAddr,
    transport: &'static str,
    dialer: Dialer,
    sources: Vec<IpAddr>,
    current: Mutex<Option<Arc<Connection>>>,
}

struct Connection {
    /// `None` during the dial. If that fails, the sender is dropped.
    session: watch::Receiver<Option<Arc<Session>>>,
    state: Mutex<State>,
}

struct State {
    last_used: Instant,
    /// How many queries wait on it.
    waiting: usize,
    /// Since when it owes a reply and has sent none. A query that is given up does not end this.
    silent_since: Option<Instant>,
    has_answered: bool,
    is_lost: bool,
}

/// One query's wait on a connection.
struct Wait(Arc<Connection>);

impl Forwarder {
    pub fn new(
        server: SocketAddr,
        encryption: &Encryption,
        sources: &[IpAddr],
    ) -> io::Result<Arc<Forwarder>> {
        let Encryption { trust, transport } = encryption;
        Ok(Arc::new(Forwarder {
            server,
            transport: match transport {
                Transport::Tls => "TLS",
                Transport::Https(_) => "HTTPS",
                Transport::Quic => "QUIC",
            },
            dialer: Dialer::new(server, trust.clone(), transport.clone())?,
            sources: sources.into(),
            current: Mutex::default(),
        }))
    }

    /// The reply, or `None` if none can come. The caller bounds the time.
    pub async fn ask(self: &Arc<Self>, query: &[u8]) -> Option<Vec<u8>> {
        let mut is_first = true;
        let error = loop {
            let Wait(connection) = &Wait::on(self.connection());
            match connection.session().await?.ask(query).await {
                Ok(reply) => {
                    self.heard(connection);
                    return Some(reply);
                }
                Err(Fault::Query(error)) => {
                    self.heard(connection);
                    break error;
                }
                // A server may close a connection at any time (RFC 7766 section 6.2.4). The query is
                // sent again once, and then for as long as each connection answers something.
                Err(Fault::Connection(error)) => {
                    let mut state = lock(&connection.state);
                    state.is_lost = true;
                    if !std::mem::take(&mut is_first) && !state.has_answered {
                        break error;
                    }
                }
            }
        };
        self.complain(&error);
        None
    }

    /// The current connection, or a new one if that is of no use.
    fn connection(self: &Arc<Self>) -> Arc<Connection> {
        let mut current = lock(&self.current);
        if let Some(connection) = current.as_ref().filter(|it| it.is_usable()) {
            return connection.clone();
        }
        let (ready, session) = watch::channel(None);
        let state = Mutex::new(State {
            last_used: Instant::now(),
            waiting: 0,
            silent_since: None,
            has_answered: false,
            is_lost: false,
        });
        let connection = Arc::new(Connection { session, state });
        tokio::spawn(self.clone().keep(Arc::downgrade(&connection), ready));
        current.insert(connection).clone()
    }

    /// Dials, and lets the connection go once it is idle.
    async fn keep(
        self: Arc<Self>,
        connection: Weak<Connection>,
        ready: watch::Sender<Option<Arc<Session>>>,
    ) {
        let dial = source::open(&self.sources, self.server, |source| {
            self.dialer.dial(source)
        });
        match timeout(PATIENCE, dial).await {
            Ok(Ok(session)) => _ = ready.send(Some(session.into())),
            Ok(Err(error)) => return self.complain(&error),
            Err(_) => return self.complain(&io::Error::other("the handshake gets no reply")),
        }
        // The handshake is a sign of life.
        if let Some(connection) = connection.upgrade() {
            let mut state = lock(&connection.state);
            state.silent_since = (state.waiting > 0).then(Instant::now);
        }
        let end = || Some(lock(&connection.upgrade()?.state).last_used + IDLE);
        while let Some(end) = end().filter(|&end| end > Instant::now()) {
            _ = timeout_at(end, ready.closed()).await;
        }
        lock(&self.current).take_if(|current| Arc::as_ptr(current) == connection.as_ptr());
    }

    /// A connection that answers is preferred to one that has yet to. Otherwise a far or slow
    /// forwarder would have each connection replaced before its first reply.
    fn heard(&self, connection: &Arc<Connection>) {
        let mut state = lock(&connection.state);
        state.has_answered = true;
        state.silent_since = (state.waiting > 1).then(Instant::now);
        drop(state);
        let mut current = lock(&self.current);
        let is_proven = |it: &Arc<Connection>| it.is_usable() && lock(&it.state).has_answered;
        if !current.as_ref().is_some_and(is_proven) && connection.is_usable() {
            *current = Some(connection.clone());
        }
    }

    fn complain(&self, error: &io::Error) {
        if LOG.has_room() {
            let cause = printable(error.to_string().as_bytes());
            warn!(
                "cannot forward to {} over {}: {cause}; check that server and its `[[resolver.forward]]` table",
                self.server, self.transport
            );
        }
    }
}

impl Connection {
    /// Waits for the dial.
    async fn session(&self) -> Option<Arc<Session>> {
        let mut session = self.session.clone();
        session.wait_for(Option::is_some).await.ok()?.clone()
    }

    fn is_usable(&self) -> bool {
        let state = lock(&self.state);
        let is_silent = state
            .silent_since
            .is_some_and(|since| since.elapsed() >= SILENCE);
        let is_closed = self
            .session
            .borrow()
            .as_ref()
            .is_some_and(|it| it.is_closed());
        !(state.is_lost || is_silent || is_closed) && self.session.has_changed().is_ok()
    }
}

impl Wait {
    fn on(connection: Arc<Connection>) -> Wait {
        let (mut state, now) = (lock(&connection.state), Instant::now());
        state.last_used = now;
        state.waiting += 1;
        state.silent_since.get_or_insert(now);
        drop(state);
        Wait(connection)
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        lock(&self.0.state).waiting -= 1;
    }
}
