/* How much of a correlation peak may be noise, another car or the search's selection bias. */
#include "pilot/pilot.h"

/* Noise power is exponential, and the part under k means averages 1 - k / (e^k - 1) of the mean. */
double v2i_pilot_floor(const pilot_kernels *kernels, pilot_signal correlation, int count) {
    const float kept = 1 - PILOT_FLOOR_LIMIT / expm1f(PILOT_FLOOR_LIMIT);
    float mean = kernels->mean_below(correlation, count, INFINITY);
    for (int round = 0; round < PILOT_FLOOR_ROUNDS; round++) {
        const float previous = mean;
        mean = kernels->mean_below(correlation, count, PILOT_FLOOR_LIMIT * mean) / kept;
        if (mean > (1 - PILOT_FLOOR_TOLERANCE) * previous)
            break;
    }
    return mean;
}

/* A peak's sidelobes stay under 1 / (length sin(pi comb distance / fft_size)). A carrier offset of
 * e subcarriers moves about e / comb of it onto the comb's next teeth, where it looks like a
 * pilot with another delay. */
double v2i_pilot_leakage(const v2i_pilot *pilot, int shift) {
    const v2i_pilot_config *config = &pilot->config;
    const double spill = pilot->range.frequency.high * config->fft_size / config->comb;
    double sidelobes = 0, strongest = 0;
    for (int other = 0; other < pilot->shifts; other++) {
        if (other == shift)
            continue;
        const double distance = pilot->peaks[other].delay - pilot->peaks[shift].delay -
                                (other - shift) * pilot->shift_samples;
        const double fall =
            config->length * sin(V2I_PI * config->comb * distance / config->fft_size);
        sidelobes += pilot->peaks[other].power / larger(square(fall), 1);
        strongest = larger(strongest, pilot->peaks[other].power);
    }
    return (sidelobes + strongest * square(spill)) / config->rf_chains;
}

/* The probability that `chains` samples of unit noise hold more than this power. */
static double tail(int chains, double power) {
    double term = 1, sum = 1;
    for (int k = 1; k < chains; k++)
        sum += term *= power / k;
    return sum * exp(-power);
}

static double at_most_certain(const v2i_pilot *pilot, double ratio) {
    return smaller(ratio, PILOT_CERTAIN_RATIO + 2 * pilot->config.rf_chains);
}

double v2i_pilot_false_alarm(const v2i_pilot *pilot, double ratio, pilot_cells searched) {
    const v2i_pilot_config *config = &pilot->config;
    const int chains = config->rf_chains;
    /* The noise power is itself an estimate, which lengthens the tail. */
    const double readings =
        (config->kind == V2I_SRS ? PILOT_FLOOR_EFFICIENCY : 1) * config->length * chains;
    const double level =
        chains - 1 + readings * log1p((at_most_certain(pilot, ratio) - chains + 1) / readings);
    /* Rice: a flat spectrum crosses a level sqrt(pi level / 3) times in each resolution cell. */
    const double crossings = sqrt(V2I_PI * larger(level - chains + 1, 1) / 3);
    const double looks = (1 + crossings * searched.delay) * (1 + crossings * searched.frequency);
    return -expm1(looks * log1p(-clamp(tail(chains, level), 0, 1)));
}

/* Finds the ratio that a single look at noise exceeds as often as the whole search exceeds this
 * one. Noise alone then comes out distributed as if nothing had been searched. */
double v2i_pilot_search_penalty(const v2i_pilot *pilot, double ratio, double false_alarm) {
    const int chains = pilot->config.rf_chains;
    const double seen = at_most_certain(pilot, ratio);
    if (!(seen > 0))
        return 1;
    double low = smaller(seen, 0.5 * chains), high = seen; /* the lower end bounds the penalty */
    for (int bisection = 0; bisection < PILOT_PENALTY_BISECTIONS; bisection++) {
        const double middle = (low + high) / 2;
        *(tail(chains, middle) > false_alarm ? &low : &high) = middle;
    }
    return ratio / (ratio - seen + high);
}
