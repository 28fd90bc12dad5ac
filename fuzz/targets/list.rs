//! Any text is a list or is refused, and blocks no name whose last label it does not have.
#![no_main]

use zonecut_policy::List;
use zonecut_wire::{FoldedName, NameBuf};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let Ok(list) = List::read(text) else {
        return;
    };
    // How the text is cut into pieces makes no difference.
    let (head, rest) = text.split_at(text.len() / 2);
    let again = List::read(std::io::Read::chain(head, rest)).unwrap();
    assert_eq!((list.len(), list.skipped), (again.len(), again.skipped));

    let find = |name: &str| list.find(&FoldedName::new(name.parse::<NameBuf>().ok()?.name()));
    let lines = text.split(|octet| b"\r\n".contains(octet)).count();
    for word in String::from_utf8_lossy(text).split([' ', '|', '^', '/', '\n']) {
        assert!(find(word).is_none_or(|rule| rule.depth > 0 && rule.line as usize <= lines));
    }
    if text.is_ascii() && !text.to_ascii_lowercase().contains(&b'q') {
        assert!(find("a.q").is_none());
    }
});
