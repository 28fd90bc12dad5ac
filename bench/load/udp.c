/* UDP on loopback, from 127.1.0.0/16, and the echo server that bounds what any server can reach.
 *
 *   udp PORT QUERIES SECONDS        as fast as the replies come
 *   udp PORT QUERIES SECONDS RATE   at a steady rate, to measure the latency
 *   udp PORT                        echo */
#include "common.h"

enum { WINDOW = 160, IDS = 65536 };

static struct mmsghdr inbox[BATCH];
static struct iovec inbox_iov[BATCH];
static struct sockaddr_in inbox_from[BATCH];
static uint8_t inbox_data[BATCH][MAX_MESSAGE];

static int open_socket(struct sockaddr_in local) {
    int fd = socket(AF_INET, SOCK_DGRAM, 0), size = 8 << 20;
    setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size);
    if (bind(fd, (void *)&local, sizeof local)) die("bind");
    return fd;
}

static int receive(int fd, int flags) {
    for (int i = 0; i < BATCH; i++) {
        inbox_iov[i] = (struct iovec){inbox_data[i], MAX_MESSAGE};
        inbox[i].msg_hdr = (struct msghdr){&inbox_from[i], sizeof inbox_from[i], &inbox_iov[i], 1, 0, 0, 0};
    }
    int count = recvmmsg(fd, inbox, BATCH, flags, NULL);
    return count < 0 ? 0 : count;
}

static void echo(int port) {
    int fd = open_socket(address(INADDR_LOOPBACK, port));
    for (;;) {
        int count = receive(fd, MSG_WAITFORONE);
        for (int i = 0; i < count; i++) {
            inbox_data[i][2] |= 0x80;
            inbox_iov[i].iov_len = inbox[i].msg_len;
        }
        sendmmsg(fd, inbox, count, 0);
    }
}

/* Each query's ID is its number, less the upper bits. */
static void send_queries(int fd, int port, int count) {
    struct sockaddr_in server = address(INADDR_LOOPBACK, port);
    struct mmsghdr outbox[BATCH];
    struct iovec iov[BATCH];
    _Alignas(struct cmsghdr) char control[BATCH][CMSG_SPACE(sizeof(struct in_pktinfo))] = {0};
    for (int i = 0; i < count; i++) {
        uint16_t id = sent + i;
        iov[i] = next_query();
        memcpy(iov[i].iov_base, &id, sizeof id);
        outbox[i].msg_hdr = (struct msghdr){&server, sizeof server, &iov[i], 1, control[i], sizeof control[i], 0};
        struct cmsghdr *header = CMSG_FIRSTHDR(&outbox[i].msg_hdr);
        *header = (struct cmsghdr){CMSG_LEN(sizeof(struct in_pktinfo)), IPPROTO_IP, IP_PKTINFO};
        ((struct in_pktinfo *)CMSG_DATA(header))->ipi_spec_dst.s_addr = htonl(0x7f010000 | host_of(sent + i));
    }
    count = sendmmsg(fd, outbox, count, 0);
    if (count < 0) die("sendmmsg");
    sent += count;
}

static void run(int port, double seconds) {
    int fd = open_socket(address(INADDR_ANY, 0));
    double start = now(), heard = start;
    while (now() - start < seconds) {
        if (sent - answered - lost <= WINDOW - BATCH) send_queries(fd, port, BATCH);
        int count = receive(fd, MSG_DONTWAIT);
        for (int i = 0; i < count; i++) tally(inbox_data[i], inbox[i].msg_len);
        if (count) heard = now();
        else if (now() - heard > 0.2) lost = sent - answered, heard = now();
    }
    report(now() - start, 0, 0);
}

static int ascending(const void *a, const void *b) {
    return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

/* A query's time runs from when it was due, and one that is lost counts as a second. */
static void pace(int port, double seconds, double rate) {
    int fd = open_socket(address(INADDR_ANY, 0));
    long total = seconds * rate;
    double *times = calloc(total, sizeof *times), start = now();
    while (answered < total && now() - start < seconds + 0.2) {
        long due = (now() - start) * rate + 1;
        due = (due < total ? due : total) - sent;
        if (due > 0) send_queries(fd, port, due < BATCH ? due : BATCH);
        int count = receive(fd, MSG_DONTWAIT);
        for (int i = 0; i < count && answered < total; i++) {
            uint16_t id;
            memcpy(&id, inbox_data[i], sizeof id);
            long query = sent - 1 - (sent - 1 - id) % IDS;
            times[answered] = now() - start - query / rate;
            tally(inbox_data[i], inbox[i].msg_len);
        }
    }
    for (lost = 0; answered + lost < total; lost++) times[answered + lost] = 1;
    qsort(times, total, sizeof *times, ascending);
    report(seconds, times[total / 2], times[total * 99 / 100]);
}

int main(int argc, char **argv) {
    if (argc == 2) echo(atoi(argv[1]));
    if (argc != 4 && argc != 5) return fputs("usage: udp PORT [QUERIES SECONDS [RATE]]\n", stderr), 2;
    read_queries(argv[2]);
    if (argc == 4) run(atoi(argv[1]), atof(argv[3]));
    else pace(atoi(argv[1]), atof(argv[3]), atof(argv[4]));
}
