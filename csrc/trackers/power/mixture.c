/* The Gaussians of the power-only tracker: how they move, and how many become a few. */
#include "trackers/power/state.h"

component v2i_power_newcomer(float psi_rad) {
    return (component){
        .mean = {psi_rad, 0, 0},
        .covariance = {{PI_F * PI_F, 0, 0}, {0, 1, 0}, {0, 0, NEW_ACCEL_VARIANCE}},
        .log_gain_variance = INFINITY,
    };
}

/* A car that is first seen far from broadside is more often coming than going. */
void v2i_power_set_pace(const v2i_power_model *model, component *part, int fast) {
    const float sine = clampf(part->mean[0] / model->end_fire_rad, -1, 1);
    const float foreshortening = sqrtf(maxf(1 - sine * sine, BEND_LIMIT));
    const float followable = 2 * beamwidth_at(model, part->mean[0]) / model->period_s;
    const float fastest = minf(FAST_TURN_RAD_S * model->end_fire_rad * foreshortening, followable);
    const float rate_std = clampf(fast ? fastest : SLOW_PACE * fastest, 1e-3f, 10);
    part->mean[1] = -NEW_INWARD * sine * rate_std;
    part->covariance[1][1] = rate_std * rate_std;
    part->covariance[2][2] += NEW_ACCEL_QUARTIC * squaref(rate_std * rate_std);
}

component v2i_power_leap(const v2i_power_model *model, component part) {
    const float width_rad = beamwidth_at(model, part.mean[0]), rate = part.mean[1];
    const float heading = rate / sqrtf(rate * rate + part.covariance[1][1]);
    part.mean[0] = wrapf(part.mean[0] + LEAP_ONWARD * heading * width_rad);
    part.covariance[0][0] += squaref(LEAP_LOBES * width_rad);
    part.covariance[1][1] += squaref(LEAP_RATE * rate);
    return part;
}

/* At a steady speed along the array's axis, u = psi / psi_end obeys u'' = -3 u u'^2 / (1 - u^2),
 * whatever the speed and the distance. Other motion is left to the third state, and to noise that
 * grows with the powers of the rate that keep it free of the time scale. */
static void advance(const v2i_power_model *model, component *part, float dt) {
    float *mean = part->mean, (*covariance)[3] = part->covariance;
    const float sine = clampf(mean[0] / model->end_fire_rad, -1, 1);
    const float bend = model->end_fire_rad > 1.1f * PI_F
                           ? 0 /* psi repeats, so it does not give the angle */
                           : -3 * sine / maxf(1 - sine * sine, BEND_LIMIT) / model->end_fire_rad;
    const float gain = 1 / maxf(1 - bend * mean[1] * dt, 0.8f);
    const float kept = 1 / (1 + dt / ACCEL_MEMORY_S), slope = minf(gain * gain, 1.2f);
    const float step[3][3] = {{1, dt * (1 + slope) / 2, dt * dt / 2}, {0, slope, dt}, {0, 0, kept}};
    const float rate = clampf(gain * mean[1] + mean[2] * dt, -MAX_RATE_RAD_S, MAX_RATE_RAD_S);
    mean[0] = wrapf(mean[0] + (mean[1] + rate) / 2 * dt);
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

static void limit_variance(component *part, int state, float limit) {
    if (part->covariance[state][state] <= limit)
        return;
    const float scale = sqrtf(limit / part->covariance[state][state]);
    for (int k = 0; k < 3; k++) {
        part->covariance[state][k] *= scale;
        part->covariance[k][state] *= scale;
    }
}

void v2i_power_predict(const v2i_power_model *model, component *part, float elapsed_s) {
    elapsed_s = minf(elapsed_s, LONGEST_GAP_S);
    const int steps = (int)minf(ceilf(elapsed_s / LONGEST_STEP_S), 16);
    for (int k = 0; k < steps; k++) {
        advance(model, part, elapsed_s / (float)steps);
        limit_variance(part, 0, PI_F * PI_F);
        limit_variance(part, 1, MAX_RATE_VARIANCE);
        limit_variance(part, 2, MAX_ACCEL_VARIANCE);
    }
    part->log_gain_variance += LEVEL_NOISE * elapsed_s;
}

void v2i_power_condition(component *part, int state, float shift, float variance) {
    const float before = part->covariance[state][state];
    float slope[3];
    for (int i = 0; i < 3; i++)
        slope[i] = part->covariance[i][state] / before;
    for (int i = 0; i < 3; i++) {
        part->mean[i] += slope[i] * shift;
        for (int j = 0; j < 3; j++) {
            /* Taking a little less than all keeps rounding from leaving a negative variance. */
            const float explained = slope[i] * slope[j];
            const float rest = part->covariance[i][j] - 0.9999f * explained * before;
            part->covariance[i][j] = explained * variance + (i == state || j == state ? 0 : rest);
        }
    }
    part->mean[0] = wrapf(part->mean[0]);
}

/* Bhattacharyya's distance, taken for psi and for its rate in turn. */
static int alike(const component *a, const component *b) {
    float distance = 0, widening = 1;
    for (int i = 0; i < 2; i++) {
        const float apart = i ? a->mean[i] - b->mean[i] : wrapf(a->mean[i] - b->mean[i]);
        const float sum = a->covariance[i][i] + b->covariance[i][i];
        distance += apart * apart / (4 * sum);
        widening *= sum / (2 * sqrtf(a->covariance[i][i]) * sqrtf(b->covariance[i][i]));
    }
    return distance < MERGE_DISTANCE && distance + logf(widening) / 2 < MERGE_DISTANCE;
}

static void absorb(component *into, const component *other) {
    into->weight += other->weight;
    const float share = other->weight / into->weight;
    float apart[3];
    for (int i = 0; i < 3; i++)
        apart[i] = other->mean[i] - into->mean[i];
    apart[0] = wrapf(apart[0]);
    for (int i = 0; i < 3; i++) {
        into->mean[i] += share * apart[i];
        for (int j = 0; j < 3; j++)
            into->covariance[i][j] += share * (other->covariance[i][j] - into->covariance[i][j] +
                                               (1 - share) * (apart[i] * apart[j]));
    }
    into->mean[0] = wrapf(into->mean[0]);
    into->hidden += share * (other->hidden - into->hidden);
    if (isfinite(into->log_gain_variance + other->log_gain_variance)) {
        into->log_gain += share * (other->log_gain - into->log_gain);
        into->log_gain_variance += share * (other->log_gain_variance - into->log_gain_variance);
    }
}

void v2i_power_reduce(v2i_power_track *track, component *children, int count) {
    float kept = 0;
    for (track->components = 0; track->components < MAX_COMPONENTS && count > 0;
         track->components++) {
        int heaviest = 0;
        for (int k = 1; k < count; k++)
            heaviest = children[k].weight > children[heaviest].weight ? k : heaviest;
        const component leader = children[heaviest];
        if (leader.weight <= NEGLIGIBLE * kept + 1e-30f)
            break;
        children[heaviest] = children[--count];
        component merged = leader;
        for (int k = count - 1; k >= 0; k--)
            if (alike(&leader, &children[k])) {
                absorb(&merged, &children[k]);
                children[k] = children[--count];
            }
        int slot = track->components;
        for (; slot > 0 && track->part[slot - 1].weight < merged.weight; slot--)
            track->part[slot] = track->part[slot - 1];
        track->part[slot] = merged;
        kept += merged.weight;
    }
    const float total = kept + track->elsewhere;
    for (int g = 0; g < track->components; g++)
        track->part[g].weight /= total;
    track->elsewhere = track->components ? track->elsewhere / total : 1;
}
