/* What each sounding and report does to a robust track. */
#include "trackers/robust/robust.h"

#include "trackers/robust/parameters.h"

int v2i_robust_pass_time(v2i_robust *robust, v2i_site *site, double elapsed_s) {
    if (robust->tentative.is_alive)
        v2i_tentative_predict(&robust->tentative, clamp(elapsed_s, 0, site->coast_s));
    if (!v2i_robust_is_placed(robust))
        return 0;
    robust->unseen_s += fabs(elapsed_s);
    v2i_abandoned *abandoned = &robust->abandoned;
    if (abandoned->left_s && (abandoned->left_s = larger(abandoned->left_s - fabs(elapsed_s), 0)))
        v2i_track_predict(&abandoned->track, site, elapsed_s, 1);
    if (abandoned->age_s)
        abandoned->age_s += fabs(elapsed_s);
    if (robust->unseen_s > site->coast_s) {
        robust->status = V2I_LOST;
        abandoned->left_s = abandoned->age_s = 0;
        if (robust->has_suspect)
            v2i_receiver_forget_emitter(&site->receiver, robust->suspect_rad);
        robust->has_suspect = 0;
        return 0;
    }
    return 1;
}

void v2i_robust_predict(v2i_robust *robust, v2i_site *site, double elapsed_s) {
    if (!v2i_robust_pass_time(robust, site, elapsed_s))
        return;
    double range_m = robust->target.track.bearing.range_m;
    v2i_track_predict(&robust->target.track, site, elapsed_s, robust->status == V2I_COASTING);
    v2i_target_fade(&robust->target, range_m, elapsed_s);
}

static void add_to_score(v2i_robust *robust, double log_ratio) {
    v2i_target_add_to_score(&robust->target, log_ratio);
    if (robust->status == V2I_TRACKING && robust->target.score < LEAST_SCORE) {
        robust->status = V2I_COASTING;
        robust->looks = 0;
    }
}

/* One chain has no residual, so its noise is the mean over all directions alike, without those of
 * the track. */
static int one_chain_hears_noise(const v2i_robust *robust, const v2i_site *site,
                                 const v2i_measurement *measurement) {
    if (v2i_plan_family(measurement->plan) != V2I_PLAN_SEARCH || measurement->window.widening > 1)
        return !robust->target.noise.samples && !v2i_robust_is_placed(robust);
    if (!v2i_robust_is_placed(robust))
        return 1;
    v2i_belief own = v2i_track_belief(&robust->target.track);
    double std = sqrt(v2i_array_variance_beams(&site->array, own.covariance));
    double apart =
        v2i_array_beams(&site->array, pair_apart(measurement->window.centre_rad, own.psi_rad));
    double half_turn = v2i_array_beams(&site->array, (v2i_pair){{V2I_PI, V2I_PI}});
    return std > VAGUE_BEAMS || apart > smaller(ONE_CHAIN_CLEAR_BEAMS + NEAR_STDS * std,
                                                ONE_CHAIN_CLEAR_SHARE * half_turn);
}

/* Takes the car's sidelobes out of a look. Returns whether they are too weak to matter.
 * A first look is next door to the car, and may hold its other paths. These only add, so a young
 * estimate yields to n samples whose share r of it is beyond chance, which goes as r^n. */
static int learn_quiet(v2i_robust *robust, const v2i_measurement *measurement) {
    double gain, fit = v2i_fit(measurement, robust->target.track.bearing.psi_rad, &gain);
    double rest = measurement->energy - fit, samples = measurement->alive - 1;
    v2i_noise *quiet = &robust->quiet;
    if (within(quiet->samples, 1, QUIET_SAMPLES) && rest > 0 &&
        pow(rest / (samples * quiet->power), samples) < QUIET_CHANCE)
        *quiet = (v2i_noise){0};
    v2i_noise_learn(quiet, rest, samples);
    return robust->target.signal.power * gain < QUIET_SIGNAL * robust->target.noise.power;
}

