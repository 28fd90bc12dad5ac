/* What the load generators share. Each reads QUERIES, which holds DNS messages, each behind a
 * two-byte length, stops by itself after SECONDS, and prints one JSON object. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

enum { BATCH = 32, MAX_MESSAGE = 1500, HEADER = 12 };

static uint8_t *queries;
static size_t queries_size;
static long sent, answered, lost, bytes, truncated, rcodes[16];

static void die(const char *what) {
    perror(what);
    exit(1);
}

static inline void fail(const char *why) {
    fprintf(stderr, "%s\n", why);
    exit(1);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static inline struct sockaddr_in address(uint32_t host, int port) {
    return (struct sockaddr_in){AF_INET, htons(port), {htonl(host)}, {0}};
}

static void read_queries(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) die(path);
    fseek(file, 0, SEEK_END);
    queries_size = ftell(file);
    rewind(file);
    queries = malloc(queries_size);
    if (fread(queries, 1, queries_size, file) != queries_size) die(path);
}

static struct iovec next_query(void) {
    static size_t at;
    struct iovec query = {queries + at + 2, queries[at] << 8 | queries[at + 1]};
    at = (at + 2 + query.iov_len) % queries_size;
    return query;
}

/* Spreads the queries over 65,536 hosts, so that a server cannot merge replies to one client. */
static inline uint32_t host_of(long query) { return query * 40503 & 0xffff; }

static void tally(const uint8_t *reply, size_t size) {
    if (size < HEADER) return;
    answered++;
    bytes += size;
    truncated += reply[2] >> 1 & 1;
    rcodes[reply[3] & 15]++;
}

/* For the workloads in which every name has an address. */
static inline void tally_answer(const uint8_t *reply, size_t size) {
    if (size < HEADER || !(reply[2] & 0x80) || reply[3] & 15 || !reply[7]) fail("a reply has no answer");
    tally(reply, size);
}

static void report(double seconds, double p50, double p99) {
    printf("{\"seconds\":%f,\"answered\":%ld,\"lost\":%ld,\"bytes\":%ld,\"truncated\":%ld,"
           "\"noerror\":%ld,\"nxdomain\":%ld,\"p50_us\":%f,\"p99_us\":%f}\n",
           seconds, answered, lost, bytes, truncated, rcodes[0], rcodes[3], p50 * 1e6, p99 * 1e6);
}
