/* The body of ordinary.h, for V2I_CARS cars. It makes the calls that robust.c and track.c make for
 * one, in their order, and where they would branch off it marks the car as not ordinary. */
#include "trackers/robust/ordinary.h"
#include "trackers/robust/parameters.h"

static inline v2i_truth predict(const v2i_ordinary_cars *cars, v2i_target *target,
                                v2i_real elapsed_s) {
    v2i_track *track = &target->track;
    v2i_real range_m = track->bearing.range_m;
    v2i_track_move(track, cars->road, cars->speed_noise, elapsed_s,
                   v2i_track_q_scale(track, elapsed_s, 0));
    v2i_truth is_turning = v2i_track_is_turning(track);
    v2i_track_age(track, cars->road, elapsed_s);
    v2i_target_fade(target, range_m, elapsed_s);
    return negated(is_turning);
}

/* The array's kernels are vectors over one car's elements already. */
static inline void respond(v2i_ordinary_cars *cars, v2i_truth where, v2i_pair psi_rad,
                           v2i_response *response) {
    for (int car = 0; car < cars->count; car++)
        if (where[car])
            cars->respond(cars, car, psi_rad.at[0][car], psi_rad.at[1][car]);
    for (int k = 0; k < cars->array->angles; k++)
        gather(response->sums[k], cars->responses[k], 2 * (size_t)cars->array->chains);
}

static inline v2i_truth listen(const v2i_ordinary_input *input, const v2i_premises *given,
                               const v2i_evidence *evidence, v2i_target *target,
                               v2i_verdict *verdict) {
    verdict->noise_before = target->noise.power;
    v2i_truth is_unexplained = v2i_is_unexplained(given, evidence);
    v2i_target_add_to_score(
        target, v2i_target_listen(target, given->array, evidence, evidence, &verdict->sighting));
    if (given->alive > 1)
        v2i_misfit_learn(&target->misfit, &evidence->parts, given->array, input->shape);
    verdict->residual = evidence->residual;
    verdict->noise_power = evidence->parts.noise_power;
    return negated(is_unexplained) & (evidence->log_ratio >= WORST_SOUNDING) &
           (target->score >= SURE_SCORE) & v2i_misfit_can_teach(&evidence->parts);
}

static inline v2i_truth update(const v2i_ordinary_cars *cars, v2i_track *track, v2i_belief prior,
                               v2i_slopes slopes, v2i_verdict *verdict) {
    v2i_track_sight(track, prior, &slopes, &verdict->sighting);
    verdict->innovation =
        v2i_adapt(&track->adaptive, &ADAPTIVE, cars->array->angles, &prior.covariance, &slopes);
    v2i_truth is_due = track->unchecked_s >= AMBIGUITY_INTERVAL_S;
    v2i_truth is_doubted = (v2i_track_stray_rad(track, cars->array) != 0) |
                           (is_due & v2i_track_is_impossible(track, cars->road));
    set_where(is_due, track->unchecked_s, 0);
    v2i_track_correct(track, cars->road, slopes.score, slopes.information);
    return negated(is_doubted);
}

static inline v2i_outlook outlook_of(const v2i_ordinary_cars *cars, const v2i_target *target) {
    return (v2i_outlook){
        v2i_track_doubt(&target->track, cars->road, cars->array,
                        v2i_target_floor(target, cars->array)),
        v2i_kalman_forecast(&target->track.filter, cars->road, real(cars->lead_s))};
}

V2I_FLAT static void ordinary(v2i_ordinary_cars *cars) {
    const v2i_array *array = cars->array;
    v2i_ordinary_input input;
    v2i_target target;
    size_t chains = (size_t)array->chains;
    gather(&input, cars->inputs, offsetof(v2i_ordinary_input, samples) / sizeof(v2i_real) + chains);
    gather(&target, cars->targets, v2i_target_words(array->chains));

    v2i_number raw[V2I_MAX_CHAINS], samples[V2I_MAX_CHAINS];
    v2i_array_take_chains(array, input.samples, raw);
    v2i_dc_offset_remove(cars->dc, raw, array->chains);
    v2i_real energy = v2i_chains_whiten(cars->chains, raw, samples);
    const v2i_premises given = {array,          array->chains, samples,       energy,
                                input.widening, &target.noise, &target.signal};

    v2i_truth is_ordinary = (energy > 0) & predict(cars, &target, input.elapsed_s);
    v2i_target_take_told_noise(&target, input.told_noise_power);
    v2i_belief prior = v2i_track_belief(&target.track);
    is_ordinary &= v2i_is_sharp(&given, prior.covariance);

    v2i_response response;
    v2i_evidence evidence;
    v2i_verdict verdict;
    respond(cars, is_ordinary, prior.psi_rad, &response);
    v2i_weigh_linearly(&given, prior.covariance, &response, &evidence);
    is_ordinary &= listen(&input, &given, &evidence, &target, &verdict);
    is_ordinary &= update(cars, &target.track, prior, evidence.slopes, &verdict);

    verdict.is_ordinary = pick(is_ordinary, 1, 0);
    verdict.energy = energy;
    v2i_dc_offset_weigh(cars->chains->is_corrected ? raw : evidence.parts.residual, array->chains,
                        &verdict.dc);
    verdict.prior = prior.covariance;
    verdict.outlook = outlook_of(cars, &target);
    scatter_to(cars->stepped, cars->target_bytes, &target, v2i_target_words(array->chains));
    scatter_to(cars->verdicts, cars->verdict_bytes, &verdict,
               offsetof(v2i_verdict, dc.unit) / sizeof(v2i_real) + 2 * chains);
    scatter_to(cars->raw, sizeof raw / V2I_CARS, raw, 2 * chains);
}
