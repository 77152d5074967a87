/* One update of the position filter. */
#include "position/fit.h"

void v2i_position_reset(v2i_position *position, const v2i_road *road, double time_s) {
    memset(position, 0, offsetof(v2i_position, prior_variances));
    position->estimate = (v2i_estimate){.time_s = time_s, .point_m = road->middle_m};
    position->size = V2I_CAR_STATES;
    position->is_blind = road->pose.angles == 1;
    position->seen_s = position->sighted_s = position->searched_s = -INFINITY;
    position->lanes_s = position->reported_s = position->astray_s = -INFINITY;
    v2i_mixture_summarise(&(v2i_mixture){.position = position, .road = road});
}

static v2i_viewpoint *viewpoint_of(v2i_position *position, const v2i_road *road) {
    for (int k = 0; k < V2I_MOST_OBSERVATIONS; k++)
        if (position->viewpoints[k].road == road)
            return position->viewpoints + k;
    return NULL;
}

/* Gives each observation its unit's states. A new unit takes over those that have lain idle
 * longest.
 */
static void assign_states(v2i_mixture *mixture, v2i_observation *observations, int count) {
    v2i_position *position = mixture->position;
    v2i_viewpoint *all = position->viewpoints, *own[V2I_MOST_OBSERVATIONS];
    for (int n = 0; n < count; n++)
        if ((own[n] = viewpoint_of(position, observations[n].road)))
            own[n]->used_s = INFINITY;
    for (int n = 0; n < count; n++) {
        const v2i_road *road = observations[n].road;
        if (!own[n]) {
            own[n] = all;
            for (int k = 1; k < V2I_MOST_OBSERVATIONS && own[n]->road; k++)
                own[n] = !all[k].road || all[k].used_s < own[n]->used_s ? all + k : own[n];
            const double stds[V2I_POSE_STATES] = {road->place_std_m, road->place_std_m,
                                                  road->angle_std_rad, road->angle_std_rad,
                                                  road->place_std_m / 2};
            if (own[n]->pose || road->place_std_m || road->angle_std_rad)
                own[n]->pose = v2i_mixture_renew(mixture, own[n]->pose, stds, road->pose_states);
            if (own[n]->clock)
                v2i_mixture_renew_clock(mixture, own[n]->clock, road->timing);
            own[n]->road = road;
            own[n]->used_s = INFINITY;
        }
        if (!own[n]->clock && observations[n].range_variance)
            own[n]->clock = v2i_mixture_renew_clock(mixture, 0, road->timing);
        observations[n].pose = own[n]->pose;
        observations[n].clock = own[n]->clock;
    }
    for (int n = 0; n < count; n++)
        own[n]->used_s = position->estimate.time_s;
}

/* The least-squares covariance of a place from the bearings' lasting errors. */
static v2i_symmetric lasting_spread(const v2i_mixture *mixture, const v2i_observation *observations,
                                    int count) {
    const v2i_kalman *filter = &mixture->all[0]->filter;
    v2i_pair left = pair_of(to_the_left(filter->heading));
    v2i_symmetric information = {{0, 0}, 0};
    double range_m = 0;
    int angles = 0;
    for (const v2i_observation *seen = observations; seen < observations + count; seen++) {
        if (!seen->fits)
            continue;
        v2i_sight sight =
            v2i_sight_of(mixture->all[0], filter->state, seen, v2i_kalman_point(filter));
        v2i_bearing at = sight.at;
        for (int k = 0; k < seen->road->pose.angles; k++) {
            v2i_pair slope = {{at.by_x.at[k], at.by_y.at[k]}};
            information =
                matrix_plus(information, 1 / (seen->lasting.at[k] + square(HIDDEN_ERROR_RAD)),
                            outer(slope, slope));
        }
        v2i_pair away = pair_of(scaled(sight.apart_m, 1 / at.range_m));
        if (seen->range_variance)
            information =
                matrix_plus(information, 1 / square(LANE_KEEPING_STD_M), outer(away, away));
        range_m = larger(range_m, at.range_m);
        angles += seen->road->pose.angles;
    }
    if (!range_m)
        return mixture->position->lasting;
    /* The road holds the car as well as the filter has it, unless angles alone do that. */
    double across_m = sqrt(larger(quadratic(v2i_kalman_spread(filter), left), 0)) +
                      (angles > 1 && !mixture->road->is_mapped ? HALF_LANE_M : WOBBLE_M);
    information = matrix_plus(information, 1 / square(across_m), outer(left, left));
    return inverse(matrix_plus(information, 1 / square(range_m), (v2i_symmetric){{1, 1}, 0}));
}

