#include "v2ihil_link.h"

#include "stream/server.h"
#include "stream/units.h"

static const double ATTEND_EVERY_S = 1e-3;
static const double CENSUS_EVERY_S = 0.1;

static void publish(v2i_session *session, const v2i_publisher *publisher) {
    for (size_t size; publisher->has_subscriber && (size = v2i_session_publish(session));)
        v2i_publisher_send(publisher, session->publication, size);
}

static void take_census(v2i_session *session, double now_s) {
    uint32_t tracks[V2I_STATUSES];
    v2i_corridor_census(session->config.corridor, tracks);
    for (int status = 0; status < V2I_STATUSES; status++)
        v2i_set_count(&session->counters.tracks[status], tracks[status]);
    v2i_count_units(session, tracks, now_s);
}

/* Whatever can wait is done after the reply has gone. */
void v2i_serve(v2i_session *session, v2i_transport *transport, v2i_publisher *publisher,
               double spin_s) {
    double now_s = v2i_now_s(), awake_until_s = 0, attended_s = 0, counted_s = 0;
    while (!v2i_session_is_stopping(session)) {
        v2i_request request;
        int is_awake = now_s < awake_until_s;
        int has_come = transport->receive(transport, &request, !is_awake);
        now_s = v2i_now_s();
        if (has_come) {
            request.now_s = now_s;
            v2i_session_answer(session, &request);
            int was_delivered = transport->reply(transport, session->reply, session->reply_bytes);
            now_s = v2i_now_s();
            v2i_session_finish(session, now_s - request.now_s, was_delivered);
            awake_until_s = now_s + spin_s;
        } else if (is_awake) {
            transport->spin(transport, now_s);
        }
        if (now_s - attended_s > ATTEND_EVERY_S) {
            attended_s = now_s;
            v2i_publisher_take_subscriptions(publisher);
            if (transport->attend)
                v2i_count(&session->counters.denied, (uint64_t)transport->attend(transport));
        }
        if (has_come)
            publish(session, publisher);
        if (now_s - counted_s > CENSUS_EVERY_S) {
            counted_s = now_s;
            take_census(session, now_s);
        }
    }
    take_census(session, now_s);
}