static double loudness_of(const v2i_robust *robust, const v2i_measurement *measurement) {
    return (measurement->energy - LOUD_NOISE * robust->target.noise.power) *
           measurement->window.widening;
}

/* A sounding that was not planned for any track. */
V2I_RARE static void look(v2i_robust *robust, v2i_site *site, const v2i_measurement *measurement,
                          double time_s) {
    int is_tracking = robust->status == V2I_TRACKING, is_quiet = !is_tracking;
    double least = SCAN_ENERGY * robust->target.noise.power;
    if (v2i_robust_is_swamped(robust, site, measurement)) {
        least = 0;
        robust->target.noise.samples = smaller(robust->target.noise.samples, SMALL_SWEEP_SAMPLES);
    }
    if (measurement->alive == 1)
        least *= 1 + UNSURE_NOISE_BAR / square(robust->target.noise.samples + 1);
    /* A strong source shows in every sidelobe, far over a noise that the radio has told. */
    robust->loudest = larger(LOUDEST_MEMORY * robust->loudest, loudness_of(robust, measurement));
    if (!v2i_robust_is_placed(robust))
        least = larger(least, LOUDEST_SHARE * robust->loudest / measurement->window.widening);
    if (is_tracking && !robust->abandoned.left_s)
        least = larger(least, SCAN_RIVAL_SHARE * v2i_rival_power(robust) * site->array.full_gain /
                                  measurement->window.widening);
    v2i_evidence evidence;
    if (measurement->energy <= least || !v2i_scan_for_rival(robust, site, measurement, &evidence)) {
        evidence.residual = measurement->energy;
        evidence.freedom = measurement->alive;
        if (is_tracking)
            is_quiet = learn_quiet(robust, measurement);
    } else {
        is_quiet = 0;
    }
    if (measurement->alive > 1 ? !is_tracking : one_chain_hears_noise(robust, site, measurement))
        v2i_noise_learn(&robust->target.noise, evidence.residual, evidence.freedom);
    if (is_quiet && !robust->coherence.plan)
        v2i_receiver_learn_noise(measurement, time_s, site->config.period_s);
}

void v2i_robust_note_heard(v2i_robust *robust, int alive, double energy, double residual) {
    v2i_target *target = &robust->target;
    if (target->score > 0)
        robust->unseen_s = 0;
    if (alive > 1 && residual < FITTING_SHARE * energy && robust->fitting < FITTING_SOUNDINGS)
        robust->fitting++;
    robust->has_suspect &= target->score < MOST_SCORE;
    if (target->signal.soundings >= PEAK_SOUNDINGS)
        target->peak_power = larger(target->peak_power, target->signal.power);
}

void v2i_robust_teach_chains(v2i_site *site, const v2i_measurement *measurement,
                             const v2i_number *raw, const v2i_response *ideal, v2i_symmetric prior,
                             double noise_power) {
    v2i_chains *chains = &site->receiver.chains;
    int arrangement = !(site->planner.variants & V2I_PLAN_MIRRORED)   ? 0
                      : measurement->window.shape & V2I_PLAN_MIRRORED ? -1
                                                                      : 1;
    if (measurement->is_radio && !measurement->nulls &&
        v2i_chains_want_sounding(chains, arrangement))
        v2i_chains_learn_gains(chains, raw, ideal, site->array.angles, prior, noise_power);
}

/* A sounding that was planned for the track. ordinary_vector.h takes its usual path for several
 * cars at once, so a step that is added here is added there. */
