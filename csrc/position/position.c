/* The mixture of hypotheses: their weights, and which ones there are. */
#include "position/hypothesis.h"

enum { MOST_STRETCHES = V2I_HYPOTHESES };

void v2i_position_reset(v2i_position *position, const v2i_road *road, double time_s) {
    memset(position, 0, offsetof(v2i_position, hypotheses));
    position->estimate = (v2i_estimate){.time_s = time_s, .point_m = road->middle_m};
    position->is_blind = road->pose.angles == 1;
    position->seen_s = position->across_s = position->searched_s = -INFINITY;
    v2i_position_summarise(position, NULL, road);
}

static void drop(v2i_position *position, int index) {
    if (index < --position->count)
        position->hypotheses[index] = position->hypotheses[position->count];
}

/* Whether two hypotheses say the same within their errors, and on the same road. */
static int are_one(const v2i_hypothesis *a, const v2i_hypothesis *b, double gate) {
    v2i_pair apart_m = pair_of(minus(v2i_kalman_point(&a->filter), v2i_kalman_point(&b->filter)));
    v2i_symmetric spread =
        matrix_plus(v2i_kalman_spread(&a->filter), 1, v2i_kalman_spread(&b->filter));
    spread = matrix_plus(spread, square(LANE_KEEPING_STD_M), (v2i_symmetric){{1, 1}, 0});
    return quadratic(inverse(spread), apart_m) < square(gate) &&
           fabs(conj_times(a->filter.heading, b->filter.heading).im) < ALONG_RANGES;
}

static int is_possible(const v2i_hypothesis *hypothesis, const v2i_road *road) {
    const v2i_kalman *filter = &hypothesis->filter;
    double fastest_mps =
        IMPOSSIBLE_SPEED_MPS + 2 * sqrt(larger(filter->covariance[V2I_SPEED][V2I_SPEED], 0));
    return fabs(filter->state[V2I_SPEED]) < fastest_mps && isfinite(hypothesis->log_weight) &&
           energy(minus(v2i_kalman_point(filter), road->pose.foot_m)) < square(road->reach_m);
}

/* Puts the best first with the weight 1, and drops those that repeat a better one or are unlikely.
 */
static void tidy(v2i_position *position, double gate) {
    v2i_hypothesis *all = position->hypotheses;
    for (int k = 1; k < position->count; k++)
        if (all[k].log_weight > all->log_weight) {
            v2i_hypothesis best = all[k];
            all[k] = all[0];
            all[0] = best;
        }
    for (int k = position->count - 1; k >= 0; k--) {
        all[k].log_weight -= all->log_weight;
        if (k && (all[k].log_weight < -2 * NEWCOMER_COST || are_one(all, all + k, gate / 2)))
            drop(position, k);
    }
}

/* It replaces the least likely one if there is no room. */
static void add(v2i_position *position, const v2i_hypothesis *newcomer, double gate) {
    v2i_hypothesis *all = position->hypotheses, *place = all;
    for (int k = 0; k < position->count; k++) {
        if (are_one(all + k, newcomer, gate))
            return;
        place = all[k].log_weight < place->log_weight ? all + k : place;
    }
    if (position->count < V2I_HYPOTHESES)
        all[position->count++] = *newcomer;
    else if (place->log_weight < newcomer->log_weight)
        *place = *newcomer;
}

/* Fits each stretch that the first observation shows. found: out, best first. Returns their count.
 * misfit: out, of the best. */
static int fit_stretches(const v2i_observation *seen, int count, double most_misfit,
                         v2i_hypothesis *found, double *misfit) {
    const v2i_road *road = seen->road;
    const v2i_stretch *stretches[MOST_STRETCHES];
    int listed = v2i_road_find(road, seen->direction, &seen->rate, stretches, MOST_STRETCHES);
    int kept = 0;
    *misfit = INFINITY;
    for (int k = 0; k < listed || (k == listed && !kept && road->pose.angles > 1); k++) {
        double own = v2i_hypothesis_start(found + kept, k < listed ? stretches[k] : NULL, seen, count);
        if (!(own < most_misfit) || !is_possible(found + kept, road))
            continue;
        if (!kept || found[kept].log_weight > found->log_weight) {
            v2i_hypothesis best = found[kept];
            found[kept] = found[0];
            found[0] = best;
            *misfit = own;
        }
        kept++;
    }
    return kept;
}

double v2i_least_misfit(const v2i_observation *observations, int count, v2i_number *point_m) {
    v2i_hypothesis found[MOST_STRETCHES];
    double misfit;
    if (fit_stretches(observations, count, INFINITY, found, &misfit))
        *point_m = v2i_kalman_point(&found->filter);
    return misfit;
}

/* A newcomer beside the best hypothesis may be the other branch of a fork, and is likelier than one
 * that the car would have had to jump to. Returns whether any place fits. */
static int propose(v2i_position *position, const v2i_position_model *model,
                   const v2i_observation *seen, int count) {
    v2i_hypothesis found[MOST_STRETCHES];
    double misfit, is_first = !position->count;
    int kept = fit_stretches(seen, count, square(model->gate) + 2 * count, found, &misfit);
    v2i_number best_m = v2i_kalman_point(&position->hypotheses->filter);
    for (int k = kept - 1; k >= 0; k--) {
        double apart_m = is_first ? 0 : distance_m(best_m, v2i_kalman_point(&found[k].filter));
        found[k].log_weight -= found->log_weight;
        found[k].log_weight -= NEWCOMER_COST * smaller(apart_m / SAME_STRETCH_M, 1);
    }
    for (int k = 0; k < kept; k++) {
        v2i_hypothesis_keep_to_road(found + k, model, seen->road, found[k].unseen_m2 > 0);
        if (seen->road->is_mapped && found[k].unseen_m2)
            v2i_hypothesis_predict(found + k, model, seen->road, 0, 1, 0);
        add(position, found + k, model->gate);
    }
    return kept > 0;
}

