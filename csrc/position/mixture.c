/* Keeps a car's hypotheses: packed between updates, and in the model's scratch during one. */
#include "position/hypothesis.h"

#define HEAD_BYTES offsetof(v2i_hypothesis, filter)

static size_t packed_bytes(int size) {
    return (HEAD_BYTES + v2i_kalman_packed_bytes(size) + 7) / 8 * 8;
}

void v2i_position_model_init(v2i_position_model *model, int units, v2i_pool *pool) {
    int viewpoints = units > 1 ? (int)smaller(units, V2I_MOST_OBSERVATIONS) : 0;
    model->store_bytes =
        V2I_MOST_HYPOTHESES * packed_bytes(V2I_MOTION_STATES + viewpoints * V2I_POSE_STATES);
    model->scratch = v2i_pool_take(pool, V2I_MOST_IN_WORK, sizeof(v2i_hypothesis));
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
    position->count = mixture->count = (int)smaller(
        mixture->count, smaller(mixture->model->store_bytes / bytes, V2I_MOST_HYPOTHESES));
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

void v2i_mixture_tidy(v2i_mixture *mixture) {
    v2i_hypothesis **all = mixture->all;
    for (int k = 1; k < mixture->count; k++)
        for (int i = k; i && all[i]->log_weight > all[i - 1]->log_weight; i--) {
            v2i_hypothesis *better = all[i];
            all[i] = all[i - 1];
            all[i - 1] = better;
        }
    for (int k = mixture->count - 1; k >= 0; k--) {
        int is_spare = (all[k]->log_weight -= all[0]->log_weight) < -2 * NEWCOMER_COST;
        for (int i = 0; i < k && !is_spare; i++)
            is_spare = !(all[k]->used & ~all[i]->used) &&
                       v2i_hypotheses_agree(all[i], all[k], mixture->model->gate / 2);
        if (is_spare)
            v2i_mixture_drop(mixture, k);
    }
    mixture->count = (int)smaller(mixture->count, V2I_MOST_HYPOTHESES);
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

v2i_hypothesis *v2i_mixture_blank(const v2i_mixture *mixture) {
    const v2i_position *position = mixture->position;
    v2i_hypothesis *blank = mixture->all[mixture->count];
    memset(blank, 0, HEAD_BYTES);
    memset(blank->gains, 0, sizeof blank->gains);
    blank->manoeuvre[0].scale = blank->manoeuvre[1].scale = 1;
    v2i_kalman_clear(&blank->filter, position ? position->size : V2I_MOTION_STATES);
    for (int i = V2I_MOTION_STATES; i < blank->filter.size; i++)
        blank->filter.covariance[i][i] = position->prior_variances[i];
    return blank;
}
