/* Bayes' rule for one path and one sounding of powers.
 *
 * A few powers are easily misread: a path on a sidelobe looks like one that has faded. So three
 * explanations are weighed. The path is where it was predicted; it has leapt, by a manoeuvre or a
 * gap in the clock; or it is dark for the moment. The mean and the variance of their mixture go
 * into the shared Kalman update. */
#include "tracker/update.h"
#include "tracker/powers/likelihood.h"

typedef struct {
    double log_ratio;             /* against the background alone */
    v2i_pair shift_rad, variance; /* the posterior's mean less the prediction, and its variance */
    v2i_pair likeliest_rad;
    float power, misfit, fade; /* of the fit there */
} explanation;

/* Four points this many standard deviations apart have a Gaussian's mass and variance. */
#define QUADRATURE_STEP 1.6

/* A plane's grid is coarser than a line's, as the time goes with the square. */
static void lay_grid(const v2i_sensor *sensor, const v2i_belief *prior, v2i_pair width_rad,
                     v2i_grid *grid) {
    const int angles = sensor->model.angles;
    v2i_grid_span(grid, angles, prior, prior->psi_rad, (v2i_pair){{V2I_PI, V2I_PI}},
                  pair_scaled(width_rad, (1 + angles) / 2.0));
    for (int k = 0; k < angles && angles > 1; k++) {
        const double step_rad = QUADRATURE_STEP * sqrt(prior->covariance.at[k]);
        if (step_rad * GRID_POINTS_PER_BEAM > width_rad.at[k])
            continue;
        grid->count[k] = 4;
        grid->step_rad.at[k] = step_rad;
        grid->first_rad.at[k] = prior->psi_rad.at[k] - 1.5 * step_rad;
    }
}

static explanation explain(const v2i_sensor *sensor, const v2i_readings *readings,
                           const v2i_path *path, const v2i_belief *prior, v2i_power_prior power,
                           v2i_pair width_rad) {
    v2i_grid grid;
    v2i_fits fits;
    v2i_evidence evidence;
    lay_grid(sensor, prior, width_rad, &grid);
    v2i_fit_readings(readings, power, &grid, &fits);
    v2i_grid_weigh(&grid, prior, &evidence);
    explanation found = {.log_ratio = evidence.log_ratio,
                         .likeliest_rad = v2i_grid_direction(&grid, grid.best),
                         .power = fits.power[grid.best],

                         .misfit = fits.misfit[grid.best],
                         .fade = fits.fade[grid.best]};
    for (int k = 0; k < sensor->model.angles; k++) {
        found.variance.at[k] = 1 / (evidence.information[k] + 1 / prior->covariance.at[k]);
        found.shift_rad.at[k] = evidence.score[k] * found.variance.at[k] + prior->psi_rad.at[k] -
                                path->filter.axis[k].angle;
    }
    return found;
}

/* mean: the path's mean power. With Rayleigh fading, log A has the variance 1.64 and the median
 * power is 0.69 of the mean; both are interpolated in the fading. */
static v2i_power_prior power_prior(const v2i_sensor *sensor, const v2i_tracker *tracker,
                                   const v2i_path *path, const v2i_readings *readings,
                                   double mean) {
    const v2i_filter *filter = &path->filter;
    const double fading = v2i_fading(filter), count = filter->power.count;
    const double least = larger(v2i_least_power(sensor, tracker, path),
                                FAINT_SNR / 2 * v2i_unit_power(sensor, tracker));
    const double usual = count ? mean * (1 - 0.31 * fading) : readings->strongest * readings->unit;
    const double variance = larger(fading * (1 + 0.64 * fading), LEAST_FADING) +
                            (count ? fading / (count + 1) + POWER_NOISE_PER_S * filter->idle_s : 1);
    return (v2i_power_prior){v2i_in_units(readings, larger(usual, least)), (float)variance};
}

/* Widens the filter by what a leap adds to the posterior, and sets the score and the information
 * with which the Kalman update arrives at the mixture. The rest of the chances is darkness. */
static void mix(int angles, const explanation *stayed, double if_stayed, const explanation *leapt,
                double if_leapt, const v2i_belief *wide, v2i_filter *filter,
                v2i_evidence *evidence) {
    for (int k = 0; k < angles; k++) {
        v2i_axis *x = filter->axis + k;
        const double shift_rad =
            if_stayed * stayed->shift_rad.at[k] + if_leapt * leapt->shift_rad.at[k];
        const double moment = if_leapt * (leapt->variance.at[k] + square(leapt->shift_rad.at[k]));
        const double variance =
            if_stayed * (stayed->variance.at[k] + square(stayed->shift_rad.at[k])) + moment +
            larger(1 - if_stayed - if_leapt, 0) * x->aa - square(shift_rad) + 1e-12;
        const double added = moment * (1 - x->aa / wide->covariance.at[k]);
        x->aa += added;
        x->ar += added / LEAP_S;
        x->rr += added / square(LEAP_S);
        evidence->score[k] = shift_rad / variance;
        evidence->information[k] = 1 / variance - 1 / (x->aa + 1e-12);
    }
}

