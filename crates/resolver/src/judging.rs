//! Asking one zone about the whole name, until a reply is not bogus (RFC 4035 section 5.5).

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};
use zonecut_wire::{FoldedName, Name, Rtype};

use crate::delegation::Delegation;
use crate::entry::{Draft, Use};
use crate::failure::Attempt;
use crate::race::{Race, Reply, Said};
use crate::reading::ds_in;
use crate::realm::home;
use crate::scrub::Scrubbed;
use crate::task::{Carry, Purpose, Task};
use crate::trust::Trust;
use crate::{Entry, Outcome, Rank, Security};

/// How many replies are judged.
const VALIDATION_TRIES: usize = 12;

/// How long bogus data, and the hints after priming has failed, are kept (RFC 9520 section 3.2).
pub const BOGUS_TTL: u32 = 10;

/// What asking one zone about the whole name leads to.
pub enum Progress {
    Answer(Arc<Entry>),
    Cut(Arc<Entry>),
}

impl Task {
    /// Asks until a server gives a referral, or an answer that is not bogus.
    pub async fn ask_whole(
        &self,
        zone: &mut Delegation,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
        carry: &mut Carry,
    ) -> Attempt<Progress> {
        let is_forward = zone.is_forward;
        let mut race = Race::new(self, zone, name, qtype, u64::MAX);
        let (mut first_bogus, mut unchecked, mut waiting) = (None, None, Vec::new());
        for _ in 0..VALIDATION_TRIES {
            let reply = match waiting.pop() {
                Some(reply) => Ok(reply),
                None => race.next().await,
            };
            let Reply {
                message,
                said,
                route,
            } = match reply {
                Ok(reply) => reply,
                Err(failure) if first_bogus.is_none() && unchecked.is_none() => {
                    return Err(failure);
                }
                Err(_) => break,
            };
            let mut draft = match said {
                Said::Step(draft) => draft,
                Said::Referral(cut, draft) if home(name, qtype).is_within(cut.name()) => {
                    return Ok(Progress::Cut(self.keep_referral(cut.name(), draft)));
                }
                // Some parents answer a question for DS with the referral.
                Said::Referral(_, draft) => ds_in(draft),
            };
            // Another question may have shared the reply, and validated it already.
            if purpose == Purpose::Keys
                && let Some(entry) = self.at_hand(name, qtype).filter(|e| e.reason.is_none())
            {
                return Ok(Progress::Answer(entry));
            }
            let zone = message.zone.name();
            let is_odd = !is_forward && !is_signed(&draft) && self.should_sign(zone);
            let outcome = {
                let check = pin!(self.check(&mut draft, name, qtype, zone, purpose));
                match select(check, pin!(rival(&mut race, is_odd))).await {
                    Either::Left((checked, _)) => Ok(checked),
                    Either::Right((rival, _)) => Err(rival),
                }
            };
            let failure = match outcome {
                Err(rival) => {
                    self.blame("RFC 4035 section 5.5", || {
                        "the first reply lacks signatures, so this one goes before it".into()
                    });
                    race.distrust(route);
                    let said = Said::Step(draft);
                    waiting.extend([
                        Reply {
                            message,
                            said,
                            route,
                        },
                        rival,
                    ]);
                    continue;
                }
                Ok(Ok(())) if draft.security != Security::Bogus => {
                    self.learn_servers(&message);
                    *carry = Some(message);
                    return Ok(Progress::Answer(self.keep(name, qtype, draft)));
                }
                Ok(Ok(())) => {
                    let reason = draft.reason.clone();
                    first_bogus.get_or_insert(draft);
                    reason
                }
                Ok(Err(failure)) => {
                    unchecked.get_or_insert((draft, failure.clone()));
                    Some(failure)
                }
            };
            match failure.filter(|failure| !failure.is_final && !failure.is_inherited) {
                Some(failure) => race.reject(route, &failure),
                None => break,
            }
        }
        Ok(Progress::Answer(match (first_bogus, unchecked) {
            // The data is there for a client that validates for itself, but it is not kept.
            (_, Some((draft, failure))) if purpose == Purpose::Client => {
                let draft = Draft {
                    security: Security::Bogus,
                    reason: Some(failure),
                    ..draft
                };
                draft.finish(name, Use::of(qtype), self.now()).into()
            }
            (_, Some((_, failure))) => return Err(failure),
            (Some(mut draft), None) => {
                draft.ttl = draft.ttl.min(BOGUS_TTL);
                self.keep(name, qtype, draft)
            }
            (None, None) => return Err(race.failure()),
        }))
    }

    /// Whether the zone is known or likely to be signed.
    fn should_sign(&self, zone: Name<'_>) -> bool {
        let zone = FoldedName::new(zone);
        match self.known_trust(zone.name()) {
            Some(trust) => matches!(trust, Trust::Secure(_)),
            None => (self.referral_at(zone.name()))
                .is_some_and(|cut| cut.support().any(|record| record.rtype == Rtype::DS)),
        }
    }

    /// Notes the zone's own NS records. They count only while the parent's delegation lasts, so
    /// a zone cannot keep itself alive.
    fn learn_servers(&self, reply: &Scrubbed) {
        let zone = reply.zone.name();
        let own = reply.authority.iter().find(|set| set.is(zone, Rtype::NS));
        let is_new = || {
            self.usable(FoldedName::new(zone).name(), Rtype::NS)
                .is_none()
        };
        if let Some(set) = own.filter(|_| reply.is_authoritative && is_new()) {
            let draft = Draft {
                rank: Rank::Authority,
                origin: reply.origin,
                ..Draft::new(Rtype::NS, Outcome::Data, vec![set.clone()], Vec::new())
            };
            self.keep(zone, Rtype::NS, draft);
        }
    }
}

/// A reply with signatures, if one is wanted and comes. To show that unsigned data from a signed
/// zone lies below a hidden cut takes a query for each label, and the others are asked meanwhile.
async fn rival(race: &mut Race<'_>, is_wanted: bool) -> Reply {
    while is_wanted && let Ok(reply) = race.next().await {
        let (Said::Step(draft) | Said::Referral(_, draft)) = &reply.said;
        if is_signed(draft) {
            return reply;
        }
    }
    std::future::pending().await
}

fn is_signed(draft: &Draft) -> bool {
    let mut sets = draft.answer.iter().chain(&draft.support);
    sets.any(|set| !set.signatures.is_empty())
}
