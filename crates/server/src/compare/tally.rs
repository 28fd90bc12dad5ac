//! What differs, grouped by cause. Its size does not grow with the number of questions.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use serde::Serialize;
use zonecut_wire::{FoldedName, NameBuf};

use super::asker::Verdict;
use super::difference::{Cause, Difference};
use super::known::Known;
use super::parts::Kind;

/// All of its text is safe to show.
#[derive(Debug, Default, Serialize)]
pub struct Findings {
    /// A question counts once for each client.
    pub asked: usize,
    pub different: usize,
    /// Those that neither server has answered.
    pub unanswered: usize,
    /// The lines or frames of a replayed file that have no question to ask.
    pub skipped: usize,
    pub differences: Vec<Group>,
    pub uncovered: Vec<Uncovered>,
}

#[derive(Debug, Serialize)]
pub struct Group {
    pub code: &'static str,
    pub message: String,
    pub count: usize,
    pub zones: BTreeSet<String>,
    /// One for each of the first few names.
    pub queries: Vec<Example>,
}

#[derive(Debug, Serialize)]
pub struct Example {
    pub name: String,
    pub r#type: String,
    pub flags: Vec<&'static str>,
    pub source: Option<IpAddr>,
    pub key: Option<String>,
    pub before: String,
    pub after: String,
}

#[derive(Debug, Serialize)]
pub struct Uncovered {
    pub zone: String,
    /// The cause and the mend.
    pub message: String,
}

pub struct Tally {
    findings: Findings,
    groups: BTreeMap<Cause, Group>,
    examples: usize,
    known: Arc<Known>,
    /// The zones that are asked about, for which no server has answered with authority yet.
    unserved: BTreeSet<NameBuf>,
}

impl Tally {
    pub fn new(examples: usize, known: Arc<Known>) -> Tally {
        Tally {
            findings: Findings::default(),
            groups: BTreeMap::new(),
            examples,
            known,
            unserved: BTreeSet::new(),
        }
    }

    pub fn skip(&mut self) {
        self.findings.skipped += 1;
    }

    /// Two refusals are equal, but say nothing of the zone's records.
    pub fn expect_served(&mut self, zone: &NameBuf) {
        self.unserved.insert(zone.clone());
    }

    pub fn not_covered(&mut self, zone: &NameBuf, message: String) {
        let zone = zone.to_string();
        self.findings.uncovered.push(Uncovered { zone, message });
    }

    pub fn add(&mut self, verdict: Verdict) {
        let (question, client) = (verdict.question, verdict.client);
        self.findings.asked += 1;
        self.findings.unanswered += usize::from(verdict.is_unanswered);
        let zone = self.known.zone_of(question.name.name());
        if let Some(zone) = zone.as_ref().filter(|_| verdict.is_served) {
            self.unserved.remove(zone);
        }
        let Some(Difference {
            cause,
            shown: [before, after],
        }) = verdict.difference
        else {
            return;
        };
        self.findings.different += 1;
        let group = self
            .groups
            .entry(cause)
            .or_insert_with(|| Group::new(cause));
        let folded = |name: &NameBuf| FoldedName::new(name.name()).name().to_string();
        group.count += 1;
        group.zones.extend(zone.as_ref().map(folded));
        let name = folded(&question.name);
        if group.queries.len() < self.examples && !group.queries.iter().any(|it| it.name == name) {
            group.queries.push(Example {
                name,
                r#type: question.rtype.to_string(),
                flags: question.flags(),
                source: client.source,
                key: client.key.as_ref().map(NameBuf::to_string),
                before,
                after,
            });
        }
    }

    pub fn finish(mut self) -> Findings {
        for zone in std::mem::take(&mut self.unserved) {
            let message = "neither server answers for it; if it is in a view, ask as a client of that with `--source` or `--key`";
            self.not_covered(&zone, message.into());
        }
        self.findings.differences = self.groups.into_values().collect();
        self.findings
    }
}

impl Group {
    fn new(cause: Cause) -> Group {
        let result;
        let (code, text) = match cause {
            Cause::Result(old, new) => {
                result = format!("the old server gives {old}, and the new one {new}");
                let is_silent = [old, new].contains(&Kind::Silence);
                (
                    if is_silent { "silence" } else { "result" },
                    result.as_str(),
                )
            }
            Cause::Missing => ("missing", "names do not exist on the new server"),
            Cause::Extra => ("extra", "names exist only on the new server"),
            Cause::Keys => (
                "keys",
                "the zone's keys differ, so validators may refuse its answers",
            ),
            Cause::Removed => ("removed", "the new server leaves records out"),
            Cause::Changed => ("changed", "the records differ"),
            Cause::Added => ("added", "the new server has more records"),
            Cause::Referral => ("referral", "referrals have other NS or DS records"),
            Cause::Glue => ("glue", "referrals have other glue"),
            Cause::Soa => ("soa", "denials have another SOA record"),
            Cause::Signatures => (
                "signatures",
                "signatures are missing, out of date or different",
            ),
            Cause::Proofs => ("proofs", "proofs of absence are missing or different"),
            Cause::Flags => ("flags", "the flags differ"),
            Cause::Serial => ("serial", "the serials differ"),
            Cause::Ttl => ("ttl", "only the TTLs differ"),
        };
        Group {
            code,
            message: text.into(),
            count: 0,
            zones: BTreeSet::new(),
            queries: Vec::new(),
        }
    }
}
