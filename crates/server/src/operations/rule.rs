//! The operations on the names that an operator allows or blocks.

use anyhow::{Context, anyhow, bail};
use serde::{Deserialize, Serialize};
use tracing::info;
use zonecut_policy::View;
use zonecut_wire::{FoldedName, NameBuf, Rtype};

use super::request::Operation;
use crate::results::{Rule, RuleAction, RulePage};
use crate::server::Server;

/// One page of the rules whose names contain a text.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowRules {
    pub search: String,
    pub after: Option<String>,
    pub limit: usize,
}

impl Operation for ShowRules {
    const NAME: &str = "rules";
    type Output = RulePage;

    fn run(self, server: &Server) -> anyhow::Result<RulePage> {
        let after = (self.after.as_deref().map(str::parse).transpose().ok())
            .context("`after` is no name; give the `next` of the page before")?;
        let search = self.search.to_ascii_lowercase();
        Ok((server.service.filters.own).page(&search, after, self.limit))
    }
}

/// Sets the rule for a name, or without an action removes it. It gives the rule as it is then.
#[derive(Debug, Serialize, Deserialize)]
pub struct ChangeRule {
    pub name: String,
    pub action: Option<RuleAction>,
    /// Whether nothing is to be changed unless the rule is as `was` says.
    pub is_conditional: bool,
    pub was: Option<RuleAction>,
    pub token: String,
}

impl Operation for ChangeRule {
    const NAME: &str = "rule-change";
    type Output = Option<Rule>;

    fn run(self, server: &Server) -> anyhow::Result<Option<Rule>> {
        let name: NameBuf = (self.name.parse()).map_err(|error| {
            anyhow!("the name is not valid: {error}; write it as in a zone file")
        })?;
        let objection = || slip(&self.name).or_else(|| objection(server, &name));
        if let Some(objection) = self.action.and_then(|_| objection()) {
            bail!(objection);
        }
        let (service, was) = (&server.service, self.is_conditional.then_some(self.was));
        let own = &service.filters.own;
        let rule = own.change((&name, self.action), was, &self.token, &service.relay)?;
        let action = self.action.map_or("none", RuleAction::word);
        info!(
            "the token {} sets the rule for {name} to {action}",
            self.token
        );
        Ok(rule)
    }
}

/// A pattern, a URL or a list is a valid name too, which nobody asks for.
fn slip(text: &str) -> Option<String> {
    let mut octets = text.bytes();
    while let Some(octet) = octets.next() {
        match octet {
            b'\\' => _ = octets.next(),
            b'*' => {
                return Some(
                    "a rule has no wildcards, and covers all names below its own; leave out `*.`"
                        .into(),
                );
            }
            b'/' | b':' | b',' | b'=' | b'|' | b'^' | b' ' => {
                return Some(format!(
                    "a rule is for one plain name, and this has `{0}`; give just the name, or write `\\{0}` if that is part of it",
                    char::from(octet)
                ));
            }
            0x80.. => {
                return Some(
                    "clients ask for the `xn--` form of an international name; give that".into(),
                );
            }
            _ => {}
        }
    }
    None
}

/// Why a rule for this name would not do what its maker expects.
fn objection(server: &Server, name: &NameBuf) -> Option<String> {
    let (snapshot, folded) = (server.service.hub.snapshot(), FoldedName::new(name.name()));
    if server.service.recursion.running.load().is_none() {
        return Some(
            "rules are for recursion, and this server has no resolver; add a `[resolver]` table, and reload".into(),
        );
    }
    if name.name().is_root() {
        return Some("a rule for the root would cover every name; give a longer name".into());
    }
    let exemption = |view: &View| {
        let zones = snapshot.zones_of(view);
        let served = zones.choose(&folded, Rtype::A);
        match served.filter(|_| zones.is_authoritative(&folded, Rtype::A)) {
            Some(zone) => Some(format!(
                "the served zone {} answers for {name}, and no rule applies to that; edit the zone",
                zone.origin()
            )),
            None => view.shaping.is_local(folded.name()).then(|| {
                format!(
                    "{name} is a local name, and no rule applies to that; edit `hosts` or `records`"
                )
            }),
        }
    };
    // A rule is of use if it applies in any view.
    let all = snapshot.rules.policy.views().iter().map(exemption);
    all.reduce(|first, other| other.and(first))?
}