/* Whether the best hypothesis neither manoeuvres nor follows a bend. */
static int is_steady(const v2i_mixture *mixture) {
    const v2i_hypothesis *best = mixture->all[0];
    return !mixture->count ||
           (fabs(best->turn_per_m) * square(best->filter.state[V2I_SPEED]) < ACCEL_STD_MPS2 / 2 &&
            larger(best->manoeuvre[0].scale, best->manoeuvre[1].scale) < UNSEEN_MANOEUVRE_SCALE);
}

static void note_fits(const v2i_mixture *mixture, v2i_observation *observations, int count) {
    for (int n = 0; n < count; n++)
        observations[n].fits = mixture->count && mixture->all[0]->used >> n & 1;
}

/* Whether two hypotheses lie on one road, in about one direction from the unit. */
static int are_akin(const v2i_road *road, const v2i_hypothesis *a, const v2i_hypothesis *b) {
    v2i_complex_double heading = a->filter.heading;
    v2i_complex_double from_m = minus(v2i_kalman_point(&a->filter), road->pose.foot_m);
    v2i_complex_double apart_m =
        conj_times(heading, minus(v2i_kalman_point(&b->filter), v2i_kalman_point(&a->filter)));
    return fabs(conj_times(heading, b->filter.heading).im) < PARALLEL_SINE &&
           fabs(apart_m.im) < SAME_STRETCH_M &&
           fabs(apart_m.re) < HALF_LANE_M + fabs(conj_times(heading, from_m).re) * 2 * ALONG_RANGES;
}

/* Adds the log-likelihoods, -(squares + log volume) / 2, less that of the best hypothesis.
 *
 * Most cars are calmer than the process noise allows, so the volume would favour whichever lane
 * turns that noise into the least angle. Those that keep a lane are therefore given one volume.
 * Between different roads, successive updates share the errors of the model, and only a share
 * counts. One unit learns nothing about the lane of a car that stands. */
static void weigh(v2i_mixture *mixture, const v2i_observation *lone, double elapsed_s) {
    const v2i_hypothesis *best = mixture->all[0], *keeping = NULL;
    double costs[V2I_MOST_IN_WORK],
        share = mixture->road->pose.angles > 1 ? 1 : LINE_EVIDENCE_SHARE;
    if (lone && !lone->range_variance)
        share *= smaller(square(best->filter.state[V2I_SPEED] / CRAWL_MPS), 1);
    for (int k = 0; k < mixture->count; k++) {
        v2i_hypothesis *each = mixture->all[k];
        int is_akin = are_akin(mixture->road, best, each),
            keeps = is_akin && each->mode == V2I_KEEPING && each->used == best->used;
        keeping = keeps && !keeping ? each : keeping;
        costs[k] = each->squares + (keeps ? keeping : each)->log_volume;
        /* A lone path that it has never explained may be a reflection, for a while. */
        if (lone && each->path != lone->path)
            each->log_weight -= fabs(elapsed_s) / REFLECTION_S;
        else if (!(lone && best->path != lone->path))
            each->log_weight -= 0.5 * (is_akin ? share : EVIDENCE_SHARE) * (costs[k] - costs[0]);
    }
}

/* To a line, a car that has turned off the road seems to stop and then to back away ever faster. */
static int races_backwards(v2i_hypothesis *hypothesis) {
    double speed_mps = hypothesis->filter.state[V2I_SPEED];
    if (!hypothesis->went && fabs(speed_mps) > CRAWL_MPS / 2 &&
        hypothesis->filter.covariance[V2I_SPEED][V2I_SPEED] < 1)
        hypothesis->went = speed_mps > 0 ? 1 : -1;
    return -hypothesis->went * speed_mps > SPEED_STD_MPS;
}

/* Moves each hypothesis on and updates it, and drops those that have become impossible. */
static void filter_each(v2i_mixture *mixture, double elapsed_s, int is_unseen,
                        const v2i_observation *observations, int count) {
    const v2i_position_model *model = mixture->model;
    const v2i_road *road = mixture->road;
    const int is_blind = mixture->position->is_blind;
    for (int k = mixture->count - 1; k >= 0; k--) {
        v2i_hypothesis *hypothesis = mixture->all[k];
        v2i_hypothesis_predict(hypothesis, model, road, elapsed_s, is_blind,
                               is_unseen || (count && !hypothesis->used));
        v2i_hypothesis_predict_errors(hypothesis, mixture->position, elapsed_s);
        if (count) {
            v2i_hypothesis_observe(hypothesis, model, observations, count, is_blind);
            v2i_hypothesis_take_delays(hypothesis, model, observations, count);
        }
        v2i_hypothesis_keep_to_road(hypothesis, model, road, is_blind);
        if (count && (hypothesis->is_astray ||
                      (is_blind && !road->is_mapped && races_backwards(hypothesis)) ||
                      !v2i_hypothesis_is_possible(hypothesis, road)))
            v2i_mixture_drop(mixture, k);
    }
    if (count && mixture->count > 1)
        weigh(mixture, count == 1 ? observations : NULL, elapsed_s);
    v2i_mixture_tidy(mixture);
}

