//! The states and timers here are those that BIND 9.18 and Knot 3.2 go through.

use std::fs;

use data_encoding::BASE64;
use tempfile::TempDir;
use zonecut_config::words;
use zonecut_dnssec::SigningKey;
use zonecut_wire::NameBuf;

use super::read;

const NOW: u64 = 1_800_000_000;
const DAY: i64 = 86_400;

/// A folder of keys for `example`. Each key is known by a number, which is also its secret.
struct Keys {
    folder: TempDir,
    tags: Vec<u16>,
    listing: String,
}

/// The PKCS #8 form of an Ed25519 (RFC 8410 section 7) or a P-256 key (RFC 5915 section 3).
fn pkcs8(algorithm: u8, secret: [u8; 32]) -> Vec<u8> {
    let head = match algorithm {
        15 => "MC4CAQAwBQYDK2VwBCIEIA==",
        _ => "MEECAQAwEwYHKoZIzj0CAQYIKoZIzj0DAQcEJzAlAgEBBCA=",
    };
    [BASE64.decode(head.as_bytes()).unwrap(), secret.into()].concat()
}

/// `name=-3` is three days ago. Other values are kept as they are.
fn fields(text: &str, date: impl Fn(u64) -> String) -> Vec<(&str, String)> {
    let value = |text: &str| match text.parse::<i64>() {
        Ok(days) if text.starts_with(['+', '-']) => date(NOW.saturating_add_signed(days * DAY)),
        _ => text.into(),
    };
    let pairs = text
        .split_whitespace()
        .map(|it| it.split_once('=').unwrap());
    pairs.map(|(name, text)| (name, value(text))).collect()
}

