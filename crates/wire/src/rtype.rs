//! Record types, and the one description of each type's layout.

use std::fmt;

use crate::Field;

/// The type of a record or a question.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Rtype(pub u16);

/// What the data of one record type is made of.
#[derive(Debug)]
#[non_exhaustive]
pub struct Layout {
    /// The fields in order, each with the word for it in messages to people.
    pub fields: &'static [(&'static str, Field)],
    /// How the names among them are treated.
    pub names: NameRule,
}

/// How the names inside the data of a record type are treated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameRule {
    /// May be compressed (RFC 3597 section 4), and is lower case in canonical form.
    Compressed,
    /// Is never compressed, and is lower case in canonical form (RFC 4034 section 6.2).
    Folded,
    /// Is kept exactly as it is (RFC 3597 section 7, RFC 6840 section 5.1).
    Exact,
}

macro_rules! types {
    ($($name:ident $text:literal $code:literal $($rule:ident $fields:tt)?;)*) => {
        impl Rtype {
            $(#[doc = concat!("Type ", $code, ".")] pub const $name: Rtype = Rtype($code);)*

            /// Every type that has a mnemonic.
            pub const KNOWN: &[Rtype] = &[$(Rtype::$name),*];

            /// The layout of the data, or `None` if it is opaque (RFC 3597).
            #[inline]
            pub fn layout(self) -> Option<&'static Layout> {
                match self.0 {
                    $($($code => Some(&Layout {
                        fields: fields!($fields),
                        names: NameRule::$rule,
                    }),)?)*
                    _ => None,
                }
            }

            fn mnemonic(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($text),)*
                    _ => None,
                }
            }

            #[inline]
            fn from_mnemonic(upper: u128) -> Option<Rtype> {
                $(const $name: u128 = pack($text.as_bytes());)*
                match upper {
                    $($name => Some(Rtype::$name),)*
                    _ => None,
                }
            }
        }
    };
}

macro_rules! fields {
    ([$($word:literal $field:ident),*]) => { &[$(($word, Field::$field)),*] };
    ($shared:ident) => { $shared };
}

type FieldList = &'static [(&'static str, Field)];

const TEXT: FieldList = fields!(["text" Strings]);
const SIGNATURE: FieldList = fields!([
    "covered type" Type, "algorithm" Algorithm, "label count" U8, "original TTL" U32,
    "expiration" Time, "inception" Time, "key tag" U16, "signer" Name, "signature" Base64
]);
const PUBLIC_KEY: FieldList = fields!([
    "flags" KeyFlags, "protocol" KeyProtocol, "algorithm" Algorithm, "key" OptionalBase64
]);
const KEY_DIGEST: FieldList =
    fields!(["key tag" U16, "algorithm" Algorithm, "digest type" DigestType, "digest" Hex]);
const ASSOCIATION: FieldList =
    fields!(["usage" U8, "selector" U8, "matching type" U8, "certificate data" Hex]);
const SERVICE: FieldList = fields!(["priority" U16, "target" Name, "parameters" SvcParams]);

