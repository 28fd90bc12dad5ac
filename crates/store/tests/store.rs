//! The store through its public interface, with its files damaged in between.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use zonecut_store::{Error, Journal, Kind, Membership, Store};
use zonecut_wire::NameBuf;
use zonecut_zone::{Delta, HostNames, Zone, load};
use zonecut_zonefile::ZoneFile;

fn name(text: &str) -> NameBuf {
    text.parse().unwrap()
}

fn version(serial: u32) -> Zone {
    let text = format!("$TTL 1\n@ SOA a b {serial} 1 1 1 1\n@ NS a\n$GENERATE 1-{serial} h$ TXT $");
    load(
        ZoneFile::from_text("zone", text),
        name("test").name(),
        HostNames::Ignore,
    )
    .0
    .unwrap()
}

fn delta(to: u32) -> [Arc<Delta>; 1] {
    let changes = version(to - 1)
        .difference(&version(to), usize::MAX)
        .unwrap();
    [Delta::new(&changes, to.into(), "a test").unwrap().into()]
}

/// A store with one primary, taken from serial 1 to `last`.
fn filled(folder: &Path, last: u32) -> (Store, Journal) {
    let (store, _) = Store::open(folder).unwrap();
    let image = store.write(&version(1)).unwrap();
    let mut journal = Journal::create(name("test").name(), Kind::Primary, image, 0, None).unwrap();
    (2..=last).for_each(|serial| journal.append(&delta(serial), None, usize::MAX).unwrap());
    (store, journal)
}

/// The serials of the live zone and of its file, and the length of its history.
fn reopened(folder: &Path) -> Result<(u32, u32, usize), Error> {
    let contents = Store::open(folder)?
        .1
        .pop()
        .expect("the zone is lost")
        .load(usize::MAX)?;
    let serial = contents.live.soa().serial;
    assert!(contents.live.records().eq(version(serial).records()));
    Ok((
        serial,
        contents.source.unwrap().soa().serial,
        contents.history.len(),
    ))
}

#[test]
fn images_and_deltas_come_back() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut journal) = filled(folder.path(), 4);
    let (image, position) = (store.write(&version(4)).unwrap(), journal.position());
    journal
        .append(&delta(5), Some(store.write(&version(2)).unwrap()), 9)
        .unwrap();
    journal.rebase(image, position, 2).unwrap();
    drop((store, journal));
    assert_eq!(reopened(folder.path()), Ok((5, 2, 2)));
}

#[test]
fn a_replaced_zone_forgets_its_history_and_a_late_image_of_it() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut journal) = filled(folder.path(), 3);
    let (late, position) = (store.write(&version(3)).unwrap(), journal.position());
    journal
        .replace(store.write(&version(70_000)).unwrap())
        .unwrap();
    journal.rebase(late, position, 9).unwrap();
    drop((store, journal));
    assert_eq!(reopened(folder.path()), Ok((70_000, 70_000, 0)));
}

#[test]
fn a_secondary_keeps_its_expiry_and_catalog_until_it_is_removed() {
    let folder = tempfile::tempdir().unwrap();
    let member = Membership {
        catalog: name("c"),
        node: name("n.zones.c"),
    };
    let image = Store::open(folder.path())
        .unwrap()
        .0
        .write(&version(1))
        .unwrap();
    Journal::create(name("test").name(), Kind::Secondary, image, 1, None)
        .unwrap()
        .renew(7, Some(member.clone()))
        .unwrap();

    let journal = Store::open(folder.path()).unwrap().1.remove(0);
    assert_eq!(
        (journal.kind(), journal.expires(), journal.membership()),
        (Kind::Secondary, 7, Some(&member))
    );
    journal.remove().unwrap();
    assert!(Store::open(folder.path()).unwrap().1.is_empty());
}

#[test]
fn commits_from_many_threads_are_all_there() {
    let folder = tempfile::tempdir().unwrap();
    let (store, _) = Store::open(folder.path()).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                let image = store.write(&version(1)).unwrap();
                let mut journal =
                    Journal::create(name("test").name(), Kind::Primary, image, 0, None).unwrap();
                (2..=20).for_each(|serial| journal.append(&delta(serial), None, 0).unwrap());
            });
        }
    });
    drop(store);
    let serials = Store::open(folder.path())
        .unwrap()
        .1
        .into_iter()
        .map(|mut j| j.load(0).unwrap().live.soa().serial);
    assert_eq!(serials.collect::<Vec<_>>(), [20; 8]);
}

