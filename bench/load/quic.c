/* Queries over QUIC to loopback, with WINDOW under way on each connection. With a WINDOW of 0, each
 * query has a new connection and a full handshake.
 *
 *   quic PORT QUERIES SECONDS CONNECTIONS WINDOW */
#include "common.h"
#include <gnutls/crypto.h>
#include <ngtcp2/ngtcp2_crypto.h>
#include <ngtcp2/ngtcp2_crypto_gnutls.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { CREDIT = 1 << 30 };

struct connection {
    ngtcp2_crypto_conn_ref reference;
    ngtcp2_conn *quic;
    gnutls_session_t tls;
    struct sockaddr_in own;
    ngtcp2_path path;
    int fd, asked, awaited;
    /* The query that has a stream and has yet to be written whole. */
    int64_t stream;
    ngtcp2_vec rest;
};

static struct sockaddr_in server;
static gnutls_certificate_credentials_t credentials;
static gnutls_priority_t priority;
static int poller, window;

static ngtcp2_tstamp stamp(void) { return now() * 1e9; }

static ngtcp2_conn *quic_of(ngtcp2_crypto_conn_ref *reference) { return ((struct connection *)reference)->quic; }

static void fill(uint8_t *octets, size_t size, const ngtcp2_rand_ctx *unused) { gnutls_rnd(GNUTLS_RND_NONCE, octets, size); }

static int new_id(ngtcp2_conn *quic, ngtcp2_cid *id, uint8_t *token, size_t size, void *c) {
    fill(id->data, id->datalen = size, NULL);
    fill(token, NGTCP2_STATELESS_RESET_TOKENLEN, NULL);
    return 0;
}

/* A reply may come in pieces. One is checked if its first piece has the header. */
static int take(ngtcp2_conn *quic, uint32_t flags, int64_t stream, uint64_t offset, const uint8_t *data, size_t size, void *c, void *unused) {
    if (!offset && size >= 2 + HEADER) tally_answer(data + 2, data[0] << 8 | data[1]);
    if (flags & NGTCP2_STREAM_DATA_FLAG_FIN) ((struct connection *)c)->awaited--;
    return 0;
}

static void begin(struct connection *c) {
    static const ngtcp2_callbacks callbacks = {
        .client_initial = ngtcp2_crypto_client_initial_cb,
        .recv_crypto_data = ngtcp2_crypto_recv_crypto_data_cb,
        .encrypt = ngtcp2_crypto_encrypt_cb,
        .decrypt = ngtcp2_crypto_decrypt_cb,
        .hp_mask = ngtcp2_crypto_hp_mask_cb,
        .recv_retry = ngtcp2_crypto_recv_retry_cb,
        .update_key = ngtcp2_crypto_update_key_cb,
        .delete_crypto_aead_ctx = ngtcp2_crypto_delete_crypto_aead_ctx_cb,
        .delete_crypto_cipher_ctx = ngtcp2_crypto_delete_crypto_cipher_ctx_cb,
        .get_path_challenge_data = ngtcp2_crypto_get_path_challenge_data_cb,
        .version_negotiation = ngtcp2_crypto_version_negotiation_cb,
        .recv_stream_data = take,
        .rand = fill,
        .get_new_connection_id = new_id,
    };
    *c = (struct connection){{quic_of}, .own = address(0x7f010000 | host_of(++sent), 0)};
    c->fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    if (bind(c->fd, (void *)&c->own, sizeof c->own) || connect(c->fd, (void *)&server, sizeof server)) die("connect");
    epoll_ctl(poller, EPOLL_CTL_ADD, c->fd, &(struct epoll_event){EPOLLIN, {c}});
    c->path = (ngtcp2_path){{(void *)&c->own, sizeof c->own}, {(void *)&server, sizeof server}};

    gnutls_init(&c->tls, GNUTLS_CLIENT | GNUTLS_NO_END_OF_EARLY_DATA | GNUTLS_KEY_SHARE_TOP);
    ngtcp2_crypto_gnutls_configure_client_session(c->tls);
    gnutls_priority_set(c->tls, priority);
    gnutls_session_set_ptr(c->tls, &c->reference);
    gnutls_credentials_set(c->tls, GNUTLS_CRD_CERTIFICATE, credentials);
    gnutls_alpn_set_protocols(c->tls, &(gnutls_datum_t){(uint8_t *)"doq", 3}, 1, GNUTLS_ALPN_MANDATORY);

    ngtcp2_settings settings;
    ngtcp2_transport_params parameters;
    ngtcp2_cid to, from;
    ngtcp2_settings_default(&settings);
    ngtcp2_transport_params_default(&parameters);
    settings.initial_ts = stamp();
    parameters.initial_max_data = parameters.initial_max_stream_data_bidi_local = CREDIT;
    fill(to.data, to.datalen = 16, NULL);
    fill(from.data, from.datalen = 8, NULL);
    if (ngtcp2_conn_client_new(&c->quic, &to, &from, &c->path, NGTCP2_PROTO_VER_V1, &callbacks, &settings, &parameters, NULL, c))
        fail("cannot make a connection");
    ngtcp2_conn_set_tls_native_handle(c->quic, c->tls);
}

