//! What it means that a statement of BIND's is not carried over.

use crate::note::{Effect, Words};

pub const WORDS: Words = Words {
    harmless: "acl primaries masters remote-servers parental-agents tls http dnssec-policy pid-file lock-file dump-file \
        statistics-file memstatistics* secroots-file recursing-file session-keyfile session-keyname session-keyalg \
        managed-keys-directory bindkeys-file key-directory random-device geoip-directory version-file \
        auth-nxdomain=no minimal-* additional-from-* dnssec-enable dnssec-lookaside dnssec-accept-expired=no \
        check-* edns-udp-size edns transfers* transfer-format transfer-message-size max-transfer-* serial-query-rate \
        notify-delay notify-rate startup-notify-rate notify-to-soa recursive-clients tcp-listen-queue tcp-initial-timeout \
        tcp-idle-timeout tcp-keepalive-timeout tcp-advertised-timeout clients-per-query max-clients-per-query fetches-per-* \
        fetch-* resolver-* max-recursion-* max-query-* lame-ttl servfail-ttl max-ncache-ttl min-ncache-ttl cleaning-interval \
        interface-interval statistics-interval heartbeat-interval automatic-interface-scan zone-statistics files datasize \
        stacksize coresize reserved-sockets use-v4-udp-ports use-v6-udp-ports avoid-v4-udp-ports avoid-v6-udp-ports \
        ixfr-from-differences provide-ixfr request-* max-ixfr-* max-journal-size journal masterfile-* flush-zones-on-shutdown \
        use-alt-transfer-source try-tcp-refresh multi-master dialup serial-update-method inline-signing sig-* \
        dnssec-loadkeys-interval dnssec-dnskey-kskonly dnssec-update-mode dnssec-secure-to-insecure update-check-ksk \
        trust-anchor-telemetry root-key-sentinel synth-from-dnssec send-cookie answer-cookie cookie-algorithm \
        nocookie-udp-size require-server-cookie=no prefetch stale-* max-stale-ttl nta-* message-compression no-case-compress \
        preferred-glue glue-cache v6-bias zero-no-soa-ttl* empty-contact empty-server empty-zones-enable disable-empty-zone \
        match-mapped-addresses max-records* max-types-per-name max-zone-ttl max-rsa-exponent-size reuseport attach-cache \
        allow-new-zones=no allow-update-forwarding=none allow-notify bogus=no notify also-notify allow-transfer allow-update \
        allow-recursion allow-query-cache forward forwarders=none recursion dnssec-validation auto-dnssec=off \
        filter-aaaa-on-v4=no filter-aaaa-on-v6=no match-recursive-only=no root-delegation-only delegation-only \
        use-id-pool multiple-cnames fake-iquery has-old-clients host-statistics* acache-* max-acache-size max-cache-size \
        max-cache-ttl min-cache-ttl qname-minimization query-source* trust-anchors managed-keys trusted-keys \
        allow-recursion-on allow-query-cache-on validate-except sortlist=none ipv4only-enable=no",
    others: &[
        (
            Effect::Changed,
            "controls",
            "the `zonecut` command uses a socket in the state folder",
        ),
        (Effect::Changed, "statistics-channels", "set `metrics`"),
        (
            Effect::Changed,
            "min-refresh-time max-refresh-time min-retry-time max-retry-time",
            "the zone's own timers hold",
        ),
        (
            Effect::Changed,
            "auth-nxdomain",
            "only a served zone's denial has AA",
        ),
        (
            Effect::Changed,
            "cookie-secret",
            "give all servers that share an address the same `cookie-secret`",
        ),
        (
            Effect::Changed,
            "window errors-per-second nxdomains-per-second referrals-per-second nodata-per-second all-per-second \
             qps-scale ipv4-prefix-length ipv6-prefix-length max-table-size min-table-size slip exempt-clients",
            "one limit holds for all kinds of reply, for each /24 and /56",
        ),
        (
            Effect::Changed,
            "disable-algorithms disable-ds-digests",
            "what can be validated is, and is not taken as unsigned",
        ),
        (Effect::Lost, "tkey-*", "there is no GSS-TSIG here"),
        (
            Effect::Lost,
            "dlz dyndb database",
            "there are no database back ends here",
        ),
        (
            Effect::Lost,
            "allow-update-forwarding",
            "updates must be sent to the primary",
        ),
        (
            Effect::Lost,
            "allow-new-zones",
            "the zones that `rndc addzone` has made are not read",
        ),
        (
            Effect::Lost,
            "sortlist",
            "addresses take turns here, whoever asks",
        ),
    ],
};
