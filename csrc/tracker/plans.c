/* The analog beams of the next sounding of complex samples. */
#include "tracker/paths.h"

static const v2i_pair BROADSIDE = {{0, 0}};

/* With no car, three kinds of plan take turns: pencil beams where cars enter, which are faint
 * there; wide beams, for the strong and fast cars near the unit; and a sweep of pencil beams. */
V2I_RARE static uint32_t search(const v2i_sensor *sensor, uint32_t count) {
    const v2i_planner *planner = &sensor->planner;
    uint32_t round = count / 3;
    if (count % 3 == 0)
        return v2i_plan_number(planner, V2I_PLAN_APPROACH, 0,
                               sensor->entrances_rad[round % V2I_ENTRANCES]);
    if (count % 3 == 1)
        return v2i_sweep(planner, v2i_sweep_width(planner, WIDE_SWEEP_PLANS), round, BROADSIDE);
    return v2i_sweep(planner, 0, round + 1, sensor->entrances_rad[0]);
}

/* The widening that a path of this power can pay for. */
static double affordable(const v2i_sensor *sensor, const v2i_tracker *tracker, double power) {
    return larger(power / (WIDE_BEAM_SNR * v2i_unit_power(sensor, tracker)), 1);
}

/* Beside a followed path, the beams are as wide as still shows a rival to it. */
V2I_RARE static uint32_t look(const v2i_sensor *sensor, v2i_tracker *tracker) {
    const v2i_planner *planner = &sensor->planner;
    if (tracker->status != V2I_TRACKING)
        return search(sensor, tracker->looks);
    double widening = affordable(sensor, tracker, v2i_rival_power(sensor, tracker)) / LOOK_MARGIN;
    int plans = (int)larger(sensor->sweep_plans / larger(widening, 1), WIDE_SWEEP_PLANS);
    tracker->owed_looks = (uint16_t)smaller(tracker->owed_looks, plans);
    return v2i_sweep(planner, v2i_sweep_width(planner, plans), tracker->looks, BROADSIDE);
}

/* Where the path cannot pay for beams that cover its whole uncertainty, narrower ones visit the
 * parts by turns. */
V2I_RARE static v2i_belief part_of(const v2i_sensor *sensor, const v2i_tracker *tracker,
                                   const v2i_path *path, v2i_belief belief, double excess) {
    double power = path->state == V2I_HIDDEN ? path->filter.clear_power : v2i_power_of(path);
    double share = pow(affordable(sensor, tracker, power), 2.0 / sensor->model.angles) / excess;
    if (share >= 1 || !path->filter.power.count)
        return belief;
    v2i_belief rest = {belief.psi_rad, matrix_scaled(belief.covariance, 1 - share)};
    return (v2i_belief){v2i_cover_part(rest, GRID_STDS, path->plans),
                        matrix_scaled(belief.covariance, share * (1 - 1e-6))};
}

/* Of each two plans one is inverted, and which one looks random, so that no steady turning of the
 * carrier's phase can keep step with it. Snapshots have no chains that could be at fault. */
uint32_t v2i_samples_plan(const v2i_sensor *sensor, v2i_tracker *tracker, double ahead_s,
                          uint32_t seed) {
    const v2i_planner *planner = &sensor->planner;
    uint32_t plan, count = tracker->looks;
    if (tracker->look_probes) {
        plan = look(sensor, tracker);
    } else {
        const v2i_path *path = tracker->paths;
        while (!path->probes)
            path++;
        v2i_belief belief = v2i_extrapolate(sensor, path, ahead_s);
        double excess = v2i_cover_excess(planner, belief.covariance);
        if (excess > 1)
            belief = part_of(sensor, tracker, path, belief, excess);
        count = path->plans - 1;
        plan = v2i_cover(planner, path->state == V2I_TENTATIVE ? V2I_PLAN_VERIFY : V2I_PLAN_FOLLOW,
                         belief, count);
    }
    if (!tracker->is_radio)
        return plan;
    uint32_t is_inverted = (scrambled(count / 2 + (seed << 16 ^ seed)) >> 31 ^ count) & 1;
    return v2i_commutate(planner, plan, count) | is_inverted * V2I_PLAN_INVERTED;
}
