//! The keys of a `[[zone]]` table that say how it is signed.

use zonecut_dnssec::{Algorithm, KeyPolicy};
use zonecut_zone::ChainKind;

use super::table::Table;

const DAY: u32 = 86_400;

const KEYS: [&str; 6] = [
    "sign-algorithm",
    "denial",
    "signature-days",
    "zsk-days",
    "single-key",
    "other-signers",
];

#[derive(Clone, Debug, PartialEq)]
pub struct SignConfig {
    /// If this is missing, any will do.
    pub algorithm: Option<Algorithm>,
    pub chain: ChainKind,
    pub policy: KeyPolicy,
    /// The seconds that a signature lasts at most. It is renewed with half of that left.
    pub validity: u32,
    /// Whether the DNSKEY, CDS and CDNSKEY records that come with the zone are published too.
    pub has_others: bool,
}

impl Default for SignConfig {
    fn default() -> SignConfig {
        SignConfig {
            algorithm: None,
            chain: ChainKind::default(),
            policy: KeyPolicy::default(),
            validity: 28 * DAY,
            has_others: false,
        }
    }
}

impl SignConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Option<SignConfig> {
        let (sign, config) = (table.flag("sign"), SignConfig::read_manner(table));
        if sign == Some(false) || !table.has("sign") {
            for key in KEYS.into_iter().filter(|key| table.has(key)) {
                table.refuse(
                    key,
                    &format!("`{key}` has no effect on a zone that is not signed"),
                    "add `sign = true`, or remove the key",
                );
            }
        }
        sign?.then_some(config)
    }

    /// All but whether it is signed.
    pub(super) fn read_manner(table: &mut Table<'_>) -> SignConfig {
        let chain = |text: &str| match text {
            "nsec" => Some(ChainKind::Nsec),
            "nsec3" => Some(ChainKind::Nsec3),
            "nsec3-opt-out" => Some(ChainKind::OptOut),
            _ => None,
        };
        let algorithms = "\"ecdsap256sha256\", \"ed25519\" or \"rsasha256\"";
        let chains = "\"nsec\", \"nsec3\" or \"nsec3-opt-out\"";
        let mut config = SignConfig {
            algorithm: table.string("sign-algorithm", algorithms, Algorithm::parse),
            chain: table.string("denial", chains, chain).unwrap_or_default(),
            ..SignConfig::default()
        };
        if let Some(days) = table.number::<u32>("signature-days", 1..=3650) {
            config.validity = days * DAY;
        }
        if let Some(days) = table.number::<u32>("zsk-days", 0..=3650) {
            config.policy.zsk_life = (days > 0).then_some(days * DAY);
        }
        config.policy.is_single = table.flag("single-key").unwrap_or(false);
        config.has_others = table.flag("other-signers").unwrap_or(false);
        if config.policy.is_single && table.has("zsk-days") {
            let cause = "`zsk-days` has no effect on a zone that has a single key";
            table.refuse("zsk-days", cause, "remove it, or `single-key`");
        }
        config
    }
}
