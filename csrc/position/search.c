/* Finds the places that fit what the beam trackers follow, and makes hypotheses of them. */
#include "position/fit.h"

static int is_wrong_way(const v2i_hypothesis *hypothesis) {
    const v2i_kalman *filter = &hypothesis->filter;
    return -hypothesis->way * filter->state[V2I_SPEED] >
           CRAWL_MPS / 2 + SURE_STDS * sqrt(filter->covariance[V2I_SPEED][V2I_SPEED]);
}

static int is_beside_road(const v2i_hypothesis *hypothesis, const v2i_road *road) {
    const v2i_kalman *filter = &hypothesis->filter;
    return road->is_mapped
               ? hypothesis->is_off_map
               : fabs(filter->state[V2I_Y] - road->middle_m.im) >
                     sqrt(3) * road->width_std_m +
                         smaller(sqrt(filter->covariance[V2I_Y][V2I_Y]), SAME_STRETCH_M);
}

/* A panel with rows does not hear behind itself. A line's two sides are alike, so it may. */
int v2i_hypothesis_is_possible(const v2i_hypothesis *hypothesis, const v2i_road *road) {
    const v2i_kalman *filter = &hypothesis->filter;
    const v2i_pose *pose = &road->pose;
    v2i_complex_double point_m = v2i_kalman_point(filter);
    if (pose->angles > 1) {
        v2i_bearing at =
            v2i_bearing_at(pose, point_m, v2i_antenna_height(hypothesis, filter->state, point_m));
        double ahead_m2 =
            quadratic(v2i_kalman_spread(filter), (v2i_pair){{pose->facing[0], pose->facing[1]}});
        if (-at.ahead_m > HALF_LANE_M + SURE_STDS * sqrt(ahead_m2))
            return 0;
        /* Just below the horizon, any direction meets the ground somewhere. */
        if (is_beside_road(hypothesis, road) &&
            distance_m(point_m, pose->foot_m) > road->radius_m + SAME_STRETCH_M)
            return 0;
    }
    double accel_std_mps2 = sqrt(filter->covariance[V2I_ACCEL][V2I_ACCEL]);
    return fabs(filter->state[V2I_ACCEL]) < IMPOSSIBLE_ACCEL_MPS2 + 2 * accel_std_mps2 &&
           fabs(filter->state[V2I_SPEED]) < IMPOSSIBLE_SPEED_MPS && !is_wrong_way(hypothesis) &&
           isfinite(hypothesis->log_weight) &&
           energy(minus(point_m, pose->foot_m)) < square(road->reach_m);
}

/* Adds a hypothesis for each stretch that the first observation shows, if all fit it. Where none
 * does, two angles may show a car off the road. Returns the likeliest, or NULL. misfit: out, its.
 */
static v2i_hypothesis *fit_places(v2i_mixture *mixture, const v2i_observation *seen, int count,
                                  int is_blind, double most_misfit, double *misfit) {
    const v2i_road *road = seen->road;
    const v2i_stretch *stretches[V2I_MOST_PLACES];
    int listed = v2i_road_find(road, seen->direction, &seen->rate, stretches, V2I_MOST_PLACES);
    v2i_hypothesis *best = NULL;
    for (int k = 0; k < listed || (k == listed && !best && road->pose.angles > 1 &&
                                   !(mixture->position && mixture->position->is_wrong_way));
         k++) {
        v2i_hypothesis *found = v2i_mixture_blank(mixture, road);
        double own =
            v2i_hypothesis_start(found, k < listed ? stretches[k] : NULL, seen, count, is_blind);
        found->is_off_map = k == listed && road->is_mapped;
        if (mixture->position && own < most_misfit)
            mixture->position->is_wrong_way |= is_wrong_way(found);
        if (!(own < most_misfit) || !v2i_hypothesis_is_possible(found, road))
            continue;
        mixture->count++;
        if (!best || found->log_weight > best->log_weight) {
            best = found;
            *misfit = own;
        }
    }
    return best;
}

