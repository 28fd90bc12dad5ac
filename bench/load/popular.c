/* A resolver's clients, whose names follow Zipf's law, and all the servers that it asks. Those make
 * their replies by rule, so the tree needs no zones, and each miss is seen.
 *
 *   popular PORT NAMES SEED SECONDS COUNT        as fast as the replies come, COUNT queries at most
 *   popular PORT NAMES SEED SECONDS RATE FLOOD   at RATE a second, and FLOOD more below `slow.test`
 *
 * Name number N is `hN.siteM.test`. A site M has four names of unrelated ranks and two name servers. */
#include "common.h"
#include <math.h>
#include <sys/epoll.h>

enum { WINDOW = 128, IDS = 65536, PER_SITE = 4, DELAYED = 1 << 17, TTL = 86400 };
enum { A = 1, NS = 2, SOA = 6, OPT = 41, NXDOMAIN = 3 };

/* The levels have their servers at 127.0.0.2 and so on, and a second each at 127.0.1.2 and so on. */
enum level { ROOT, TLD, LEAF, SLOW, LEVELS };

static const double SLOW_S = 2, PATIENCE_S = 1;

struct packet {
    struct sockaddr_in peer;
    int size;
    uint8_t data[320];
};

static struct { uint32_t name; int is_open; double due; } asked[IDS];
static struct { struct packet packet; int fd; double due; } delayed[DELAYED];
static long names, misses, upstream, slow_upstream, wrong, delayed_in, delayed_out, flooded;
static double *waits, *miss_waits;
static long miss_count;
static uint8_t *is_missed;
static struct sockaddr_in resolver;

static int open_socket(uint32_t host, int port) {
    struct sockaddr_in local = address(host, port);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0), size = 8 << 20;
    setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size);
    if (bind(fd, (void *)&local, sizeof local)) die("bind");
    return fd;
}

static int exchange(int fd, struct packet *packets, int count, int is_sending) {
    struct mmsghdr messages[BATCH];
    struct iovec iov[BATCH];
    for (int i = 0; i < count; i++) {
        iov[i] = (struct iovec){packets[i].data, is_sending ? (size_t)packets[i].size : sizeof packets->data / 2};
        messages[i].msg_hdr = (struct msghdr){&packets[i].peer, sizeof packets->peer, &iov[i], 1, 0, 0, 0};
    }
    count = is_sending ? sendmmsg(fd, messages, count, 0) : recvmmsg(fd, messages, count, 0, NULL);
    for (int i = 0; i < count; i++) packets[i].size = messages[i].msg_len;
    return count < 0 ? 0 : count;
}

static void put(struct packet *p, const void *octets, int size) { memcpy(p->data + p->size, octets, size), p->size += size; }

static void put_label(struct packet *p, const char *form, long number) {
    p->size += 1 + (p->data[p->size] = sprintf((char *)p->data + p->size + 1, form, number));
}

/* `section` is 0 to 2, and the owner is at this offset. */
static void put_record(struct packet *p, int section, int owner, int type, const void *data, int size) {
    put(p, (uint8_t[]){0xc0, owner, 0, type, 0, 1, 0, TTL >> 16, TTL >> 8 & 255, TTL & 255, 0, size}, 12);
    put(p, data, size);
    p->data[7 + 2 * section]++;
}

static void put_address(struct packet *p, int section, int owner, uint32_t host) {
    put_record(p, section, owner, A, &(uint32_t){htonl(host)}, 4);
}

static uint32_t server_of(enum level level, int second) { return 0x7f000002 + level + (second << 8); }

static uint32_t address_of(uint32_t name) { return 0x0b000000 + name; }

/* The NS records of the zone at this offset, and their addresses. */
static void put_servers(struct packet *p, int section, int zone, enum level level) {
    int hosts[2];
    for (int i = 0; i < 2; i++) {
        hosts[i] = p->size + 12;
        put_record(p, section, zone, NS, (uint8_t[]){3, 'n', 's', '1' + i, 0xc0, zone}, 6);
    }
    for (int i = 0; i < 2; i++) put_address(p, 2, hosts[i], server_of(level, i));
}

