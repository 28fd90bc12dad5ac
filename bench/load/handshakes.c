/* New TLS connections to loopback, each with a full handshake and one query.
 *
 *   handshakes PORT QUERIES SECONDS CONNECTIONS */
#include "common.h"
#include <errno.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <unistd.h>

struct connection {
    SSL *tls;
    int has_asked, held;
    uint8_t input[MAX_MESSAGE];
};

static void begin(struct connection *c, int port, SSL_CTX *context) {
    struct sockaddr_in server = address(INADDR_LOOPBACK, port);
    struct sockaddr_in own = address(0x7f010000 | host_of(++sent), 0);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (bind(fd, (void *)&own, sizeof own)) die("bind");
    if (connect(fd, (void *)&server, sizeof server) && errno != EINPROGRESS) die("connect");
    *c = (struct connection){.tls = SSL_new(context)};
    SSL_set_fd(c->tls, fd);
    SSL_set_connect_state(c->tls);
}

static void take_turn(struct connection *c) {
    int result = c->has_asked ? SSL_read(c->tls, c->input + c->held, MAX_MESSAGE - c->held) : SSL_do_handshake(c->tls);
    /* A server that leaves Nagle's algorithm on would otherwise wait 40 ms. */
    setsockopt(SSL_get_fd(c->tls), IPPROTO_TCP, TCP_QUICKACK, &(int){1}, sizeof(int));
    if (result <= 0) {
        int error = SSL_get_error(c->tls, result);
        if (error != SSL_ERROR_WANT_READ && error != SSL_ERROR_WANT_WRITE) fail("a connection has failed");
    } else if (!c->has_asked) {
        struct iovec query = next_query();
        c->has_asked = SSL_write(c->tls, (uint8_t *)query.iov_base - 2, query.iov_len + 2) > 0;
    } else if ((c->held += result) > 2 && c->held - 2 == (c->input[0] << 8 | c->input[1])) {
        tally_answer(c->input + 2, c->held - 2);
        SSL_shutdown(c->tls);
        close(SSL_get_fd(c->tls));
        SSL_free(c->tls);
        c->tls = NULL;
    }
}

int main(int argc, char **argv) {
    if (argc != 5) return fputs("usage: handshakes PORT QUERIES SECONDS CONNECTIONS\n", stderr), 2;
    read_queries(argv[2]);
    int count = atoi(argv[4]);
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION);
    SSL_CTX_set1_groups_list(context, "X25519");
    struct connection *all = calloc(count, sizeof *all);
    double start = now(), seconds = atof(argv[3]);
    for (int i = 0; now() - start < seconds; i = (i + 1) % count) {
        if (!all[i].tls) begin(&all[i], atoi(argv[1]), context);
        take_turn(&all[i]);
    }
    report(now() - start, 0, 0);
}
