/* A link between a front end and the daemon on one Linux host. Use it through v2ihil_client.h.
 *
 * The client connects to a Unix socket in the abstract namespace, and the daemon hands it a memory
 * file that holds two rings: one of requests and one of answers. Neither has a name in the file
 * system, so the kernel frees both however their users end. After that the socket only wakes a
 * sleeping reader, and tells each side that the other has gone.
 *
 * Each side keeps its positions to itself and masks every offset, so nothing that the other writes
 * can lead it outside a ring. */
#ifndef V2IHIL_LINK_H
#define V2IHIL_LINK_H

#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE 1
#endif

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#if !defined(SO_PEERCRED) || !defined(CLOCK_MONOTONIC)
#error "Include v2ihil_client.h before any system header, or compile with -D_DEFAULT_SOURCE."
#endif

enum { V2I_LINK_VERSION = 1, V2I_MAX_LINK_NAME = 64, V2I_LINE_BYTES = 64, V2I_PAGE_BYTES = 4096 };

static inline double v2i_now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* One turn of a spinning wait. It yields now and then, in case the other side shares this core. */
static inline void v2i_spin(double now_s, double *yielded_s, double every_s) {
    if (now_s - *yielded_s > every_s) {
        sched_yield();
        *yielded_s = now_s;
    }
}

/* ---- A ring, with one writer and one reader ----
 *
 * A record starts on a cache line: a 64-bit mark, which is its size plus 1, and then its bytes. The
 * writer zeroes the next record's mark before it sets this one's, so the reader watches one word.
 */

typedef struct {
    uint64_t consumed; /* the reader's position */
    char apart[2 * V2I_LINE_BYTES - sizeof(uint64_t)];
    uint32_t asleep; /* the reader wants to be woken */
} v2i_ring_shared;

typedef struct {
    v2i_ring_shared *shared;
    char *bytes;
    uint64_t capacity; /* a power of two */
    uint64_t position;
    uint64_t consumed; /* as the writer last saw it */
} v2i_ring;

/* memory: a page and then `capacity` bytes, all zero at first. */
static inline v2i_ring v2i_ring_at(char *memory, uint64_t capacity) {
    v2i_ring ring = {(v2i_ring_shared *)memory, memory + V2I_PAGE_BYTES, capacity, 0, 0};
    return ring;
}

static inline uint64_t v2i_ring_largest(const v2i_ring *ring) {
    return ring->capacity - 2 * V2I_LINE_BYTES;
}

static inline uint64_t v2i_record_bytes(uint64_t size) {
    return (size + sizeof(uint64_t) + V2I_LINE_BYTES - 1) / V2I_LINE_BYTES * V2I_LINE_BYTES;
}

static inline uint64_t *v2i_ring_mark(const v2i_ring *ring, uint64_t position) {
    return (uint64_t *)(ring->bytes + (position & (ring->capacity - 1)));
}

/* How many of the next record's bytes lie before the ring wraps. */
static inline size_t v2i_ring_unwrapped(const v2i_ring *ring, size_t size) {
    uint64_t left = ring->capacity - (ring->position & (ring->capacity - 1)) - sizeof(uint64_t);
    return size < left ? size : (size_t)left;
}

static inline int v2i_ring_has_room(v2i_ring *ring, uint64_t bytes) {
    if (ring->position - ring->consumed < ring->capacity - bytes)
        return 1;
    ring->consumed = __atomic_load_n(&ring->shared->consumed, __ATOMIC_ACQUIRE);
    return ring->position - ring->consumed < ring->capacity - bytes;
}

/* Returns 0, -EMSGSIZE, or -EAGAIN if the ring is full. */
static inline int v2i_ring_write(v2i_ring *ring, const void *message, size_t size) {
    if (size > v2i_ring_largest(ring))
        return -EMSGSIZE;
    if (!v2i_ring_has_room(ring, v2i_record_bytes(size)))
        return -EAGAIN;
    uint64_t *mark = v2i_ring_mark(ring, ring->position);
    size_t first = v2i_ring_unwrapped(ring, size);
    ring->position += v2i_record_bytes(size);
    __atomic_store_n(v2i_ring_mark(ring, ring->position), 0, __ATOMIC_RELAXED);
    memcpy(mark + 1, message, first);
    memcpy(ring->bytes, (const char *)message + first, size - first);
    __atomic_store_n(mark, size + 1, __ATOMIC_SEQ_CST);
    return 0;
}

/* Touches where the next record will go, so that its page fault and cache misses come now. */
static inline void v2i_ring_warm(v2i_ring *ring) {
    const uint64_t ahead = 16 * V2I_LINE_BYTES;
    if (v2i_ring_has_room(ring, ahead))
        for (uint64_t at = V2I_LINE_BYTES; at <= ahead; at += V2I_LINE_BYTES)
            __atomic_store_n(v2i_ring_mark(ring, ring->position + at), 0, __ATOMIC_RELAXED);
}

