/* Tests each unit's pose against the others', over all cars.
 *
 * One instant seldom shows a wrong pose, since two directions always cross. Over time it makes cars
 * seem to drift sideways, leave the road, or be where a third unit does not see them. Let z be a
 * car's place and velocity, N_k and g_k the normal equations of link k in z, and H and g their sums
 * with the road's. An error e of unit k's place and azimuth moves z, as that unit sees it, by T e.
 * With z integrated out, e has
 *   the score  s = T' (g_k - N_k H^-1 g)   and the information  I = T' (N_k - N_k H^-1 N_k) T.
 * These are summed over time, and s' I^-1 s is a chi-square of three degrees if the pose is right.
 * The small error that every pose has, of covariance E, adds I E I to the covariance of s.
 *
 * A wrong pose makes its neighbours fail as well. The one to blame is the unit without which the
 * others agree best, with each other and with the road. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

enum { MOTIONS = 4 };                    /* x, y and their rates */
static const double SLOPE_STEP_S = 1e-3; /* of a finite difference */

typedef struct {
    double information[MOTIONS][MOTIONS], score[MOTIONS], misfit;
} normal;

static double dot(const double *a, const double *b, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static void add_row(normal *sums, const double *row, double miss, double variance) {
    for (int i = 0; i < MOTIONS; i++) {
        sums->score[i] += row[i] * miss / variance;
        for (int j = 0; j < MOTIONS; j++)
            sums->information[i][j] += row[i] * row[j] / variance;
    }
    sums->misfit += square(miss) / variance;
}

/* Inverts the leading block of a positive definite matrix in place, by Gauss-Jordan elimination. */
static void invert(double (*a)[MOTIONS], int size) {
    for (int k = 0; k < size; k++) {
        double pivot = 1 / larger(a[k][k], 1e-30);
        a[k][k] = 1;
        for (int j = 0; j < size; j++)
            a[k][j] *= pivot;
        for (int i = 0; i < size; i++) {
            double factor = i == k ? 0 : a[i][k];
            a[i][k] -= factor;
            for (int j = 0; j < size; j++)
                a[i][j] -= factor * a[k][j];
        }
    }
}

static void add_link(const v2i_corridor *corridor, const v2i_car *car, int unit, v2i_number point_m,
                     v2i_number velocity, normal *sums) {
    const v2i_site *site = v2i_site_of(corridor, unit);
    v2i_belief rate = car->links[unit].view.rate;
    v2i_bearing at = v2i_road_bearing(&site->road, point_m);
    v2i_bearing next = v2i_road_bearing(&site->road, plus(point_m, scaled(velocity, SLOPE_STEP_S)));
    v2i_belief miss = v2i_link_miss(corridor, car, unit, &at);
    for (int k = 0; k < site->array.angles; k++) {
        double by_x = at.by_x.at[k], by_y = at.by_y.at[k];
        add_row(sums, (const double[]){by_x, by_y, 0, 0}, miss.psi_rad.at[k],
                miss.covariance.at[k]);
        add_row(sums,
                (const double[]){(next.by_x.at[k] - by_x) / SLOPE_STEP_S,
                                 (next.by_y.at[k] - by_y) / SLOPE_STEP_S, by_x, by_y},
                rate.psi_rad.at[k] - v2i_slope_along(&at, velocity).at[k],
                rate.covariance.at[k] + square(POSE_RATE_SHARE * rate.psi_rad.at[k]) + 1e-12);
    }
}

/* The road holds a car between its edges and along its heading, but to no lane. */
static void add_road(const v2i_corridor *corridor, const v2i_car *car, v2i_number point_m,
                     v2i_number velocity, normal *sums) {
    const v2i_road *road = &v2i_site_of(corridor, car->lead)->road;
    for (int i = 0; i < MOTIONS; i++)
        sums->information[i][i] += 1 / square(i < 2 ? road->radius_m : SPEED_STD_MPS);
    v2i_guidance guidance = v2i_road_guide(road, point_m, car->filter.heading);
    if (guidance.lane < 0)
        return;
    v2i_number left = to_the_left(guidance.heading);
    double half_m = guidance.across_std_m + SHOULDER_M;
    double beyond_m = guidance.left_m - clamp(guidance.left_m, -half_m, half_m);
    add_row(sums, (const double[]){left.re, left.im, 0, 0}, beyond_m,
            square(beyond_m ? SHOULDER_M : half_m));
    add_row(sums, (const double[]){0, 0, left.re, left.im}, -conj_times(left, velocity).re,
            square(DRIFT_STD_MPS));
}

static double statistic_of(const v2i_pose_test *test) {
    double covariance[MOTIONS][MOTIONS], sum = 0;
    for (int i = 0; i < V2I_POSE_ERRORS; i++) {
        for (int j = 0; j < V2I_POSE_ERRORS; j++) {
            covariance[i][j] = test->information[i][j];
            for (int k = 0; k < V2I_POSE_ERRORS; k++)
                covariance[i][j] += test->information[i][k] * test->information[k][j] *
                                    square(k < 2 ? USUAL_PLACE_M : USUAL_AZIMUTH_RAD);
        }
        covariance[i][i] += 1 / square(i < 2 ? WRONG_PLACE_M : WRONG_AZIMUTH_RAD);
    }
    invert(covariance, V2I_POSE_ERRORS);
    for (int i = 0; i < V2I_POSE_ERRORS; i++)
        sum += test->score[i] * dot(covariance[i], test->score, V2I_POSE_ERRORS);
    return sum;
}

/* moves: T, column by column. spread: H^-1. step: H^-1 g. */
static void add_evidence(v2i_pose_test *test, const normal *own, double (*moves)[MOTIONS],
                         double (*spread)[MOTIONS], const double *step, double weight) {
    double linked[V2I_POSE_ERRORS][MOTIONS], absorbed[MOTIONS];
    for (int e = 0; e < V2I_POSE_ERRORS; e++)
        for (int i = 0; i < MOTIONS; i++)
            linked[e][i] = dot(own->information[i], moves[e], MOTIONS);
    for (int e = 0; e < V2I_POSE_ERRORS; e++) {
        test->score[e] +=
            weight * (dot(moves[e], own->score, MOTIONS) - dot(linked[e], step, MOTIONS));
        for (int i = 0; i < MOTIONS; i++)
            absorbed[i] = moves[e][i] - dot(spread[i], linked[e], MOTIONS);
        for (int f = 0; f < V2I_POSE_ERRORS; f++)
            test->information[e][f] += weight * dot(linked[f], absorbed, MOTIONS);
    }
}

/* All units forget at one pace, so that their sums can be compared. */
static double kept_share(const v2i_corridor *corridor, const v2i_pose_test *test) {
    return exp((test->evidence_s - corridor->evidence_s) / (POSE_MEMORY_S * corridor->count));
}

static void forget(const v2i_corridor *corridor, v2i_pose_test *test) {
    double kept = kept_share(corridor, test);
    for (int e = 0; e < V2I_POSE_ERRORS; e++) {
        test->score[e] *= kept;
        for (int f = 0; f < V2I_POSE_ERRORS; f++)
            test->information[e][f] *= kept;
    }
    test->blame *= kept;
    test->pieces *= kept;
    test->evidence_s = corridor->evidence_s;
}

/* -2 log of how much likelier a place is for a car that mostly keeps to a lane's centre than for
 * one anywhere across the road. A crossing too vague to show the lane scores 0. */
static double lane_cost(const v2i_road *road, const v2i_crossing *crossing) {
    v2i_guidance guidance = v2i_road_guide(road, crossing->point_m, crossing->heading);
    v2i_pair left = {{-guidance.heading.im, guidance.heading.re}};
    double variance = quadratic(crossing->spread, left) + square(SHOULDER_STD_M), density = 0;
    for (int lane = -1; lane <= 1; lane++)
        density += exp(-square(guidance.distance_m + lane * LANE_WIDTH_M) / (2 * variance));
    if (guidance.lane < 0 || variance > square(LANE_WIDTH_M / 2))
        return 0;
    return -2 * log(1 - IN_LANE_SHARE +
                    IN_LANE_SHARE * LANE_WIDTH_M * density / sqrt(V2I_TURN * variance));
}

/* How badly links agree where they agree best. */
static double least_misfit(const v2i_corridor *corridor, const v2i_car *car, v2i_units links) {
    const v2i_road *road = &v2i_site_of(corridor, car->lead)->road;
    double least = AGREEMENT_GATE;
    v2i_number starts_m[V2I_MOST_STARTS];
    for (int k = v2i_list_starts(corridor, car, links, starts_m); k--;) {
        v2i_crossing crossing = v2i_triangulate(corridor, car, links, starts_m[k]);
        least = smaller(least, crossing.misfit + lane_cost(road, &crossing));
    }
    return least;
}

static void share_blame(v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                        double weight) {
    double total = 0;
    V2I_FOR_EACH (unit, links) {
        double without = weight * least_misfit(corridor, car, links & ~v2i_only(unit));
        corridor->poses[unit].blame -= without;
        total += without;
    }
    V2I_FOR_EACH (unit, links)
        corridor->poses[unit].blame += total / v2i_count_of(links);
}

/* A unit that fails the test is left out if it is clearly to blame, and is cleared if a neighbour
 * is. Otherwise it is only suspect. */
static void judge(v2i_corridor *corridor, int unit) {
    v2i_units own = v2i_only(unit), others = corridor->neighbours[unit] & ~own;
    const v2i_pose_test *test = corridor->poses + unit;
    double rival = 0;
    V2I_FOR_EACH (other, others)
        rival = larger(rival, corridor->poses[other].blame *
                                  kept_share(corridor, corridor->poses + other));
    double gate =
        (POSE_GATE + POSE_GATE_RISE * test->pieces) * (corridor->suspects & own ? POSE_RELEASE : 1);
    int fails = larger(test->statistic, 2 * test->blame) > gate;
    int is_blamed =
        test->blame > BLAME_RATIO * rival + (corridor->doubted & own ? 0 : BLAME_MARGIN);
    int is_cleared = corridor->doubted & others && rival > test->blame;
    corridor->suspects = (corridor->suspects & ~own) | (fails && !is_cleared ? own : 0);
    corridor->doubted = (corridor->doubted & ~own) | (fails && is_blamed ? own : 0);
}

void v2i_test_poses(v2i_corridor *corridor, const v2i_car *car, v2i_units links, double elapsed_s) {
    v2i_kalman filter = v2i_track_at(car, car->time_s);
    v2i_number point_m = v2i_kalman_point(&filter), velocity = v2i_kalman_velocity(&filter);
    normal all = {0}, own[MOST_WEIGHED] = {0}, *next = own;
    add_road(corridor, car, point_m, velocity, &all);
    V2I_FOR_EACH (unit, links) {
        add_link(corridor, car, unit, point_m, velocity, next);
        for (int i = 0; i < MOTIONS; i++) {
            all.score[i] += next->score[i];
            for (int j = 0; j < MOTIONS; j++)
                all.information[i][j] += next->information[i][j];
        }
        all.misfit += next++->misfit;
    }
    double step[MOTIONS];
    invert(all.information, MOTIONS);
    for (int i = 0; i < MOTIONS; i++)
        step[i] = dot(all.information[i], all.score, MOTIONS);
    double misfit = all.misfit - dot(step, all.score, MOTIONS);
    if (!within(misfit, -1, 1e12))
        return;
    double weight = elapsed_s / POSE_EVIDENCE_S / larger(misfit / MOST_POSE_MISFIT, 1);
    corridor->evidence_s += elapsed_s;
    next = own;
    V2I_FOR_EACH (unit, links) {
        const v2i_unit *pose = &v2i_site_of(corridor, unit)->unit;
        v2i_pose_test *test = corridor->poses + unit;
        double moves[V2I_POSE_ERRORS][MOTIONS] = {
            {1},
            {0, 1},
            {pose->y_m - point_m.im, point_m.re - pose->x_m, -velocity.im, velocity.re}};
        forget(corridor, test);
        add_evidence(test, next++, moves, all.information, step, weight);
        test->pieces += elapsed_s / POSE_EVIDENCE_S;
        test->statistic = statistic_of(test);
    }
    if (v2i_count_of(links) > 2 && (links & corridor->suspects || misfit > AGREEMENT_GATE))
        share_blame(corridor, car, links, elapsed_s / POSE_EVIDENCE_S);
    V2I_FOR_EACH (unit, links)
        judge(corridor, unit);
}
