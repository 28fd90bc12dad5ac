//! Giving up what a server does not need once its sockets are open. Both steps must be taken
//! before there is a second thread, which would keep what it has.

use std::fs::DirBuilder;
use std::os::unix::fs::{DirBuilderExt, lchown};
use std::path::Path;

use anyhow::{Context, anyhow};
use nix::unistd::{Uid, User, setgid, setuid};
use zonecut_config::Process;

/// Becomes `user`, if there is one, with no capabilities. A state folder is made for that user.
/// One that follows interfaces on a low port keeps the right to bind that.
pub fn drop_to_user(process: &Process) -> anyhow::Result<()> {
    #[cfg(target_os = "linux")]
    let binds = process.interfaces.iter().any(|it| it.port < 1024);
    #[cfg(target_os = "linux")]
    if binds && process.user.is_some() {
        caps::securebits::set_keepcaps(true).context("cannot keep the right to bind ports")?;
    }
    if let Some(name) = &process.user {
        let user = User::from_name(name)?
            .with_context(|| format!("there is no user `{name}`; add one, or correct `user`"))?;
        if (Uid::current(), Uid::effective()) != (user.uid, user.uid) {
            process
                .state_dir
                .iter()
                .for_each(|folder| make_for(&user, folder));
            switch(&user).map_err(|error| {
                anyhow!("cannot become the user `{name}`: {error}; start as root or as that user")
            })?;
        }
    }
    #[cfg(target_os = "linux")]
    if !Uid::effective().is_root() {
        use caps::CapSet::{Effective, Inheritable, Permitted};
        let mut kept = caps::read(None, Permitted).unwrap_or_default();
        kept.retain(|&it| binds && it == caps::Capability::CAP_NET_BIND_SERVICE);
        for (set, wanted) in [
            (Inheritable, &Default::default()),
            (Effective, &kept),
            (Permitted, &kept),
        ] {
            caps::set(None, set, wanted).context("cannot give up the capabilities")?;
        }
    }
    Ok(())
}

/// A user's name, or else the number.
pub fn name_of(user: Uid) -> String {
    let found = User::from_uid(user).ok().flatten();
    found.map_or_else(|| user.to_string(), |user| user.name)
}

/// One that is there is left as it is. A failure shows when the folder is opened.
fn make_for(user: &User, folder: &Path) {
    folder
        .parent()
        .map(|above| DirBuilder::new().recursive(true).create(above));
    if DirBuilder::new().mode(0o700).create(folder).is_ok() {
        _ = lchown(folder, Some(user.uid.as_raw()), Some(user.gid.as_raw()));
    }
}

fn switch(user: &User) -> anyhow::Result<()> {
    #[cfg(not(target_vendor = "apple"))]
    nix::unistd::initgroups(&std::ffi::CString::new(&*user.name)?, user.gid)?;
    setgid(user.gid)?;
    Ok(setuid(user.uid)?)
}

/// Forbids running programs, and writing anywhere but to the state folder and those of the logs.
/// Reading stays open, since a reload may name any file. Returns whether the kernel can do it.
#[cfg(target_os = "linux")]
pub fn confine(process: &Process) -> anyhow::Result<bool> {
    use landlock::{
        ABI, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus, path_beneath_rules,
    };

    let state = process
        .state_dir
        .iter()
        .flat_map(|folder| [folder.clone(), folder.join("store"), folder.join("keys")]);
    let tap = match &process.tap {
        Some(zonecut_config::TapConfig::File { path, .. }) => Some(path),
        _ => None,
    };
    let logs = tap
        .into_iter()
        .chain(process.query_log.as_ref().map(|it| &it.path));
    // A device, a pipe or a link is written where it leads, and is never moved.
    let logs = logs.filter_map(|path| match path.symlink_metadata() {
        Ok(it) if !it.is_file() => Some(path.clone()),
        _ => Path::new(".").join(path).parent().map(Path::to_owned),
    });
    let write = AccessFs::from_write(ABI::V3);
    let ruleset = Ruleset::default()
        .handle_access(write | AccessFs::Execute)?
        .create()?;
    let status = ruleset
        .add_rules(path_beneath_rules(state.chain(logs), write))?
        .restrict_self()?;
    Ok(status.ruleset != RulesetStatus::NotEnforced)
}

#[cfg(not(target_os = "linux"))]
pub fn confine(_: &Process) -> anyhow::Result<bool> {
    Ok(false)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Landlock holds for one thread, and for those that it starts.
    #[test]
    fn a_confined_server_writes_only_its_state_and_runs_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let (state, zone) = (folder.path().join("state"), folder.path().join("zone"));
        fs::create_dir(&state).unwrap();
        fs::write(&zone, "text").unwrap();
        let process = Process {
            state_dir: Some(state.clone()),
            ..Process::default()
        };
        let attempts = move || {
            let is_confined = confine(&process).unwrap();
            fs::create_dir(state.join("keys")).unwrap();
            fs::write(state.join("keys/new"), "key").unwrap();
            fs::rename(state.join("keys/new"), state.join("keys/test.keys")).unwrap();
            assert_eq!(fs::read_to_string(&zone).unwrap(), "text");
            for result in [
                fs::write(&zone, "other"),
                fs::write(zone.with_extension("new"), ""),
                fs::remove_file(&zone),
                std::process::Command::new("true").status().map(drop),
            ] {
                assert_eq!(result.is_err(), is_confined, "{result:?}");
            }
        };
        std::thread::spawn(attempts).join().unwrap();
    }
}
