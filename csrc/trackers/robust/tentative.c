#include "trackers/robust/tentative.h"

/* Noise passes with a chance of about exp(-14). The cap on one sounding makes it take four, which
 * a stray path that lasts for one sounding cannot give. */
static const double ACCEPT = 14, REJECT = -3.2, MOST_FOR = 4, MOST_AGAINST = -2.5;
static const double SPEED_STD_MPS = 25;
enum { MAX_SOUNDINGS = 80 };

void v2i_candidate_start(v2i_candidate *candidate, const v2i_site *site, v2i_belief belief,
                         v2i_level level) {
    const v2i_road *road = &site->road;
    double x_m = v2i_road_locate(road, belief.psi_rad, road->lane_m, NAN);
    v2i_bearing at = v2i_road_bearing(road, x_m, road->lane_m);
    /* The small term allows for another lane, and for the car being nearer than it seems. */
    double rate_variance = square(SPEED_STD_MPS * (fabs(at.by_x) + 0.15 / at.range_m));
    *candidate = (v2i_candidate){.alive = 1,
                                 .psi_rad = belief.psi_rad,
                                 .psi_variance = belief.variance,
                                 .rate_variance = rate_variance,
                                 .wander = 0.5 * rate_variance,
                                 .level = level};
}

v2i_belief v2i_candidate_forecast(const v2i_candidate *candidate, double ahead_s) {
    double rate_variance = candidate->rate_variance + candidate->wander * ahead_s / 3;
    return (v2i_belief){candidate->psi_rad + ahead_s * candidate->rate_rad_s,
                        candidate->psi_variance +
                            ahead_s * (2 * candidate->covariance + ahead_s * rate_variance)};
}

void v2i_candidate_advance(v2i_candidate *candidate, double elapsed_s) {
    v2i_belief belief = v2i_candidate_forecast(candidate, elapsed_s);
    candidate->psi_rad = wrap(belief.psi_rad);
    candidate->psi_variance = belief.variance;
    candidate->covariance +=
        elapsed_s * (candidate->rate_variance + candidate->wander * elapsed_s / 2);
    candidate->rate_variance += candidate->wander * elapsed_s;
    candidate->alive = within(belief.variance, 1e-30, 4);
}

static void correct(v2i_candidate *candidate, const v2i_evidence *evidence, double beam_rad) {
    double variance = candidate->psi_variance, covariance = candidate->covariance;
    double shrink = 1 / (1 + evidence->information * variance);
    double most = (0.5 * beam_rad + 3 * sqrt(variance)) / variance;
    double push = clamp(evidence->score * shrink, -most, most);
    candidate->psi_rad += variance * push;
    candidate->rate_rad_s += covariance * push;
    candidate->rate_variance -= square(covariance) * evidence->information * shrink;
    candidate->psi_variance *= shrink;
    candidate->covariance *= shrink;
}

/* Noise that has just risen passes the test too, but it fills the chains evenly. This weighs a
 * power for the direction and another for the rest against one for all. The bar rises, since a
 * candidate that chases the noise gains a little at each sounding. */
static int stands_out(const v2i_candidate *c, int chains) {
    double samples = c->soundings * chains, mean = c->energy / samples, own = samples - c->freedom;
    double along = (c->energy - c->residual) / own, rest = c->residual / c->freedom;
    double log_ratio = own * log(mean / along) + c->freedom * log(mean / (rest + 1e-12 * mean));
    return along > rest && log_ratio > 4 + 0.3 * c->freedom;
}

int v2i_candidate_hear(v2i_candidate *candidate, v2i_site *site, const v2i_heard *heard,
                       v2i_noise *noise) {
    v2i_evidence evidence;
    v2i_belief belief = {candidate->psi_rad, candidate->psi_variance};
    if (!v2i_weigh(&site->array, heard, noise, &candidate->level, belief, NULL, &evidence))
        return 0;
    /* A level taken from this very sounding would count in its own favour. */
    if (candidate->level.soundings)
        candidate->log_odds += clamp(evidence.log_ratio, MOST_AGAINST, MOST_FOR);
    if (evidence.log_ratio > MOST_AGAINST)
        correct(candidate, &evidence, site->array.beam_rad);
    v2i_level_learn(&candidate->level, evidence.power, evidence.weight, 0);
    v2i_noise_learn(noise, evidence.residual, evidence.freedom);
    candidate->energy += heard->energy;
    candidate->residual += evidence.residual;
    candidate->freedom += evidence.freedom;
    /* The bar rises, or a level that has sunk to the noise would leave the test undecided. */
    candidate->soundings++;
    candidate->alive = candidate->log_odds > REJECT + 0.25 * candidate->soundings &&
                       candidate->soundings < MAX_SOUNDINGS;
    /* Two chains cannot tell even noise from a car with a second path. */
    int chains = site->array.chains;
    int is_suspect = noise->has_risen && chains > 2 && !stands_out(candidate, chains);
    return candidate->alive && candidate->log_odds >= ACCEPT && !is_suspect;
}
