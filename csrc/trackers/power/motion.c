/* How a path's direction moves, with no knowledge of the site.
 *
 * A car at a steady speed along the array's axis, at u = psi / end-fire, has a range r with
 * r' / r = u u' / (1 - u^2), and turns at w^2 = u'^2 / (1 - u^2), whatever its speed and distance.
 * Any component c of the unit vector towards it obeys c'' = -2 (r' / r) c' - w^2 c. So
 *
 *   psi''     = -3 (r' / r) psi'                   + a
 *   psi_row'' = -2 (r' / r) psi_row' - w^2 psi_row + a_row
 *
 * Other motion is left to a, a first-order Gauss-Markov process (Singer's model), and to white
 * noise on the rate. log A is a random walk. */
#include "trackers/power/mixture.h"

component v2i_power_newcomer(const float angle_rad[AXES]) {
    component part = {.log_gain_variance = INFINITY};
    for (int axis = 0; axis < AXES; axis++)
        part.axis[axis] = (axis_state){
            .mean = {angle_rad[axis]},
            .covariance = {{PI_F * PI_F}, {0, MAX_RATE_VARIANCE}, {0, 0, NEW_ACCEL_VARIANCE}}};
    return part;
}

static float sine_of(const v2i_power_model *model, const component *part, int axis) {
    return clampf(part->axis[axis].mean[ANGLE] / model->end_fire_rad[axis], -1, 1);
}

static float cosine_squared(float sine) {
    return maxf(1 - sine * sine, MIN_COSINE_SQUARED);
}

void v2i_power_set_pace(const v2i_power_model *model, component *part, int is_fast) {
    const float turn_rad_s = FAST_TURN_RAD_S * (is_fast ? 1 : SLOW_PACE);
    for (int axis = 0; axis < model->axes; axis++) {
        const float variance = squaref(turn_rad_s * model->end_fire_rad[axis]) *
                               cosine_squared(sine_of(model, part, axis));
        part->axis[axis].covariance[RATE][RATE] = variance;
        part->axis[axis].covariance[ACCEL][ACCEL] =
            NEW_ACCEL_VARIANCE + NEW_ACCEL_QUARTIC * variance * variance;
    }
    axis_state *psi = &part->axis[0];
    psi->mean[RATE] = -NEW_INWARD * sine_of(model, part, 0) * sqrtf(psi->covariance[RATE][RATE]);
}

static void limit_variance(axis_state *axis, int state, float limit) {
    if (axis->covariance[state][state] <= limit)
        return;
    const float scale = sqrtf(limit / axis->covariance[state][state]);
    for (int k = 0; k < STATES; k++) {
        axis->covariance[state][k] *= scale;
        axis->covariance[k][state] *= scale;
    }
}

/* One step of rate' = -damping rate + pull + a, with P = F P F' + Q. The damping is implicit, so
 * that a long step cannot turn the rate round. `order` is the power of the rate in the damping
 * term, and `rate_noise` the density of the noise on the rate. */
static void advance(axis_state *axis, float damping, int order, float pull, float rate_noise,
                    float dt) {
    float *mean = axis->mean, (*covariance)[STATES] = axis->covariance;
    const float growth = 1 / maxf(1 + damping * dt, 1 / MAX_RATE_GROWTH);
    const float slope = minf(order == 2 ? growth * growth : growth, MAX_RATE_GROWTH);
    const float kept = 1 / (1 + dt / ACCEL_MEMORY_S);
    const float rate =
        clampf(growth * mean[RATE] + (pull + mean[ACCEL]) * dt, -MAX_RATE_RAD_S, MAX_RATE_RAD_S);
    mean[ANGLE] = wrapf(mean[ANGLE] + (mean[RATE] + rate) / 2 * dt);
    mean[RATE] = rate;
    mean[ACCEL] *= kept;

    const float step[STATES][STATES] = {
        {1, dt * (1 + slope) / 2, dt * dt / 2}, {0, slope, dt}, {0, 0, kept}};
    const float push = rate_noise * dt, jerk = ACCEL_NOISE * dt;
    const float noise[STATES][STATES] = {
        {push * dt * dt / 3}, {push * dt / 2, push + jerk * dt * dt / 3}, {0, jerk * dt / 2, jerk}};
    float half[STATES][STATES];
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j < STATES; j++)
            half[i][j] = step[i][0] * covariance[0][j] + step[i][1] * covariance[1][j] +
                         step[i][2] * covariance[2][j];
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j <= i; j++)
            covariance[i][j] = covariance[j][i] = half[i][0] * step[j][0] +
                                                  half[i][1] * step[j][1] +
                                                  half[i][2] * step[j][2] + noise[i][j];
    limit_variance(axis, ANGLE, PI_F * PI_F);
    limit_variance(axis, RATE, MAX_RATE_VARIANCE);
    limit_variance(axis, ACCEL, MAX_ACCEL_VARIANCE);
}

void v2i_power_predict(const v2i_power_model *model, component *part, float elapsed_s) {
    elapsed_s = minf(elapsed_s, LONGEST_GAP_S);
    const int steps = min_int((int)ceilf(elapsed_s / LONGEST_STEP_S), MAX_MOTION_STEPS);
    const int psi_gives_angle = model->end_fire_rad[0] <= ALIASING_END_FIRE * PI_F;
    for (int k = 0; k < steps; k++) {
        const float dt = elapsed_s / (float)steps, rate = part->axis[0].mean[RATE];
        const float u = sine_of(model, part, 0);
        const float u_rate = psi_gives_angle ? rate / model->end_fire_rad[0] : 0;
        const float receding = u * u_rate / cosine_squared(u);
        const float rate_noise = RATE_NOISE + RATE_NOISE_CUBIC * fabsf(rate) * rate * rate;
        advance(&part->axis[0], 3 * receding, 2, 0, rate_noise, dt);
        if (model->axes > 1) {
            const float pull = -u_rate * u_rate / cosine_squared(u) * part->axis[1].mean[ANGLE];
            advance(&part->axis[1], 2 * receding, 1, pull, rate_noise, dt);
        }
    }
    part->log_gain_variance += LOG_GAIN_NOISE * elapsed_s;
}
