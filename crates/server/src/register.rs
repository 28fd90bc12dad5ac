//! What the API has settled about zones: which it has made, and which it has had signed. Each has a
//! file of its own, apart from the store, so that a damaged store takes no zone out of a catalog.

use std::collections::BTreeMap;
use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, anyhow, bail, ensure};
use arc_swap::ArcSwap;
use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use zonecut_config::{Config, SerialPolicy, Template, ZoneConfig, words};
use zonecut_keeper::ZoneId;
use zonecut_zonefile::printable;

use crate::key_files;
use crate::lock::lock;

pub const FOLDER: &str = "made";
const ENDING: &str = "json";
const FORMAT: u32 = 1;

/// What a client can say of a zone, beside its records.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traits {
    /// With any, it is a secondary.
    pub primaries: Vec<SocketAddr>,
    /// Without a word, the template or the configuration decides.
    pub sign: Option<bool>,
    pub serial: Option<Serials>,
    /// Text that is only shown again.
    pub labels: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Serials {
    Increment,
    Date,
    UnixTime,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    /// Without one, the zone is not made here, and only `sign` counts. It is empty if there was no
    /// template to choose.
    pub template: Option<String>,
    /// When it was deleted.
    pub deleted: Option<u64>,
    /// Whether a `[[zone]]` has taken it over, so that it now goes when that does.
    #[serde(default)]
    pub released: bool,
    #[serde(flatten)]
    pub traits: Traits,
}

#[derive(Serialize, Deserialize)]
struct Sheet {
    format: u32,
    zone: String,
    view: Option<String>,
    #[serde(flatten)]
    listed: Listed,
}

/// Cheap to clone.
#[derive(Clone, Default)]
pub struct Register {
    folder: Option<PathBuf>,
    zones: OrdMap<ZoneId, Listed>,
    /// Why some files cannot be read.
    pub faults: Vec<String>,
    templates: Vec<Template>,
    /// Those of `zones` that the configuration has too, as it has them.
    configured: OrdMap<ZoneId, ZoneConfig>,
}

impl Listed {
    pub fn is_served(&self) -> bool {
        self.template.is_some() && self.deleted.is_none() && !self.released
    }
}

impl Register {
    pub fn read(state_dir: Option<&Path>) -> anyhow::Result<Register> {
        let mut register = Register {
            folder: state_dir.map(|it| it.join(FOLDER)),
            ..Register::default()
        };
        let Some(folder) = register.folder.as_ref().filter(|it| it.exists()) else {
            return Ok(register);
        };
        let unreadable = || format!("correct the rights of `{}`", words::path(folder));
        for entry in fs::read_dir(folder).with_context(unreadable)? {
            let path = entry.with_context(unreadable)?.path();
            if !path
                .as_os_str()
                .as_encoded_bytes()
                .ends_with(ENDING.as_bytes())
            {
                continue;
            }
            match read_sheet(&path) {
                Ok((id, listed)) => _ = register.zones.insert(id, listed),
                Err(cause) => register.faults.push(format!(
                    "`{}` cannot be used, so its zone is not served: {}; put it back from a backup and reload, or run `zonecut zone restore`",
                    words::path(&path),
                    printable(format!("{cause:#}").as_bytes())
                )),
            }
        }
        Ok(register)
    }

    /// A copy for the next configuration. The files are read only if one may have been mended.
    pub fn again(&self) -> anyhow::Result<Register> {
        match self.faults.is_empty() {
            true => Ok(self.clone()),
            false => Register::read(self.folder.as_deref().and_then(Path::parent)),
        }
    }

