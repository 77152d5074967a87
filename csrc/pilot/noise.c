/* How much of a correlation peak may be noise, another car or the luck of the search. */
#include <math.h>

#include "pilot/pilot.h"

/* Noise power is exponential, and the part under 3 means averages 1 - 3 / (e^3 - 1) of the mean. */
double v2i_pilot_floor(const pilot_kernels *kernels, pilot_signal correlation, int count) {
    float mean = kernels->mean_below(correlation, count, INFINITY);
    for (int round = 0; round < 12; round++) {
        const float previous = mean;
        mean = kernels->mean_below(correlation, count, 3 * mean) / 0.8428f;
        if (mean > 0.97f * previous)
            break;
    }
    return mean;
}

/* A peak's sidelobes stay under 1 / (length sin(pi comb distance / fft_size)). A carrier offset of
 * e subcarriers moves about e / comb of it onto the comb's next teeth, where it looks like a
 * pilot with another delay. */
double v2i_pilot_leakage(const v2i_pilot *pilot, int shift) {
    const v2i_pilot_config *config = &pilot->config;
    const double spill = pilot->max_cycles / config->comb;
    double sidelobes = 0, strongest = 0;
    for (int other = 0; other < pilot->shifts; other++) {
        if (other == shift)
            continue;
        const double distance = pilot->peaks[other].delay - pilot->peaks[shift].delay;
        const double fall =
            config->length * sin(PILOT_PI * config->comb * distance / config->fft_size);
        sidelobes += pilot->peaks[other].power / fmax(fall * fall, 1);
        strongest = fmax(strongest, pilot->peaks[other].power);
    }
    return (sidelobes + strongest * spill * spill) / config->rf_chains;
}

/* The chance that `chains` samples of unit noise hold more than this power. */
static double tail(int chains, double power) {
    double term = 1, sum = 1;
    for (int k = 1; k < chains; k++)
        sum += term *= power / k;
    return sum * exp(-power);
}

/* Finds the ratio that a single look at noise exceeds as often as the whole search exceeds this
 * one. Noise alone then comes out distributed as if nothing had been searched. */
double v2i_pilot_search_penalty(const v2i_pilot *pilot, double ratio) {
    const v2i_pilot_config *config = &pilot->config;
    const int chains = config->rf_chains, srs = config->kind == V2I_SRS;
    const double seen = fmin(ratio, 30 + 2 * chains); /* beyond this, no peak is chance */
    if (!(seen > 0))
        return 1;

    /* The noise power is itself an estimate, which lengthens the tail. */
    const double readings = (srs ? 0.3 : 1) * config->length * chains;
    const double level = chains - 1 + readings * log1p((seen - chains + 1) / readings);
    /* Rice: a flat spectrum crosses a level sqrt(pi level / 3) times in each resolution cell. */
    const double crossings = sqrt(PILOT_PI * fmax(level - chains + 1, 1) / 3);
    const double cells_a_sample =
        srs ? (double)config->length * config->comb / config->fft_size : 1;
    const double looks = (1 + crossings * config->max_delay_samples * cells_a_sample) *
                         (1 + crossings * 2 * pilot->max_cycles);
    const double chance = -expm1(looks * log1p(-fmin(tail(chains, level), 1)));

    double low = fmin(seen, 0.5 * chains), high = seen; /* the lower end bounds the penalty */
    for (int halving = 0; halving < 10; halving++) {
        const double middle = (low + high) / 2;
        *(tail(chains, middle) > chance ? &low : &high) = middle;
    }
    return ratio / (ratio - seen + high);
}
