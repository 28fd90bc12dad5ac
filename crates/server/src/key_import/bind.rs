//! BIND's key files: `.key`, `.private`, and under a `dnssec-policy` also `.state`.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use data_encoding::BASE64;
use zonecut_config::words;
use zonecut_dnssec::Presence::{self, Absent, Coming, Going, Present};
use zonecut_dnssec::{Dnskey, Handover, SigningKey};
use zonecut_wire::{Name, Rtype, Ttl};
use zonecut_zonefile::ZoneFile;

use super::bind_fields::{Date, Fields};
use super::{AHEAD, Found, MAX_LISTED, REVOKED, SETTLING, SKEW, WRONG_FLAG, fading};

const ENDINGS: [&str; 3] = ["key", "private", "state"];

/// The files of one key.
struct Files {
    dnskey: Box<[u8]>,
    /// Where there is no `.private` file, the comments of the `.key` file, which have its dates.
    private: Fields,
    has_private: bool,
    state: Option<Fields>,
}

/// What the states or the dates of a key say.
struct Progress {
    stays: bool,
    dnskey: Presence,
    signatures: Presence,
    ds: Presence,
    /// Whether caches may still depend on the key before it.
    is_new: bool,
}

/// The reason for leaving a key out is the error.
type Verdict = Result<Progress, &'static str>;

/// A key, and what it says of the others.
struct Linked {
    found: Found,
    has_states: bool,
    /// The keys that it cannot do without, as their relation to it and their tag.
    needs: Vec<(&'static str, u16)>,
}

pub fn read(
    paths: &[PathBuf],
    zone: Name<'_>,
    now: u64,
    notes: &mut Vec<String>,
) -> anyhow::Result<Vec<Found>> {
    let (mut keys, mut given) = (Vec::new(), BTreeSet::new());
    for stem in stems(paths, zone)? {
        let name = format!("`{}`", words::path(&stem));
        let mut read = || {
            let files = Files::read(&stem, zone)?;
            let dnskey = Dnskey::parse(&files.dnskey).context("its DNSKEY record is damaged")?;
            // One key may have been named in two ways.
            if !given.insert((dnskey.tag(), files.dnskey.clone())) {
                return Ok(());
            }
            let created = files.private.date("Created")?;
            ensure!(
                created.is_none_or(|date| date <= Date::of(now + SKEW)),
                AHEAD
            );
            let verdict = match &files.state {
                _ if dnskey.has(Dnskey::REVOKED) => Err(REVOKED),
                Some(state) => by_states(state, dnskey, now)?,
                None => by_dates(&files.private, dnskey, now)?,
            };
            match verdict {
                Ok(progress) => keys.push(files.link(&progress, &name, notes)?),
                Err(reason) => notes.push(format!("{name} is left out: {reason}")),
            }
            anyhow::Ok(())
        };
        read().with_context(|| format!("cannot use the key {name}"))?;
    }
    check_whole(&keys, |tag| given.iter().any(|known| known.0 == tag))?;
    Ok(keys.into_iter().map(|key| key.found).collect())
}

/// The path of each key, without an ending.
fn stems(paths: &[PathBuf], zone: Name<'_>) -> anyhow::Result<BTreeSet<PathBuf>> {
    let mut stems = BTreeSet::new();
    for path in paths {
        if !path.is_dir() {
            stems.insert(stem(path).unwrap_or_else(|| path.clone()));
            continue;
        }
        let (shown, prefix) = (words::path(path), prefix(zone));
        let found = stems_in(path, &prefix)
            .map_err(|error| anyhow!("cannot list `{shown}`: {error}; check the rights"))?;
        ensure!(
            !found.is_empty(),
            "`{shown}` has no key of `{zone}`; give BIND's folder with the files `{prefix}*`, or Knot's with `data.mdb`"
        );
        stems.extend(found);
    }
    ensure!(
        stems.len() <= MAX_LISTED,
        "there are more than {MAX_LISTED} keys; name only those that are in use"
    );
    Ok(stems)
}

fn stems_in(folder: &Path, prefix: &str) -> io::Result<BTreeSet<PathBuf>> {
    let mut stems = BTreeSet::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = entry.file_name();
        let head = name.as_encoded_bytes().get(..prefix.len());
        if head.is_some_and(|head| head.eq_ignore_ascii_case(prefix.as_bytes())) {
            stems.extend(stem(&entry.path()));
        }
        if stems.len() > MAX_LISTED {
            break;
        }
    }
    Ok(stems)
}

