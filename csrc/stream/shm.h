/* The daemon's side of shm://NAME. v2ihil_link.h describes a link. */
#ifndef V2I_SHM_H
#define V2I_SHM_H

#include "stream/transport.h"

enum { V2I_MAX_LINKS = 256 };

/* unread_bytes: the answers that a client may have to leave unread, and at least the largest.
 * max_links: clients at a time, up to V2I_MAX_LINKS.
 * Returns NULL and sets errno: EINVAL for a bad name, and EADDRINUSE if the name is taken. */
v2i_transport *v2i_shm_create(const char *endpoint, size_t max_request_bytes, size_t unread_bytes,
                              int max_links);

#endif
