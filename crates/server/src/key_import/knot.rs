//! Knot's keys: a listing of their timers, and a PEM file for each.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use data_encoding::BASE64;
use zonecut_config::words;
use zonecut_dnssec::Presence::{Absent, Coming, Going, Present};
use zonecut_dnssec::{Handover, SigningKey};
use zonecut_wire::Name;

use super::listing::Timer::{self, *};
use super::listing::{Listed, Listing};
use super::{AHEAD, Found, REVOKED, SETTLING, SKEW, WRONG_FLAG, bind, fading, keymgr};
use crate::key_files::text;

/// Where the keys are.
pub struct Source<'a> {
    /// A saved listing, or the folder of a database.
    timers: &'a Path,
    pem_folder: PathBuf,
}

impl Source<'_> {
    /// Returns `None` if none of the paths is Knot's.
    pub fn among(paths: &[PathBuf]) -> anyhow::Result<Option<Source<'_>>> {
        let is_database = |path: &Path| path.join(keymgr::DATABASE).is_file();
        let is_listing = |path: &Path| path.is_file() && bind::stem(path).is_none();
        let Some(timers) = (paths.iter().find(|path| is_listing(path)))
            .or_else(|| paths.iter().find(|path| is_database(path)))
        else {
            return Ok(None);
        };
        let pem_folder = match Vec::from_iter(paths.iter().filter(|path| *path != timers))[..] {
            [] if is_database(timers) => timers.join("keys"),
            [folder] if is_database(folder) => folder.join("keys"),
            [folder] if folder.is_dir() => folder.clone(),
            _ if is_database(timers) => bail!(
                "`{}` is Knot's database; give nothing else but the folder of its PEM files",
                words::path(timers)
            ),
            _ => bail!(
                "`{}` does not end in `.key`, `.private` or `.state`; if it is a listing from `keymgr`, give it with the folder of PEM files and nothing else",
                words::path(timers)
            ),
        };
        Ok(Some(Source { timers, pem_folder }))
    }

    fn listing(&self, zone: Name<'_>) -> anyhow::Result<Listing> {
        let listing = match self.timers.is_dir() {
            true => keymgr::list(self.timers, zone)?,
            false => Listing::parse(&text(self.timers)?)?,
        };
        ensure!(
            !listing.keys.is_empty(),
            "it has none of `{zone}`; `keymgr -l` names the zones that have keys"
        );
        Ok(listing)
    }
}

pub fn read(
    source: &Source<'_>,
    zone: Name<'_>,
    now: u64,
    notes: &mut Vec<String>,
) -> anyhow::Result<Vec<Found>> {
    let place = || format!("cannot list the keys in `{}`", words::path(source.timers));
    let listing = source.listing(zone).with_context(place)?;
    // The listing has no date of creation, but Knot writes its database at each step.
    let files = [source.timers.join("data.mdb"), source.timers.into()];
    let written = files
        .iter()
        .find_map(|it| it.metadata().ok()?.modified().ok());
    let ahead = written.and_then(|time| time.elapsed().err());
    ensure!(
        ahead.is_none_or(|it| it.duration().as_secs() <= SKEW),
        "{}: {AHEAD}",
        place()
    );
    let mut keys = Vec::new();
    for listed in &listing.keys {
        let name = format!("Knot's key {} (tag {})", listed.id, listed.tag);
        if let Some(reason) = reason_to_leave_out(listed, now) {
            notes.push(format!("{name} is left out: {reason}"));
            continue;
        }
        let key = match listed.is_public_only {
            true => public_key(listed, &listing, zone),
            false => private_key(listed, &source.pem_folder),
        };
        let key = key.with_context(|| format!("cannot use {name}"))?;
        if !key.can_sign() {
            notes.push(fading(&name));
        }
        let times = [PreActive, Publish, Ready, Active].map(|timer| listed.time(timer));
        keys.push(Found {
            state: state(key, listed, &listing, now),
            since: times.into_iter().flatten().min().unwrap_or(0),
        });
    }
    Ok(keys)
}

fn has_passed(listed: &Listed, timers: &[Timer], now: u64) -> bool {
    let mut times = timers.iter().filter_map(|&timer| listed.time(timer));
    times.any(|time| time <= now)
}