    /// Adds the zones that were made to those of a configuration, which keep their own settings.
    /// A zone must never get other settings by a slip, so its template must stay.
    pub fn add_to(&mut self, config: &mut Config) -> anyhow::Result<()> {
        let mut configured = OrdMap::new();
        for zone in config
            .zones
            .iter_mut()
            .take_while(|_| !self.zones.is_empty())
        {
            if let Some((id, listed)) =
                ZoneId::of(zone).and_then(|id| self.zones.get_key_value(&id))
            {
                configured.insert(id.clone(), zone.clone());
                *zone = signed_as(zone, &listed.traits);
            }
        }
        for (id, listed) in self.zones.iter().filter(|(_, it)| it.is_served()) {
            if !configured.contains_key(id) {
                config.zones.push(fill(&config.templates, id, listed)?);
            }
        }
        (self.templates, self.configured) = (config.templates.clone(), configured);
        Ok(())
    }

    pub fn get(&self, id: &ZoneId) -> Option<&Listed> {
        self.zones.get(id)
    }

    /// Whether it is a zone of the API's own, be it served or deleted.
    pub fn owns(&self, id: &ZoneId) -> bool {
        self.get(id).is_some_and(|it| it.template.is_some()) && !self.configured.contains_key(id)
    }

    pub fn deleted(&self) -> impl Iterator<Item = &ZoneId> {
        let all = self.zones.iter().filter(|(_, it)| it.deleted.is_some());
        all.map(|(id, _)| id)
    }

    /// Those that are the API's, and that the configuration has too.
    pub fn contested(&self) -> Vec<(ZoneId, Listed)> {
        let all = self
            .configured
            .keys()
            .filter_map(|id| Some((id.clone(), self.get(id)?.clone())));
        all.filter(|(_, it)| it.is_served()).collect()
    }

    pub fn templates(&self) -> &[Template] {
        &self.templates
    }

    /// The template of this name, or with none, that which a new zone of this view gets.
    pub fn choose(&self, id: &ZoneId, name: Option<&str>) -> anyhow::Result<Template> {
        let own = self.templates.iter().filter(|it| it.zone.view == id.view);
        let first = own.min_by_key(|it| *it.name != *Template::DEFAULT);
        let name = name.or(first.map(|it| &*it.name));
        find(&self.templates, id, name.unwrap_or("")).ok_or_else(|| {
            let Some(name) = name.filter(|it| !it.is_empty()) else {
                return anyhow!("there is no `[[template]]` {}; add one, and reload", place(id));
            };
            let other = self.templates.iter().find(|it| *it.name == *name);
            let name = printable(name.as_bytes());
            match other.map(|it| &it.zone.view) {
                Some(Some(view)) => anyhow!(
                    "the `[[template]]` `{name}` is for the view `{view}`; make the zone in that view"
                ),
                Some(None) => anyhow!(
                    "the `[[template]]` `{name}` is for no view; choose one {}",
                    place(id)
                ),
                None => anyhow!(
                    "there is no `[[template]]` named `{name}`; correct the name, or add it and reload"
                ),
            }
        })
    }

    /// The settings that a zone has with this entry. `current` are those that it has now.
    pub fn config(
        &mut self,
        id: &ZoneId,
        listed: &Listed,
        current: Option<&ZoneConfig>,
    ) -> anyhow::Result<ZoneConfig> {
        match current.filter(|_| !self.get(id).is_some_and(Listed::is_served) || !self.owns(id)) {
            Some(current) => {
                let own = self.configured.entry(id.clone()).or_insert(current.clone());
                Ok(signed_as(own, &listed.traits))
            }
            None => fill(&self.templates, id, listed),
        }
    }

    /// Whether the configuration itself has the zone signed.
    pub fn is_signed_by_config(&self, id: &ZoneId, current: &ZoneConfig) -> bool {
        !self.owns(id) && self.configured.get(id).unwrap_or(current).sign.is_some()
    }

    /// Returns once it would outlive a power cut.
    pub fn set(&mut self, id: &ZoneId, listed: Listed) -> anyhow::Result<()> {
        let sheet = Sheet {
            format: FORMAT,
            zone: id.name.to_string(),
            view: id.view.as_deref().map(String::from),
            listed,
        };
        let path = self.path(id)?;
        key_files::write(&path, &(serde_json::to_string(&sheet)? + "\n"), true)?;
        self.faults.retain(|it| !it.contains(&words::path(&path)));
        self.zones.insert(id.clone(), sheet.listed);
        Ok(())
    }

