//! A zone's problem as an error, where no file is at hand to show it in.

use anyhow::anyhow;
use zonecut_zonefile::Problem;

pub fn as_error(problem: impl AsRef<Problem>) -> anyhow::Error {
    let Problem { message, help, .. } = problem.as_ref();
    anyhow!("{message}; {help}")
}
