//! What `check` and `diff` say of a served zone, and of a change to it.

use std::collections::HashSet;
use std::fmt::Write;
use std::sync::Mutex;

use anyhow::{Context, anyhow, ensure};
use serde::{Deserialize, Serialize};
use zonecut_check::{Keys, Subject, judge};
use zonecut_keeper::{Revision, Status};
use zonecut_wire::Rtype;
use zonecut_zone::{ChangeSet, Node, Zone};
use zonecut_zonefile::{Diagnostic, Presentation, Report, Severity, Sieve, ZoneFile};

use super::caller::Caller;
use super::editing::{EditZone, refusal};
use super::request::Operation;
use super::rrsets::loaded;
use super::zone::ZoneName;
use crate::clock::now;
use crate::excerpt;
use crate::lock::lock;
use crate::results::{Answers, Effect, Example, Finding, Findings, Lines, Previewed};
use crate::server::Server;

/// A preview looks at a whole zone of up to so many records, and a check at all.
const SMALL: usize = 20_000;
const LARGE: usize = 3_000_000;

/// How many findings and effects are given, and how many queries for each effect.
const MANY: usize = 200;
const FEW: usize = 20;

/// A large zone is copied as text, so only one is examined at a time.
static TURN: Mutex<()> = Mutex::new(());

/// What an edit would do. Nothing is changed.
#[derive(Debug, Serialize, Deserialize)]
pub struct Preview(pub EditZone);

impl Operation for Preview {
    const NAME: &str = "zone-preview";
    type Output = Previewed;

    fn run(self, server: &Server) -> anyhow::Result<Previewed> {
        let (status, patch) = self.0.prepare(server)?;
        let zone = loaded(&status)?;
        let step = patch.step(zone, &status.config.access.update, status.is_signed_here);
        let step = step.map_err(|error| refusal(error, &status))?;
        let mut changes = step.map_or_else(ChangeSet::default, |(_, changes)| changes);
        if patch.sets.iter().all(|set| set.rtype != Rtype::SOA) {
            for list in [&mut changes.removed, &mut changes.added] {
                list.retain(|record| !matches!(record.rtype, Rtype::SOA | Rtype::ZONEMD));
            }
        }
        let partial = zone.record_count() > SMALL;
        let nodes = match partial {
            true => excerpt::around(zone, &changes),
            false => zone.nodes().collect(),
        };
        let (old, before) = examine(&status, nodes.into_iter(), usize::MAX)?;
        let new = old
            .apply(&changes)
            .map_err(|it| anyhow!("{}; {}", it.message, it.help))?;
        let (new, after) = examine(&status, new.nodes(), usize::MAX)?;
        let key = |found: &Diagnostic| (found.code, found.message.clone());
        let known = HashSet::<_>::from_iter(before.diagnostics.iter().map(key));
        let fresh = after
            .diagnostics
            .iter()
            .filter(|it| !known.contains(&key(it)));
        let effects = zonecut_check::diff(&old, &new);
        let effects = effects.iter().filter(|it| it.code != "serial");
        Ok(Previewed {
            serial: zone.soa().serial,
            lines: Lines::new(zone, changes),
            findings: fresh.take(MANY).map(finding).collect(),
            effects: effects.take(MANY).map(effect).collect(),
            partial,
        })
    }
}

/// The zone as it is served, judged alone.
#[derive(Debug, Serialize, Deserialize)]
pub struct CheckZone {
    pub caller: Caller,
    pub zone: ZoneName,
}

impl Operation for CheckZone {
    const NAME: &str = "zone-check";
    type Output = Findings;

    fn run(self, server: &Server) -> anyhow::Result<Findings> {
        let status = self.caller.open(server, &self.zone)?;
        let zone = loaded(&status)?;
        ensure!(
            zone.record_count() <= LARGE,
            "the zone has over {LARGE} records; export it, and run `zonecut check` on that"
        );
        let _turn = (zone.record_count() > SMALL).then(|| lock(&TURN));
        let (_, report) = examine(&status, zone.nodes(), FEW)?;
        Ok(Findings {
            serial: zone.soa().serial,
            findings: report.diagnostics.iter().map(finding).collect(),
            omitted: report.omitted_warnings,
        })
    }
}

/// The loader has warnings of its own, so the nodes go the whole way of a file.
fn examine<'z>(
    status: &Status,
    nodes: impl Iterator<Item = Node<'z>>,
    limit: usize,
) -> anyhow::Result<(Zone, Report)> {
    let (whole, mut text) = (loaded(status)?, String::new());
    for record in nodes.flat_map(Node::records) {
        if !(status.is_signed_here && whole.is_signers(record.owner, record.rtype)) {
            writeln!(text, "{}", Presentation::new(record))?;
        }
    }
    // Each version gets a new digest.
    let allowed = Vec::from_iter(
        status
            .config
            .upstream()
            .is_none()
            .then_some("zonemd-mismatch"),
    );
    let mut file = ZoneFile::from_text("zone", text).with_sieve(Sieve { limit, allowed });
    let host_names = status.config.file().map(|it| it.host_names);
    // `check-names` is a rule for files, and holds no change back.
    let host_names = host_names.filter(|&it| it != Default::default());
    let host_names = host_names.map_or_else(Default::default, |_| zonecut_zone::HostNames::Warn);
    let zone = zonecut_zone::compile(&mut file, whole.origin(), host_names);
    let subject = Subject {
        file,
        origin: Some(status.id.name.clone()),
        zone: zone.clone(),
        keys: if status.is_signed_here {
            Keys::Unknown
        } else {
            Keys::InFile
        },
    };
    let report = judge(vec![subject], &[], now()).pop();
    zone.zip(report)
        .context("the zone would not load from its export; run `zonecut check` on that")
}

fn finding(found: &Diagnostic) -> Finding {
    let is_error = found.severity == Severity::Error;
    Finding {
        code: found.code.into(),
        severity: if is_error { "error" } else { "warning" }.into(),
        message: found.message.clone(),
        help: found.help.clone(),
        rfc: found.rfc.map(String::from),
        record: found.places.first().map(|(place, _)| place.text.clone()),
        example: found.example.as_deref().map(Example::from),
    }
}

fn effect(effect: &zonecut_check::Effect) -> Effect {
    let query = |it: &zonecut_check::Answers| Answers {
        name: it.name.to_string(),
        r#type: it.rtype.to_string(),
        before: it.before.clone(),
        after: it.after.clone(),
    };
    Effect {
        code: effect.code.into(),
        message: effect.text.clone(),
        total: effect.answers.len(),
        queries: effect.answers.iter().take(FEW).map(query).collect(),
    }
}
