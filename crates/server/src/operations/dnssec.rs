//! The operations on the keys of signed zones. One that changes them returns them as they are then.

use serde::{Deserialize, Serialize};
use zonecut_keeper::{KeyOrder, ZoneId};

use super::request::Operation;
use super::zone::{ZoneName, told};
use crate::results::{PublicKey, Reloaded, SigningStatus};
use crate::server::Server;

/// The keys of one zone, or else of every signed zone.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowKeys {
    pub zone: Option<ZoneName>,
}

impl Operation for ShowKeys {
    const NAME: &str = "dnssec-status";
    type Output = Vec<SigningStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<SigningStatus>> {
        match self.zone {
            Some(zone) => keys_of(server, &zone.id()?),
            None => {
                let all = server.service.hub.keeper.signed_zones();
                Ok(all
                    .iter()
                    .flat_map(|id| keys_of(server, id))
                    .flatten()
                    .collect())
            }
        }
    }
}

/// The public side of the keys that a zone is signed with here, which may be none.
#[derive(Debug, Serialize, Deserialize)]
pub struct PublicKeys {
    pub zone: ZoneName,
}

impl Operation for PublicKeys {
    const NAME: &str = "dnssec-keys";
    type Output = Vec<PublicKey>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<PublicKey>> {
        let status = server.service.hub.keeper.signing_status(&self.zone.id()?);
        Ok(status.iter().flat_map(PublicKey::all).collect())
    }
}

/// Starts a roll-over, ends a zone's signing, or says what others have done.
#[derive(Debug, Serialize, Deserialize)]
pub struct ChangeKeys {
    pub zone: ZoneName,
    #[serde(with = "Order")]
    pub order: KeyOrder,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "KeyOrder")]
enum Order {
    Roll,
    RollZsk,
    Confirm,
    ConfirmShared,
    Unsign,
    CancelUnsign,
}

impl Operation for ChangeKeys {
    const NAME: &str = "dnssec-change";
    type Output = Vec<SigningStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<SigningStatus>> {
        let id = self.zone.id()?;
        let hub = &server.service.hub;
        server.must_have_zones()?;
        told(hub.keeper.order_keys(&id, self.order))?;
        // Where the API has had the zone signed, there is no `sign` to take out afterwards.
        if matches!(self.order, KeyOrder::Unsign | KeyOrder::CancelUnsign)
            && hub.decides_signing(&id)
        {
            hub.revise(&id, None, |it| {
                it.sign = Some(self.order != KeyOrder::Unsign)
            })?;
        }
        keys_of(server, &id)
    }
}

/// Lets through what is held back for the sake of a zone's chain of trust.
#[derive(Debug, Serialize, Deserialize)]
pub struct Override {
    pub zone: ZoneName,
}

impl Operation for Override {
    const NAME: &str = "dnssec-override";
    type Output = Reloaded;

    fn run(self, server: &Server) -> anyhow::Result<Reloaded> {
        server.service.hub.overrule(&self.zone.id()?)
    }
}

fn keys_of(server: &Server, id: &ZoneId) -> anyhow::Result<Vec<SigningStatus>> {
    let status = told(server.service.hub.keeper.signing_status(id))?;
    Ok(vec![SigningStatus::new(status)])
}
