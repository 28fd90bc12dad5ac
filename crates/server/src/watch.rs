//! What the server itself wants to know of the steps of an answer.

use tracing::warn;
use zonecut_authority::{Client, Observer, Refusal, Step};
use zonecut_keeper::ZoneId;
use zonecut_net::{Credentials, Proxies, Slip};
use zonecut_wire::{ExtendedError, Opcode, Query, Rtype};

use crate::log::{Throttle, proxy_slip};
use crate::metrics::counters;
use crate::visit::Visit;
use crate::zones::Hub;

static LOG: Throttle = Throttle::new(5);

const TRANSFER: &str = "a transfer";

/// How many names of a certificate are shown.
const NAMES: usize = 4;

/// Logs the refusals that an operator who is setting something up needs to see.
pub struct Watch<'c> {
    client: &'c Client,
    hub: &'c Hub,
    /// Without one, the client has no view.
    pub visit: Option<&'c Visit<'c>>,
    /// Only a client with a connection has any.
    pub credentials: Option<&'c Credentials>,
    /// Its code may be too large for the header.
    pub refusal: Option<Refusal>,
    pub is_limited: bool,
}

impl Observer for Watch<'_> {
    const ACTIVE: bool = false;

    #[inline(always)]
    fn step(&mut self, step: Step<'_>) {
        match step {
            Step::BadSignature { key, error } if LOG.has_room() => {
                warn!(
                    "a request from {} with key {key} is refused: {error}",
                    self.client.address
                );
            }
            Step::Refused { query, refusal } => self.refused(query, refusal),
            Step::Limited(how) => {
                self.is_limited = true;
                counters().limited(how)
            }
            _ => {}
        }
    }
}

impl<'c> Watch<'c> {
    #[inline]
    pub fn new(client: &'c Client, hub: &'c Hub) -> Self {
        Watch {
            client,
            hub,
            visit: None,
            credentials: None,
            refusal: None,
            is_limited: false,
        }
    }

    #[cold]
    fn refused(&mut self, query: &Query<'_>, refusal: Refusal) {
        self.refusal = Some(refusal);
        // A header reads as a request with an opcode that is not supported.
        if query.wire.starts_with(Proxies::SIGNATURE) {
            return proxy_slip(Slip::Unlisted, self.client.address);
        }
        let (Some(question), Some(_)) = (query.question, refusal.error) else {
            return;
        };
        let what = match (query.header.flags.opcode(), question.qtype) {
            (Opcode::UPDATE, _) => "an update",
            (Opcode::NOTIFY, _) => "a NOTIFY",
            (_, Rtype::AXFR | Rtype::IXFR) => TRANSFER,
            _ => return,
        };
        if LOG.has_room() {
            let (name, sender) = (question.name, self.client.address);
            let zone = self
                .visit
                .map_or_else(|| name.to_buf().into(), |it| it.zone(name));
            let mut text = format!("{what} for {zone} from {sender} gets {refusal}");
            if what == TRANSFER
                && refusal
                    .error
                    .is_some_and(|it| it.code == ExtendedError::PROHIBITED)
            {
                text.extend(self.lack(&zone).map(|cause| format!(": {cause}")));
            }
            warn!("{text}");
            self.hub.keeper.note_refusal(&zone, text);
        }
    }

    /// Why no certificate has admitted the client to a zone, if one could have.
    fn lack(&self, zone: &ZoneId) -> Option<String> {
        let config = self.hub.keeper.config(zone)?;
        let grants = config.access.transfer.grants().iter();
        let mut wanted = grants.filter_map(|it| it.certificate.as_ref()).peekable();
        wanted.peek()?;
        Some(match self.credentials.unwrap_or(&Credentials::Unasked) {
            Credentials::Unasked => {
                "a certificate counts only over TLS and QUIC; have it use one of those".into()
            }
            Credentials::Missing => {
                "it has shown no certificate; give it one from an authority in `tls-client-ca`".into()
            }
            Credentials::Distrusted(flaw) => format!("its certificate {flaw}"),
            Credentials::Names(names) => match wanted.find(|name| names.contains(name)) {
                Some(name) => format!(
                    "its certificate for {name} is good; check that entry's other conditions in `allow-transfer`, and the entries before it"
                ),
                None if names.is_empty() => {
                    "its certificate has no DNS name among its subject alternative names; issue it with one".into()
                }
                None => {
                    let shown = Vec::from_iter(names.iter().take(NAMES).map(ToString::to_string));
                    format!(
                        "its certificate is for {}, which `allow-transfer` lacks; add a name there",
                        shown.join(", ")
                    )
                }
            },
        })
    }
}
