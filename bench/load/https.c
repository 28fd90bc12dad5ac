/* POSTs over HTTP/2 to loopback, with WINDOW requests under way on each connection. It speaks only
 * as much of the protocol as that takes, so that it is quicker than the servers.
 *
 *   https PORT QUERIES SECONDS CONNECTIONS WINDOW */
#include "common.h"
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <sys/epoll.h>

enum { DATA, HEADERS, RST_STREAM = 3, SETTINGS, PING = 6, GOAWAY, WINDOW_UPDATE };
enum { END_STREAM = 1, ACK = 1, END_HEADERS = 4, FRAME = 9, CREDIT = 1 << 30 };

static struct connection {
    SSL *tls;
    int awaited, size;
    uint32_t stream;
    long window;
    size_t held;
    uint8_t input[1 << 16], output[1 << 16];
} *all;

static void put(struct connection *c, int type, int flags, uint32_t stream, const void *body, int size) {
    uint8_t *at = c->output + c->size;
    memcpy(at, (uint8_t[]){0, size >> 8, size, type, flags}, 5);
    memcpy(at + 5, &(uint32_t){htonl(stream)}, 4);
    memcpy(at + FRAME, body, size);
    c->size += FRAME + size;
}

/* As in any client, the first request puts its fields into HPACK's table, and the rest name them. */
static void request(struct connection *c) {
    static const char first[] = "\x83\x87\x44\x0a/dns-query\x41\x04test"
                                "\x53\x17" "application/dns-message\x5f\x17" "application/dns-message";
    struct iovec query = next_query();
    char head[128];
    int size = sprintf(head, "%s\x0f\x0d%c%zu", c->stream == 1 ? first : "\x83\x87\xc1\xc0\xbf\xbe",
                       query.iov_len < 100 ? 2 : 3, query.iov_len);
    put(c, HEADERS, END_HEADERS, c->stream, head, size);
    put(c, DATA, END_STREAM, c->stream, query.iov_base, query.iov_len);
    c->stream += 2, c->awaited++, c->window -= query.iov_len;
}

static void take(struct connection *c, const uint8_t *frame, int size) {
    const uint8_t *body = frame + FRAME;
    int type = frame[3], flags = frame[4];
    if (type == DATA && size) tally_answer(body, size), c->awaited--;
    if ((type == SETTINGS || type == PING) && !(flags & ACK)) put(c, type, ACK, 0, body, type == PING ? size : 0);
    if (type == WINDOW_UPDATE && !memcmp(frame + 5, "\0\0\0", 4)) c->window += ntohl(*(uint32_t *)body);
    if (type == RST_STREAM || type == GOAWAY) fail("the server has ended a stream or the connection");
}

static void take_turn(struct connection *c, int window) {
    for (int count; (count = SSL_read(c->tls, c->input + c->held, sizeof c->input - c->held)) > 0;) {
        uint8_t *at = c->input;
        c->held += count;
        for (size_t size; c->held >= FRAME && c->held >= FRAME + (size = at[1] << 8 | at[2]);) {
            take(c, at, size);
            at += FRAME + size, c->held -= FRAME + size;
        }
        memmove(c->input, at, c->held);
    }
    if (c->awaited <= window / 2)
        while (c->awaited < window && c->window > 512) request(c);
    if (c->size && SSL_write(c->tls, c->output, c->size) != c->size) die("write");
    c->size = 0;
}

static int open_connection(struct connection *c, int port, SSL_CTX *context) {
    struct sockaddr_in server = address(INADDR_LOOPBACK, port);
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(fd, (void *)&server, sizeof server)) die("connect");
    if (!((c->tls = SSL_new(context)) && SSL_set_fd(c->tls, fd) && SSL_connect(c->tls) == 1)) die("TLS");
    fcntl(fd, F_SETFL, O_NONBLOCK);
    c->stream = 1, c->window = 65535;
    c->size = sprintf((char *)c->output, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    put(c, SETTINGS, 0, 0, "", 0);
    put(c, WINDOW_UPDATE, 0, 0, &(uint32_t){htonl(CREDIT)}, 4);
    if (SSL_write(c->tls, c->output, c->size) != c->size) die("write");
    c->size = 0;
    return fd;
}

int main(int argc, char **argv) {
    if (argc != 6) return fputs("usage: https PORT QUERIES SECONDS CONNECTIONS WINDOW\n", stderr), 2;
    read_queries(argv[2]);
    int count = atoi(argv[4]), window = atoi(argv[5]), poller = epoll_create1(0);
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_alpn_protos(context, (uint8_t *)"\2h2", 3);
    all = calloc(count, sizeof *all);
    for (int i = 0; i < count; i++) {
        int fd = open_connection(&all[i], atoi(argv[1]), context);
        epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {&all[i]}});
    }
    double start = now(), seconds = atof(argv[3]);
    for (int i = 0; i < count; i++) take_turn(&all[i], window);
    for (struct epoll_event ready[BATCH]; now() - start < seconds;)
        for (int i = 0, n = epoll_wait(poller, ready, BATCH, 0); i < n; i++) take_turn(ready[i].data.ptr, window);
    report(now() - start, 0, 0);
}
