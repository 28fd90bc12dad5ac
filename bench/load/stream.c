/* Pipelined queries on a few connections to loopback.
 *
 *   stream PORT QUERIES SECONDS [tls] */
#include "common.h"
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <unistd.h>

enum { CONNECTIONS = 8, WINDOW = 64 };

static struct connection {
    int fd, awaited;
    SSL *tls;
    size_t held;
    uint8_t input[1 << 17];
} all[CONNECTIONS];

static void open_connection(struct connection *c, int port, SSL_CTX *context) {
    struct sockaddr_in server = address(INADDR_LOOPBACK, port);
    c->fd = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(c->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(c->fd, (void *)&server, sizeof server)) die("connect");
    if (context && !((c->tls = SSL_new(context)) && SSL_set_fd(c->tls, c->fd) && SSL_connect(c->tls) == 1)) die("TLS");
    fcntl(c->fd, F_SETFL, O_NONBLOCK);
}

static void take_turn(struct connection *c) {
    if (c->awaited <= WINDOW - BATCH) {
        uint8_t output[BATCH * 512];
        int size = 0;
        for (int i = 0; i < BATCH; i++) {
            struct iovec query = next_query();
            memcpy(output + size, (uint8_t *)query.iov_base - 2, query.iov_len + 2);
            size += query.iov_len + 2;
        }
        if ((c->tls ? SSL_write(c->tls, output, size) : write(c->fd, output, size)) != size) die("write");
        c->awaited += BATCH;
        sent += BATCH;
    }
    for (;;) {
        uint8_t *room = c->input + c->held, *at = c->input;
        int left = sizeof c->input - c->held;
        int count = c->tls ? SSL_read(c->tls, room, left) : read(c->fd, room, left);
        if (count <= 0) return;
        c->held += count;
        for (size_t size; c->held >= 2 && c->held >= 2 + (size = at[0] << 8 | at[1]); c->awaited--) {
            tally(at + 2, size);
            at += 2 + size;
            c->held -= 2 + size;
        }
        memmove(c->input, at, c->held);
    }
}

int main(int argc, char **argv) {
    if (argc != 4 && argc != 5) return fputs("usage: stream PORT QUERIES SECONDS [tls]\n", stderr), 2;
    read_queries(argv[2]);
    SSL_CTX *context = argc == 5 ? SSL_CTX_new(TLS_client_method()) : NULL;
    if (context) SSL_CTX_set_read_ahead(context, 1);
    for (int i = 0; i < CONNECTIONS; i++) open_connection(&all[i], atoi(argv[1]), context);
    double start = now(), seconds = atof(argv[3]);
    for (int i = 0; now() - start < seconds; i++) take_turn(&all[i % CONNECTIONS]);
    report(now() - start, 0, 0);
}
