//! What `explain` prints, whether it runs on files or in the server.

use std::collections::HashMap;
use std::fmt::Write;

use anyhow::{Context, ensure};
use serde::Serialize;
use zonecut_authority::{Catalog, Settings, Transport};
use zonecut_check::{Asking, Explanation};
use zonecut_resolver::Note;
use zonecut_wire::{Message, NameBuf, Rtype};
use zonecut_zonefile::{Place, Sought};

use crate::cli::Question;
use crate::render::{BAD, FAINT};
use crate::reply::Shown;

#[derive(Serialize)]
pub struct Account {
    #[serde(flatten)]
    reply: Shown,
    steps: Vec<Step>,
}

#[derive(Default, Serialize)]
struct Step {
    text: String,
    rfc: &'static str,
    file: Option<String>,
    line: Option<usize>,
    /// How far it is within other steps.
    depth: usize,
    fault: bool,
}

impl Question {
    pub fn parts(&self) -> anyhow::Result<(NameBuf, Rtype, Asking)> {
        let (qtype, mut asking) = (Rtype(self.qtype), Asking::default());
        ensure!(
            !matches!(qtype, Rtype::AXFR | Rtype::IXFR),
            "a transfer has no steps; `zonecut dump` shows what it has"
        );
        ensure!(
            self.bufsize > 0 || !self.dnssec,
            "`--dnssec` needs EDNS; give a `--bufsize` above 0"
        );
        (asking.udp_size, asking.dnssec) =
            (Some(self.bufsize).filter(|&size| size > 0), self.dnssec);
        if self.tcp {
            asking.transport = Transport::Stream;
        }
        Ok((self.name.parse()?, qtype, asking))
    }
}

impl Account {
    /// Of an answer from served zones. `find` gives the lines of records in one zone's file.
    pub fn authoritative(
        question: &Question,
        (catalog, settings): (&Catalog, &Settings),
        find: impl for<'s> Fn(&NameBuf, Vec<&'s Sought>) -> HashMap<&'s Sought, Place>,
    ) -> anyhow::Result<Account> {
        let (name, qtype, asking) = question.parts()?;
        let Explanation { reply, steps, .. } =
            zonecut_check::explain(catalog, settings, name.name(), qtype, asking);
        let mut wanted = HashMap::<_, Vec<_>>::new();
        for (zone, sought) in steps.iter().filter_map(|step| step.records.as_ref()) {
            wanted.entry(zone).or_default().push(sought);
        }
        let places: HashMap<_, _> = wanted
            .into_iter()
            .map(|(zone, all)| (zone, find(zone, all)))
            .collect();
        let steps = steps.iter().map(|step| {
            let place = step
                .records
                .as_ref()
                .and_then(|(zone, sought)| places[zone].get(sought));
            let (file, line) = place.map(|place| (place.file.clone(), place.line)).unzip();
            Step {
                text: step.text.clone(),
                rfc: step.rfc,
                file,
                line,
                ..Step::default()
            }
        });
        Ok(Account {
            reply: shown(&reply)?,
            steps: steps.collect(),
        })
    }

    /// Of an answer that the resolver has found. `before` is what the served zones had to say.
    pub fn recursive(
        before: Option<Account>,
        reply: &[u8],
        notes: Vec<Note>,
    ) -> anyhow::Result<Account> {
        let mut steps = before.map_or(Vec::new(), |before| before.steps);
        // The last one speaks of the size of a reply that is not sent.
        steps.pop();
        let step = |Note {
                        text,
                        rfc,
                        depth,
                        is_fault,
                        ..
                    }| Step {
            text,
            rfc,
            depth,
            fault: is_fault,
            ..Step::default()
        };
        steps.extend(notes.into_iter().map(step));
        Ok(Account {
            reply: shown(reply)?,
            steps,
        })
    }

    /// Adds a step that comes before all others.
    pub fn preface(&mut self, text: String, rfc: &'static str) {
        self.steps.insert(
            0,
            Step {
                text,
                rfc,
                ..Step::default()
            },
        );
    }

    /// With colour codes.
    pub fn text(&self, question: &Question) -> anyhow::Result<String> {
        if question.json {
            return Ok(serde_json::to_string_pretty(self)? + "\n");
        }
        let (name, qtype, reply) = (&question.name, Rtype(question.qtype), &self.reply);
        let (mut out, mut number) = (
            format!(";; {name} {qtype}: {}\n{reply}\n", reply.verdict()),
            0,
        );
        for (at, step) in self.steps.iter().enumerate() {
            let style = if step.fault { BAD } else { Default::default() };
            let Step { text, rfc, .. } = step;
            if step.depth > 0 {
                writeln!(out, "    {}{style}{text}{style:#}", self.branches(at))?;
                continue;
            }
            number += 1;
            let place = step
                .file
                .as_ref()
                .zip(step.line)
                .map(|(file, line)| format!("{file}:{line}, "));
            writeln!(out, "{number:2}. {style}{text}{style:#}")?;
            if self.steps.get(at + 1).is_none_or(|next| next.depth == 0) {
                writeln!(
                    out,
                    "    {FAINT}{}{rfc}{FAINT:#}",
                    place.unwrap_or_default()
                )?;
            }
        }
        Ok(out)
    }

    /// The lines of the tree that pass or reach a step.
    fn branches(&self, at: usize) -> String {
        let goes_on = |depth| {
            let next = self.steps[at + 1..].iter().find(|step| step.depth <= depth);
            next.is_some_and(|step| step.depth == depth)
        };
        let own = self.steps[at].depth;
        let branch = |depth| match (depth == own, goes_on(depth)) {
            (true, true) => "├─ ",
            (true, false) => "└─ ",
            (false, true) => "│  ",
            (false, false) => "   ",
        };
        (1..=own).map(branch).collect()
    }
}

fn shown(reply: &[u8]) -> anyhow::Result<Shown> {
    Ok(Shown::new(
        &Message::parse(reply).context("there is no reply")?,
        reply.len(),
    ))
}
