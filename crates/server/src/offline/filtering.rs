//! What a server would make of the lists and policy zones of its filters.

use zonecut_config::{Config, Origin};
use zonecut_policy::unusable_rules;
use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::Zone;
use zonecut_zonefile::{Diagnostic, Problem, Severity, Sought, ZoneFile};

use crate::filters::Source;

const CODE: &str = "policy-rule";

/// An error for each file that is no list. Nothing is fetched.
pub fn lists(config: &Config) -> Vec<Diagnostic> {
    let files = config
        .filters
        .iter()
        .filter(|it| matches!(it.origin, Origin::File(_)));
    let errors = files.filter_map(|filter| {
        let text = Source::new(&filter.origin, None).renew().err()?;
        let (cause, mend) = text.rsplit_once("; ")?;
        Some(Diagnostic::new(
            "bad-list",
            format!("filter {}: {cause}", filter.name),
            mend,
        ))
    });
    errors.collect()
}

/// If it is a policy zone: a warning for each rule that nothing can meet.
pub fn rules(config: &Config, zone: &Zone, file: &mut ZoneFile) -> Vec<Diagnostic> {
    let is_it =
        |origin: &Origin| matches!(origin, Origin::Zone(name) if name.name() == zone.origin());
    if !config.filters.iter().any(|filter| is_it(&filter.origin)) {
        return Vec::new();
    }
    let mut unusable = unusable_rules(zone);
    unusable.retain(|_| file.problems().admit(CODE));
    let sought = Vec::from_iter(
        unusable
            .iter()
            .map(|(owner, rtype, _)| Sought::set(owner.name(), *rtype)),
    );
    let places = file.find(zone.origin(), &sought);
    let warning = |(owner, rtype, right): (NameBuf, Rtype, Option<String>)| {
        let mend = match right {
            Some(right) => format!("write the network as `{right}`"),
            None => "write the prefix's length and then the address backwards, as in `24.0.2.0.192` or `48.zz.1.db8.2001`".into(),
        };
        let mut problem = Problem::new(
            CODE,
            format!("no address can meet the rule `{owner}`"),
            mend,
        )
        .at(Sought::set(owner.name(), rtype))
        .example(owner.name(), rtype, "finds a rule that has no effect");
        problem.severity = Severity::Warning;
        problem.locate(|one| places.get(&one).cloned())
    };
    unusable.into_iter().map(warning).collect()
}
