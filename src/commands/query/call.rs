//! All that the command line asks for, with its options checked against each other.

use std::time::Duration;

use anyhow::{Context, ensure};
use zonecut_net::Protocol;
use zonecut_server::query::{self, Family, key};
use zonecut_wire::{Class, Flags, Rtype};

use super::show::Parts;
use super::{Query, plus, words};

pub struct Call {
    pub query: query::Query,
    pub parts: Parts,
    pub trace: bool,
    /// Whether recursion is asked for, if an option says.
    pub recurse: Option<bool>,
    pub edns: bool,
    /// Whether TCP is used from the start, if an option says.
    pub tcp: Option<bool>,
}

impl Call {
    /// The `+` options come after the others, and the last word on a matter counts.
    pub fn read(args: &Query) -> anyhow::Result<Call> {
        let mut call = Call::without_plus(args)?;
        for word in args.words.iter().filter(|word| word.starts_with('+')) {
            plus::apply(word, &mut call)?;
        }
        call.set_flag(Flags::RD, call.recurse.unwrap_or(!call.trace));
        let query = &mut call.query;
        if !query.is_encrypted() && call.tcp.unwrap_or(query.is_transfer()) {
            query.protocol = Protocol::Tcp;
        }
        if !call.edns {
            query.bufsize = 0;
        }
        call.check(args).map(|()| call)
    }

    pub fn set_flag(&mut self, flag: Flags, on: bool) {
        let flags = &mut self.query.flags;
        *flags = if on {
            *flags | flag
        } else {
            *flags & Flags(!flag.0)
        };
    }

    fn without_plus(args: &Query) -> anyhow::Result<Call> {
        let words = words::read(args)?;
        let key = match (&args.key, &args.key_file) {
            (Some(text), _) => Some(key::from_text(text).context("`-y` is not a key")?),
            (None, path) => path.as_deref().map(key::from_file).transpose()?,
        };
        let query = query::Query {
            server: words.server,
            port: args.port,
            family: args
                .ipv4
                .then_some(Family::V4)
                .or(args.ipv6.then_some(Family::V6)),
            name: words.name,
            qtype: words.qtype,
            class: words.class,
            serial: words.serial,
            protocol: match () {
                () if args.https => Protocol::Https,
                () if args.quic => Protocol::Quic,
                () if args.tls => Protocol::Tls,
                () => Protocol::Udp,
            },
            takes_truncated: false,
            tls_name: args.tls_name.clone(),
            tls_ca: args.tls_ca.clone(),
            path: args.path.clone(),
            key,
            // AD in a query asks to be told whether the answer is validated (RFC 6840 section 5.7).
            flags: if args.cd {
                Flags::AD | Flags::CD
            } else {
                Flags::AD
            },
            dnssec: args.dnssec,
            nsid: false,
            expire: false,
            bufsize: args.bufsize,
            timeout: Duration::from_secs(args.timeout),
            tries: None,
        };
        Ok(Call {
            query,
            parts: Parts {
                short: args.short,
                ..Parts::USUAL
            },
            trace: false,
            recurse: args.no_recurse.then_some(false),
            edns: true,
            tcp: args.tcp.then_some(true),
        })
    }

    fn check(&self, args: &Query) -> anyhow::Result<()> {
        let query = &self.query;
        for (is_on, option) in [
            (query.dnssec, "--dnssec"),
            (query.nsid, "+nsid"),
            (query.expire, "+expire"),
        ] {
            ensure!(
                !is_on || query.bufsize > 0,
                "`{option}` needs EDNS; give a `--bufsize` above 0, and no `+noedns`"
            );
        }
        ensure!(
            query.is_encrypted() || query.tls_name.is_none() && query.tls_ca.is_none(),
            "`--tls-name`, `--tls-ca` and their `+` forms need `--tls`, `--https` or `--quic`"
        );
        ensure!(
            query.path.is_none() || query.protocol == Protocol::Https,
            "`--path` needs `--https`"
        );
        ensure!(
            query.qtype != Rtype::AXFR || query.protocol != Protocol::Udp,
            "there is no AXFR over UDP; leave `+notcp` out"
        );
        ensure!(
            !args.json || self.parts == Parts::USUAL,
            "`--json` prints all of the reply; leave out `+short` and the options that hide parts"
        );
        if !self.trace {
            ensure!(args.hints.is_none(), "`--hints` needs `+trace`");
            return Ok(());
        }
        ensure!(
            args.hints.is_none() || query.server.is_none(),
            "`+trace` takes the root's servers from `--hints` or from the @server; give one of them"
        );
        ensure!(
            !query.is_encrypted() && query.key.is_none(),
            "`+trace` asks many servers, so it takes no key and no encrypted transport"
        );
        ensure!(
            !query.is_transfer() && query.class == Class::IN,
            "`+trace` is for class IN, and not for transfers; ask one @server instead"
        );
        Ok(())
    }
}
