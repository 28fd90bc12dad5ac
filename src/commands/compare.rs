//! `zonecut compare`.

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, value_parser};
use zonecut_config::Config;
use zonecut_config::words::count;
use zonecut_server::compare::{Comparison, Example, Findings, Group, compare};
use zonecut_server::log;
use zonecut_wire::NameBuf;

use crate::render::{BAD, FAINT, GOOD, STRONG, print, report, status, write_json};

/// The exit status if there is no result, since 1 says that answers differ.
const TROUBLE: u8 = 2;

/// How many of a cause's zones are named.
const ZONES: usize = 3;

#[derive(Debug, Args)]
pub struct Compare {
    /// The server that has answered so far, as @ADDRESS or @ADDRESS:PORT
    #[arg(value_name = "@OLD", value_parser = server)]
    old: SocketAddr,

    /// The server that is to take its place
    #[arg(value_name = "@NEW", value_parser = server)]
    new: SocketAddr,

    /// The configuration whose names are asked about
    #[arg(long, short, value_name = "FILE", required_unless_present = "replay")]
    config: Option<PathBuf>,

    /// Ask the questions in a query log of zonecut's or BIND's, or in a dnstap file, instead
    #[arg(long, value_name = "FILE")]
    replay: Option<PathBuf>,

    /// Ask from this address of the machine; may be repeated
    #[arg(long, value_name = "ADDRESS")]
    source: Vec<IpAddr>,

    /// Sign the queries with this key of the configuration; may be repeated
    #[arg(long, value_name = "NAME", requires = "config")]
    key: Vec<NameBuf>,

    /// The most queries a second, to each server
    #[arg(long, value_name = "N", default_value_t = 200)]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    rate: u32,

    /// How long to wait before a query is sent again
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    timeout: Duration,

    /// How many names to show for each cause
    #[arg(long, value_name = "N", default_value_t = 5)]
    #[arg(value_parser = value_parser!(u16).range(0..=10_000))]
    examples: u16,

    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Compare) -> ExitCode {
    let config = match args.config.as_deref().map(Config::read).transpose() {
        Ok(config) => config.unwrap_or_default(),
        Err(problems) => {
            report::print(&problems);
            return TROUBLE.into();
        }
    };
    let call = Comparison {
        servers: [args.old, args.new],
        replay: args.replay.clone(),
        sources: args.source.clone(),
        keys: args.key.clone(),
        rate: args.rate,
        timeout: args.timeout,
        examples: args.examples.into(),
    };
    let shown = compare(&call, &config).and_then(|findings| {
        print(|out| match args.json {
            true => write_json(out, &findings),
            false => write(out, &findings),
        })?;
        Ok(status(findings.different == 0))
    });
    shown.unwrap_or_else(|error| {
        log::fatal(&error);
        TROUBLE.into()
    })
}

fn write(out: &mut impl Write, findings: &Findings) -> io::Result<()> {
    for group in &findings.differences {
        write_group(out, group)?;
    }
    for it in &findings.uncovered {
        writeln!(
            out,
            "{STRONG}{} is not covered{STRONG:#}: {}",
            it.zone, it.message
        )?;
    }
    let asked = count(findings.asked, "question");
    match findings.different {
        0 => write!(out, "no difference in {asked}")?,
        different => write!(out, "the answers differ for {different} of {asked}")?,
    }
    if findings.unanswered > 0 {
        write!(out, "; neither server has answered {}", findings.unanswered)?;
    }
    if findings.skipped > 0 {
        write!(
            out,
            "; {} of the file's entries had nothing to ask",
            findings.skipped
        )?;
    }
    writeln!(out)
}

fn write_group(out: &mut impl Write, group: &Group) -> io::Result<()> {
    let mut extent = count(group.count, "question");
    if !group.zones.is_empty() {
        let named = Vec::from_iter(group.zones.iter().take(ZONES).map(String::as_str));
        extent += &format!(", in {}", named.join(", "));
    }
    if let Some(more @ 1..) = group.zones.len().checked_sub(ZONES) {
        extent += &format!(" and {}", count(more, "more zone"));
    }
    writeln!(
        out,
        "{STRONG}{}{STRONG:#}  {FAINT}{extent}{FAINT:#}",
        group.message
    )?;
    for example in &group.queries {
        let Example {
            name,
            before,
            after,
            ..
        } = example;
        write!(out, "  {name} {}", example.r#type)?;
        example
            .flags
            .iter()
            .try_for_each(|flag| write!(out, " +{flag}"))?;
        example
            .source
            .iter()
            .try_for_each(|source| write!(out, " from {source}"))?;
        example
            .key
            .iter()
            .try_for_each(|key| write!(out, " with the key {key}"))?;
        writeln!(
            out,
            "\n    {BAD}- {before}{BAD:#}\n    {GOOD}+ {after}{GOOD:#}"
        )?;
    }
    Ok(())
}

/// BIND writes `#` before a port, and Knot and NSD `@`.
fn server(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.strip_prefix('@').unwrap_or(text);
    let parsed = || {
        let (address, port) = text.split_once(['#', '@']).unwrap_or((text, "53"));
        let address: IpAddr = address.trim_matches(['[', ']']).parse().ok()?;
        Some(SocketAddr::new(address, port.parse().ok()?))
    };
    let server = text.parse().ok().or_else(parsed);
    server.ok_or("write an address, as in @192.0.2.1, @127.0.0.1:5300 or @[::1]:5300")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|it| (0.01..=60.0).contains(it));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("write a number from 0.01 to 60")
}
