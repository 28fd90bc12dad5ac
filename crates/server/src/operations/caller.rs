//! Who asks through the API, and why such a request is refused.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use zonecut_authority::Sender;
use zonecut_config::{TokenRole, ZoneConfig};
use zonecut_keeper::ZoneId;

/// The holder of a token.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Caller {
    pub token: String,
    pub role: Option<TokenRole>,
    pub address: IpAddr,
    pub is_encrypted: bool,
}

/// The errors that a client can tell apart. Any other means that the request is unfit.
#[derive(Debug, thiserror::Error)]
pub enum Refused {
    #[error("{0}")]
    Absent(String),
    #[error("{0}")]
    Forbidden(String),
    /// It is there already, or somebody has changed it to this.
    #[error("{0}")]
    Conflict(String, Option<serde_json::Value>),
    /// The same request may succeed later.
    #[error("{0}")]
    Unavailable(String),
}

impl Refused {
    pub(crate) fn absent(id: &ZoneId) -> Refused {
        Refused::Absent(format!("Could not find domain '{id}'"))
    }
}

impl Caller {
    pub fn require(&self, role: TokenRole) -> Result<(), Refused> {
        match self.role >= Some(role) {
            true => Ok(()),
            false => Err(Refused::Forbidden(format!(
                "the token `{}` may not do this; use one with `role = \"{}\"`",
                self.token,
                role.word()
            ))),
        }
    }

    /// Whether it may read the zone.
    pub fn sees(&self, zone: &ZoneConfig) -> bool {
        self.role.is_some() || self.is_named_by(zone)
    }

    pub(crate) fn is_named_by(&self, zone: &ZoneConfig) -> bool {
        (zone.access.update).permits_token(&self.token, &self.sender(), None)
    }

    pub(crate) fn sender(&self) -> Sender {
        Sender {
            is_encrypted: self.is_encrypted,
            ..self.address.into()
        }
    }
}