float v2i_tally_readings(const v2i_readings *readings, table_place place, v2i_evidence *evidence) {
    float per_best = 1 / (best_gain_of(readings->model, place) + TINY), most = 0;
    evidence->fit = evidence->fitted = evidence->residual = evidence->freedom = 0;
    for (int k = 0; k < readings->count; k++) {
        const float share = gain_of(place, readings->beam[k]) * per_best;
        const double power = readings->power[k] * readings->unit;
        const int is_dark = share < DARK_SHARE && readings->background[k] < 2 * readings->floor;
        evidence->fit += (share >= COVERED) * power;
        evidence->fitted += share >= COVERED;
        evidence->residual += is_dark * power;
        evidence->freedom += is_dark;
        most = maxf(most, share);
    }
    return most;
}

/* A path at the edge of the view counts for no more than the beams can get of it. */
static void measure_power(const v2i_sensor *sensor, const v2i_tracker *tracker,
                          const v2i_path *path, const v2i_readings *readings,
                          const explanation *best, table_place place, v2i_evidence *evidence) {
    const double unit = v2i_unit_power(sensor, tracker);
    evidence->weight = squaref(minf(v2i_tally_readings(readings, place, evidence) / DARK_SHARE, 1));
    evidence->power = larger(readings->unit * minf(best->power, 1 / IN_VIEW), -unit) *
                      minf(best_gain_of(sensor->patterns, place) / COVERED, 1);
    evidence->snr = v2i_power_of(path) / unit;
    evidence->power_ratio = (larger(evidence->power, 0) + unit) / (v2i_power_of(path) + unit);
}

void v2i_weigh_path(const v2i_sensor *sensor, v2i_step_state *step, v2i_path *path,
                    const v2i_readings *readings) {
    v2i_tracker *tracker = step->tracker;
    v2i_filter *filter = &path->filter;
    v2i_evidence *evidence = &step->evidence;
    const v2i_belief prior = v2i_extrapolate(sensor, path, 0);
    const v2i_pair width_rad = v2i_pattern_widths(sensor->patterns, prior.psi_rad);
    explanation stayed =
        explain(sensor, readings, path, &prior,
                power_prior(sensor, tracker, path, readings, filter->power.mean), width_rad);

    /* At best, a leap removes all that is surprising. Mostly even that would not matter. */
    const double chance = LEAP_CHANCE * smaller(filter->axis->aa / square(width_rad.at[0]), 1);
    double surprise = stayed.misfit + stayed.fade;
    for (int k = 0; k < sensor->model.angles; k++)
        surprise += square(stayed.shift_rad.at[k]) / prior.covariance.at[k];
    explanation leapt = {.log_ratio = -INFINITY};
    v2i_belief wide = prior;
    for (int k = 0; k < sensor->model.angles; k++)
        wide.covariance.at[k] += square(width_rad.at[k]) * square(LEAP_WIDTHS) * (1 + surprise) /
                                 (LEAP_SURPRISE + surprise);
    if (filter->soundings && chance > DARK_CHANCE * quick_expf((float)(-surprise / 2))) {
        /* If it has been on a sidelobe since, its mean power has fallen to that lobe's. */
        const double clear = larger(filter->clear_power, filter->power.mean);
        leapt = explain(sensor, readings, path, &wide,
                        power_prior(sensor, tracker, path, readings, clear), width_rad);
    }

    const double top = larger(larger(stayed.log_ratio, leapt.log_ratio), 0);
    const double if_stayed = (1 - chance) * quick_expf((float)(stayed.log_ratio - top));
    const double if_leapt = chance * quick_expf((float)(leapt.log_ratio - top));
    const double if_dark = DARK_CHANCE * quick_expf((float)-top);
    const double per_total = 1 / (if_stayed + if_leapt + if_dark);
    evidence->log_ratio = top + quick_log(if_stayed + if_leapt);
    mix(sensor->model.angles, &stayed, if_stayed * per_total, &leapt, if_leapt * per_total, &wide,
        filter, evidence);

    const explanation *best = if_leapt > if_stayed ? &leapt : &stayed;
    const table_place place = place_at(sensor->patterns, best->likeliest_rad);
    measure_power(sensor, tracker, path, readings, best, place, evidence);
    /* The likeliest direction would pick the luckiest readings, and so find contrast in noise. */
    if (path->state == V2I_TENTATIVE && filter->soundings)
        v2i_tally_readings(readings, place_at(sensor->patterns, prior.psi_rad), evidence);
    v2i_update(&sensor->model, sensor->model.angles, 0, filter, evidence);
    filter->noise_scale = smaller(filter->noise_scale, POWERS_MOST_NOISE_SCALE);
    if (path == tracker->paths && evidence->log_ratio > 0 && v2i_tracker_detects(tracker))
        v2i_learn_table_errors(tracker, readings, place, best->power, best->misfit);
    v2i_score_path(sensor, step, path, evidence);
}
