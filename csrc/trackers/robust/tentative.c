#include "trackers/robust/tentative.h"

#include "trackers/robust/parameters.h"

void v2i_tentative_start(v2i_tentative *tentative, const v2i_site *site, v2i_belief direction,
                         v2i_signal signal) {
    v2i_place place = v2i_road_locate(&site->road, direction, NULL, NULL);
    v2i_bearing at = v2i_road_bearing(&site->road, place.point_m);
    v2i_pair along = v2i_slope_along(&at, place.heading);
    v2i_pair across = v2i_slope_along(&at, to_the_left(place.heading));
    *tentative =
        (v2i_tentative){.is_alive = 1, .dc_power = site->receiver.dc.power, .signal = signal};
    for (int k = 0; k < site->array.angles; k++) {
        double slope = hypot(along.at[k], isinf(place.across_std_m) ? across.at[k] : 0);
        double variance = square(TENTATIVE_SPEED_MPS * (slope + TENTATIVE_SLOPE_RAD / at.range_m));
        tentative->of[k] = (v2i_angle_filter){.psi_rad = direction.psi_rad.at[k],
                                              .psi_variance = direction.covariance.at[k],
                                              .rate_variance = variance,
                                              .rate_noise = RATE_NOISE_PER_S * variance};
    }
}

v2i_belief v2i_tentative_forecast(const v2i_tentative *tentative, double ahead_s) {
    v2i_belief belief = {0};
    for (int k = 0; k < V2I_ANGLES; k++) {
        const v2i_angle_filter *angle = tentative->of + k;
        double rate_variance = angle->rate_variance + angle->rate_noise * ahead_s / 3;
        belief.psi_rad.at[k] = angle->psi_rad + ahead_s * angle->rate_rad_s;
        belief.covariance.at[k] =
            angle->psi_variance + ahead_s * (2 * angle->covariance + ahead_s * rate_variance);
    }
    return belief;
}

v2i_belief v2i_tentative_rate(const v2i_tentative *tentative) {
    const v2i_angle_filter *of = tentative->of;
    return (v2i_belief){{{of[0].rate_rad_s, of[1].rate_rad_s}},
                        {{of[0].rate_variance, of[1].rate_variance}, 0}};
}

void v2i_tentative_predict(v2i_tentative *tentative, double elapsed_s) {
    v2i_belief belief = v2i_tentative_forecast(tentative, elapsed_s);
    tentative->is_alive = belief.covariance.at[0] > 1e-30;
    for (int k = 0; k < V2I_ANGLES; k++) {
        v2i_angle_filter *angle = tentative->of + k;
        angle->psi_rad = wrap(belief.psi_rad.at[k]);
        angle->psi_variance = belief.covariance.at[k];
        angle->covariance += elapsed_s * (angle->rate_variance + angle->rate_noise * elapsed_s / 2);
        angle->rate_variance += angle->rate_noise * elapsed_s;
        tentative->is_alive &= within(angle->psi_variance, 0, MOST_TENTATIVE_VARIANCE);
    }
}

/* The scalar update of filter/kalman.h, with G = (1, 0). */
static void correct(v2i_angle_filter *angle, double score, double information) {
    double shrink = 1 / (1 + information * angle->psi_variance);
    angle->psi_rad += angle->psi_variance * score * shrink;
    angle->rate_rad_s += angle->covariance * score * shrink;
    angle->rate_variance -= square(angle->covariance) * information * shrink;
    angle->rate_variance = larger(angle->rate_variance, 1e-9 * angle->rate_noise);
    angle->psi_variance *= shrink;
    angle->covariance *= shrink;
}

