#include "filter/kalman.h"

static const double MAX_DISTANCE_M = 1e6;
/* One update may shrink a variance by this factor at most, which rounding cannot turn negative. */
static const double MOST_SHRINK = 1e-10;

/* The first three rows of A times a vector of the states, whose entries lie `step` apart. */
static inline void move(v2i_real *t, int step, v2i_number heading, v2i_real elapsed_s) {
    v2i_real gained_mps = elapsed_s * t[V2I_ACCEL * step];
    v2i_number driven_m = {elapsed_s * (t[V2I_SPEED * step] + 0.5 * gained_mps),
                           elapsed_s * t[V2I_DRIFT * step]};
    driven_m = times(heading, driven_m);
    t[V2I_X * step] += driven_m.re;
    t[V2I_Y * step] += driven_m.im;
    t[V2I_SPEED * step] += gained_mps;
}

static inline void mirror_upper_half(v2i_real (*p)[V2I_STATES]) {
    for (int i = 1; i < V2I_STATES; i++)
        for (int j = 0; j < i; j++)
            p[i][j] = p[j][i];
}

void v2i_kalman_predict(v2i_kalman *filter, v2i_real elapsed_s) {
    v2i_real(*p)[V2I_STATES] = filter->covariance;
    v2i_number heading = filter->heading;
    move(filter->state, 1, heading, elapsed_s);
    for (int j = 0; j < V2I_STATES; j++)
        move((v2i_real *)p + j, V2I_STATES, heading, elapsed_s);
    for (int i = V2I_X; i <= V2I_SPEED; i++)
        move(p[i], 1, heading, elapsed_s);
    mirror_upper_half(p);
}

/* With densities q on v and r on a, the distance driven gains the variance q T^3 / 3 + r T^5 / 20,
 * and so on for the other entries. Drift does the same to the left. */
void v2i_kalman_add_noise(v2i_kalman *filter, v2i_real elapsed_s, v2i_process_noise noise) {
    v2i_real(*p)[V2I_STATES] = filter->covariance;
    v2i_real t = elapsed_s, t2 = t * t;
    v2i_real by_speed = noise.speed * t, by_accel = noise.accel * t, by_drift = noise.drift * t;
    v2i_real driven = t2 * (by_speed * (1 / 3.0) + by_accel * t2 * (1 / 20.0));
    v2i_real driven_speed = t * (by_speed * 0.5 + by_accel * t2 * (1 / 8.0));
    v2i_real driven_accel = t2 * by_accel * (1 / 6.0), drifted = t2 * by_drift * (1 / 3.0);
    const v2i_real along[2] = {filter->heading.re, filter->heading.im};
    const v2i_real left[2] = {-filter->heading.im, filter->heading.re};
    for (int i = V2I_X; i <= V2I_Y; i++) {
        p[i][i] += square(along[i]) * driven + square(left[i]) * drifted;
        p[V2I_SPEED][i] = p[i][V2I_SPEED] += along[i] * driven_speed;
        p[V2I_ACCEL][i] = p[i][V2I_ACCEL] += along[i] * driven_accel;
        p[V2I_DRIFT][i] = p[i][V2I_DRIFT] += left[i] * t * by_drift * 0.5;
    }
    p[V2I_Y][V2I_X] = p[V2I_X][V2I_Y] += along[0] * along[1] * (driven - drifted);
    p[V2I_SPEED][V2I_SPEED] += by_speed + by_accel * t2 * (1 / 3.0);
    p[V2I_ACCEL][V2I_SPEED] = p[V2I_SPEED][V2I_ACCEL] += by_accel * t * 0.5;
    p[V2I_ACCEL][V2I_ACCEL] += by_accel;
    p[V2I_DRIFT][V2I_DRIFT] += by_drift;
    filter->speed_noise = noise.speed;
}

void v2i_kalman_widen(v2i_kalman *filter, v2i_number way, v2i_real variance) {
    v2i_real(*p)[V2I_STATES] = filter->covariance;
    p[V2I_X][V2I_X] += variance * square(way.re);
    p[V2I_Y][V2I_Y] += variance * square(way.im);
    p[V2I_Y][V2I_X] = p[V2I_X][V2I_Y] += variance * way.re * way.im;
}

