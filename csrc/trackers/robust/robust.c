#include "trackers/robust/robust.h"

/* Four missed soundings in a row are a blockage and not a fade. */
static const double MOST_LOG_ODDS = 8, LEAST_LOG_ODDS = -4, MOST_AGAINST = -3.2;
static const double LOOK_SNR = 4.5; /* less energy than this is not worth a scan */
static const double LOOK_LOG_RATIO = 1, SCOUT_LOG_RATIO = 3; /* to start a candidate; and a rival */
static const double CLEAR_LOG_RATIO = 4, EXACT_CHANCE = 3e-5; /* either makes a source certain */
static const double VAGUE_WINDOWS = 2, VAGUE_LOG_RATIO = 0.3; /* doubt of so wide a track */
static const double CLEAR_MEMORY_S = 5;
enum { ECHO_INTERVAL = 5 };
static const double UNSURE_NOISE = 300; /* doubles the bar until some 16 samples are in */

void v2i_robust_reset(v2i_robust *robust, const v2i_site *site) {
    *robust = (v2i_robust){.status = V2I_SEARCHING};
    const v2i_road *road = &site->road;
    v2i_report anywhere = {.x_m = (float)((road->start_m + road->end_m) / 2),
                           .y_m = (float)road->lane_m,
                           .x_std_m = (float)((road->end_m - road->start_m) / sqrt(12)),
                           .y_std_m = 2,
                           .speed_std_mps = 20};
    v2i_follow_report(&robust->follower, site, &anywhere);
}

void v2i_robust_advance(v2i_robust *robust, const v2i_site *site, double elapsed_s) {
    if (robust->candidate.alive)
        v2i_candidate_advance(&robust->candidate, clamp(elapsed_s, 0, 1e3));
    if (!v2i_robust_is_placed(robust))
        return;
    robust->unseen_s += fabs(elapsed_s);
    if (robust->left_s && (robust->left_s += fabs(elapsed_s)) > site->coast_s)
        robust->left_s = 0;
    if (robust->unseen_s > site->coast_s) {
        robust->status = V2I_LOST;
        return;
    }
    double range_m = robust->follower.bearing.range_m;
    v2i_follow_advance(&robust->follower, site, elapsed_s, robust->status == V2I_COASTING);
    /* The level follows free-space loss, or it would lag behind a car that comes nearer. */
    double nearer = square(range_m / robust->follower.bearing.range_m);
    robust->level.power *= nearer;
    robust->clear_power *=
        smaller(nearer, 1) * larger(1 - fabs(elapsed_s) * (1 / CLEAR_MEMORY_S), 0);
}

static void doubt(v2i_robust *robust, double log_ratio) {
    robust->log_odds = smaller(robust->log_odds + larger(log_ratio, MOST_AGAINST), MOST_LOG_ODDS);
    if (robust->status == V2I_TRACKING && robust->log_odds < LEAST_LOG_ODDS) {
        robust->status = V2I_COASTING;
        robust->looks = 0;
    }
}

static int is_near(const v2i_robust *robust, v2i_belief direction, double slack_rad) {
    v2i_belief own = v2i_follow_belief(&robust->follower);
    double apart_rad = fabs(wrap(direction.psi_rad - own.psi_rad)) - slack_rad;
    return apart_rad < 3 * sqrt(own.variance + direction.variance);
}

/* The level that another direction needs to take the track over. A reflection can outshine a hidden
 * car, so it is held against the car in the clear. */
static double rival_power(const v2i_robust *robust) {
    if (robust->status == V2I_TRACKING)
        return larger(1.6 * robust->level.power, 0.4 * robust->clear_power);
    return robust->status == V2I_COASTING ? 0.25 * robust->clear_power : 0;
}

/* Starts a candidate on what the beams hold, if that is wanted. Returns whether it is clearly a
 * source, and then sets `seen`. */
static int scan(v2i_robust *robust, v2i_site *site, const v2i_heard *heard, v2i_evidence *seen) {
    v2i_candidate *candidate = &robust->candidate;
    v2i_belief found;
    v2i_scan(&site->array, heard, &robust->noise, &found, seen);
    /* So exact a fit is no chance: the noise estimate has been swollen by this very source. */
    double residual_power = seen->residual / larger(seen->freedom, 1);
    int is_exact = seen->freedom >= 1.5 &&
                   seen->residual < heard->energy * pow(EXACT_CHANCE, 1 / seen->freedom);
    if (is_exact && robust->noise.power > 8 * residual_power)
        robust->noise = v2i_noise_of(2 * residual_power + 1e-6 * heard->energy, seen->freedom);

    int tracking = robust->status == V2I_TRACKING;
    int near = v2i_robust_is_placed(robust) && is_near(robust, found, 0.3 * site->array.beam_rad);
    double rival = rival_power(robust);
    int wanted = tracking ? seen->power > rival && (!near || robust->log_odds < V2I_SURE_LOG_ODDS)
                          : seen->power > 0.5 * rival || near;
    if (candidate->alive)
        wanted &= seen->power > larger(rival, 4 * candidate->level.power) && !candidate->invited;
    if (wanted && (is_exact || seen->log_ratio > (tracking ? SCOUT_LOG_RATIO : LOOK_LOG_RATIO))) {
        v2i_candidate_start(candidate, site, found, (v2i_level){seen->power, 0.5});
        if (near)
            v2i_follow_lend_rate(&robust->follower, site, candidate);
    }
    return seen->freedom > 0 && (is_exact || seen->log_ratio > CLEAR_LOG_RATIO);
}

