/* Keeps a car's hypotheses: packed between updates, and in the model's scratch during one. */
#include "position/hypothesis.h"

enum { USUAL_HYPOTHESES = 6 };
#define HEAD_BYTES offsetof(v2i_hypothesis, filter)

static size_t packed_bytes(int size) {
    return (HEAD_BYTES + v2i_kalman_packed_bytes(size) + 7) / 8 * 8;
}

void v2i_position_model_init(v2i_position_model *model, int units, v2i_pool *pool) {
    /* One planar array has room for that many. With more states, there is room for fewer. */
    int size =
        V2I_CAR_STATES +
        (units > 1 ? (int)smaller(units, V2I_MOST_OBSERVATIONS) * V2I_POSE_STATES : V2I_POSE_Z);
    model->store_bytes = USUAL_HYPOTHESES * packed_bytes(size);
    model->scratch = v2i_pool_take(pool, V2I_MOST_IN_WORK, sizeof(v2i_hypothesis));
}

/* For a line, an error of height is as one of distance. For a lone unit it is as the antenna's. */
void v2i_choose_pose_states(v2i_road *road, int units, int has_rows) {
    road->pose_states = !has_rows ? V2I_POSE_TILT : units == 1 ? V2I_POSE_Z : V2I_POSE_STATES;
}

static int room_of(const v2i_mixture *mixture) {
    return (int)smaller(mixture->model->store_bytes / packed_bytes(mixture->position->size),
                        V2I_MOST_HYPOTHESES);
}

void v2i_position_copy(v2i_position *to, const v2i_position *from,
                       const v2i_position_model *model) {
    memcpy(to, from, offsetof(v2i_position, store));
    memcpy(to->store, from->store,
           (size_t)smaller(from->count * packed_bytes(from->size), model->store_bytes));
}

static void unpack(v2i_hypothesis *hypothesis, const v2i_position *position, int index) {
    const char *packed = position->store + (size_t)index * packed_bytes(position->size);
    memcpy(hypothesis, packed, HEAD_BYTES);
    v2i_kalman_unpack(&hypothesis->filter, packed + HEAD_BYTES, position->size);
    memset(hypothesis->gains, 0, sizeof hypothesis->gains);
}

void v2i_hypothesis_unpack_best(v2i_hypothesis *hypothesis, const v2i_position *position) {
    unpack(hypothesis, position, 0);
}

void v2i_mixture_unpack(v2i_mixture *mixture, v2i_position *position,
                        const v2i_position_model *model, const v2i_road *road) {
    mixture->position = position;
    mixture->model = model;
    mixture->road = road;
    mixture->count = position ? position->count : 0;
    for (int k = 0; k < V2I_MOST_IN_WORK; k++)
        mixture->all[k] = model->scratch + k;
    for (int k = 0; k < mixture->count; k++)
        unpack(mixture->all[k], position, k);
}

void v2i_mixture_pack(v2i_mixture *mixture) {
    v2i_position *position = mixture->position;
    size_t bytes = packed_bytes(position->size);
    position->count = mixture->count = (int)smaller(mixture->count, room_of(mixture));
    for (int k = 0; k < mixture->count; k++) {
        char *packed = position->store + (size_t)k * bytes;
        memcpy(packed, mixture->all[k], HEAD_BYTES);
        v2i_kalman_pack(&mixture->all[k]->filter, packed + HEAD_BYTES);
    }
    v2i_mixture_summarise(mixture);
}

void v2i_mixture_drop(v2i_mixture *mixture, int index) {
    v2i_hypothesis *freed = mixture->all[index];
    for (mixture->count--; index < mixture->count; index++)
        mixture->all[index] = mixture->all[index + 1];
    mixture->all[index] = freed;
}

int v2i_hypotheses_agree(const v2i_hypothesis *a, const v2i_hypothesis *b, double gate) {
    v2i_pair apart_m = pair_of(minus(v2i_kalman_point(&a->filter), v2i_kalman_point(&b->filter)));
    v2i_symmetric spread = matrix_plus(v2i_hypothesis_spread(a), 1, v2i_hypothesis_spread(b));
    spread = matrix_plus(spread, square(LANE_KEEPING_STD_M), (v2i_symmetric){{1, 1}, 0});
    return quadratic(inverse(spread), apart_m) < square(gate) &&
           fabs(conj_times(a->filter.heading, b->filter.heading).im) < PARALLEL_SINE;
}

double v2i_strain_of(const v2i_mixture *mixture, const v2i_hypothesis *hypothesis) {
    const v2i_position *position = mixture->position;
    const double *state = hypothesis->filter.state;
    double most = 0;
    for (const v2i_viewpoint *unit = position->viewpoints;
         unit < position->viewpoints + V2I_MOST_OBSERVATIONS; unit++) {
        double sum = 0;
        for (int i = unit->pose; unit->pose && i < unit->pose + unit->road->pose_states; i++)
            sum += square(state[i]) / (position->prior_variances[i] + 1e-30);
        most = larger(most, sum);
    }
    return most + square(state[V2I_GRADE]) / (square(mixture->road->grade_std) + 1e-30);
}

static void sort(v2i_mixture *mixture) {
    v2i_hypothesis **all = mixture->all;
    for (int k = 1; k < mixture->count; k++)
        for (int i = k; i && all[i]->log_weight > all[i - 1]->log_weight; i--) {
            v2i_hypothesis *better = all[i];
            all[i] = all[i - 1];
            all[i - 1] = better;
        }
    for (int k = mixture->count - 1; k >= 0; k--)
        if ((all[k]->log_weight -= all[0]->log_weight) < -2 * UNLIKELY_COST)
            mixture->count = k;
}

/* The symmetric Kullback-Leibler divergence of two hypotheses' places across the road, along it and
 * upwards, each by itself. It is infinite if they cannot be merged. */
