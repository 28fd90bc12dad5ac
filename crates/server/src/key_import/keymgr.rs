//! Asking Knot's `keymgr` what its database holds.

use std::fs::{File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use tempfile::TempDir;
use zonecut_wire::Name;
use zonecut_zonefile::printable;

use super::listing::Listing;
use crate::key_files::text;

pub const DATABASE: &str = "data.mdb";

/// Its default size limit is 500 MiB.
const MAX_DATABASE: u64 = 4 << 30;

/// For all calls together.
const PATIENCE: Duration = Duration::from_secs(60);

/// Works on a copy, since `keymgr` opens a database for writing and makes the files that it lacks.
struct Keymgr {
    copy: TempDir,
    zone: String,
    deadline: Instant,
}

/// The keys of a zone, with the DNSKEY data of the public-only ones.
pub fn list(folder: &Path, zone: Name<'_>) -> anyhow::Result<Listing> {
    let keymgr = Keymgr {
        copy: copy(&folder.join(DATABASE))
            .map_err(|error| anyhow!("`{DATABASE}` cannot be copied: {error}"))?,
        zone: zone.to_string(),
        deadline: Instant::now() + PATIENCE,
    };
    let mut listing = keymgr.run(&["list"])?;
    for key in listing.keys.iter().filter(|key| key.is_public_only) {
        let records = keymgr.run(&["dnskey", &key.id])?;
        listing.dnskeys.extend(records.dnskeys);
    }
    Ok(listing)
}

fn copy(database: &Path) -> anyhow::Result<TempDir> {
    let before = database.metadata()?;
    ensure!(
        before.len() <= MAX_DATABASE,
        "it is larger than 4 GiB; give a saved listing instead"
    );
    let folder = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o700))
        .tempdir()?;
    io::copy(
        &mut File::open(database)?.take(before.len()),
        &mut File::create(folder.path().join(DATABASE))?,
    )?;
    ensure!(
        database.metadata()?.modified()? == before.modified()?,
        "Knot changed it meanwhile; try again"
    );
    Ok(folder)
}

impl Keymgr {
    fn run(&self, arguments: &[&str]) -> anyhow::Result<Listing> {
        // Files cannot fill up and block it, as pipes can.
        let [out, err] = ["out", "err"].map(|name| self.copy.path().join(name));
        let start = |program| {
            Command::new(program)
                .arg("-D")
                .arg(self.copy.path())
                .args(["--", &self.zone])
                .args(arguments)
                .stdin(Stdio::null())
                .stdout(File::create(&out)?)
                .stderr(File::create(&err)?)
                .spawn()
        };
        let child = start("keymgr").or_else(|_| start("/usr/sbin/keymgr"));
        let child = child.map_err(|error| {
            anyhow!(
                "`keymgr` cannot be run: {error}; install Knot, or save the output of `keymgr {} list` where it is installed, and give that file too",
                self.zone
            )
        })?;
        let status = self.wait(child)?;
        if !status.success() {
            let said = text(&err)?;
            let said = String::from_iter(said.trim().chars().take(300));
            bail!("`keymgr` failed ({status}): {}", printable(said.as_bytes()));
        }
        Listing::parse(&text(&out)?).context("the output of `keymgr` is not understood")
    }

    fn wait(&self, mut child: Child) -> anyhow::Result<ExitStatus> {
        while Instant::now() < self.deadline {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        _ = child.kill().and_then(|()| child.wait());
        bail!("`keymgr` did not finish in a minute; give a saved listing instead")
    }
}
