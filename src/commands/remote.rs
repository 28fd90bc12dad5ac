//! The commands that the running server carries out.

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;

use super::{print, status};
use crate::cli::Remote;
use crate::config::Config;
use crate::control::{self, Request};
use crate::render;

pub fn reload(args: &Remote) -> anyhow::Result<ExitCode> {
    ask(&args.config, &Request::Reload)
}

fn ask(config: &Path, request: &Request) -> anyhow::Result<ExitCode> {
    let config = Config::read(config).inspect_err(render::print).ok();
    let state_dir = config.and_then(|config| config.process.state_dir);
    let reply = control::ask(
        &state_dir.context("the server was not asked, and goes on as it is")?,
        request,
    )?;
    render::print_styled(&reply.messages);
    print(|out| out.write_all(reply.output.as_bytes()))?;
    Ok(status(reply.success))
}
