//! Making zones through the API, changing their settings, and deleting them.

use std::collections::{BTreeMap, HashSet};
use std::net::SocketAddr;

use anyhow::{anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use tracing::info;
use zonecut_config::TokenRole;
use zonecut_keeper::{KeyOrder, ZoneId, check_place};
use zonecut_wire::{FoldedName, NameBuf, RecordBuf, Rtype, Ttl};
use zonecut_zone::{Builder, Zone};
use zonecut_zonefile::{Problem, Problems, Severity, ZoneFile};

use super::caller::{Caller, Refused};
use super::editing::Edit;
use super::request::Operation;
use super::zone::{ZoneName, told};
use crate::record_text;
use crate::register::{Listed, Serials, Traits};
use crate::server::Server;

/// The name server of a zone that is given none. PowerDNS has the same in such a zone's SOA.
const NO_SERVER: &str = "a.misconfigured.dns.server.invalid.";
const TTL: Ttl = Ttl::new(3600);

#[derive(Debug, Serialize, Deserialize)]
pub struct MakeZone {
    pub caller: Caller,
    pub zone: ZoneName,
    pub template: Option<String>,
    pub traits: Traits,
    /// A primary has the records of all these three.
    pub nameservers: Vec<String>,
    pub rrsets: Vec<Edit>,
    pub text: String,
}

impl Operation for MakeZone {
    const NAME: &str = "zone-make";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        self.caller.require(TokenRole::Admin)?;
        let (hub, name) = (&server.service.hub, record_text::name(&self.zone.name)?);
        let id = self
            .zone
            .id()?
            .beside(&FoldedName::new(name.name()).name().to_buf());
        let suits = |octet: &u8| octet.is_ascii_alphanumeric() || b"-_/".contains(octet);
        ensure!(
            name.name().labels().flatten().all(suits),
            "Name '{name}' contains unsupported characters; use letters, digits, `-`, `_` and `/`"
        );
        let template = hub.register.get().choose(&id, self.template.as_deref())?;
        let records = match self.traits.primaries.is_empty() {
            true => Some(self.first_version(&id.name, &template.nameservers)?),
            false
                if self.rrsets.is_empty()
                    && self.text.is_empty()
                    && self.nameservers.is_empty() =>
            {
                None
            }
            false => bail!("a secondary gets its records from its primaries; give it none"),
        };
        let listed = Listed {
            template: Some(template.name.to_string()),
            deleted: None,
            released: false,
            traits: self.traits,
        };
        server.must_have_zones()?;
        hub.make(&id, listed, records)?;
        self.caller.log(&id, "made");
        Ok(())
    }
}

impl MakeZone {
    fn first_version(&self, origin: &NameBuf, defaults: &[NameBuf]) -> anyhow::Result<Zone> {
        let mut records = read(&self.text, origin)?;
        let mut seen = HashSet::new();
        for set in self.rrsets.iter().map(Edit::parse) {
            let set = set?;
            let place = format!("RRset {} IN {}", set.owner, set.rtype);
            ensure!(
                set.owner.name().is_within(origin.name()),
                "{place}: Name is out of zone"
            );
            ensure!(
                set.records.is_empty() || seen.insert((set.owner, set.rtype)),
                "Duplicate {place}; give all its records in one"
            );
            records.extend(set.records);
        }
        let own = |records: &[RecordBuf], rtype| {
            let found = records
                .iter()
                .find(|it| it.rtype == rtype && it.owner == *origin);
            found.map(|it| record_text::content(it.record()))
        };
        let mut servers = self.nameservers.clone();
        match own(&records, Rtype::NS) {
            Some(_) => ensure!(
                servers.is_empty(),
                "Nameservers list MUST NOT be mixed with zone-level NS in rrsets"
            ),
            None if !servers.is_empty() => {}
            None if defaults.is_empty() => servers.push(NO_SERVER.into()),
            None => servers.extend(defaults.iter().map(ToString::to_string)),
        }
        for server in &servers {
            record_text::name(server)?;
            records.push(record_text::record(origin, Rtype::NS, TTL, server)?);
        }
        if let (None, Some(first)) = (own(&records, Rtype::SOA), own(&records, Rtype::NS)) {
            let mailbox = format!("hostmaster.{}", origin.to_string().trim_start_matches('.'));
            let mailbox = Some(mailbox).filter(|it| record_text::name(it).is_ok());
            let data = format!(
                "{first} {} 1 10800 3600 604800 3600",
                mailbox.as_deref().unwrap_or(".")
            );
            records.push(record_text::record(origin, Rtype::SOA, TTL, &data)?);
        }
        let (mut builder, mut problems) = (Builder::new(origin.name()), Problems::default());
        (records.iter()).for_each(|it| builder.add(it.record(), 0, &mut problems));
        let zone = builder.finish(&mut problems);
        match (problems.into_vec().into_iter().find(is_refused), zone) {
            (None, Some(zone)) if !zone.is_signed() => {
                told(zone.records().try_for_each(|it| check_place(&zone, it)))?;
                Ok(zone)
            }
            (Some(problem), _) => bail!("{}; {}", problem.message, problem.help),
            _ => bail!(
                "a presigned zone could not be changed here; leave its signatures out, and have it signed"
            ),
        }
    }
}