/* link: P G'. variance: B. */
static inline void update_along(v2i_kalman *filter, const v2i_real *link, v2i_real variance,
                                v2i_real score, v2i_real information) {
    v2i_real shrink = 1 / (1 + information * larger(variance, 0) * (1 + MOST_SHRINK));
    score *= shrink;
    information *= shrink;
    for (int i = 0; i < V2I_STATES; i++) {
        filter->state[i] += link[i] * score;
        for (int j = i; j < V2I_STATES; j++)
            filter->covariance[j][i] = filter->covariance[i][j] -= link[i] * link[j] * information;
    }
}

void v2i_kalman_update(v2i_kalman *filter, const v2i_real *gradient, v2i_real score,
                       v2i_real information) {
    v2i_real link[V2I_STATES] = {0}, variance = real(0);
    for (int j = 0; j < V2I_STATES; j++)
        for (int i = 0; i < V2I_STATES; i++)
            link[i] += filter->covariance[j][i] * gradient[j];
    for (int i = 0; i < V2I_STATES; i++)
        variance += link[i] * gradient[i];
    update_along(filter, link, variance, score, information);
}

static inline void update_position(v2i_kalman *filter, v2i_real by_x, v2i_real by_y, v2i_real score,
                                   v2i_real information) {
    v2i_real link[V2I_STATES];
    for (int i = 0; i < V2I_STATES; i++)
        link[i] = filter->covariance[V2I_X][i] * by_x + filter->covariance[V2I_Y][i] * by_y;
    update_along(filter, link, link[V2I_X] * by_x + link[V2I_Y] * by_y, score, information);
}

/* Along the eigenvectors of the information the two angles are independent scalar measurements. */
void v2i_kalman_update_direction(v2i_kalman *filter, const v2i_bearing *at, int angles,
                                 v2i_pair score, v2i_symmetric information) {
    if (angles == 1) {
        update_position(filter, at->by_x.at[0], at->by_y.at[0], score.at[0], information.at[0]);
        return;
    }
    v2i_real half = 0.5 * (information.at[0] - information.at[1]);
    v2i_real radius = sqrt(square(half) + square(information.cross)) + 1e-150;
    v2i_pair major = {{pick(half > 0, half + radius, information.cross),
                       pick(half > 0, information.cross, radius - half)}};
    major = pair_scaled(major, 1 / sqrt(pair_dot(major, major)));
    v2i_pair axes[V2I_ANGLES] = {major, {{-major.at[1], major.at[0]}}};
    v2i_number before_m = v2i_kalman_point(filter);
    for (int k = 0; k < V2I_ANGLES; k++) {
        v2i_real by_x = pair_dot(axes[k], at->by_x), by_y = pair_dot(axes[k], at->by_y);
        v2i_real own = quadratic(information, axes[k]);
        v2i_real moved = by_x * (filter->state[V2I_X] - before_m.re) +
                         by_y * (filter->state[V2I_Y] - before_m.im);
        update_position(filter, by_x, by_y, pair_dot(axes[k], score) - own * moved, own);
    }
}

void v2i_kalman_transform_where(v2i_truth where, v2i_kalman *filter, int i, int j,
                                const v2i_real *block) {
    if (!any(where))
        return;
    v2i_real(*p)[V2I_STATES] = filter->covariance;
    v2i_pair first = {{block[0], block[1]}}, second = {{block[2], block[3]}};
    v2i_symmetric own = {{p[i][i], p[j][j]}, p[i][j]};
    for (int k = 0; k < V2I_STATES; k++) {
        v2i_pair column = {{p[i][k], p[j][k]}};
        p[i][k] = p[k][i] = pick(where, pair_dot(first, column), column.at[0]);
        p[j][k] = p[k][j] = pick(where, pair_dot(second, column), column.at[1]);
    }
    p[i][i] = pick(where, quadratic(own, first), own.at[0]);
    p[j][j] = pick(where, quadratic(own, second), own.at[1]);
    p[i][j] = p[j][i] = pick(where, pair_dot(first, matrix_times(own, second)), own.cross);
}

void v2i_kalman_bound(v2i_kalman *filter, double max_speed_mps, double max_accel_mps2) {
    const double bounds[V2I_STATES] = {MAX_DISTANCE_M, MAX_DISTANCE_M, max_speed_mps,
                                       max_accel_mps2, max_speed_mps};
    for (int i = 0; i < V2I_STATES; i++)
        filter->state[i] = clamp(filter->state[i], -bounds[i], bounds[i]);
}

