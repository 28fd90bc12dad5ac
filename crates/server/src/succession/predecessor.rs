//! The side of the server that is being replaced.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::mpsc;

use anyhow::{Context, bail, ensure};
use nix::unistd::Uid;
use tracing::{error, info, warn};

use super::channel::{Channel, VERSION, Word, say};
use crate::lock::lock;
use crate::server::Server;

/// Hands all over to the process at the other end, or goes on as before if that fails. An error
/// comes only before anything has been said.
pub fn yield_to(
    server: &Server,
    version: &serde_json::Value,
    stream: UnixStream,
) -> anyhow::Result<()> {
    ensure!(
        *version == VERSION,
        "it is of a release that this one cannot take over from; restart it"
    );

    let turn = server
        .replacing
        .try_lock()
        .ok()
        .filter(|_| !server.service.relay.is_closed());
    let _turn = turn.context("another process is replacing it; try again")?;
    let mut channel = Channel::new(stream);
    info!("a new process is to take over");
    if let Err(cause) = offer(server, &mut channel) {
        warn!("the new process has not taken over, and this one goes on: {cause:#}");
        return Ok(());
    }
    lock(&server.serving).pause_api();
    // No reload may come after this.
    let reloading = lock(&server.reloading);
    if let Err(cause) = hand_over(server, &mut channel) {
        warn!("the new process has not taken over, and this one goes on: {cause:#}");
        // It must have let go of the state folder, which it does by ending.
        _ = channel.stream().shutdown(std::net::Shutdown::Write);
        while let Ok(Some(_)) = channel.hear() {}
        go_on(server);
        return Ok(());
    }

    let ((words, queue), out) = (mpsc::channel(), channel.stream().try_clone()?);
    let runtime = tokio::runtime::Handle::current();
    server
        .service
        .relay
        .release(&server.service.hub, Some(words.clone()));
    drop(reloading);
    // This process may end before its queue is empty.
    if let Some(at) = server.service.relay.last_reload() {
        _ = channel.say(&Word::Reload { at });
    }
    runtime.spawn_blocking(move || queue.iter().try_for_each(|word| say(&out, &word)));
    let (serving, replaced) = (server.serving.clone(), server.replaced.clone());
    let held = server.service.drain.hold();
    runtime.spawn_blocking(move || {
        replaced.notify_one();
        lock(&serving).release_quic();
        _ = words.send(Word::QuicFree);
        drop(held);
    });
    while let Ok(Some(Word::Reply { id, wire })) = channel.hear() {
        server.service.relay.deliver(id, wire);
    }
    Ok(())
}

fn offer(server: &Server, channel: &mut Channel) -> anyhow::Result<()> {
    let (sockets, roles): (Vec<_>, Vec<_>) = lock(&server.serving).copies()?.into_iter().unzip();
    let hub = &server.service.hub;
    let mut serving = hub.keeper.status();
    serving.retain(|zone| zone.is_serving);
    let ids = || serving.iter().map(|zone| &zone.id);
    channel.say(&Word::Offer {
        sockets: roles,
        zones: ids().map(ToString::to_string).collect(),
        loose: (ids().filter(|id| hub.is_loose(id)).map(ToString::to_string)).collect(),
        user: Some(Uid::effective().as_raw()),
    })?;
    expect(channel, |word| matches!(word, Word::Send))?;
    // Attaching takes rights that the new process is about to give up.
    lock(&server.serving).leave_xdp();
    let state = server.state.as_ref().context("there is no state folder")?;
    let mut files = [state.lock()]
        .into_iter()
        .chain(sockets.iter().map(AsFd::as_fd));
    files.try_for_each(|file| channel.give(file))?;
    expect(channel, |word| matches!(word, Word::Freeze))
}

fn hand_over(server: &Server, channel: &mut Channel) -> anyhow::Result<()> {
    let service = &server.service;
    service.recursion.keep_cache(true);
    service.relay.hold();
    service.filters.own.settle();
    service.hub.let_go();
    channel.say(&Word::Frozen)?;
    expect(channel, |word| matches!(word, Word::Ready))?;
    lock(&server.serving).pause()?;
    channel.say(&Word::Stopped)?;
    expect(channel, |word| matches!(word, Word::Serving))
}

fn go_on(server: &Server) {
    let service = &server.service;
    if let Err(cause) = lock(&server.serving).resume() {
        error!("cannot serve every address again: {cause:#}; restart the server");
    }
    service.hub.take_back();
    service.recursion.drop_kept_cache();
    service.relay.release(&service.hub, None);
    if let Err(cause) = lock(&server.serving).resume_api() {
        error!("cannot serve the API again: {cause:#}; restart the server");
    }
    server.reclaim.notify_one();
}

fn expect(channel: &mut Channel, is_it: fn(&Word) -> bool) -> anyhow::Result<()> {
    match channel.hear()? {
        Some(word) if is_it(&word) => Ok(()),
        Some(_) => bail!(io::Error::other(
            "it does not keep to the order of the steps"
        )),
        None => bail!("it has ended, and its own log says why"),
    }
}