/// Returns `None` if it does not end like one of BIND's key files.
pub fn stem(file: &Path) -> Option<PathBuf> {
    let ending = file.extension()?.to_str()?;
    ENDINGS.contains(&ending).then(|| file.with_extension(""))
}

/// How the names of a zone's key files begin.
fn prefix(zone: Name<'_>) -> String {
    let octet = |&octet: &u8| match octet.is_ascii_alphanumeric() || b"-_".contains(&octet) {
        true => char::from(octet).to_string(),
        false => format!("%{octet:02X}"),
    };
    let label = |label: &[u8]| label.iter().map(octet).collect::<String>();
    format!("K{}.+", Vec::from_iter(zone.labels().map(label)).join("."))
}

/// The states of a `dnssec-policy`. BIND waits for them whatever the dates say.
fn by_states(state: &Fields, key: Dnskey<'_>, now: u64) -> anyhow::Result<Verdict> {
    let stays = state.presence("GoalState")?.is_out();
    let (mut dnskey, signatures) = (
        state.presence("DNSKEYState")?,
        state.presence("ZRRSIGState")?,
    );
    let (on_keys, told) = (state.presence("KRRSIGState")?, state.presence("DSState")?);
    let has_passed = |name| anyhow::Ok(state.date(name)?.is_some_and(|it| it <= Date::of(now)));
    // The state of a DS is what BIND wishes. The two dates are what the parent was seen to do.
    let ds = match told {
        Coming if has_passed("DSPublish")? => Present,
        Going if !has_passed("DSRemoved")? => Present,
        told => told,
    };
    if !stays && [dnskey, signatures, ds] == [Absent; 3] {
        return Ok(Err("its states say that no cache has it"));
    }
    let is_ksk = key.has(Dnskey::ENTRY_POINT);
    let role = state.get("KSK").map(|role| role == "yes");
    ensure!(role.is_none_or(|role| role == is_ksk), WRONG_FLAG);
    if is_ksk && dnskey == Present && on_keys != Present {
        dnskey = Coming;
    }
    let signs_data = !is_ksk || state.get("ZSK") == Some("yes");
    Ok(Ok(Progress {
        stays,
        dnskey,
        signatures,
        ds,
        is_new: stays && (is_ksk && told != Present || signs_data && signatures != Present),
    }))
}

/// The dates that `dnssec-signzone -S` and `auto-dnssec` go by.
fn by_dates(fields: &Fields, key: Dnskey<'_>, now: u64) -> anyhow::Result<Verdict> {
    let (mut publish, mut activate) = (fields.date("Publish")?, fields.date("Activate")?);
    // A key from before BIND 9.7 has no dates, and is in use for as long as it is there.
    if [fields.date("Created")?, publish, activate] == [None; 3] {
        activate = Some(Date(0));
    }
    let has_passed = |date: Option<Date>| date.is_some_and(|date| date <= Date::of(now));
    // BIND publishes a key that is active, and one that will be if no date says otherwise.
    if has_passed(activate) && !has_passed(publish) || publish.is_none() {
        publish = activate.map(|date| Date(date.0.min(Date::of(now).0)));
    }
    let presence = |date: Option<Date>| match date {
        Some(date) if date <= Date::of(now.saturating_sub(SETTLING)) => Present,
        date if has_passed(date) => Coming,
        _ => Absent,
    };
    let is_ksk = key.has(Dnskey::ENTRY_POINT);
    match () {
        () if has_passed(fields.date("Delete")?) => return Ok(Err("its Delete date has passed")),
        () if is_ksk && has_passed(fields.date("Revoke")?) => return Ok(Err(REVOKED)),
        () if !has_passed(publish) => return Ok(Err("it has not been published")),
        () => {}
    }
    let stays = !has_passed(fields.date("Inactive")?);
    let (signatures, ds) = match (is_ksk, stays) {
        (false, true) => (presence(activate), Absent),
        (false, false) => (Going, Absent),
        (true, _) if !stays || has_passed(activate) => (Absent, Present),
        (true, _) if has_passed(fields.date("SyncPublish")?) => (Absent, Coming),
        (true, _) => (Absent, Absent),
    };
    Ok(Ok(Progress {
        stays,
        dnskey: presence(publish),
        signatures,
        ds,
        is_new: stays && presence(activate) != Present,
    }))
}