#[test]
fn the_store_does_not_grow_with_the_number_of_changes() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut journal) = filled(folder.path(), 1);
    let deltas = vec![delta(2)[0].clone(); 1000];
    for _ in 0..100 {
        journal.append(&deltas, None, 10).unwrap();
        assert!(journal.wants_image(100_000));
        journal
            .rebase(store.write(&version(2)).unwrap(), journal.position(), 10)
            .unwrap();
    }
    assert!(folder.path().join("zones.db").metadata().unwrap().len() < 1 << 20);
}

#[test]
fn a_store_that_is_open_cannot_be_opened() {
    let folder = tempfile::tempdir().unwrap();
    let _first = filled(folder.path(), 2);
    assert_eq!(Store::open(folder.path()).unwrap_err(), Error::InUse);
}

#[test]
fn a_zone_of_a_view_is_kept_apart_and_only_that_raises_the_format() {
    let folder = tempfile::tempdir().unwrap();
    let format = || {
        let database = rusqlite::Connection::open(folder.path().join("zones.db")).unwrap();
        database.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))
    };
    drop(filled(folder.path(), 2));
    assert_eq!(format(), Ok(1));
    let (store, _) = Store::open(folder.path()).unwrap();
    let member = Some(Membership {
        catalog: name("catalog"),
        node: name("a.zones.catalog"),
    });
    let (image, view) = (store.write(&version(7)).unwrap(), Some("inside".into()));
    Journal::create_in(
        view,
        name("test").name(),
        Kind::Secondary,
        image,
        9,
        member.clone(),
    )
    .unwrap();
    drop(store);
    assert_eq!(format(), Ok(2));
    let (_store, mut all) = Store::open(folder.path()).unwrap();
    assert_eq!(
        (all[0].view(), all[1].view()),
        (None, Some(&"inside".into()))
    );
    assert_eq!(
        (all[1].kind(), all[1].membership()),
        (Kind::Secondary, member.as_ref())
    );
    assert_eq!(
        [0, 1].map(|at| all[at].load(0).unwrap().live.soa().serial),
        [2, 7]
    );
}

#[test]
fn a_later_format_is_not_touched() {
    let folder = tempfile::tempdir().unwrap();
    drop(filled(folder.path(), 2));
    rusqlite::Connection::open(folder.path().join("zones.db"))
        .unwrap()
        .pragma_update(None, "user_version", 3)
        .unwrap();
    assert_eq!(reopened(folder.path()), Err(Error::TooNew(3)));
}

#[test]
fn damage_gives_an_error_or_the_whole_zone_and_never_less() {
    for is_folded in [false, true] {
        let sound = tempfile::tempdir().unwrap();
        drop(filled(sound.path(), 6));
        if is_folded {
            // Closing the last connection moves the log into the database.
            rusqlite::Connection::open(sound.path().join("zones.db"))
                .unwrap()
                .execute_batch("PRAGMA wal_checkpoint")
                .unwrap();
        }
        let files: Vec<_> = fs::read_dir(sound.path())
            .unwrap()
            .map(|file| file.unwrap().path())
            .collect();
        let mut errors = 0;
        for victim in &files {
            let octets = fs::read(victim).unwrap();
            let filled = (0..octets.len())
                .filter(|&at| octets[at] != 0)
                .collect::<Vec<_>>();
            let places = filled.iter().step_by(filled.len() / 100 + 1);
            let flipped = places
                .clone()
                .map(|&at| Some([&octets[..at], &[octets[at] ^ 0x11], &octets[at + 1..]].concat()));
            let cut = places.step_by(5).map(|&at| Some(octets[..at].to_vec()));
            for damaged in flipped.chain(cut).chain([None]) {
                let copy = tempfile::tempdir().unwrap();
                for file in &files {
                    let content = if file == victim {
                        damaged.clone()
                    } else {
                        fs::read(file).ok()
                    };
                    content.inspect(|content| {
                        fs::write(copy.path().join(file.file_name().unwrap()), content).unwrap()
                    });
                }
                match reopened(copy.path()) {
                    Ok(found) => assert_eq!(found, (6, 1, 5), "{victim:?}"),
                    Err(_) => errors += 1,
                }
            }
        }
        assert!(errors > 50);
    }
}

