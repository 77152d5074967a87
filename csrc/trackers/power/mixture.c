/* Conditions, reduces and sums up a Gaussian mixture. */
#include "trackers/power/mixture.h"

/* With b = P[:, state] / P[state, state]:
 *   mean += b shift
 *   P    += b b' (variance - P[state, state]) */
void v2i_power_condition(axis_state *axis, int state, float shift, float variance) {
    /* Taking a little less than all keeps rounding from leaving a negative variance. */
    const float before = axis->covariance[state][state], removed = 0.9999f * before;
    float slope[STATES];
    for (int i = 0; i < STATES; i++)
        slope[i] = axis->covariance[i][state] / before;
    for (int i = 0; i < STATES; i++) {
        axis->mean[i] += slope[i] * shift;
        for (int j = 0; j < STATES; j++) {
            const float explained = slope[i] * slope[j];
            const float rest = axis->covariance[i][j] - explained * removed;
            axis->covariance[i][j] = explained * variance + (i == state || j == state ? 0 : rest);
        }
    }
    axis->mean[ANGLE] = wrapf(axis->mean[ANGLE]);
}

/* Bhattacharyya's distance, summed over the angles and the rates. For each, with means d apart:
 *   d^2 / 4 (va + vb) + log((va + vb) / 2 sqrt(va vb)) / 2 */
static int are_alike(int axes, const component *a, const component *b) {
    float distance = 0, widening = 1;
    for (int axis = 0; axis < axes; axis++)
        for (int i = ANGLE; i <= RATE; i++) {
            const float apart = a->axis[axis].mean[i] - b->axis[axis].mean[i];
            const float va = a->axis[axis].covariance[i][i], vb = b->axis[axis].covariance[i][i];
            distance += squaref(i == ANGLE ? wrapf(apart) : apart) / (4 * (va + vb));
            widening *= (va + vb) / (2 * sqrtf(va) * sqrtf(vb));
        }
    return distance + quick_log(widening) / 2 < MERGE_DISTANCE * (float)axes;
}

/* Matches the first two moments of the pair. */
static void absorb(int axes, component *into, const component *other) {
    into->weight += other->weight;
    const float share = other->weight / into->weight;
    for (int axis = 0; axis < axes; axis++) {
        axis_state *ours = &into->axis[axis];
        const axis_state *theirs = &other->axis[axis];
        float apart[STATES];
        for (int i = 0; i < STATES; i++)
            apart[i] = theirs->mean[i] - ours->mean[i];
        apart[ANGLE] = wrapf(apart[ANGLE]);
        for (int i = 0; i < STATES; i++) {
            ours->mean[i] += share * apart[i];
            for (int j = 0; j < STATES; j++)
                ours->covariance[i][j] +=
                    share * (theirs->covariance[i][j] - ours->covariance[i][j] +
                             (1 - share) * (apart[i] * apart[j]));
        }
        ours->mean[ANGLE] = wrapf(ours->mean[ANGLE]);
    }
    into->blocked += share * (other->blocked - into->blocked);
    if (isfinite(into->log_gain_variance + other->log_gain_variance)) {
        into->log_gain += share * (other->log_gain - into->log_gain);
        into->log_gain_variance += share * (other->log_gain_variance - into->log_gain_variance);
    }
}

/* The heaviest child absorbs those that are like it, then the heaviest of the rest, and so on. */
void v2i_power_reduce(const v2i_power_model *model, mixture *belief, component *children,
                      int count) {
    float kept = 0;
    for (belief->count = 0; belief->count < MAX_COMPONENTS && count > 0; belief->count++) {
        int heaviest = 0;
        for (int k = 1; k < count; k++)
            heaviest = children[k].weight > children[heaviest].weight ? k : heaviest;
        const component leader = children[heaviest];
        if (leader.weight <= NEGLIGIBLE_WEIGHT * kept + MIN_WEIGHT)
            break;
        children[heaviest] = children[--count];
        component merged = leader;
        for (int k = count - 1; k >= 0; k--)
            if (are_alike(model->axes, &leader, &children[k])) {
                absorb(model->axes, &merged, &children[k]);
                children[k] = children[--count];
            }
        int slot = belief->count;
        for (; slot > 0 && belief->part[slot - 1].weight < merged.weight; slot--)
            belief->part[slot] = belief->part[slot - 1];
        belief->part[slot] = merged;
        kept += merged.weight;
    }
    const float total = kept + belief->elsewhere;
    for (int k = 0; k < belief->count; k++)
        belief->part[k].weight /= total;
    belief->elsewhere = belief->count ? belief->elsewhere / total : 1;
}

