//! Reading a zone's RRsets.

use anyhow::Context;
use serde::{Deserialize, Serialize};
use zonecut_check::is_proof;
use zonecut_keeper::Status;
use zonecut_wire::{FoldedName, NameBuf, Record, Rtype};
use zonecut_zone::{Node, Zone};

use super::caller::{Caller, Refused};
use super::request::{Listing, Operation};
use super::zone::ZoneName;
use crate::record_text::{self, content};
use crate::results::{Rrset, RrsetPage};
use crate::server::Server;

/// How many records one page of a search looks at.
const EFFORT: usize = 200_000;

/// All RRsets, or those of one name, without what this server's signer makes.
#[derive(Debug, Serialize, Deserialize)]
pub struct AllRrsets {
    pub caller: Caller,
    pub zone: ZoneName,
    pub name: Option<String>,
    pub r#type: Option<String>,
}

impl Listing for AllRrsets {
    const NAME: &str = "zone-rrsets";
    type Item = Rrset;

    fn run(
        self,
        server: &Server,
        each: impl FnMut(Rrset) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let status = self.caller.open(server, &self.zone)?;
        let name = self.name.as_deref().map(record_text::name).transpose()?;
        let only = self.r#type.as_deref().map(record_text::rtype).transpose()?;
        let Some(zone) = &status.zone else {
            return Ok(());
        };
        let one = name
            .as_ref()
            .and_then(|it| zone.node(FoldedName::new(it.name()).name()));
        let nodes = zone.nodes().take_while(|_| name.is_none()).chain(one);
        let is_wanted = |all: &Vec<Record<'_>>| {
            let Record { owner, rtype, .. } = all[0];
            only.is_none_or(|it| it == rtype)
                && !(status.is_signed_here && zone.is_signers(owner, rtype))
        };
        let sets = nodes.flat_map(sets_of).filter(is_wanted);
        sets.map(|all| Rrset::of(&all)).try_for_each(each)
    }
}

/// One page, which ends with a whole name.
#[derive(Debug, Serialize, Deserialize)]
pub struct FindRrsets {
    pub caller: Caller,
    pub zone: ZoneName,
    /// A part of the name or of the data.
    pub search: String,
    pub r#type: Option<String>,
    /// Whether signatures, their chains and the keys of this server's signer are wanted too.
    pub has_proofs: bool,
    pub after: Option<String>,
    pub limit: usize,
}

impl Operation for FindRrsets {
    const NAME: &str = "zone-find";
    type Output = RrsetPage;

    fn run(self, server: &Server) -> anyhow::Result<RrsetPage> {
        let status = self.caller.open(server, &self.zone)?;
        let (zone, search) = (loaded(&status)?, self.search.to_ascii_lowercase());
        let only = self.r#type.as_deref().map(record_text::rtype).transpose()?;
        let start = match &self.after {
            Some(after) => (after.parse::<NameBuf>().ok())
                .filter(|it| it.name().is_within(zone.origin()))
                .context("`after` is wrong; give the `next` of the page before")?,
            None => zone.origin().to_buf(),
        };
        let is_wanted = |Record { owner, rtype, .. }: Record<'_>| {
            let is_signers = status.is_signed_here && zone.is_signers(owner, rtype);
            only.map_or(self.has_proofs || !(is_proof(rtype) || is_signers), |it| {
                it == rtype
            })
        };
        let has = |text: &String| text.to_ascii_lowercase().contains(&search);
        let (start, mut effort) = (FoldedName::new(start.name()), 0);
        let mut page = RrsetPage {
            serial: zone.soa().serial,
            rrsets: Vec::new(),
            next: None,
        };
        for node in zone.nodes_from(start.name()) {
            let mut sets = sets_of(node);
            effort += 1 + sets.iter().map(Vec::len).sum::<usize>();
            sets.retain(|all| is_wanted(all[0]));
            if page.rrsets.len() >= self.limit && !sets.is_empty()
                || effort > EFFORT && node.name() != start.name()
            {
                page.next = Some(node.name().to_string());
                break;
            }
            let sets = sets.iter().map(|all| Rrset::of(all));
            page.rrsets
                .extend(sets.filter(|set| has(&set.name) || set.records.iter().any(has)));
        }
        Ok(page)
    }
}

impl Rrset {
    /// Of one or more records.
    pub(super) fn of(records: &[Record<'_>]) -> Rrset {
        Rrset {
            name: FoldedName::new(records[0].owner).name().to_string(),
            r#type: records[0].rtype.to_string(),
            ttl: records[0].ttl.seconds(),
            records: records.iter().copied().map(content).collect(),
        }
    }
}

pub(super) fn loaded(status: &Status) -> Result<&Zone, Refused> {
    status.zone.as_ref().ok_or_else(|| {
        let cause = status
            .problem
            .as_deref()
            .unwrap_or("no transfer has come yet");
        Refused::Unavailable(format!("`{}` is not loaded: {cause}", status.id))
    })
}

/// A name's signatures count as one set.
fn sets_of(node: Node<'_>) -> Vec<Vec<Record<'_>>> {
    let mut records = Vec::from_iter(node.records());
    records.sort_by_key(|record| (record.rtype != Rtype::SOA, record.rtype));
    let sets = records.chunk_by(|a, b| a.rtype == b.rtype);
    sets.map(<[_]>::to_vec).collect()
}