types! {
    A "A" 1 Exact ["address" Ipv4];
    NS "NS" 2 Compressed ["name server" Name];
    MD "MD" 3 Compressed ["host" Name];
    MF "MF" 4 Compressed ["host" Name];
    CNAME "CNAME" 5 Compressed ["target" Name];
    SOA "SOA" 6 Compressed [
        "primary server" Name, "mailbox" Name, "serial" U32,
        "refresh time" Period, "retry time" Period, "expiry time" Period, "negative TTL" Period
    ];
    MB "MB" 7 Compressed ["host" Name];
    MG "MG" 8 Compressed ["mailbox" Name];
    MR "MR" 9 Compressed ["mailbox" Name];
    NULL "NULL" 10;
    WKS "WKS" 11 Exact ["address" Ipv4, "protocol" IpProtocol, "services" Ports];
    PTR "PTR" 12 Compressed ["target" Name];
    HINFO "HINFO" 13 Exact ["CPU" String, "operating system" String];
    MINFO "MINFO" 14 Compressed ["responsible mailbox" Name, "error mailbox" Name];
    MX "MX" 15 Compressed ["preference" U16, "mail server" Name];
    TXT "TXT" 16 Exact TEXT;
    RP "RP" 17 Folded ["mailbox" Name, "text name" Name];
    AFSDB "AFSDB" 18 Folded ["subtype" U16, "host" Name];
    X25 "X25" 19 Exact ["address" String];
    ISDN "ISDN" 20 Exact ["address" String, "subaddress" OptionalString];
    RT "RT" 21 Folded ["preference" U16, "host" Name];
    NSAP "NSAP" 22 Exact ["address" Nsap];
    NSAP_PTR "NSAP-PTR" 23 Exact ["target" Name];
    SIG "SIG" 24 Folded SIGNATURE;
    KEY "KEY" 25 Exact PUBLIC_KEY;
    PX "PX" 26 Folded ["preference" U16, "RFC 822 name" Name, "X.400 name" Name];
    GPOS "GPOS" 27 Exact ["longitude" String, "latitude" String, "altitude" String];
    AAAA "AAAA" 28 Exact ["address" Ipv6];
    LOC "LOC" 29 Exact ["location" Location];
    NXT "NXT" 30 Folded ["next name" Name, "types" OldTypeBitmap];
    EID "EID" 31 Exact ["identifier" Hex];
    NIMLOC "NIMLOC" 32 Exact ["locator" Hex];
    SRV "SRV" 33 Folded ["priority" U16, "weight" U16, "port" U16, "target" Name];
    ATMA "ATMA" 34 Exact ["address" AtmAddress];
    NAPTR "NAPTR" 35 Folded [
        "order" U16, "preference" U16, "flags" String, "service" String,
        "regular expression" String, "replacement" Name
    ];
    KX "KX" 36 Folded ["preference" U16, "host" Name];
    CERT "CERT" 37 Exact
        ["certificate type" CertType, "key tag" U16, "algorithm" Algorithm, "certificate" Base64];
    A6 "A6" 38 Folded ["address suffix" A6Suffix, "prefix name" Names];
    DNAME "DNAME" 39 Folded ["target" Name];
    SINK "SINK" 40 Exact ["meaning" U8, "coding" U8, "subcoding" U8, "data" OptionalBase64];
    OPT "OPT" 41;
    APL "APL" 42 Exact ["prefixes" Prefixes];
    DS "DS" 43 Exact KEY_DIGEST;
    SSHFP "SSHFP" 44 Exact ["algorithm" U8, "fingerprint type" U8, "fingerprint" OptionalHex];
    IPSECKEY "IPSECKEY" 45 Exact ["precedence" U8, "gateway" Gateway, "key" OptionalBase64];
    RRSIG "RRSIG" 46 Folded SIGNATURE;
    NSEC "NSEC" 47 Exact ["next name" Name, "types" TypeBitmap];
    DNSKEY "DNSKEY" 48 Exact PUBLIC_KEY;
    DHCID "DHCID" 49 Exact ["digest" Base64];
    NSEC3 "NSEC3" 50 Exact [
        "hash algorithm" U8, "flags" U8, "iterations" U16, "salt" Salt,
        "next hash" Base32, "types" TypeBitmap
    ];
    NSEC3PARAM "NSEC3PARAM" 51 Exact
        ["hash algorithm" U8, "flags" U8, "iterations" U16, "salt" Salt];
    TLSA "TLSA" 52 Exact ASSOCIATION;
    SMIMEA "SMIMEA" 53 Exact ASSOCIATION;
    HIP "HIP" 55 Exact ["host identity" HostIdentity, "rendezvous servers" Names];
    NINFO "NINFO" 56 Exact TEXT;
    RKEY "RKEY" 57 Exact PUBLIC_KEY;
    TALINK "TALINK" 58 Exact ["previous name" Name, "next name" Name];
    CDS "CDS" 59 Exact KEY_DIGEST;
    CDNSKEY "CDNSKEY" 60 Exact PUBLIC_KEY;
    OPENPGPKEY "OPENPGPKEY" 61 Exact ["key" Base64];
    CSYNC "CSYNC" 62 Exact ["serial" U32, "flags" U16, "types" TypeBitmap];
    ZONEMD "ZONEMD" 63 Exact ["serial" U32, "scheme" U8, "hash algorithm" U8, "digest" Hex];
    SVCB "SVCB" 64 Exact SERVICE;
    HTTPS "HTTPS" 65 Exact SERVICE;
    DSYNC "DSYNC" 66 Exact ["type" Type, "scheme" SyncScheme, "port" U16, "target" Name];
    HHIT "HHIT" 67 Exact ["data" Base64];
    BRID "BRID" 68 Exact ["data" Base64];
    SPF "SPF" 99 Exact TEXT;
    UINFO "UINFO" 100;
    UID "UID" 101;
    GID "GID" 102;
    UNSPEC "UNSPEC" 103;
    NID "NID" 104 Exact ["preference" U16, "node identifier" Locator];
    L32 "L32" 105 Exact ["preference" U16, "locator" Ipv4];
    L64 "L64" 106 Exact ["preference" U16, "locator" Locator];
    LP "LP" 107 Exact ["preference" U16, "name" Name];
    EUI48 "EUI48" 108 Exact ["address" Eui48];
    EUI64 "EUI64" 109 Exact ["address" Eui64];
    TKEY "TKEY" 249;
    TSIG "TSIG" 250;
    IXFR "IXFR" 251;
    AXFR "AXFR" 252;
    MAILB "MAILB" 253;
    MAILA "MAILA" 254;
    ANY "ANY" 255;
    URI "URI" 256 Exact ["priority" U16, "weight" U16, "target" Text];
    CAA "CAA" 257 Exact ["flags" U8, "tag" Tag, "value" Text];
    AVC "AVC" 258 Exact TEXT;
    DOA "DOA" 259 Exact
        ["enterprise" U32, "type" U32, "location" U8, "media type" String, "data" Base64OrDash];
    AMTRELAY "AMTRELAY" 260 Exact ["precedence" U8, "relay" Relay];
    RESINFO "RESINFO" 261 Exact TEXT;
    WALLET "WALLET" 262 Exact TEXT;
    TA "TA" 32768 Exact KEY_DIGEST;
    DLV "DLV" 32769 Exact KEY_DIGEST;
}