/* Turns a query into its reply. */
static void answer(struct packet *p, enum level level) {
    int starts[128], labels = 0, at = HEADER, depth = level == SLOW ? LEAF : level;
    for (; p->data[at]; at += 1 + p->data[at]) starts[labels++] = at;
    starts[labels] = at;
    int type = p->data[at + 2], has_edns = p->data[11], apex = starts[labels > depth ? labels - depth : 0];
    const char *first = (char *)p->data + HEADER + 1;
    int is_host = labels == depth + 1 && !strncasecmp(first - 1, "\3ns", 3);
    int is_name = level == LEAF && labels == depth + 1 && (*first | 32) == 'h';
    p->size = at + 5;
    memcpy(p->data + 2, (uint8_t[]){0x84, 0, 0, 1, 0, 0, 0, 0, 0, 0}, 10);
    if (level < LEAF && labels > depth && !is_host) {
        int cut = starts[labels - depth - 1];
        p->data[2] = 0x80;
        put_servers(p, 1, cut, strncasecmp((char *)p->data + cut, "\4slow", 5) ? level + 1 : SLOW);
    } else if (labels == depth && type == NS) {
        put_servers(p, 0, apex, level);
    } else if (is_host && type == A) {
        put_address(p, 0, HEADER, server_of(level, first[2] == '2'));
    } else if (is_name && type == A) {
        long name = atol(first + 1) % names;
        put_address(p, 0, HEADER, address_of(name));
        misses++, is_missed[name] = 1;
    } else {
        p->data[3] = labels == depth || is_host || is_name ? 0 : NXDOMAIN;
        put_record(p, 1, apex, SOA, (uint8_t[24]){0xc0, apex, 0xc0, apex, [22] = 14}, 24);
    }
    if (has_edns) put(p, (uint8_t[11]){0, 0, OPT, 4, 208}, 11), p->data[11]++;
}

static void serve(int fd, enum level level) {
    struct packet packets[BATCH];
    int count = exchange(fd, packets, BATCH, 0);
    for (int i = 0; i < count; i++) answer(&packets[i], level);
    *(level == SLOW ? &slow_upstream : &upstream) += count;
    if (level != SLOW) exchange(fd, packets, count, 1);
    for (int i = 0; level == SLOW && i < count && delayed_in - delayed_out < DELAYED; i++)
        delayed[delayed_in++ % DELAYED] = (typeof(*delayed)){packets[i], fd, now() + SLOW_S};
}

static void begin_query(struct packet *p, uint16_t id) {
    p->peer = resolver, p->size = 0;
    put(p, (uint8_t[HEADER]){id >> 8, id, 1, 0, 0, 1, [11] = 1}, HEADER);
}

static void end_query(struct packet *p) { put(p, "\4test\0\0\1\0\1\0\0\x29\x04\xd0\0\0\0\0\0\0", 21); }

/* Rank N is drawn with a chance in proportion to 1/N. */
static void ask(int fd, int count, double start, double rate) {
    struct packet packets[BATCH];
    for (int i = 0; i < count; i++, sent++) {
        uint32_t name = (long)(pow(2 * names + 1, drand48()) / 2 - 0.5) % names;
        asked[sent % IDS] = (typeof(*asked)){name, 1, rate ? start + sent / rate : 0};
        is_missed[name] = 0;
        begin_query(&packets[i], sent);
        put_label(&packets[i], "h%ld", name);
        put_label(&packets[i], "site%ld", name * 2654435761L % names / PER_SITE);
        end_query(&packets[i]);
    }
    exchange(fd, packets, count, 1);
}

static void flood(int fd) {
    struct packet packet;
    begin_query(&packet, flooded++);
    put_label(&packet, "r%lx", random() << 31 | random());
    put(&packet, "\4slow", 5);
    end_query(&packet);
    exchange(fd, &packet, 1, 1);
}

