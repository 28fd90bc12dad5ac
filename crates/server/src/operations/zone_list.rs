//! The zones that a token sees.

use serde::{Deserialize, Serialize};
use zonecut_config::{Source, TokenRole};
use zonecut_keeper::{Status, ZoneId};
use zonecut_wire::Rtype;

use super::caller::{Caller, Refused};
use super::request::Operation;
use super::zone::{ZoneName, deleted, listed};
use crate::record_text::content;
use crate::register::Register;
use crate::results::{Origin, ZoneFacts, ZonePage, ZoneSettings};
use crate::server::Server;

/// One page of the zones, the deleted ones too, in canonical order.
#[derive(Debug, Serialize, Deserialize)]
pub struct ListZones {
    pub caller: Caller,
    /// A part of the name.
    pub search: String,
    pub after: Option<String>,
    pub limit: usize,
}

impl Operation for ListZones {
    const NAME: &str = "zone-list";
    type Output = ZonePage;

    fn run(self, server: &Server) -> anyhow::Result<ZonePage> {
        let (hub, search) = (&server.service.hub, self.search.to_ascii_lowercase());
        let register = hub.register.get();
        let served = hub.keeper.status();
        let served = served.iter().filter(|it| self.caller.sees(&it.config));
        let gone = register
            .deleted()
            .filter(|id| self.caller.role.is_some() && hub.keeper.config(id).is_none());
        let mut rows = Vec::from_iter(
            served
                .map(|it| (&it.id, Some(it)))
                .chain(gone.map(|id| (id, None))),
        );
        if !search.is_empty() {
            rows.retain(|(id, _)| id.name.to_string().to_ascii_lowercase().contains(&search));
        }
        let total = rows.len();
        if let Some(after) = &self.after {
            let (name, view) = after.split_once(' ').unwrap_or((after, ""));
            let view = Some(view.to_owned()).filter(|it| !it.is_empty());
            let after = ZoneName {
                name: name.into(),
                view,
            }
            .id()?;
            rows.retain(|(id, _)| **id > after);
        }
        let has_more = rows.len() > self.limit;
        if has_more {
            rows.select_nth_unstable_by_key(self.limit, |(id, _)| *id);
            rows.truncate(self.limit);
        }
        rows.sort_unstable_by_key(|(id, _)| *id);
        let mark =
            |(id, _): &(&ZoneId, _)| format!("{} {}", id.name, id.view.as_deref().unwrap_or(""));
        let facts = |&(id, status): &(_, _)| facts(id, status, &register, &self.caller);
        Ok(ZonePage {
            zones: rows.iter().map(facts).collect(),
            total,
            next: rows.last().filter(|_| has_more).map(mark),
        })
    }
}

/// To a token that may not read it, a zone is not there.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowZone {
    pub caller: Caller,
    pub zone: ZoneName,
}

impl Operation for ShowZone {
    const NAME: &str = "zone-show";
    type Output = ZoneFacts;

    fn run(self, server: &Server) -> anyhow::Result<ZoneFacts> {
        let (hub, id) = (&server.service.hub, self.zone.id()?);
        let register = hub.register.get();
        let status = hub.keeper.status_of(&id);
        let is_seen = match &status {
            Some(status) => self.caller.sees(&status.config),
            None => {
                self.caller.role.is_some()
                    && register.get(&id).is_some_and(|it| it.deleted.is_some())
            }
        };
        anyhow::ensure!(is_seen, Refused::absent(&id));
        Ok(facts(&id, status.as_ref(), &register, &self.caller))
    }
}

/// What there is to choose from.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowChoices;

#[derive(Debug, Serialize, Deserialize)]
pub struct Choices {
    pub identity: String,
    pub resolver: bool,
    pub views: Vec<String>,
    pub templates: Vec<String>,
}

impl Operation for ShowChoices {
    const NAME: &str = "choices";
    type Output = Choices;

    fn run(self, server: &Server) -> anyhow::Result<Choices> {
        let (service, rules) = (&server.service, server.service.hub.snapshot().rules.clone());
        let views = rules
            .policy
            .views()
            .iter()
            .filter_map(|it| it.name.as_deref());
        let register = service.hub.register.get();
        Ok(Choices {
            identity: rules.settings.identity.clone(),
            resolver: service.recursion.running.load().is_some(),
            views: views.map(String::from).collect(),
            templates: register
                .templates()
                .iter()
                .map(|it| it.name.to_string())
                .collect(),
        })
    }
}

impl Caller {
    /// The zone, if it is served and this token may read it.
    pub(super) fn open(&self, server: &Server, zone: &ZoneName) -> anyhow::Result<Status> {
        let id = zone.id()?;
        let status = server.service.hub.keeper.status_of(&id);
        let status = status.filter(|it| self.sees(&it.config));
        Ok(status.ok_or_else(|| Refused::absent(&id))?)
    }
}

fn facts(id: &ZoneId, status: Option<&Status>, register: &Register, caller: &Caller) -> ZoneFacts {
    let Some(status) = status else {
        return ZoneFacts {
            status: deleted(id),
            origin: Origin::Deleted,
            template: None,
            signed: false,
            editable: false,
            settings: ZoneSettings::default(),
        };
    };
    let (config, zone) = (&status.config, status.zone.as_ref());
    let own = register
        .get(id)
        .filter(|it| it.is_served() && register.owns(id));
    let has_signatures = zone.is_some_and(|zone| zone.is_signed());
    let is_open = matches!(config.source, Source::File(_) | Source::Store)
        && status.is_serving
        && (status.is_signed_here || !has_signatures);
    let mut apex = zone.into_iter().flat_map(|zone| zone.apex().records());
    let primaries = config.upstream().into_iter().flat_map(|it| &it.primaries);
    ZoneFacts {
        status: listed(status.clone()),
        origin: match (&status.membership, own) {
            (Some(_), _) => Origin::Catalog,
            (_, Some(_)) => Origin::Api,
            _ => Origin::Configuration,
        },
        template: own
            .and_then(|it| it.template.clone())
            .filter(|it| !it.is_empty()),
        signed: status.is_signed_here,
        editable: is_open && (caller.role == Some(TokenRole::Admin) || caller.is_named_by(config)),
        settings: ZoneSettings {
            primaries: primaries.map(|peer| peer.address).collect(),
            notifies: config.notify.is_some(),
            has_signatures,
            nsec3: apex.find(|it| it.rtype == Rtype::NSEC3PARAM).map(content),
            listing: config.listing.as_ref().map(|it| it.catalog.to_string()),
            labels: own.map(|it| it.traits.labels.clone()).unwrap_or_default(),
        },
    }
}
