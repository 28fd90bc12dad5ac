//! The manual page and the completions are made from the command line's definition, and are kept in
//! `packaging` so that `cargo deb` finds them. `ZONECUT_BLESS=1 cargo test` writes them anew.

use std::fs;
use std::path::Path;

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Cli;

fn describe(command: &Command, page: &mut Vec<u8>) {
    for inner in command.get_subcommands() {
        if !inner.has_subcommands() {
            let (man, mut text) = (Man::new(inner.clone()), Vec::new());
            man.render_synopsis_section(&mut text).unwrap();
            man.render_description_section(&mut text).unwrap();
            man.render_options_section(&mut text).unwrap();
            page.extend(
                format!(".SH \"{}\"\n", inner.get_bin_name().unwrap().to_uppercase()).bytes(),
            );
            let text = String::from_utf8(text).unwrap();
            for line in text.lines().filter(|line| !line.contains(".ds Aq")) {
                page.extend(
                    if line.starts_with(".SH") { ".PP" } else { line }
                        .bytes()
                        .chain([b'\n']),
                );
            }
        }
        describe(inner, page);
    }
}

#[test]
fn the_packaged_manual_and_completions_are_current() {
    let (mut command, mut page) = (Cli::command().disable_help_subcommand(true), Vec::new());
    command.build();
    let man = Man::new(command.clone()).source("zonecut");
    man.render_title(&mut page).unwrap();
    man.render_name_section(&mut page).unwrap();
    man.render_synopsis_section(&mut page).unwrap();
    describe(&command, &mut page);
    page.extend(b".SH \"SEE ALSO\"\n\\fBzonecut.toml\\fR(5), and the manual in \\fI/usr/share/doc/zonecut\\fR.\n");

    let completions = [
        (Shell::Bash, "zonecut.bash"),
        (Shell::Fish, "zonecut.fish"),
        (Shell::Zsh, "_zonecut"),
    ]
    .map(|(shell, name)| {
        let mut text = Vec::new();
        clap_complete::generate(shell, &mut command, "zonecut", &mut text);
        (name, text)
    });
    for (name, text) in completions.into_iter().chain([("zonecut.1", page)]) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("packaging/generated")
            .join(name);
        if std::env::var_os("ZONECUT_BLESS").is_some() {
            fs::write(&path, &text).unwrap();
        }
        assert!(fs::read(&path).unwrap() == text, "{name} is out of date");
    }
}
