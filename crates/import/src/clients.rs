//! A list of clients, in which the first entry that matches decides.

use ipnet::IpNet;
use zonecut_wire::NameBuf;

use crate::addresses::Addresses;
use crate::table::quoted;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Clients(pub Vec<Entry>);

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub from: Where,
    pub key: Option<NameBuf>,
    pub excludes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Where {
    Any,
    Network(IpNet),
    LocalNetworks,
    LocalAddresses,
}

impl Where {
    /// Whether it has all of `other`, on any machine.
    pub fn covers(self, other: Where) -> bool {
        match (self, other) {
            (Where::Network(outer), Where::Network(inner)) => outer.contains(&inner),
            (Where::LocalNetworks, Where::Network(it)) => {
                it.network().is_loopback() && it.broadcast().is_loopback()
            }
            (Where::LocalAddresses, Where::Network(it)) => Addresses::loopback().covers(&it.into()),
            _ => {
                self == Where::Any
                    || self == other
                    || (self, other) == (Where::LocalNetworks, Where::LocalAddresses)
            }
        }
    }

    fn text(self) -> String {
        match self {
            Where::Any => "any".into(),
            Where::Network(it) if it.prefix_len() == it.max_prefix_len() => it.addr().to_string(),
            Where::Network(it) => it.to_string(),
            Where::LocalNetworks => "local-networks".into(),
            Where::LocalAddresses => "local-addresses".into(),
        }
    }
}

impl From<Where> for Entry {
    fn from(from: Where) -> Entry {
        Entry {
            from,
            key: None,
            excludes: false,
        }
    }
}

impl Entry {
    pub fn covers(&self, other: &Entry) -> bool {
        self.from.covers(other.from) && (self.key.is_none() || self.key == other.key)
    }
}

impl Clients {
    pub fn of(from: Where) -> Clients {
        Clients(vec![from.into()])
    }

    pub fn add(&mut self, addresses: &Addresses, key: Option<&NameBuf>, excludes: bool) {
        let entry = |from| Entry {
            from,
            key: key.cloned(),
            excludes,
        };
        match addresses.covers(&Addresses::all()) {
            true => self.0.push(entry(Where::Any)),
            false => (self.0).extend(
                addresses
                    .networks()
                    .iter()
                    .map(|&it| entry(Where::Network(it))),
            ),
        }
    }

    pub fn is_nobody(&self) -> bool {
        self.0.iter().all(|it| it.excludes)
    }

    pub fn is_everybody(&self) -> bool {
        let open = Vec::from_iter(self.0.iter().take_while(|it| !it.excludes));
        let has = |from: Where| open.iter().any(|it| it.covers(&from.into()));
        Addresses::all()
            .networks()
            .iter()
            .all(|&it| has(Where::Network(it)))
    }

    pub fn has_keys(&self) -> bool {
        self.0.iter().any(|it| it.key.is_some())
    }

    /// At most those whom both admit. Also says whether it is all of them.
    pub fn within(&self, other: &Clients) -> (Clients, bool) {
        let (own, other) = (self.tidied(), other.tidied());
        if other.is_everybody() || own == other {
            return (own, true);
        }
        if own.is_everybody() {
            return (other, true);
        }
        let leads = |list: &Clients| list.0.is_sorted_by_key(|it| !it.excludes);
        let mut is_exact = leads(&own) && leads(&other);
        let mut all = Vec::from_iter(
            own.0
                .iter()
                .chain(&other.0)
                .filter(|it| it.excludes)
                .cloned(),
        );
        for one in own.0.iter().filter(|it| !it.excludes) {
            if other.0.iter().any(|it| !it.excludes && it.covers(one)) {
                all.push(one.clone());
                continue;
            }
            for two in other.0.iter().filter(|it| !it.excludes) {
                let from = match (one.from, two.from) {
                    _ if one.key.is_some() && two.key.is_some() && one.key != two.key => continue,
                    (outer, inner) | (inner, outer) if outer.covers(inner) => inner,
                    (Where::Network(_), Where::Network(_)) => continue,
                    _ => {
                        is_exact = false;
                        continue;
                    }
                };
                all.push(Entry {
                    from,
                    key: one.key.clone().or(two.key.clone()),
                    excludes: false,
                });
            }
        }
        (Clients(all), is_exact)
    }

    /// The items of a list. `more` is added to each that admits, as in `encrypted = true`.
    pub fn entries(&self, more: &str) -> Vec<String> {
        let item = |Entry {
                        from,
                        key,
                        excludes,
                    }: &Entry| match (from, key) {
            (_, Some(key)) if *excludes => quoted(format!("!key:{key}")),
            (_, None) if *excludes => quoted(format!("!{}", from.text())),
            (_, None) if more.is_empty() => quoted(from.text()),
            (Where::Any, Some(key)) if more.is_empty() => quoted(format!("key:{key}")),
            _ => {
                let from = (*from != Where::Any || key.is_none())
                    .then(|| format!("from = {}", quoted(from.text())));
                let key = key.as_ref().map(|key| format!("key = {}", quoted(key)));
                let parts = [from, key, Some(more.to_owned()).filter(|it| !it.is_empty())];
                format!(
                    "{{ {} }}",
                    Vec::from_iter(parts.into_iter().flatten()).join(", ")
                )
            }
        };
        self.tidied().0.iter().map(item).collect()
    }

    /// Without the entries that can never decide. Our own lists would give such an exclusion an effect.
    fn tidied(&self) -> Clients {
        let mut all = Vec::<Entry>::new();
        for entry in &self.0 {
            let is_checked = entry.excludes || all.len() < 100;
            if !is_checked || !all.iter().any(|earlier| earlier.covers(entry)) {
                all.push(entry.clone());
            }
        }
        all.truncate(
            all.iter()
                .rposition(|it| !it.excludes)
                .map_or(0, |at| at + 1),
        );
        Clients(all)
    }
}
