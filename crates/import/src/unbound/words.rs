//! What it means that a statement of Unbound's is not carried over.

use crate::note::{Effect, Words};

pub const WORDS: Words = Words {
    harmless: "verbosity pidfile directory do-daemonize use-systemd use-syslog log-time-* log-identity log-tag-queryreply \
        log-servfail=no log-destaddr val-log-level log-local-actions=no statistics-* extended-statistics shm-* so-* ip-transparent \
        ip-freebind ip-dscp outgoing-range outgoing-port-* outgoing-num-tcp outgoing-tcp-mss tcp-* edns-* stream-wait-size \
        msg-buffer-size msg-cache-slabs rrset-cache-slabs infra-* key-cache-* neg-cache-size num-queries-per-thread \
        jostle-timeout delay-close udp-connect unknown-server-time-limit discard-timeout wait-limit* fast-server-* \
        harden-* use-caps-for-id caps-* qname-minimisation-strict aggressive-nsec prefetch-key minimal-responses deny-any \
        unwanted-reply-threshold target-fetch-policy val-clean-additional val-bogus-ttl val-sig-skew-* val-max-restart \
        val-nsec3-keysize-iterations serve-expired-* serve-original-ttl=no cache-max-negative-ttl cache-min-negative-ttl \
        prefer-ip4 prefer-ip6 trust-anchor-signaling root-key-sentinel add-holddown del-holddown keep-missing \
        permit-small-holddown hide-trustanchor hide-http-user-agent http-* tls-ciphers* tls-session-ticket-keys tls-use-sni \
        tls-system-cert tls-win-cert tls-cert-bundle ssl-cert-bundle tls-additional-port tls-port https-port tls-service-* \
        ssl-service-* ssl-port pad-* ede* ratelimit* max-sent-count max-query-restarts outbound-msg-retry max-global-quota \
        do-udp=yes do-tcp=yes ignore-cd-flag=no disable-dnssec-lame-check dlv-anchor* zonemd-* for-upstream fallback-enabled \
        stub-prime stub-no-cache=no forward-no-cache=no forward-tcp-upstream stub-tcp-upstream chroot=none ipsecmod-enabled=no \
        ipsecmod-* python=none dynlib=none dnscrypt=none ipset=none cachedb=none answer-cookie cookie-secret* ip-ratelimit=0 \
        ip-ratelimit-* dns64-prefix dns64-synthall=no unblock-lan-zones insecure-lan-zones rpz-log=no rpz-log-name udp-upstream-without-downstream \
        do-nat64=no max-client-subnet-* client-subnet-always-forward=no \
        do-not-query-address=::1 do-not-query-address=127.0.0.1/8 do-not-query-address=127.0.0.0/8",
    others: &[
        (
            Effect::Changed,
            "remote-control",
            "the `zonecut` command uses a socket in the state folder",
        ),
        (
            Effect::Changed,
            "logfile",
            "the log goes to standard error, and so to the journal",
        ),
        (
            Effect::Changed,
            "chroot",
            "the server confines itself with Landlock",
        ),
        (
            Effect::Lost,
            "log-local-actions log-servfail rpz-log",
            "the query log has each result and its rule; set `query-log`",
        ),
        (
            Effect::Changed,
            "do-tcp do-udp",
            "both UDP and TCP are always used",
        ),
        (
            Effect::Changed,
            "ip-ratelimit",
            "the resolver's answers have no limit, and `allow` guards them",
        ),
        (
            Effect::Changed,
            "forward-no-cache stub-no-cache",
            "its answers are cached for their TTLs",
        ),
        (
            Effect::Lost,
            "define-tag access-control-tag* local-zone-tag interface-tag* tags",
            "there are no tags here; use views",
        ),
        (
            Effect::Lost,
            "send-client-subnet client-subnet-*",
            "no client's address is passed on here",
        ),
        (Effect::Lost, "python dynlib", "there are no modules here"),
    ],
};
