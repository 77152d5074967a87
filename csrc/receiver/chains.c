#include "receiver/chains.h"

#include "receiver/parameters.h"

#include <stdlib.h>
#include <string.h>

/* The upper median. */
static double typical(const double *values, int count) {
    for (int n = 0; n < count; n++) {
        int below = 0;
        for (int k = 0; k < count; k++)
            below += values[k] < values[n] || (values[k] == values[n] && k < n);
        if (below == count / 2)
            return values[n] + 1e-100;
    }
    return 1;
}

/* Derives the rest from g and sigma, and starts the test of g again. */
V2I_RARE static void settle(v2i_chains *chains) {
    int count = chains->count;
    uint32_t revision = chains->revision;
    double gain = typical(chains->gain, count), noise = typical(chains->noise, count);
    chains->alive = chains->is_corrected = 0;
    chains->warnings = 0;
    for (int n = 0; n < count; n++) {
        chains->gain[n] = clamp(chains->gain[n] / gain, 0, MOST_GAIN);
        chains->noise[n] = clamp(chains->noise[n] / noise, SILENT_NOISE, 1 / SILENT_NOISE);
        chains->per_noise[n] = 1 / sqrt(chains->noise[n]);
        int is_silent = chains->noise[n] <= SILENT_NOISE;
        int is_dead = is_silent || chains->gain[n] * chains->per_noise[n] < DEAD_GAIN;
        chains->whitening[n] = is_dead ? 0 : chains->per_noise[n];
        chains->alive += !is_dead;
        chains->is_corrected |= chains->gain[n] != 1 || chains->noise[n] != 1;
        if (is_dead)
            chains->warnings |= V2I_DEAD_CHAIN;
        else if (chains->gain[n] < WEAK_GAIN)
            chains->warnings |= V2I_WEAK_CHAIN;
    }
    if (!chains->alive)
        v2i_chains_init(chains, count);
    chains->revision = revision + 1;
    memset(chains->score, 0, sizeof chains->score);
    memset(chains->information, 0, sizeof chains->information);
    chains->taken = chains->calm_tests = 0;
}

void v2i_chains_init(v2i_chains *chains, int count) {
    *chains = (v2i_chains){.count = count, .alive = count};
    for (int n = 0; n < count; n++)
        chains->gain[n] = chains->noise[n] = chains->per_noise[n] = chains->whitening[n] = 1;
}

/* A chain whose noise has fallen has most likely lost as much of its signal, unless its gain is
 * already known to be that low. One whose noise has risen above the others' keeps its gain. */
static void set_noise(v2i_chains *chains, int n, double noise) {
    double before = sqrt(smaller(chains->noise[n], 1));
    double after = sqrt(clamp(noise, SILENT_NOISE, 1));
    chains->gain[n] =
        after < before ? smaller(chains->gain[n], after) : chains->gain[n] * after / before;
    chains->noise[n] = noise;
}

/* Each of N equal chains has a share of the energy with mean 1 / N and variance
 * (N - 1) / (N^2 (N + 1)), whatever the noise power is. */
void v2i_chains_learn_noise(v2i_chains *chains, const v2i_number *samples) {
    int count = chains->count, is_uneven = 0;
    double powers[V2I_MAX_CHAINS], total = 0, audible = 0;
    for (int n = 0; n < count; n++) {
        int is_silent = chains->noise[n] <= SILENT_NOISE;
        total += powers[n] = is_silent ? 0 : energy(samples[n]) / chains->noise[n];
        audible += !is_silent;
    }
    if (audible < 2 || total <= 0)
        return;
    chains->share_weight = PROFILE_MEMORY * chains->share_weight + 1;
    chains->share_count = square(PROFILE_MEMORY) * chains->share_count + 1;
    double variance = chains->share_count * (audible - 1) / (audible + 1);
    for (int n = 0; n < count; n++) {
        double share = chains->noise[n] <= SILENT_NOISE ? 1 : audible * powers[n] / total;
        chains->shares[n] = PROFILE_MEMORY * chains->shares[n] + share;
        double excess = chains->shares[n] - chains->share_weight;
        is_uneven |= square(excess) > PROFILE_THRESHOLD * variance &&
                     fabs(excess) > PROFILE_LEAST_CHANGE * chains->share_weight;
    }
    if (!is_uneven)
        return;
    double usual = typical(chains->shares, count);
    for (int n = 0; n < count; n++) {
        double ratio = chains->shares[n] / usual;
        if (square(ratio - 1) * square(chains->share_weight) > PROFILE_THRESHOLD / 2 * variance)
            set_noise(chains, n, chains->noise[n] * ratio);
    }
    memset(chains->shares, 0, sizeof chains->shares);
    chains->share_weight = chains->share_count = 0;
    settle(chains);
}

void v2i_chains_check_silent(v2i_chains *chains, const v2i_number *samples) {
    double total = energy_of(samples, chains->count);
    for (int n = 0; n < chains->count; n++)
        if (chains->noise[n] <= SILENT_NOISE && energy(samples[n]) > REVIVED_SHARE * total) {
            chains->gain[n] = chains->noise[n] = 1;
            settle(chains);
        }
}

/* A path that cars in step with each other share would look like a fault of one chain, unless it is
 * heard as often under each arrangement. */
int v2i_chains_want_sounding(v2i_chains *chains, int arrangement) {
    if (chains->count == 1 || abs(chains->balance + arrangement) > GAIN_TEST_SOUNDINGS / 2 ||
        (chains->calm_tests >= GAIN_CALM_TESTS && ++chains->offered % GAIN_CALM_SKIP))
        return 0;
    chains->balance += arrangement;
    return 1;
}