v2i_agreement v2i_agree(const v2i_position_model *model, const v2i_observation *observations,
                        int count, v2i_complex_double near_m, const v2i_road *other) {
    v2i_mixture mixture;
    v2i_observation exact[V2I_MOST_OBSERVATIONS];
    for (int n = 0; n < count; n++) {
        exact[n] = observations[n];
        exact[n].pose = 0;
    }
    v2i_agreement agreement = {.misfit = INFINITY, .point_m = near_m};
    v2i_mixture_unpack(&mixture, NULL, model, observations->road);
    int is_blind = count == 1 && observations->road->pose.angles == 1;
    const v2i_hypothesis *best =
        fit_places(&mixture, exact, count, is_blind, INFINITY, &agreement.misfit);
    if (!best)
        return agreement;
    const v2i_observation seen = {.road = other};
    agreement.point_m = v2i_kalman_point(&best->filter);
    v2i_sight sight = v2i_sight_of(best, best->filter.state, &seen, agreement.point_m);
    agreement.at = sight.at;
    for (int k = 0; k < other->pose.angles; k++) {
        v2i_states gradient = {0}, cross_covariance;
        v2i_add_slopes(gradient, &seen, &sight, k, 1);
        agreement.variance.at[k] = v2i_kalman_project(&best->filter, gradient, cross_covariance);
    }
    return agreement;
}

/* A newcomer beside the best hypothesis may be the other branch of a fork, and is likelier than one
 * that the car would have had to jump to, unless two units overrule the best one. used: the
 * observations' bits. Returns whether any place fits. */
static int propose(v2i_mixture *mixture, const v2i_observation *seen, int count, unsigned used) {
    const v2i_position_model *model = mixture->model;
    int old = mixture->count, is_blind = count == 1 && seen->road->pose.angles == 1;
    double misfit;
    const v2i_hypothesis *best =
        fit_places(mixture, seen, count, is_blind, square(model->gate) + 2 * count, &misfit);
    if (!best)
        return 0;
    const double most = best->log_weight;
    /* What was followed before a path grew much stronger may have been a reflection close to it. */
    const int is_reborn =
        count == 1 && seen->is_stronger && seen->is_continuous &&
        mixture->position->estimate.time_s - mixture->position->reported_s > model->coast_s;
    int is_unexplained = 1;
    for (int i = 0; i < old; i++)
        is_unexplained &= !mixture->all[i]->used;
    double lead = is_reborn        ? 1
                  : is_unexplained ? (seen->is_stronger ? UNLIKELY_COST : 1)
                  : count > 1 && used & ~mixture->all[0]->used & 1 ? 0
                                                                   : -UNLIKELY_COST;
    for (int k = mixture->count - 1; k >= old; k--) {
        v2i_hypothesis *found = mixture->all[k];
        double apart_m = old ? distance_m(v2i_kalman_point(&mixture->all[0]->filter),
                                          v2i_kalman_point(&found->filter))
                             : 0;
        found->log_weight += lead * (lead > 0 ? 1 : smaller(apart_m / SAME_STRETCH_M, 1)) - most;
        found->used = (uint8_t)used;
        found->path = seen->path;
        if (is_blind && seen->road->is_mapped)
            v2i_hypothesis_predict(found, model, seen->road, 0, 1, 0);
        v2i_hypothesis_keep_to_road(found, model, seen->road, is_blind);
        int is_known = 0;
        for (int i = 0; i < old; i++)
            is_known |= (mixture->all[i]->used & used) == used &&
                        v2i_hypotheses_agree(mixture->all[i], found, model->gate);
        if (is_known && !is_reborn)
            v2i_mixture_drop(mixture, k);
    }
    v2i_mixture_tidy(mixture);
    return 1;
}

