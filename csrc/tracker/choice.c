/* Which path the beam follows: the strongest one that is the car's own. */
#include "tracker/paths.h"

#include "tracker/motion.h"

static double moved_rad(const v2i_path *path, int angle) {
    return v2i_within_a_turn(path->filter.axis[angle].angle - path->anchor_rad.at[angle]);
}

/* A path has moved once it is further from its anchor than its errors allow. It is known to stand
 * once the slowest car would have got that far, which takes long near end-fire. */
V2I_RARE static void test_for_a_move(const v2i_sensor *sensor, const v2i_tracker *tracker,
                                     v2i_path *path) {
    const v2i_filter_model *model = &sensor->model;
    /* The lasting errors of a table of patterns are the same as at the anchor. */
    v2i_pair lasting =
        sensor->patterns ? (v2i_pair){{0, 0}} : v2i_lasting_variance(sensor, tracker, path);
    v2i_pair width_rad = v2i_widths_at(sensor, path->anchor_rad);
    /* A car that crosses an emitter drags it a little. */
    double least_beams = path->is_emitter ? SAME_BEAMS : square(SAME_BEAMS), needed_rad2 = 0;
    for (int k = model->angles - 1; k >= 0; k--) {
        needed_rad2 = square(least_beams * width_rad.at[k]) +
                      square(MOVING_STDS) *
                          (path->anchor_variance.at[k] + path->filter.axis[k].aa + lasting.at[k]);
        path->has_moved |= square(moved_rad(path, k)) > needed_rad2;
    }
    double slope2 = v2i_slope_squared(model, 0, v2i_cosine_squared(model, path->anchor_rad.at[0]));
    path->stands = !path->has_moved && slope2 * square(SLOWEST_MPS * path->age_s) > needed_rad2;
    path->is_emitter &= !path->has_moved;
}

/* The rate of a path that has moved before needs less proof. */
void v2i_note_motion(const v2i_sensor *sensor, const v2i_tracker *tracker, v2i_path *path) {
    double least = square(path->has_moved ? MOVING_STDS / 2 : MOVING_STDS);
    int is_moving = 0;
    /* With powers the rate is too rough to tell a creeping path from a standing one. */
    double creep = sensor->patterns ? square(SLOWEST_MPS / 2) : 0;
    double cosine_squared = v2i_cosine_squared(&sensor->model, path->filter.axis->angle);
    for (int k = 0; k < sensor->model.angles; k++)
        is_moving |= square(path->filter.axis[k].rate) >
                     least * path->filter.axis[k].rr +
                         creep * v2i_slope_squared(&sensor->model, k, cosine_squared);
    path->is_moving = (uint8_t)is_moving;
    /* A move shows sooner from a sharper anchor. */
    if (!path->has_moved && !path->stands &&
        4 * path->filter.axis->aa < path->anchor_variance.at[0])
        v2i_set_anchor(path);
    if (!path->has_moved)
        test_for_a_move(sensor, tracker, path);
}

int v2i_is_steady(const v2i_path *path) {
    return path->state == V2I_CONFIRMED && !path->is_car && !path->has_moved &&
           (path->is_emitter || (!path->is_moving && v2i_fading(&path->filter) < STEADY_FADING));
}

/* A car that is only weaker for being further away also turns more slowly. */
V2I_RARE int v2i_is_leak(const v2i_sensor *sensor, const v2i_path *path, int slot, double time_s) {
    const v2i_axis *x = path->filter.axis;
    float least = (float)smaller(LEAK_RATIO * v2i_power_of(path), 1e38);
    for (int other = 1; other < sensor->beacon_count; other++) {
        const v2i_beacon *beacon = sensor->beacons + other;
        if (!(beacon->power > least) || other == slot)
            continue;
        double since_s = time_s - beacon->time_s, rate = beacon->rate_rad_s;
        v2i_belief direction = {{{beacon->psi_rad[0] + rate * since_s, beacon->psi_rad[1]}},
                                {{0}, 0}};
        if (fabs(since_s) <= 2 * sensor->lead_s + sensor->period_s &&
            v2i_is_near(sensor, path, direction) &&
            fabs(x->rate) + SAME_STDS * sqrt(x->rr) > (1 - SAME_BEAMS) * fabs(rate))
            return 1;
    }
    return 0;
}

/* A steady source cannot take the beam from a path that is moving, unless that is a weak detour:
 * the source may then be the direct path, back again. Once it is known to stand, it yields to any
 * path that has moved. */
static int is_outranked(const v2i_tracker *tracker, int index) {
    const v2i_path *own = tracker->paths + index;
    for (int k = 0; k < tracker->count; k++) {
        const v2i_path *other = tracker->paths + k;
        int is_detour = other->state == V2I_CONFIRMED && other->score > 0 &&
                        v2i_power_of(other) < WEAKENED_SHARE * tracker->clear_power;
        if (k != index && other->state != V2I_TENTATIVE && !other->is_leak && other->is_moving &&
            (k || is_detour ? other->has_moved && own->stands : !other->is_emitter))
            return 1;
    }
    return 0;
}

static double relative_variance(const v2i_path *path) {
    return v2i_fading(&path->filter) / larger(path->filter.power.count, 1) +
           POWER_NOISE_PER_S * path->filter.idle_s;
}

/* Paths that are detected come first, by their power. Then come those that are only predicted, and
 * last the tentative ones, by their score. */
int v2i_choose_path(const v2i_sensor *sensor, v2i_tracker *tracker) {
    int best = 0, best_rank = -1;
    double most = 0;
    for (int k = 0; k < tracker->count; k++) {
        v2i_path *path = tracker->paths + k;
        int is_barred = v2i_is_steady(path) && is_outranked(tracker, k);
        path->is_emitter |=
            is_barred && path->stands && path->filter.soundings > CHANNEL_SOUNDINGS / 2;
        tracker->warnings |= is_barred && path->is_emitter ? V2I_STANDING_EMITTER : 0;
        int rank = path->is_leak || is_barred                      ? 0
                   : path->state == V2I_TENTATIVE                  ? 1
                   : path->state == V2I_HIDDEN || path->score <= 0 ? 2
                                                                   : 3;
        double merit = rank == 1 ? path->score : rank == 2 ? !k : v2i_power_of(path);
        /* A rival must lead by so many standard deviations of the two estimates. */
        if (k && rank == 3 && best_rank == 3)
            merit /= 1 + sensor->switch_stds *
                             sqrt(relative_variance(path) + relative_variance(tracker->paths));
        if (rank > best_rank || (rank == best_rank && merit > most)) {
            best = k;
            best_rank = rank;
            most = merit;
        }
    }
    return best;
}
