//! The operations on the keys of signed zones. One that changes them returns them as they are then.

use serde::{Deserialize, Serialize};
use zonecut_keeper::{KeyOrder, ZoneId};

use super::request::Operation;
use super::zone::{ZoneName, told};
use crate::results::{Reloaded, SigningStatus};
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
        told(server.service.hub.keeper.order_keys(&id, self.order))?;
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
