//! What the `metrics` address serves.

use zonecut_net::{Door, Page, Protocol};

use crate::metrics::Scrape;
use crate::services::Service;

pub fn page(path: &str, service: &Service, doors: &[Door; 4]) -> Option<Page> {
    if path != "/metrics" {
        return (path == "/healthz").then(|| Page {
            kind: "text/plain",
            text: "ok\n".into(),
        });
    }
    let mut scrape = Scrape::default();
    scrape
        .family("build_info", "The version of the program.")
        .sample(&[("version", env!("CARGO_PKG_VERSION"))], 1);
    scrape.add_counters();
    scrape.family("connections", "The connections that are open.");
    for (door, protocol) in doors.iter().zip(&Protocol::ALL[1..]) {
        scrape.sample(&[("transport", protocol.name())], door.connections());
    }
    let size = service
        .recursion
        .running
        .load()
        .as_ref()
        .map_or(0, |running| {
            running
                .all()
                .iter()
                .map(|it| it.resolver.cache_size())
                .sum()
        });
    scrape
        .family("cache_bytes", "The memory that cached records take.")
        .sample(&[], size);
    service.hub.add_gauges(&mut scrape);
    service
        .filters
        .add_metrics(&service.hub.snapshot(), &mut scrape);
    Some(Page {
        kind: "text/plain; version=0.0.4; charset=utf-8",
        text: scrape.text,
    })
}
