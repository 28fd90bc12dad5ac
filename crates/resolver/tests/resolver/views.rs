//! Views share one cache, and none gets what only another's zones lead to.

use zonecut_authority::{Catalog, Served};
use zonecut_wire::FoldedName;

use crate::world::*;

fn served(origin: &str, text: &str, view: u16) -> Served {
    let zones = catalog(&[zone(origin, text)], 0);
    let origin = FoldedName::new(name(origin).name());
    let mut served = zones.get(origin.name()).unwrap().clone();
    served.view = view;
    served
}

/// Views 1 and 2 each delegate `kid.a.` to a server of their own, and view 3 has no zone.
fn world() -> (World, [Catalog; 4]) {
    let public = [
        zone(".", ""),
        zone("a.", "host A 10.0.3.1"),
        zone("kid.a.", "www A 192.0.2.1"),
        zone("b.", "@ NS host.a.; www A 192.0.2.2; in CNAME www.kid.a."),
    ];
    let mut world = World::new(&public);
    let own = [1, 2].map(|view| {
        let at = 7 + usize::from(view);
        let zones = [("kid.a.", "10.1"), ("b.", "10.2")]
            .map(|(origin, start)| served(origin, &format!("www A {start}.0.{view}"), 0));
        world.servers.insert(address(at, 1), Catalog::new(zones).0);
        let text = format!("kid NS host; host A 10.0.{at}.1; loop CNAME loop");
        served("a.", &text, view)
    });
    let names = ["one", "two", "three"].map(Into::into);
    let catalog = Catalog::with_views(names.into(), own).0;
    (world, [0, 1, 2, 3].map(|view| catalog.seen_from(view)))
}

fn last_address(world: &mut World, view: &Catalog, question: &str) -> String {
    world.served = view.clone();
    world.ask(question).rsplit(' ').next().unwrap().into()
}

#[test]
fn each_view_gets_what_its_own_delegation_leads_to_in_any_order() {
    let expected = ["192.0.2.1", "10.1.0.1", "10.1.0.2", "192.0.2.1"];
    for first in 0..4 {
        let (mut world, views) = world();
        for view in (first..first + 12).map(|turn| turn % 4) {
            for question in ["www.kid.a A", "in.b A"] {
                let got = last_address(&mut world, &views[view], question);
                assert_eq!(got, expected[view], "{question} in {view}, after {first}");
            }
        }
        let sent = world.sent.len();
        for view in &views {
            last_address(&mut world, view, "in.b A");
        }
        assert_eq!(world.sent.len(), sent);
    }
}

#[test]
fn a_public_zone_is_fetched_once_and_never_from_a_server_that_a_view_names() {
    let (mut world, views) = world();
    for view in [1, 2, 0, 3] {
        assert_eq!(
            last_address(&mut world, &views[view], "www.b A"),
            "192.0.2.2"
        );
    }
    assert_eq!(world.count("www.b. A"), 1);
}

#[test]
fn questions_and_failures_of_different_views_are_not_merged() {
    let (mut world, views) = world();
    world.servers.remove(&address(8, 1));
    world.served = views[1].clone();
    world.put("www.kid.a A");
    world.served = views[0].clone();
    world.put("www.kid.a A");
    let mut codes = Vec::from_iter(
        world
            .await_replies(2)
            .iter()
            .map(|it| it.rcode().to_string()),
    );
    codes.sort();
    assert_eq!(codes, ["NOERROR", "SERVFAIL"]);
    assert_eq!(
        last_address(&mut world, &views[2], "www.kid.a A"),
        "10.1.0.2"
    );
}

#[test]
fn what_a_view_leads_to_is_neither_kept_nor_shared_and_is_flushed() {
    let ((mut world, views), fleet) = (world(), Fleet::default());
    world.join(&fleet);
    assert_eq!(
        last_address(&mut world, &views[1], "www.kid.a A"),
        "10.1.0.1"
    );
    let has_it = |octets: &[u8]| octets.windows(4).any(|it| it == [10, 1, 0, 1]);
    assert!(!has_it(&world.saved_cache()) && !fleet.borrow().values().any(|it| has_it(it)));
    let kid = name("www.kid.a.");
    assert_eq!(world.resolver.entries(kid.name()).len(), 1);
    world.resolver.flush(kid.name());
    assert!(world.resolver.entries(kid.name()).is_empty());
}
