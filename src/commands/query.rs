//! `zonecut query`.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use clap::Args;
use zonecut_net::Protocol;
use zonecut_server::query::{self, Outcome};
use zonecut_wire::{Class, Rtype};
use zonecut_zonefile::printable;

use crate::arguments::{any_name, any_type};
use crate::render::reply::{sections, verdict};
use crate::render::{FAINT, Out, print, print_styled, write_json};

#[derive(Debug, Args)]
#[command(override_usage = "zonecut query [@SERVER] NAME [TYPE] [OPTIONS]")]
#[command(after_help = "Exit status: 0 if a reply came, 1 if none did, 2 for a wrong call.")]
pub struct Query {
    /// In any order: @SERVER or @SERVER:PORT [default: the system's], a name, a type [default: A], and CH
    #[arg(value_name = "WORD", required_unless_present = "reverse")]
    words: Vec<String>,

    /// Ask for the name of this address
    #[arg(short = 'x', value_name = "ADDRESS")]
    reverse: Option<IpAddr>,

    /// The server's port
    #[arg(long, short)]
    port: Option<u16>,

    /// Ask over TCP from the start
    #[arg(long, group = "transport")]
    tcp: bool,

    /// Ask over TLS, on port 853
    #[arg(long, groups = ["transport", "encrypted"])]
    tls: bool,

    /// Ask over HTTPS, on port 443
    #[arg(long, groups = ["transport", "encrypted"])]
    https: bool,

    /// Ask over QUIC, on port 853
    #[arg(long, groups = ["transport", "encrypted"])]
    quic: bool,

    /// The name that the server's certificate must have [default: SERVER]
    #[arg(long, value_name = "NAME", requires = "encrypted")]
    tls_name: Option<String>,

    /// Trust the certificates in this PEM file, and not the system's
    #[arg(long, value_name = "FILE", requires = "encrypted")]
    tls_ca: Option<PathBuf>,

    /// The path for HTTPS [default: /dns-query]
    #[arg(long, requires = "https")]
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
    let query = read(args).unwrap_or_else(|error| {
        clap::Error::raw(clap::error::ErrorKind::InvalidValue, format!("{error:#}\n")).exit()
    });
    let outcome = query::ask(&query)?;
    print(|out| write(out, args, &outcome))?;
    Ok(ExitCode::SUCCESS)
}

/// Sorts out the words of the command line.
fn read(args: &Query) -> anyhow::Result<query::Query> {
    let (servers, mut words): (Vec<_>, Vec<_>) =
        args.words.iter().partition(|word| word.starts_with('@'));
    ensure!(servers.len() <= 1, "give one @server");
    ensure!(
        args.bufsize > 0 || !args.dnssec,
        "`--dnssec` needs EDNS; give a `--bufsize` above 0"
    );
    // The last word that is left is the name, even if it is `mx`.
    let names = usize::from(args.reverse.is_none());
    let mut take = |is_it: &dyn Fn(&str) -> bool| {
        let at = words
            .iter()
            .rposition(|word| is_it(word))
            .filter(|_| words.len() > names);
        at.map(|at| words.remove(at))
    };
    let qtype = take(&|word| any_type(word).is_ok()).and_then(|word| any_type(word).ok());
    let class = take(&|word| ["in", "ch", "chaos"].contains(&&*word.to_lowercase()));
    let shown = |word: &str| printable(word.as_bytes());
    let name = match (&words[..], args.reverse) {
        ([], Some(address)) => reverse(address).parse()?,
        ([word], None) => {
            any_name(word).map_err(|cause| anyhow!("`{}` is not a name: {cause}", shown(word)))?
        }
        ([], None) => bail!("give a name to ask about"),
        ([.., word], _) if word.starts_with('+') => {
            bail!("options start with `--` here, as in `--dnssec`; see `--help`")
        }
        ([.., word], _) => bail!(
            "`{}` is not a record type, and there is a name already",
            shown(word)
        ),
    };
    ensure!(qtype != Some(Rtype::IXFR), "ask for AXFR instead");
    let protocol = match () {
        () if args.https => Protocol::Https,
        () if args.quic => Protocol::Quic,
        () if args.tls => Protocol::Tls,
        () if args.tcp => Protocol::Tcp,
        () => Protocol::Udp,
    };
    Ok(query::Query {
        server: servers.first().map(|word| word[1..].into()),
        port: args.port,
        name,
        qtype: qtype.unwrap_or(if args.reverse.is_some() {
            Rtype::PTR
        } else {
            Rtype::A
        }),
        class: if class.is_some_and(|word| !word.eq_ignore_ascii_case("in")) {
            Class::CH
        } else {
            Class::IN
        },
        protocol,
        tls_name: args.tls_name.clone(),
        tls_ca: args.tls_ca.clone(),
        path: args.path.clone(),
        dnssec: args.dnssec,
        checking_disabled: args.cd,
        recurse: !args.no_recurse,
        bufsize: args.bufsize,
        timeout: Duration::from_secs(args.timeout),
    })
}

fn reverse(address: IpAddr) -> String {
    match address {
        IpAddr::V4(address) => {
            address
                .octets()
                .iter()
                .rev()
                .map(|octet| format!("{octet}."))
                .collect::<String>()
                + "in-addr.arpa"
        }
        IpAddr::V6(address) => {
            address
                .octets()
                .iter()
                .rev()
                .map(|octet| format!("{:x}.{:x}.", octet & 15, octet >> 4))
                .collect::<String>()
                + "ip6.arpa"
        }
    }
}

fn write(out: &mut Out, args: &Query, outcome: &Outcome) -> io::Result<()> {
    let Outcome {
        name,
        r#type: qtype,
        server,
        transport,
        milliseconds,
        reply,
    } = outcome;
    if args.json {
        return write_json(out, outcome);
    }
    if args.short {
        if reply.answer.is_empty() {
            print_styled(&format!(";; {name} {qtype}: {}\n", verdict(reply)));
        }
        return reply
            .answer
            .iter()
            .try_for_each(|line| writeln!(out, "{}", line.splitn(5, ' ').last().unwrap_or(line)));
    }
    let (unicode, validity) = idna::domain_to_unicode(name);
    let is_international = validity.is_ok() && !unicode.is_ascii();
    let spelt = if is_international {
        format!(" ({})", printable(unicode.as_bytes()))
    } else {
        String::new()
    };
    write!(
        out,
        ";; {name}{spelt} {qtype}: {}\n{}",
        verdict(reply),
        sections(reply)
    )?;
    let (size, transport) = (reply.size, transport.to_uppercase());
    writeln!(
        out,
        "{FAINT};; {size} octets from {server} over {transport} in {milliseconds} ms{FAINT:#}"
    )
}
