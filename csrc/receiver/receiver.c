#include "receiver/receiver.h"

#include "receiver/parameters.h"

void v2i_receiver_init(v2i_receiver *receiver, v2i_array *array) {
    *receiver = (v2i_receiver){.array = array, .has_news = 1, .quiet_s = INFINITY};
    v2i_chains_init(&receiver->chains, array);
    for (int n = 0; n < array->chains; n++)
        receiver->wiring.channel[n] = (uint8_t)n;
    v2i_receiver_apply(receiver);
}

V2I_RARE void v2i_receiver_apply(v2i_receiver *receiver) {
    const v2i_chains *chains = &receiver->chains;
    v2i_corrections *applied = &receiver->applied;
    double dc_power = energy_of(receiver->dc.offset, chains->count) / chains->count;
    *applied = (v2i_corrections){.is_needed = dc_power > 0, .variance = chains->variance};
    if (dc_power > DC_WARNING * receiver->noise_power)
        applied->warnings |= V2I_DC_OFFSET;
    for (int n = 0; n < chains->count; n++) {
        v2i_complex_double gain = chains->gain[n];
        int is_dead = !chains->noise[n] || energy(gain) < square(DEAD_GAIN) * chains->noise[n];
        applied->offset[n] = receiver->dc.offset[n];
        applied->whitening[n] = is_dead ? 0 : 1 / sqrt(chains->noise[n]);
        applied->gain[n] = scaled(gain, applied->whitening[n]);
        applied->channel[n] = receiver->wiring.channel[n];
        applied->warnings |= applied->channel[n] != n ? V2I_CHAIN_ORDER : 0;
        applied->alive += !is_dead;
        applied->is_needed |=
            gain.re != 1 || gain.im || chains->noise[n] != 1 || applied->channel[n] != n;
        applied->warnings |= is_dead                                            ? V2I_DEAD_CHAIN
                             : energy(gain) < square(WEAK_GAIN)                 ? V2I_WEAK_CHAIN
                             : fabs(atan2(gain.im, gain.re)) > TURNED_CHAIN_RAD ? V2I_CHAIN_PHASE
                                                                                : 0;
    }
    receiver->has_news = 0;
}

/* A converter that clips leaves both parts of a sample at its limit, which nothing else does. */
static int has_clipped(const v2i_complex *samples, int chains) {
    V2I_FOR_CHAINS(n, chains,
                   if (fabsf(samples[n].re) == fabsf(samples[n].im) && samples[n].re) return 1);
    return 0;
}

static void whiten(v2i_measurement *measurement) {
    const v2i_receiver *receiver = measurement->receiver;
    int chains = receiver->array->chains;
    v2i_copy_samples(measurement->samples, measurement->raw, chains);
    for (int n = 0; measurement->is_corrected && n < chains; n++)
        measurement->samples[n] =
            narrowed(scaled(widened(measurement->raw[n]), receiver->applied.whitening[n]));
    measurement->nulls = 0;
}

static double energy_in(const v2i_complex *samples, int chains) {
    double total = 0;
    V2I_FOR_CHAINS(n, chains, total += energy(widened(samples[n])));
    return total;
}

void v2i_receiver_measure(const v2i_receiver *receiver, const v2i_planner *planner, uint32_t plan,
                          int is_radio, const v2i_complex *samples, v2i_measurement *measurement) {
    v2i_array *array = receiver->array;
    const v2i_corrections *applied = &receiver->applied;
    measurement->receiver = receiver;
    measurement->plan = plan;
    measurement->is_corrected = is_radio && applied->is_needed;
    measurement->is_clipped = is_radio && has_clipped(samples, array->chains);
    measurement->alive = is_radio ? applied->alive : array->chains;
    v2i_planner_window(planner, plan, &measurement->window);
    if (!is_radio)
        v2i_planner_load(planner, plan);
    v2i_complex ordered[V2I_MAX_CHAINS];
    for (int n = 0; measurement->is_corrected && n < array->chains; n++)
        ordered[n] = samples[applied->channel[n]];
    if (is_radio)
        v2i_array_take_chains(array, measurement->is_corrected ? ordered : samples,
                              measurement->raw);
    else
        v2i_array_receive(array, samples, measurement->raw);
    for (int n = 0; measurement->is_corrected && n < array->chains; n++)
        measurement->raw[n] =
            narrowed(plus(widened(measurement->raw[n]), scaled(applied->offset[n], -1)));
    whiten(measurement);
    measurement->energy = measurement->raw_energy = energy_in(measurement->samples, array->chains);
}

