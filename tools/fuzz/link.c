/* libFuzzer target: both ends of shared memory, with anything written over it. No access leaves a
 * ring, and until something is written over it every message arrives whole and in order. */
#include "v2ihil_client.h"

#include "bytes.h"
#include "stream/shm.h"

#include <stdio.h>

enum { RING_BYTES = 2048, MAX_BYTES = 1500 };

/* Mostly the words that steer: the marks near a position, and the reader's own position. */
static void scribble(bytes *input, const v2i_ring *ring) {
    uint64_t word = (uint64_t)below(input, 256) * 16;
    if (below(input, 2))
        take(input, &word, sizeof word);
    uint64_t line = (uint64_t)below(input, 40);
    *(line < 32 ? v2i_ring_mark(ring, ring->position + line * V2I_LINE_BYTES)
                : &ring->shared->consumed) = word;
}

/* On the heap, where the sanitiser sees its ends. Message k is filled with k. */
static void fuzz_ring(bytes *input) {
    char *memory = calloc(1, V2I_PAGE_BYTES + RING_BYTES), message[2 * RING_BYTES];
    v2i_ring writer = v2i_ring_at(memory, RING_BYTES), reader = writer;
    uint8_t written = 0, read = 0;
    size_t sizes[256];
    for (int is_sound = 1; input->left;) {
        int action = below(input, 32);
        size_t size = (size_t)below(input, 256) * (size_t)(1 + below(input, 9));
        int64_t found = v2i_ring_peek(&reader);
        REQUIRE(!is_sound || found == (read == written ? -EAGAIN : (int64_t)sizes[read]));
        if (!action) {
            scribble(input, &reader);
            is_sound = 0;
        } else if (action % 2) {
            if (!v2i_ring_write(&writer, memset(message, written, size), size))
                sizes[written++] = size;
            v2i_ring_warm(&writer);
        } else if (found >= 0) {
            v2i_ring_read(&reader, (uint64_t)found, message, size);
            for (size_t k = 0; is_sound && k < size && k < (size_t)found; k++)
                REQUIRE((uint8_t)message[k] == read);
            read++;
        }
    }
    free(memory);
}

static void fuzz_transport(bytes *input) {
    static char message[1 << 13];
    char endpoint[32];
    snprintf(endpoint, sizeof endpoint, "shm://fuzz-%ld", (long)getpid());
    v2i_transport *daemon = v2i_shm_create(endpoint, MAX_BYTES, MAX_BYTES, V2I_MAX_LINKS);
    v2i_client clients[2];
    REQUIRE(daemon && !v2i_client_open(clients, endpoint, 0) &&
            !v2i_client_open(clients + 1, endpoint, 0));
    for (int turn = 0; input->left && turn < 64; turn++) {
        v2i_client *client = clients + below(input, 2);
        v2i_request request;
        size_t size = (size_t)below(input, 256) * 16;
        int action = below(input, 8);
        if (v2i_client_connect(client, 0) || action == 0) {
            daemon->attend(daemon);
        } else if (action == 1) {
            scribble(input, below(input, 2) ? &client->link.in : &client->link.out);
        } else if (action == 2) {
            v2i_client_close(client);
        } else if (action == 3) {
            v2i_client_receive(client, message, size, 0);
        } else if (action < 6) {
            v2i_link_send(&client->link, message, size);
        } else if (daemon->receive(daemon, &request, 0)) {
            memcpy(message, request.bytes, request.size < MAX_BYTES ? request.size : MAX_BYTES);
            request.waiting(request.context);
            daemon->reply(daemon, message, size);
        }
    }
    v2i_client_close(clients);
    v2i_client_close(clients + 1);
    daemon->destroy(daemon);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    bytes input = {data, size};
    (below(&input, 2) ? fuzz_ring : fuzz_transport)(&input);
    return 0;
}
