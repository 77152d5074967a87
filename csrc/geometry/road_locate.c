/* From a direction back to a place on the road. */
#include "geometry/road_places.h"

static const double OFF_ROAD_GATE = 12;  /* squared deviations of a direction from every lane's */
static const double UNEXPECTED_COST = 8; /* in log odds, of a place where no car is expected */
static const double NEAR_RANGES = 0.3;   /* deviation about `near_m`, as a share of the range */
/* A car that is first heard is more often coming than going: its speed towards the unit. */
static const double APPROACH_MPS = 10, SPEED_STD_MPS = 15;
static const double SAME_STRETCH_M = 8; /* and as much more as the carriageway is wide */

/* Lower is better. A direction that a long stretch of the road shares is the likelier one. */
static double cost_on_lane(const v2i_road *road, double psi_rad, v2i_number point_m,
                           const v2i_number *near_m) {
    v2i_bearing at = v2i_road_bearing(road, point_m);
    double miss = 1e5 * fabs(wrap(at.psi_rad.at[0] - psi_rad));
    if (near_m)
        return miss + fabs(point_m.re - near_m->re) / at.range_m;
    return miss + log(fabs(at.by_x.at[0]) + 1e-4) +
           UNEXPECTED_COST * !within(point_m.re, road->start_m, road->end_m);
}

/* With k the distance to the lane and x = k tan(theta), psi = peak sin(theta + offset). The search
 * goes out to twice the road's length. */
static v2i_place locate_on_lane(const v2i_road *road, double psi_rad, const v2i_number *near_m) {
    const v2i_unit *unit = road->unit;
    double y_m = near_m ? near_m->im : road->lane_m, dy_m = y_m - unit->y_m;
    double k_m = sqrt(larger(square(dy_m) + square(unit->height_m), 1e-4));
    v2i_number axis = {unit->axis_x.at[0], unit->axis_y.at[0] * dy_m / k_m};
    double peak_rad = larger(sqrt(energy(axis)), 1e-9), offset_rad = atan2(axis.im, axis.re);
    double end_m = larger(fabs(road->start_m - unit->x_m), fabs(road->end_m - unit->x_m));
    double reach_m = larger(2 * larger(end_m, 4 * k_m), near_m ? fabs(near_m->re - unit->x_m) : 0);
    double limit_rad = atan(reach_m / k_m), least = INFINITY;

    v2i_place best = {{unit->x_m, y_m}, {1, 0}, UNMAPPED_STD_M, 0};
    int turns = (int)(peak_rad / V2I_TURN + 0.5);
    for (int turn = -turns; turn <= turns; turn++) {
        double angle_rad = asin(clamp((wrap(psi_rad) + V2I_TURN * turn) / peak_rad, -1, 1));
        for (int mirrored = 0; mirrored < 2; mirrored++) {
            double theta_rad = wrap((mirrored ? V2I_PI - angle_rad : angle_rad) - offset_rad);
            v2i_number point_m = {unit->x_m + k_m * tan(clamp(theta_rad, -limit_rad, limit_rad)),
                                  y_m};
            double cost = cost_on_lane(road, psi_rad, point_m, near_m);
            if (cost < least) {
                least = cost;
                best.point_m = point_m;
            }
        }
    }
    return best;
}

/* It ends at half the reach, which leaves the car room to go on. */
v2i_place v2i_road_stand_in(const v2i_road *road, double psi_rad) {
    const v2i_unit *unit = road->unit;
    v2i_number axis = {unit->axis_x.at[0], unit->axis_y.at[0]};
    double peak_rad = sqrt(energy(axis)), k_m = hypot(V2I_NOMINAL_RANGE_M, unit->height_m);
    double along_m = k_m * tan(asin(clamp(wrap(psi_rad) / peak_rad, -1, 1)));
    v2i_number offset_m = {clamp(along_m, -road->reach_m / 2, road->reach_m / 2),
                           V2I_NOMINAL_RANGE_M};
    v2i_number heading = scaled(axis, 1 / peak_rad);
    return (v2i_place){plus(foot_of(unit), times(heading, offset_m)), heading, 0, 0};
}

static double approach_mps(const v2i_road *road, v2i_place place) {
    v2i_number inwards_m = plus(foot_of(road->unit), scaled(place.point_m, -1));
    return APPROACH_MPS * conj_times(place.heading, inwards_m).re / sqrt(energy(inwards_m) + 1);
}

/* How a direction differs from that of cars spread round a place. With S the direction's covariance
 * plus that of the cars, and r the miss: */
