#define _GNU_SOURCE
#include "v2ihil_link.h"

#include "stream/shm.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Longer than a 5G slot: a yield cools the caches, and may give the core away for milliseconds. */
static const double YIELD_EVERY_S = 200e-6;

typedef struct {
    v2i_link link;
    uint64_t number;
    int has_ended; /* its last requests are still taken */
} connection;

typedef struct {
    v2i_transport transport;
    int listener, denied;
    v2i_link_offer offer;
    connection connections[V2I_MAX_LINKS];
    int count, current, max_links;
    uint64_t accepted;
    double yielded_s; /* 0 until the wait after a reply begins */
    size_t max_request_bytes;
    char request[]; /* a copy, which no client can change once it has been checked */
} listener;

/* Sealed, because a client that shrank the file would crash the daemon with SIGBUS. */
static int memory_file(const v2i_link_offer *offer) {
    int file = memfd_create("v2ihil", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (file >= 0 && (fchmod(file, 0600) || ftruncate(file, (off_t)v2i_link_memory_bytes(offer)) ||
                      fcntl(file, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL))) {
        close(file);
        return -1;
    }
    return file;
}

static int send_offer(int socket, v2i_link_offer offer, int file) {
    uint64_t control[CMSG_SPACE(sizeof file) / sizeof(uint64_t)] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){&offer, sizeof offer}, .msg_iovlen = 1};
    if (file >= 0) {
        message.msg_control = control, message.msg_controllen = sizeof control;
        struct cmsghdr *header = CMSG_FIRSTHDR(&message);
        header->cmsg_len = CMSG_LEN(sizeof file);
        header->cmsg_level = SOL_SOCKET, header->cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(header), &file, sizeof file);
    }
    return sendmsg(socket, &message, MSG_NOSIGNAL) == sizeof offer;
}

static void admit(listener *self) {
    v2i_link link = {.socket = accept4(self->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC)};
    if (link.socket < 0)
        return;
    int is_welcome = self->count < self->max_links && v2i_link_is_own_user(&link);
    int file = is_welcome ? memory_file(&self->offer) : -1;
    int is_mapped = file >= 0 && !v2i_link_map(&link, file, &self->offer, 1);
    self->denied += !is_mapped;
    if (send_offer(link.socket, self->offer, is_mapped ? file : -1) && is_mapped)
        self->connections[self->count++] = (connection){link, ++self->accepted, 0};
    else
        v2i_link_close(&link);
    if (file >= 0)
        close(file);
}

/* Drops the clients that have gone, admits a new one, and clears wake-ups. */
static void watch_sockets(listener *self, int timeout_ms) {
    struct pollfd items[V2I_MAX_LINKS + 1];
    int count = self->count;
    for (int k = 0; k < count; k++)
        items[k] = (struct pollfd){self->connections[k].link.socket, POLLIN, 0};
    items[count] = (struct pollfd){self->listener, POLLIN, 0};
    poll(items, (nfds_t)count + 1, timeout_ms);
    for (int k = count; k--;) {
        connection *client = self->connections + k;
        client->has_ended |= items[k].revents && v2i_link_has_ended(&client->link);
        if (client->has_ended && v2i_ring_peek(&client->link.in) < 0) {
            v2i_link_close(&client->link);
            *client = self->connections[--self->count];
        }
    }
    if (items[count].revents)
        admit(self);
}

static int has_more_from_this_client(void *context) {
    return v2i_ring_peek(&((connection *)context)->link.in) >= 0;
}

/* Clients take turns. A damaged ring cannot be read past, so its client is cut off. */
static int take_request(listener *self, v2i_request *request) {
    for (int turn = 0; turn < self->count; turn++) {
        self->current = self->current + 1 < self->count ? self->current + 1 : 0;
        connection *client = self->connections + self->current;
        int64_t size = v2i_ring_peek(&client->link.in);
        if (size == -EPROTO && !client->has_ended)
            client->has_ended = 1, self->denied++;
        if (size < 0)
            continue;
        v2i_ring_read(&client->link.in, (uint64_t)size, self->request, self->max_request_bytes);
        *request = (v2i_request){.transport = &self->transport,
                                 .peer = (const uint8_t *)&client->number,
                                 .peer_bytes = sizeof client->number,
                                 .bytes = self->request,
                                 .size = (size_t)size,
                                 .is_cut = (size_t)size > self->max_request_bytes,
                                 .frames = 1,
                                 .waiting = has_more_from_this_client,
                                 .context = client};
        return 1;
    }
    return 0;
}

