/* How a path's direction moves, with no knowledge of the site. It is generic: see support/real.h.
 *
 * These are modified polar coordinates. A car that passes along the array's axis at a steady speed,
 * seen at u = psi / end-fire, has a range r with rho = r' / r = u u' / (1 - u^2), and turns at
 * w^2 = u'^2 / (1 - u^2), whatever its speed and distance. So
 *
 *   psi''     = -3 rho psi'                   + c
 *   psi_row'' = -2 rho psi_row' - w^2 psi_row + c_row
 *
 * All other motion is left to c, which follows Singer's model, and to white noise on the rate. */
#ifndef V2I_MOTION_H
#define V2I_MOTION_H

#include "tracker/filter.h"

/* Bounds that keep any input finite. */
#define V2I_MOST_RATE_RAD_S 100.0
#define V2I_MOST_DAMPING 0.5

static inline v2i_real v2i_cosine_squared(const v2i_filter_model *model, v2i_real psi_rad) {
    return larger(1 - square(psi_rad * model->per_reach), LEAST_COSINE_SQUARED);
}

/* The squared change of an angle for each metre that a car at the passing distance moves. */
static inline v2i_real v2i_slope_squared(const v2i_filter_model *model, int angle,
                                         v2i_real cosine_squared) {
    v2i_real flat = square(model->slope[angle] * cosine_squared);
    return angle ? flat : flat * cosine_squared;
}

static inline v2i_real v2i_within_a_turn(v2i_real angle_rad) {
    return angle_rad + pick(angle_rad > V2I_PI, -V2I_TURN, pick(angle_rad < -V2I_PI, V2I_TURN, 0));
}

/* The second derivative that a steady pass gives an angle, and its slopes. */
typedef struct {
    v2i_real curve, by_angle, by_rate;
} v2i_bend;

/* P = F P F' + Q. kept: of `accel`. The noise densities are on the rate and on `accel`. */
static inline void v2i_advance_axis(v2i_axis *x, v2i_bend bend, v2i_real kept, v2i_real rate_noise,
                                    v2i_real accel_noise, v2i_real dt) {
    v2i_real half = 0.5 * dt, span = fabs(dt);
    x->curve = clamp(bend.curve + x->accel, -1e4, 1e4);
    v2i_real rate = clamp(x->rate + x->curve * dt, -V2I_MOST_RATE_RAD_S, V2I_MOST_RATE_RAD_S);
    x->angle = v2i_within_a_turn(x->angle + (x->rate + rate) * half);
    x->rate = rate;
    x->accel *= kept;

    /* The rate's row of F is (p, q, dt), and the angle moves by the mean of the two rates. */
    v2i_real p = clamp(bend.by_angle * dt, -V2I_MOST_RATE_RAD_S, V2I_MOST_RATE_RAD_S);
    v2i_real q = 1 + clamp(bend.by_rate * dt, -V2I_MOST_DAMPING, V2I_MOST_DAMPING);
    v2i_real e = 1 + p * half, f = (1 + q) * half, g = dt * half;
    v2i_real r_a = p * x->aa + q * x->ar + dt * x->ac, a_a = e * x->aa + f * x->ar + g * x->ac;
    v2i_real r_r = p * x->ar + q * x->rr + dt * x->rc, a_r = e * x->ar + f * x->rr + g * x->rc;
    v2i_real r_c = p * x->ac + q * x->rc + dt * x->cc, a_c = e * x->ac + f * x->rc + g * x->cc;
    v2i_real push = rate_noise * span;
    x->aa = e * a_a + f * a_r + g * a_c + push * square(dt) * (1 / 3.0) + 1e-18;
    x->ar = p * a_a + q * a_r + dt * a_c + push * half;
    x->rr = p * r_a + q * r_r + dt * r_c + push;
    x->ac = kept * a_c;
    x->rc = kept * r_c;
    x->cc = square(kept) * x->cc + accel_noise * span;
}

/* One short step, with the geometry taken at its middle. */
static inline void v2i_predict(const v2i_filter_model *model, int angles, v2i_filter *filter,
                               v2i_real dt) {
    v2i_axis *x = filter->axis;
    v2i_real half = 0.5 * dt, rate = x->rate + x->curve * half, psi_rad = x->angle + x->rate * half;
    v2i_real u = clamp(psi_rad * model->per_reach, -1, 1), u_rate = rate * model->per_reach;
    v2i_real cosine_squared = v2i_cosine_squared(model, psi_rad);
    /* A pass at speed v and distance d turns at (v / d) cos. Any faster motion is not a pass. */
    v2i_real most = FASTEST_PASS_PER_S * sqrt(cosine_squared);
    v2i_real turning = clamp(u_rate / cosine_squared, -most, most), receding = u * turning;
    v2i_real shrink = clamp(receding * dt, -V2I_MOST_DAMPING / 6, V2I_MOST_DAMPING / 6);
    v2i_real kept = 1 - 3 * shrink - smaller(fabs(dt) * (1 / ACCEL_MEMORY_S), V2I_MOST_DAMPING);
    for (int k = 0; k < angles; k++) {
        v2i_real own_rate = x[k].rate + x[k].curve * half;
        v2i_bend bend = {-3 * receding * rate, -3 * square(turning) * (1 + u * u), -6 * receding};
        if (k) {
            v2i_real pull = -turning * u_rate;
            bend = (v2i_bend){pull * (x[k].angle + x[k].rate * half) - 2 * receding * own_rate,
                              pull, -2 * receding};
        }
        v2i_real scale = filter->noise_scale * v2i_slope_squared(model, k, cosine_squared);
        v2i_real curving = model->curvature_noise * fabs(own_rate) * square(own_rate);
        v2i_advance_axis(x + k, bend, kept, scale * model->speed_noise + curving,
                         scale * model->accel_noise, dt);
        x[k].aa +=
            square(filter->spread * (CLUSTER_WANDER * V2I_TURN / model->elements[k])) * fabs(dt);
        /* Its hops from one ray to the next would otherwise be taken for a lasting rate. */
        x[k].rate *= 1 - smaller(square(filter->spread) * CLUSTER_DAMPING_PER_S * fabs(dt),
                                 V2I_MOST_DAMPING);
    }
    /* Noise that was raised for a wandering angle must not grow with the slope. */
    filter->noise_scale += (filter->noise_scale - 1) * 6 * smaller(shrink, 0);
    /* The power follows free-space loss, or it would lag behind a car that comes nearer. */
    filter->power.mean *= 1 - 2 * shrink;
    filter->clear_power *= larger(1 - 2 * larger(shrink, 0) - fabs(dt) * (1 / CLEAR_MEMORY_S), 0);
    filter->idle_s += fabs(dt);
}

#endif
