/* Whole frames on the veth end `client`, from 198.19.0.0/16 to 198.18.0.1, since a client with UDP
 * sockets would be slower than the server that it measures.
 *
 *   link PORT QUERIES SECONDS */
#include "common.h"
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <sys/mman.h>

enum { WINDOW = 192, HEADERS = 42, SLOT = 2048, SLOTS = 1024 };

static void put16(uint8_t *at, int number) { at[0] = number >> 8, at[1] = number; }

static void write_headers(uint8_t *frame, int port, size_t size, uint32_t host) {
    static const uint8_t fixed[HEADERS] = {
        2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 8, 0,
        0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, 17, 0, 0, 198, 19, 0, 0, 198, 18, 0, 1,
        0x80, 0,
    };
    memcpy(frame, fixed, HEADERS);
    put16(frame + 16, 28 + size);
    put16(frame + 28, host);
    put16(frame + 36, port);
    put16(frame + 38, 8 + size);
    uint32_t sum = 0;
    for (int at = 14; at < 34; at += 2) sum += frame[at] << 8 | frame[at + 1];
    while (sum >> 16) sum = (sum & 0xffff) + (sum >> 16);
    put16(frame + 24, ~sum);
}

static void send_queries(int fd, int port) {
    static uint8_t frames[BATCH][HEADERS + 512];
    struct mmsghdr outbox[BATCH];
    struct iovec iov[BATCH];
    for (int i = 0; i < BATCH; i++) {
        struct iovec query = next_query();
        write_headers(frames[i], port, query.iov_len, host_of(sent + i));
        memcpy(frames[i] + HEADERS, query.iov_base, query.iov_len);
        iov[i] = (struct iovec){frames[i], HEADERS + query.iov_len};
        outbox[i].msg_hdr = (struct msghdr){.msg_iov = &iov[i], .msg_iovlen = 1};
    }
    int count = sendmmsg(fd, outbox, BATCH, 0);
    if (count > 0) sent += count;
}

int main(int argc, char **argv) {
    if (argc != 4) return fputs("usage: link PORT QUERIES SECONDS\n", stderr), 2;
    read_queries(argv[2]);
    int fd = socket(AF_PACKET, SOCK_RAW, 0), port = atoi(argv[1]);
    struct tpacket_req layout = {SLOT * SLOTS, 1, SLOT, SLOTS};
    struct sockaddr_ll end = {.sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_IP), .sll_ifindex = if_nametoindex("client")};
    setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &(int){8 << 20}, sizeof(int));
    if (!end.sll_ifindex || setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &layout, sizeof layout)) die("client");
    uint8_t *ring = mmap(NULL, SLOT * SLOTS, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (ring == MAP_FAILED || bind(fd, (void *)&end, sizeof end)) die("bind");

    double start = now(), heard = start, seconds = atof(argv[3]), time;
    for (int slot = 0; (time = now()) - start < seconds;) {
        if (sent - answered - lost <= WINDOW - BATCH) send_queries(fd, port);
        for (;; slot = (slot + 1) % SLOTS, heard = time) {
            struct tpacket_hdr *header = (void *)(ring + slot * SLOT);
            if (!(__atomic_load_n(&header->tp_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER)) break;
            if (header->tp_snaplen > HEADERS) tally((uint8_t *)header + header->tp_mac + HEADERS, header->tp_snaplen - HEADERS);
            __atomic_store_n(&header->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
        }
        if (time - heard > 0.05) lost = sent - answered, heard = time;
    }
    report(now() - start, 0, 0);
}
