//! The routes that show what the server does, and those for the rules that allow or block a name.

use serde::{Deserialize, Deserializer};
use serde_json::json;
use zonecut_config::TokenRole;
use zonecut_server::explain::Question;
use zonecut_server::operations::{
    ChangeRule, RefreshFilters, ShowFilters, ShowProblems, ShowQueries, ShowRules, ShowStats,
    Status,
};
use zonecut_server::results::RuleAction;
use zonecut_wire::{NameBuf, Rtype};

use crate::call::Call;
use crate::reply::{self, Fault, Outcome};

/// How many items a reply has unless `limit` is given, and at most.
const RULES: (usize, usize) = (100, 1000);
const QUERIES: (usize, usize) = (2000, 20_000);

/// The UDP size that the client of an explanation offers.
const BUFSIZE: u16 = 1232;

/// `path` is what follows `/zonecut/v1`.
pub fn route(call: &Call, method: &str, path: &[&str]) -> Outcome {
    let work: &dyn Fn(&Call) -> Outcome = match (method, path) {
        ("GET", ["status"]) => &|call| reply::json(&call.run(Status)?),
        ("GET", ["stats"]) => &|call| reply::json(&call.run(call.query::<ShowStats>()?)?),
        ("GET", ["problems"]) => &|call| reply::json(&call.run(ShowProblems)?),
        ("GET", ["queries"]) => &queries,
        ("GET", ["explain"]) => &explain,
        ("GET", ["filters"]) => &|call| reply::json(&json!({ "filters": call.run(ShowFilters)? })),
        ("POST", ["filters", "refresh"]) => &refresh,
        ("GET", ["rules"]) => &rules,
        ("PUT", ["rules", name]) => &|call| set_rule(call, name),
        ("DELETE", ["rules", name]) => &|call| remove_rule(call, name),
        _ => return Err(Fault::no_route()),
    };
    call.require(match method {
        "GET" => TokenRole::Read,
        _ => TokenRole::Admin,
    })?;
    work(call)
}

fn queries(call: &Call) -> Outcome {
    #[derive(Deserialize)]
    struct Wish {
        after: Option<u64>,
        client: Option<String>,
        name: Option<String>,
        result: Option<String>,
        limit: Option<usize>,
    }
    let wish: Wish = call.query()?;
    reply::json(&call.run(ShowQueries {
        after: wish.after,
        client: filled(wish.client),
        name: filled(wish.name),
        result: filled(wish.result),
        limit: limit(wish.limit, QUERIES),
    })?)
}

fn explain(call: &Call) -> Outcome {
    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Wish {
        name: String,
        r#type: Option<String>,
        client: Option<String>,
        to: Option<String>,
        dnssec: bool,
        tcp: bool,
    }
    let wish: Wish = call.query()?;
    let name: NameBuf = wish.name.parse().map_err(|error| {
        Fault::unfit(format!(
            "`name` is not valid: {error}; give one such as www.example."
        ))
    })?;
    let qtype = match filled(wish.r#type).map_or(Some(Rtype::A), |it| Rtype::parse(it.as_bytes())) {
        Some(Rtype::AXFR | Rtype::IXFR) => Err("a transfer has no steps; export the zone instead"),
        other => other.ok_or("`type` is not known; give one such as A, MX or TYPE65280"),
    };
    let address = |key: &str, text: Option<String>| {
        (filled(text).map(|it| it.parse()).transpose())
            .map_err(|_| Fault::unfit(format!("`{key}` is no address; give one such as 192.0.2.7")))
    };
    let mut account = call.run(Question {
        name: name.to_string(),
        qtype: qtype.map_err(Fault::unfit)?.0,
        dnssec: wish.dnssec,
        bufsize: BUFSIZE,
        tcp: wish.tcp,
        fresh: false,
        client: address("client", wish.client)?,
        key: None,
        to: address("to", wish.to)?,
    })?;
    // The command has options where this has parameters.
    for step in &mut account.steps {
        step.text = (step.text.replace("`--client`", "`client`")).replace("`--to`", "`to`");
    }
    reply::json(&account)
}

fn refresh(call: &Call) -> Outcome {
    let wish: RefreshFilters = call.json()?;
    // A server without filters has none to refresh, which is no fault.
    let outcomes = match wish.name.is_none() && call.run(ShowFilters)?.is_empty() {
        true => Vec::new(),
        false => call.run(wish)?,
    };
    reply::json(&json!({ "outcomes": outcomes }))
}

fn rules(call: &Call) -> Outcome {
    #[derive(Deserialize)]
    struct Wish {
        search: Option<String>,
        after: Option<String>,
        limit: Option<usize>,
    }
    let wish: Wish = call.query()?;
    reply::json(&call.run(ShowRules {
        search: wish.search.unwrap_or_default(),
        after: filled(wish.after),
        limit: limit(wish.limit, RULES),
    })?)
}

fn set_rule(call: &Call, name: &str) -> Outcome {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Wish {
        action: RuleAction,
        /// A null says that there was no rule, which is not the same as saying nothing.
        #[serde(default, deserialize_with = "given")]
        was: Option<Option<RuleAction>>,
    }
    let wish: Wish = call.json()?;
    reply::json(&call.run(ChangeRule {
        action: Some(wish.action),
        is_conditional: wish.was.is_some(),
        was: wish.was.flatten(),
        ..removal(call, name)
    })?)
}

fn remove_rule(call: &Call, name: &str) -> Outcome {
    #[derive(Deserialize)]
    struct Wish {
        was: Option<RuleAction>,
    }
    let Wish { was } = call.query()?;
    call.run(ChangeRule {
        is_conditional: was.is_some(),
        was,
        ..removal(call, name)
    })?;
    Ok(reply::done())
}

fn removal(call: &Call, name: &str) -> ChangeRule {
    ChangeRule {
        // A dot alone would drop out of a URL.
        name: if name == "=2E" { "." } else { name }.into(),
        action: None,
        is_conditional: false,
        was: None,
        token: call.caller.token.clone(),
    }
}

fn given<'d, D: Deserializer<'d>, T: Deserialize<'d>>(from: D) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

/// A form sends its empty fields too.
fn filled(text: Option<String>) -> Option<String> {
    text.filter(|it| !it.is_empty())
}

fn limit(wanted: Option<usize>, (usual, most): (usize, usize)) -> usize {
    wanted.unwrap_or(usual).clamp(1, most)
}