static double divergence(const v2i_hypothesis *a, const v2i_hypothesis *b) {
    v2i_complex_double heading = a->filter.heading;
    v2i_complex_double apart_m =
        conj_times(heading, minus(v2i_kalman_point(&a->filter), v2i_kalman_point(&b->filter)));
    if (a->used != b->used || a->mode != b->mode || a->way != b->way ||
        conj_times(heading, b->filter.heading).re < 1 - square(PARALLEL_SINE) / 8)
        return INFINITY;
    const double misses[] = {apart_m.re, apart_m.im,
                             a->filter.state[V2I_HEIGHT] - b->filter.state[V2I_HEIGHT]};
    double variances[2][3], sum = 0;
    for (int n = 0; n < 2; n++) {
        v2i_symmetric spread = v2i_hypothesis_spread(n ? b : a);
        variances[n][0] = quadratic(spread, pair_of(heading));
        variances[n][1] = quadratic(spread, pair_of(to_the_left(heading)));
        variances[n][2] = (n ? b : a)->filter.covariance[V2I_HEIGHT][V2I_HEIGHT];
    }
    for (int i = 0; i < 3; i++) {
        double p = variances[0][i] + square(LANE_KEEPING_STD_M),
               q = variances[1][i] + square(LANE_KEEPING_STD_M);
        sum += (square(p - q) + square(misses[i]) * (p + q)) / (2 * p * q);
    }
    return sum;
}

/* A rival from elsewhere may yet win, however unlikely. */
static int is_negligible(const v2i_hypothesis *each, const v2i_hypothesis *best) {
    return each->log_weight < -0.7 * UNLIKELY_COST && each->used == best->used &&
           each->way == best->way && each->mode != V2I_UNDECIDED &&
           distance_m(v2i_kalman_point(&each->filter), v2i_kalman_point(&best->filter)) <
               SAME_STRETCH_M;
}

/* Each is merged into the most alike of the better ones. While there is no room, the one goes whose
 * weight times that divergence is least. Where even that is far, it is dropped instead. */
void v2i_mixture_tidy(v2i_mixture *mixture) {
    v2i_hypothesis **all = mixture->all;
    const double far = square(mixture->model->gate), room = room_of(mixture);
    double nearest[V2I_MOST_IN_WORK], costs[V2I_MOST_IN_WORK];
    v2i_hypothesis *partners[V2I_MOST_IN_WORK];
    sort(mixture);
    int count = mixture->count, kept = 1;
    if (count < 2)
        return;
    for (int k = 1; k < count; k++) {
        nearest[k] = far;
        partners[k] = NULL;
        for (int i = 0; i < k; i++) {
            double own = i && !costs[i] ? far : divergence(all[i], all[k]);
            if (own < nearest[k]) {
                nearest[k] = own;
                partners[k] = all[i];
            }
        }
        costs[k] = nearest[k] < ALIKE_DIVERGENCE ? 0 : exp(all[k]->log_weight) * nearest[k];
        costs[k] *= !is_negligible(all[k], all[0]);
        kept += costs[k] > 0;
    }
    for (; kept > room; kept--) {
        int least = 0;
        for (int k = 1; k < count; k++)
            least = costs[k] && (!least || costs[k] < costs[least]) ? k : least;
        costs[least] = 0;
    }
    for (int k = count - 1; k > 0; k--) {
        if (costs[k])
            continue;
        if (partners[k]) {
            double odds = exp(all[k]->log_weight - partners[k]->log_weight);
            v2i_kalman_merge(&partners[k]->filter, &all[k]->filter, odds / (1 + odds));
            partners[k]->log_weight += log1p(odds);
        }
        v2i_mixture_drop(mixture, k);
    }
    sort(mixture);
}

int v2i_mixture_renew(v2i_mixture *mixture, int first, const double *stds, int count) {
    v2i_position *position = mixture->position;
    if (!first)
        first = (position->size += count) - count;
    for (int i = 0; i < count; i++) {
        position->prior_variances[first + i] = (float)square(stds[i]);
        for (int k = 0; k < mixture->count; k++)
            v2i_kalman_renew(&mixture->all[k]->filter, first + i, square(stds[i]));
    }
    return first;
}

v2i_hypothesis *v2i_mixture_blank(const v2i_mixture *mixture, const v2i_road *road) {
    const v2i_position *position = mixture->position;
    v2i_hypothesis *blank = mixture->all[mixture->count];
    memset(blank, 0, HEAD_BYTES);
    memset(blank->gains, 0, sizeof blank->gains);
    blank->manoeuvre[0].scale = blank->manoeuvre[1].scale = 1;
    v2i_kalman_clear(&blank->filter, position ? position->size : V2I_CAR_STATES);
    for (int i = V2I_CAR_STATES; i < blank->filter.size; i++)
        blank->filter.covariance[i][i] = position->prior_variances[i];
    blank->uphill = narrowed(road->uphill);
    blank->level_m = (float)road->level_m;
    blank->filter.covariance[V2I_HEIGHT][V2I_HEIGHT] =
        square(road->height_std_m) + v2i_mast_variance(road);
    blank->filter.covariance[V2I_GRADE][V2I_GRADE] = square(road->grade_std);
    return blank;
}

v2i_hypothesis *v2i_mixture_branch(v2i_mixture *mixture, const v2i_hypothesis *parent) {
    if (mixture->count == V2I_MOST_IN_WORK)
        return NULL;
    v2i_hypothesis *child = mixture->all[mixture->count++];
    memcpy(child, parent, HEAD_BYTES);
    memcpy(child->gains, parent->gains, sizeof child->gains);
    v2i_kalman_copy(&child->filter, &parent->filter);
    return child;
}
