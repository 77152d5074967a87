/* Where links' directions cross, by Gauss-Newton steps on
 *   sum over links of r' C^-1 r,   r = direction - psi(point),
 * with C the link's own covariance and that of its pose. The road holds what the angles leave open.
 * The velocity follows from the rates of the directions in the same way, and is linear in them. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

_Static_assert(V2I_MOST_STARTS == 2 + MOST_WEIGHED, "two stretches, and a place for each link");

/* Normal equations in x and y. */
typedef struct {
    v2i_symmetric information;
    v2i_pair score;
    double misfit;
} normal;

static void add_angles(normal *sums, const v2i_bearing *at, v2i_symmetric covariance,
                       v2i_pair miss) {
    v2i_symmetric weight = inverse(covariance);
    v2i_pair weighted = matrix_times(weight, miss);
    v2i_symmetric own = {{quadratic(weight, at->by_x), quadratic(weight, at->by_y)},
                         pair_dot(at->by_x, matrix_times(weight, at->by_y))};
    sums->information = matrix_plus(sums->information, 1, own);
    sums->score.at[0] += pair_dot(at->by_x, weighted);
    sums->score.at[1] += pair_dot(at->by_y, weighted);
    sums->misfit += pair_dot(miss, weighted);
}

static void add_prior(normal *sums, v2i_number way, double std, double miss) {
    v2i_pair along = pair_of(way);
    sums->information = matrix_plus(sums->information, 1 / square(std), outer(along, along));
    sums->score = pair_plus(sums->score, miss / square(std), along);
}

/* Returns the step, and takes what it explains off the misfit. */
static v2i_number solve(normal *sums, v2i_symmetric *spread) {
    *spread = inverse(sums->information);
    v2i_pair step = matrix_times(*spread, sums->score);
    sums->misfit -= pair_dot(step, sums->score);
    return (v2i_number){step.at[0], step.at[1]};
}

/* An error of pose, or of the clock, moves the point that a direction stands for. */
static v2i_symmetric with_pose(const v2i_corridor *corridor, const v2i_link *link,
                               const v2i_bearing *at, v2i_symmetric covariance) {
    double variance = square(POSE_STD_M) + square(POSE_STD_RAD * at->range_m);
    v2i_pair rate = link->view.rate.psi_rad;
    covariance =
        matrix_plus(covariance, square(corridor->config.clock_bound_s) / 2, outer(rate, rate));
    return matrix_plus(covariance, 1,
                       v2i_belief_at(at, (v2i_symmetric){{variance, variance}, 0}).covariance);
}

v2i_belief v2i_link_miss(const v2i_corridor *corridor, const v2i_car *car, int unit,
                         const v2i_bearing *at) {
    const v2i_link *link = car->links + unit;
    v2i_pair now_rad = pair_plus(link->view.direction.psi_rad, car->time_s - link->time_s,
                                 link->view.rate.psi_rad);
    return (v2i_belief){pair_apart(now_rad, at->psi_rad),
                        with_pose(corridor, link, at, link->view.direction.covariance)};
}

double v2i_link_misfit(const v2i_corridor *corridor, const v2i_car *car, int unit,
                       v2i_number point_m, v2i_symmetric spread) {
    v2i_bearing at = v2i_bearing_of(corridor, unit, point_m);
    v2i_belief miss = v2i_link_miss(corridor, car, unit, &at);
    v2i_symmetric covariance =
        matrix_plus(miss.covariance, 1, v2i_belief_at(&at, spread).covariance);
    return quadratic(inverse(covariance), miss.psi_rad);
}

/* The two stretches of the map that fit the links best, and where each would put the car. */
int v2i_list_starts(const v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                    v2i_number *starts_m) {
    const v2i_road *road = &v2i_site_of(corridor, __builtin_ctzll(links))->road;
    int count = 0;
    for (; count < 2; count++) {
        double least = 2 * AGREEMENT_GATE;
        for (int k = 0; k < road->nearby_count; k++) {
            const v2i_piece *piece = road->nearby[k];
            v2i_number point_m = widened(piece->middle_m);
            double variance = square(piece->half_length_m) + square(SHOULDER_M), misfit = 0;
            if (count && distance_m(point_m, starts_m[0]) < 2 * SAME_STRETCH_M)
                continue;
            V2I_FOR_EACH (unit, links)
                if (misfit < least)
                    misfit += v2i_link_misfit(corridor, car, unit, point_m,
                                              (v2i_symmetric){{variance, variance}, 0});
            if (misfit < least) {
                least = misfit;
                starts_m[count] = point_m;
            }
        }
        if (least == 2 * AGREEMENT_GATE)
            break;
    }
    V2I_FOR_EACH (unit, links)
        starts_m[count++] = car->links[unit].point_m;
    return count;
}

/* With no map, the carriageway is some lanes to either side of the straight one, and ends at the
 * units. */
static v2i_guidance carriageway(const v2i_corridor *corridor, v2i_units links, v2i_number point_m,
                                v2i_number heading) {
    const v2i_road *road = &v2i_site_of(corridor, __builtin_ctzll(links))->road;
    if (road->form == V2I_MAPPED_LANES)
        return v2i_road_guide(road, point_m, heading);
    double reach_m = UNMAPPED_LANES * LANE_WIDTH_M;
    double low_m = road->lane_m - reach_m, high_m = road->lane_m + reach_m;
    V2I_FOR_EACH (unit, links) {
        double y_m = v2i_site_of(corridor, unit)->unit.y_m;
        if (y_m < road->lane_m)
            low_m = larger(low_m, smaller(y_m, road->lane_m - LANE_WIDTH_M / 2));
        else
            high_m = smaller(high_m, larger(y_m, road->lane_m + LANE_WIDTH_M / 2));
    }
    return (v2i_guidance){.heading = {1, 0},
                          .left_m = (low_m + high_m) / 2 - point_m.im,
                          .across_std_m = (high_m - low_m) / 2 - SHOULDER_M};
}