static void follow(v2i_robust *robust, v2i_site *site, const v2i_measurement *measurement,
                   v2i_outcome *outcome) {
    v2i_target *target = &robust->target;
    const v2i_premises given = v2i_premises_of(measurement, &target->noise, &target->signal);
    v2i_belief prior = v2i_track_belief(&target->track);
    v2i_evidence evidence, aside;
    const v2i_evidence *best = &evidence;
    v2i_weigh(measurement, &given, prior, &robust->shape, &evidence);
    v2i_receiver_learn_offset(measurement, evidence.is_linear ? evidence.parts.residual : NULL,
                              target->noise.power);
    /* What the track leaves unexplained may be the car itself, a beam or two aside. */
    if (v2i_is_unexplained(&given, &evidence) &&
        v2i_scan_for_rival(robust, site, measurement, &aside)) {
        evidence.log_ratio = smaller(evidence.log_ratio, ASIDE_SCORE);
        best = &aside;
    }
    int is_vague = !evidence.is_linear &&
                   v2i_array_variance_beams(&site->array, prior.covariance) > square(VAGUE_BEAMS);
    add_to_score(robust, v2i_target_listen(target, &site->array, &evidence, best, &site->sighting) +
                             is_vague * VAGUE_SCORE);
    if (evidence.log_ratio < WORST_SOUNDING || robust->status != V2I_TRACKING)
        return;
    v2i_robust_note_heard(robust, measurement->alive, measurement->energy, evidence.residual);
    if (evidence.is_linear && best == &evidence && target->score >= SURE_SCORE) {
        if (measurement->alive > 1)
            v2i_learn_misfit_from(&target->misfit, measurement, &evidence);
        v2i_robust_teach_chains(site, measurement, measurement->raw, &evidence.ideal,
                                prior.covariance, evidence.parts.noise_power);
    }
    v2i_track_sight(&target->track, prior, &evidence.slopes, &site->sighting);
    v2i_track_update(&target->track, site, prior, evidence.slopes, outcome);
    if (robust->checks && outcome->result == V2I_GATED)
        v2i_track_widen_place(&target->track, site, prior.covariance);
    v2i_check_for_drag(robust, site);
}

V2I_RARE static void test_coherence(v2i_robust *robust, const v2i_measurement *measurement) {
    if (robust->coherence.plan)
        v2i_coherence_update(&robust->coherence, measurement, &robust->target.noise);
    else if (robust->turn % COHERENCE_INTERVAL == 0 &&
             measurement->energy > COHERENCE_ENERGY * robust->target.noise.power)
        v2i_coherence_start(&robust->coherence, measurement);
}

/* Over a told noise every sidelobe of a loud source looks like a car. The source itself is
 * confirmed within a few soundings, so a tentative track that is not is on one of its sidelobes. A
 * sounding that is far louder than any before is nearer the main lobe. */
static void climb(v2i_robust *robust, const v2i_site *site, const v2i_measurement *measurement) {
    v2i_tentative *tentative = &robust->tentative;
    double loudness = loudness_of(robust, measurement);
    int is_louder = loudness > 0 && loudness > LOUDER * robust->loudest;
    robust->loudest = larger(robust->loudest, loudness);
    if (is_louder ||
        (loudness > 0 && tentative->soundings >= MOST_LOUD_SOUNDINGS && !tentative->references))
        tentative->is_alive = 0;
    v2i_evidence seen;
    if (is_louder)
        v2i_scan_for_rival(robust, site, measurement, &seen);
}