float v2i_power_expected_share(const v2i_power_model *model, const mixture *belief, int beam) {
    const beam_shape *shape = &model->beam[beam];
    float expected = 0;
    for (int k = 0; k < belief->count; k++) {
        const component *part = &belief->part[k];
        float squared = 0;
        for (int axis = 0; axis < model->axes; axis++) {
            const axis_state *state = &part->axis[axis];
            const float width_rad = shape->width_rad[axis];
            const float doubt_rad =
                minf(LIT_DEVIATIONS * sqrtf(state->covariance[ANGLE][ANGLE]), width_rad);
            squared += squaref(wrapf(shape->middle_rad[axis] - state->mean[ANGLE]) /
                               (width_rad + doubt_rad));
        }
        const table_place place = place_of_mean(model, part);
        const float share = gain_of(place, beam) / (best_gain_of(model, place) + TINY);
        expected += part->weight * maxf(share, 1 / squaref(1 + squared));
    }
    return expected;
}

/* The components within a beam of the heaviest give the mean and the variance. The rest of the
 * belief adds its mean squared distance, weighed by what it holds beyond the 5% that a 95% interval
 * may miss. "Elsewhere" is uniform on the circle. */
bearing v2i_power_summarise(const v2i_power_model *model, const mixture *belief,
                            float table_error_widths) {
    const float uniform = PI_F * PI_F / 3;
    bearing answer = {.std_rad = {sqrtf(uniform), sqrtf(uniform)}};
    if (!belief->count)
        return answer;
    const component *top = belief->part;
    const float *width_rad = widths_at(model, place_of_mean(model, top));
    for (int axis = 0; axis < model->axes; axis++) {
        float near = 0, shift_rad = 0, rate = 0, moment = 0;
        float far = belief->elsewhere, far_moment = far * uniform;
        for (const component *part = top; part < top + belief->count; part++) {
            const axis_state *state = &part->axis[axis];
            const float apart_rad = wrapf(state->mean[ANGLE] - top->axis[axis].mean[ANGLE]);
            const float squared = state->covariance[ANGLE][ANGLE] + apart_rad * apart_rad;
            if (part == top || are_within(model, top, part, 1)) {
                near += part->weight;
                shift_rad += part->weight * apart_rad;
                rate += part->weight * state->mean[RATE];
                moment += part->weight * squared;
            } else {
                far += part->weight;
                far_moment += part->weight * squared;
            }
        }
        shift_rad /= near;
        const float variance = maxf(moment / near - shift_rad * shift_rad, 0) +
                               maxf(far - 0.05f, 0) * far_moment / (far + TINY) +
                               squaref(table_error_widths * width_rad[axis]);
        answer.angle_rad[axis] = wrapf(top->axis[axis].mean[ANGLE] + shift_rad);
        answer.std_rad[axis] = sqrtf(minf(variance, uniform));
        answer.rate_rad_s[axis] = rate / near;
    }
    return answer;
}

int v2i_power_is_located(const v2i_power_model *model, const bearing *at) {
    const float *width_rad = widths_at(model, place_of(model, at->angle_rad[0], at->angle_rad[1]));
    for (int axis = 0; axis < model->axes; axis++)
        if (at->std_rad[axis] >= width_rad[axis])
            return 0;
    return 1;
}
