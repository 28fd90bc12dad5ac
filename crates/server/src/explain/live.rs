//! The account of an answer from the running server.

use anyhow::ensure;
use zonecut_authority::{Records, Recursor, Resolved, Response};
use zonecut_resolver::Finished;
use zonecut_wire::{Flags, FoldedName, MAX_MESSAGE, Query};
use zonecut_zonefile::ZoneFile;

use super::account::Account;
use super::question::Question;
use crate::clock::time;
use crate::services::Service;

/// Shows whether the algorithm turns to a resolver at all.
struct Absent;

impl Recursor for Absent {
    fn answer<'a>(
        &'a mut self,
        _: &Query<'_>,
        _: &mut FoldedName,
        _: &mut Records<'a, '_, '_>,
    ) -> Option<Resolved> {
        None
    }
}

/// The client is taken to be one that may have recursion, and asks for it.
pub fn live(service: &Service, question: &Question) -> anyhow::Result<Account> {
    let (snapshot, running) = (
        service.hub.snapshot().clone(),
        service.recursion.running.load_full(),
    );
    ensure!(
        running.is_some() || !question.fresh,
        "this server has no resolver; leave `--fresh` out"
    );
    let own = Account::authoritative(
        question,
        (&snapshot.catalog, &snapshot.settings),
        |zone, sought| {
            let file = service
                .hub
                .file_of(zone)
                .map(|file| ZoneFile::open(&file.path).with_directory(&file.directory));
            file.map(|file| file.find(zone.name(), sought))
                .unwrap_or_default()
        },
    )?;

    let (name, qtype, mut asking) = question.parts()?;
    asking.flags = Flags::RD | Flags::AD;
    let (request, buffer) = (asking.query(name.name(), qtype), &mut vec![0; MAX_MESSAGE]);
    let mut respond = |recursor: &mut dyn Recursor| match snapshot.authority().respond_with(
        Some(recursor),
        &request,
        asking.client(),
        buffer,
        &mut (),
    ) {
        Response::Message(size) => Some(buffer[..size].to_vec()),
        _ => None,
    };
    let account = match running.filter(|_| respond(&mut Absent).is_none()) {
        Some(running) => {
            let (resolution, notes) =
                service
                    .recursion
                    .trace(&running, &request, question.fresh)?;
            let reply = respond(&mut Finished {
                resolver: &running.resolver,
                resolution: &resolution,
                now: time(),
            });
            let is_ours = snapshot
                .catalog
                .choose(&FoldedName::new(name.name()), qtype)
                .is_some();
            Account::recursive(is_ours.then_some(own), &reply.unwrap_or_default(), notes)?
        }
        None => own,
    };
    Ok(account)
}