void v2i_robust_update(v2i_robust *robust, v2i_site *site, v2i_measurement *measurement,
                       const v2i_sounding *sounding, v2i_outcome *outcome) {
    v2i_tentative *tentative = &robust->tentative;
    if (measurement) {
        v2i_target_take_told_noise(&robust->target, sounding->noise_power);
        v2i_receiver_measure(&site->receiver, measurement, robust->target.noise.power);
    }
    if (!measurement || measurement->energy <= 0) {
        add_to_score(robust, EMPTY_SCORE);
        tentative->is_alive &= !measurement;
        return;
    }
    int family = v2i_plan_family(measurement->plan), is_placed = v2i_robust_is_placed(robust);
    if (family == V2I_PLAN_FOLLOW && robust->status == V2I_TRACKING) {
        follow(robust, site, measurement, outcome);
        return;
    }
    v2i_receiver_learn_offset(measurement, NULL, robust->target.noise.power);
    /* A recording that begins in mid-drive holds only the plans of an earlier track. */
    if (tentative->is_alive &&
        (family == V2I_PLAN_VERIFY || (family == V2I_PLAN_FOLLOW && !is_placed))) {
        v2i_tentative_update(tentative, measurement, &robust->target.noise);
        if (!is_placed && robust->target.noise.told)
            climb(robust, site, measurement);
    } else {
        if (tentative->is_alive && family == V2I_PLAN_SEARCH &&
            v2i_tentative_needs_reference(tentative))
            v2i_tentative_take_reference(tentative, measurement->energy);
        if (site->array.chains == 2 && measurement->alive == 2 && !is_placed &&
            (family == V2I_PLAN_SEARCH || family == V2I_PLAN_APPROACH))
            test_coherence(robust, measurement);
        look(robust, site, measurement, sounding->time_s);
        if (!tentative->references)
            return;
    }
    if (v2i_tentative_is_confirmed(tentative, site->array.chains,
                                   robust->status == V2I_COASTING || robust->abandoned.left_s))
        v2i_judge_rival(robust, site, outcome);
}

void v2i_robust_report(v2i_robust *robust, const v2i_site *site, const v2i_report *report,
                       v2i_outcome *outcome) {
    robust->unseen_s = 0;
    robust->shape.is_set = 0;
    if (v2i_robust_is_placed(robust) &&
        v2i_track_fuse_report(&robust->target.track, site, report)) {
        outcome->reason = robust->status == V2I_COASTING ? V2I_REPORTED : V2I_KEPT;
        return;
    }
    v2i_track reported;
    v2i_track_start_from_report(&reported, site, report);
    v2i_belief direction = v2i_track_belief(&reported),
               own = v2i_track_belief(&robust->target.track);
    int is_sure = robust->status == V2I_TRACKING && robust->target.score >= SURE_SCORE;
    if (is_sure && !v2i_is_near(&robust->target.track, &site->array, direction)) {
        /* Either the report is wrong or the track is on a reflection: sound both. */
        outcome->result = V2I_GATED;
        direction.covariance =
            matrix_plus(direction.covariance, 1, v2i_array_blur(&site->array, REPORT_BLUR_BEAMS));
        if (!robust->tentative.is_alive) {
            v2i_tentative_start(&robust->tentative, site, direction, (v2i_signal){0, 0});
            robust->tentative.is_reported = 1;
        }
        return;
    }
    robust->target.track = reported;
    robust->abandoned.age_s = 0;
    outcome->reason = V2I_REPORTED;
    if (is_sure) { /* the direction was right and the metres were not */
        v2i_track_merge(&robust->target.track, site, own);
        return;
    }
    if (!v2i_robust_is_placed(robust)) {
        robust->target.signal = (v2i_signal){0, 0};
        robust->target.misfit = (v2i_misfit){0};
        robust->target.peak_power = 0;
        robust->checks = v2i_sweep_length(&site->planner, 0);
    }
    robust->status = V2I_TRACKING;
    robust->target.score = REPORTED_SCORE;
    robust->fitting = FITTING_SOUNDINGS;
    robust->tentative.is_alive = 0;
    robust->coherence.plan = 0;
}

/* Misfit counts as noise to the tracker, but not to a beam pointed at the car. */
double v2i_robust_reported_snr(const v2i_robust *robust, const v2i_site *site) {
    if (robust->status != V2I_TRACKING)
        return 0;
    double snr = v2i_target_snr(&robust->target, &site->array, robust->target.signal.power);
    if (robust->target.noise.told)
        return smaller(snr * robust->target.noise.power / robust->target.noise.told, 1e12);
    if (robust->quiet.samples >= QUIET_SAMPLES &&
        robust->quiet.power < QUIET_SHARE * robust->target.noise.power)
        return smaller(snr * robust->target.noise.power / robust->quiet.power, 1e12);
    return snr;
}
