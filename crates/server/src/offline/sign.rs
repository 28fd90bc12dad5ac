//! Signing a zone file.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use anyhow::{Context, ensure};
use zonecut_config::{SerialPolicy, words};
use zonecut_dnssec::{Algorithm, KeyPolicy, KeyRing, ZoneKey};
use zonecut_keeper::{Remark, key_records, next_serial};
use zonecut_wire::rdata::{Soa, serial_after};
use zonecut_wire::{RecordBuf, Rtype};
use zonecut_zone::{ChainKind, Signer, Zone};
use zonecut_zonefile::ZoneFile;

use crate::clock::now;
use crate::problem::as_error;
use crate::{key_files, key_import, terminal, zone_text};

pub struct Signing<'a> {
    /// The zone's file. The output and the keys are beside it, unless they are given.
    pub file: &'a Path,
    /// With `-`, nothing is written.
    pub output: Option<&'a Path>,
    pub keys: Option<&'a Path>,
    /// BIND's or Knot's keys. If there are any, they are used and `keys` is not.
    pub bind_keys: &'a [PathBuf],
    /// For new keys.
    pub algorithm: Option<Algorithm>,
    pub chain: ChainKind,
    /// How long the signatures last.
    pub days: u32,
    /// For new keys: whether one is to sign all.
    pub is_single: bool,
    /// Whether the file's DNSKEY, CDS and CDNSKEY records are published beside its own.
    pub has_others: bool,
    /// How the serial is raised above that of the file and of the last output, if it is.
    pub serial: SerialPolicy,
}

pub struct Signed {
    pub zone: Zone,
    pub is_written: bool,
    /// When its signatures end, in seconds since 1970.
    pub until: u64,
    /// For its parent.
    pub ds: Vec<RecordBuf>,
    pub warnings: Vec<String>,
}

/// `made_keys` hears of new keys at once, since they stay even if the rest fails.
pub fn sign(
    zone: &Zone,
    how: &Signing<'_>,
    made_keys: impl FnOnce(&Path),
) -> anyhow::Result<Signed> {
    let output = how
        .output
        .map(Path::to_owned)
        .map_or_else(|| beside(how.file, ".signed", "--output"), Ok)?;
    let own = how
        .keys
        .map_or_else(|| beside(how.file, ".keys", "").ok(), |it| Some(it.into()));
    let is_secret = own.as_ref() == Some(&output)
        || output.extension().is_some_and(|ending| ending == "private")
        || output.is_file() && key_files::read(&output).is_ok();
    ensure!(
        !is_secret,
        "`{}` is for private keys; give another --output",
        words::path(&output)
    );
    let mut warnings = Vec::new();
    let mut keys = keys(how, zone, &output, &mut warnings, made_keys)?;
    let others = if how.has_others {
        key_records(zone)
    } else {
        Vec::new()
    };
    keys.set_others(&others).map_err(anyhow::Error::msg)?;
    let is_sha1 = |k: &ZoneKey| k.key.algorithm() == Algorithm::RsaSha1;
    ensure!(
        how.chain == ChainKind::Nsec || !keys.keys().iter().any(is_sha1),
        "keys for rsasha1 cannot be used with NSEC3 (RFC 5155 section 2); leave that out"
    );
    let remarks = Remark::all(zone, &keys, how.chain, how.days * 86_400);
    warnings.extend(remarks.iter().map(ToString::to_string));
    let zone = &raise(zone, how.serial, &output)?;
    let (mut signer, done) = (Signer::new(&keys, how.chain, now()), AtomicU64::new(0));
    signer.validity = how.days * 86_400..how.days * 86_400;
    let signed = terminal::during("signing", &done, || 1000, || signer.sign_zone(zone, &done));
    let signed = signed.map_err(as_error)?;
    let is_written = output != Path::new("-");
    if is_written {
        replace(&output, &signed)
            .with_context(|| format!("cannot write `{}`", words::path(&output)))?;
    }
    Ok(Signed {
        zone: signed,
        is_written,
        until: signer.now + u64::from(signer.validity.end),
        ds: keys.ds(zone.origin()),
        warnings,
    })
}

fn raise(zone: &Zone, policy: SerialPolicy, output: &Path) -> anyhow::Result<Zone> {
    if policy == SerialPolicy::File {
        return Ok(zone.clone());
    }
    let (own, mut last) = (zone.soa().serial, None);
    if output.is_file() {
        ZoneFile::open(output).read(zone.origin(), |record, _, _| {
            let is_soa = record.rtype == Rtype::SOA && record.owner == zone.origin();
            last = last.or_else(|| Some(Soa::parse(record.data).filter(|_| is_soa)?.serial));
        });
    }
    let base = last.filter(|&last| serial_after(last, own)).unwrap_or(own);
    let serial = next_serial(policy, Some(base), None, now());
    zone.with_serial(serial).map_err(as_error)
}

/// New keys are made only for a zone that shows no sign of having had any.
fn keys(
    how: &Signing<'_>,
    zone: &Zone,
    output: &Path,
    notes: &mut Vec<String>,
    made_keys: impl FnOnce(&Path),
) -> anyhow::Result<KeyRing> {
    if !how.bind_keys.is_empty() {
        let imported = key_import::read(how.bind_keys, zone.origin(), now())?;
        notes.extend(imported.notes);
        return Ok(imported.ring);
    }
    let path = how
        .keys
        .map(Path::to_owned)
        .map_or_else(|| beside(how.file, ".keys", "--keys"), Ok)?;
    let shown = words::path(&path);
    if let Some(keys) = key_files::read(&path)? {
        let algorithm = keys.algorithm();
        ensure!(
            how.algorithm.is_none_or(|wanted| wanted == algorithm),
            "the keys in `{shown}` are for {}; leave out --algorithm",
            algorithm.name()
        );
        ensure!(
            !how.is_single || keys.policy().is_single,
            "`{shown}` has a KSK and a ZSK; leave out --single-key"
        );
        return Ok(keys);
    }
    let was_signed = !how.has_others
        && (zone.is_signed() || zone.apex().rrset(Rtype::DNSKEY).is_some())
        || output != how.file && output.metadata().is_ok_and(|old| old.len() > 0);
    ensure!(
        !was_signed,
        "the zone has been signed before, but `{shown}` is missing; restore it or give --key, or for new keys remove the old output and DNSSEC records"
    );
    let mut policy = KeyPolicy::default();
    policy.is_single = how.is_single;
    let keys = KeyRing::with_policy(how.algorithm.unwrap_or_default(), policy);
    key_files::write(&path, &keys.save(), true)?;
    made_keys(&path);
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