/* With d the distance driven and e that drifted, the point moves by heading (d + j e). */
v2i_belief v2i_kalman_forecast(const v2i_kalman *filter, const v2i_road *road, v2i_real ahead_s) {
    const v2i_real(*p)[V2I_STATES] = filter->covariance, *t = filter->state;
    v2i_real half_s = 0.5 * ahead_s, with_d[V2I_STATES];
    for (int i = 0; i < V2I_STATES; i++)
        with_d[i] = ahead_s * (p[V2I_SPEED][i] + half_s * p[V2I_ACCEL][i]);
    v2i_real dd = ahead_s * (with_d[V2I_SPEED] + half_s * with_d[V2I_ACCEL]) +
                  filter->speed_noise * square(ahead_s) * ahead_s * (1 / 3.0);
    v2i_real de = ahead_s * with_d[V2I_DRIFT], ee = square(ahead_s) * p[V2I_DRIFT][V2I_DRIFT];

    /* The covariances of x and of y with the move, and half of the move's own. */
    v2i_number h = filter->heading;
    v2i_number of_x = {with_d[V2I_X] + 0.5 * (h.re * dd - h.im * de),
                       ahead_s * p[V2I_DRIFT][V2I_X] + 0.5 * (h.re * de - h.im * ee)};
    v2i_number of_y = {with_d[V2I_Y] + 0.5 * (h.im * dd + h.re * de),
                       ahead_s * p[V2I_DRIFT][V2I_Y] + 0.5 * (h.im * de + h.re * ee)};
    of_x = times(h, of_x);
    of_y = times(h, of_y);
    v2i_symmetric spread = {{p[V2I_X][V2I_X] + 2 * of_x.re, p[V2I_Y][V2I_Y] + 2 * of_y.im},
                            p[V2I_X][V2I_Y] + of_x.im + of_y.re};
    v2i_number moved_m = times(
        h, (v2i_number){ahead_s * (t[V2I_SPEED] + half_s * t[V2I_ACCEL]), ahead_s * t[V2I_DRIFT]});
    v2i_bearing at = v2i_unit_bearing(road->unit, t[V2I_X] + moved_m.re, t[V2I_Y] + moved_m.im);
    return v2i_belief_at(&at, spread);
}

/* An error e of the direction moves the position by K e, with K = S G' (G S G')^-1. */
static v2i_symmetric moved_by(v2i_symmetric floor, const v2i_bearing *at, v2i_symmetric spread,
                              v2i_symmetric own) {
    v2i_symmetric precision = inverse(own);
    v2i_pair by_x =
        matrix_times(precision, v2i_slope_along(at, (v2i_number){spread.at[0], spread.cross}));
    v2i_pair by_y =
        matrix_times(precision, v2i_slope_along(at, (v2i_number){spread.cross, spread.at[1]}));
    v2i_symmetric moved = {{quadratic(floor, by_x), quadratic(floor, by_y)},
                           pair_dot(by_x, matrix_times(floor, by_y))};
    v2i_real most_m2 = square(at->range_m), size_m2 = moved.at[0] + moved.at[1];
    v2i_truth is_beyond = size_m2 > most_m2;
    return any(is_beyond) ? matrix_pick(is_beyond, matrix_scaled(moved, most_m2 / size_m2), moved)
                          : moved;
}

static inline v2i_real deviation_of(v2i_real variance_m2) {
    return as_single(sqrt(as_single(clamp(variance_m2, 0, 1e30))));
}

v2i_doubt v2i_kalman_doubt(const v2i_kalman *filter, const v2i_bearing *at, v2i_symmetric floor,
                           v2i_symmetric position_floor) {
    v2i_symmetric spread = v2i_kalman_spread(filter), own = v2i_belief_at(at, spread).covariance;
    v2i_truth has_floor = (floor.at[0] != 0) | (floor.at[1] != 0);
    if (any(has_floor))
        spread = matrix_pick(
            has_floor, matrix_plus(spread, real(1), moved_by(floor, at, spread, own)), spread);
    spread = matrix_plus(spread, real(1), position_floor);
    v2i_doubt doubt = {.x_std_m = deviation_of(spread.at[0]),
                       .y_std_m = deviation_of(spread.at[1]),
                       .psi_std_rad = {{sqrt(own.at[0] + floor.at[0]), real(INFINITY)}}};
    v2i_real product_m2 = as_single(as_single(doubt.x_std_m * doubt.y_std_m) + 1e-30f);
    doubt.xy_correlation = clamp(spread.cross / product_m2, -1, 1);
    if (any(own.at[1] != 0))
        set_where(own.at[1] != 0, doubt.psi_std_rad.at[1], sqrt(own.at[1] + floor.at[1]));
    return doubt;
}
