#include "beams/coverage.h"

static const double COVERED_STDS = 2.5;
/* Undoes the halving of the deviations that one chain covers with each of its two plans. */
static const double ONE_CHAIN_EXCESS = 4;
static const double MOST_LEAN_RAD = V2I_PI / 3; /* so that the two leans of a wide beam differ */
static const double MOST_STD_RAD = 2;           /* of a belief that is visited in parts */
/* Plans between swaps of the chains. The filter must average over both, and a radio that applies
 * plans later than it says must still have most of them right. */
enum { MIRROR_PLANS = 4, ROTATION_PLANS = 2 * MIRROR_PLANS };

/* One chain covers a belief with two plans. */
static double excess_over(const v2i_planner *planner, int width, v2i_symmetric covariance) {
    const double *half_rad = v2i_planner_template(planner, width)->half_rad.at;
    double stds = planner->array->chains == 1 ? COVERED_STDS / 2 : COVERED_STDS;
    double excess = covariance.at[0] / square(half_rad[0]);
    if (half_rad[1])
        excess = larger(excess, covariance.at[1] / square(half_rad[1]));
    return square(stds) * excess;
}

double v2i_cover_excess(const v2i_planner *planner, v2i_symmetric covariance) {
    return excess_over(planner, 0, covariance) *
           (planner->array->chains == 1 ? ONE_CHAIN_EXCESS : 1);
}

/* Sub-arrays that point the same way cannot tell a turn of the source from a slope in the chains'
 * phases. Squinted apart they can, by their powers, at almost no cost in accuracy. */
static int narrowest(const v2i_planner *planner) {
    return v2i_array_is_divided(planner->array) && planner->widths > 1;
}

/* An odd count of beams cannot straddle the centre, so the plan leans half a beam to either side
 * by turns. With one chain that is sequential lobing. With more, the lean follows the mirroring,
 * so that the same two chains straddle the centre both ways round. */
uint32_t v2i_cover(const v2i_planner *planner, int family, v2i_belief belief, uint32_t turn) {
    const v2i_array *array = planner->array;
    int width = narrowest(planner);
    while (width + 1 < planner->widths && excess_over(planner, width, belief.covariance) > 1)
        width++;
    int swap = (int)(turn / 2) & planner->variants & V2I_PLAN_TRANSPOSED;
    if (array->chains % 2 && !v2i_array_is_divided(array)) {
        const v2i_template *template = v2i_planner_template(planner, width) + swap;
        int side = (array->chains == 1 ? turn : turn / MIRROR_PLANS) % 2 ? 1 : -1;
        for (int k = 0; k < V2I_ANGLES && (!k || array->angles > 1); k++) {
            double lean_rad = 0.5 * template->widening.at[k] * array->beam_rad.at[k];
            if (array->chains == 1 ? k == swap : planner->beams[k ^ swap] > 1)
                belief.psi_rad.at[k] += side * smaller(lean_rad, MOST_LEAN_RAD);
        }
    }
    for (int k = 0; k < V2I_ANGLES; k++)
        belief.psi_rad.at[k] =
            planner->centre_step_rad.at[k] *
            (double)llrint(belief.psi_rad.at[k] * planner->per_centre_step.at[k]);
    return v2i_plan_number(planner, family, width, belief.psi_rad) | (uint32_t)swap
                                                                         << V2I_PLAN_VARIANT_SHIFT;
}

v2i_pair v2i_cover_part(v2i_belief belief, double stds, uint32_t count) {
    const double shares[V2I_ANGLES] = {scatter(count), scatter_across(count)};
    for (int k = 0; k < V2I_ANGLES; k++)
        belief.psi_rad.at[k] +=
            stds * smaller(sqrt(belief.covariance.at[k]), MOST_STD_RAD) * shares[k];
    return belief.psi_rad;
}

uint32_t v2i_commutate(const v2i_planner *planner, uint32_t plan, uint32_t turn) {
    uint32_t variant =
        turn / MIRROR_PLANS % 2 * V2I_PLAN_MIRRORED | turn / ROTATION_PLANS % 2 * V2I_PLAN_ROTATED;
    return plan | (variant & (uint32_t)planner->variants) << V2I_PLAN_VARIANT_SHIFT;
}

static double visible_rad(const v2i_planner *planner, int angle) {
    return 2 * smaller(planner->array->reach_rad.at[angle], V2I_PI);
}

static int windows_along(const v2i_planner *planner, int width, int angle) {
    double half_rad = v2i_planner_template(planner, width)->half_rad.at[angle];
    return half_rad ? (int)ceil(visible_rad(planner, angle) / (2 * half_rad) - 1e-9) : 1;
}

int v2i_sweep_length(const v2i_planner *planner, int width) {
    return windows_along(planner, width, 0) * windows_along(planner, width, 1);
}

int v2i_sweep_width(const v2i_planner *planner, int length) {
    int width = 0;
    while (width + 1 < planner->widths && v2i_sweep_length(planner, width) > length)
        width++;
    return width;
}

/* Each pass is shifted, so that no direction always falls on a seam. */
V2I_RARE uint32_t v2i_sweep(const v2i_planner *planner, int width, uint32_t count,
                            v2i_pair from_rad) {
    uint32_t pass = count / (uint32_t)v2i_sweep_length(planner, width);
    const double shifts[V2I_ANGLES] = {scatter(pass), scatter_across(pass)};
    v2i_pair centre_rad = {{0, 0}};
    for (int k = 0; k < planner->array->angles; k++) {
        uint32_t length = (uint32_t)windows_along(planner, width, k), index = count % length;
        double steps = (index % 2 ? -1.0 : 1.0) * ((index + 1) / 2) + shifts[k];
        double span_rad = visible_rad(planner, k),
               turns = from_rad.at[k] / span_rad + steps / length;
        centre_rad.at[k] = wrap(V2I_TURN * turns) * span_rad / V2I_TURN;
        count /= length;
    }
    return v2i_plan_number(planner, V2I_PLAN_SEARCH, width, centre_rad);
}