static void add_to_sums(v2i_tentative *tentative, const v2i_measurement *measurement,
                        double along) {
    double sign = measurement->plan & V2I_PLAN_INVERTED ? -1 : 1;
    double scale = 1 / sqrt(measurement->energy);
    tentative->along += along;
    tentative->rest += larger(measurement->energy - along, 0);
    tentative->rest_samples += measurement->alive - 1;
    for (int n = 0; n < measurement->receiver->array->chains; n++) {
        v2i_number sample = scaled(measurement->samples[n], scale);
        tentative->sum[n] = narrowed(plus(widened(tentative->sum[n]), sample));
        tentative->signed_sum[n] =
            narrowed(plus(widened(tentative->signed_sum[n]), scaled(sample, sign)));
    }
}

/* The log of the ratio of the likelihoods of two powers, one along the direction and one for the
 * rest, and of one power for all:  n log(mean / along) + m log(mean / rest). */
static int has_contrast(const v2i_tentative *tentative) {
    double n = tentative->soundings, m = tentative->rest_samples;
    if (!n || !m)
        return 0;
    double mean = (tentative->along + tentative->rest) / (n + m);
    double along = tentative->along / n, rest = tentative->rest / m + mean / MOST_SNR;
    return along > rest &&
           n * log(mean / along) + m * log(mean / rest) >
               (m == tentative->references ? ONE_CHAIN_CONTRAST_SCORE : CONTRAST_SCORE);
}

V2I_RARE void v2i_tentative_update(v2i_tentative *tentative, const v2i_measurement *measurement,
                                   v2i_noise *noise) {
    const v2i_array *array = measurement->receiver->array;
    const v2i_premises given = v2i_premises_of(measurement, noise, &tentative->signal);
    v2i_evidence evidence;
    v2i_weigh(measurement, &given, v2i_tentative_forecast(tentative, 0), NULL, &evidence);
    if (v2i_is_unexplained(&given, &evidence)) /* a sidelobe of something stronger */
        evidence.log_ratio = smaller(evidence.log_ratio, TENTATIVE_WORST);
    /* A signal power taken from this very sounding would count in its own favour. */
    if (tentative->signal.soundings)
        tentative->score += clamp(evidence.log_ratio, TENTATIVE_WORST, TENTATIVE_BEST);
    for (int k = 0; k < array->angles && evidence.log_ratio > TENTATIVE_WORST; k++)
        correct(tentative->of + k, evidence.slopes.score.at[k], evidence.slopes.information.at[k]);
    v2i_signal_learn(&tentative->signal, &evidence, 0);
    v2i_noise_learn(noise, evidence.residual, evidence.freedom);
    if (evidence.is_linear)
        v2i_learn_misfit_from(&tentative->misfit, measurement, &evidence);
    add_to_sums(tentative, measurement, evidence.fit_at_mean);
    tentative->soundings++;
    tentative->is_alive = tentative->score > REJECT_SCORE + REJECT_RISE * tentative->soundings &&
                          tentative->soundings < MOST_TENTATIVE_SOUNDINGS &&
                          tentative->dc_power == measurement->receiver->dc.power;
}

/* Samples of unit norm that ignore the plan's sign add up to their count. Where no plan was
 * inverted the two sums are equal, and the test has nothing to say. */
static int follows_the_plan(const v2i_tentative *tentative, int chains) {
    double excess = 0;
    for (int n = 0; n < chains; n++)
        excess += energy(widened(tentative->sum[n])) - energy(widened(tentative->signed_sum[n]));
    return excess < MOST_UNPLANNED * square(tentative->soundings);
}

int v2i_tentative_needs_reference(const v2i_tentative *tentative) {
    return tentative->rest_samples == tentative->references && tentative->score >= CONFIRM_SCORE &&
           !has_contrast(tentative);
}

void v2i_tentative_take_reference(v2i_tentative *tentative, double energy) {
    tentative->rest += energy;
    tentative->rest_samples++;
    tentative->is_alive = ++tentative->references < MOST_REFERENCES;
}

int v2i_tentative_is_confirmed(const v2i_tentative *tentative, int chains, int is_expected) {
    return tentative->is_alive &&
           tentative->score >= (is_expected ? RECONFIRM_SCORE : CONFIRM_SCORE) &&
           has_contrast(tentative) && follows_the_plan(tentative, chains);
}