void v2i_receiver_clear_nulls(v2i_measurement *measurement) {
    if (measurement->nulls)
        whiten(measurement);
    measurement->energy = measurement->raw_energy;
}

/* Applies the nulls from `first` on. values: `step` apart. gains: on each of them, or NULL. */
static void correct(const v2i_measurement *measurement, const v2i_complex_double *gains, int first,
                    v2i_complex *values, int step) {
    int chains = measurement->receiver->array->chains;
    v2i_complex_double vector[V2I_MAX_CHAINS];
    for (int n = 0; n < chains; n++)
        vector[n] = gains ? times(gains[n], widened(values[n * step])) : widened(values[n * step]);
    for (int k = first; k < measurement->nulls; k++)
        add_multiple(vector, scaled(inner(measurement->null[k], vector, chains), -1),
                     measurement->null[k], chains);
    for (int n = 0; n < chains; n++)
        values[n * step] = narrowed(vector[n]);
}

V2I_RARE static void correct_response(const v2i_measurement *measurement, int slopes,
                                      v2i_response *response) {
    const v2i_complex_double *gains =
        measurement->is_corrected ? measurement->receiver->applied.gain : NULL;
    correct(measurement, gains, 0, (v2i_complex *)response->sums[0], 2);
    for (int k = 0; k < slopes; k++)
        correct(measurement, gains, 0, (v2i_complex *)response->sums[k] + 1, 2);
}

void v2i_receiver_respond(const v2i_measurement *measurement, v2i_pair psi_rad,
                          v2i_response *response) {
    v2i_array_respond(measurement->receiver->array, psi_rad, 0, response);
    if (measurement->is_corrected || measurement->nulls)
        correct_response(measurement, 0, response);
}

void v2i_receiver_linearise(const v2i_measurement *measurement, const v2i_planner *planner,
                            v2i_pair psi_rad, v2i_response *response) {
    v2i_planner_respond(planner, measurement->plan, &measurement->window, psi_rad, response);
    if (measurement->is_corrected || measurement->nulls)
        correct_response(measurement, planner->array->angles, response);
}

/* An interferer with response e and power p makes the noise covariance sigma^2 I + p e e^H.
 * Shrinking the part along e by 1 / sqrt(1 + p |e|^2 / sigma^2) whitens it. */
V2I_RARE void v2i_receiver_add_null(v2i_measurement *measurement, v2i_pair psi_rad, double snr) {
    int chains = measurement->receiver->array->chains;
    v2i_complex_double *null = measurement->null[measurement->nulls];
    v2i_response response;
    v2i_receiver_respond(measurement, psi_rad, &response);
    for (int n = 0; n < chains; n++)
        null[n] = v2i_value(&response, n);
    double gain = energy_of(null, chains) + 1e-30, depth = 1 - 1 / sqrt(1 + snr * gain);
    for (int n = 0; n < chains; n++)
        null[n] = scaled(null[n], sqrt(depth / gain));
    correct(measurement, NULL, measurement->nulls++, measurement->samples, 1);
    measurement->energy = energy_in(measurement->samples, chains);
}

/* Returns whether the sounding may teach. One that was corrected by stale estimates may not. */
static int take(v2i_receiver *receiver, const v2i_measurement *measurement, double noise_power,
                v2i_complex_double *samples) {
    int chains = receiver->chains.count;
    for (int n = 0; n < chains; n++)
        samples[n] = widened(measurement->raw[n]);
    if (!receiver->has_news && receiver->applied.alive < chains)
        receiver->has_news = v2i_chains_revive(&receiver->chains, samples);
    receiver->noise_power = noise_power;
    return !receiver->has_news;
}

static void learn_offset(v2i_receiver *receiver, uint32_t plan, const v2i_complex_double *samples) {
    if (v2i_dc_offset_learn(&receiver->dc, samples, receiver->chains.count,
                            !!(plan & V2I_PLAN_INVERTED))) {
        receiver->has_news = 1;
        receiver->calm_tests = receiver->resting = 0;
    }
}

/* Cars that are searched for together get the same plans, so a faint one would weigh on one chain.
 * Only one sounding of any instant teaches the noise. */