    pub fn forget(&mut self, id: &ZoneId) -> anyhow::Result<()> {
        let path = self.path(id)?;
        fs::remove_file(&path)
            .with_context(|| format!("cannot delete `{}`", words::path(&path)))?;
        self.zones.remove(id);
        Ok(())
    }

    fn path(&self, id: &ZoneId) -> anyhow::Result<PathBuf> {
        let folder = self.folder.as_ref().context("there is no state folder")?;
        Ok(folder.join(key_files::stem(id) + ENDING))
    }
}

fn read_sheet(path: &Path) -> anyhow::Result<(ZoneId, Listed)> {
    let value: serde_json::Value = serde_json::from_str(&key_files::text(path)?)?;
    if let Some(later) = value["format"].as_u64().filter(|&it| it > FORMAT.into()) {
        bail!("it has format {later}, which needs a later release");
    }
    let sheet: Sheet = serde_json::from_value(value)?;
    let id = ZoneId {
        name: sheet.zone.parse()?,
        view: sheet.view.map(Into::into),
    };
    let name = key_files::stem(&id) + ENDING;
    ensure!(
        path.ends_with(name),
        "it is the file of `{id}`, under another name"
    );
    Ok((id, sheet.listed))
}

fn find(templates: &[Template], id: &ZoneId, name: &str) -> Option<Template> {
    let stated = |name: &str| templates.iter().find(|it| *it.name == *name).cloned();
    let template = match name {
        "" => Some(stated(Template::DEFAULT).unwrap_or_default()),
        name => stated(name),
    };
    template.filter(|it| it.zone.view == id.view)
}

fn fill(templates: &[Template], id: &ZoneId, listed: &Listed) -> anyhow::Result<ZoneConfig> {
    let (name, traits) = (listed.template.as_deref().unwrap_or(""), &listed.traits);
    let template = find(templates, id, name).with_context(|| {
        format!(
            "`{id}` was made through the API, and needs the `[[template]]` `{}` {}; put that back, or delete the zone first",
            printable(name.as_bytes()),
            place(id)
        )
    })?;
    let mut zone = template.fill(&id.name, &traits.primaries, traits.sign);
    zone.serial = match (traits.serial, zone.serial) {
        _ if zone.upstream().is_some() => SerialPolicy::File,
        (Some(Serials::Increment), _) => SerialPolicy::Increment,
        (Some(Serials::UnixTime), _) => SerialPolicy::UnixTime,
        (Some(Serials::Date), _) | (None, SerialPolicy::File) => SerialPolicy::Date,
        (None, stated) => stated,
    };
    Ok(zone)
}

/// A zone of the configuration, signed if either says so.
fn signed_as(zone: &ZoneConfig, traits: &Traits) -> ZoneConfig {
    let wanted = (traits.sign == Some(true) && !zone.is_catalog()).then(Box::default);
    ZoneConfig {
        sign: zone.sign.clone().or(wanted),
        ..zone.clone()
    }
}

fn place(id: &ZoneId) -> String {
    let view = id.view.as_ref().map(|it| format!("with `view = \"{it}\"`"));
    view.unwrap_or("without a `view`".into())
}

/// The register of a running server. Readers never wait, not even for a load.
#[derive(Default)]
pub struct Shared {
    current: ArcSwap<Register>,
    /// It is taken before any lock of the keeper's.
    turn: Mutex<()>,
}

impl Shared {
    pub fn get(&self) -> Arc<Register> {
        self.current.load_full()
    }

    /// Runs one change at a time. A register changes only along with its files, so it counts even
    /// if `change` fails.
    pub fn change<T>(&self, change: impl FnOnce(&mut Register) -> T) -> T {
        let _turn = lock(&self.turn);
        let mut register = Register::clone(&self.get());
        let result = change(&mut register);
        self.current.store(register.into());
        result
    }
}
