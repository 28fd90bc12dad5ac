//! The steps of the served zones and of the resolver, as one list.

use std::collections::HashMap;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use zonecut_authority::Settings;
use zonecut_check::Explanation;
use zonecut_keeper::ZoneId;
use zonecut_resolver::Note;
use zonecut_wire::Message;
use zonecut_zonefile::{Place, Sought};

use super::chain::Link;
use super::question::Question;
use crate::reply::Shown;
use crate::visit::Visit;

/// Gives the lines of records in one zone's file.
pub type Finder<'f> =
    &'f mut dyn for<'s> FnMut(&ZoneId, Vec<&'s Sought>) -> HashMap<&'s Sought, Place>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Account {
    #[serde(flatten)]
    pub reply: Shown,
    pub steps: Vec<Step>,
    /// The roots of the tree of trust. Only the running server knows it.
    #[serde(default)]
    pub chain: Vec<Link>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Step {
    pub text: String,
    pub rfc: String,
    pub file: Option<String>,
    pub line: Option<usize>,
    /// How far it is within other steps.
    pub depth: usize,
    pub fault: bool,
}

impl Account {
    /// Of an answer from served zones.
    pub(super) fn authoritative(
        question: &Question,
        (visit, settings): (&Visit<'_>, &Settings),
        find: Finder<'_>,
    ) -> anyhow::Result<Account> {
        let (name, qtype, asking) = question.parts()?;
        let Explanation { reply, steps, .. } = zonecut_check::explain_to(
            &visit.viewer,
            (visit.zones, settings),
            name.name(),
            qtype,
            asking,
        );
        let mut wanted = HashMap::<_, Vec<_>>::new();
        for (zone, sought) in steps.iter().filter_map(|step| step.records.as_ref()) {
            wanted.entry(zone).or_default().push(sought);
        }
        let places: HashMap<_, _> = wanted
            .into_iter()
            .map(|(zone, all)| (zone, find(&visit.zone(zone.name()), all)))
            .collect();
        let steps = steps.iter().map(|step| {
            let place = step
                .records
                .as_ref()
                .and_then(|(zone, sought)| places[zone].get(sought));
            let (file, line) = place.map(|place| (place.file.clone(), place.line)).unzip();
            Step {
                text: step.text.clone(),
                rfc: step.rfc.into(),
                file,
                line,
                ..Step::default()
            }
        });
        Ok(Account {
            reply: shown(&reply)?,
            steps: steps.collect(),
            chain: Vec::new(),
        })
    }

    /// Of a query that gets no reply.
    pub(super) fn silent() -> Account {
        let reply = Shown {
            rcode: "none".into(),
            ..Shown::default()
        };
        Account {
            reply,
            steps: Vec::new(),
            chain: Vec::new(),
        }
    }

    /// Of an answer that the served zones have left to the resolver. `before` is what they had to say.
    pub(super) fn recursive(
        before: Option<Account>,
        reply: Option<&[u8]>,
        notes: Vec<Note>,
    ) -> anyhow::Result<Account> {
        let mut steps = before.map_or(Vec::new(), |before| before.steps);
        // The last one speaks of the size of a reply that is not sent.
        steps.pop();
        steps.extend(notes.into_iter().map(|note| Step {
            depth: note.depth,
            fault: note.is_fault,
            ..Step::new(note.text, note.rfc)
        }));
        let reply = reply.map_or(Ok(Account::silent().reply), shown)?;
        Ok(Account {
            reply,
            steps,
            chain: Vec::new(),
        })
    }

    /// Adds a step that comes before all others.
    pub(super) fn preface(&mut self, text: String, rfc: &'static str) {
        self.steps.insert(0, Step::new(text, rfc));
    }
}

impl Step {
    pub(super) fn new(text: String, rfc: &str) -> Step {
        Step {
            text,
            rfc: rfc.into(),
            ..Step::default()
        }
    }
}

fn shown(reply: &[u8]) -> anyhow::Result<Shown> {
    Ok(Shown::new(
        &Message::parse(reply).context("there is no reply")?,
        reply.len(),
    ))
}
