/* Fits F v to a target t. F holds one column of quantised phases for each chain. Inside this file
 * its entries have modulus one and t has unit norm. */
#include "v2ihil.h"

#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef double complex number;

enum { ROTATIONS = 8, MAX_ROUNDS = 12, ATOMS_PER_ELEMENT = 4 };
static const double TURN_RAD = 6.283185307179586;
static const double GOOD_ENOUGH = 1e-3; /* of the target's power left unfitted */
static const double STALLED = 0.97; /* a round that leaves this share of the misfit is the last */
static const double RIDGE = 1e-9;   /* keeps the Gram matrix regular when columns repeat */

typedef struct {
    int antennas, chains, levels;
    int span;         /* elements that one chain feeds */
    number *phasors;  /* levels */
    number *target;   /* antennas */
    number *residual; /* antennas: t - F v */
    uint16_t *codes;  /* chains x antennas */
    number digital[V2I_MAX_CHAINS];
} fit;

static double power(number z) {
    return creal(z) * creal(z) + cimag(z) * cimag(z);
}

static int first_element(const fit *f, int chain) {
    return f->span == f->antennas ? 0 : chain * f->span;
}

static uint16_t *codes_of(const fit *f, int chain) {
    return f->codes + chain * f->antennas;
}

static uint16_t nearest_code(const fit *f, double phase_rad) {
    return (uint16_t)((unsigned long)lrint(phase_rad * f->levels / TURN_RAD) & (f->levels - 1u));
}

/* Column `chain` of F, conjugated, times a vector. */
static number correlate(const fit *f, int chain, const number *vector) {
    const uint16_t *codes = codes_of(f, chain);
    number sum = 0;
    for (int m = first_element(f, chain), end = m + f->span; m < end; m++)
        sum += conj(f->phasors[codes[m]]) * vector[m];
    return sum;
}

static number overlap(const fit *f, int a, int b) {
    if (first_element(f, a) != first_element(f, b))
        return 0;
    number sum = 0;
    for (int m = first_element(f, a), end = m + f->span; m < end; m++)
        sum += f->phasors[(codes_of(f, b)[m] - codes_of(f, a)[m]) & (f->levels - 1)];
    return sum;
}

/* Sets the residual of the first `used` chains and returns its power. */
static double update_residual(fit *f, int used) {
    memcpy(f->residual, f->target, (size_t)f->antennas * sizeof(number));
    for (int n = 0; n < used; n++)
        for (int m = first_element(f, n), end = m + f->span; m < end; m++)
            f->residual[m] -= f->digital[n] * f->phasors[codes_of(f, n)[m]];
    double left = 0;
    for (int m = 0; m < f->antennas; m++)
        left += power(f->residual[m]);
    return left;
}

/* v = (F^H F)^-1 F^H t over the first `used` chains. Returns the power left unfitted. */
static double solve_digital(fit *f, int used) {
    number gram[V2I_MAX_CHAINS][V2I_MAX_CHAINS], *v = f->digital;
    for (int i = 0; i < used; i++) {
        v[i] = correlate(f, i, f->target);
        for (int j = i; j < used; j++)
            gram[i][j] = i == j ? f->span * (1 + RIDGE) : overlap(f, i, j);
    }
    for (int i = 0; i < used; i++)
        for (int j = i + 1; j < used; j++) {
            number factor = conj(gram[i][j]) / creal(gram[i][i]);
            for (int k = j; k < used; k++)
                gram[j][k] -= factor * gram[i][k];
            v[j] -= factor * v[i];
        }
    for (int i = used - 1; i >= 0; i--) {
        for (int j = i + 1; j < used; j++)
            v[i] -= gram[i][j] * v[j];
        v[i] /= creal(gram[i][i]);
    }
    return update_residual(f, used);
}

/* Candidate `index` for a chain: a quantised steering vector (the paper), or the residual's own
 * phases turned by a fraction of one step, which changes how they round. */
static void write_candidate(fit *f, int chain, int steering, int index) {
    uint16_t *codes = codes_of(f, chain) + first_element(f, chain);
    const number *residual = f->residual + first_element(f, chain);
    double slope_rad = TURN_RAD * index / (ATOMS_PER_ELEMENT * f->span);
    double turn_rad = TURN_RAD * index / (ROTATIONS * f->levels);
    for (int m = 0; m < f->span; m++)
        codes[m] = nearest_code(f, steering ? m * slope_rad : carg(residual[m]) + turn_rad);
}

/* Orthogonal matching pursuit: each chain takes the candidate most like what is still unfitted. */
static double pursue(fit *f, int steering) {
    int candidates = steering ? ATOMS_PER_ELEMENT * f->span : ROTATIONS;
    double left = update_residual(f, 0);
    for (int n = 0; n < f->chains; n++) {
        int best = 0;
        double best_match = -1;
        for (int index = 0; index < candidates; index++) {
            write_candidate(f, n, steering, index);
            double match = power(correlate(f, n, f->residual));
            if (match > best_match * (1 + 1e-9)) {
                best_match = match;
                best = index;
            }
        }
        write_candidate(f, n, steering, best);
        left = solve_digital(f, n + 1);
    }
    return left;
}

/* Sets two chains' phases at every element. The two terms and the value that they should sum to
 * form a triangle: the law of cosines gives its two mirror images. */
