//! The names that an operator has allowed or blocked.

use serde::{Deserialize, Serialize};

/// It covers the names below its own too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub name: String,
    pub action: RuleAction,
    /// When it was set, in seconds since 1970, and with which token.
    pub time: u64,
    pub token: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RuleAction {
    Allow,
    Block,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RulePage {
    pub rules: Vec<Rule>,
    pub next: Option<String>,
}

impl RuleAction {
    pub fn word(self) -> &'static str {
        match self {
            RuleAction::Allow => "allow",
            RuleAction::Block => "block",
        }
    }
}
