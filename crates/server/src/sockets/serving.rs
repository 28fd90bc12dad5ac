//! The sockets while they are served. They can be paused, and shown to a successor.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use anyhow::Context;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tracing::{info, warn};
use zonecut_net::site::Site;
use zonecut_net::{Door, Drain, Identity, Pool};

use super::interfaces::Follower;
use super::pages::page;
use super::post::{Origin, Pile, Post, Role};
use crate::services::{Service, Streams};

/// Its calls block, and need to be within the runtime.
pub struct Serving {
    /// Each with what ends its accepting, while it is served.
    pub(super) posts: Vec<(Post, Option<Drain>)>,
    pub(super) follower: Follower,
    pub(super) pool: Pool,
    /// For TCP, TLS, HTTPS and QUIC.
    pub(super) doors: [Door; 4],
    pub(super) metrics: Door,
    pub(super) api: Door,
    /// What answers at the API's address, once there is a server, and whether over TLS.
    pub(super) site: Option<(Site, bool)>,
    pub(super) identity: Option<Arc<Identity>>,
    pub(super) service: Arc<Service>,
    pub(super) is_paused: bool,
    #[cfg(target_os = "linux")]
    pub(super) xdp: Option<Fast>,
}

/// The way past the kernel.
#[cfg(target_os = "linux")]
pub enum Fast {
    /// It takes no frame until it is started.
    Attached(Box<dyn FnOnce() -> io::Result<zonecut_net::XdpWorkers> + Send>),
    Running(zonecut_net::XdpWorkers),
}

impl Serving {
    /// Serves all but the API, and QUIC, whose socket two processes cannot share.
    pub fn resume(&mut self) -> anyhow::Result<()> {
        self.is_paused = false;
        self.open(|role| !matches!(role, Role::Quic | Role::Api))?;
        #[cfg(target_os = "linux")]
        if let Some(Fast::Attached(start)) = self.xdp.take_if(|it| matches!(it, Fast::Attached(_)))
        {
            self.xdp = Some(Fast::Running(start()?));
        }
        Ok(self.serve_udp()?)
    }

    /// Leaves every frame to the kernel, so that another process can attach to the interfaces.
    pub fn leave_xdp(&mut self) {
        #[cfg(target_os = "linux")]
        if let Some(Fast::Running(workers)) = self.xdp.take() {
            workers.stop();
            info!("XDP is detached, and this process answers through its sockets from now on");
        }
    }

    pub fn serve_quic(&mut self) -> anyhow::Result<()> {
        self.open(|role| role == Role::Quic)
    }

    pub fn serve_api(&mut self, site: Site, has_tls: bool) -> anyhow::Result<()> {
        self.site = Some((site, has_tls));
        self.resume_api()
    }

    pub fn resume_api(&mut self) -> anyhow::Result<()> {
        self.open(|role| role == Role::Api)
    }

    /// Finishes the API's requests. New connections wait, for whoever has the zones next.
    pub fn pause_api(&mut self) {
        let posts = self.posts.iter_mut();
        (posts.filter(|(post, _)| post.role == Role::Api)).for_each(|(_, end)| close(end));
    }

    /// Takes no new connection or datagram. Those wait in the sockets, for whoever reads them next.
    pub fn pause(&mut self) -> io::Result<()> {
        self.is_paused = true;
        for (_, closing) in self
            .posts
            .iter_mut()
            .filter(|(post, _)| post.role != Role::Quic)
        {
            close(closing);
        }
        self.pool.serve(&[])
    }

    /// Ends the QUIC connections, and stops reading their sockets.
    pub fn release_quic(&mut self) {
        // Side by side, since each may wait for its clients.
        let ends = self.posts.iter_mut().filter_map(|(_, end)| end.take());
        let tasks = JoinSet::from_iter(ends.map(|end| async move { end.finish().await }));
        Handle::current().block_on(tasks.join_all());
    }