impl Keys {
    fn new() -> Keys {
        Keys {
            folder: tempfile::tempdir().unwrap(),
            tags: Vec::new(),
            listing: String::new(),
        }
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.folder.path().join(name)).unwrap();
    }

    fn make(&mut self, role: &str, algorithm: u8) -> (SigningKey, [u8; 32]) {
        let secret = [self.tags.len() as u8 + 1; 32];
        let key = SigningKey::from_private(&pkcs8(algorithm, secret), algorithm, role != "ZSK");
        let key = key.unwrap();
        self.tags.push(key.tag());
        (key, secret)
    }

    /// `states` has a letter each for the goal, the DNSKEY, the signatures on data and the DS, or
    /// is empty for a key without a `.state` file. Returns the name of its files.
    fn bind(&mut self, role: &str, algorithm: u8, states: &str, more: &str) -> String {
        let (key, secret) = self.make(role, algorithm);
        let stem = format!("Kexample.+{algorithm:03}+{:05}", key.tag());
        let public = BASE64.encode(key.dnskey().public_key());
        let flags = 256 + u16::from(key.is_ksk());
        let record = format!("example. IN DNSKEY {flags} 3 {algorithm} {public}\n");
        let date = |time| words::time(time).replace(['-', ':', 'T', 'Z'], "");
        let line = |(name, value)| format!("{name}: {value}\n");
        let more = String::from_iter(fields(more, date).into_iter().map(line));
        let comments = String::from_iter(more.lines().map(|line| format!("; {line}\n")));
        self.write(&format!("{stem}.key"), comments + &record);
        let private = format!("PrivateKey: {}\n{more}", BASE64.encode(&secret));
        self.write(&format!("{stem}.private"), private);
        if let [goal, dnskey, data, ds] = *states.as_bytes() {
            let yes = |is_so| if is_so { "yes" } else { "no" };
            let (ksk, zsk) = (yes(role != "ZSK"), yes(role != "KSK"));
            let mut text = format!("KSK: {ksk}\nZSK: {zsk}\n{more}");
            let on_keys = if role == "ZSK" { b'-' } else { dnskey };
            let names = ["Goal", "DNSKEY", "ZRRSIG", "KRRSIG", "DS"];
            for (name, letter) in names.iter().zip([goal, dnskey, data, on_keys, ds]) {
                let all = ["hidden", "rumoured", "omnipresent", "unretentive"];
                let state = all.iter().find(|state| state.as_bytes()[0] == letter);
                text.extend(state.map(|state| format!("{name}State: {state}\n")));
            }
            self.write(&format!("{stem}.state"), text);
        }
        stem
    }

    /// Returns the name of its PEM file.
    fn knot(&mut self, role: &str, algorithm: u8, timers: &str) -> String {
        let (key, secret) = self.make(role, algorithm);
        let (id, body) = (format!("{:040x}", secret[0]), pkcs8(algorithm, secret));
        let body = BASE64.encode(&body);
        let pem = format!("-----BEGIN PRIVATE KEY-----\n{body}\n-----END PRIVATE KEY-----\n");
        self.write(&format!("{id}.pem"), pem);
        let name = key.algorithm().name().to_uppercase();
        self.listing += &format!("{id} {:5} {role} {name}", key.tag());
        for (name, value) in fields(timers, |time| time.to_string()) {
            self.listing += &format!(" {name}={value}");
        }
        self.listing += "\n";
        format!("{id}.pem")
    }

    /// For each key in the order of making: `+` if it stays and `-` if not, and then the first
    /// letters of the presence of its DNSKEY, signatures and DS; or `out`. Then the notes.
    fn import(&self, names: &[&str]) -> Result<(String, String), String> {
        self.write("listing", &self.listing);
        let paths = Vec::from_iter(names.iter().map(|name| self.folder.path().join(name)));
        let zone: NameBuf = "Example".parse().unwrap();
        let imported = read(&paths, zone.name(), NOW).map_err(|error| format!("{error:#}"))?;
        let show = |tag: &u16| match imported.ring.keys().iter().find(|k| k.key.tag() == *tag) {
            Some(k) => {
                let parts = [k.dnskey(), k.signatures(), k.ds()].map(|it| &it.name()[..1]);
                format!("{}{}", if k.stays() { '+' } else { '-' }, parts.concat())
            }
            None => {
                let is_its = |note: &&String| note.contains(&tag.to_string());
                assert!(
                    imported
                        .notes
                        .iter()
                        .find(is_its)
                        .unwrap()
                        .contains("left out")
                );
                "out".into()
            }
        };
        let shown = Vec::from_iter(self.tags.iter().map(show)).join(" ");
        Ok((shown, imported.notes.join("\n")))
    }

    fn all(&self) -> Result<(String, String), String> {
        self.import(&["", "listing"][..1 + usize::from(!self.listing.is_empty())])
    }

    #[track_caller]
    fn assert_refused(&self, cause: &str) {
        let error = self.all().unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

/// Each key is its role, its algorithm and the rest, and a `;` ends it.
fn each(keys: &str) -> impl Iterator<Item = (&str, u8, &str)> {
    (keys.split(';').map(str::trim)).map(|key| (&key[..3], key[4..6].parse().unwrap(), &key[6..]))
}

fn with_states(keys: &str) -> Keys {
    let mut all = Keys::new();
    for (role, algorithm, rest) in each(keys) {
        all.bind(role, algorithm, &rest[1..5], &rest[5..]);
    }
    all
}

fn with_dates(keys: &str) -> Keys {
    let mut all = Keys::new();
    each(keys).for_each(|(role, algorithm, rest)| _ = all.bind(role, algorithm, "", rest));
    all
}

fn with_timers(keys: &str) -> Keys {
    let mut all = Keys::new();
    each(keys).for_each(|(role, algorithm, rest)| _ = all.knot(role, algorithm, rest));
    all
}

/// Each line is the keys, `=>`, and what becomes of them.
#[track_caller]
fn assert_table(make: impl Fn(&str) -> Keys, table: &str) {
    for (keys, wanted) in table.lines().map(|line| line.split_once(" => ").unwrap()) {
        let found = make(keys).all().map(|(states, _)| states);
        assert_eq!(found.as_deref(), Ok(wanted), "{keys}");
    }
}

#[test]
fn binds_states_carry_over_and_beat_its_dates() {
    assert_table(
        with_states,
        "KSK 15 or-h; ZSK 15 orr- => +caa +cca
        KSK 15 oo-o; ZSK 15 hoo- Inactive=-9 Delete=-8; ZSK 15 orh- => +pap -ppa +caa
        KSK 15 oo-o; ZSK 15 hou-; ZSK 15 oor- => +pap -pga +pca
        KSK 15 oo-o; ZSK 15 huh-; ZSK 15 ooo-; ZSK 15 hhh- => +pap -gaa +ppa out
        ZSK 15 ooo-; KSK 15 ho-o; KSK 15 or-h => +ppa -pap +caa
        ZSK 15 ooo-; KSK 15 ho-u Delete=-4; KSK 15 oo-r => +ppa -pap +pac
        ZSK 15 ooo-; KSK 15 ho-u; KSK 15 oo-r DSPublish=-1 => +ppa -pap +pap
        ZSK 15 ooo-; KSK 15 ho-u DSRemoved=-1; KSK 15 oo-r => +ppa -pap +pac
        ZSK 15 ooo-; KSK 15 ho-u DSRemoved=+1; KSK 15 oo-o => +ppa -pap +pap
        ZSK 15 ooo-; KSK 15 ho-u DSRemoved=-1; KSK 15 oo-r DSPublish=-1 => +ppa -pag +pap
        CSK 15 houu; CSK 15 oorr => -pgp +pcc
        KSK 13 ho-o; ZSK 13 hoo-; KSK 15 or-h; ZSK 15 orr- => -pap -ppa +caa +cca
        KSK 13 hu-h; ZSK 13 huu-; CSK 15 oooo => -gaa -gga +ppp
        CSK 15 oooo Activate=-9; CSK 13 oooo Activate=-5 => -ppp +ppa",
    );
}

#[test]
fn without_states_binds_dates_count() {
    assert_table(
        with_dates,
        "KSK 15; ZSK 15 => +pap +ppa
        KSK 15 => +pcp
        KSK 15; ZSK 15 Created=-9 Activate=-9; ZSK 15 Created=-1 => +pap +ppa out
        KSK 15; ZSK 15; ZSK 15 Publish=+1 Activate=+2 => +pap +ppa out
        KSK 15; ZSK 15; ZSK 15 Created=-1 Activate=+2 => +pap -ppa +caa
        KSK 15; ZSK 15 Activate=-9 Inactive=+1; ZSK 15 Publish=-1 Activate=+1 => +pap -ppa +caa
        KSK 15; ZSK 15 Activate=-9 Inactive=-1; ZSK 15 Publish=-5 Activate=-1 => +pap -pga +pca
        KSK 15; ZSK 15 Activate=-9 Delete=-1; ZSK 15 Activate=-5 => +pap out +ppa
        ZSK 15; KSK 15 Activate=-9; KSK 15 Activate=-1 => +ppa -pap +caa
        ZSK 15; KSK 15 Activate=-9; KSK 15 Publish=-5 SyncPublish=-1 => +ppa -pap +pac
        ZSK 15; KSK 15 Activate=-9 Inactive=-1; KSK 15 Activate=-5 => +ppa -pap +pap
        ZSK 15; KSK 15 Activate=-9 Revoke=-1; KSK 15 Activate=-5 => +ppa out +pap
        KSK 13; ZSK 13; KSK 15 Activate=-1; ZSK 15 Activate=-1 => -pap -ppa +caa +cca",
    );
}

#[test]
fn knots_timers_carry_over() {
    assert_table(
        with_timers,
        "KSK 15 publish=-1 ready=-1; ZSK 15 publish=-1 active=-1 => +cac +cca
        CSK 15 publish=-1 ready=-1 => +ccc
        KSK 15 active=-9; ZSK 15 active=-9; ZSK 15 publish=-1 => +pap -ppa +caa
        KSK 15 active=-9; ZSK 15 active=-9 retire=-1; ZSK 15 publish=-3 active=-1 => +pap -pga +pca
        KSK 15 active=-9; ZSK 15 active=-9 remove=-1; ZSK 15 active=-3; ZSK 15 publish=+1 => +pap out +ppa out
        ZSK 15 active=-9; KSK 15 active=-9; KSK 15 publish=-1 => +ppa -pap +caa
        ZSK 15 active=-9; KSK 15 active=-9; KSK 15 publish=-3 ready=-1 active=+1 => +ppa -pap +pac
        ZSK 15 active=-9; KSK 15 active=-9 retire-active=-1; KSK 15 publish=-3 active=-1 => +ppa -pap +pap
        ZSK 15 active=-9; KSK 15 active=-9 retire=-1; KSK 15 publish=-3 active=-1 => +ppa -gaa +pap
        ZSK 15 active=-9; KSK 15 active=-9 revoke=-1; KSK 15 active=-3 => +ppa out +pap
        CSK 15 active=-9; CSK 15 publish=-3 ready=-1 => -ppp +pac
        CSK 15 active=-9 retire-active=-1; CSK 15 publish=-3 active=-1 => -pgp +pcp
        CSK 15 active=-9 retire-active=-1 retire=-1; CSK 15 publish=-3 active=-1 => -pgg +pcp
        KSK 13 active=-9; ZSK 13 active=-9; KSK 15 pre-active=-1; ZSK 15 pre-active=-1 => -pap -ppa +aaa +aca
        CSK 13 active=-9; CSK 15 pre-active=-3 publish=-1 => -ppp +cpa
        KSK 13 active=-9; ZSK 13 active=-9 retire-active=-1; CSK 15 pre-active=-5 publish=-3 ready=-1 => -pap -ppa +ppc
        KSK 13 active=-9 post-active=-1; ZSK 13 active=-9 post-active=-1; CSK 15 active=-3 => -gaa -gpa +ppp",
    );
}

#[test]
fn any_file_names_a_key_and_a_folder_has_only_the_zones_keys() {
    let mut keys = Keys::new();
    let (ksk, zsk) = (
        keys.bind("KSK", 15, "oo-o", ""),
        keys.bind("ZSK", 15, "ooo-", ""),
    );
    keys.write("Kexample.net.+015+00001.key", "another zone's");
    keys.write(&format!("{ksk}.key.orig"), "a backup");
    let wanted = Ok(("+pap +ppa".into(), String::new()));
    assert_eq!(keys.all(), wanted);
    for ending in ["", ".key", ".private", ".state"] {
        let again = format!("./{ksk}");
        assert_eq!(
            keys.import(&[&ksk, &format!("{zsk}{ending}"), &again]),
            wanted
        );
    }
    fs::create_dir(keys.folder.path().join("empty")).unwrap();
    assert!(
        keys.import(&["empty"])
            .unwrap_err()
            .contains("has no key of")
    );
}

#[test]
fn binds_keys_are_refused_if_one_that_is_needed_is_missing() {
    for (keys, cause) in [
        ("KSK 15 oo-o", "its ZSK is missing"),
        ("KSK 15 oo-o; ZSK 15 hou-", "its ZSK is missing"),
        ("KSK 13 ho-o; CSK 15 orrh", "ecdsap256sha256 keys signs"),
        (
            "KSK 15 oo-o; ZSK 15 hoo- Successor=7",
            "successor 7 is missing",
        ),
        (
            "KSK 15 oo-o; ZSK 15 oor- Predecessor=7",
            "predecessor 7 is missing",
        ),
        (
            "CSK 15 ooor DSPublish=-1 Predecessor=7",
            "predecessor 7 is missing",
        ),
        ("CSK 15 hoou", "no KSK that was given is meant to stay"),
        ("CSK 15 hhhh", "no cache has it"),
    ] {
        with_states(keys).assert_refused(cause);
    }
    assert_table(
        with_states,
        "CSK 15 oooo Predecessor=7; CSK 15 hhhh Successor=7 => +ppp out",
    );
}

#[test]
fn only_a_key_that_signs_nothing_can_do_without_its_private_file() {
    let mut keys = with_dates("KSK 15");
    let old = keys.bind("ZSK", 15, "", "Activate=-9 Inactive=-1");
    let new = keys.bind("ZSK", 15, "", "Activate=-5");
    keys.remove(&format!("{old}.private"));
    let (states, notes) = keys.all().unwrap();
    assert!(states == "+pap -pga +ppa" && notes.contains("cannot sign here"));
    keys.remove(&format!("{new}.private"));
    keys.assert_refused("`.private` file is missing");
    keys.write(&format!("{new}.private"), "Label: cGtjczExOg==\n");
    keys.assert_refused("is in an HSM");
}

#[test]
fn a_damaged_file_of_binds_is_named_and_never_quoted() {
    let states = "GoalState: omnipresent\nDNSKEYState: omnipresent\n";
    for (ending, text, cause) in [
        ("key", "PrivateKey: SECRET\n", "one DNSKEY record"),
        ("key", "$INCLUDE SECRET\n", "one DNSKEY record"),
        ("key", "other. DNSKEY 257 3 15 AAAA\n", "a key of `other"),
        ("private", "PrivateKey: SECRET\n", "is damaged"),
        ("private", "Activate: SECRET\n", "is damaged"),
        (
            "state",
            "GoalState: SECRET\n",
            "`GoalState` in its `.state`",
        ),
        ("state", "GoalState: hidden\n", "lacks `DNSKEYState`"),
        ("state", &format!("{states}KSK: no\n"), "SEP flag"),
        (
            "state",
            &format!("{states}Successor: SECRET\n"),
            "not a key tag",
        ),
        (
            "state",
            &format!("{states}DSState: rumoured\nDSPublish: 1\n"),
            "14 digits",
        ),
    ] {
        let mut keys = Keys::new();
        let stem = keys.bind("CSK", 15, "oooo", "");
        keys.write(&format!("{stem}.{ending}"), text);
        let error = keys.all().unwrap_err();
        assert!(error.contains(&stem) && error.contains(cause), "{error}");
        assert!(!error.contains("SECRET"), "{error}");
    }
}

#[test]
fn a_public_only_key_of_knots_needs_its_record_in_the_listing() {
    let mut keys = with_timers("CSK 15 active=-9");
    let (theirs, _) = keys.make("ZSK", 15);
    let tag = theirs.tag();
    keys.listing += &format!("ab ksk=no  zsk=yes tag={tag:05} algorithm=15 public-only=yes ");
    keys.listing += "pre-active=0 publish=5 ready=0 active=0 retire-active=0 retire=0 remove=0\n";
    keys.assert_refused("dnskey ab` to the listing");
    let public = BASE64.encode(theirs.dnskey().public_key());
    keys.listing += &format!("example. DNSKEY 256 3 15 {public}\n");
    let (states, notes) = keys.all().unwrap();
    assert!(states == "+ppp -pga" && notes.contains("cannot sign here"));
}

#[test]
fn knots_keys_must_fit_the_listing() {
    let mut keys = Keys::new();
    let pem = keys.knot("CSK", 15, "active=-9");
    let (listing, tag) = (keys.listing.clone(), keys.tags[0].to_string());
    for (old, new, cause) in [
        (&*tag, "1", &*format!("has the tag {tag}")),
        (&tag, "65536", "line 1 is not as"),
        ("CSK", "ZSK", "SEP flag"),
        ("ED25519", "ED448", "its algorithm is not"),
        ("ED25519", "RSASHA1/1024", "does not fit its algorithm"),
        ("active=", "active=+", "without `iso` or `human`"),
        ("0001 ", "/../1 ", "the ID of a key"),
        (&listing, "", "it has none of"),
        (&listing, &listing.repeat(1001), "more than 1000 keys"),
    ] {
        keys.listing = listing.replacen(old, new, 1) + "\n";
        keys.assert_refused(cause);
    }
    keys.listing = listing;
    assert!(
        keys.import(&["listing"])
            .unwrap_err()
            .contains("folder of PEM files")
    );
    keys.write(&pem, "-----BEGIN ENCRYPTED PRIVATE KEY-----");
    keys.assert_refused("no unencrypted PKCS #8 key");
    keys.remove(&pem);
    keys.assert_refused(&format!("(tag {tag}): `"));
    keys.assert_refused("in an HSM");
}

#[test]
fn keys_from_the_future_show_that_the_clock_is_wrong() {
    with_dates("KSK 15; ZSK 15 Created=+1 Activate=+1").assert_refused("this machine's clock");
    let keys = with_timers("CSK 15 active=-9");
    keys.all().unwrap();
    let (path, hour) = (
        keys.folder.path().join("listing"),
        std::time::Duration::from_secs(3600),
    );
    let file = fs::File::open(&path).unwrap();
    file.set_modified(std::time::SystemTime::now() + hour)
        .unwrap();
    let paths = [keys.folder.path().into(), path];
    let error = read(&paths, "example".parse::<NameBuf>().unwrap().name(), NOW).err();
    assert!(error.unwrap().to_string().contains("this machine's clock"));
}
