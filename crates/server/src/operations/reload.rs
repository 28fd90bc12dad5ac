//! The operation that reads the configuration and the files again.

use sd_notify::NotifyState;
use serde::{Deserialize, Serialize};
use tracing::{info, warn};
use zonecut_config::Config;

use super::request::Operation;
use crate::lock::lock;
use crate::register::Register;
use crate::results::{FilterOutcome, Reloaded};
use crate::server::Server;
use crate::services::Service;
use crate::{loader, manager};

/// What is refused stays as it was.
#[derive(Debug, Serialize, Deserialize)]
pub struct Reload;

impl Operation for Reload {
    const NAME: &str = "reload";
    type Output = Reloaded;

    fn run(self, server: &Server) -> anyhow::Result<Reloaded> {
        server.service.relay.note_reload();
        let _turn = lock(&server.reloading);
        anyhow::ensure!(!server.service.relay.is_closed(), crate::control::REPLACED);
        info!("reloading");
        _ = NotifyState::monotonic_usec_now()
            .map(|now| manager::tell(&[NotifyState::Reloading, now]));
        let result = match server.options.configure() {
            Ok(config) => (server.service.hub.register).change(|it| take(server, config, it)),
            Err(report) => {
                let mut reloaded = Reloaded {
                    is_refused: true,
                    ..Reloaded::default()
                };
                reloaded.report(&report);
                reloaded.warn("the configuration is refused, and the last good one stays");
                Ok(reloaded)
            }
        };
        server.service.watching.survey.note_reload(&result);
        manager::tell(&[NotifyState::Ready]);
        result
    }
}

fn take(server: &Server, mut config: Config, current: &mut Register) -> anyhow::Result<Reloaded> {
    let needs_restart = config.process != server.process;
    config.sources.listen = server.process.listen();
    let prepare = |config: &mut Config| {
        let mut register = current.again()?;
        register.add_to(config)?;
        (server.service.recursion).configure(config.resolver.as_ref())?;
        anyhow::Ok(register)
    };
    *current = prepare(&mut config)
        .inspect_err(|error| warn!("{error:#}; the last good configuration stays"))?;
    if let Some((identity, certificate)) = server.identity.as_ref().zip(config.certificate.take()) {
        identity.renew(certificate);
    }
    server.api_rules.store(config.api.clone().into());
    let Service { hub, filters, .. } = &*server.service;
    let old = hub.snapshot().rules.clone();
    let (policy, outcomes) = loader::lowered(|| filters.load(&config, &old.policy));
    drop(old);
    outcomes.iter().for_each(FilterOutcome::log);
    let warnings = std::mem::take(&mut config.warnings);
    let mut reloaded = hub.load(config, policy);
    reloaded.report(&warnings);
    hub.review(current)
        .iter()
        .for_each(|text| reloaded.warn(text));
    reloaded.filters = outcomes;
    if let Err(error) = filters.follow() {
        reloaded.warn(&format!("no list can be fetched: {error}; reload again"));
    }
    for text in server
        .service
        .recursion
        .review()
        .into_iter()
        .chain(server.options.closed_files())
    {
        reloaded.warn(&text);
    }
    if needs_restart {
        let text = "changes to addresses, api-tls, xdp, proxy-from, connections, threads, state-dir, user, landlock, logs and dnstap take effect at a restart, or with `zonecut serve --replace`";
        reloaded.warn(text);
    }
    Ok(reloaded)
}
