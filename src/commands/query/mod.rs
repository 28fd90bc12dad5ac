//! `zonecut query`.

mod call;
mod plus;
mod show;
mod words;

use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use clap::error::{ContextKind, ContextValue, ErrorKind};
use zonecut_server::query;

use self::call::Call;
use crate::render::{print, write_json};

const AFTER_HELP: &str = "\
These options of dig may stand anywhere, shortened as dig allows, and turned off as in +norec:
  Transport: +tcp +tls +https[=PATH] +quic +tls-ca[=FILE] +tls-hostname=NAME +ignore
  Patience:  +timeout=SECONDS +tries=N +retry=N
  Query:     +recurse +dnssec +cdflag +adflag +aaflag +edns +bufsize=N +nsid +expire +trace
  Output:    +short +all +comments +question +answer +authority +additional +stats +ttlid +class

Exit status: 0 if a reply came, 1 if none did or its signature is wrong, 2 for a wrong call.";

#[derive(Debug, Args)]
#[command(override_usage = "zonecut query [@SERVER] [NAME] [TYPE] [+OPTION]... [OPTIONS]")]
#[command(after_help = AFTER_HELP)]
pub struct Query {
    /// In any order: @SERVER or @SERVER:PORT [default: the system's], a name [default: the root, with NS], a type [default: A] or IXFR=SERIAL, CH, and dig's +options
    #[arg(value_name = "WORD", required_unless_present_any = ["reverse", "name"])]
    words: Vec<String>,

    /// Ask for the name of this address
    #[arg(short = 'x', value_name = "ADDRESS")]
    reverse: Option<IpAddr>,

    /// The name, if it could be taken for another word
    #[arg(short = 'q', value_name = "NAME", conflicts_with = "reverse")]
    name: Option<String>,

    /// The type, or IXFR=SERIAL
    #[arg(short = 't', value_name = "TYPE")]
    qtype: Option<String>,

    /// The class: IN, CH, HS or CLASS123
    #[arg(short = 'c', value_name = "CLASS")]
    class: Option<String>,

    /// Use only IPv4
    #[arg(short = '4', conflicts_with = "ipv6")]
    ipv4: bool,

    /// Use only IPv6
    #[arg(short = '6')]
    ipv6: bool,

    /// Sign with this TSIG key, and verify the reply; other users can see it, so prefer -k
    #[arg(
        short = 'y',
        value_name = "[ALGORITHM:]NAME:SECRET",
        conflicts_with = "key_file"
    )]
    key: Option<String>,

    /// Sign with the TSIG key in this file, from `zonecut keygen` or BIND, and verify the reply
    #[arg(short = 'k', value_name = "FILE")]
    key_file: Option<PathBuf>,

    /// The root's servers for +trace [default: built in]
    #[arg(long, value_name = "FILE")]
    hints: Option<PathBuf>,

    /// The server's port
    #[arg(long, short)]
    port: Option<u16>,

    /// Ask over TCP from the start
    #[arg(long, group = "transport")]
    tcp: bool,

    /// Ask over TLS, on port 853
    #[arg(long, group = "transport")]
    tls: bool,

    /// Ask over HTTPS, on port 443
    #[arg(long, group = "transport")]
    https: bool,

    /// Ask over QUIC, on port 853
    #[arg(long, group = "transport")]
    quic: bool,

    /// The name that the server's certificate must have [default: SERVER]
    #[arg(long, value_name = "NAME")]
    tls_name: Option<String>,

    /// Trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,

    /// The path for HTTPS [default: /dns-query]
    #[arg(long)]
    path: Option<String>,

    /// Ask for signatures and proofs
    #[arg(long)]
    dnssec: bool,

    /// Take data that does not validate
    #[arg(long)]
    cd: bool,

    /// Do not ask for recursion
    #[arg(long)]
    no_recurse: bool,

    /// The UDP size to offer; 0 asks without EDNS
    #[arg(long, value_name = "N", default_value_t = 1232)]
    bufsize: u16,

    /// How many seconds to wait for a reply
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    timeout: u64,

    /// Print only the data of the answer
    #[arg(long, conflicts_with = "json")]
    short: bool,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Query) -> anyhow::Result<ExitCode> {
    let call = Call::read(args).unwrap_or_else(|error| {
        clap::Error::raw(ErrorKind::InvalidValue, format!("{error:#}\n")).exit()
    });
    if call.trace {
        return trace(args, &call).map(|()| ExitCode::SUCCESS);
    }
    let outcome = query::ask(&call.query)?;
    print(|out| match args.json {
        true => write_json(out, &outcome),
        false => show::outcome(out, call.parts, &outcome),
    })?;
    Ok(ExitCode::SUCCESS)
}

/// An unknown option is likely one of dig's, and the usual tip would make a name of it.
pub fn with_own_tip(mut error: clap::Error) -> clap::Error {
    if error.kind() == ErrorKind::UnknownArgument {
        let tip = match error.get(ContextKind::InvalidArg) {
            Some(ContextValue::String(option)) if option == "-b" => {
                "dig's `-b` is not supported, and the system chooses the source address"
            }
            _ => "not every option of dig is supported; `--help` lists those that are",
        };
        error.insert(
            ContextKind::Suggested,
            ContextValue::StyledStrs(vec![tip.into()]),
        );
    }
    error
}

/// Text is printed as it comes, since the next server may be slow.
fn trace(args: &Query, call: &Call) -> anyhow::Result<()> {
    #[derive(serde::Serialize)]
    struct Trace {
        trace: Vec<query::Hop>,
    }
    let (mut trace, mut printed) = (Vec::new(), Ok(()));
    let result = query::trace(&call.query, args.hints.as_deref(), &mut |hop| {
        if args.json {
            trace.push(hop);
        } else if printed.is_ok() {
            printed = print(|out| show::hop(out, call.parts, &hop));
        }
    });
    if args.json {
        printed = print(|out| write_json(out, &Trace { trace }));
    }
    result.and(printed)
}
