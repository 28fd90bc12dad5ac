//! Records that other software refuses, in transfers and stored zones.

use crate::harness::*;

#[test]
fn a_transfer_and_a_stored_zone_with_unreadable_records_are_served_with_one_warning() {
    let (folder, state) = (Folder::new(), format!("{SERVER}state-dir = \"state\"\n"));
    let table = format!(
        "{SERVER}{}allow-transfer = [\"127.0.0.1\"]",
        zone_table("a")
    );
    folder
        .zone("a", 1, "$GENERATE 1-30 n$ RKEY \"1 1 8 AQID\"")
        .write("p.toml", table);
    let primary = folder.serve("-c p.toml");
    let table = format!(
        "[[zone]]\nname = \"a\"\nprimaries = [\"{}\"]",
        primary.address
    );
    folder.write("s.toml", state + &table);
    for source in ["the transfer from 127.0.0.1", "the stored zone"] {
        let secondary = folder.serve("-c s.toml");
        secondary.await_answer("n1.a RKEY", "1 1 8 AQID");
        secondary.await_log(&format!(
            "{source} has a record that other software may refuse (and 29 more): `n1.a.` RKEY"
        ));
        assert_eq!(secondary.log().matches("may refuse").count(), 1);
        secondary.signal("TERM");
        assert_eq!(secondary.wait(), Some(0));
    }
}
