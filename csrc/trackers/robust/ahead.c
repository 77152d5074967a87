#include "trackers/robust/ahead.h"

#include "trackers/robust/parameters.h"
#include "vectors/vectors.h"

#include <string.h>

typedef struct {
    _Alignas(V2I_CACHE_LINE_BYTES) v2i_response ideal, corrected;
    v2i_measurement measurement; /* without its samples */
} hearing;

typedef struct {
    v2i_ordinary_cars cars;
    const v2i_planner *planner;
    uint32_t revision; /* of the receiver that made the measurements */
    v2i_ordinary_input inputs[V2I_MOST_CARS];
    v2i_target stepped[V2I_MOST_CARS];
    v2i_verdict verdicts[V2I_MOST_CARS];
    _Alignas(V2I_CACHE_LINE_BYTES) v2i_number raw[V2I_MOST_CARS][V2I_MAX_CHAINS];
    hearing heard[V2I_MOST_CARS];
} scratch;

static void point_at(v2i_ordinary_cars *cars, int car, const v2i_response *response) {
    for (int k = 0; k < V2I_ANGLES; k++)
        cars->responses[k][car] = response->sums[k];
}

V2I_FLAT_VECTOR static void respond(v2i_ordinary_cars *cars, int car, double psi_rad,
                                    double psi_row_rad) {
    scratch *ahead = (scratch *)cars;
    hearing *heard = ahead->heard + car;
    v2i_planner_load(ahead->planner, heard->measurement.plan);
    point_at(cars, car,
             v2i_receiver_respond(&heard->measurement, (v2i_pair){{psi_rad, psi_row_rad}},
                                  &heard->ideal, &heard->corrected));
}

void v2i_ahead_init(v2i_site *site, v2i_pool *pool) {
    scratch *ahead = site->shared = v2i_pool_take(pool, 1, sizeof *ahead);
    if (!ahead)
        return;
    ahead->planner = &site->planner;
    ahead->cars = (v2i_ordinary_cars){.array = &site->array,
                                      .road = &site->road,
                                      .chains = &site->receiver.chains,
                                      .dc = &site->receiver.dc,
                                      .speed_noise = site->speed_noise,
                                      .lead_s = site->lead_s,
                                      .respond = respond,
                                      .stepped = ahead->stepped,
                                      .verdicts = ahead->verdicts,
                                      .raw = ahead->raw,
                                      .target_bytes = sizeof(v2i_target),
                                      .verdict_bytes = sizeof(v2i_verdict)};
    for (int car = 0; car < V2I_MOST_CARS; car++) {
        ahead->cars.inputs[car] = ahead->inputs + car;
        ahead->heard[car].measurement = (v2i_measurement){
            .receiver = &site->receiver, .is_radio = 1, .alive = site->array.chains};
        point_at(&ahead->cars, car, &ahead->heard[car].ideal);
    }
}

/* A map's lanes are looked up car by car, in the middle of a prediction. */
static int room(const v2i_site *site) {
    int suits = site->road.form != V2I_MAPPED_LANES && v2i_receiver_is_steady(&site->receiver);
    return suits ? site->array.kernels->cars : 0;
}

V2I_FLAT_VECTOR static int offer(v2i_site *site, const void *track, double elapsed_s,
                                 const v2i_input *input, int car) {
    const v2i_robust *robust = track;
    if (!input->count || v2i_plan_family(input->plan) != V2I_PLAN_FOLLOW ||
        robust->status != V2I_TRACKING || robust->target.score < SURE_SCORE ||
        robust->unseen_s + elapsed_s > site->coast_s)
        return 0;
    scratch *ahead = site->shared;
    v2i_measurement *measurement = &ahead->heard[car].measurement;
    measurement->plan = input->plan;
    v2i_planner_window(&site->planner, input->plan, &measurement->window);
    v2i_ordinary_input *own = ahead->inputs + car;
    own->elapsed_s = elapsed_s;
    own->told_noise_power = input->sounding->noise_power;
    own->widening = measurement->window.widening;
    own->shape = measurement->window.shape;
    v2i_copy_samples(own->samples, input->samples, input->count);
    v2i_robust_prefetch_flags(robust);
    if (robust->abandoned.age_s + elapsed_s > CALM_AGE_S) /* the calm track is due to be renewed */
        v2i_prefetch(&robust->abandoned.track, sizeof robust->abandoned.track);
    ahead->cars.targets[car] = &robust->target;
    return 1;
}

static void run(v2i_site *site, int count) {
    scratch *ahead = site->shared;
    ahead->revision = v2i_receiver_revision(&site->receiver);
    ahead->cars.count = count;
    for (int car = count; car < V2I_MOST_CARS; car++)
        ahead->cars.targets[car] = ahead->cars.targets[0];
    v2i_vectors_for(site->array.kernels)->ordinary(&ahead->cars);
}

/* An earlier car of the batch may have taught the receiver something that this one must meet. */
static int holds(const v2i_site *site, int car) {
    const scratch *ahead = site->shared;
    return ahead->verdicts[car].is_ordinary && v2i_receiver_is_steady(&site->receiver) &&
           v2i_receiver_revision(&site->receiver) == ahead->revision;
}

/* What robust.c does on the ordinary path besides changing the target. */
V2I_FLAT_VECTOR static void adopt(v2i_site *site, void *track, int car, v2i_outcome *outcome) {
    const scratch *ahead = site->shared;
    const v2i_verdict *verdict = ahead->verdicts + car;
    const hearing *heard = ahead->heard + car;
    v2i_robust *robust = track;
    v2i_robust_pass_time(robust, site, ahead->inputs[car].elapsed_s);
    v2i_receiver_take_offset(&heard->measurement, &verdict->dc, verdict->noise_before);
    memcpy(&robust->target, ahead->stepped + car,
           sizeof(v2i_real) * v2i_target_words(site->array.chains));
    robust->is_radio = 1;
    robust->shape.is_set = 0;
    v2i_robust_note_heard(robust, site->array.chains, verdict->energy, verdict->residual);
    v2i_robust_teach_chains(site, &heard->measurement, ahead->raw[car], &heard->ideal,
                            verdict->prior, verdict->noise_power);
    int is_gated = fabs(verdict->innovation) > ADAPTIVE.gate,
        is_widened = robust->checks && is_gated;
    if (is_widened)
        v2i_track_widen_place(&robust->target.track, site, verdict->prior);
    v2i_check_for_drag(robust, site);
    site->sighting = verdict->sighting;
    *outcome =
        (v2i_outcome){.result = is_gated ? V2I_GATED : V2I_OK,
                      .innovation = verdict->innovation,
                      .snr = v2i_robust_reported_snr(robust, site),
                      .known = is_widened || robust->abandoned.left_s ? NULL : &verdict->outlook};
}

const v2i_look_ahead_calls v2i_robust_look_ahead = {room, offer, run, holds, adopt};