/* Solves (information + prior) change = score by elimination. Returns score' change. */
static double solve(const v2i_chains *chains, double *change) {
    double matrix[V2I_MAX_CHAINS][V2I_MAX_CHAINS], statistic = 0;
    int count = chains->count;
    for (int i = 0; i < count; i++) {
        change[i] = chains->score[i];
        memcpy(matrix[i], chains->information[i], (size_t)count * sizeof(double));
        matrix[i][i] += 1 / square(GAIN_PRIOR_STD);
    }
    for (int i = 0; i < count; i++)
        for (int j = i + 1; j < count; j++) {
            double factor = matrix[i][j] / matrix[i][i];
            change[j] -= factor * change[i];
            for (int k = j; k < count; k++)
                matrix[j][k] -= factor * matrix[i][k];
        }
    for (int i = count - 1; i >= 0; i--) {
        for (int j = i + 1; j < count; j++)
            change[i] -= matrix[i][j] * change[j];
        change[i] /= matrix[i][i];
        statistic += change[i] * chains->score[i];
    }
    return statistic;
}

static void test_gains(v2i_chains *chains) {
    double change[V2I_MAX_CHAINS];
    int count = chains->count;
    if (solve(chains, change) > GAIN_THRESHOLD + 2 * count) {
        for (int n = 0; n < count; n++)
            chains->gain[n] = larger(chains->gain[n] + change[n], 0);
        settle(chains);
        return;
    }
    chains->calm_tests += chains->calm_tests < GAIN_CALM_TESTS;
    for (int i = 0; i < count; i++) {
        chains->score[i] *= GAIN_MEMORY;
        for (int j = i; j < count; j++)
            chains->information[i][j] *= GAIN_MEMORY;
    }
}

/* A Gauss-Newton step on g, with the path gain beta and the direction eliminated. All vectors are
 * whitened. With v the ideal response, m = g v, beta = m^H y / |m|^2, r = y - beta m, d_k the slope
 * of m less its part along m, and w = 2 / noise:
 *   score_n = w Re(conj(beta v_n) r_n)                 - c_n' (J + prior^-1)^-1 s
 *   information_nl = w |beta|^2 (delta_nl |v_n|^2 - g_n |v_n|^2 g_l |v_l|^2 / |m|^2)
 *                                                      - c_n' (J + prior^-1)^-1 c_l
 * where c_nk = w |beta|^2 Re(conj(v_n) d_kn), and s and J are the direction's score and
 * information. The plans swap the chains, so a wrong gain cannot hide in the track's direction. */
V2I_RARE void v2i_chains_learn_gains(v2i_chains *chains, const v2i_number *samples,
                                     const v2i_response *ideal, int angles, v2i_symmetric prior,
                                     double noise_power) {
    int count = chains->count;
    v2i_number v[V2I_MAX_CHAINS], m[V2I_MAX_CHAINS], r[V2I_MAX_CHAINS];
    for (int n = 0; n < count; n++) {
        double whiten = chains->noise[n] <= SILENT_NOISE ? 0 : chains->per_noise[n];
        v[n] = scaled(v2i_value(ideal, n), whiten);
        m[n] = scaled(v[n], chains->gain[n]);
        r[n] = scaled(samples[n], whiten);
    }
    double per_gain = 1 / (energy_of(m, count) + 1e-30);
    v2i_number beta = scaled(inner(m, r, count), per_gain);
    add_multiple(r, scaled(beta, -1), m, count);
    /* A sounding with a stray path in it is trusted no more than its own residual allows. */
    double w = 2 / larger(noise_power + GAIN_MISFIT * energy(beta) / per_gain,
                          energy_of(r, count) / (count + 1));
    double strength = w * energy(beta);

    v2i_number d[V2I_ANGLES][V2I_MAX_CHAINS];
    v2i_pair s = {{0, 0}}, c[V2I_MAX_CHAINS] = {{{0, 0}}};
    v2i_symmetric precision = inverse(prior);
    for (int k = 0; k < angles; k++) {
        for (int n = 0; n < count; n++)
            d[k][n] = scaled(v2i_slope(ideal, k, n), chains->gain[n] * chains->per_noise[n]);
        add_multiple(d[k], scaled(inner(m, d[k], count), -per_gain), m, count);
        s.at[k] = w * conj_times(beta, inner(d[k], r, count)).re;
        precision.at[k] += strength * energy_of(d[k], count);
        for (int n = 0; n < count; n++)
            c[n].at[k] = strength * conj_times(v[n], d[k][n]).re;
    }
    if (angles > 1)
        precision.cross += strength * inner(d[0], d[1], count).re;
    v2i_symmetric posterior = inverse(precision);
    for (int n = 0; n < count; n++) {
        v2i_pair linked = matrix_times(posterior, c[n]);
        double own = strength * energy(v[n]), along = own * chains->gain[n] * per_gain;
        chains->score[n] += w * conj_times(times(beta, v[n]), r[n]).re - pair_dot(linked, s);
        chains->information[n][n] += own;
        for (int l = n; l < count; l++)
            chains->information[n][l] -=
                along * chains->gain[l] * energy(v[l]) + pair_dot(linked, c[l]);
    }
    if (++chains->taken >= GAIN_TEST_SOUNDINGS && !chains->balance) {
        chains->taken = 0;
        test_gains(chains);
    }
}
