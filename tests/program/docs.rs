//! Keeps the manual true to the code.

use std::fs;
use std::path::Path;

use zonecut_wire::Rtype;

fn sources(folder: &Path, text: &mut String) {
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            sources(&path, text);
        } else if path
            .extension()
            .is_some_and(|ending| ending == "rs" || ending == "py")
        {
            *text += &fs::read_to_string(path).unwrap();
        }
    }
}

#[test]
fn every_test_that_the_conformance_page_names_exists() {
    let mut code = String::new();
    for folder in ["crates", "tests"] {
        sources(
            &Path::new(env!("CARGO_MANIFEST_DIR")).join(folder),
            &mut code,
        );
    }
    let rows = include_str!("../../docs/conformance.md")
        .lines()
        .filter_map(|line| line.strip_suffix("` |"));
    let names: Vec<_> = rows
        .flat_map(|row| row.rsplit("| `").next().unwrap().split("`, `"))
        .collect();
    assert!(names.len() > 50);
    for name in names {
        assert!(
            code.contains(&format!("fn {name}")) || code.contains(&format!("def {name}")),
            "{name}"
        );
    }
}

#[test]
fn the_zone_file_guide_lists_every_type() {
    let words: Vec<_> = include_str!("../../docs/zone-files.md")
        .split([' ', ',', '.', '\n'])
        .collect();
    for rtype in Rtype::KNOWN.iter().filter(|rtype| rtype.is_data()) {
        assert!(words.contains(&rtype.to_string().as_str()), "{rtype}");
    }
}

#[test]
fn the_docs_list_every_warning() {
    for code in zonecut_check::WARNINGS {
        assert!(
            include_str!("../../docs/checking.md").contains(&format!("`{code}`")),
            "{code}"
        );
    }
}