V2I_RARE void v2i_receiver_learn(v2i_receiver *receiver, const v2i_measurement *measurement,
                                 double noise_power, int is_quiet, double time_s) {
    v2i_complex_double samples[V2I_MAX_CHAINS];
    if (!take(receiver, measurement, noise_power, samples))
        return;
    learn_offset(receiver, measurement->plan, samples);
    if (is_quiet && time_s != receiver->quiet_s) {
        receiver->quiet_s = time_s;
        receiver->has_news |= v2i_chains_learn_noise(&receiver->chains, samples);
    }
}

/* The soundings from before a new fault would outvote those after it. */
void v2i_receiver_suspect(v2i_receiver *receiver) {
    if (receiver->trusted == WIRING_SOUNDINGS) {
        v2i_chains_restart_test(&receiver->chains);
        receiver->resting = 0;
    }
    receiver->trusted = 0;
}

/* With two chains, a swap only mirrors the direction. What was learnt of the chains under the wrong
 * order is forgotten. */
V2I_RARE void v2i_receiver_test_wiring(v2i_receiver *receiver, const v2i_planner *planner,
                                       const v2i_measurement *measurement) {
    v2i_wiring *wiring = &receiver->wiring;
    wiring->soundings += wiring->soundings < 0;
    if (wiring->soundings < 0 || receiver->array->chains < 3 ||
        memcmp(wiring->channel, receiver->applied.channel, sizeof wiring->channel))
        return;
    v2i_planner_load(planner, measurement->plan);
    if (v2i_wiring_learn(wiring, receiver->array, &measurement->window, measurement->raw)) {
        v2i_chains_init(&receiver->chains, receiver->array);
        receiver->dc = (v2i_dc_offset){0};
        receiver->has_news = 1;
    }
}

/* Other paths near a car's would look like faults of the chains, unless each test has as many
 * soundings under each arrangement. For the same reason a wrong gain cannot hide in the direction
 * of a fully connected array. */
V2I_RARE static void learn_gains(v2i_receiver *receiver, const v2i_planner *planner,
                                 const v2i_measurement *measurement, v2i_pair psi_rad,
                                 double noise_power) {
    enum { ARRANGEMENTS = V2I_PLAN_MIRRORED | V2I_PLAN_ROTATED, EACH = 2, SOUNDINGS = 4 * EACH };
    v2i_array *array = receiver->array;
    v2i_complex_double samples[V2I_MAX_CHAINS], residual[V2I_MAX_CHAINS];
    int *taken = receiver->taken + (measurement->window.shape & ARRANGEMENTS);
    if (!take(receiver, measurement, noise_power, samples))
        return;
    if (array->chains == 1) {
        learn_offset(receiver, measurement->plan, samples);
        return;
    }
    if (*taken == EACH)
        return;
    v2i_response ideal;
    v2i_planner_respond(planner, measurement->plan, &measurement->window, psi_rad, &ideal);
    v2i_chains_weigh_gains(&receiver->chains, samples, &ideal, array->angles,
                           !v2i_array_is_divided(array), noise_power, residual);
    learn_offset(receiver, measurement->plan, residual);
    ++*taken;
    if (++receiver->taken_count < SOUNDINGS)
        return;
    memset(receiver->taken, 0, sizeof receiver->taken);
    receiver->taken_count = 0;
    int has_changed = v2i_chains_test_gains(&receiver->chains, SOUNDINGS);
    receiver->has_news |= has_changed || v2i_array_is_divided(array);
    receiver->calm_tests =
        has_changed ? 0 : (int)smaller(receiver->calm_tests + 1, FAULT_SOUNDINGS);
    int is_calm =
        receiver->calm_tests * SOUNDINGS >= FAULT_SOUNDINGS && receiver->trusted > SOUNDINGS;
    receiver->resting = is_calm ? RESTING_SOUNDINGS : 0;
}

void v2i_receiver_learn_from_path(v2i_receiver *receiver, const v2i_planner *planner,
                                  const v2i_measurement *measurement, v2i_pair psi_rad,
                                  double noise_power) {
    receiver->trusted += receiver->trusted < WIRING_SOUNDINGS;
    if (receiver->resting)
        receiver->resting--;
    else
        learn_gains(receiver, planner, measurement, psi_rad, noise_power);
}
