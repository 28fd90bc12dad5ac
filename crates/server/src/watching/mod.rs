//! What the server keeps for those who watch it: counts, the latest queries and its problems.

mod budget;
mod live;
mod samples;
mod selection;
mod survey;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use self::live::Live;
use self::samples::Samples;
pub use self::selection::{Selection, Wanted};
use self::survey::Survey;
use crate::services::Service;

#[derive(Default)]
pub struct Watching {
    pub samples: Samples,
    pub live: Live,
    pub survey: Survey,
}

/// Ends each second for as long as the server runs. It is needed only with an API.
pub async fn tick(service: Arc<Service>) {
    loop {
        let date = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let rest = Duration::from_secs(1) - Duration::new(0, date.subsec_nanos());
        tokio::time::sleep(rest).await;
        service.watching.samples.take(date.as_secs());
        service.watching.live.tidy();
    }
}