/* The car's own sidelobes spoil a look's figure for the noise, but one chain has no other. Its best
 * is the mean over all directions alike, without those of the track. */
static int tells_noise(const v2i_robust *robust, const v2i_site *site, const v2i_heard *heard) {
    int chains = site->array.chains; /* two cannot tell a car from noise that they do not know */
    int is_unsure = chains == 2 && robust->status == V2I_COASTING && robust->noise.samples < 16;
    if (chains > 1 && !is_unsure)
        return robust->status != V2I_TRACKING;
    if (!v2i_robust_is_placed(robust))
        return !robust->noise.samples || !v2i_is_favoured(site, heard);
    v2i_belief own = v2i_follow_belief(&robust->follower);
    double std_rad = sqrt(own.variance), beam_rad = site->array.beam_rad;
    double reach_rad = smaller(2 * (heard->half_rad + std_rad) + beam_rad, 2);
    int is_clear = fabs(wrap(heard->centre_rad - own.psi_rad)) > reach_rad;
    return heard->widening == 1 && (is_clear || std_rad > 4 * beam_rad);
}

static void look(v2i_robust *robust, v2i_site *site, const v2i_heard *heard) {
    const v2i_array *array = &site->array;
    int tracking = robust->status == V2I_TRACKING;
    double least = LOOK_SNR * robust->noise.power;
    if (array->chains <= 2) /* too little is left over to correct a noise estimate that began low */
        least = robust->noise.samples < 4
                    ? INFINITY
                    : least * (1 + UNSURE_NOISE / square(robust->noise.samples + 1));
    if (tracking)
        least = larger(least, 0.4 * rival_power(robust) * array->full_gain / heard->widening);
    v2i_evidence evidence;
    if (heard->energy <= least || !scan(robust, site, heard, &evidence))
        evidence = (v2i_evidence){.residual = heard->energy, .freedom = array->chains};
    if (tells_noise(robust, site, heard))
        v2i_noise_learn(&robust->noise, evidence.residual, evidence.freedom);
}

static void follow(v2i_robust *robust, v2i_site *site, const v2i_heard *heard,
                   v2i_outcome *outcome) {
    v2i_evidence evidence, aside;
    v2i_follower *follower = &robust->follower;
    v2i_belief belief = v2i_follow_belief(follower);
    if (!v2i_weigh(&site->array, heard, &robust->noise, &robust->level, belief, &follower->outline,
                   &evidence))
        return;
    /* What the track leaves unexplained may be the car itself, a beam or two aside. */
    int is_unexplained = evidence.residual > 0.5 * heard->energy &&
                         evidence.residual > (robust->turn % 8 ? v2i_noise_ceiling(evidence.freedom)
                                                               : 2 * evidence.freedom) *
                                                 robust->noise.power;
    if (is_unexplained && scan(robust, site, heard, &aside) && aside.log_ratio > 0)
        evidence.log_ratio = smaller(evidence.log_ratio, -1);
    else
        aside = evidence;
    v2i_noise_learn(&robust->noise, aside.residual, aside.freedom);
    v2i_level_learn(&robust->level, evidence.power, evidence.weight, outcome->snr);

    /* A faint car's level is unsure, so it is doubted slowly, but also once its track is vague. */
    int is_vague = belief.variance > square(VAGUE_WINDOWS * site->planner.templates[0].half_rad);
    double weight = outcome->snr < V2I_FAINT_SNR ? 0.5 : 1;
    doubt(robust, weight * evidence.log_ratio - is_vague * VAGUE_LOG_RATIO);
    if (evidence.log_ratio < MOST_AGAINST || robust->status != V2I_TRACKING)
        return;
    if (robust->log_odds > 0)
        robust->unseen_s = 0;
    if (robust->level.soundings >= 6)
        robust->clear_power = larger(robust->clear_power, robust->level.power);
    v2i_follow_update(follower, site, belief, &evidence, outcome);
}

static void adopt(v2i_robust *robust, const v2i_site *site, int near, v2i_outcome *outcome) {
    v2i_candidate *candidate = &robust->candidate;
    v2i_follower *follower = &robust->follower;
    v2i_belief direction = {candidate->psi_rad, candidate->psi_variance};
    int placed = v2i_robust_is_placed(robust);
    if (near) {
        v2i_follow_merge(follower, site, direction);
    } else {
        robust->left = follower->motion;
        int was_the_car = robust->status == V2I_COASTING && !robust->checks;
        robust->left_s = was_the_car ? 1e-9 : 0;
    }
    double miss_rad = wrap(direction.psi_rad - follower->bearing.psi_rad);
    if (!near || fabs(miss_rad) > 0.25 * site->array.beam_rad) {
        const double *t = follower->motion.state;
        v2i_follow_candidate(follower, site, candidate, placed ? t[V2I_Y] : site->road.lane_m,
                             placed ? t[V2I_X] : NAN);
    }
    if (!placed)
        robust->clear_power = 0;
    if (!near && !candidate->invited)
        robust->checks = 2 * v2i_search_length(site);
    outcome->reason = robust->status == V2I_SEARCHING ? V2I_ACQUIRED : V2I_REACQUIRED;
    outcome->result = V2I_OK;
    robust->status = V2I_TRACKING;
    robust->level = candidate->level;
    robust->log_odds = MOST_LOG_ODDS;
    robust->unseen_s = 0;
    candidate->alive = 0;
    robust->echo.plan = 0;
}

