//! Words that may stand for numbers in record data, from the IANA registries.

use super::numbers::parse_number;

pub struct Mnemonics(&'static [(&'static str, u16)]);

impl Mnemonics {
    /// Reads a number, or one of the words in any case.
    pub fn parse<T: TryFrom<u64>>(&self, text: &[u8]) -> Option<T> {
        parse_number(text).or_else(|| {
            let (_, value) = self
                .0
                .iter()
                .find(|(w, _)| text.eq_ignore_ascii_case(w.as_bytes()))?;
            u64::from(*value).try_into().ok()
        })
    }

    pub fn word(&self, value: u16) -> Option<&'static str> {
        self.0
            .iter()
            .find(|&&(_, v)| v == value)
            .map(|&(word, _)| word)
    }
}

macro_rules! table {
    ($name:ident: $($word:literal $value:literal),* $(,)?) => {
        pub const $name: Mnemonics = Mnemonics(&[$(($word, $value)),*]);
    };
}

table! { ALGORITHMS:
    "RSAMD5" 1, "DH" 2, "DSA" 3, "ECC" 4, "RSASHA1" 5, "NSEC3DSA" 6, "DSA-NSEC3-SHA1" 6,
    "NSEC3RSASHA1" 7, "RSASHA1-NSEC3-SHA1" 7, "RSASHA256" 8, "RSASHA512" 10, "ECCGOST" 12,
    "ECC-GOST" 12, "ECDSAP256SHA256" 13, "ECDSA256" 13, "ECDSAP384SHA384" 14, "ECDSA384" 14,
    "ED25519" 15, "ED448" 16, "INDIRECT" 252, "PRIVATEDNS" 253, "PRIVATEOID" 254,
}

table! { DIGEST_TYPES:
    "SHA-1" 1, "SHA1" 1, "SHA-256" 2, "SHA256" 2, "GOST" 3, "SHA-384" 4, "SHA384" 4,
}

// RFC 2535 section 7.1.
table! { KEY_FLAGS:
    "NOCONF" 0x4000, "NOAUTH" 0x8000, "NOKEY" 0xc000, "FLAG2" 0x2000, "EXTEND" 0x1000,
    "FLAG4" 0x0800, "FLAG5" 0x0400, "USER" 0, "ZONE" 0x0100, "HOST" 0x0200, "NTYP3" 0x0300,
    "FLAG8" 0x0080, "REVOKE" 0x0080, "FLAG9" 0x0040, "FLAG10" 0x0020, "FLAG11" 0x0010,
    "SIG0" 0, "SIG1" 1, "SIG2" 2, "SIG3" 3, "SIG4" 4, "SIG5" 5, "SIG6" 6, "SIG7" 7, "SIG8" 8,
    "SIG9" 9, "SIG10" 10, "SIG11" 11, "SIG12" 12, "SIG13" 13, "SIG14" 14, "SIG15" 15, "KSK" 1,
}

table! { KEY_PROTOCOLS: "NONE" 0, "TLS" 1, "EMAIL" 2, "DNSSEC" 3, "IPSEC" 4, "ALL" 255 }

table! { CERT_TYPES:
    "PKIX" 1, "SPKI" 2, "PGP" 3, "IPKIX" 4, "ISPKI" 5, "IPGP" 6, "ACPKIX" 7, "IACPKIX" 8,
    "URI" 253, "OID" 254,
}

table! { SYNC_SCHEMES: "NOTIFY" 1 }

table! { IP_PROTOCOLS: "ip" 0, "icmp" 1, "igmp" 2, "tcp" 6, "egp" 8, "udp" 17, "sctp" 132 }

// Built in, so that a file means the same on every machine.
table! { SERVICES:
    "tcpmux" 1, "echo" 7, "discard" 9, "systat" 11, "daytime" 13, "netstat" 15, "qotd" 17,
    "chargen" 19, "ftp-data" 20, "ftp" 21, "ssh" 22, "telnet" 23, "smtp" 25, "mail" 25,
    "time" 37, "nameserver" 42, "whois" 43, "nicname" 43, "tacacs" 49, "domain" 53, "bootps" 67,
    "bootpc" 68, "tftp" 69, "gopher" 70, "finger" 79, "http" 80, "www" 80, "link" 87,
    "kerberos" 88, "supdup" 95, "hostnames" 101, "iso-tsap" 102, "pop2" 109, "pop3" 110,
    "pop-3" 110, "sunrpc" 111, "portmapper" 111, "auth" 113, "ident" 113, "sftp" 115,
    "uucp-path" 117, "nntp" 119, "ntp" 123, "netbios-ns" 137, "netbios-dgm" 138,
    "netbios-ssn" 139, "imap" 143, "imap2" 143, "snmp" 161, "snmp-trap" 162, "snmptrap" 162,
    "xdmcp" 177, "bgp" 179, "irc" 194, "ldap" 389, "https" 443, "microsoft-ds" 445,
    "kpasswd" 464, "submissions" 465, "smtps" 465, "isakmp" 500, "exec" 512, "biff" 512,
    "login" 513, "who" 513, "shell" 514, "syslog" 514, "printer" 515, "talk" 517, "ntalk" 518,
    "route" 520, "uucp" 540, "rtsp" 554, "nntps" 563, "submission" 587, "ipp" 631, "ldaps" 636,
    "domain-s" 853, "rsync" 873, "ftps" 990, "telnets" 992, "imaps" 993, "pop3s" 995,
    "socks" 1080, "nfs" 2049, "mysql" 3306, "sip" 5060, "xmpp-client" 5222, "xmpp-server" 5269,
    "postgresql" 5432, "x11" 6000,
}

// The names from `ohttp` on are read but not printed, so that BIND 9.18 takes our output.
table! { SVC_KEYS:
    "mandatory" 0, "alpn" 1, "no-default-alpn" 2, "port" 3, "ipv4hint" 4, "ech" 5,
    "echconfig" 5, "ipv6hint" 6, "dohpath" 7, "ohttp" 8, "tls-supported-groups" 9,
    "docpath" 10, "pvd" 11, "oots" 12,
}
