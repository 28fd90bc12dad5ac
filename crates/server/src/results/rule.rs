//! The names that an operator has allowed or blocked.

use std::fmt;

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

/// Why a rule has not been changed.
#[derive(Debug, Serialize, Deserialize)]
pub enum RuleError {
    Invalid(String),
    /// It is not what the caller has seen, but this.
    Changed(Option<Rule>),
    Unavailable(String),
}

impl RuleAction {
    pub fn word(self) -> &'static str {
        match self {
            RuleAction::Allow => "allow",
            RuleAction::Block => "block",
        }
    }
}

impl fmt::Display for RuleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            RuleError::Invalid(text) | RuleError::Unavailable(text) => text,
            RuleError::Changed(_) => {
                "the rule for this name has been changed meanwhile; look at it again"
            }
        })
    }
}
