//! Transaction signatures (RFC 8945).

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::{constant_time, hmac};
use zonecut_wire::{Class, FoldedName, Header, Name, NameBuf, Rtype, SignedMessage};

use crate::mac::{Hash, MacKey};

/// How far the two clocks may differ, in seconds (section 10).
const FUDGE: u16 = 300;

/// How many messages of a transfer may come without a signature (section 5.3.1).
const MAX_UNSIGNED: usize = 99;

/// An HMAC algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TsigAlgorithm(&'static str, Hash);

impl TsigAlgorithm {
    /// The one to choose for a new key.
    pub const HMAC_SHA256: Self = Self("hmac-sha256", Hash::Sha(hmac::HMAC_SHA256));

    /// Only for the keys that old clients have. Section 6 says not to use it.
    pub const HMAC_MD5: Self = Self("hmac-md5", Hash::Md5);

    /// All that a new key may have, which leaves out [`TsigAlgorithm::HMAC_MD5`].
    pub const ALL: [Self; 5] = [
        Self("hmac-sha1", Hash::Sha(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY)),
        Self("hmac-sha224", Hash::Sha(hmac::HMAC_SHA224)),
        Self::HMAC_SHA256,
        Self("hmac-sha384", Hash::Sha(hmac::HMAC_SHA384)),
        Self("hmac-sha512", Hash::Sha(hmac::HMAC_SHA512)),
    ];

    /// Reads a name such as `hmac-sha256`, or the one that messages have for it.
    pub fn parse(text: &str) -> Option<Self> {
        let is_it = |name: &str| name.eq_ignore_ascii_case(text.trim_end_matches('.'));
        let mut all = Self::ALL.into_iter().chain([Self::HMAC_MD5]);
        all.find(|known| is_it(known.0) || is_it(known.wire_name()))
    }

    /// The size of a MAC, which is also the size that a secret should have.
    pub fn size(self) -> usize {
        self.1.size()
    }

    fn wire_name(self) -> &'static str {
        match self.1 {
            Hash::Md5 => "hmac-md5.sig-alg.reg.int",
            Hash::Sha(_) => self.0,
        }
    }

    fn name(self) -> NameBuf {
        self.wire_name()
            .parse()
            .expect("an algorithm's name is a domain name")
    }
}

impl fmt::Display for TsigAlgorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

/// A shared secret with its name. Nothing prints the secret, and nothing gives it back.
#[derive(Clone, PartialEq, Eq)]
pub struct TsigKey(Arc<(NameBuf, TsigAlgorithm, Box<[u8]>)>);

impl TsigKey {
    /// Makes a key.
    pub fn new(name: Name<'_>, algorithm: TsigAlgorithm, secret: &[u8]) -> TsigKey {
        TsigKey(Arc::new((folded(name), algorithm, secret.into())))
    }

    /// Its name, in lower case.
    pub fn name(&self) -> Name<'_> {
        self.0.0.name()
    }

    /// Its algorithm.
    pub fn algorithm(&self) -> TsigAlgorithm {
        self.0.1
    }
}

impl fmt::Debug for TsigKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "key {}", self.name())
    }
}

/// Why a signature is not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TsigError {
    /// The record cannot be read, or its MAC has an impossible size.
    #[error("the TSIG record is malformed")]
    Malformed,
    /// A message that must be signed is not.
    #[error("the TSIG record is missing")]
    Missing,
    /// The key's name or algorithm is unknown.
    #[error("BADKEY: the key's name or algorithm is unknown")]
    BadKey,
    /// The MAC is wrong.
    #[error("BADSIG: the two secrets differ")]
    BadSig,
    /// The time is outside the fudge.
    #[error("BADTIME: the two clocks differ")]
    BadTime,
    /// The MAC is right but truncated, which is never enough here.
    #[error("BADTRUNC: the MAC is truncated")]
    BadTrunc,
}

const CODES: [(TsigError, u16); 4] = [
    (TsigError::BadSig, 16),
    (TsigError::BadKey, 17),
    (TsigError::BadTime, 18),
    (TsigError::BadTrunc, 22),
];

/// One side of a signed exchange: a request and its replies. Times are seconds since 1970.
pub struct Tsig {
    name: NameBuf,
    algorithm: NameBuf,
    /// Missing if the request's key or MAC was bad, and then the reply has no MAC (section 5.3.2).
    key: Option<MacKey>,
    /// The last MAC with its length, and the unsigned messages since.
    prior: Vec<u8>,
    signed: usize,
    unsigned: usize,
    /// What was wrong with the request, and the time in it.
    refusal: Option<(TsigError, u64)>,
}

