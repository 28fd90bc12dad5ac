//! A local copy of the root (RFC 8806).

use zonecut_wire::Name;
use zonecut_zone::Zone;

use crate::tracing::assert_tells;
use crate::world::*;

fn root_of(specs: &[Spec]) -> Zone {
    let catalog = catalog(specs, 0);
    catalog.get(Name::ROOT).unwrap().zone().unwrap().clone()
}

#[test]
fn rfc8806_the_roots_servers_are_asked_only_once_the_copy_has_expired() {
    let specs = signed("", Chain::Nsec);
    let mut world = World::new(&specs);
    let taken = world
        .resolver
        .set_root(root_of(&specs), EPOCH + 1000, world.now);
    assert_eq!(taken, Ok(()));
    assert_tells(
        &mut world,
        "www.a A",
        &["the local copy of the root", "www.a. A: secure"],
    );
    assert_eq!(world.ask("none A"), "NXDOMAIN ad");
    assert!(!world.sent.iter().any(|sent| is_to(sent, 0)));
    world.wait(1000);
    assert_eq!(world.ask("none A"), "NXDOMAIN ad");
    assert!(world.sent.iter().any(|sent| is_to(sent, 0)));
}

#[test]
fn rfc8806_a_copy_that_does_not_validate_is_refused() {
    let world = World::new(&signed("", Chain::Nsec));
    let (mut foreign, mut expired) = (signed("", Chain::Nsec), signed("", Chain::Nsec));
    foreign[0].keys = vec![Key::new("other")];
    expired[0].expires = EPOCH - 1;
    for specs in [plain(""), foreign, expired] {
        let taken = world
            .resolver
            .set_root(root_of(&specs), u64::MAX, world.now);
        assert!(taken.unwrap_err().contains("no current signature"));
        assert!(world.resolver.root().is_none());
    }
}
