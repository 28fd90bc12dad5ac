//! `zonecut sign`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use zonecut_config::{FileConfig, SerialPolicy, words};
use zonecut_dnssec::Algorithm;
use zonecut_server::offline::sign::{Signing, sign};
use zonecut_server::{loader, zone_text};
use zonecut_wire::NameBuf;
use zonecut_zone::ChainKind;
use zonecut_zonefile::Presentation;

use crate::render::{print, report};

#[derive(Debug, Args)]
pub struct Sign {
    /// The zone file; `-` is standard input
    file: PathBuf,

    /// The zone's name, if the file does not state it
    #[arg(long, value_name = "NAME")]
    origin: Option<NameBuf>,

    /// Where to write; `-` is standard output [default: FILE.signed]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The zone's keys, which are made the first time [default: FILE.keys]
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,

    /// Sign instead with BIND's or Knot's keys, as `dnssec import` takes them; may be repeated
    #[arg(long, value_name = "KEYFILE", conflicts_with_all = ["keys", "algorithm"])]
    key: Vec<PathBuf>,

    /// For new keys: ecdsap256sha256, ed25519 or rsasha256 [default: the first]
    #[arg(long, short, value_parser = |text: &str| Algorithm::parse(text).ok_or("see --help for the algorithms"))]
    algorithm: Option<Algorithm>,

    /// Use NSEC3, with no salt and no extra iterations
    #[arg(long)]
    nsec3: bool,

    /// Use NSEC3, and leave delegations without a DS out of it
    #[arg(long)]
    opt_out: bool,

    /// How long the signatures last
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=3650))]
    days: u32,

    /// Raise the serial above the file's and the last output's: increment, date or unixtime
    #[arg(long, value_name = "HOW", value_parser = |text: &str| SerialPolicy::parse(text).ok_or("write increment, date or unixtime"))]
    serial: Option<SerialPolicy>,

    /// For new keys: make one key that signs all
    #[arg(long, conflicts_with = "key")]
    single_key: bool,

    /// Publish the file's DNSKEY, CDS and CDNSKEY records beside its own
    #[arg(long)]
    other_signers: bool,
}

pub fn run(args: &Sign) -> anyhow::Result<ExitCode> {
    let config = FileConfig::new(&args.file);
    let loaded = loader::load_one(args.origin.as_ref(), &config);
    report::print(&loaded.report);
    let Some(zone) = loaded.zone else {
        return Ok(ExitCode::FAILURE);
    };
    let chain = match (args.opt_out, args.nsec3) {
        (true, _) => ChainKind::OptOut,
        (_, true) => ChainKind::Nsec3,
        _ => ChainKind::Nsec,
    };
    let how = Signing {
        file: &args.file,
        output: args.output.as_deref(),
        keys: args.keys.as_deref(),
        bind_keys: &args.key,
        algorithm: args.algorithm,
        chain,
        days: args.days,
        is_single: args.single_key,
        has_others: args.other_signers,
        serial: args.serial.unwrap_or_default(),
    };
    let signed = sign(&zone, &how, |path| {
        let path = words::path(path);
        _ = writeln!(io::stderr(), "made new keys in `{path}`; keep a backup");
    })?;
    if !signed.is_written {
        print(|out| zone_text::write(&signed.zone, out))?;
    }
    let mut text = String::from_iter(signed.warnings.iter().map(|it| format!("warning: {it}\n")));
    text += &format!(
        "signed {:?}, until {}; the DS for its parent:\n",
        signed.zone,
        words::time(signed.until)
    );
    for ds in &signed.ds {
        text += &format!("{}\n", Presentation::new(ds.record()));
    }
    _ = write!(io::stderr(), "{text}");
    Ok(ExitCode::SUCCESS)
}
