//! The commands that the running server carries out.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Context;
use zonecut_config::Config;

use super::{print, status};
use crate::cli::Remote;
use crate::control::{self, Request};
use crate::render;

pub fn remote(Remote { config }: &Remote, request: &Request) -> anyhow::Result<ExitCode> {
    let config = Config::read(config).inspect_err(render::print).ok();
    let state_dir = config.and_then(|config| config.process.state_dir);
    let replies = control::ask(
        &state_dir.context("the server was not asked, and goes on as it is")?,
        request,
    )?;
    let mut result = Ok(true);
    print(|out| {
        for reply in replies {
            let Ok(reply) = reply else {
                break;
            };
            render::print_styled(&reply.messages);
            out.write_all(reply.output.as_bytes())?;
            if !reply.more {
                result = Ok(reply.success);
                return Ok(());
            }
        }
        result = Err(anyhow::anyhow!(
            "the server stopped before the end of its reply"
        ));
        Ok(())
    })?;
    result.map(status)
}