/// Refuses keys that show that one which caches depend on was not given.
fn check_whole(keys: &[Linked], is_given: impl Fn(u16) -> bool) -> anyhow::Result<()> {
    const MEND: &str = "give it too, or the whole folder of keys";
    for linked in keys {
        let Handover { key, dnskey, .. } = &linked.found.state;
        if let Some((relation, tag)) = linked.needs.iter().find(|need| !is_given(need.1)) {
            bail!("{key:?} is in a roll-over, and its {relation} {tag} is missing; {MEND}");
        }
        let signs = |other: &Linked| {
            let other = &other.found.state;
            other.key.algorithm() == key.algorithm() && other.signatures.is_out()
        };
        ensure!(
            !linked.has_states || !dnskey.is_out() || keys.iter().any(signs),
            "by their states, none of the {} keys signs the zone's data, so its ZSK is missing; {MEND}",
            key.algorithm().name()
        );
    }
    Ok(())
}

impl Files {
    fn read(stem: &Path, zone: Name<'_>) -> anyhow::Result<Files> {
        let [public, private, state] = ENDINGS.map(|ending| Fields::read(stem, ending));
        let (public, private) = (public?.context("its `.key` file is missing")?, private?);
        Ok(Files {
            dnskey: dnskey(&public.text, zone)?,
            has_private: private.is_some(),
            private: private.unwrap_or(public),
            // A key that a policy has made but not used yet has a file without states.
            state: state?.filter(|state| state.text.contains("State:")),
        })
    }

    fn link(
        &self,
        progress: &Progress,
        name: &str,
        notes: &mut Vec<String>,
    ) -> anyhow::Result<Linked> {
        let mut state = Handover::new(self.key(progress)?);
        state.stays = progress.stays && state.key.can_sign();
        (state.dnskey, state.signatures, state.ds) =
            (progress.dnskey, progress.signatures, progress.ds);
        if !state.key.can_sign() {
            notes.push(fading(name));
        }
        let fields = self.state.as_ref().unwrap_or(&self.private);
        let mut needs = Vec::from_iter(fields.tag("Successor")?.map(|tag| ("successor", tag)));
        if progress.is_new {
            needs.extend(fields.tag("Predecessor")?.map(|tag| ("predecessor", tag)));
        }
        let since = self.private.date("Activate")?;
        let since = since.or(self.private.date("Publish")?);
        Ok(Linked {
            found: Found {
                state,
                since: since.map_or(0, |date| date.0),
            },
            has_states: self.state.is_some(),
            needs,
        })
    }

    fn key(&self, progress: &Progress) -> anyhow::Result<SigningKey> {
        let is_in_hsm = self.private.get("Label").is_some();
        let key = if self.has_private && !is_in_hsm {
            SigningKey::from_bind(&self.dnskey, |name| {
                BASE64.decode(self.private.get(name)?.as_bytes()).ok()
            })
        } else if !progress.signatures.is_out() && !progress.ds.is_out() {
            SigningKey::from_public(&self.dnskey)
        } else if is_in_hsm {
            Err("it is in an HSM, which zonecut cannot use; roll over to a key in a file first")
        } else {
            Err("it is in use, and its `.private` file is missing; put that beside it")
        };
        key.map_err(anyhow::Error::msg)
    }
}

/// The data of the one record in a `.key` file.
fn dnskey(text: &str, zone: Name<'_>) -> anyhow::Result<Box<[u8]>> {
    const SHAPE: &str = "its `.key` file must have one DNSKEY record, and nothing else";
    let has_directive = |line: &str| line.starts_with('$') && !line.starts_with("$TTL");
    ensure!(!text.lines().any(has_directive), SHAPE);
    let mut file = ZoneFile::from_text("key", text).with_default_ttl(Ttl::ZERO);
    let mut records = Vec::new();
    file.read(zone, |record, _, _| records.push(record.to_buf()));
    match &records[..] {
        [record] if record.rtype == Rtype::DNSKEY => {
            let owner = &record.owner;
            ensure!(
                owner.name() == zone,
                "it is a key of `{owner}`, and not of `{zone}`"
            );
            Ok(record.data.clone())
        }
        // The parser's message is not passed on, since it could quote a private key.
        _ => bail!(SHAPE),
    }
}
