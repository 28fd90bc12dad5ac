//! The side of the process that takes over.

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};

use anyhow::{Context, bail, ensure};
use tracing::error;
use zonecut_authority::{Client, Response};
use zonecut_net::Later;
use zonecut_wire::MAX_MESSAGE;

use super::channel::{Channel, NAME, VERSION, Word, say};
use super::relay::TRANSPORTS;
use crate::control;
use crate::lock::lock;
use crate::server::Server;
use crate::sockets::Pile;
use crate::state_dir::StateDir;
use crate::visit::{Arrival, Visit};

const GOES_ON: &str = "the running server goes on";

/// The old server takes the end of the channel for the end of this process, and then takes the
/// state folder back. So that stays open for as long as the process lives.
pub struct Heir {
    channel: &'static mut Channel,
    /// Those that the old server answers for.
    zones: HashSet<String>,
}

impl Heir {
    /// Gets the sockets and the lock of the server that has this state folder, if one does.
    pub fn meet(folder: &Path, pile: &mut Pile) -> anyhow::Result<Option<(Heir, StateDir)>> {
        let stream = match control::open(folder, NAME, &VERSION) {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused
                ) =>
            {
                return Ok(None);
            }
            opened => {
                opened.context("cannot reach the running server; start as root or as its user")?
            }
        };
        let channel = Box::leak(Box::new(Channel::new(stream)));
        let (roles, zones) = match channel.hear() {
            Ok(Some(Word::Offer { sockets, zones })) => (sockets, zones),
            Ok(Some(Word::Failed(cause))) => bail!("cannot replace the running server: {cause}"),
            _ => bail!("the running server has not answered; try again, or restart it"),
        };
        let mut take = || {
            channel.say(&Word::Send)?;
            let state = StateDir::with_lock(folder, channel.take()?.into());
            (roles.iter()).try_for_each(|&role| pile.add(channel.take()?, role))?;
            io::Result::Ok(state)
        };
        let state =
            take().with_context(|| format!("cannot take the sockets over, and {GOES_ON}"))?;
        let zones = zones.into_iter().collect();
        Ok(Some((Heir { channel, zones }, state)))
    }

    /// Fails if one of these zones, which would not be answered for, is answered for now.
    pub fn may_lack(&self, zones: impl Iterator<Item = String>) -> anyhow::Result<()> {
        let mut lost = zones.filter(|zone| self.zones.contains(zone));
        match lost.next() {
            Some(zone) => bail!(
                "`{zone}` would not be served any more, so {GOES_ON}; mend that zone, or remove it"
            ),
            None => Ok(()),
        }
    }

    /// Returns once the state folder is free.
    pub fn freeze(&mut self) -> anyhow::Result<()> {
        self.ask(&Word::Freeze, |word| matches!(word, Word::Frozen))
    }

    /// Returns once the sockets are free, but for those of QUIC.
    pub fn stop(&mut self) -> anyhow::Result<()> {
        self.ask(&Word::Ready, |word| matches!(word, Word::Stopped))
    }

    /// Lets the old server end, and until then carries out the updates that come to it.
    pub fn succeed(self, server: &Arc<Server>) -> io::Result<()> {
        let ((words, queue), out) = (mpsc::channel(), self.channel.stream().try_clone()?);
        _ = words.send(Word::Serving);
        // Two lines must not mingle, and no zone may wait for the other process.
        let writer = move || queue.iter().try_for_each(|word| say(&out, &word));
        tokio::task::spawn_blocking(writer);
        let serve_quic = || {
            if let Err(cause) = lock(&server.serving).serve_quic() {
                error!("cannot serve QUIC: {cause:#}; restart the server");
            }
        };
        let buffer = &mut vec![0; MAX_MESSAGE];
        while let Ok(Some(word)) = self.channel.hear() {
            let Word::Request {
                id,
                wire,
                address,
                destination,
                transport,
                time,
            } = word
            else {
                serve_quic();
                continue;
            };
            let words = words.clone();
            let later = Later::new(move |wire| _ = words.send(Word::Reply { id, wire }));
            let transport = TRANSPORTS[usize::from(transport) % TRANSPORTS.len()];
            let client = Client {
                address,
                transport,
                time,
            };
            let (service, snapshot) = (&server.service, server.service.hub.snapshot().clone());
            let arrival = Arrival {
                client,
                destination,
            };
            let Some(visit) = Visit::of(&snapshot, &wire, arrival) else {
                continue;
            };
            match visit.authority().respond(&wire, client, buffer, &mut ()) {
                Response::Task(task) => {
                    service
                        .relay
                        .perform(&service.hub, *task, (&wire, arrival), later)
                }
                Response::Message(size) => later.send(buffer[..size].into()),
                _ => {}
            }
        }
        serve_quic();
        Ok(())
    }

    /// An old server that has ended has let go of everything.
    fn ask(&mut self, word: &Word, is_answer: fn(&Word) -> bool) -> anyhow::Result<()> {
        _ = self.channel.say(word);
        let answer = self.channel.hear()?;
        ensure!(
            answer.as_ref().is_none_or(is_answer),
            "the running server does not keep to the steps; restart it"
        );
        Ok(())
    }
}