static void set_asleep(listener *self, int asleep) {
    for (int k = 0; k < self->count; k++)
        v2i_ring_set_asleep(&self->connections[k].link.in, asleep);
}

static int receive(v2i_transport *transport, v2i_request *request, int may_sleep) {
    listener *self = (listener *)transport;
    int has_come = take_request(self, request);
    if (has_come || !may_sleep)
        return has_come;
    set_asleep(self, 1);
    has_come = take_request(self, request);
    if (!has_come)
        watch_sockets(self, V2I_IDLE_MS);
    set_asleep(self, 0);
    return has_come || take_request(self, request);
}

static int reply(v2i_transport *transport, const char *bytes, size_t size) {
    listener *self = (listener *)transport;
    connection *client = self->connections + self->current;
    self->yielded_s = 0;
    if (client->has_ended || v2i_link_send(&client->link, bytes, size))
        return 0;
    v2i_ring_warm(&client->link.out);
    return 1;
}

static void spin(v2i_transport *transport, double now_s) {
    listener *self = (listener *)transport;
    if (!self->yielded_s)
        self->yielded_s = now_s;
    v2i_spin(now_s, &self->yielded_s, YIELD_EVERY_S);
}

static int attend(v2i_transport *transport) {
    listener *self = (listener *)transport;
    watch_sockets(self, 0);
    int denied = self->denied;
    self->denied = 0;
    return denied;
}

static uint64_t connection_in_hand(v2i_transport *transport) {
    listener *self = (listener *)transport;
    return self->connections[self->current].number;
}

static int is_open(v2i_transport *transport, uint64_t number) {
    listener *self = (listener *)transport;
    for (connection *client = self->connections; client < self->connections + self->count; client++)
        if (client->number == number)
            return !(client->has_ended |= v2i_link_has_ended(&client->link));
    return 0;
}

static void destroy(v2i_transport *transport) {
    listener *self = (listener *)transport;
    for (int k = 0; k < self->count; k++)
        v2i_link_close(&self->connections[k].link);
    close(self->listener);
    free(self);
}

/* Twice the room, so that as much can be written while it is read. */
static uint64_t capacity_for(size_t bytes) {
    uint64_t capacity = 1 << 20;
    while (capacity < 2 * bytes)
        capacity *= 2;
    return capacity;
}

v2i_transport *v2i_shm_create(const char *endpoint, size_t max_request_bytes, size_t unread_bytes,
                              int max_links) {
    struct sockaddr_un address;
    socklen_t address_bytes = v2i_link_address(endpoint, &address);
    if (!address_bytes) {
        errno = EINVAL;
        return NULL;
    }
    listener *self = calloc(1, sizeof *self + max_request_bytes);
    if (!self)
        return NULL;
    self->transport =
        (v2i_transport){receive, reply, spin, attend, connection_in_hand, is_open, destroy};
    self->offer = (v2i_link_offer){V2I_LINK_VERSION, capacity_for(max_request_bytes),
                                   capacity_for(unread_bytes)};
    self->max_request_bytes = max_request_bytes;
    self->max_links = max_links < V2I_MAX_LINKS ? max_links : V2I_MAX_LINKS;
    self->listener = v2i_link_socket();
    if (self->listener < 0 || bind(self->listener, (struct sockaddr *)&address, address_bytes) ||
        listen(self->listener, V2I_MAX_LINKS)) {
        int error = errno;
        destroy(&self->transport);
        errno = error;
        return NULL;
    }
    return &self->transport;
}