static void end(struct connection *c) {
    uint8_t packet[MAX_MESSAGE];
    ngtcp2_connection_close_error none;
    ngtcp2_connection_close_error_set_application_error(&none, 0, NULL, 0);
    ngtcp2_ssize size = ngtcp2_conn_write_connection_close(c->quic, NULL, NULL, packet, sizeof packet, &none, stamp());
    if (size > 0) send(c->fd, packet, size, 0);
    ngtcp2_conn_del(c->quic);
    gnutls_deinit(c->tls);
    close(c->fd);
}

static void write_packets(struct connection *c) {
    uint8_t packet[MAX_MESSAGE];
    ngtcp2_tstamp time = stamp();
    for (int may_ask = c->awaited <= window / 2;;) {
        int is_wanted = window ? may_ask && c->awaited < window : !c->asked;
        if (!c->rest.len && is_wanted && !ngtcp2_conn_open_bidi_stream(c->quic, &c->stream, NULL)) {
            struct iovec query = next_query();
            c->rest = (ngtcp2_vec){(uint8_t *)query.iov_base - 2, query.iov_len + 2};
            c->asked++, c->awaited++;
        }
        ngtcp2_ssize taken, size = ngtcp2_conn_writev_stream(
            c->quic, NULL, NULL, packet, sizeof packet, &taken, NGTCP2_WRITE_STREAM_FLAG_MORE | NGTCP2_WRITE_STREAM_FLAG_FIN,
            c->rest.len ? c->stream : -1, &c->rest, c->rest.len > 0, time);
        if (taken > 0) c->rest.base += taken, c->rest.len -= taken;
        if (size == NGTCP2_ERR_WRITE_MORE) continue;
        if (size < 0) fail(ngtcp2_strerror(size));
        if (!size) return;
        send(c->fd, packet, size, 0);
    }
}

static void take_turn(struct connection *c) {
    uint8_t packet[MAX_MESSAGE];
    for (ssize_t size; (size = recv(c->fd, packet, sizeof packet, 0)) > 0;) {
        int error = ngtcp2_conn_read_pkt(c->quic, &c->path, NULL, packet, size, stamp());
        if (error) fail(ngtcp2_strerror(error));
    }
    if (!window && c->asked && !c->awaited) end(c), begin(c);
    if (ngtcp2_conn_get_expiry(c->quic) <= stamp()) ngtcp2_conn_handle_expiry(c->quic, stamp());
    write_packets(c);
}

int main(int argc, char **argv) {
    if (argc != 6) return fputs("usage: quic PORT QUERIES SECONDS CONNECTIONS WINDOW\n", stderr), 2;
    read_queries(argv[2]);
    int count = atoi(argv[4]);
    server = address(INADDR_LOOPBACK, atoi(argv[1])), window = atoi(argv[5]), poller = epoll_create1(0);
    gnutls_certificate_allocate_credentials(&credentials);
    gnutls_priority_init(&priority, "NORMAL:-VERS-ALL:+VERS-TLS1.3:-GROUP-ALL:+GROUP-X25519:%DISABLE_TLS13_COMPAT_MODE", NULL);
    struct connection *all = calloc(count, sizeof *all);
    double start = now(), seconds = atof(argv[3]);
    for (int i = 0; i < count; i++) begin(&all[i]), write_packets(&all[i]);
    for (int turn = 0; now() - start < seconds; turn = (turn + 1) % count) {
        struct epoll_event ready[BATCH];
        for (int i = 0, n = epoll_wait(poller, ready, BATCH, 0); i < n; i++) take_turn(ready[i].data.ptr);
        if (ngtcp2_conn_get_expiry(all[turn].quic) <= stamp()) take_turn(&all[turn]);
    }
    report(now() - start, 0, 0);
    for (int i = 0; i < count; i++) end(&all[i]);
}
