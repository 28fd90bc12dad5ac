//! What the commands for a running server share: their arguments, and the way to it.

use std::io;
use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use zonecut_config::Config;
use zonecut_server::control;
use zonecut_server::operations::{Listing, Operation, ZoneName};
use zonecut_wire::NameBuf;

use crate::render::{Out, print, report};

const NOT_ASKED: &str = "the server was not asked, and goes on as it is";

#[derive(Debug, Args)]
pub struct Remote {
    /// The configuration that the server was started with
    #[arg(long, short, value_name = "FILE")]
    pub config: PathBuf,
}

#[derive(Debug, Args)]
pub struct Target {
    /// The zone's name
    #[arg(value_name = "ZONE", value_parser = name_text)]
    name: String,

    /// The view that has the zone as its own
    #[arg(long, value_name = "NAME")]
    view: Option<String>,

    #[command(flatten)]
    remote: Remote,
}

impl Target {
    pub fn parts(self) -> (ZoneName, Remote) {
        let Target { name, view, remote } = self;
        (ZoneName { name, view }, remote)
    }
}

impl Remote {
    pub fn ask<O: Operation>(&self, request: &O) -> anyhow::Result<O::Output> {
        control::ask(&self.state_dir().context(NOT_ASKED)?, request)
    }

    /// Prints each item as it comes. `write` gets `None` after the last, unless the listing failed.
    pub fn list<L: Listing>(
        &self,
        request: &L,
        mut write: impl FnMut(&mut Out, Option<L::Item>) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let mut reply = control::list(&self.state_dir().context(NOT_ASKED)?, request)?;
        let mut result = Ok(());
        print(|out| {
            loop {
                match reply.read() {
                    Ok(None) => return write(out, None),
                    Ok(item) => write(out, item)?,
                    Err(error) => {
                        result = Err(error);
                        return Ok(());
                    }
                }
            }
        })?;
        result
    }

    /// Prints what is wrong with the configuration, if anything is.
    pub fn read(&self) -> Option<Config> {
        Config::read(&self.config).inspect_err(report::print).ok()
    }

    /// The rest of the file is judged only if there is no such folder, since a slip may hide the key.
    pub fn state_dir(&self) -> Option<PathBuf> {
        let folder = Some(Config::state_dir(&self.config)).filter(|folder| folder.is_dir());
        folder.or_else(|| self.read()?.process.state_dir)
    }
}

pub fn name_text(text: &str) -> Result<String, <NameBuf as std::str::FromStr>::Err> {
    text.parse::<NameBuf>().map(|name| name.to_string())
}