#[test]
fn an_erasure_is_acknowledged_and_cannot_be_undone_through_the_journal() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut journal) = filled(folder.path(), 3);
    let mark = || fs::read(folder.path().join("mark")).unwrap();
    let before = mark();
    journal.erase().unwrap();
    // Only a synced commit moves the mark.
    assert_ne!(mark(), before);
    assert_eq!(journal.append(&delta(4), None, 9), Err(Error::Erased));
    assert_eq!(journal.load(0).unwrap_err(), Error::Erased);
    journal.erase().unwrap();
    journal.remove().unwrap();
    drop(store);
    assert!(Store::open(folder.path()).unwrap().1.is_empty());
}

#[test]
fn a_failed_erasure_leaves_the_journal_in_use() {
    let folder = tempfile::tempdir().unwrap();
    drop(filled(folder.path(), 3));
    let refuse =
        "CREATE TRIGGER refuse BEFORE DELETE ON deltas BEGIN SELECT RAISE(ABORT, 'no'); END";
    rusqlite::Connection::open(folder.path().join("zones.db"))
        .unwrap()
        .execute_batch(refuse)
        .unwrap();
    let mut journal = Store::open(folder.path()).unwrap().1.remove(0);
    assert!(journal.erase().is_err());
    journal.append(&delta(4), None, 9).unwrap();
    drop(journal);
    assert_eq!(reopened(folder.path()), Ok((4, 1, 3)));
}

#[test]
fn a_backup_is_a_private_new_folder_with_every_earlier_commit() {
    let folder = tempfile::tempdir().unwrap();
    let [live, copy] = ["live", "copy"].map(|name| folder.path().join(name));
    let (store, mut journal) = filled(&live, 4);
    store.back_up(&copy).unwrap();
    journal.append(&delta(5), None, 9).unwrap();
    assert!(matches!(store.back_up(&copy), Err(Error::Io(_))));
    assert_eq!(copy.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    assert_eq!(reopened(&copy), Ok((4, 1, 3)));
    drop((store, journal));
    assert_eq!(reopened(&live), Ok((5, 1, 4)));
}

#[test]
fn a_backup_is_whole_while_another_thread_commits() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut journal) = filled(&folder.path().join("live"), 1);
    let (large, serial) = (version(40_000), AtomicU32::new(1));
    // These make the database larger than one step of the copy.
    let _ballast: Vec<_> = (0..10).map(|_| store.write(&large).unwrap()).collect();
    std::thread::scope(|scope| {
        let backups = scope.spawn(|| {
            for number in 0..4 {
                let copy = folder.path().join(number.to_string());
                let before = serial.load(Ordering::SeqCst);
                store.back_up(&copy).unwrap();
                assert!(reopened(&copy).unwrap().0 >= before);
            }
        });
        while !backups.is_finished() {
            let next = serial.load(Ordering::SeqCst) + 1;
            journal.append(&delta(next), None, 9).unwrap();
            serial.store(next, Ordering::SeqCst);
            drop(store.write(&large).unwrap());
        }
    });
}

#[test]
fn after_a_backup_the_store_keeps_its_lock_and_folds_its_log() {
    let folder = tempfile::tempdir().unwrap();
    let (store, _journal) = filled(&folder.path().join("live"), 2);
    store.back_up(&folder.path().join("copy")).unwrap();
    let database = || folder.path().join("live/zones.db").metadata().unwrap();
    if let Ok(locks) = fs::read_to_string("/proc/locks") {
        assert!(locks.contains(&format!(":{} ", database().ino())));
    }
    let large = version(40_000);
    let _images: Vec<_> = (0..8).map(|_| store.write(&large).unwrap()).collect();
    assert!(database().len() > 1 << 20);
}
