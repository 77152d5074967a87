/* The daemon's loop: it joins a session to a transport and a publisher. */
#ifndef V2I_SERVER_H
#define V2I_SERVER_H

#include "stream/session.h"
#include "stream/zeromq.h"

/* Answers until v2i_session_stop. spin_s: how long it stays awake after a request, since waking
 * takes longer than a step. */
void v2i_serve(v2i_session *session, v2i_transport *transport, v2i_publisher *publisher,
               double spin_s);

#endif
