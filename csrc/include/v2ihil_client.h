/* A front end's side of `[daemon] soundings = "shm://NAME"`. It is all in the headers, and links
 * nothing. The messages are those of v2ihil_wire.h and docs/protocol.md.
 *
 * One client is used by one thread at a time. It connects whenever it finds itself without a
 * daemon, so either may start first, and start again. A failure is a negative errno. */
#ifndef V2IHIL_CLIENT_H
#define V2IHIL_CLIENT_H

#include "v2ihil_link.h"
#include "v2ihil_wire.h"

typedef struct {
    /* Private */
    v2i_link link;
    struct sockaddr_un address;
    socklen_t address_bytes;
    double spin_s;
    double alive_s; /* when the daemon was last found to be there */
} v2i_client;

/* spin_s: how long v2i_client_receive spins before it sleeps.
 * Returns 0, or -EINVAL if the endpoint is not shm://NAME. */
static inline int v2i_client_open(v2i_client *client, const char *endpoint, double spin_s);
static inline void v2i_client_close(v2i_client *client);

/* Waits for the daemon. Returns 0, or
 *   -ETIMEDOUT     none serves that name
 *   -EACCES        it is another user's
 *   -ECONNREFUSED  it has as many clients as it takes
 *   -EPROTO        it is of another version */
static inline int v2i_client_connect(v2i_client *client, double timeout_s);

/* Returns 0, or drops the message and returns -EMSGSIZE, -EAGAIN if the daemon has stopped reading,
 * or a failure of v2i_client_connect. It waits only to join a daemon that has just appeared. */
static inline int v2i_client_send(v2i_client *client, const void *message, size_t size);

/* Waits for the next answer, and returns its size, or -ETIMEDOUT. It stays there to be received. */
static inline int64_t v2i_client_wait(v2i_client *client, double timeout_s);

/* As v2i_client_wait, and takes the answer. What exceeds `capacity` is cut off. */
static inline int64_t v2i_client_receive(v2i_client *client, void *buffer, size_t capacity,
                                         double timeout_s);

/* ---- Implementation ---- */

/* Sleeps until the socket, if there is one, can be read, or for a while. */
static inline void v2i_client_doze(const v2i_client *client, double most_s) {
    double nap_s = client->link.socket < 0 ? 0.01 : 1, sleep_s = most_s < nap_s ? most_s : nap_s;
    struct pollfd item = {client->link.socket, POLLIN, 0};
    poll(&item, 1, sleep_s > 0 ? (int)(1e3 * sleep_s) + 1 : 0);
}

static inline int v2i_client_dial(v2i_client *client) {
    v2i_link *link = &client->link;
    if ((link->socket = v2i_link_socket()) < 0)
        return -errno;
    int error = -ETIMEDOUT;
    if (!connect(link->socket, (const struct sockaddr *)&client->address, client->address_bytes))
        error = v2i_link_is_own_user(link) ? 0 : -EACCES;
    if (error)
        v2i_link_close(link);
    return error;
}

/* An offer without a file is a refusal. No offer is a daemon that has not answered, or has gone. */
static inline int v2i_client_take_offer(v2i_client *client) {
    v2i_link_offer offer;
    uint64_t control[CMSG_SPACE(sizeof(int)) / sizeof(uint64_t)];
    struct iovec part = {&offer, sizeof offer};
    struct msghdr message;
    memset(&message, 0, sizeof message);
    message.msg_iov = &part, message.msg_iovlen = 1;
    message.msg_control = control, message.msg_controllen = sizeof control;
    ssize_t size = recvmsg(client->link.socket, &message, MSG_CMSG_CLOEXEC);
    if (size < 0 && errno == EAGAIN)
        return -ETIMEDOUT;
    int file = -1, error = size > 0 ? -ECONNREFUSED : -ETIMEDOUT;
    if (size > 0 && CMSG_FIRSTHDR(&message)) {
        memcpy(&file, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof file);
        int is_known = size == sizeof offer && offer.version == V2I_LINK_VERSION;
        error = is_known ? v2i_link_map(&client->link, file, &offer, 0) : -EPROTO;
        close(file);
    }
    if (error)
        v2i_link_close(&client->link);
    return error;
}

static inline int v2i_client_open(v2i_client *client, const char *endpoint, double spin_s) {
    memset(client, 0, sizeof *client);
    client->link.socket = -1;
    client->spin_s = spin_s;
    client->address_bytes = v2i_link_address(endpoint, &client->address);
    return client->address_bytes ? 0 : -EINVAL;
}

static inline void v2i_client_close(v2i_client *client) {
    v2i_link_close(&client->link);
}

static inline int v2i_client_connect(v2i_client *client, double timeout_s) {
    const double trusted_s = 1e-3; /* no daemon starts again as soon as this */
    double began_s = v2i_now_s();
    if (client->link.memory && began_s - client->alive_s > trusted_s) {
        client->alive_s = began_s;
        if (v2i_link_has_ended(&client->link))
            v2i_link_close(&client->link);
    }
    while (!client->link.memory) {
        int error = client->link.socket < 0 ? v2i_client_dial(client) : 0;
        if (!error)
            error = v2i_client_take_offer(client);
        double left_s = began_s + timeout_s - v2i_now_s();
        if (error != -ETIMEDOUT || !(left_s > 0))
            return error;
        v2i_client_doze(client, left_s);
    }
    return 0;
}

static inline int v2i_client_send(v2i_client *client, const void *message, size_t size) {
    const double joining_s = 0.1;
    int was_joining = !client->link.memory && client->link.socket >= 0;
    int error = v2i_client_connect(client, 0);
    if (error && !was_joining && client->link.socket >= 0)
        error = v2i_client_connect(client, joining_s);
    if (!error && !(error = v2i_link_send(&client->link, message, size)))
        v2i_ring_warm(&client->link.out);
    return error;
}

static inline int64_t v2i_client_wait(v2i_client *client, double timeout_s) {
    v2i_link *link = &client->link;
    double began_s = v2i_now_s(), now_s = began_s, yielded_s = began_s;
    for (;; now_s = v2i_now_s()) {
        int64_t size = link->memory ? v2i_ring_peek(&link->in) : -EAGAIN;
        double left_s = began_s + timeout_s - now_s;
        if (size >= 0)
            return size;
        if (size == -EPROTO)
            v2i_link_close(link);
        if (!(left_s > 0))
            return -ETIMEDOUT;
        if (!link->memory) {
            if (v2i_client_connect(client, left_s))
                v2i_client_doze(client, began_s + timeout_s - v2i_now_s());
        } else if (now_s - began_s < client->spin_s) {
            v2i_spin(now_s, &yielded_s, 20e-6); /* longer than an answer takes */
        } else {
            v2i_ring_set_asleep(&link->in, 1);
            if (v2i_ring_peek(&link->in) == -EAGAIN)
                v2i_client_doze(client, left_s);
            v2i_ring_set_asleep(&link->in, 0);
            if (v2i_link_has_ended(link) && v2i_ring_peek(&link->in) < 0)
                v2i_link_close(link);
        }
    }
}

static inline int64_t v2i_client_receive(v2i_client *client, void *buffer, size_t capacity,
                                         double timeout_s) {
    int64_t size = v2i_client_wait(client, timeout_s);
    if (size >= 0)
        v2i_ring_read(&client->link.in, (uint64_t)size, buffer, capacity);
    return size;
}

#endif