    /// The last line is the sign that the server is up.
    pub fn announce(&self) {
        let named = [
            (Role::Tls, "TLS"),
            (Role::Https, "HTTPS"),
            (Role::Quic, "QUIC"),
            (Role::Metrics, "metrics"),
            (Role::Api, "the API"),
        ];
        for (role, name) in named {
            (self.addresses(role).iter()).for_each(|address| info!("serving {name} on {address}"));
        }
        let plain = Vec::from_iter(self.addresses(Role::Plain).iter().map(ToString::to_string));
        info!("listening on {}", plain.join(", "));
    }

    /// Catches up with the interfaces.
    pub fn follow(&mut self) {
        if self.is_paused {
            return;
        }
        let posts = self.posts.iter().map(|(post, _)| post);
        let (gone, new) = self.follower.look(posts, &mut Pile::default());
        if gone.is_empty() && new.is_empty() {
            return;
        }
        let is_gone =
            |(post, _): &mut (Post, _)| post.role == Role::Plain && gone.contains(&post.address);
        for (post, mut closing) in self.posts.extract_if(.., is_gone) {
            close(&mut closing);
            info!(
                "no longer on {}, which has left its interface",
                post.address
            );
        }
        for post in new {
            info!("now also on {}", post.address);
            self.posts.push((post, None));
        }
        _ = self
            .resume()
            .inspect_err(|error| warn!("cannot serve a new address: {error:#}"));
    }

    pub fn addresses(&self, role: Role) -> Vec<SocketAddr> {
        let posts = self.posts.iter().filter(|(post, _)| post.role == role);
        posts.map(|(post, _)| post.address).collect()
    }

    /// A copy of each socket, with its role unless it is the service manager's.
    pub fn copies(&self) -> io::Result<Vec<(OwnedFd, Option<Role>)>> {
        let mut all = Vec::new();
        for (post, _) in &self.posts {
            let role = Some(post.role).filter(|_| post.origin != Origin::Given);
            let udp = post.udp.iter().map(|socket| socket.as_fd());
            for socket in post.tcp.iter().map(AsFd::as_fd).chain(udp) {
                all.push((socket.try_clone_to_owned()?, role));
            }
        }
        Ok(all)
    }

    fn open(&mut self, is_meant: impl Fn(Role) -> bool) -> anyhow::Result<()> {
        let streams = Arc::new(Streams(self.service.clone()));
        let identity = || self.identity.as_ref().context("there is no certificate");
        for (post, closing) in (self.posts.iter_mut())
            .filter(|(post, closing)| is_meant(post.role) && closing.is_none())
        {
            let (end, streams) = (Drain::default(), streams.clone());
            let door = match post.role {
                Role::Metrics => self.metrics.until(&end),
                Role::Api => self.api.until(&end),
                role => self.doors[role as usize].until(&end),
            };
            let tcp = || {
                post.tcp
                    .as_ref()
                    .context("there is no socket")?
                    .try_clone()
                    .map_err(anyhow::Error::from)
            };
            match post.role {
                Role::Plain => door.serve_tcp(tcp()?, streams)?,
                Role::Tls => door.serve_tls(tcp()?, identity()?, streams)?,
                Role::Https => door.serve_https(tcp()?, identity()?, streams)?,
                Role::Quic => door.serve_quic(post.udp[0].try_clone()?, identity()?, streams)?,
                Role::Metrics => {
                    let (service, doors) = (self.service.clone(), self.doors.clone());
                    door.serve_pages(tcp()?, move |path| page(path, &service, &doors))?
                }
                Role::Api => {
                    let (site, has_tls) = self.site.clone().context("there is no API")?;
                    door.serve_site(tcp()?, has_tls.then(identity).transpose()?, site)?
                }
            }
            *closing = Some(end);
        }
        Ok(())
    }

    fn serve_udp(&mut self) -> io::Result<()> {
        let plain = self
            .posts
            .iter()
            .filter(|(post, _)| post.role == Role::Plain);
        self.pool
            .serve(&Vec::from_iter(plain.map(|(post, _)| &post.udp[..])))
    }
}

fn close(closing: &mut Option<Drain>) {
    if let Some(end) = closing.take() {
        Handle::current().block_on(end.finish());
    }
}
