#include "receiver/receiver.h"

#include "receiver/parameters.h"

void v2i_receiver_init(v2i_receiver *receiver, v2i_array *array) {
    *receiver = (v2i_receiver){.array = array, .quiet_s = INFINITY};
    v2i_chains_init(&receiver->chains, array->chains);
}

static void suppress(const v2i_measurement *measurement, int first, v2i_number *vector) {
    int chains = measurement->receiver->chains.count;
    for (int k = first; k < measurement->nulls; k++)
        add_multiple(vector, scaled(inner(measurement->null[k], vector, chains), -1),
                     measurement->null[k], chains);
}

/* sums: the entries lie two apart, as in a response. */
static void correct(const v2i_measurement *measurement, v2i_complex *sums) {
    const v2i_chains *chains = &measurement->receiver->chains;
    v2i_number vector[V2I_MAX_CHAINS];
    for (int n = 0; n < chains->count; n++) {
        double gain = chains->gain[n] * chains->whitening[n];
        vector[n] = scaled(widened(sums[2 * n]), measurement->is_radio ? gain : 1);
    }
    suppress(measurement, 0, vector);
    for (int n = 0; n < chains->count; n++)
        sums[2 * n] = narrowed(vector[n]);
}

V2I_RARE void v2i_receiver_correct(const v2i_measurement *measurement, int slopes,
                                   v2i_response *response) {
    correct(measurement, (v2i_complex *)response->sums[0]);
    for (int k = 0; k < slopes; k++)
        correct(measurement, (v2i_complex *)response->sums[k] + 1);
}

/* An emitter with response e and power p makes the noise covariance sigma^2 I + p e e^H. Shrinking
 * the part along e by 1 / sqrt(1 + p |e|^2 / sigma^2) whitens it. Returns whether it is still on.
 */
V2I_RARE static int null_emitter(v2i_measurement *measurement, v2i_emitter *emitter,
                                 double noise_power) {
    v2i_array *array = measurement->receiver->array;
    v2i_number *null = measurement->null[measurement->nulls];
    v2i_response response;
    v2i_array_respond(array, emitter->psi_rad, 0, &response);
    v2i_receiver_correct(measurement, 0, &response);
    for (int n = 0; n < array->chains; n++)
        null[n] = v2i_value(&response, n);
    double gain = energy_of(null, array->chains) + 1e-9 * array->full_gain;
    if (gain > EMITTER_IN_BEAM * array->full_gain) {
        double power =
            (energy(inner(null, measurement->samples, array->chains)) / gain - noise_power) / gain;
        emitter->power = EMITTER_MEMORY * emitter->power + (1 - EMITTER_MEMORY) * power;
    }
    if (emitter->power < EMITTER_GONE * emitter->first_power)
        return 0;
    double power = larger(emitter->power, emitter->first_power);
    double depth = 1 - sqrt(noise_power / (noise_power + power * gain + 1e-300));
    for (int n = 0; n < array->chains; n++)
        null[n] = scaled(null[n], sqrt(depth / gain));
    suppress(measurement, measurement->nulls++, measurement->samples);
    return 1;
}

void v2i_receiver_measure(v2i_receiver *receiver, v2i_measurement *measurement,
                          double noise_power) {
    v2i_chains *chains = &receiver->chains;
    measurement->receiver = receiver;
    measurement->nulls = 0;
    if (measurement->is_radio) {
        v2i_dc_offset_remove(&receiver->dc, measurement->raw, chains->count);
        if (chains->alive < chains->count)
            v2i_chains_check_silent(chains, measurement->raw);
        measurement->alive = chains->alive;
        measurement->energy = v2i_chains_whiten(chains, measurement->raw, measurement->samples);
        if (!receiver->emitter_count)
            return;
    } else {
        measurement->alive = chains->count;
        for (int n = 0; n < chains->count; n++)
            measurement->samples[n] = measurement->raw[n];
    }
    for (int k = 0; k < receiver->emitter_count;)
        if (null_emitter(measurement, receiver->emitters + k, noise_power))
            k++;
        else
            receiver->emitters[k] = receiver->emitters[--receiver->emitter_count];
    measurement->energy = energy_of(measurement->samples, chains->count);
}

void v2i_receiver_learn_offset(const v2i_measurement *measurement, const v2i_number *rest,
                               double noise_power) {
    if (!measurement->is_radio)
        return;
    v2i_dc_evidence evidence;
    v2i_dc_offset_weigh(rest && v2i_receiver_is_ideal(measurement) ? rest : measurement->raw,
                        measurement->receiver->chains.count, &evidence);
    v2i_receiver_take_offset(measurement, &evidence, noise_power);
}

void v2i_receiver_take_offset(const v2i_measurement *measurement, const v2i_dc_evidence *evidence,
                              double noise_power) {
    v2i_receiver *receiver = measurement->receiver;
    v2i_dc_offset_learn(&receiver->dc, evidence, receiver->chains.count,
                        !!(measurement->plan & V2I_PLAN_INVERTED));
    receiver->dc_warning = receiver->dc.power > DC_WARNING * noise_power ? V2I_DC_OFFSET : 0;
}

/* Cars that are searched for together get the same plans, so a faint one would weigh on one chain.
 * Only one sounding a period counts. */
void v2i_receiver_learn_noise(const v2i_measurement *measurement, double time_s, double period_s) {
    v2i_receiver *receiver = measurement->receiver;
    if (!measurement->is_radio || measurement->nulls ||
        fabs(time_s - receiver->quiet_s) < period_s / 2)
        return;
    receiver->quiet_s = time_s;
    v2i_chains_learn_noise(&receiver->chains, measurement->raw);
}

void v2i_receiver_forget_emitter(v2i_receiver *receiver, v2i_pair psi_rad) {
    v2i_emitter *emitters = receiver->emitters;
    for (int k = receiver->emitter_count - 1; k >= 0; k--)
        if (v2i_array_beams(receiver->array, pair_apart(emitters[k].psi_rad, psi_rad)) <
            EMITTER_SAME_BEAMS)
            emitters[k] = emitters[--receiver->emitter_count];
}

/* When the list is full, it replaces the weakest. */
void v2i_receiver_add_emitter(v2i_receiver *receiver, v2i_pair psi_rad, double power) {
    v2i_receiver_forget_emitter(receiver, psi_rad);
    int slot = 0;
    if (receiver->emitter_count < V2I_MAX_EMITTERS)
        slot = receiver->emitter_count++;
    else
        for (int k = 1; k < V2I_MAX_EMITTERS; k++)
            slot = receiver->emitters[k].power < receiver->emitters[slot].power ? k : slot;
    receiver->emitters[slot] = (v2i_emitter){psi_rad, power, power};
}
