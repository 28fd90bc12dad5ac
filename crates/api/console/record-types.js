// What the editor knows of record types. The server takes many more than it suggests.

/** @type {Record<string, string>} */
export const EXAMPLES = {
  A: "192.0.2.1",
  AAAA: "2001:db8::1",
  CAA: '0 issue "ca.example"',
  CNAME: "host.example.net.",
  DNAME: "example.net.",
  DS: "12345 13 2 9F86D081…",
  HTTPS: "1 . alpn=h2,h3",
  MX: "10 mail.example.net.",
  NS: "ns1.example.net.",
  PTR: "host.example.net.",
  SRV: "0 5 443 host.example.net.",
  SSHFP: "4 2 9F86D081…",
  SVCB: "1 host.example.net. port=8443",
  TLSA: "3 1 1 9F86D081…",
  TXT: "v=spf1 mx -all",
};

export const TYPES = [...Object.keys(EXAMPLES), "DNSKEY", "SOA"].sort();

/** A name has at most one record of these. */
export const SINGLE = ["CNAME", "DNAME", "SOA"];

/** Whether the signer would replace an edit. @param {Rrset} rrset @param {Zone} zone */
export function isSigners({ name, type }, { zone, signed }) {
  const isAtApex = name.toLowerCase() === zone.toLowerCase();
  if (["RRSIG", "NSEC", "NSEC3"].includes(type)) return true;
  return signed && isAtApex && ["DNSKEY", "CDS", "CDNSKEY", "NSEC3PARAM"].includes(type);
}