/* Searches for hypotheses when it is time, or at once if an observation has just ceased to fit.
 * Returns whether it was the latter.
 *
 * Angles that have fitted no place may later fit one by chance. So unless they come from another
 * path or another unit joins, the car is not soon put back. */
static int search_if_due(v2i_mixture *mixture, v2i_observation *observations, int count) {
    v2i_position *position = mixture->position;
    const double time_s = position->estimate.time_s;
    if (position->count && !mixture->count && position->is_blind)
        position->astray_s = time_s;
    if (count > 1 || !observations->is_continuous ||
        !(fabs(time_s - position->astray_s) <
          (mixture->road->is_mapped ? mixture->model->coast_s : LANE_MEMORY_S)))
        position->astray_s = -INFINITY;
    note_fits(mixture, observations, count);
    int is_urgent = 0;
    for (int n = 0; n < count && position->astray_s == -INFINITY; n++)
        is_urgent |= (count == 1 && observations->is_stronger && observations->is_continuous) ||
                     (!observations[n].fits && (observations[n].is_fresh || !mixture->count));
    if (is_urgent || !(fabs(time_s - position->searched_s) < SEARCH_INTERVAL_S)) {
        position->searched_s = time_s;
        v2i_mixture_search(mixture, observations, count);
        note_fits(mixture, observations, count);
    }
    if (position->astray_s > -INFINITY) {
        mixture->count = 0;
        observations->fits = 1;
        position->estimate.point_m =
            v2i_road_stand_in(observations->road, observations->direction.psi_rad);
    }
    return is_urgent;
}

static void set_offsets(v2i_hypothesis *best, const v2i_observation *seen) {
    const double *state = best->filter.state;
    v2i_complex_double point_m = v2i_point_of(state);
    v2i_pair stated_rad =
        v2i_bearing_at(&seen->road->pose, point_m, v2i_antenna_height(best, state, point_m))
            .psi_rad;
    v2i_pair offset_rad =
        pair_apart(v2i_sight_of(best, state, seen, point_m).at.psi_rad, stated_rad);
    for (int k = 0; k < V2I_ANGLES; k++)
        best->gains[k].offset_rad = (float)offset_rad.at[k];
}

V2I_RARE void v2i_position_update(v2i_position *position, const v2i_position_model *model,
                                  const v2i_road *road, double time_s,
                                  v2i_observation *observations, int count, int is_heard) {
    double elapsed_s = time_s - position->estimate.time_s,
           unseen_s = fabs(time_s - position->seen_s);
    int is_sighted =
        count > 1 ||
        (count && (observations->road->pose.angles > 1 || observations->range_variance));
    if (is_sighted)
        position->sighted_s = larger(position->sighted_s, time_s + SEARCH_INTERVAL_S);
    if (count)
        position->is_blind = time_s > position->sighted_s;
    if (!(unseen_s <= (is_heard && !count ? LANE_MEMORY_S : model->coast_s)))
        position->count = 0;
    position->estimate.time_s = time_s;

    v2i_mixture mixture;
    v2i_mixture_unpack(&mixture, position, model, road);
    assign_states(&mixture, observations, count);
    filter_each(&mixture, elapsed_s, unseen_s > SEARCH_INTERVAL_S, observations, count);
    int is_urgent = count && search_if_due(&mixture, observations, count);
    if (count && mixture.count && mixture.all[0]->used) {
        if (is_sighted && !(fabs(time_s - position->lanes_s) < SPLIT_INTERVAL_S)) {
            v2i_mixture_split(&mixture, observations);
            note_fits(&mixture, observations, count);
            position->lanes_s = time_s;
        }
        set_offsets(mixture.all[0], observations);
        position->seen_s = time_s;
        position->lasting = lasting_spread(&mixture, observations, count);
    }
    position->interval_s =
        model->period_s * (is_urgent || count > 1 || !is_steady(&mixture) ? 0.5 : 1);
    v2i_mixture_pack(&mixture);
}
