//! `zonecut sign` and `zonecut dnssec import`, which need no running server.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, ensure};
use zonecut_config::words;
use zonecut_config::{Config, FileConfig};
use zonecut_dnssec::KeyRing;
use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::{ChainKind, Signer, Zone};
use zonecut_zonefile::Presentation;

use crate::cli::Sign;
use crate::remote::Target;
use crate::render::{print, progress, report};
use zonecut_server::{as_error, key_files, loader, now, zone_text};

pub fn run(args: &Sign) -> anyhow::Result<ExitCode> {
    let config = FileConfig::new(&args.file);
    let loaded = loader::load_one(args.origin.as_ref(), &config);
    report::print(&loaded.report);
    let Some(zone) = loaded.zone else {
        return Ok(ExitCode::FAILURE);
    };
    let output = args
        .output
        .clone()
        .map_or_else(|| beside(&args.file, ".signed", "--output"), Ok)?;
    let keys = keys(args, &zone, &output)?;
    let chain = match (args.opt_out, args.nsec3) {
        (true, _) => ChainKind::OptOut,
        (_, true) => ChainKind::Nsec3,
        _ => ChainKind::Nsec,
    };
    let (mut signer, done) = (Signer::new(&keys, chain, now()), AtomicU64::new(0));
    signer.validity = args.days * 86_400..args.days * 86_400;
    let signed = progress::during("signing", &done, || 1000, || signer.sign_zone(&zone, &done));
    let signed = signed.map_err(as_error)?;

    let mut report = format!(
        "signed {signed:?}, until {}; the DS for its parent:\n",
        words::time(signer.now + u64::from(signer.validity.end))
    );
    keys.ds(zone.origin())
        .iter()
        .for_each(|ds| report += &format!("{}\n", Presentation::new(ds.record())));
    if output == Path::new("-") {
        print(|out| zone_text::write(&signed, out))?;
    } else {
        replace(&output, &signed)
            .with_context(|| format!("cannot write `{}`", words::path(&output)))?;
    }
    _ = write!(io::stderr(), "{report}");
    Ok(ExitCode::SUCCESS)
}

pub fn import(Target { zone, remote }: &Target, files: &[PathBuf]) -> anyhow::Result<ExitCode> {
    let config = Config::read(&remote.config).inspect_err(report::print).ok();
    let state_dir = config
        .and_then(|config| config.process.state_dir)
        .context("nothing was imported")?;
    let zone: NameBuf = zone.parse()?;
    let (keys, path) = (
        key_files::read_bind(files, zone.name(), now())?,
        key_files::path(&state_dir, zone.name()),
    );
    ensure!(
        key_files::read(&path)?.is_none(),
        "`{zone}` has keys already; to give those up, stop the server and move `{}` away",
        words::path(&path)
    );
    key_files::write(&path, &keys)?;
    // Root may be doing this for the server's user.
    let owner = state_dir.metadata()?;
    for made in path.ancestors().take(2) {
        _ = chown(made, Some(owner.uid()), Some(owner.gid()));
    }
    print(|out| {
        keys.keys()
            .iter()
            .try_for_each(|k| writeln!(out, "{zone}: imported {:?}, {}", k.key, k.stage.name()))?;
        writeln!(out, "{zone}: set `sign = true`, and reload")
    })?;
    Ok(ExitCode::SUCCESS)
}

/// New keys are made only for a zone that shows no sign of having had any.
fn keys(args: &Sign, zone: &Zone, output: &Path) -> anyhow::Result<KeyRing> {
    if !args.key.is_empty() {
        return key_files::read_bind(&args.key, zone.origin(), now());
    }
    let path = args
        .keys
        .clone()
        .map_or_else(|| beside(&args.file, ".keys", "--keys"), Ok)?;
    let shown = words::path(&path);
    if let Some(keys) = key_files::read(&path)? {
        let algorithm = keys.algorithm();
        ensure!(
            args.algorithm.is_none_or(|wanted| wanted == algorithm),
            "the keys in `{shown}` are for {}; leave out --algorithm",
            algorithm.name()
        );
        return Ok(keys);
    }
    let was_signed = zone.is_signed()
        || zone.apex().rrset(Rtype::DNSKEY).is_some()
        || output.metadata().is_ok_and(|old| old.len() > 0);
    ensure!(
        !was_signed,
        "the zone has been signed before, but `{shown}` is missing; restore it or give --key, or for new keys remove the old output and DNSSEC records"
    );
    let keys = KeyRing::new(args.algorithm.unwrap_or_default());
    key_files::write(&path, &keys)?;
    _ = writeln!(io::stderr(), "made new keys in `{shown}`; keep a backup");
    Ok(keys)
}

fn beside(file: &Path, ending: &str, option: &str) -> anyhow::Result<PathBuf> {
    ensure!(
        file.is_file() && file != Path::new("-"),
        "the zone is not in a file of its own, so give {option}"
    );
    let mut path = file.as_os_str().to_owned();
    path.push(ending);
    Ok(path.into())
}

/// A server that reads the file meanwhile finds the old one or the new one.
fn replace(path: &Path, zone: &Zone) -> io::Result<()> {
    let write = |path: &Path| {
        let mut out = BufWriter::with_capacity(1 << 20, File::create(path)?);
        zone_text::write(zone, &mut out).and_then(|()| out.into_inner().map_err(io::Error::from))
    };
    if path.metadata().is_ok_and(|old| !old.is_file()) {
        return write(path).map(drop);
    }
    let new = path.with_extension(format!("new-{}", std::process::id()));
    let result = write(&new)
        .and_then(|file| file.sync_all())
        .and_then(|()| fs::rename(&new, path));
    result.inspect_err(|_| _ = fs::remove_file(&new))
}
