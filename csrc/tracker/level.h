/* A level: the running mean of a power, which starts afresh after a step. A path's power and the
 * noise power are both levels. It is generic: see support/real.h. */
#ifndef V2I_LEVEL_H
#define V2I_LEVEL_H

#include "support/numeric.h"
#include "tracker/parameters.h"

typedef struct {
    v2i_real mean;
    v2i_real count;  /* of the samples that it rests on; 0: unknown */
    v2i_real streak; /* the statistic of Page's test: positive for a rise, negative for a fall */
    v2i_real recent; /* the mean since the streak began */
} v2i_level;

/* One reading of a level. */
typedef struct {
    v2i_real value;
    v2i_real ratio;   /* of the energy that was heard to that which the level predicted */
    v2i_real samples; /* that the ratio rests on */
    v2i_real weight;  /* the samples that it counts for in the mean */
    v2i_real most;    /* the value at which it is clipped in the mean */
} v2i_reading;

/* memory: in samples. threshold: of the test. Returns 1 after a rise, -1 after a fall, or else 0.
 *
 * Other sources only add power. So a reading with little weight can still show a fall. */
static inline v2i_real v2i_level_learn(v2i_level *level, v2i_reading reading, v2i_real memory,
                                       v2i_real threshold) {
    v2i_real log_ratio = quick_log(clamp(reading.ratio, 1e-6, 1e6));
    v2i_real rise = larger(level->streak, 0) +
                    smaller(reading.weight * (log_ratio - STEP_DRIFT), BEST_SOUNDING);
    v2i_real below = -log_ratio - STEP_DRIFT;
    v2i_real fall =
        larger(-level->streak, 0) +
        smaller(pick(below > 0, reading.samples, reading.weight) * below, BEST_SOUNDING);
    v2i_real streak = pick(fall > rise, -larger(fall, 0), larger(rise, 0));
    v2i_truth is_first = level->count == 0;
    v2i_truth is_step = (fabs(streak) >= threshold) & negated(is_first);
    v2i_real recent =
        pick(streak * level->streak > 0, 0.5 * (level->recent + reading.value), reading.value);
    set_where(fabs(streak) > fabs(level->streak), level->recent, recent);
    v2i_real count = smaller(level->count + reading.weight, larger(memory, reading.weight));
    v2i_real value = pick(is_first, reading.value, smaller(reading.value, reading.most));
    v2i_real mean = level->mean + (value - level->mean) * (reading.weight / (count + 1e-300));
    level->mean = pick(is_step, level->recent, mean);
    level->count = pick(is_step, reading.weight + reading.weight + 1e-9, count);
    level->streak = pick(is_step | is_first, 0, streak);
    return pick(is_step, pick(streak > 0, 1, -1), 0);
}

#endif