impl Rtype {
    /// Reads a mnemonic in any case, or the form `TYPE123` (RFC 3597 section 5).
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Rtype> {
        let known = (text.len() < 16)
            .then(|| Rtype::from_mnemonic(pack(text)))
            .flatten();
        known.or_else(|| {
            let (word, digits) = text.split_at_checked(4)?;
            let numbered = word.eq_ignore_ascii_case(b"TYPE") && !digits.starts_with(b"+");
            str::from_utf8(digits)
                .ok()
                .filter(|_| numbered)?
                .parse()
                .ok()
                .map(Rtype)
        })
    }

    /// Whether a name with a CNAME may have this type (RFC 2181 section 10.1, RFC 4035 section 2.5).
    pub fn may_share_with_cname(self) -> bool {
        use Rtype as T;
        matches!(
            self,
            T::CNAME | T::RRSIG | T::NSEC | T::NSEC3 | T::KEY | T::SIG | T::NXT
        )
    }

    /// Whether records of this type can be stored in a zone (RFC 6895 section 3.1).
    #[inline]
    pub fn is_data(self) -> bool {
        !matches!(self.0, 0 | 41 | 128..=255)
    }
}

/// A short word in upper case as one number, behind a 1 that marks where it starts.
#[inline]
const fn pack(mut word: &[u8]) -> u128 {
    let mut packed = 1;
    while let [octet, rest @ ..] = word {
        (packed, word) = (packed << 8 | octet.to_ascii_uppercase() as u128, rest);
    }
    packed
}

impl fmt::Display for Rtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mnemonic() {
            Some(text) => f.write_str(text),
            None => write!(f, "TYPE{}", self.0),
        }
    }
}

impl fmt::Debug for Rtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