/// The data of a TSIG record.
struct Fields<'a> {
    algorithm: Name<'a>,
    time: u64,
    fudge: u16,
    mac: &'a [u8],
    original_id: [u8; 2],
    error: u16,
    other: &'a [u8],
}

impl Tsig {
    /// Starts the client's side.
    pub fn new(key: &TsigKey) -> Tsig {
        let (name, algorithm, secret) = &*key.0;
        Tsig::with(
            name.clone(),
            algorithm.name(),
            Some(MacKey::new(algorithm.1, secret)),
        )
    }

    /// Starts the server's side by checking a request (section 5.2). Unless that is malformed,
    /// the result can sign the reply, even one that reports a [refusal](Tsig::refusal).
    pub fn accept(
        request: &[u8],
        now: u64,
        find: impl FnOnce(Name<'_>) -> Option<TsigKey>,
    ) -> Result<Tsig, TsigError> {
        let message = SignedMessage::parse(request).ok_or(TsigError::Malformed)?;
        let fields = Fields::parse(message.data).ok_or(TsigError::Malformed)?;
        let unknown = || Tsig::with(folded(message.key.name()), folded(fields.algorithm), None);
        let mut tsig = find(message.key.name()).map_or_else(unknown, |key| Tsig::new(&key));
        match tsig.check(&message, &fields, now) {
            Ok(()) => {}
            Err(TsigError::Malformed) => return Err(TsigError::Malformed),
            Err(error) => {
                if matches!(error, TsigError::BadKey | TsigError::BadSig) {
                    tsig = unknown();
                }
                tsig.refusal = Some((error, fields.time));
            }
        }
        Ok(tsig)
    }

    /// Why the request was not accepted. Its reply must then be NOTAUTH.
    pub fn refusal(&self) -> Option<TsigError> {
        self.refusal.map(|(error, _)| error)
    }

    /// The name of the key, in lower case.
    pub fn key_name(&self) -> Name<'_> {
        self.name.name()
    }

    /// The number of octets that [`Tsig::sign`] adds.
    pub fn size(&self) -> usize {
        let mac = self.key.as_ref().map_or(0, MacKey::size);
        let other = if self.refusal() == Some(TsigError::BadTime) {
            6
        } else {
            0
        };
        self.name.name().size() + 10 + self.algorithm.name().size() + 16 + mac + other
    }

    /// Appends the TSIG record to a whole message.
    pub fn sign(&mut self, message: &mut Vec<u8>, now: u64) {
        let Some(mut header) = Header::parse(message) else {
            return;
        };
        let (algorithm, clock) = (self.algorithm.clone(), now.to_be_bytes());
        let mut fields = Fields {
            algorithm: algorithm.name(),
            time: now,
            fudge: FUDGE,
            mac: &[],
            original_id: header.id.to_be_bytes(),
            error: CODES
                .iter()
                .find(|known| Some(known.0) == self.refusal())
                .map_or(0, |known| known.1),
            other: &[],
        };
        // The client can check this reply by its own clock, and learns ours (section 5.2.3).
        if let Some((TsigError::BadTime, theirs)) = self.refusal {
            (fields.time, fields.other) = (theirs, &clock[2..]);
        }
        let mac = self.mac(header, &message[Header::SIZE..], &fields);
        fields.mac = mac.as_deref().unwrap_or_default();
        self.advance(fields.mac);

        let timers = fields.timers();
        let parts = [
            algorithm.name().wire(),
            &timers,
            &counted(fields.mac),
            &fields.original_id,
            &fields.tail(),
        ];
        message.extend_from_slice(self.name.name().wire());
        message.extend(
            [Rtype::TSIG.0, Class::ANY.0, 0, 0]
                .map(u16::to_be_bytes)
                .as_flattened(),
        );
        message.extend(counted(&parts.concat()));
        header.records[2] += 1;
        message[..Header::SIZE].copy_from_slice(&header.to_wire());
    }

