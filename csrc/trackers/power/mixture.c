/* The Gaussians of the power-only tracker: how they move, and how many become a few. */
#include "trackers/power/state.h"

/* A newcomer. */
static const float FAST_TURN_RAD_S = 1.3f;     /* of bearing: 13 m/s at 10 m */
static const float SLOW_PACE = 0.2f;           /* of the fast one */
static const float NEW_INWARD = 1;             /* mean rate at end-fire, in standard deviations */
static const float NEW_ACCEL_VARIANCE = 0.25f; /* rad^2/s^4 */
static const float NEW_ACCEL_QUARTIC = 0.1f;   /* times rate^4 */

/* The variance that each state gains in a second. */
static const float RATE_NOISE = 0.01f;
static const float RATE_NOISE_CUBIC = 0.03f; /* times |rate|^3 */
static const float ACCEL_NOISE = 0.05f;
static const float ACCEL_NOISE_QUINTIC = 0.03f; /* times |rate|^5 */
static const float LEVEL_NOISE = 0.25f;

/* A leap's mean and standard deviation in lobes, and that of its rate as a share of the rate. */
static const float LEAP_ONWARD = 0.8f, LEAP_LOBES = 1.2f, LEAP_RATE = 0.5f;

static const float ACCEL_MEMORY_S = 1;
static const float BEND_LIMIT = 0.1f; /* the least 1 - u^2 */
static const float MAX_RATE_RAD_S = 100, MAX_RATE_VARIANCE = 100, MAX_ACCEL_VARIANCE = 1e4f;
static const float LONGEST_STEP_S = 0.05f, LONGEST_GAP_S = 10;
static const float MERGE_DISTANCE = 0.3f;
static const float NEGLIGIBLE = 1e-4f; /* of the weight of the heavier guesses */

sweep_guess v2i_power_newcomer(float psi_rad) {
    return (sweep_guess){
        .mean = {psi_rad, 0, 0},
        .covariance = {{SWEEP_PI * SWEEP_PI, 0, 0}, {0, 1, 0}, {0, 0, NEW_ACCEL_VARIANCE}},
        .level_variance = INFINITY,
    };
}

/* A car that is first seen far from broadside is more often coming than going. */
void v2i_power_set_pace(const v2i_power_model *model, sweep_guess *guess, int fast) {
    const float sine = sweep_clamp(guess->mean[0] / model->end_fire_rad, -1, 1);
    const float foreshortening = sqrtf(sweep_max(1 - sine * sine, BEND_LIMIT));
    const float followable = 2 * sweep_lobe_rad(model, guess->mean[0]) / model->period_s;
    const float fastest =
        sweep_min(FAST_TURN_RAD_S * model->end_fire_rad * foreshortening, followable);
    const float rate_std = sweep_clamp(fast ? fastest : SLOW_PACE * fastest, 1e-3f, 10);
    guess->mean[1] = -NEW_INWARD * sine * rate_std;
    guess->covariance[1][1] = rate_std * rate_std;
    guess->covariance[2][2] += NEW_ACCEL_QUARTIC * sweep_square(rate_std * rate_std);
}

sweep_guess v2i_power_leap(const v2i_power_model *model, sweep_guess guess) {
    const float lobe_rad = sweep_lobe_rad(model, guess.mean[0]), rate = guess.mean[1];
    const float heading = rate / sqrtf(rate * rate + guess.covariance[1][1]);
    guess.mean[0] = sweep_wrap(guess.mean[0] + LEAP_ONWARD * heading * lobe_rad);
    guess.covariance[0][0] += sweep_square(LEAP_LOBES * lobe_rad);
    guess.covariance[1][1] += sweep_square(LEAP_RATE * rate);
    return guess;
}

/* At a steady speed along the array's axis, u = psi / psi_end obeys u'' = -3 u u'^2 / (1 - u^2),
 * whatever the speed and the distance. Other motion is left to the third state, and to noise that
 * grows with the powers of the rate that keep it free of the time scale. */
static void advance(const v2i_power_model *model, sweep_guess *guess, float dt) {
    float *mean = guess->mean, (*covariance)[3] = guess->covariance;
    const float sine = sweep_clamp(mean[0] / model->end_fire_rad, -1, 1);
    const float bend =
        model->end_fire_rad > 1.1f * SWEEP_PI
            ? 0 /* psi repeats, so it does not give the angle */
            : -3 * sine / sweep_max(1 - sine * sine, BEND_LIMIT) / model->end_fire_rad;
    const float gain = 1 / sweep_max(1 - bend * mean[1] * dt, 0.8f);
    const float kept = 1 / (1 + dt / ACCEL_MEMORY_S), slope = sweep_min(gain * gain, 1.2f);
    const float step[3][3] = {{1, dt * (1 + slope) / 2, dt * dt / 2}, {0, slope, dt}, {0, 0, kept}};
    const float rate = sweep_clamp(gain * mean[1] + mean[2] * dt, -MAX_RATE_RAD_S, MAX_RATE_RAD_S);
    mean[0] = sweep_wrap(mean[0] + (mean[1] + rate) / 2 * dt);
    mean[1] = rate;
    mean[2] *= kept;

    float half[3][3];
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            half[i][j] = step[i][0] * covariance[0][j] + step[i][1] * covariance[1][j] +
                         step[i][2] * covariance[2][j];
    const float cube = fabsf(rate) * rate * rate;
    const float push = (RATE_NOISE + RATE_NOISE_CUBIC * cube) * dt;
    const float jerk = (ACCEL_NOISE + ACCEL_NOISE_QUINTIC * cube * rate * rate) * dt;
    const float noise[3][3] = {
        {push * dt * dt / 3}, {push * dt / 2, push + jerk * dt * dt / 3}, {0, jerk * dt / 2, jerk}};
    for (int i = 0; i < 3; i++)
        for (int j = 0; j <= i; j++)
            covariance[i][j] = covariance[j][i] = half[i][0] * step[j][0] +
                                                  half[i][1] * step[j][1] +
                                                  half[i][2] * step[j][2] + noise[i][j];
}

