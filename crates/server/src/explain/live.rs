//! The account of an answer from the running server.

use anyhow::ensure;
use zonecut_resolver::{Ask, Rank};
use zonecut_zonefile::ZoneFile;

use super::account::{Account, Finder};
use super::chain::Chain;
use super::client::receive;
use super::question::Question;
use super::shaping::Rehearsal;
use crate::services::Service;

pub fn live(service: &Service, question: &Question) -> anyhow::Result<Account> {
    let (snapshot, running) = (
        service.hub.snapshot().clone(),
        service.recursion.running.load_full(),
    );
    ensure!(
        running.is_some() || !question.fresh,
        "this server has no resolver; leave `--fresh` out"
    );
    let (visit, steps) = receive(&snapshot, question, running.is_some())?;
    let Some(visit) = &visit else {
        return Ok(Account {
            steps,
            ..Account::silent()
        });
    };
    let find: Finder<'_> = &mut |id, sought| {
        let file = service.hub.file_of(id);
        let file = file.map(|file| ZoneFile::open(&file.path).with_directory(&file.directory));
        file.map(|file| file.find(id.name.name(), sought))
            .unwrap_or_default()
    };
    let ((name, qtype, _), settings) = (question.parts()?, &snapshot.rules.settings);
    let mut account = Account::authoritative(question, (visit, settings), find)?;
    let mut chain = Chain::default();
    chain.add_served(visit, settings, name.name(), qtype);
    if let Some((_, engines)) = running.as_ref().and_then(|running| running.of(visit)) {
        let rehearsal = Rehearsal {
            question,
            visit,
            resolver: &engines.resolver,
            filters: &service.filters,
        };
        let trace = &mut |ask: Ask| {
            let is_answer = ask.qtype == qtype;
            let (resolution, notes, links) =
                (service.recursion).trace(engines, (ask, visit.zones), question.fresh)?;
            // The other questions are those of policy zones and of DNS64.
            if is_answer {
                chain.add_resolved(links, &resolution);
                let steps = resolution.steps().iter();
                for step in steps.filter(|it| it.rank >= Rank::Transfer) {
                    chain.add_served(visit, settings, step.name(), qtype);
                }
            }
            Ok(Some((resolution, notes)))
        };
        account = rehearsal.run(account, trace, find)?.0;
    }
    account.steps.splice(0..0, steps);
    account.chain = chain.into_roots();
    Ok(account)
}
