#include "receiver/chains.h"

#include "receiver/parameters.h"

#define SILENT_NOISE square(square(DEAD_GAIN))

/* The index of the upper median. */
static int typical(const double *values, int count) {
    for (int n = 0; n < count; n++) {
        int below = 0;
        for (int k = 0; k < count; k++)
            below += values[k] < values[n] || (values[k] == values[n] && k < n);
        if (below == count / 2)
            return n;
    }
    return 0;
}

static void equalise(v2i_chains *chains) {
    for (int n = 0; n < chains->count; n++) {
        chains->gain[n] = (v2i_complex_double){1, 0};
        chains->noise[n] = 1;
    }
}

/* The slopes are those of a least-squares line through the phases at the sub-arrays' middles. */
void v2i_chains_init(v2i_chains *chains, const v2i_array *array) {
    *chains = (v2i_chains){.count = array->chains};
    equalise(chains);
    for (int k = 0; k < array->angles && v2i_array_is_divided(array); k++) {
        double *by_phase = chains->by_phase[k], inertia = 1e-3;
        for (int n = 0; n < chains->count; n++) {
            for (int m = 0; m < array->span; m++)
                by_phase[n] +=
                    array->lever[k][n * array->layout.bank_step + m] / (double)array->span;
            inertia += square(by_phase[n]);
        }
        for (int n = 0; n < chains->count; n++) {
            by_phase[n] /= larger(inertia, 1);
            chains->variance.at[k] += square(by_phase[n] * TURNED_CHAIN_RAD);
        }
    }
}

void v2i_chains_restart_test(v2i_chains *chains) {
    memset(chains->score, 0, sizeof chains->score);
    memset(chains->information, 0, sizeof chains->information);
}

/* Counts g and sigma against the typical chain again, and restarts the test of g. */
V2I_RARE static int settle(v2i_chains *chains) {
    int count = chains->count;
    double sizes[V2I_MAX_CHAINS] = {0};
    for (int n = 0; n < count; n++)
        sizes[n] = energy(chains->gain[n]);
    v2i_complex_double gain = chains->gain[typical(sizes, count)];
    double noise = chains->noise[typical(chains->noise, count)];
    if (!(energy(gain) > SILENT_NOISE && noise > 0)) {
        equalise(chains);
        return 1;
    }
    for (int n = 0; n < count; n++) {
        chains->gain[n] = scaled(conj_times(gain, chains->gain[n]), 1 / energy(gain));
        chains->gain[n] =
            scaled(chains->gain[n], 1 / larger(DEAD_GAIN * sqrt(energy(chains->gain[n])), 1));
        double own = smaller(chains->noise[n] / noise, 1 / SILENT_NOISE);
        chains->noise[n] = own > SILENT_NOISE ? own : 0;
    }
    v2i_chains_restart_test(chains);
    return 1;
}

/* A chain whose noise has fallen has most likely lost as much of its signal, unless its gain is
 * already known to be that low. One whose noise has risen above the others' keeps its gain. */
static void set_noise(v2i_chains *chains, int n, double noise) {
    double before = smaller(chains->noise[n], 1), after = smaller(noise, 1);
    double factor =
        after < before ? smaller(after / (energy(chains->gain[n]) + 1e-30), 1) : after / before;
    chains->gain[n] = scaled(chains->gain[n], sqrt(factor));
    chains->noise[n] = noise;
}

/* Each of N equal chains has a share of the energy with mean 1 / N and variance
 * (N - 1) / (N^2 (N + 1)), whatever the noise power is. */
