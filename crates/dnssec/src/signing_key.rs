//! Private keys: making them, reading those of other signers, and signing with them.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{self, KeyPairComponents, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{
    self as scheme, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair,
};
use zonecut_wire::{Name, Rtype, Ttl};

use crate::verify::split_rsa;
use crate::weak_rsa::WeakRsa;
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
    /// RSA with SHA-1, only for a zone that came with it.
    RsaSha1 = 5,
    /// The same, under the number that allows NSEC3 (RFC 5155 section 2).
    RsaSha1Nsec3 = 7,
}

const NAMES: [(Algorithm, &str); 7] = [
    (Algorithm::EcdsaP256, "ecdsap256sha256"),
    (Algorithm::Ed25519, "ed25519"),
    (Algorithm::RsaSha256, "rsasha256"),
    (Algorithm::EcdsaP384, "ecdsap384sha384"),
    (Algorithm::RsaSha512, "rsasha512"),
    (Algorithm::RsaSha1, "rsasha1"),
    (Algorithm::RsaSha1Nsec3, "rsasha1-nsec3-sha1"),
];

/// The least RSA modulus that is not weak, in bits.
const STRONG_RSA: usize = 2048;

/// A DNSKEY with its private half. An imported key may have none, and one below 1024 bits never has.
pub struct SigningKey {
    data: Box<[u8]>,
    tag: u16,
    algorithm: Algorithm,
    pair: Option<Pair>,
}

enum Pair {
    Rsa(rsa::KeyPair),
    WeakRsa(WeakRsa),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl Algorithm {
    /// Reads its mnemonic, in any case. Those with SHA-1 cannot be chosen (RFC 8624 section 3.1).
    pub fn parse(text: &str) -> Option<Algorithm> {
        NAMES
            .iter()
            .find(|(known, name)| !known.has_sha1() && name.eq_ignore_ascii_case(text))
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

    fn has_sha1(self) -> bool {
        matches!(self, Algorithm::RsaSha1 | Algorithm::RsaSha1Nsec3)
    }

    fn is_rsa(self) -> bool {
        self.has_sha1() || matches!(self, Algorithm::RsaSha256 | Algorithm::RsaSha512)
    }

    fn curve(self) -> Option<&'static EcdsaSigningAlgorithm> {
        match self {
            Algorithm::EcdsaP256 => Some(&scheme::ECDSA_P256_SHA256_FIXED_SIGNING),
            Algorithm::EcdsaP384 => Some(&scheme::ECDSA_P384_SHA384_FIXED_SIGNING),
            _ => None,
        }
    }
}

impl Pair {
    fn generate(algorithm: Algorithm) -> Option<Pair> {
        match algorithm.curve() {
            Some(curve) => EcdsaKeyPair::generate(curve).ok().map(Pair::Ecdsa),
            None if algorithm.is_rsa() => {
                let pair = rsa::KeyPair::generate(KeySize::Rsa2048).ok()?;
                Pair::from_pkcs8(algorithm, pair.as_der().ok()?.as_ref())
            }
            None => Ed25519KeyPair::generate().ok().map(Pair::Ed25519),
        }
    }

    fn from_pkcs8(algorithm: Algorithm, der: &[u8]) -> Option<Pair> {
        let weak = || WeakRsa::from_pkcs8(der).map(Pair::WeakRsa);
        match algorithm.curve() {
            Some(curve) => EcdsaKeyPair::from_pkcs8(curve, der).ok().map(Pair::Ecdsa),
            None if algorithm.has_sha1() => weak(),
            None if algorithm.is_rsa() => {
                let strong = rsa::KeyPair::from_pkcs8(der).ok().map(Pair::Rsa);
                strong.or_else(weak)
            }
            None => Ed25519KeyPair::from_pkcs8(der).ok().map(Pair::Ed25519),
        }
    }

    /// The data of its DNSKEY record.
    fn dnskey(&self, algorithm: Algorithm, is_ksk: bool) -> Vec<u8> {
        // Both libraries refuse an exponent that would need the long form (RFC 3110 section 2).
        let join = |[e, n]: [Vec<u8>; 2]| [vec![e.len() as u8], e, n].concat();
        let public = match self {
            Pair::Ecdsa(pair) => pair.public_key().as_ref()[1..].to_vec(),
            Pair::Ed25519(pair) => pair.public_key().as_ref().to_vec(),
            Pair::Rsa(pair) => {
                let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
                join([e, n])
            }
            Pair::WeakRsa(pair) => join(pair.public_numbers()),
        };
        [&[1, is_ksk.into(), 3, algorithm as u8], &public[..]].concat()
    }
}

impl SigningKey {
    /// A new key for a zone's data, or with `is_ksk` for its keys.
    pub fn generate(algorithm: Algorithm, is_ksk: bool) -> SigningKey {
        let pair = Pair::generate(algorithm).expect("the system has a source of random numbers");
        SigningKey::checked(&pair.dnskey(algorithm, is_ksk), Some(pair))
            .expect("a new key fits its public half")
    }

