//! The side of the process that takes over.

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};

use anyhow::{Context, anyhow, bail, ensure};
use nix::unistd::Uid;
use tracing::error;
use zonecut_authority::{Client, Response};
use zonecut_config::{Config, Process, words};
use zonecut_keeper::{Loaded, ZoneId};
use zonecut_net::Later;
use zonecut_wire::MAX_MESSAGE;

use super::channel::{Channel, NAME, VERSION, Word, say};
use super::relay::TRANSPORTS;
use crate::lock::lock;
use crate::operations::{Operation, Reload};
use crate::server::Server;
use crate::sockets::Pile;
use crate::state_dir::{StateDir, first_closed};
use crate::visit::{Arrival, Visit};
use crate::{control, log, privileges};

const GOES_ON: &str = "the running server goes on";

/// The old server takes the end of the channel for the end of this process, and then takes the
/// state folder back. So that stays open for as long as the process lives.
pub struct Heir {
    channel: &'static mut Channel,
    /// Those that the old server answers for.
    zones: HashSet<String>,
    /// Those among them that it has not stored.
    loose: HashSet<String>,
    /// Whom it runs as.
    user: Option<Uid>,
}

impl Heir {
    /// Gets the sockets and the lock of the server that has this state folder, if one does.
    pub fn meet(
        folder: &Path,
        process: &Process,
        pile: &mut Pile,
    ) -> anyhow::Result<Option<(Heir, StateDir)>> {
        let stream = match control::open(folder, NAME, &VERSION) {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused
                ) =>
            {
                pile.vacant = Some(folder.into());
                return Ok(None);
            }
            opened => {
                opened.context("cannot reach the running server; start as root or as its user")?
            }
        };
        let channel = Box::leak(Box::new(Channel::new(stream)));
        let (roles, zones, loose, user) = match channel.hear() {
            Ok(Some(Word::Offer {
                sockets,
                zones,
                loose,
                user,
            })) => (sockets, zones, loose, user.map(Uid::from_raw)),
            Ok(Some(Word::Failed(cause))) => bail!("cannot replace the running server: {cause}"),
            _ => bail!("the running server has not answered; try again, or restart it"),
        };
        // Root's files in the state folder would be closed to the server that comes after it.
        let becomes_root = process.user.is_none() && Uid::effective().is_root();
        if let Some(user) = user.filter(|user| becomes_root && !user.is_root()) {
            let name = privileges::name_of(user);
            bail!(
                "this server would be root and the running one is `{name}`, so that goes on; run this as `{name}`, or set `user = \"{name}\"`"
            );
        }
        let mut take = || {
            channel.say(&Word::Send)?;
            let state = StateDir::with_lock(folder, channel.take()?.into());
            (roles.iter()).try_for_each(|&role| pile.add(channel.take()?, role))?;
            io::Result::Ok(state)
        };
        let state =
            take().with_context(|| format!("cannot take the sockets over, and {GOES_ON}"))?;
        let heir = Heir {
            channel,
            zones: zones.into_iter().collect(),
            loose: loose.into_iter().collect(),
            user,
        };
        Ok(Some((heir, state)))
    }

    /// Fails if this process has another user than the old one, and may not use all that is kept.
    pub fn may_use(&self, folder: &Path) -> anyhow::Result<()> {
        let own = Uid::effective();
        let closed = (self.user != Some(own)).then(|| first_closed(folder));
        if let Some(path) = closed.flatten() {
            let (name, path, folder) = (
                privileges::name_of(own),
                words::path(&path),
                words::path(folder),
            );
            bail!(
                "the user `{name}` may not write `{path}`, so {GOES_ON}; run `chown -R {name} {folder}`"
            );
        }
        Ok(())
    }

    /// Fails if a zone would be lost with a file that is refused. Loading would show that too, but
    /// only once the other zones have been changed for good. `files` are those of `config`.
    pub fn may_take(&self, config: &Config, files: &[Loaded]) -> anyhow::Result<()> {
        let zones = (config.zones.iter()).filter_map(|zone| Some((ZoneId::of(zone), zone.file()?)));
        let refused = zones.zip(files).filter(|(_, loaded)| loaded.zone.is_none());
        let mut lost = Vec::new();
        for ((id, file), loaded) in refused {
            let id = id.map(|id| id.to_string());
            // A broken file that should state its zone's name may be that of any.
            if id.as_ref().is_none_or(|id| self.loose.contains(id)) {
                log::report(&loaded.report);
                lost.push(id.unwrap_or_else(|| words::path(&file.path)));
            }
        }
        lost.first().map_or(Ok(()), |zone| Err(loss(zone)))
    }

    /// Fails if one of these zones, which would not be answered for, is answered for now.
    pub fn may_lack(&self, zones: impl Iterator<Item = String>) -> anyhow::Result<()> {
        let mut lost = zones.filter(|zone| self.zones.contains(zone));
        lost.next().map_or(Ok(()), |zone| Err(loss(&zone)))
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
                match word {
                    Word::Reload { at } if at < server.options.began => {}
                    Word::Reload { .. } => {
                        let server = server.clone();
                        tokio::task::spawn_blocking(move || Reload.run(&server));
                    }
                    _ => serve_quic(),
                }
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

fn loss(zone: &str) -> anyhow::Error {
    anyhow!("`{zone}` would not be served any more, so {GOES_ON}; mend that zone, or remove it")
}