int v2i_chains_learn_noise(v2i_chains *chains, const v2i_complex_double *samples) {
    int count = chains->count, is_uneven = 0;
    double powers[V2I_MAX_CHAINS], total = 0, audible = 0, kept = 1 - 1 / FAULT_SOUNDINGS;
    for (int n = 0; n < count; n++) {
        total += powers[n] = chains->noise[n] ? energy(samples[n]) / chains->noise[n] : 0;
        audible += chains->noise[n] > 0;
    }
    if (audible < 2 || total <= 0)
        return 0;
    chains->share_weight = kept * chains->share_weight + 1;
    chains->share_count = square(kept) * chains->share_count + 1;
    double variance = chains->share_count * (audible - 1) / (audible + 1);
    for (int n = 0; n < count; n++) {
        double share = chains->noise[n] ? audible * powers[n] / total : 1;
        chains->shares[n] = kept * chains->shares[n] + share;
        double excess = chains->shares[n] - chains->share_weight;
        is_uneven |= square(excess) > 2 * FAULT_SCORE * variance &&
                     fabs(excess) > LEAST_NOISE_CHANGE * chains->share_weight;
    }
    if (!is_uneven)
        return 0;
    double usual = chains->shares[typical(chains->shares, count)] + 1e-100;
    for (int n = 0; n < count; n++) {
        double ratio = chains->shares[n] / usual;
        if (chains->noise[n] && square((ratio - 1) * chains->share_weight) > FAULT_SCORE * variance)
            set_noise(chains, n, chains->noise[n] * ratio);
    }
    memset(chains->shares, 0, sizeof chains->shares);
    chains->share_weight = chains->share_count = 0;
    return settle(chains);
}

int v2i_chains_revive(v2i_chains *chains, const v2i_complex_double *samples) {
    double total = energy_of(samples, chains->count);
    for (int n = 0; n < chains->count; n++)
        if (!chains->noise[n] && energy(samples[n]) > DEAD_GAIN * total) {
            chains->gain[n] = (v2i_complex_double){1, 0};
            chains->noise[n] = 1;
            return settle(chains);
        }
    return 0;
}

/* Makes `vector` orthogonal to an orthonormal basis, as real vectors, and adds it to the basis. */
static int extend(v2i_complex_double (*basis)[V2I_MAX_CHAINS], int size, int count) {
    v2i_complex_double *vector = basis[size];
    double before = energy_of(vector, count);
    for (int k = 0; k < size; k++)
        add_multiple(vector, (v2i_complex_double){-inner(basis[k], vector, count).re, 0}, basis[k],
                     count);
    double after = energy_of(vector, count);
    if (!(after > 1e-3 * before))
        return size;
    for (int n = 0; n < count; n++)
        vector[n] = scaled(vector[n], 1 / sqrt(after));
    return size + 1;
}

/* A Gauss-Newton step on g. All vectors are whitened. A change e of g_n adds e beta v_n to sample
 * n, with v the ideal response. Changes of beta and of the direction span a subspace that says
 * nothing of g, so the residual and those slopes are both projected off it. */
void v2i_chains_weigh_gains(v2i_chains *chains, const v2i_complex_double *samples,
                            const v2i_response *ideal, int angles, int is_anchored,
                            double noise_power, v2i_complex_double *residual) {
    const int count = chains->count;
    v2i_complex_double basis[2 + V2I_ANGLES][V2I_MAX_CHAINS] = {0}, by_gain[V2I_MAX_CHAINS];
    double whiten[V2I_MAX_CHAINS];
    for (int n = 0; n < count; n++) {
        whiten[n] = chains->noise[n] ? 1 / sqrt(chains->noise[n]) : 0;
        by_gain[n] = scaled(v2i_value(ideal, n), whiten[n]);
        basis[0][n] = times(chains->gain[n], by_gain[n]);
        residual[n] = scaled(samples[n], whiten[n]);
    }
    double gain = energy_of(basis[0], count) + 1e-30;
    v2i_complex_double beta = scaled(inner(basis[0], residual, count), 1 / gain);
    add_multiple(residual, scaled(beta, -1), basis[0], count);
    int size = extend(basis, 0, count);
    for (int n = 0; n < count; n++) {
        basis[size][n] = to_the_left(basis[0][n]);
        by_gain[n] = times(beta, by_gain[n]);
    }
    size = extend(basis, size, count);
    for (int k = 0; k < angles && !is_anchored; k++) {
        for (int n = 0; n < count; n++)
            basis[size][n] =
                times(times(beta, chains->gain[n]), scaled(v2i_slope(ideal, k, n), whiten[n]));
        size = extend(basis, size, count);
    }
    for (int k = 2; k < size; k++)
        add_multiple(residual, (v2i_complex_double){-inner(basis[k], residual, count).re, 0},
                     basis[k], count);
    /* A sounding with a stray path in it is trusted no more than its own residual allows. */
    double weight = 2 / larger(noise_power + GAIN_MISFIT * energy(beta) * gain,
                               energy_of(residual, count) / (count + 1));
    double along[2 + V2I_ANGLES][V2I_GAIN_PARTS];
    for (int n = 0; n < count; n++) {
        v2i_complex_double pull = conj_times(by_gain[n], residual[n]);
        chains->score[2 * n] += weight * pull.re;
        chains->score[2 * n + 1] += weight * pull.im;
        chains->information[2 * n][2 * n] += weight * energy(by_gain[n]);
        chains->information[2 * n + 1][2 * n + 1] += weight * energy(by_gain[n]);
        for (int k = 0; k < size; k++) {
            v2i_complex_double part = conj_times(by_gain[n], basis[k][n]);
            along[k][2 * n] = part.re;
            along[k][2 * n + 1] = part.im;
        }
        residual[n] = scaled(residual[n], sqrt(chains->noise[n]));
    }
    for (int k = 0; k < size; k++)
        for (int i = 0; i < 2 * count; i++)
            for (int j = 0; j < 2 * count; j++)
                chains->information[i][j] -= weight * along[k][i] * along[k][j];
}