static void verify(v2i_robust *robust, v2i_site *site, const v2i_heard *heard,
                   v2i_outcome *outcome) {
    v2i_candidate *candidate = &robust->candidate;
    if (!v2i_candidate_hear(candidate, site, heard, &robust->noise))
        return;
    v2i_belief direction = {candidate->psi_rad, candidate->psi_variance};
    int near =
        v2i_robust_is_placed(robust) && is_near(robust, direction, 0.3 * site->array.beam_rad);
    /* A mean over few soundings of a fading path needs a margin. */
    double power = candidate->level.power, margin = 1 + 6.0 / candidate->soundings;
    double rival = rival_power(robust) * (candidate->invited ? 0.05 : 1);
    if (near || power > rival * margin)
        adopt(robust, site, near, outcome);
    else if (power * margin < rival || candidate->soundings > 24)
        candidate->alive = 0;
}

void v2i_robust_hear(v2i_robust *robust, v2i_site *site, uint32_t plan, v2i_heard *heard,
                     double noise_power, v2i_outcome *outcome) {
    int family = v2i_plan_family(plan), chains = site->array.chains;
    if (heard)
        heard->energy = inner(heard->samples, heard->samples, chains).re;
    if (!heard || heard->energy <= 0) {
        doubt(robust, -0.5);
        robust->candidate.alive &= !heard;
        return;
    }
    const v2i_template *template = site->planner.templates + v2i_plan_width(plan);
    heard->centre_rad = v2i_plan_centre_rad(plan);
    heard->half_rad = template->half_rad;
    heard->widening = template->widening;
    if (noise_power > 0)
        v2i_noise_tell(&robust->noise, noise_power);
    if (!v2i_robust_is_placed(robust))
        v2i_noise_catch_up(&robust->noise);
    outcome->snr = v2i_robust_snr(robust, site);
    if (chains == 2 && !v2i_robust_is_placed(robust) && family == V2I_PLAN_SEARCH) {
        if (robust->echo.plan)
            v2i_echo_hear(&robust->echo, plan, heard, &robust->noise);
        else if (robust->turn % ECHO_INTERVAL == 0 && heard->energy > 2 * robust->noise.power)
            v2i_echo_start(&robust->echo, plan, heard);
    }

    /* A recording that begins in mid-drive holds only the plans of an earlier track. */
    int is_inherited = family == V2I_PLAN_FOLLOW && !v2i_robust_is_placed(robust);
    if (family == V2I_PLAN_FOLLOW && robust->status == V2I_TRACKING)
        follow(robust, site, heard, outcome);
    else if ((family == V2I_PLAN_VERIFY || is_inherited) && robust->candidate.alive)
        verify(robust, site, heard, outcome);
    else
        look(robust, site, heard);
}

void v2i_robust_report(v2i_robust *robust, const v2i_site *site, const v2i_report *report,
                       v2i_outcome *outcome) {
    v2i_follower *follower = &robust->follower, reported;
    robust->unseen_s = 0;
    if (v2i_robust_is_placed(robust) && v2i_follow_fuse(follower, site, report)) {
        outcome->reason = robust->status == V2I_COASTING ? V2I_REPORTED : V2I_KEPT;
        return;
    }
    v2i_follow_report(&reported, site, report);
    v2i_belief direction = v2i_follow_belief(&reported), own = v2i_follow_belief(follower);
    int sure = robust->status == V2I_TRACKING && robust->log_odds >= V2I_SURE_LOG_ODDS;
    if (sure && !is_near(robust, direction, 0.3 * site->array.beam_rad)) {
        /* Either the report is wrong or the track is on a reflection: sound both. */
        outcome->result = V2I_GATED;
        direction.variance += square(0.1 * site->array.beam_rad);
        if (!robust->candidate.alive) {
            v2i_candidate_start(&robust->candidate, site, direction, (v2i_level){0, 0});
            robust->candidate.invited = 1;
        }
        return;
    }
    *follower = reported;
    outcome->reason = V2I_REPORTED;
    if (sure) { /* the direction was right and the metres were not */
        v2i_follow_merge(follower, site, own);
        return;
    }
    if (!v2i_robust_is_placed(robust)) {
        robust->level = (v2i_level){0, 0};
        robust->clear_power = 0;
    }
    robust->status = V2I_TRACKING;
    robust->log_odds = 1;
    robust->candidate.alive = 0;
}
