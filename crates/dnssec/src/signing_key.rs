//! Private keys: making them, reading BIND's, and signing with them.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{self, KeyPairComponents, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{
    self as scheme, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair,
};
use zonecut_wire::{Name, Rtype, Ttl};

use crate::verify::split_rsa;
use crate::{Dnskey, Rrsig};

/// An algorithm that keys can be made for and zones signed with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// RSA of 2048 bits with SHA-256.
    RsaSha256 = 8,
    /// RSA of 2048 bits with SHA-512.
    RsaSha512 = 10,
    /// ECDSA with P-256 and SHA-256.
    #[default]
    EcdsaP256 = 13,
    /// ECDSA with P-384 and SHA-384.
    EcdsaP384 = 14,
    /// Ed25519.
    Ed25519 = 15,
}

const NAMES: [(Algorithm, &str); 5] = [
    (Algorithm::EcdsaP256, "ecdsap256sha256"),
    (Algorithm::Ed25519, "ed25519"),
    (Algorithm::RsaSha256, "rsasha256"),
    (Algorithm::EcdsaP384, "ecdsap384sha384"),
    (Algorithm::RsaSha512, "rsasha512"),
];

/// The least RSA modulus that can sign, in octets.
const MIN_RSA: usize = 256;

/// A DNSKEY with its private half. An imported key that is too short to sign has none.
pub struct SigningKey {
    data: Box<[u8]>,
    tag: u16,
    algorithm: Algorithm,
    pair: Option<Pair>,
}

enum Pair {
    Rsa(rsa::KeyPair),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl Algorithm {
    /// Reads its mnemonic, in any case.
    pub fn parse(text: &str) -> Option<Algorithm> {
        NAMES
            .iter()
            .find(|(_, name)| name.eq_ignore_ascii_case(text))
            .map(|known| known.0)
    }

    /// Its mnemonic.
    pub fn name(self) -> &'static str {
        NAMES
            .iter()
            .find(|known| known.0 == self)
            .map_or("", |known| known.1)
    }

    fn of(number: u8) -> Option<Algorithm> {
        NAMES
            .iter()
            .map(|known| known.0)
            .find(|&known| known as u8 == number)
    }

    fn curve(self) -> Option<&'static EcdsaSigningAlgorithm> {
        match self {
            Algorithm::EcdsaP256 => Some(&scheme::ECDSA_P256_SHA256_FIXED_SIGNING),
            Algorithm::EcdsaP384 => Some(&scheme::ECDSA_P384_SHA384_FIXED_SIGNING),
            _ => None,
        }
    }
}

impl SigningKey {
    /// A new key for a zone's data, or with `is_ksk` for its keys.
    pub fn generate(algorithm: Algorithm, is_ksk: bool) -> SigningKey {
        let pair = match algorithm.curve() {
            Some(curve) => EcdsaKeyPair::generate(curve).map(Pair::Ecdsa),
            None if algorithm == Algorithm::Ed25519 => {
                Ed25519KeyPair::generate().map(Pair::Ed25519)
            }
            None => rsa::KeyPair::generate(KeySize::Rsa2048).map(Pair::Rsa),
        };
        let pair = pair.expect("the system has a source of random numbers");
        let public = match &pair {
            Pair::Ecdsa(pair) => pair.public_key().as_ref()[1..].to_vec(),
            Pair::Ed25519(pair) => pair.public_key().as_ref().to_vec(),
            Pair::Rsa(pair) => {
                let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
                [vec![e.len() as u8], e, n].concat()
            }
        };
        let data = [&[1, is_ksk.into(), 3, algorithm as u8], &public[..]].concat();
        SigningKey::checked(&data, Some(pair)).expect("a new key fits its public half")
    }