    /// From a private key in PKCS #8 (DER), and the number of its algorithm.
    pub fn from_private(
        pkcs8: &[u8],
        algorithm: u8,
        is_ksk: bool,
    ) -> Result<SigningKey, &'static str> {
        let algorithm = Algorithm::of(algorithm).ok_or(UNKNOWN_ALGORITHM)?;
        let pair = Pair::from_pkcs8(algorithm, pkcs8).ok_or(
            "its private half is damaged, or does not fit its algorithm, or is RSA below 1024 bits",
        )?;
        let data = pair.dnskey(algorithm, is_ksk);
        if usable(&data)?.0.is_too_short() {
            return SigningKey::from_public(&data);
        }
        SigningKey::checked(&data, Some(pair))
    }

    /// From the data of a DNSKEY record alone. It can be published, but cannot sign.
    pub fn from_public(data: &[u8]) -> Result<SigningKey, &'static str> {
        SigningKey::checked(data, None)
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
            _ if key.is_too_short() => return SigningKey::from_public(data),
            (_, Some(PublicKeyComponents { n, e })) if is_weak(key, algorithm) => {
                let [d, p, q] = ["PrivateExponent", "Prime1", "Prime2"].map(field);
                let pair = WeakRsa::from_numbers([n, e, &d, &p, &q]).ok_or(MISMATCH)?;
                Ok(Pair::WeakRsa(pair))
            }
            (_, Some(public_key)) => rsa::KeyPair::from_components(&KeyPairComponents {
                public_key,
                d: field("PrivateExponent"),
                p: field("Prime1"),
                q: field("Prime2"),
                dP: field("Exponent1"),
                dQ: field("Exponent2"),
                qInv: field("Coefficient"),
            })
            .map(Pair::Rsa),
            (_, None) => return SigningKey::from_public(data),
        };
        SigningKey::checked(data, Some(pair.map_err(|_| MISMATCH)?))
    }

    pub(crate) fn from_pkcs8(data: &[u8], private: &[u8]) -> Result<SigningKey, &'static str> {
        let (_, algorithm) = usable(data)?;
        if private.is_empty() {
            return SigningKey::from_public(data);
        }
        let pair = Pair::from_pkcs8(algorithm, private).ok_or(MISMATCH)?;
        SigningKey::checked(data, Some(pair))
    }

    pub(crate) fn to_pkcs8(&self) -> Vec<u8> {
        let octets = match &self.pair {
            None => Some(Vec::new()),
            Some(Pair::Ecdsa(pair)) => pair.to_pkcs8v1().ok().map(|der| der.as_ref().to_vec()),
            Some(Pair::Ed25519(pair)) => pair.to_pkcs8v1().ok().map(|der| der.as_ref().to_vec()),
            Some(Pair::Rsa(pair)) => pair.as_der().ok().map(|der| der.as_ref().to_vec()),
            Some(Pair::WeakRsa(pair)) => pair.to_pkcs8(),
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

    /// Whether it uses SHA-1, or is an RSA key below 2048 bits.
    pub fn is_weak(&self) -> bool {
        is_weak(self.dnskey(), self.algorithm)
    }

    /// Whether it has its private half.
    pub fn can_sign(&self) -> bool {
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
            Pair::WeakRsa(pair) => pair.sign(self.algorithm, &octets).map(|made| finish(&made)),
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
            return Ok(key);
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
const UNKNOWN_ALGORITHM: &str = "its algorithm is not 5, 7, 8, 10, 13, 14 or 15";

fn is_weak(key: Dnskey<'_>, algorithm: Algorithm) -> bool {
    let is_short = |n: &[u8]| {
        n.first()
            .is_none_or(|top| 8 * n.len() - (top.leading_zeros() as usize) < STRONG_RSA)
    };
    algorithm.has_sha1()
        || algorithm.is_rsa() && split_rsa(key.public_key()).is_some_and(|key| is_short(key.n))
}

fn usable(data: &[u8]) -> Result<(Dnskey<'_>, Algorithm), &'static str> {
    let key = Dnskey::parse(data).filter(|key| key.has(Dnskey::ZONE) && !key.has(Dnskey::REVOKED));
    let key = key.ok_or("it is revoked, or is no zone key")?;
    Ok((
        key,
        Algorithm::of(key.algorithm()).ok_or(UNKNOWN_ALGORITHM)?,
    ))
}

/// The public half settles the private one.
impl PartialEq for SigningKey {
    fn eq(&self, other: &SigningKey) -> bool {
        self.data == other.data && self.can_sign() == other.can_sign()
    }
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

#[cfg(test)]
mod tests {
    use ::rsa::pkcs8::EncodePrivateKey;
    use ::rsa::traits::{PrivateKeyParts, PublicKeyParts};
    use ::rsa::{BoxedUint, PrivateKey};
    use data_encoding::BASE64;

    use super::*;

    /// The primes of a key of 1024 bits, made for this test.
    const PRIMES: [&str; 2] = [
        "wxaJeztyxnS/vMG7LLzVslJs4RqnSRQu6tXmKJH3eVYEJo6sMw62p5FRcn9An1zQJHAYbcygvX6x843urg6QdQ==",
        "0PSmPxXKTGs1kRmiM1rtXP7l4jiZfs+LV8R41rwDbAwGGSgHKVlkGE6NalH2F/N1jRLC+XzqQwHts+i/3Aelpw==",
    ];

    fn short_key() -> PrivateKey {
        let [p, q] = PRIMES.map(|text| {
            BoxedUint::from_be_slice(&BASE64.decode(text.as_bytes()).unwrap(), 512).unwrap()
        });
        PrivateKey::from_p_q(p, q, 65_537u32.into()).unwrap()
    }

    /// Loading a key makes a signature, which aws-lc has to verify.
    fn reloaded(key: &SigningKey) -> SigningKey {
        SigningKey::from_pkcs8(key.dnskey().data(), &key.to_pkcs8()).unwrap()
    }

    #[test]
    fn every_algorithm_signs_but_sha1_cannot_be_chosen() {
        for (algorithm, name) in NAMES {
            let is_old = matches!(algorithm as u8, 5 | 7);
            assert_eq!(Algorithm::parse(name), (!is_old).then_some(algorithm));
            let key = reloaded(&SigningKey::generate(algorithm, true));
            assert!(key.can_sign() && key.is_ksk());
            assert_eq!((key.is_weak(), algorithm.name()), (is_old, name));
            assert_eq!(matches!(key.pair, Some(Pair::WeakRsa(_))), is_old);

            let derived = SigningKey::from_private(&key.to_pkcs8(), algorithm as u8, true);
            assert_eq!(derived.unwrap().data, key.data);
        }
    }

    #[test]
    fn a_ksk_of_1024_bits_signs_with_each_digest() {
        let private = short_key();
        let der = private.to_pkcs8_der().unwrap();
        let field = |name: &str| {
            let number = match name {
                "PrivateExponent" => private.d(),
                "Prime1" => &private.primes()[0],
                "Prime2" => &private.primes()[1],
                _ => return None,
            };
            Some(number.to_be_bytes().to_vec())
        };
        for algorithm in [5, 7, 8, 10] {
            let key = SigningKey::from_private(der.as_bytes(), algorithm, true).unwrap();
            assert!(key.data.ends_with(&private.n_bytes()));
            let key = reloaded(&SigningKey::from_bind(&key.data, field).unwrap());
            assert!(key.can_sign() && key.is_weak() && key.is_ksk());
        }
    }

    #[test]
    fn a_damaged_weak_key_is_refused() {
        let der = short_key().to_pkcs8_der().unwrap().as_bytes().to_vec();
        let key = SigningKey::from_private(&der, 5, false).unwrap();
        for number in [
            vec![],
            vec![0],
            vec![1],
            vec![0xff; 64],
            vec![0xff; 100_000],
        ] {
            assert!(SigningKey::from_bind(&key.data, |_| Some(number.clone())).is_err());
        }
        for index in (0..der.len()).step_by(7) {
            let mut damaged = der.clone();
            damaged[index] ^= 0x81;
            // The numbers that only speed it up are worked out anew, so they may be damaged.
            let read = SigningKey::from_private(&damaged, 5, false);
            assert!(read.map_or(true, |read| read.data == key.data));
        }
        assert!(SigningKey::from_private(&der, 13, false).is_err());
        assert!(SigningKey::from_private(&der, 16, false).is_err());
    }

    #[test]
    fn a_key_without_a_private_half_loads_and_is_measured_in_bits() {
        let data = |top, octets| [&[1, 1, 3, 8, 1, 3, top][..], &vec![0xff; octets]].concat();
        for (top, is_weak) in [(0x7f, true), (0x80, false)] {
            let key = reloaded(&SigningKey::from_public(&data(top, 255)).unwrap());
            assert!(key.is_ksk() && !key.can_sign());
            assert_eq!(key.is_weak(), is_weak);
        }
        let too_short = SigningKey::from_bind(&data(0x7f, 127), |_| None).unwrap();
        assert!(!too_short.can_sign() && too_short.is_weak());
    }
}
