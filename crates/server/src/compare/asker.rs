//! The clients, and the questions that they have under way.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;
use zonecut_config::Config;
use zonecut_dnssec::TsigKey;
use zonecut_wire::{Flags, Name, NameBuf, Rtype};

use super::Comparison;
use super::difference::{Difference, difference};
use super::known::Known;
use super::line::{Line, Pace, Reply};
use super::question::Question;
use super::tally::{Findings, Tally};

/// How many questions are under way at most. Each has a socket for each server.
const WINDOW: usize = 256;

pub struct Client {
    /// Its address and key, as far as they were chosen.
    pub source: Option<IpAddr>,
    pub key: Option<NameBuf>,
    /// To the old server, and to the new one.
    pub lines: [Line; 2],
}

pub struct Verdict {
    pub question: Question,
    pub client: Arc<Client>,
    pub difference: Option<Difference>,
    pub is_unanswered: bool,
    /// Whether either server has answered with authority.
    pub is_served: bool,
}

pub struct Asker {
    /// It has a thread of its own, so that no reply is late while a zone is loaded.
    pub runtime: Runtime,
    pub clients: Vec<Arc<Client>>,
    pub known: Arc<Known>,
    pub tally: Tally,
    window: usize,
    /// Verdicts are taken in the order of their questions, so that two runs show the same examples.
    waiting: VecDeque<JoinHandle<anyhow::Result<Verdict>>>,
}

impl Asker {
    /// Fails unless both servers can be asked.
    pub fn new(call: &Comparison, config: &Config) -> anyhow::Result<Asker> {
        let keys = call.keys.iter().map(|name| key(config, name));
        let keys = keys.collect::<anyhow::Result<Vec<_>>>()?;
        let paces = [(); 2].map(|()| Arc::new(Pace::new(call.rate)));
        let client = |source: Option<IpAddr>, key: Option<TsigKey>| {
            let line = |at: usize| {
                Line::new(
                    (call.servers[at], &paces[at]),
                    source,
                    key.clone(),
                    call.timeout,
                )
            };
            Arc::new(Client {
                source,
                key: key.as_ref().map(|key| key.name().to_buf()),
                lines: [0, 1].map(line),
            })
        };
        let mut clients = Vec::new();
        for source in each_or_none(&call.sources) {
            for (source, server) in source.iter().flat_map(|it| call.servers.map(|to| (it, to))) {
                ensure!(
                    source.is_ipv4() == server.is_ipv4(),
                    "{server} cannot be asked from {source}; give `--source` an address of its family"
                );
            }
            clients.extend(
                each_or_none(&keys)
                    .into_iter()
                    .map(|key| client(source, key)),
            );
        }
        let known = Arc::<Known>::default();
        config.zones.iter().for_each(|zone| known.add(zone));
        let files = zonecut_net::raise_file_limit(4 * WINDOW as u64);
        let asker = Asker {
            runtime: Builder::new_multi_thread()
                .worker_threads(1)
                .enable_all()
                .build()?,
            clients,
            tally: Tally::new(call.examples, known.clone()),
            known,
            window: (files as usize / 4).clamp(1, WINDOW),
            waiting: VecDeque::new(),
        };
        let name = config.zones.iter().find_map(|zone| zone.name.clone());
        let question = Question::plain(name.unwrap_or(Name::ROOT.to_buf()), Rtype::SOA);
        // A server may be meant to drop all the chosen clients, and then it is enough that it is there.
        let is_chosen = !call.sources.is_empty() || !keys.is_empty();
        let plain = is_chosen.then(|| client(None, None));
        for (at, which) in ["old", "new"].into_iter().enumerate() {
            let lines = asker.clients.iter().chain(&plain).map(|it| &it.lines[at]);
            if !asker.runtime.block_on(any_replies(lines, &question))? {
                bail!(
                    "no reply from the {which} server, {}; check its address and port, and that it runs",
                    call.servers[at]
                );
            }
        }
        Ok(asker)
    }

    /// Has each client ask, and waits while too many questions are under way.
    pub fn ask(&mut self, question: &Question) -> anyhow::Result<()> {
        for at in 0..self.clients.len() {
            self.drain_to(self.window - 1)?;
            let work = judge(
                question.clone(),
                self.clients[at].clone(),
                self.known.clone(),
            );
            self.waiting.push_back(self.runtime.spawn(work));
        }
        Ok(())
    }

    pub fn finish(mut self) -> anyhow::Result<Findings> {
        self.drain_to(0)?;
        Ok(self.tally.finish())
    }

    fn drain_to(&mut self, left: usize) -> anyhow::Result<()> {
        let over = self.waiting.len().saturating_sub(left);
        for work in self.waiting.drain(..over) {
            self.tally.add(self.runtime.block_on(work)??);
        }
        Ok(())
    }
}

async fn judge(
    question: Question,
    client: Arc<Client>,
    known: Arc<Known>,
) -> anyhow::Result<Verdict> {
    let both = || async {
        let [old, new] = &client.lines;
        tokio::try_join!(old.ask(&question), new.ask(&question)).map(<[Reply; 2]>::from)
    };
    let mut replies = both().await?;
    let mut found = difference(&question, &replies, &known);
    // A run of losses, an update between the two queries or a cold cache does not come twice.
    if found.is_some() {
        replies = both().await?;
        found = difference(&question, &replies, &known);
    }
    let has_authority =
        |reply: &Reply| matches!(reply, Reply::Message(it) if it.header.flags.has(Flags::AA));
    Ok(Verdict {
        difference: found,
        is_unanswered: !replies.iter().any(|it| matches!(it, Reply::Message(_))),
        is_served: replies.iter().any(has_authority),
        question,
        client,
    })
}

async fn any_replies(
    lines: impl Iterator<Item = &Line>,
    question: &Question,
) -> anyhow::Result<bool> {
    for line in lines {
        if !matches!(line.ask(question).await?, Reply::Silence) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn key(config: &Config, name: &NameBuf) -> anyhow::Result<TsigKey> {
    config.settings.keys.get(name).cloned().with_context(|| {
        format!("the configuration has no key `{name}`; give `--key` the name of a `[[key]]`")
    })
}

fn each_or_none<T: Clone>(all: &[T]) -> Vec<Option<T>> {
    match all {
        [] => vec![None],
        all => all.iter().cloned().map(Some).collect(),
    }
}