v2i_symmetric v2i_lasting_spread(const v2i_corridor *corridor, const v2i_car *car,
                                 v2i_units links) {
    normal sums = {0};
    v2i_number point_m = v2i_kalman_point(&car->filter), heading = car->filter.heading;
    V2I_FOR_EACH (unit, links) {
        const v2i_link *link = car->links + unit;
        v2i_bearing at = v2i_bearing_of(corridor, unit, point_m);
        add_angles(&sums, &at, with_pose(corridor, link, &at, link->view.direction.covariance),
                   (v2i_pair){{0}});
    }
    add_prior(&sums, heading, v2i_bearing_of(corridor, car->lead, point_m).range_m, 0);
    add_prior(&sums, to_the_left(heading),
              car->guidance.lane < 0 ? LANE_WIDTH_M : car->guidance.across_std_m + SHOULDER_M, 0);
    return inverse(sums.information);
}

static double add_velocity(const v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                           double drift_std_mps, v2i_crossing *crossing) {
    normal sums = {0};
    V2I_FOR_EACH (unit, links) {
        v2i_belief rate = car->links[unit].view.rate;
        v2i_bearing at = v2i_bearing_of(corridor, unit, crossing->point_m);
        for (int k = 0; k < v2i_site_of(corridor, unit)->array.angles; k++)
            rate.covariance.at[k] += square(RATE_SHARE * rate.psi_rad.at[k]) + 1e-12;
        add_angles(&sums, &at, rate.covariance, rate.psi_rad);
    }
    add_prior(&sums, crossing->heading, SPEED_STD_MPS, 0);
    add_prior(&sums, to_the_left(crossing->heading), drift_std_mps, 0);
    crossing->velocity_mps = solve(&sums, &crossing->velocity_spread);
    return sums.misfit;
}

v2i_crossing v2i_triangulate(const v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                             v2i_number start_m) {
    const v2i_road *road = &v2i_site_of(corridor, __builtin_ctzll(links))->road;
    v2i_crossing crossing = {.point_m = start_m, .heading = car->filter.heading};
    v2i_guidance guidance;
    int angles, is_settled = 0;
    for (int iteration = 0; iteration < MOST_ITERATIONS && !is_settled; iteration++) {
        normal sums = {0};
        double range_m = INFINITY;
        angles = 0;
        V2I_FOR_EACH (unit, links) {
            v2i_bearing at = v2i_bearing_of(corridor, unit, crossing.point_m);
            v2i_belief miss = v2i_link_miss(corridor, car, unit, &at);
            add_angles(&sums, &at, miss.covariance, miss.psi_rad);
            range_m = smaller(range_m, at.range_m);
            angles += v2i_site_of(corridor, unit)->array.angles;
        }
        guidance = carriageway(corridor, links, crossing.point_m, crossing.heading);
        add_prior(&sums, (v2i_number){1, 0}, range_m, 0);
        add_prior(&sums, (v2i_number){0, 1}, range_m, 0);
        /* Two angles always cross somewhere, so only the road can contradict them. */
        if (guidance.lane >= 0) {
            double half_m = guidance.across_std_m + SHOULDER_M;
            double beyond_m = guidance.left_m - clamp(guidance.left_m, -half_m, half_m);
            double std_m = beyond_m && angles == 2 ? SHOULDER_STD_M : half_m;
            crossing.heading = guidance.heading;
            add_prior(&sums, to_the_left(guidance.heading), std_m, angles == 2 ? beyond_m : 0);
            sums.misfit += angles == 2 ? square(beyond_m / std_m) : 0;
        }
        v2i_number step_m = solve(&sums, &crossing.spread);
        double length_m = sqrt(energy(step_m));
        is_settled = length_m < SETTLED_M;
        crossing.point_m =
            plus(crossing.point_m,
                 scaled(step_m, smaller(STEP_RANGES * range_m / (length_m + 1e-9), 1)));
        crossing.misfit = length_m < STEP_RANGES * range_m / 10 ? sums.misfit : INFINITY;
    }
    v2i_pair left = pair_of(to_the_left(guidance.heading));
    double beyond_m = larger(fabs(guidance.left_m) - guidance.across_std_m - SHOULDER_M, 0);
    crossing.is_off_road =
        guidance.lane < 0 ||
        square(beyond_m) > square(OFF_ROAD_STDS) * quadratic(crossing.spread, left);
    crossing.is_off_road &= angles == v2i_count_of(links);
    if (guidance.lane < 0 && angles == 2)
        crossing.misfit = INFINITY;
    double drift_std_mps = road->form == V2I_MAPPED_LANES && guidance.lane >= 0 ? DRIFT_STD_MPS
                           : angles == 2 ? UNMAPPED_DRIFT_STD_MPS
                                         : SPEED_STD_MPS;
    crossing.misfit += add_velocity(corridor, car, links, drift_std_mps, &crossing);
    return crossing;
}
