//! The steps that come before any zone: the client's view, and the lists that admit it.

use anyhow::ensure;
use zonecut_authority::{Acl, Client, Grant, Sender};
use zonecut_keeper::Snapshot;
use zonecut_wire::{FoldedName, NameBuf};

use super::account::Step;
use super::question::Question;
use crate::visit::{Arrival, Visit};

const VIEWS: &str = "RFC 9499 section 6";
const REFUSAL: &str = "RFC 1035 section 4.1.1";

/// There is no visit for a client that gets no reply.
pub fn receive<'s>(
    snapshot: &'s Snapshot,
    question: &Question,
    has_resolver: bool,
) -> anyhow::Result<(Option<Visit<'s>>, Vec<Step>)> {
    let ((name, qtype, asking), policy) = (question.parts()?, &snapshot.rules.policy);
    let Some(address) = question.client else {
        let text = "This is for a client without a view, to which nothing is closed; `--client` names a real one";
        let tells_apart = policy.views().len() > 1
            || policy.views()[0].query.is_some()
            || snapshot.catalog.has_closed();
        let steps = Vec::from_iter(tells_apart.then(|| Step::new(text.into(), VIEWS)));
        return Ok((Some(Visit::privileged(snapshot, asking.client())), steps));
    };
    let key = question
        .key
        .as_deref()
        .map(str::parse::<NameBuf>)
        .transpose()?;
    ensure!(
        key.as_ref()
            .is_none_or(|key| snapshot.rules.settings.keys.contains_key(key)),
        "no `[[key]]` has this name"
    );
    let sender = Sender {
        key,
        ..address.into()
    };
    let client = Client {
        address,
        ..asking.client()
    };
    let arrival = Arrival {
        client,
        destination: question.to,
    };
    let Some(visit) = Visit::by(snapshot, sender.clone(), arrival) else {
        return Ok((
            None,
            vec![fault(format!(
                "`blackhole` has {sender}, so there is no reply"
            ))],
        ));
    };

    let mut steps = Vec::new();
    if policy.views().len() > 1 {
        let text = match visit.view.name.as_ref().zip(policy.clients_of(visit.view)) {
            Some((view, list)) => {
                format!("{sender} has the view {view}, {}", reason(list, &sender))
            }
            None => format!("No view matches {sender}"),
        };
        let is_vague = policy.looks_at_destinations() && question.to.is_none();
        let more = if is_vague {
            "; some views depend on the address that is asked, which `--to` gives"
        } else {
            ""
        };
        steps.push(Step::new(text + more, VIEWS));
    }
    let name = FoldedName::new(name.name());
    let served = visit.zones.choose(&name, qtype);
    let own = served.and_then(|it| {
        Some((
            format!("the zone {}", visit.zone(it.origin())),
            it.access.query.as_ref()?,
        ))
    });
    let common = visit.view.query.as_ref().map(|list| {
        let is_servers = policy.views()[0]
            .query
            .as_ref()
            .is_some_and(|it| std::sync::Arc::ptr_eq(it, list));
        (
            if is_servers { "the server" } else { "the view" }.to_owned(),
            list.list(0),
        )
    });
    match own.or(common) {
        Some((whose, list)) if list.admits(&sender) => steps.push(Step::new(
            format!(
                "The `allow-query` of {whose} admits it, {}",
                reason(list, &sender)
            ),
            REFUSAL,
        )),
        Some((whose, list)) => {
            steps.push(fault(format!(
                "The `allow-query` of {whose} does not admit {sender}, {}",
                reason(list, &sender)
            )));
            return Ok((Some(visit), steps));
        }
        None => {}
    }
    if has_resolver && !visit.may_recurse && !visit.zones.is_authoritative(&name, qtype) {
        let lists = "`allow` in `[resolver]`, or else a view's `allow-recursion`";
        steps.push(fault(format!(
            "{sender} may not have recursion, which {lists}, would give it"
        )));
    }
    Ok((Some(visit), steps))
}

fn fault(text: String) -> Step {
    Step {
        fault: true,
        ..Step::new(text, REFUSAL)
    }
}

/// Names the entry that decides.
fn reason(list: &Acl, sender: &Sender) -> String {
    let matches = |grant: &&Grant| {
        let mut grant = Grant::clone(grant);
        grant.excludes = false;
        Acl::from_iter([grant]).admits(sender)
    };
    let Some(grant) = list.grants().iter().find(matches) else {
        return "since no entry matches".into();
    };
    let parts = [
        grant.network.map(|it| it.to_string()),
        grant
            .networks
            .as_ref()
            .map(|it| zonecut_config::word_for(it).into()),
        grant.key.as_ref().map(|it| format!("key:{it}")),
    ];
    let text = Vec::from_iter(parts.into_iter().flatten()).join(" with ");
    let mark = if grant.excludes { "!" } else { "" };
    format!(
        "by the entry `{mark}{}`",
        if text.is_empty() { "any" } else { &text }
    )
}