static v2i_belief swapped(v2i_belief belief) {
    return (v2i_belief){
        {{belief.psi_rad.at[1], belief.psi_rad.at[0]}},
        {{belief.covariance.at[1], belief.covariance.at[0]}, belief.covariance.cross}};
}

/* A car that appears beside the road may be on it, if the array's rows and columns are mixed up.
 * That place is kept in view for as long as it fits. */
static void try_swapped(v2i_mixture *mixture, v2i_observation seen) {
    v2i_position *position = mixture->position;
    const v2i_road *road = seen.road;
    const v2i_stretch *stretch;
    const v2i_hypothesis *best = mixture->all[0];
    v2i_complex_double point_m = v2i_kalman_point(&best->filter);
    int is_suspect = position->may_be_swapped || is_beside_road(best, road);
    position->may_be_swapped = 0;
    seen.direction = swapped(seen.direction);
    seen.rate = swapped(seen.rate);
    if (!is_suspect || !v2i_road_find(road, seen.direction, &seen.rate, &stretch, 1))
        return;
    v2i_hypothesis *other = v2i_mixture_blank(mixture, road);
    position->may_be_swapped =
        v2i_hypothesis_start(other, stretch, &seen, 1, 0) < square(mixture->model->gate) / 2;
    v2i_pair apart_m = pair_of(minus(v2i_kalman_point(&other->filter), point_m));
    position->ambiguity = matrix_plus(
        position->ambiguity, position->may_be_swapped * AMBIGUITY_SHARE, outer(apart_m, apart_m));
}

/* Each observation that does not fit is tried with each other one, or alone if no pair has a place.
 * One angle alone is tried in any case on a map, where the road may fork. */
void v2i_mixture_search(v2i_mixture *mixture, const v2i_observation *observations, int count) {
    v2i_position *position = mixture->position;
    int is_placed = 0, is_sure = 0;
    position->is_wrong_way = 0;
    for (int first = 0; first < count; first++)
        for (int second = first + 1; second < count; second++) {
            v2i_observation pair[] = {observations[first], observations[second]};
            if (pair[0].is_sure && pair[1].is_sure && !(pair[0].fits && pair[1].fits))
                is_placed |= propose(mixture, pair, 2, 1u << first | 1u << second);
        }
    for (int n = 0; n < count && !is_placed; n++) {
        const v2i_observation *seen = observations + n;
        is_sure |= seen->is_sure;
        if (seen->is_sure &&
            (!seen->fits || (count == 1 && seen->is_stronger && seen->is_continuous) ||
             (position->is_blind && seen->road->is_mapped)))
            is_placed = propose(mixture, seen, 1, 1u << n);
    }
    position->is_wrong_way &= !is_placed;
    position->ambiguity = (v2i_symmetric){{0, 0}, 0};
    /* Other roads of a map, or other grating lobes, may fit as well. */
    const v2i_pose *pose = &observations->road->pose;
    int may_be_elsewhere = observations->road->is_mapped
                               ? position->is_blind || pose->angles > 1
                               : pose->angles > 1 && pose->reach_rad.at[0] > 1.01 * V2I_PI;
    if (count == 1 && mixture->count && may_be_elsewhere &&
        position->estimate.time_s - position->reported_s > mixture->model->coast_s) {
        const v2i_kalman *best = &mixture->all[0]->filter;
        position->ambiguity =
            v2i_road_ambiguity(observations->road, observations->direction, &observations->rate,
                               v2i_kalman_point(best), best->heading);
    }
    if (count == 1 && mixture->count && observations->road->pose.angles > 1)
        try_swapped(mixture, *observations);
    /* A far place that fitted only the first rough direction is not worth predicting. */
    if (count == 1 && is_sure && !is_placed && !observations->fits && mixture->count &&
        distance_m(v2i_kalman_point(&mixture->all[0]->filter), pose->foot_m) >
            2 * observations->road->radius_m)
        mixture->count = 0;
    if (!mixture->count && is_sure && !is_placed)
        position->astray_s = position->estimate.time_s;
}