/* The next record's size, -EAGAIN if there is none, or -EPROTO if its mark is damaged. */
static inline int64_t v2i_ring_peek(const v2i_ring *ring) {
    uint64_t mark = __atomic_load_n(v2i_ring_mark(ring, ring->position), __ATOMIC_SEQ_CST);
    return !mark ? -EAGAIN : mark - 1 > v2i_ring_largest(ring) ? -EPROTO : (int64_t)(mark - 1);
}

/* Takes the record of the size that was peeked, and copies out as much of it as fits. */
static inline void v2i_ring_read(v2i_ring *ring, uint64_t size, void *buffer, size_t capacity) {
    size_t kept = size < capacity ? (size_t)size : capacity, first = v2i_ring_unwrapped(ring, kept);
    memcpy(buffer, v2i_ring_mark(ring, ring->position) + 1, first);
    memcpy((char *)buffer + first, ring->bytes, kept - first);
    ring->position += v2i_record_bytes(size);
    __atomic_store_n(&ring->shared->consumed, ring->position, __ATOMIC_RELEASE);
}

/* The reader sets this and then peeks, and the writer sets a mark and then reads this. All four
 * are sequentially consistent, so one side always sees the other, and no wake-up is lost. */
static inline void v2i_ring_set_asleep(v2i_ring *ring, int asleep) {
    __atomic_store_n(&ring->shared->asleep, (uint32_t)asleep, __ATOMIC_SEQ_CST);
}

static inline int v2i_ring_needs_waking(v2i_ring *ring) {
    return __atomic_load_n(&ring->shared->asleep, __ATOMIC_SEQ_CST) &&
           __atomic_exchange_n(&ring->shared->asleep, 0, __ATOMIC_SEQ_CST);
}

/* ---- The link ---- */

/* What the daemon sends along with the memory file. */
typedef struct {
    uint64_t version, request_capacity, answer_capacity;
} v2i_link_offer;

typedef struct {
    int socket;   /* or -1 */
    char *memory; /* or NULL */
    size_t memory_bytes;
    v2i_ring in, out;
} v2i_link;

/* The address of shm://NAME. Returns its length, or 0 if the endpoint is not of that form. */
static inline socklen_t v2i_link_address(const char *endpoint, struct sockaddr_un *address) {
    static const char scheme[] = "shm://", prefix[] = "\0v2ihil/";
    if (strncmp(endpoint, scheme, sizeof scheme - 1))
        return 0;
    const char *name = endpoint + sizeof scheme - 1;
    size_t length = strlen(name);
    if (!length || length > V2I_MAX_LINK_NAME)
        return 0;
    address->sun_family = AF_UNIX;
    memcpy(address->sun_path, prefix, sizeof prefix - 1);
    memcpy(address->sun_path + sizeof prefix - 1, name, length);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + sizeof prefix - 1 + length);
}

static inline int v2i_link_socket(void) {
    return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static inline int v2i_link_is_own_user(const v2i_link *link) {
    struct {
        pid_t pid;
        uid_t uid;
        gid_t gid;
    } peer; /* struct ucred, which only _GNU_SOURCE declares */
    socklen_t size = sizeof peer;
    return !getsockopt(link->socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) &&
           peer.uid == geteuid();
}

static inline size_t v2i_link_memory_bytes(const v2i_link_offer *offer) {
    return (size_t)(2 * V2I_PAGE_BYTES + offer->request_capacity + offer->answer_capacity);
}

/* Returns 0 or -errno. */
static inline int v2i_link_map(v2i_link *link, int file, const v2i_link_offer *offer,
                               int is_daemon) {
    link->memory_bytes = v2i_link_memory_bytes(offer);
    void *memory = mmap(NULL, link->memory_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (memory == MAP_FAILED)
        return -errno;
    link->memory = (char *)memory;
    /* A client makes the pages as it connects, so that no answer waits for them. */
    for (size_t at = 0; !is_daemon && at < link->memory_bytes; at += V2I_PAGE_BYTES)
        (void)((volatile char *)memory)[at];
    v2i_ring requests = v2i_ring_at(link->memory, offer->request_capacity);
    v2i_ring answers = v2i_ring_at(requests.bytes + requests.capacity, offer->answer_capacity);
    link->in = is_daemon ? requests : answers;
    link->out = is_daemon ? answers : requests;
    return 0;
}

/* Never waits. Returns as v2i_ring_write does. */
static inline int v2i_link_send(v2i_link *link, const void *message, size_t size) {
    int error = v2i_ring_write(&link->out, message, size);
    if (!error && v2i_ring_needs_waking(&link->out))
        send(link->socket, "", 1, MSG_NOSIGNAL);
    return error;
}

/* Clears the wake-ups from the socket, and says whether the other side has gone. */
static inline int v2i_link_has_ended(const v2i_link *link) {
    char wake_ups[V2I_LINE_BYTES];
    ssize_t size = recv(link->socket, wake_ups, sizeof wake_ups, 0);
    return !size || (size < 0 && errno != EAGAIN && errno != EINTR);
}

static inline void v2i_link_close(v2i_link *link) {
    if (link->memory)
        munmap(link->memory, link->memory_bytes);
    if (link->socket >= 0)
        close(link->socket);
    link->memory = NULL;
    link->socket = -1;
}

#endif
