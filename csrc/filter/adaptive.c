#include "filter/adaptive.h"

/* With score s, information J and prior variance B, the normalised innovation is
 * s / sqrt(J (1 + J B)). Dividing s and J by the R scale changes that variance to match. */
static v2i_real discount(v2i_slopes *slopes, int angle, v2i_real variance, v2i_real trust) {
    v2i_real ratio = slopes->information.at[angle] * variance;
    v2i_truth is_doubted = (trust < 1) & (ratio > 0);
    if (any(is_doubted)) {
        slopes->score.at[angle] *= pick(is_doubted, trust, 1);
        slopes->information.at[angle] *= pick(is_doubted, trust, 1);
        slopes->score_variance.at[angle] *=
            pick(is_doubted, trust * (1 + trust * ratio) / (1 + ratio), 1);
    }
    return slopes->score.at[angle] / sqrt(slopes->score_variance.at[angle] + 1e-12);
}

/* A track that lags misses by nearly the same angle twice in a row, and noise does not. Misses are
 * weighted by their share of the information, so that a faded sounding counts for little. */
static void learn_lag(v2i_innovations *own, const v2i_adaptive_tuning *tuning, v2i_real score,
                      v2i_real information) {
    if (any(own->chance_rad2 == 0))
        set_where(own->chance_rad2 == 0, own->chance_rad2, 1 / (information + 1));
    double rate = 1 - tuning->short_memory;
    v2i_real miss_rad = score * own->chance_rad2;
    v2i_real share = information * own->chance_rad2;
    miss_rad /= larger(share, 1);
    own->lasting_rad2 += rate * (miss_rad * own->last_miss_rad - own->lasting_rad2);
    own->chance_rad2 = smaller(own->chance_rad2 / (1 + rate * (share - 1)), 1);
    own->last_miss_rad = miss_rad;
}

/* Returns the factor on the Q scale. */
static v2i_real learn(v2i_innovations *own, const v2i_adaptive_tuning *tuning,
                      const v2i_slopes *slopes, int angle, v2i_real variance, v2i_real innovation) {
    v2i_real gated = clamp(innovation, -tuning->gate, tuning->gate);
    v2i_real clipped = pick(gated == innovation, 1, gated / innovation);
    v2i_real information = larger(slopes->information.at[angle], 0);
    learn_lag(own, tuning, slopes->score.at[angle], information);
    /* Soundings with much information must not drown the others in the long sums. */
    v2i_real share = 1 / (1 + information * variance);
    double keep = tuning->long_memory;
    own->long_score = keep * own->long_score + share * clipped * slopes->score.at[angle];
    own->long_variance =
        square(keep) * own->long_variance + square(share) * slopes->score_variance.at[angle];
    own->long_information = keep * own->long_information + share * clipped * information;
    keep = tuning->short_memory;
    own->short_mean = keep * own->short_mean + (1 - keep) * gated;
    own->last = gated;

    v2i_truth is_sudden = (square(own->short_mean) * (1 + keep) > tuning->manoeuvre * (1 - keep)) &
                          (gated * own->short_mean > 0);
    v2i_truth is_slow = (square(own->long_score) > tuning->manoeuvre * own->long_variance) &
                        (gated * own->long_score > 0);
    return pick(is_sudden, tuning->short_growth, pick(is_slow, tuning->long_growth, tuning->decay));
}

v2i_real v2i_adapt(v2i_adaptive *adaptive, const v2i_adaptive_tuning *tuning, int angles,
                   const v2i_symmetric *prior, v2i_slopes *slopes) {
    v2i_real trust = 1 / adaptive->r_scale, largest = real(0), ratio = real(0);
    v2i_real growth = real(0), jump = real(0);
    slopes->information.cross *= trust;
    for (int k = 0; k < angles; k++) {
        v2i_innovations *own = adaptive->of + k;
        v2i_real innovation = discount(slopes, k, prior->at[k], trust), before = own->last;
        growth = larger(growth, learn(own, tuning, slopes, k, prior->at[k], innovation));
        if (angles > 1)
            own->excess += (1 - tuning->long_memory) *
                           (square(own->last) * adaptive->r_scale - 1 - own->excess);
        jump += 0.5 * square(own->last - before) - tuning->usual_jump;
        v2i_truth is_largest = fabs(innovation) > fabs(largest);
        set_where(is_largest, largest, innovation);
        set_where(is_largest, ratio, larger(slopes->information.at[k], 0) * prior->at[k]);
    }
    adaptive->q_scale = clamp(adaptive->q_scale * growth, 1, tuning->most_q_scale);
    adaptive->peak_q_scale =
        larger(adaptive->q_scale, tuning->peak_memory * adaptive->peak_q_scale);
    adaptive->r_scale =
        clamp(adaptive->r_scale * (1 + tuning->r_rate * jump), 1, tuning->most_r_scale);

    /* An outlier's variance is raised until it lies on the gate. Two paths within a beam give
     * skewed innovations whose mean is the better guide, so none is cut while they jump. */
    v2i_truth is_cut =
        (fabs(largest) > tuning->gate) & (adaptive->r_scale < tuning->skewed_r_scale);
    if (any(is_cut)) {
        v2i_real excess = square(largest / tuning->gate);
        v2i_real kept = pick(is_cut, 1 / (excess + (excess - 1) * ratio), 1);
        slopes->score = pair_scaled(slopes->score, kept);
        slopes->information = matrix_scaled(slopes->information, kept);
    }
    return largest;
}
