//! `zonecut explain`.

use std::io::{self, Write};
use std::net::IpAddr;
use std::process::ExitCode;

use clap::Args;
use zonecut_server::explain::{self, Account, FromFiles, Step};
use zonecut_wire::Rtype;

use crate::arguments::{Zones, any_name, any_type};
use crate::remote::Remote;
use crate::render::reply::{sections, verdict};
use crate::render::{BAD, FAINT, Out, print, report, status, write_json};

#[derive(Debug, Args)]
pub struct Explain {
    #[command(flatten)]
    question: Question,

    #[command(flatten)]
    zones: Zones,

    /// Ask the server that runs with this configuration, which also explains recursion
    #[arg(long, requires = "config", conflicts_with_all = ["files", "named", "origin"])]
    live: bool,
}

#[derive(Debug, Args)]
struct Question {
    /// The name to ask about
    #[arg(value_parser = |text: &str| any_name(text).map(|name| name.to_string()))]
    name: String,

    /// The type to ask for, such as A or MX
    #[arg(value_name = "TYPE", value_parser = |text: &str| any_type(text).map(|rtype| rtype.0))]
    qtype: u16,

    /// Ask for signatures and proofs
    #[arg(long)]
    dnssec: bool,

    /// The UDP size that the client offers; 0 asks without EDNS
    #[arg(long, value_name = "N", default_value_t = 1232)]
    bufsize: u16,

    /// Ask as if over TCP
    #[arg(long, conflicts_with = "bufsize")]
    tcp: bool,

    /// Resolve from an empty cache, and leave the server's own alone
    #[arg(long, requires = "live")]
    fresh: bool,

    /// Ask as this client, with its view and its rights [default: one to which nothing is closed]
    #[arg(long, value_name = "ADDRESS")]
    client: Option<IpAddr>,

    /// The TSIG key that the client signs with
    #[arg(long, value_name = "NAME", requires = "client")]
    key: Option<String>,

    /// The address of the server that the client asks
    #[arg(long, value_name = "ADDRESS", requires = "client")]
    to: Option<IpAddr>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(
    Explain {
        question: args,
        zones,
        live,
    }: Explain,
) -> anyhow::Result<ExitCode> {
    let question = explain::Question {
        name: args.name,
        qtype: args.qtype,
        dnssec: args.dnssec,
        bufsize: args.bufsize,
        tcp: args.tcp,
        fresh: args.fresh,
        client: args.client,
        key: args.key,
        to: args.to,
    };
    // A wrong question is reported as such even if no server runs.
    question.parts()?;
    let (account, reports) = match zones.config.clone().filter(|_| live) {
        Some(config) => (Some(Remote { config }.ask(&question)?), Vec::new()),
        None => {
            let FromFiles { account, reports } =
                explain::from_files(&question, &zones.selection())?;
            (account, reports)
        }
    };
    reports.iter().for_each(report::print);
    let Some(account) = account else {
        return Ok(ExitCode::FAILURE);
    };
    print(|out| match args.json {
        true => write_json(out, &account),
        false => write(out, &question, &account),
    })?;
    Ok(status(reports.iter().all(|report| !report.has_errors())))
}

fn write(
    out: &mut Out,
    question: &explain::Question,
    Account { reply, steps, .. }: &Account,
) -> io::Result<()> {
    let (name, qtype) = (&question.name, Rtype(question.qtype));
    writeln!(
        out,
        ";; {name} {qtype}: {}\n{}",
        verdict(reply),
        sections(reply)
    )?;
    let mut number = 0;
    for (at, step) in steps.iter().enumerate() {
        let style = if step.fault { BAD } else { Default::default() };
        let Step { text, rfc, .. } = step;
        if step.depth > 0 {
            writeln!(out, "    {}{style}{text}{style:#}", branches(steps, at))?;
            continue;
        }
        number += 1;
        let place = step
            .file
            .as_ref()
            .zip(step.line)
            .map(|(file, line)| format!("{file}:{line}, "));
        writeln!(out, "{number:2}. {style}{text}{style:#}")?;
        if steps.get(at + 1).is_none_or(|next| next.depth == 0) {
            writeln!(
                out,
                "    {FAINT}{}{rfc}{FAINT:#}",
                place.unwrap_or_default()
            )?;
        }
    }
    Ok(())
}

/// The lines of the tree that pass or reach a step.
fn branches(steps: &[Step], at: usize) -> String {
    let goes_on = |depth| {
        let next = steps[at + 1..].iter().find(|step| step.depth <= depth);
        next.is_some_and(|step| step.depth == depth)
    };
    let own = steps[at].depth;
    let branch = |depth| match (depth == own, goes_on(depth)) {
        (true, true) => "├─ ",
        (true, false) => "└─ ",
        (false, true) => "│  ",
        (false, false) => "   ",
    };
    (1..=own).map(branch).collect()
}
