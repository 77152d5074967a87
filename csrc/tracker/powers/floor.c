/* The noise floor of readings of power, and its spread, which shows how much the radio averages. */
#include "tracker/powers/patterns.h"

enum { SPREAD_READINGS = 4 * V2I_DARK_READINGS };

void v2i_powers_reset(const v2i_patterns *model, v2i_tracker *tracker) {
    tracker->spread = 1;
    tracker->mismatch = FIRST_MISMATCH;
    tracker->contrast = model->is_measured ? MEASURED_CONTRAST : 0;
}

/* By counting, which takes no branches. */
static void sort(const float *values, int count, float *sorted) {
    for (int k = 0; k < count; k++) {
        int below = 0, equal = 0;
        for (int other = 0; other < V2I_DARK_READINGS; other++) {
            below += (other < count) & (values[other] < values[k]);
            equal += (other < k) & (values[other] == values[k]);
        }
        sorted[below + equal] = values[k];
    }
}

/* Uses low quantiles, which a path's lobes hardly reach. With s the spread, the figures for single
 * samples, whose power is exponential, and for averaged ones, which are nearly normal, are
 *   log(median / first octile) = 1.65 and 1.15 s,  taken as 1.4 s
 *   log(mean / first quartile) = 1.25 and 0.67 s,  taken as 0.67 s + 0.58 s^2
 * The mean over the median is at most 1.44. */
V2I_RARE void v2i_learn_floor(v2i_tracker *tracker, const float *powers, int fresh) {
    for (int k = 0; k < fresh; k++) {
        tracker->dark[tracker->dark_count++ % V2I_DARK_READINGS] = powers[k];
        if (tracker->dark_count == 2 * SPREAD_READINGS)
            tracker->dark_count = SPREAD_READINGS;
    }
    const int count = min_int((int)tracker->dark_count, V2I_DARK_READINGS);
    float sorted[V2I_DARK_READINGS] = {0};
    sort(tracker->dark, count, sorted);
    const double octile = sorted[count / 8], median = sorted[count / 2];
    double spread = 1, power = median, *floor = &tracker->noise.mean;
    if (!v2i_floor_is_young(tracker) && octile > 0) {
        spread = clamp(log(median / octile) / 1.4, LEAST_SPREAD, 1);
        power = smaller(sorted[count / 4] * exp(spread * (0.67 + 0.58 * spread)), 1.5 * median);
    }
    /* Few readings often look more alike than they are, which would make noise pass for a path. */
    spread += (1 - spread) * square(1 - (double)count / V2I_DARK_READINGS);
    tracker->noise.count = count;
    if (tracker->dark_count < (uint32_t)(V2I_DARK_READINGS + fresh)) {
        tracker->spread = (float)spread;
        *floor = power * (1 + spread * FLOOR_DOUBT * (1.0 / count - 1.0 / V2I_DARK_READINGS));
        return;
    }
    tracker->spread +=
        (float)(fresh * (spread - tracker->spread) / smaller(tracker->dark_count, SPREAD_READINGS));
    /* The smoothed floor must keep up with a step of the gain. */
    *floor = clamp(*floor + fresh * (power - *floor) / V2I_DARK_READINGS, power / 1.5, power * 1.5);
}

/* The spread is raised by about three standard errors of its estimate. */
double v2i_gamma_shape(const v2i_tracker *tracker) {
    return 1 / square(smaller(tracker->spread * (1 + 5 / sqrt(tracker->dark_count + 1e-9)), 1));
}