static void hear(int fd) {
    struct packet packets[BATCH];
    for (int i = 0, count = exchange(fd, packets, BATCH, 0); i < count; i++) {
        uint8_t *reply = packets[i].data;
        typeof(*asked) *query = &asked[reply[0] << 8 | reply[1]];
        uint8_t expected[6] = {0, 4};
        memcpy(expected + 2, &(uint32_t){htonl(address_of(query->name))}, 4);
        if (!query->is_open) continue;
        query->is_open = 0;
        if (reply[3] & 15 || !memmem(reply, packets[i].size, expected, 6)) {
            wrong++;
            continue;
        }
        if (waits) waits[answered] = now() - query->due;
        if (waits && is_missed[query->name]) miss_waits[miss_count++] = waits[answered];
        answered++;
    }
}

static int ascending(const void *a, const void *b) {
    return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

int main(int argc, char **argv) {
    if (argc != 6 && argc != 7) return fputs("usage: popular PORT NAMES SEED SECONDS {COUNT | RATE FLOOD}\n", stderr), 2;
    resolver = address(INADDR_LOOPBACK, atoi(argv[1]));
    is_missed = calloc(names = atol(argv[2]), 1);
    srand48(atol(argv[3])), srandom(atol(argv[3]));
    double seconds = atof(argv[4]), rate = argc == 7 ? atof(argv[5]) : 0, flood_rate = rate ? atof(argv[6]) : 0;
    long total = rate ? seconds * rate : atol(argv[5]);
    if (rate) waits = calloc(total, sizeof *waits), miss_waits = calloc(total, sizeof *waits);

    int poller = epoll_create1(0), client = open_socket(0x7f010001, 0), flooder = open_socket(0x7f010002, 0);
    for (long i = 0; i < 2 * LEVELS; i++) {
        long fd = open_socket(server_of(i / 2, i % 2), 53);
        epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.u64 = fd << 8 | i / 2}});
    }
    double start = now(), time;
    while ((time = now() - start) < seconds + PATIENCE_S && answered + wrong < total) {
        long due = rate ? time * rate + 1 : answered + wrong + WINDOW;
        due = (due < total ? due : total) - sent;
        if (due >= (rate || total - sent < BATCH ? 1 : BATCH / 2)) ask(client, due < BATCH ? due : BATCH, start, rate);
        /* At random moments, so that it does not keep step with the other clients. */
        static double next_flood;
        if (flood_rate && time < seconds && time >= next_flood)
            flood(flooder), next_flood -= log((random() + 1.0) / (RAND_MAX + 1.0)) / flood_rate;
        hear(client);
        struct epoll_event ready[2 * LEVELS];
        for (int i = 0, count = epoll_wait(poller, ready, 2 * LEVELS, 0); i < count; i++)
            serve(ready[i].data.u64 >> 8, ready[i].data.u64 & 255);
        typeof(*delayed) *next = &delayed[delayed_out % DELAYED];
        if (delayed_out < delayed_in && next->due <= now()) exchange(next->fd, &next->packet, 1, 1), delayed_out++;
    }
    /* An answer that has not come counts with the whole of the patience. */
    for (long i = answered; waits && i < total; i++) waits[i] = miss_waits[miss_count++] = PATIENCE_S;
    if (waits) qsort(waits, total, sizeof *waits, ascending), qsort(miss_waits, miss_count, sizeof *waits, ascending);
    printf("{\"seconds\":%f,\"answered\":%ld,\"failed\":%ld,\"misses\":%ld,\"upstream\":%ld,\"slow_upstream\":%ld,"
           "\"p50_us\":%f,\"p99_us\":%f,\"miss_p50_us\":%f}\n",
           time, answered, total - answered, misses, upstream, slow_upstream, waits ? waits[total / 2] * 1e6 : 0,
           waits ? waits[total * 99 / 100] * 1e6 : 0, waits ? miss_waits[miss_count / 2] * 1e6 : 0);
}
