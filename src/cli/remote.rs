//! The commands that the running server carries out.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::{Deserialize, Serialize};
use zonecut_wire::NameBuf;

#[derive(Clone, Debug, Default, Args)]
pub struct Remote {
    /// The configuration that the server was started with
    #[arg(long, short, value_name = "FILE")]
    pub config: PathBuf,
}

#[derive(Debug, Subcommand, Serialize, Deserialize)]
pub enum ZoneAction {
    /// Print the zone as it is served, as a zone file
    Export {
        #[command(flatten)]
        target: Target,
        /// Print this earlier version
        #[arg(long)]
        serial: Option<u32>,
    },
    /// List the recent changes, the oldest first
    History {
        #[command(flatten)]
        target: Target,
    },
    /// Show what differs between two serials, or between the zone's file and the live zone
    Diff {
        #[command(flatten)]
        target: Target,
        /// The earlier serial [default: the file]
        from: Option<u32>,
        /// The later serial [default: the current one]
        to: Option<u32>,
    },
    /// Bring back the records of an earlier version, under a new serial
    Rollback {
        #[command(flatten)]
        target: Target,
        /// The version to return to
        serial: u32,
    },
    /// Delete the stored updates of a zone that is no longer configured
    Purge {
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Debug, Args, Serialize, Deserialize)]
pub struct Target {
    /// The zone's name
    #[arg(value_parser = name_text)]
    pub zone: String,

    #[command(flatten)]
    #[serde(skip)]
    pub remote: Remote,
}

#[derive(Debug, Subcommand, Serialize, Deserialize)]
pub enum DnssecAction {
    /// Show each key, its state and its next event, and the DS for the registrar
    Status {
        /// The zone's name [default: every signed zone]
        #[arg(value_parser = name_text)]
        zone: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        remote: Remote,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Start a roll-over of the KSK
    Roll {
        #[command(flatten)]
        target: Target,
    },
    /// Say that the parent has the DS which `status` shows
    Confirm {
        #[command(flatten)]
        target: Target,
    },
    /// Take over the keys that a zone is signed with
    Import {
        #[command(flatten)]
        target: Target,
        /// BIND's key files; either of a `.key` and `.private` pair will do
        #[arg(value_name = "KEYFILE", required = true)]
        files: Vec<PathBuf>,
    },
}

#[derive(Debug, Subcommand, Serialize, Deserialize)]
pub enum CacheAction {
    /// Print each cached RRset and denial with its rank, its security and its origin
    Show {
        #[command(flatten)]
        tree: Tree,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Forget what is cached
    Flush {
        #[command(flatten)]
        tree: Tree,
    },
}

#[derive(Debug, Args, Serialize, Deserialize)]
pub struct Tree {
    /// Only this name and those below it
    #[arg(default_value = ".", value_parser = name_text)]
    pub name: String,

    #[command(flatten)]
    #[serde(skip)]
    pub remote: Remote,
}

impl ZoneAction {
    pub fn target(&self) -> &Target {
        use ZoneAction::*;
        let (Export { target, .. }
        | History { target }
        | Diff { target, .. }
        | Rollback { target, .. }
        | Purge { target }) = self;
        target
    }
}

impl DnssecAction {
    pub fn remote(&self) -> &Remote {
        use DnssecAction::*;
        match self {
            Status { remote, .. } => remote,
            Roll { target } | Confirm { target } | Import { target, .. } => &target.remote,
        }
    }
}

impl CacheAction {
    pub fn tree(&self) -> &Tree {
        let (CacheAction::Show { tree, .. } | CacheAction::Flush { tree }) = self;
        tree
    }
}

fn name_text(text: &str) -> Result<String, <NameBuf as std::str::FromStr>::Err> {
    text.parse::<NameBuf>().map(|name| name.to_string())
}