typedef struct {
    double miss2;   /* r' S^-1 r */
    double cost;    /* -log of the density of the direction, and of its rate if that is given */
    double along_m; /* the likeliest shift from the place */
    double range_m;
} comparison;

static comparison compare(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                          v2i_place place, double along_std_m) {
    v2i_bearing at = v2i_road_bearing(road, place.point_m);
    v2i_pair along = v2i_slope_along(&at, place.heading);
    v2i_pair across = v2i_slope_along(&at, to_the_left(place.heading));
    v2i_symmetric spread =
        matrix_plus(direction.covariance, square(along_std_m), outer(along, along));
    spread = matrix_plus(spread, square(place.across_std_m), outer(across, across));
    v2i_pair miss_rad = pair_apart(direction.psi_rad, at.psi_rad);
    v2i_pair weighted = matrix_times(inverse(spread), miss_rad);
    double miss2 = pair_dot(miss_rad, weighted), rate_miss2 = 0, volume = determinant(spread);
    if (rate && rate->covariance.at[0]) {
        spread = matrix_plus(rate->covariance, square(SPEED_STD_MPS), outer(along, along));
        rate_miss2 =
            quadratic(inverse(spread), pair_plus(rate->psi_rad, -approach_mps(road, place), along));
        volume *= determinant(spread);
    }
    return (comparison){miss2, (miss2 + rate_miss2 + log(volume)) / 2,
                        square(along_std_m) * pair_dot(along, weighted), at.range_m};
}

/* Its cost becomes -log of the piece's probability: its length times that density. */
static comparison compare_piece(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                                int index) {
    const v2i_piece *piece = road->nearby[index];
    comparison fit = compare(road, direction, rate, place_on(piece, 0), piece->half_length_m);
    fit.cost += UNEXPECTED_COST * (index >= road->expected_count) - log(piece->half_length_m);
    fit.along_m = clamp(fit.along_m, -2 * piece->half_length_m, 2 * piece->half_length_m);
    return fit;
}

static v2i_place locate_on_map(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                               const v2i_number *near_m) {
    v2i_place best = {foot_of(road->unit), {1, 0}, UNMAPPED_STD_M, 0};
    double least = INFINITY;
    for (int k = 0; k < road->nearby_count; k++) {
        comparison fit = compare_piece(road, direction, rate, k);
        if (near_m)
            fit.cost += square(distance_m(widened(road->nearby[k]->middle_m), *near_m) /
                               (NEAR_RANGES * fit.range_m)) /
                        2;
        if (fit.cost < least) {
            least = fit.cost;
            best = place_on(road->nearby[k], fit.along_m);
        }
    }
    best.speed_mps = approach_mps(road, best);
    return best;
}

v2i_place v2i_road_locate(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                          const v2i_number *near_m) {
    if (road->form != V2I_NO_ROAD) {
        v2i_place place = road->nearby_count
                              ? locate_on_map(road, direction, rate, near_m)
                              : locate_on_lane(road, direction.psi_rad.at[0], near_m);
        if (!v2i_unit_fixes_points(road->unit))
            return place;
        double along_std_m = NEAR_RANGES * distance_m(place.point_m, foot_of(road->unit));
        if (compare(road, direction, NULL, place, along_std_m).miss2 < OFF_ROAD_GATE)
            return place;
    }
    return (v2i_place){v2i_unit_ground_point(road->unit, direction.psi_rad, 2 * road->radius_m),
                       {1, 0},
                       INFINITY,
                       0};
}

double v2i_road_ambiguity(const v2i_road *road, v2i_belief direction, const v2i_belief *rate,
                          v2i_number point_m, v2i_symmetric *spread) {
    double own = 0, total = 1e-300;
    *spread = (v2i_symmetric){{0, 0}, 0};
    for (int k = 0; k < road->nearby_count; k++) {
        comparison fit = compare_piece(road, direction, rate, k);
        v2i_place place = place_on(road->nearby[k], fit.along_m);
        v2i_pair apart_m = {{place.point_m.re - point_m.re, place.point_m.im - point_m.im}};
        double weight = exp(-clamp(fit.cost, -300, 300));
        total += weight;
        if (pair_dot(apart_m, apart_m) < square(SAME_STRETCH_M + 2 * place.across_std_m))
            own += weight;
        else
            *spread = matrix_plus(*spread, weight, outer(apart_m, apart_m));
    }
    *spread = matrix_scaled(*spread, 1 / total);
    return own / total;
}
