//! `zonecut explain`.

use std::io::{self, Write};
use std::process::ExitCode;

use zonecut_server::explain::{self, Account, FromFiles, Step};
use zonecut_wire::Rtype;

use crate::cli::Explain;
use crate::remote::Remote;
use crate::render::reply::{sections, verdict};
use crate::render::{BAD, FAINT, Out, print, report, status, write_json};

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
    Account { reply, steps }: &Account,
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
