//! `zonecut query`.

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use serde::Serialize;
use zonecut_check::Asking;
use zonecut_config::read_small;
use zonecut_config::words;
use zonecut_net::client::{self, Stream};
use zonecut_net::{Protocol, Trust};
use zonecut_wire::{Class, Flags, Header, Message, NameBuf, Rcode, Rtype};
use zonecut_zonefile::printable;

use crate::cli::{Query, any_name, any_type};
use crate::render::reply::{sections, verdict};
use crate::render::{FAINT, print, print_styled};
use zonecut_server::reply::{self, Shown};

/// The most that is kept of a transfer, in octets.
const MAX_TRANSFER: usize = 1 << 30;

/// What the words of the command line say.
struct Wish {
    server: Option<String>,
    name: NameBuf,
    qtype: Rtype,
    class: Class,
}

#[derive(Serialize)]
struct Outcome {
    name: String,
    r#type: String,
    server: SocketAddr,
    transport: &'static str,
    milliseconds: u128,
    #[serde(flatten)]
    reply: Shown,
}

pub fn run(args: &Query) -> anyhow::Result<ExitCode> {
    let wish = Wish::read(args).unwrap_or_else(|error| {
        clap::Error::raw(clap::error::ErrorKind::InvalidValue, format!("{error:#}\n")).exit()
    });
    let mut asking = Asking::default();
    (asking.udp_size, asking.dnssec, asking.class) = (
        Some(args.bufsize).filter(|&size| size > 0),
        args.dnssec,
        wish.class,
    );
    // AD in a query asks to be told whether the answer is validated (RFC 6840 section 5.7).
    let flags = [(!args.no_recurse, Flags::RD), (args.cd, Flags::CD)]
        .into_iter()
        .filter(|flag| flag.0);
    asking.flags = flags.fold(Flags::AD, |flags, flag| flags | flag.1);
    asking.padding = args.is_encrypted();
    let mut wire = asking.query(wish.name.name(), wish.qtype);
    // HTTPS and QUIC match replies by their streams, and want an ID of 0.
    if !args.https && !args.quic {
        wire[..2].copy_from_slice(&zonecut_dnssec::random::<2>());
    }

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let mut result = Err(anyhow!("the server has no address"));
    for server in wish.addresses(
        args.port,
        if args.https {
            443
        } else if args.is_encrypted() {
            853
        } else {
            53
        },
    )? {
        result = runtime
            .block_on(ask(args, &wish, server, &wire))
            .with_context(|| format!("no reply from {server}"));
        if result.is_ok() {
            break;
        }
    }
    let outcome = result?;
    print(|out| outcome.write(args, out))?;
    Ok(ExitCode::SUCCESS)
}