/// A file would load in spite of these warnings, but a change would be refused, or lose records.
fn is_refused<At>(problem: &Problem<At>) -> bool {
    let codes = ["out-of-zone", "dropped-records", "unreadable-data"];
    problem.severity == Severity::Error || codes.contains(&problem.code)
}

fn read(text: &str, origin: &NameBuf) -> anyhow::Result<Vec<RecordBuf>> {
    let file = ZoneFile::from_text("zone", text).without_includes();
    let (mut file, mut records) = (file.with_default_ttl(TTL), Vec::new());
    file.read(origin.name(), |record, _, _| records.push(record.to_buf()));
    let error = file.finish().diagnostics.into_iter().find(is_refused);
    error.map_or(Ok(records), |error| {
        let line = error.places.first().map_or(0, |(place, _)| place.line);
        Err(anyhow!(
            "line {line} of the zone: {}; {}",
            error.message,
            error.help
        ))
    })
}

/// What is not given stays as it is.
#[derive(Debug, Serialize, Deserialize)]
pub struct ReviseZone {
    pub caller: Caller,
    pub zone: ZoneName,
    /// An empty name stands for the one that a new zone gets.
    pub template: Option<String>,
    pub primaries: Option<Vec<SocketAddr>>,
    pub serial: Option<Option<Serials>>,
    pub labels: BTreeMap<String, String>,
    /// Signing ends only once the parent has no DS, and no cache has one.
    pub sign: Option<bool>,
}

impl Operation for ReviseZone {
    const NAME: &str = "zone-revise";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        let (hub, status) = (&server.service.hub, self.caller.open(server, &self.zone)?);
        self.caller.require(TokenRole::Admin)?;
        server.must_have_zones()?;
        let keys = hub.keeper.signing_status(&status.id).ok();
        let is_signed = keys.as_ref().is_some_and(|it| !it.is_ending());
        let is_presigned = keys.is_none() && status.zone.as_ref().is_some_and(Zone::is_signed);
        ensure!(
            !is_presigned || self.sign != Some(false),
            "the zone is signed elsewhere; end its signing there"
        );
        ensure!(
            self.primaries.is_none() || hub.register.get().owns(&status.id),
            "`{}` has its role from the configuration; change it there",
            status.id
        );
        let is_stated = status.config.sign.is_some();
        let sign = self
            .sign
            .filter(|&it| (it != is_signed || it != is_stated) && !is_presigned);
        hub.revise(&status.id, self.template.as_deref(), |traits| {
            traits.primaries = self.primaries.unwrap_or(traits.primaries.clone());
            traits.serial = self.serial.unwrap_or(traits.serial);
            traits.labels.extend(self.labels);
            traits.sign = sign.or(traits.sign);
        })?;
        let order = match (sign.filter(|&it| it != is_signed), keys) {
            (Some(false), Some(_)) => Some(KeyOrder::Unsign),
            (Some(true), Some(_)) => Some(KeyOrder::CancelUnsign),
            _ => None,
        };
        (order.into_iter()).try_for_each(|order| told(hub.keeper.order_keys(&status.id, order)))?;
        self.caller.log(&status.id, "its settings were given");
        Ok(())
    }
}

/// Its records, history and keys stay stored.
#[derive(Debug, Serialize, Deserialize)]
pub struct DeleteZone {
    pub caller: Caller,
    pub zone: ZoneName,
}

impl Operation for DeleteZone {
    const NAME: &str = "zone-delete";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        let status = self.caller.open(server, &self.zone)?;
        self.caller.require(TokenRole::Admin)?;
        server.must_have_zones()?;
        server.service.hub.delete(&status.id)?;
        self.caller.log(&status.id, "deleted");
        Ok(())
    }
}

/// Serves a zone again that was deleted, or has left the configuration, as one of the API's.
#[derive(Debug, Serialize, Deserialize)]
pub struct Restore {
    pub zone: ZoneName,
}

impl Operation for Restore {
    const NAME: &str = "zone-restore";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        server.must_have_zones()?;
        server.service.hub.restore(&self.zone.id()?)
    }
}

impl Caller {
    fn log(&self, id: &ZoneId, deed: &str) {
        info!(
            "{id}: {deed} from {} with token {}",
            self.address, self.token
        );
    }
}

impl Server {
    /// Fails once they are a successor's to change.
    pub(super) fn must_have_zones(&self) -> Result<(), Refused> {
        match self.service.relay.is_closed() {
            true => Err(Refused::Unavailable(crate::control::REPLACED.into())),
            false => Ok(()),
        }
    }
}