/* Solves (information + prior) change = score by elimination. Returns score' change. */
static double solve(const v2i_chains *chains, const double *score, double *change) {
    double matrix[V2I_GAIN_PARTS][V2I_GAIN_PARTS], statistic = 0;
    int count = 2 * chains->count;
    for (int i = 0; i < count; i++) {
        change[i] = score[i];
        memcpy(matrix[i], chains->information[i], (size_t)count * sizeof(double));
        matrix[i][i] += 1 / square(GAIN_CHANGE_STD);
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
        statistic += change[i] * score[i];
    }
    return statistic;
}

/* The squared error of an angle is the posterior's variance plus the square of its mean, `change`.
 * That stands for the error of the step too, when the change is taken in. */
static void state_variance(v2i_chains *chains, const double *change) {
    for (int k = 0; k < V2I_ANGLES && chains->variance.at[k]; k++) {
        double slopes[V2I_GAIN_PARTS], solved[V2I_GAIN_PARTS], bias = 0;
        for (int n = 0; n < chains->count; n++) {
            v2i_complex_double way =
                scaled(to_the_left(chains->gain[n]),
                       chains->by_phase[k][n] / (energy(chains->gain[n]) + WEAK_GAIN * DEAD_GAIN));
            slopes[2 * n] = way.re;
            slopes[2 * n + 1] = way.im;
            bias += way.re * change[2 * n] + way.im * change[2 * n + 1];
        }
        chains->variance.at[k] = solve(chains, slopes, solved) + square(bias) + 1e-30;
    }
}

V2I_RARE int v2i_chains_test_gains(v2i_chains *chains, int soundings) {
    double change[V2I_GAIN_PARTS], kept = 1 - soundings / FAULT_SOUNDINGS;
    int parts = 2 * chains->count;
    double statistic = solve(chains, chains->score, change);
    state_variance(chains, change);
    if (statistic > FAULT_SCORE + 2 * parts) {
        /* The parts that stand out are changed, and chance is kept out of the others. */
        double scores[V2I_GAIN_PARTS], most = 0;
        for (int i = 0; i < parts; i++)
            most = larger(most, scores[i] = square(change[i]) * chains->information[i][i]);
        for (int i = 0; i < parts; i++)
            change[i] *= 2 * scores[i] > smaller(FAULT_SCORE, most);
        /* Chains die more often than they lose just so much that they cannot be told from dead. */
        for (int n = 0; n < chains->count; n++) {
            v2i_complex_double step = {change[2 * n], change[2 * n + 1]},
                               gain = plus(chains->gain[n], step);
            int has_died = energy(gain) < smaller(energy(step), square(2.5 * DEAD_GAIN)) &&
                           energy(gain) * chains->information[2 * n][2 * n] < square(2);
            chains->gain[n] = has_died ? scaled(gain, DEAD_GAIN) : gain;
        }
        return settle(chains);
    }
    for (int i = 0; i < parts; i++) {
        chains->score[i] *= kept;
        for (int j = 0; j < parts; j++)
            chains->information[i][j] *= kept;
    }
    return 0;
}
