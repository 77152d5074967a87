#include "filter/adaptive.h"

/* With score s, information J and prior variance B, the normalised innovation is
 * s / sqrt(J (1 + J B)). Dividing s and J by the R scale changes that variance to match. */
static double discount(v2i_slopes *slopes, int angle, double variance, double trust) {
    double ratio = slopes->information.at[angle] * variance;
    if (trust < 1 && ratio > 0) {
        slopes->score.at[angle] *= trust;
        slopes->information.at[angle] *= trust;
        slopes->score_variance.at[angle] *= trust * (1 + trust * ratio) / (1 + ratio);
    }
    return slopes->score.at[angle] / sqrt(slopes->score_variance.at[angle] + 1e-12);
}

/* A track that lags misses by nearly the same angle twice in a row, and noise does not. Misses are
 * weighted by their share of the information, so that a faded sounding counts for little. */
static void learn_lag(v2i_innovations *own, const v2i_adaptive_tuning *tuning, double score,
                      double information) {
    if (!own->chance_rad2)
        own->chance_rad2 = 1 / (information + 1);
    double rate = 1 - tuning->short_memory, miss_rad = score * own->chance_rad2;
    double share = information * own->chance_rad2;
    if (share > 1)
        miss_rad /= share;
    own->lasting_rad2 += rate * (miss_rad * own->last_miss_rad - own->lasting_rad2);
    own->chance_rad2 = smaller(own->chance_rad2 / (1 + rate * (share - 1)), 1);
    own->last_miss_rad = miss_rad;
}

/* Returns the factor on the Q scale. */
static double learn(v2i_innovations *own, const v2i_adaptive_tuning *tuning,
                    const v2i_slopes *slopes, int angle, double variance, double innovation) {
    double gated = clamp(innovation, -tuning->gate, tuning->gate);
    double clipped = gated == innovation ? 1 : gated / innovation;
    double information = larger(slopes->information.at[angle], 0);
    learn_lag(own, tuning, slopes->score.at[angle], information);
    /* Soundings with much information must not drown the others in the long sums. */
    double share = 1 / (1 + information * variance), keep = tuning->long_memory;
    own->long_score = keep * own->long_score + share * clipped * slopes->score.at[angle];
    own->long_variance =
        square(keep) * own->long_variance + square(share) * slopes->score_variance.at[angle];
    own->long_information = keep * own->long_information + share * clipped * information;
    keep = tuning->short_memory;
    own->short_mean = keep * own->short_mean + (1 - keep) * gated;
    own->last = gated;

    if (square(own->short_mean) * (1 + keep) > tuning->manoeuvre * (1 - keep) &&
        gated * own->short_mean > 0)
        return tuning->short_growth;
    if (square(own->long_score) > tuning->manoeuvre * own->long_variance &&
        gated * own->long_score > 0)
        return tuning->long_growth;
    return tuning->decay;
}

double v2i_adapt(v2i_adaptive *adaptive, const v2i_adaptive_tuning *tuning, int angles,
                 const v2i_symmetric *prior, v2i_slopes *slopes) {
    double trust = 1 / adaptive->r_scale, largest = 0, ratio = 0, growth = 0, jump = 0;
    slopes->information.cross *= trust;
    for (int k = 0; k < angles; k++) {
        v2i_innovations *own = adaptive->of + k;
        double innovation = discount(slopes, k, prior->at[k], trust), before = own->last;
        growth = larger(growth, learn(own, tuning, slopes, k, prior->at[k], innovation));
        if (angles > 1)
            own->excess += (1 - tuning->long_memory) *
                           (square(own->last) * adaptive->r_scale - 1 - own->excess);
        jump += 0.5 * square(own->last - before) - tuning->usual_jump;
        if (fabs(innovation) > fabs(largest)) {
            largest = innovation;
            ratio = larger(slopes->information.at[k], 0) * prior->at[k];
        }
    }
    adaptive->q_scale = clamp(adaptive->q_scale * growth, 1, tuning->most_q_scale);
    adaptive->peak_q_scale =
        larger(adaptive->q_scale, tuning->peak_memory * adaptive->peak_q_scale);
    adaptive->r_scale =
        clamp(adaptive->r_scale * (1 + tuning->r_rate * jump), 1, tuning->most_r_scale);

    /* An outlier's variance is raised until it lies on the gate. Two paths within a beam give
     * skewed innovations whose mean is the better guide, so none is cut while they jump. */
    if (fabs(largest) > tuning->gate && adaptive->r_scale < tuning->skewed_r_scale) {
        double excess = square(largest / tuning->gate), kept = 1 / (excess + (excess - 1) * ratio);
        slopes->score = pair_scaled(slopes->score, kept);
        slopes->information = matrix_scaled(slopes->information, kept);
    }
    return largest;
}