    /// Checks the next reply (section 5.4). After the last, check [`Tsig::is_complete`].
    pub fn verify(&mut self, reply: &[u8], now: u64) -> Result<(), TsigError> {
        let Some(message) = SignedMessage::parse(reply) else {
            if self.signed < 2 || self.unsigned == MAX_UNSIGNED {
                return Err(TsigError::Missing);
            }
            self.unsigned += 1;
            self.prior.extend_from_slice(reply);
            return Ok(());
        };
        let fields = Fields::parse(message.data).ok_or(TsigError::Malformed)?;
        match CODES.iter().find(|known| known.1 == fields.error) {
            Some(&(error, _)) => Err(error),
            None => self.check(&message, &fields, now),
        }
    }

    /// Whether a signature covers every reply so far.
    pub fn is_complete(&self) -> bool {
        self.signed >= 2 && self.unsigned == 0
    }

    fn with(name: NameBuf, algorithm: NameBuf, key: Option<MacKey>) -> Tsig {
        Tsig {
            name,
            algorithm,
            key,
            prior: Vec::new(),
            signed: 0,
            unsigned: 0,
            refusal: None,
        }
    }

    /// Key, MAC, time and truncation, in that order.
    fn check(
        &mut self,
        message: &SignedMessage<'_>,
        fields: &Fields<'_>,
        now: u64,
    ) -> Result<(), TsigError> {
        let header = Header {
            id: u16::from_be_bytes(fields.original_id),
            ..message.header
        };
        let is_ours = message.key == self.name && fields.algorithm == self.algorithm.name();
        let mac = self
            .mac(header, message.body, fields)
            .filter(|_| is_ours)
            .ok_or(TsigError::BadKey)?;
        let (ours, theirs) = (&mac[..], fields.mac);
        // An empty MAC is how an error looks, and in a request it is simply wrong.
        if !theirs.is_empty() && !((ours.len() / 2).max(10)..=ours.len()).contains(&theirs.len()) {
            return Err(TsigError::Malformed);
        }
        if theirs.is_empty()
            || constant_time::verify_slices_are_equal(&ours[..theirs.len()], theirs).is_err()
        {
            return Err(TsigError::BadSig);
        }
        self.advance(theirs);
        if now.abs_diff(fields.time) > fields.fudge.into() {
            return Err(TsigError::BadTime);
        }
        if theirs.len() < ours.len() {
            Err(TsigError::BadTrunc)
        } else {
            Ok(())
        }
    }

    /// Section 4.3. From the second reply on, only the times are covered (section 5.3.1).
    fn mac(&self, header: Header, body: &[u8], fields: &Fields<'_>) -> Option<Vec<u8>> {
        let (key, timers) = (self.key.as_ref()?, fields.timers());
        let variables = if self.signed < 2 {
            let class_and_ttl = [0, 255, 0, 0, 0, 0];
            let (name, algorithm) = (self.name.name().wire(), self.algorithm.name().wire());
            [name, &class_and_ttl, algorithm, &timers, &fields.tail()].concat()
        } else {
            timers.to_vec()
        };
        Some(key.sign(&[&self.prior, &header.to_wire(), body, &variables]))
    }

    fn advance(&mut self, mac: &[u8]) {
        (self.prior, self.signed, self.unsigned) = (counted(mac), self.signed + 1, 0);
    }
}

impl fmt::Debug for Tsig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TSIG with key {}", self.name)
    }
}

impl<'a> Fields<'a> {
    fn parse(data: &'a [u8]) -> Option<Self> {
        let (algorithm, rest) = Name::split(data)?;
        let (timers, rest) = rest.split_first_chunk()?;
        let (mac, rest) = split_counted(rest)?;
        let (&[a, b, c, d], rest) = rest.split_first_chunk()?;
        let (other, []) = split_counted(rest)? else {
            return None;
        };
        let (timers, error) = (u64::from_be_bytes(*timers), u16::from_be_bytes([c, d]));
        Some(Fields {
            algorithm,
            time: timers >> 16,
            fudge: timers as u16,
            mac,
            original_id: [a, b],
            error,
            other,
        })
    }

    fn timers(&self) -> [u8; 8] {
        (self.time << 16 | u64::from(self.fudge)).to_be_bytes()
    }

    fn tail(&self) -> Vec<u8> {
        [&self.error.to_be_bytes()[..], &counted(self.other)].concat()
    }
}

fn counted(octets: &[u8]) -> Vec<u8> {
    [&(octets.len() as u16).to_be_bytes(), octets].concat()
}

fn split_counted(data: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = data.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*len).into())
}

fn folded(name: Name<'_>) -> NameBuf {
    FoldedName::new(name).name().to_buf()
}