static void refit_pair(fit *f, int a, int b) {
    number va = f->digital[a], vb = f->digital[b];
    double side_a = cabs(va), side_b = cabs(vb), phase_a_rad = carg(va);
    for (int m = 0; m < f->antennas; m++) {
        uint16_t *code_a = codes_of(f, a) + m, *code_b = codes_of(f, b) + m;
        number goal = f->residual[m] + va * f->phasors[*code_a] + vb * f->phasors[*code_b];
        double cosine = (power(goal) + side_a * side_a - side_b * side_b) /
                        (2 * side_a * sqrt(power(goal)) + 1e-300);
        double opening_rad = acos(fmax(-1, fmin(1, cosine))), middle_rad = carg(goal) - phase_a_rad;
        for (int side = -1; side <= 1; side += 2) {
            uint16_t try_a = nearest_code(f, middle_rad + side * opening_rad);
            number rest = goal - va * f->phasors[try_a];
            uint16_t try_b = nearest_code(f, carg(rest * conj(vb)));
            rest -= vb * f->phasors[try_b];
            if (power(rest) < power(f->residual[m])) {
                f->residual[m] = rest;
                *code_a = try_a;
                *code_b = try_b;
            }
        }
    }
}

/* Alternates between phases and digital weights. Neither step can worsen the fit. */
static double refine(fit *f) {
    double left = update_residual(f, f->chains);
    for (int round = 0; round < MAX_ROUNDS && left > GOOD_ENOUGH; round++) {
        for (int a = 0; a < f->chains; a++)
            for (int b = a + 1; b < f->chains && b <= a + 3; b++)
                refit_pair(f, a, b);
        double before = left;
        left = solve_digital(f, f->chains);
        if (left > STALLED * before)
            break;
    }
    return left;
}

/* Equal chains that together reach the largest entry can reach every entry, which suits a peaked
 * target. Their phases are staggered so that the sums fill the plane evenly. */
static void start_equal(fit *f) {
    double peak = 0;
    for (int m = 0; m < f->antennas; m++)
        peak = fmax(peak, cabs(f->target[m]));
    for (int n = 0; n < f->chains; n++)
        f->digital[n] = peak / f->chains * cexp(I * TURN_RAD * n / (f->chains * f->levels));
    memset(f->codes, 0, (size_t)(f->chains * f->antennas) * sizeof(uint16_t));
}

static void fit_refined(fit *f, uint16_t *spare_codes) {
    pursue(f, 0);
    if (f->span < f->antennas || f->chains == 1)
        return; /* one chain to an element: its phases are the target's */
    double left = refine(f);
    if (left <= GOOD_ENOUGH)
        return;
    fit other = *f;
    other.codes = spare_codes;
    start_equal(&other);
    if (refine(&other) < left)
        memcpy(f->codes, spare_codes, (size_t)(f->chains * f->antennas) * sizeof(uint16_t));
}

/* Scales v for columns of unit norm and for |F v| = 1. */
static void write_digital(fit *f, v2i_complex *digital) {
    solve_digital(f, f->chains);
    double fitted = 0;
    for (int m = 0; m < f->antennas; m++)
        fitted += power(f->target[m] - f->residual[m]);
    for (int n = 0; n < f->chains; n++) {
        number v = fitted > 1e-12 ? f->digital[n] * sqrt(f->span / fitted) : n == 0;
        digital[n] = (v2i_complex){(float)creal(v), (float)cimag(v)};
    }
}

v2i_result v2i_hybrid_fit(const v2i_complex *target, int antennas, int rf_chains, int phase_bits,
                          int sub_connected, int hybrid, uint16_t *codes, v2i_complex *digital) {
    if (!target || !codes || !digital || antennas < 1 || antennas > V2I_MAX_ANTENNAS ||
        rf_chains < 1 || rf_chains > V2I_MAX_CHAINS || rf_chains > antennas || phase_bits < 1 ||
        phase_bits > V2I_MAX_BITS || (sub_connected && antennas % rf_chains) ||
        hybrid < V2I_HYBRID_REFINED || hybrid > V2I_HYBRID_IDEAL)
        return V2I_BAD_CONFIG;
    double total = 0;
    for (int m = 0; m < antennas; m++)
        total += (double)target[m].re * target[m].re + (double)target[m].im * target[m].im;
    if (!isfinite(total) || total == 0)
        return V2I_BAD_VALUE;

    int levels = 1 << phase_bits;
    size_t numbers = (size_t)(levels + 2 * antennas);
    size_t code_bytes = (size_t)(rf_chains * antennas) * sizeof(uint16_t);
    number *memory = malloc(numbers * sizeof(number) + code_bytes);
    if (!memory)
        return V2I_NO_MEMORY;
    fit f = {.antennas = antennas,
             .chains = rf_chains,
             .levels = levels,
             .span = sub_connected ? antennas / rf_chains : antennas,
             .phasors = memory,
             .target = memory + levels,
             .residual = memory + levels + antennas,
             .codes = codes};
    for (int k = 0; k < levels; k++)
        f.phasors[k] = cexp(I * TURN_RAD * k / levels);
    for (int m = 0; m < antennas; m++)
        f.target[m] = ((double)target[m].re + I * (double)target[m].im) / sqrt(total);
    memset(codes, 0, code_bytes);

    if (hybrid == V2I_HYBRID_OMP)
        pursue(&f, 1);
    else
        fit_refined(&f, (uint16_t *)(memory + numbers));
    write_digital(&f, digital);
    free(memory);
    return V2I_OK;
}
