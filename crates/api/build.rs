//! Lists the console's files, so that the program has them all.

use std::hash::{DefaultHasher, Hasher};
use std::path::Path;
use std::{env, fs, io};

const KINDS: [(&str, &str); 4] = [
    (".css", "text/css; charset=utf-8"),
    (".html", "text/html; charset=utf-8"),
    (".js", "text/javascript; charset=utf-8"),
    (".svg", "image/svg+xml"),
];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=console");
    let mut rows = Vec::new();
    for entry in fs::read_dir("console")? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if let Some((_, kind)) = KINDS.iter().find(|(ending, _)| name.ends_with(ending)) {
            let path = format!(r#"concat!(env!("CARGO_MANIFEST_DIR"), "/console/", {name:?})"#);
            let mut hasher = DefaultHasher::new();
            hasher.write(&fs::read(Path::new("console").join(&name))?);
            let tag = format!("\"{:x}\"", hasher.finish());
            rows.push(format!(
                "({name:?}, {kind:?}, {tag:?}, include_bytes!({path})),"
            ));
        }
    }
    rows.sort();
    let folder = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let list = format!("&[{}]", rows.concat());
    fs::write(Path::new(&folder).join("console.rs"), list)
}