async fn ask(
    args: &Query,
    wish: &Wish,
    server: SocketAddr,
    query: &[u8],
) -> anyhow::Result<Outcome> {
    let (began, patience) = (Instant::now(), Duration::from_secs(args.timeout));
    let trust = args
        .is_encrypted()
        .then(|| trust(args, wish, server))
        .transpose()?;
    let first = async {
        let (protocol, mut stream) = match &trust {
            Some(trust) if args.https => {
                return Ok((
                    Protocol::Https,
                    client::over_https(server, trust, args.path.as_deref(), query).await?,
                    None,
                ));
            }
            Some(trust) if args.quic => (
                Protocol::Quic,
                client::over_quic(server, trust, query).await?,
            ),
            _ => {
                if trust.is_none() && !args.tcp && wish.qtype != Rtype::AXFR {
                    let reply = client::over_udp(server, query).await?;
                    if !Header::parse(&reply).is_some_and(|header| header.flags.has(Flags::TC)) {
                        return Ok((Protocol::Udp, reply, None));
                    }
                }
                let mut stream = client::connect(server, trust.as_ref()).await?;
                client::write_message(&mut stream, query).await?;
                (
                    if args.tls {
                        Protocol::Tls
                    } else {
                        Protocol::Tcp
                    },
                    stream,
                )
            }
        };
        Ok((
            protocol,
            client::read_message(&mut stream).await?,
            Some(stream),
        ))
    };
    let (transport, wire, stream) = within(patience, first).await?;
    ensure!(
        client::answers(&wire, query),
        "what came is for another query"
    );
    let message = Message::parse(&wire)?;
    let mut reply = Shown::new(&message, wire.len());
    if let Some(stream) =
        stream.filter(|_| wish.qtype == Rtype::AXFR && message.rcode() == Rcode::NOERROR)
    {
        read_transfer(stream, &message, &mut reply, patience).await?;
    }
    let (name, r#type) = (wish.name.to_string(), wish.qtype.to_string());
    Ok(Outcome {
        name,
        r#type,
        server,
        transport: transport.name(),
        milliseconds: began.elapsed().as_millis(),
        reply,
    })
}

fn trust(args: &Query, wish: &Wish, server: SocketAddr) -> anyhow::Result<Trust> {
    let host = wish.server.as_ref().map_or_else(
        || server.ip().to_string(),
        |server| split_port(server).0.into(),
    );
    let read =
        |path| read_small(path).with_context(|| format!("cannot read `{}`", words::path(path)));
    let authorities = args.tls_ca.as_deref().map(read).transpose()?;
    Trust::new(
        args.tls_name.as_ref().unwrap_or(&host),
        authorities.as_deref(),
    )
    .map_err(|cause| anyhow!("check `--tls-name` and `--tls-ca`: {cause}"))
}

/// Reads on until the second SOA record (RFC 5936 section 2.2).
async fn read_transfer(
    mut stream: Box<dyn Stream>,
    first: &Message,
    reply: &mut Shown,
    patience: Duration,
) -> anyhow::Result<()> {
    let count = |message: &Message| {
        message
            .answer
            .iter()
            .filter(|record| record.rtype == Rtype::SOA)
            .count()
    };
    let (mut soas, mut kept) = (count(first), 0);
    while soas == 1 {
        let wire = within(patience, client::read_message(&mut stream))
            .await
            .context("the transfer broke off")?;
        let message = Message::parse(&wire)?;
        ensure!(
            message.rcode() == Rcode::NOERROR,
            "the transfer broke off with {}",
            message.rcode()
        );
        reply.answer.extend(
            message
                .answer
                .iter()
                .map(reply::line)
                .inspect(|line| kept += line.len()),
        );
        (soas, reply.size) = (soas + count(&message), reply.size + wire.len());
        ensure!(
            kept.max(reply.size) <= MAX_TRANSFER,
            "the transfer is larger than 1 GiB"
        );
    }
    Ok(())
}

async fn within<T>(
    patience: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> anyhow::Result<T> {
    match tokio::time::timeout(patience, work).await {
        Err(_) => bail!(
            "nothing came in {}; check the address, or raise `--timeout`",
            words::count(patience.as_secs() as usize, "second")
        ),
        Ok(Err(error)) if error.kind() == io::ErrorKind::ConnectionRefused => {
            bail!("nothing listens there; check the address and the port")
        }
        // A server's reason for closing is its own text.
        Ok(Err(error)) => {
            let cause = printable(error.to_string().as_bytes());
            bail!(
                "{cause}{}",
                if cause.contains("certificate") {
                    "; see `--tls-name` and `--tls-ca`"
                } else {
                    ""
                }
            )
        }
        Ok(Ok(value)) => Ok(value),
    }
}

impl Wish {
    fn read(args: &Query) -> anyhow::Result<Wish> {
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
            ([word], None) => any_name(word)
                .map_err(|cause| anyhow!("`{}` is not a name: {cause}", shown(word)))?,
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
        Ok(Wish {
            server: servers.first().map(|word| word[1..].into()),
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
        })
    }

    fn addresses(&self, port: Option<u16>, usual: u16) -> anyhow::Result<Vec<SocketAddr>> {
        let Some(server) = &self.server else {
            let text = std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default();
            let servers = text.lines().filter_map(|line| {
                line.strip_prefix("nameserver")?
                    .split_whitespace()
                    .next()?
                    .parse()
                    .ok()
            });
            let servers: Vec<_> = servers
                .map(|address| SocketAddr::new(address, port.unwrap_or(usual)))
                .collect();
            ensure!(
                !servers.is_empty(),
                "/etc/resolv.conf names no server; give one, as in `@127.0.0.1:5300`"
            );
            return Ok(servers);
        };
        let (host, own) = split_port(server);
        let found = (host, port.or(own).unwrap_or(usual)).to_socket_addrs();
        Ok(found
            .with_context(|| format!("cannot find the server `{}`", printable(host.as_bytes())))?
            .collect())
    }
}

/// Takes `HOST`, `HOST:PORT`, `HOST#PORT` and `[ADDRESS]:PORT`.
fn split_port(server: &str) -> (&str, Option<u16>) {
    let split = server
        .rsplit_once([':', '#'])
        .filter(|_| server.parse::<IpAddr>().is_err());
    let (host, port) = split
        .and_then(|(host, port)| Some((host, Some(port.parse().ok()?))))
        .unwrap_or((server, None));
    (host.trim_matches(['[', ']']), port)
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

impl Outcome {
    fn write(&self, args: &Query, out: &mut impl Write) -> io::Result<()> {
        let Outcome {
            name,
            r#type: qtype,
            server,
            transport,
            milliseconds,
            reply,
        } = self;
        if args.json {
            serde_json::to_writer_pretty(&mut *out, self)?;
            return writeln!(out);
        }
        if args.short {
            if reply.answer.is_empty() {
                print_styled(&format!(";; {name} {qtype}: {}\n", verdict(reply)));
            }
            return reply.answer.iter().try_for_each(|line| {
                writeln!(out, "{}", line.splitn(5, ' ').last().unwrap_or(line))
            });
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
}