/* Each observation that does not fit is tried with each other one, or alone if there is no other.
 * One angle alone is tried in any case on a map, where the road may fork. */
static void search(v2i_position *position, const v2i_position_model *model,
                   v2i_observation *observations, int count) {
    int is_new = !position->count, is_placed = 0, is_sure = 0;
    for (int first = 0; first < count; first++)
        for (int second = first + 1; second < count; second++) {
            v2i_observation pair[] = {observations[first], observations[second]};
            if (pair[0].is_sure && pair[1].is_sure && !(pair[0].fits && pair[1].fits))
                is_placed |= propose(position, model, pair, 2);
        }
    for (int n = 0; n < count && !is_placed; n++) {
        const v2i_observation *seen = observations + n;
        is_sure |= seen->is_sure;
        if (seen->is_sure && (!seen->fits || (position->is_blind && seen->road->is_mapped)))
            is_placed = propose(position, model, seen, 1);
    }
    if (!is_new)
        return;
    if (is_placed) {
        position->seen_s = position->estimate.time_s;
    } else if (is_sure) {
        position->has_left_road = 1;
        position->estimate.point_m = v2i_ground_point(
            &observations->road->pose, observations->direction.psi_rad, 2 * SAME_STRETCH_M);
    }
}

/* The least-squares covariance of a place from the bearings' lasting errors. */
static v2i_symmetric lasting_spread(const v2i_position *position,
                                    const v2i_observation *observations, int count) {
    const v2i_kalman *filter = &position->hypotheses->filter;
    v2i_pair left = pair_of(to_the_left(filter->heading));
    v2i_symmetric information = {{0, 0}, 0};
    double range_m = 0;
    for (const v2i_observation *seen = observations; seen < observations + count; seen++) {
        if (!seen->fits)
            continue;
        v2i_bearing at = v2i_bearing_of(&seen->road->pose, v2i_kalman_point(filter));
        for (int k = 0; k < seen->road->pose.angles; k++) {
            v2i_pair slope = {{at.by_x.at[k], at.by_y.at[k]}};
            information =
                matrix_plus(information, 1 / (seen->lasting.at[k] + 1e-10), outer(slope, slope));
        }
        range_m = larger(range_m, at.range_m);
    }
    if (!range_m)
        return position->lasting;
    double across_m = position->is_blind ? WOBBLE_M : 2 * UNMAPPED_STD_M;
    information = matrix_plus(information, 1 / square(across_m), outer(left, left));
    return inverse(matrix_plus(information, 1 / square(range_m), (v2i_symmetric){{1, 1}, 0}));
}

V2I_RARE void v2i_position_update(v2i_position *position, const v2i_position_model *model,
                                  const v2i_road *road, double time_s,
                                  v2i_observation *observations, int count) {
    double elapsed_s = time_s - position->estimate.time_s;
    int angles = 0, had_one = position->count > 0;
    for (int n = 0; n < count; n++)
        angles += observations[n].road->pose.angles;
    if (angles > 1)
        position->across_s = time_s;
    if (count)
        position->is_blind = !(fabs(time_s - position->across_s) <= SEARCH_INTERVAL_S);
    if (!(fabs(time_s - position->seen_s) <= model->coast_s))
        position->count = had_one = 0;
    position->estimate.time_s = time_s;

    unsigned used = 0;
    double most = -INFINITY;
    for (int k = position->count - 1; k >= 0; k--) {
        v2i_hypothesis *hypothesis = position->hypotheses + k;
        unsigned own = 0;
        v2i_hypothesis_predict(hypothesis, model, road, elapsed_s, position->is_blind,
                               fabs(time_s - position->seen_s) > SEARCH_INTERVAL_S);
        if (count)
            hypothesis->log_weight +=
                EVIDENCE_SHARE * v2i_hypothesis_observe(hypothesis, model, observations, count,
                                                        position->is_blind, &own);
        v2i_hypothesis_keep_to_road(hypothesis, model, road, position->is_blind);
        if (count && !is_possible(hypothesis, road)) {
            drop(position, k);
        } else if (hypothesis->log_weight > most) {
            most = hypothesis->log_weight;
            used = own;
        }
    }
    tidy(position, model->gate);
    position->has_left_road |= had_one && !position->count;
    position->has_left_road &= position->is_blind;
    position->seen_s = used ? time_s : position->seen_s;
    for (int n = 0; n < count; n++)
        observations[n].fits = used >> n & 1;
    int is_new = !position->count;
    if (count && (is_new || !(fabs(time_s - position->searched_s) < SEARCH_INTERVAL_S))) {
        position->searched_s = time_s;
        search(position, model, observations, count);
        tidy(position, model->gate);
        observations->fits |= is_new && position->count;
    }
    if (position->count)
        position->lasting = lasting_spread(position, observations, count);
    v2i_position_summarise(position, model, road);
}
