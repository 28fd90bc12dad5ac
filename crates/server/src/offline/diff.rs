//! What the change from one zone file to another does to answers.

use std::path::Path;

use anyhow::ensure;
use zonecut_check::{Effect, Side};
use zonecut_config::FileConfig;
use zonecut_wire::NameBuf;
use zonecut_zonefile::{Place, Report, Severity};

use crate::loader::{self, Opened};

pub enum Compared {
    /// Each effect, with the line that causes it.
    Effects(Vec<(Effect, Option<Place>)>),
    /// The errors of both files, if either does not load.
    Refused(Vec<Report>),
}

pub fn diff(old: &Path, new: &Path, origin: Option<&NameBuf>) -> anyhow::Result<Compared> {
    let files = [old, new].map(FileConfig::new);
    let opened = loader::load_each(
        &files.each_ref().map(|file| (origin, file)),
        loader::open_any,
        |opened| opened,
    );
    let (Some(old), Some(new)) = (&opened[0].zone, &opened[1].zone) else {
        return Ok(Compared::Refused(opened.into_iter().map(errors).collect()));
    };
    let (origin, other) = (old.origin(), new.origin());
    ensure!(
        origin == other,
        "the files are for two zones, `{origin}` and `{other}`; give two versions of one"
    );

    let effects = zonecut_check::diff(old, new);
    let places = [Side::Old, Side::New].map(|side| {
        let causes = effects.iter().filter_map(|effect| effect.cause.as_ref());
        opened[side as usize].file.find(
            origin,
            causes.filter(|cause| cause.0 == side).map(|cause| &cause.1),
        )
    });
    let place = |effect: &Effect| {
        effect
            .cause
            .as_ref()
            .and_then(|(side, sought)| places[*side as usize].get(sought))
    };
    let places: Vec<_> = effects
        .iter()
        .map(|effect| place(effect).cloned())
        .collect();
    Ok(Compared::Effects(effects.into_iter().zip(places).collect()))
}

fn errors(opened: Opened) -> Report {
    let mut report = opened.file.finish();
    report
        .diagnostics
        .retain(|found| found.severity == Severity::Error);
    report
}
