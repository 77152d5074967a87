/* Correlates every chain with one replica, and refines the carrier offset. */
#include "pilot/pilot.h"

void v2i_pilot_correlate(v2i_pilot *pilot, const pilot_signal *replica, int start, int samples,
                         double frequency, pilot_partials *out) {
    const pilot_kernels *kernels = pilot->kernels;
    const int segment = PILOT_LANES * ((samples - 1) / (PILOT_LANES * PILOT_SEGMENTS) + 1);
    const int first = start - pilot->block_samples / 2;
    kernels->oscillate(replica ? -frequency : frequency, first, samples, pilot->tone);
    if (replica)
        kernels->mix(*replica, pilot->tone, samples, pilot->tone);
    out->chains = pilot->config.rf_chains;
    out->segments = (samples + segment - 1) / segment;
    out->segment_samples = segment;
    out->samples = samples;
    out->is_line = !replica;
    out->frequency = frequency;
    out->first = first + (segment - 1) / 2.0;
    for (int chain = 0; chain < out->chains; chain++)
        kernels->correlate(pilot_from(pilot->chains[chain], start), pilot->tone, samples, segment,
                           out->sums[chain]);
}

double v2i_pilot_combine(const pilot_partials *partials, double frequency, double turn_rad,
                         v2i_complex *out) {
    const double sample_rad = V2I_TURN * (partials->frequency - frequency);
    const v2i_complex_double step = polar(1, sample_rad * partials->segment_samples);
    v2i_complex_double weight = polar(1, turn_rad + sample_rad * partials->first);
    float weights_re[PILOT_SEGMENTS], weights_im[PILOT_SEGMENTS];
    for (int segment = 0; segment < partials->segments; segment++, weight = times(weight, step)) {
        weights_re[segment] = (float)weight.re;
        weights_im[segment] = (float)weight.im;
    }
    double power = 0;
    for (int chain = 0; chain < partials->chains; chain++) {
        v2i_complex total = {0, 0};
        for (int segment = 0; segment < partials->segments; segment++) {
            const v2i_complex sum = partials->sums[chain][segment];
            total.re += sum.re * weights_re[segment] - sum.im * weights_im[segment];
            total.im += sum.re * weights_im[segment] + sum.im * weights_re[segment];
        }
        power += pilot_power(out[chain] = total);
    }
    return power;
}

/* N (1 - D^2), where D is the Dirichlet kernel. At DC, where it is 0, it is held at 1 / N. */
double v2i_pilot_line_energy(double frequency, int samples) {
    const double mean = sin(V2I_PI * frequency * samples) / (samples * sin(V2I_PI * frequency));
    return clamp(samples * (1 - square(mean)), 1.0 / samples, samples);
}

/* Proportional to the root of the energy that the replica explains. */
static double fit(const pilot_partials *partials, double frequency) {
    v2i_complex unused[V2I_MAX_CHAINS];
    const double power = v2i_pilot_combine(partials, frequency, 0, unused);
    return sqrt(partials->is_line ? power / v2i_pilot_line_energy(frequency, partials->samples)
                                  : power);
}

/* The top of a parabola, at most two half-widths away. */
static double parabolic_peak(const pilot_partials *partials, double frequency, double half_width) {
    const double below = fit(partials, frequency - half_width);
    const double above = fit(partials, frequency + half_width);
    const double bend = 2 * fit(partials, frequency) - below - above;
    return frequency + (bend > 0 ? half_width * clamp((above - below) / (2 * bend), -2, 2) : 0);
}

double v2i_pilot_refine(const pilot_partials *partials) {
    const double cell = 1.0 / partials->samples;
    const double coarse =
        parabolic_peak(partials, partials->frequency, PILOT_COARSE_PARABOLA * cell);
    return parabolic_peak(partials, coarse, PILOT_FINE_PARABOLA * cell);
}