    /// From the data of a DNSKEY record and the fields of a `.private` file, decoded.
    pub fn from_bind(
        data: &[u8],
        field: impl Fn(&str) -> Option<Vec<u8>>,
    ) -> Result<SigningKey, &'static str> {
        let (key, algorithm) = usable(data)?;
        let (field, public) = (|name| field(name).unwrap_or_default(), key.public_key());
        let pair = match (algorithm.curve(), split_rsa(public)) {
            (Some(curve), _) => {
                // Some tools leave out leading zeros.
                let scalar = field("PrivateKey");
                let scalar = [
                    vec![0; (public.len() / 2).saturating_sub(scalar.len())],
                    scalar,
                ]
                .concat();
                EcdsaKeyPair::from_private_key_and_public_key(
                    curve,
                    &scalar,
                    &[&[4], public].concat(),
                )
                .map(Pair::Ecdsa)
            }
            _ if algorithm == Algorithm::Ed25519 => {
                Ed25519KeyPair::from_seed_and_public_key(&field("PrivateKey"), public)
                    .map(Pair::Ed25519)
            }
            (_, Some(public_key)) if public_key.n.len() >= MIN_RSA => {
                rsa::KeyPair::from_components(&KeyPairComponents {
                    public_key,
                    d: field("PrivateExponent"),
                    p: field("Prime1"),
                    q: field("Prime2"),
                    dP: field("Exponent1"),
                    dQ: field("Exponent2"),
                    qInv: field("Coefficient"),
                })
                .map(Pair::Rsa)
            }
            _ => return SigningKey::checked(data, None),
        };
        SigningKey::checked(data, Some(pair.map_err(|_| MISMATCH)?))
    }

    pub(crate) fn from_pkcs8(data: &[u8], private: &[u8]) -> Result<SigningKey, &'static str> {
        let (_, algorithm) = usable(data)?;
        let pair = match algorithm.curve() {
            _ if private.is_empty() => return SigningKey::checked(data, None),
            Some(curve) => EcdsaKeyPair::from_pkcs8(curve, private).map(Pair::Ecdsa),
            None if algorithm == Algorithm::Ed25519 => {
                Ed25519KeyPair::from_pkcs8(private).map(Pair::Ed25519)
            }
            None => rsa::KeyPair::from_pkcs8(private).map(Pair::Rsa),
        };
        SigningKey::checked(data, Some(pair.map_err(|_| MISMATCH)?))
    }

    pub(crate) fn to_pkcs8(&self) -> Vec<u8> {
        let octets = match &self.pair {
            None => Ok(Vec::new()),
            Some(Pair::Ecdsa(pair)) => pair.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
            Some(Pair::Ed25519(pair)) => pair.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
            Some(Pair::Rsa(pair)) => pair.as_der().map(|der| der.as_ref().to_vec()),
        };
        octets.expect("a sound key can be written")
    }

    /// The public half.
    pub fn dnskey(&self) -> Dnskey<'_> {
        Dnskey::parse(&self.data).expect("it was checked")
    }

    /// Its key tag.
    pub fn tag(&self) -> u16 {
        self.tag
    }

    /// Its algorithm.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// Whether it is the kind of key that a DS record points to.
    pub fn is_ksk(&self) -> bool {
        self.dnskey().has(Dnskey::ENTRY_POINT)
    }

    pub(crate) fn can_sign(&self) -> bool {
        self.pair.is_some()
    }

    /// The data of an RRSIG record for a set in `zone`, valid between two times.
    pub fn sign<'d>(
        &self,
        zone: Name<'_>,
        (owner, covered, ttl): (Name<'_>, Rtype, Ttl),
        data: impl Iterator<Item = &'d [u8]>,
        (inception, expiration): (u32, u32),
    ) -> Option<Vec<u8>> {
        let head = Rrsig {
            covered,
            algorithm: self.algorithm as u8,
            labels: owner.labels().count() as u8 - u8::from(owner.is_wildcard()),
            original_ttl: ttl.seconds(),
            expiration,
            inception,
            tag: self.tag,
            signer: zone,
            signature: &[],
        };
        let (octets, rng) = (head.signed_octets(owner, data), SystemRandom::new());
        let finish = |signature: &[u8]| Rrsig { signature, ..head }.to_data();
        match self.pair.as_ref()? {
            Pair::Ecdsa(pair) => pair
                .sign(&rng, &octets)
                .ok()
                .map(|made| finish(made.as_ref())),
            Pair::Ed25519(pair) => pair
                .try_sign(&octets)
                .ok()
                .map(|made| finish(made.as_ref())),
            Pair::Rsa(pair) => {
                let padding = if self.algorithm == Algorithm::RsaSha256 {
                    &scheme::RSA_PKCS1_SHA256
                } else {
                    &scheme::RSA_PKCS1_SHA512
                };
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(padding, &rng, &octets, &mut signature)
                    .ok()
                    .map(|()| finish(&signature))
            }
        }
    }

    /// A trial signature shows that the two halves belong together.
    fn checked(data: &[u8], pair: Option<Pair>) -> Result<SigningKey, &'static str> {
        let (public, algorithm) = usable(data)?;
        let key = SigningKey {
            data: data.into(),
            tag: public.tag(),
            algorithm,
            pair,
        };
        if !key.can_sign() {
            return if key.is_ksk() {
                Err("a KSK needs 2048 to 4096 bits")
            } else {
                Ok(key)
            };
        }
        let trial = key.sign(
            Name::ROOT,
            (Name::ROOT, Rtype::A, Ttl::ZERO),
            [].into_iter(),
            (0, 0),
        );
        let is_good = |trial: Rrsig<'_>| {
            trial.verifies(public, &trial.signed_octets(Name::ROOT, [].into_iter()))
        };
        trial
            .as_deref()
            .and_then(Rrsig::parse)
            .is_some_and(is_good)
            .then_some(key)
            .ok_or(MISMATCH)
    }
}

const MISMATCH: &str = "its private half is damaged, or is that of another key";

fn usable(data: &[u8]) -> Result<(Dnskey<'_>, Algorithm), &'static str> {
    let key = Dnskey::parse(data).filter(|key| key.has(Dnskey::ZONE) && !key.has(Dnskey::REVOKED));
    let key = key.ok_or("it is revoked, or is no zone key")?;
    Ok((
        key,
        Algorithm::of(key.algorithm()).ok_or("its algorithm is not 8, 10, 13, 14 or 15")?,
    ))
}

impl std::fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} {}",
            if self.is_ksk() { "KSK" } else { "ZSK" },
            self.tag
        )
    }
}