fn reason_to_leave_out(listed: &Listed, now: u64) -> Option<&'static str> {
    let after = |timers: &[Timer]| has_passed(listed, timers, now);
    match () {
        () if after(&[Remove]) => Some("its `remove` time has passed"),
        () if listed.signs_keys && after(&[Revoke]) => Some(REVOKED),
        () if !after(&[PreActive, Publish, Ready, Active]) => Some("it has not been published"),
        () => None,
    }
}

/// What Knot does with a key at this time.
fn state(key: SigningKey, listed: &Listed, listing: &Listing, now: u64) -> Handover {
    const ENDS: &[Timer] = &[RetireActive, Retire, PostActive, Remove];
    let after = |timers: &[Timer]| has_passed(listed, timers, now);
    let presence = |timers: &[Timer]| match () {
        () if has_passed(listed, timers, now.saturating_sub(SETTLING)) => Present,
        () if after(timers) => Coming,
        () => Absent,
    };
    // Before and after its active time, a key signs data only if no other of its algorithm does.
    let is_relieved = listing.keys.iter().any(|other| {
        (other.signs_data && !other.is_public_only && other.algorithm == listed.algorithm)
            && has_passed(other, &[Active], now)
            && !has_passed(other, ENDS, now)
    });

    let mut state = Handover::new(key);
    state.stays = !after(ENDS) && state.key.can_sign();
    state.dnskey = match () {
        () if after(&[PostActive]) || after(&[Retire]) && !listed.signs_data => Going,
        () => presence(&[Publish, Ready, Active]),
    };
    state.signatures = match () {
        () if !listed.signs_data => Absent,
        () if after(&[PostActive]) => Present,
        () if after(&[Retire]) || after(&[RetireActive]) && is_relieved => Going,
        () if is_relieved => presence(&[PreActive, Active]),
        () => presence(&[PreActive, Ready, Active]),
    };
    // Knot looks for the new DS, but not for the old one to be gone.
    state.ds = match () {
        () if !listed.signs_keys || listed.is_public_only || state.dnskey == Going => Absent,
        () if after(&[Retire]) => Going,
        () if after(&[Active, RetireActive]) => Present,
        () if after(&[Ready]) => Coming,
        () => Absent,
    };
    // What a public-only key signs is not known, and so it stays for one more wait.
    if listed.is_public_only {
        state.signatures = Going;
    }
    state
}

fn public_key(listed: &Listed, listing: &Listing, zone: Name<'_>) -> anyhow::Result<SigningKey> {
    let dnskey = listing.dnskey_of(listed).with_context(|| {
        let id = &listed.id;
        format!("it is public-only; add the output of `keymgr {zone} dnskey {id}` to the listing")
    })?;
    SigningKey::from_public(dnskey.data()).map_err(anyhow::Error::msg)
}

fn private_key(listed: &Listed, folder: &Path) -> anyhow::Result<SigningKey> {
    let path = folder.join(format!("{}.pem", listed.id));
    let shown = words::path(&path);
    let pem = text(&path).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => anyhow!(
            "`{shown}` is missing; give the folder that has it, or if the key is in an HSM, which zonecut cannot use, roll over to a PEM keystore first"
        ),
        _ => anyhow!("`{shown}` cannot be read: {error}; check the rights"),
    })?;
    let der = pkcs8(&pem).with_context(|| {
        format!("`{shown}` has no unencrypted PKCS #8 key; copy it from Knot again")
    })?;
    let derive = |is_ksk| SigningKey::from_private(&der, listed.algorithm, is_ksk);
    let key = derive(listed.signs_keys).map_err(anyhow::Error::msg)?;
    if key.tag() != listed.tag {
        ensure!(
            !derive(!listed.signs_keys).is_ok_and(|key| key.tag() == listed.tag),
            WRONG_FLAG
        );
        bail!(
            "the key in `{shown}` has the tag {}; copy it from Knot again",
            key.tag()
        );
    }
    Ok(key)
}

/// RFC 7468 section 10.
fn pkcs8(pem: &str) -> Option<Vec<u8>> {
    let (_, rest) = pem.split_once("-----BEGIN PRIVATE KEY-----")?;
    let (body, _) = rest.split_once("-----END PRIVATE KEY-----")?;
    let body = String::from_iter(body.split_whitespace());
    BASE64.decode(body.as_bytes()).ok()
}