static void limit_variance(sweep_guess *guess, int state, float limit) {
    if (guess->covariance[state][state] <= limit)
        return;
    const float scale = sqrtf(limit / guess->covariance[state][state]);
    for (int k = 0; k < 3; k++) {
        guess->covariance[state][k] *= scale;
        guess->covariance[k][state] *= scale;
    }
}

void v2i_power_predict(const v2i_power_model *model, sweep_guess *guess, float elapsed_s) {
    elapsed_s = sweep_min(elapsed_s, LONGEST_GAP_S);
    const int steps = (int)sweep_min(ceilf(elapsed_s / LONGEST_STEP_S), 16);
    for (int k = 0; k < steps; k++) {
        advance(model, guess, elapsed_s / (float)steps);
        limit_variance(guess, 0, SWEEP_PI * SWEEP_PI);
        limit_variance(guess, 1, MAX_RATE_VARIANCE);
        limit_variance(guess, 2, MAX_ACCEL_VARIANCE);
    }
    guess->level_variance += LEVEL_NOISE * elapsed_s;
}

void v2i_power_condition(sweep_guess *guess, int state, float shift, float variance) {
    const float before = guess->covariance[state][state];
    float slope[3];
    for (int i = 0; i < 3; i++)
        slope[i] = guess->covariance[i][state] / before;
    for (int i = 0; i < 3; i++) {
        guess->mean[i] += slope[i] * shift;
        for (int j = 0; j < 3; j++) {
            /* Taking a little less than all keeps rounding from leaving a negative variance. */
            const float explained = slope[i] * slope[j];
            const float rest = guess->covariance[i][j] - 0.9999f * explained * before;
            guess->covariance[i][j] = explained * variance + (i == state || j == state ? 0 : rest);
        }
    }
    guess->mean[0] = sweep_wrap(guess->mean[0]);
}

/* Bhattacharyya's distance, taken for psi and for its rate in turn. */
static int alike(const sweep_guess *a, const sweep_guess *b) {
    float distance = 0, widening = 1;
    for (int i = 0; i < 2; i++) {
        const float apart = i ? a->mean[i] - b->mean[i] : sweep_wrap(a->mean[i] - b->mean[i]);
        const float sum = a->covariance[i][i] + b->covariance[i][i];
        distance += apart * apart / (4 * sum);
        widening *= sum / (2 * sqrtf(a->covariance[i][i]) * sqrtf(b->covariance[i][i]));
    }
    return distance < MERGE_DISTANCE && distance + logf(widening) / 2 < MERGE_DISTANCE;
}

static void absorb(sweep_guess *into, const sweep_guess *other) {
    into->weight += other->weight;
    const float share = other->weight / into->weight;
    float apart[3];
    for (int i = 0; i < 3; i++)
        apart[i] = other->mean[i] - into->mean[i];
    apart[0] = sweep_wrap(apart[0]);
    for (int i = 0; i < 3; i++) {
        into->mean[i] += share * apart[i];
        for (int j = 0; j < 3; j++)
            into->covariance[i][j] += share * (other->covariance[i][j] - into->covariance[i][j] +
                                               (1 - share) * (apart[i] * apart[j]));
    }
    into->mean[0] = sweep_wrap(into->mean[0]);
    into->hidden += share * (other->hidden - into->hidden);
    if (isfinite(into->level_variance + other->level_variance)) {
        into->level += share * (other->level - into->level);
        into->level_variance += share * (other->level_variance - into->level_variance);
    }
}

void v2i_power_reduce(v2i_power_track *track, sweep_guess *children, int count) {
    float kept = 0;
    for (track->guesses = 0; track->guesses < SWEEP_GUESSES && count > 0; track->guesses++) {
        int heaviest = 0;
        for (int k = 1; k < count; k++)
            heaviest = children[k].weight > children[heaviest].weight ? k : heaviest;
        const sweep_guess leader = children[heaviest];
        if (leader.weight <= NEGLIGIBLE * kept + 1e-30f)
            break;
        children[heaviest] = children[--count];
        sweep_guess merged = leader;
        for (int k = count - 1; k >= 0; k--)
            if (alike(&leader, &children[k])) {
                absorb(&merged, &children[k]);
                children[k] = children[--count];
            }
        int slot = track->guesses;
        for (; slot > 0 && track->guess[slot - 1].weight < merged.weight; slot--)
            track->guess[slot] = track->guess[slot - 1];
        track->guess[slot] = merged;
        kept += merged.weight;
    }
    const float total = kept + track->elsewhere;
    for (int g = 0; g < track->guesses; g++)
        track->guess[g].weight /= total;
    track->elsewhere = track->guesses ? track->elsewhere / total : 1;
}
