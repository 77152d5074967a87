/* A sharp belief is weighed in closed form, and a vague one by a sum over a grid of directions. */
#include "trackers/robust/weigh.h"

#include "trackers/robust/parameters.h"

typedef struct {
    int count, best; /* the point that explains the most, among those that the beams can see */
    v2i_pair step_rad;
    v2i_pair offset_rad[GRID_SIZE];
    double fit[GRID_SIZE], gain[GRID_SIZE];
} grid;

double v2i_fit(const v2i_measurement *measurement, v2i_pair psi_rad, double *gain) {
    v2i_array *array = measurement->receiver->array;
    v2i_response a;
    v2i_array_respond(array, psi_rad, 0, &a);
    if (!v2i_receiver_is_ideal(measurement))
        v2i_receiver_correct(measurement, 0, &a);
    v2i_number u = {0, 0};
    *gain = 1e-9 * array->full_gain;
    for (int n = 0; n < array->chains; n++) {
        *gain += energy(v2i_value(&a, n));
        u = plus(u, conj_times(v2i_value(&a, n), measurement->samples[n]));
    }
    return energy(u) / *gain;
}

static void sample(const v2i_measurement *measurement, v2i_pair centre_rad, v2i_pair half_rad,
                   grid *grid) {
    const v2i_array *array = measurement->receiver->array;
    int points[V2I_ANGLES] = {1, 1};
    grid->step_rad = (v2i_pair){{0, 0}};
    for (int k = 0; k < array->angles; k++) {
        double span_rad = 2 * smaller(half_rad.at[k], V2I_PI);
        points[k] = 1 | (int)clamp(span_rad * array->per_beam.at[k] * GRID_POINTS_PER_BEAM,
                                   GRID_LEAST_POINTS[array->angles - 1],
                                   GRID_MOST_POINTS[array->angles - 1]);
        grid->step_rad.at[k] = span_rad / points[k];
    }
    grid->count = points[0] * points[1];
    grid->best = 0;
    double best_merit = -1, dim = GRID_DIM * array->full_gain / measurement->window.widening;
    for (int i = 0; i < grid->count; i++) {
        grid->offset_rad[i] = (v2i_pair){{(i % points[0] - points[0] / 2) * grid->step_rad.at[0],
                                          (i / points[0] - points[1] / 2) * grid->step_rad.at[1]}};
        grid->fit[i] =
            v2i_fit(measurement, pair_plus(centre_rad, 1, grid->offset_rad[i]), grid->gain + i);
        double merit = grid->fit[i] * grid->gain[i] / (grid->gain[i] + dim);
        if (merit > best_merit) {
            best_merit = merit;
            grid->best = i;
        }
    }
}

/* Sets the log of the likelihood ratio at each point, and returns the noise power. The car stands
 * between points, and what no point can explain for that reason counts as noise. */
static double rate_points(const v2i_premises *given, const grid *grid, double *logs) {
    double freedom = given->alive - 1, fit = grid->fit[grid->best];
    v2i_pooled pool = v2i_pool_noise(given, larger(given->energy - fit, 0), freedom);
    double power = v2i_assumed_power(given, fit, grid->gain[grid->best], pool.power);
    double step = v2i_array_beams(given->array, grid->step_rad);
    double floor = pool.earlier_energy +
                   (freedom > 0) * smaller(GRID_LOSS * square(step), GRID_MOST_LOSS) * fit;
    double snr_per_gain = power / larger(pool.power, floor / pool.samples);
    for (int i = 0; i < grid->count; i++)
        logs[i] = v2i_log_ratio(grid->fit[i], floor + larger(given->energy - grid->fit[i], 0),
                                pool.samples, snr_per_gain * grid->gain[i]);
    return pool.power;
}

/* The posterior's moments, with its mean counted from the centre. precision: of the prior. */
static v2i_belief integrate(const v2i_measurement *measurement, const v2i_premises *given,
                            v2i_pair centre_rad, v2i_pair half_rad, v2i_symmetric precision,
                            v2i_shape *shape, v2i_evidence *evidence) {
    grid grid;
    double logs[GRID_SIZE], peak = -INFINITY, prior_mass = 0;
    sample(measurement, centre_rad, half_rad, &grid);
    double noise_power = rate_points(given, &grid, logs);
    for (int i = 0; i < grid.count; i++) {
        double log_prior = -0.5 * quadratic(precision, grid.offset_rad[i]);
        if (shape)
            log_prior += v2i_shape_at(shape, grid.offset_rad[i].at[0] * sqrt(precision.at[0]));
        logs[i] += log_prior;
        peak = larger(peak, logs[i]);
        prior_mass += log_prior ? exp(log_prior) : 1;
    }
    v2i_belief sums = {0};
    double mass = 0, fit = 0, gain = 0;
    for (int i = 0; i < grid.count; i++) {
        double share = exp(logs[i] - peak);
        mass += share;
        sums.psi_rad = pair_plus(sums.psi_rad, share, grid.offset_rad[i]);
        sums.covariance =
            matrix_plus(sums.covariance, share, outer(grid.offset_rad[i], grid.offset_rad[i]));
        fit += share * grid.fit[i];
        gain += share * grid.gain[i];
    }
    evidence->log_ratio = peak + log(mass / prior_mass);
    evidence->fit_at_mean = grid.fit[grid.count / 2];
    evidence->freedom = given->alive - 1;
    evidence->residual = larger(given->energy - fit / mass, 0);
    v2i_gauge_signal(given, fit / mass, gain / mass, noise_power, evidence);

    v2i_pair mean_rad = pair_scaled(sums.psi_rad, 1 / mass);
    v2i_symmetric covariance =
        matrix_plus(matrix_scaled(sums.covariance, 1 / mass), -1, outer(mean_rad, mean_rad));
    for (int k = 0; k < V2I_ANGLES; k++)
        covariance.at[k] = larger(covariance.at[k], square(grid.step_rad.at[k]) / 12);
    covariance.cross *= GRID_CORRELATION;
    if (shape)
        v2i_shape_fit(
            shape, logs, grid.count, grid.step_rad.at[0],
            (v2i_belief){mean_rad,
                         {{smaller(covariance.at[0], MOST_GROWTH / precision.at[0])}, 0}});
    return (v2i_belief){mean_rad, covariance};
}

/* The largest factor by which a covariance exceeds the one whose inverse is `precision`. */
static double growth(v2i_symmetric covariance, v2i_symmetric precision) {
    double half = trace_of(covariance, precision) / 2;
    double product = covariance.at[1] ? determinant(covariance) * determinant(precision) : 0;
    return half + sqrt(larger(square(half) - product, 0));
}

/* The slopes are those of the normal likelihood that would give the same posterior:
 *   information = posterior^-1 - prior^-1,   score = posterior^-1 (its mean - the prior's). */
V2I_RARE static void weigh_on_grid(const v2i_measurement *measurement, const v2i_premises *given,
                                   v2i_belief prior, v2i_shape *shape, v2i_evidence *evidence) {
    const double *variance = prior.covariance.at;
    v2i_pair half_rad = {{GRID_STDS * sqrt(variance[0]), GRID_STDS * sqrt(variance[1])}};
    prior.covariance.cross *= GRID_CORRELATION;
    v2i_symmetric precision = inverse(prior.covariance);
    v2i_belief posterior =
        integrate(measurement, given, prior.psi_rad, half_rad, precision, shape, evidence);
    double excess = growth(posterior.covariance, precision) / MOST_GROWTH;
    v2i_symmetric known = matrix_scaled(inverse(posterior.covariance), larger(excess, 1));
    v2i_slopes *slopes = &evidence->slopes;
    *slopes = (v2i_slopes){
        matrix_times(known, posterior.psi_rad), matrix_plus(known, -1, precision), {{0, 0}}};
    for (int k = 0; k < V2I_ANGLES; k++) {
        double worth = larger(slopes->information.at[k], LEAST_INFORMATION * precision.at[k]);
        slopes->score_variance.at[k] = worth * (1 + worth * variance[k]);
    }
}

void v2i_weigh(const v2i_measurement *measurement, const v2i_premises *given, v2i_belief prior,
               v2i_shape *shape, v2i_evidence *evidence) {
    evidence->is_linear = v2i_is_sharp(given, prior.covariance);
    if (shape && (evidence->is_linear || !v2i_is_faint(given) || given->array->angles > 1)) {
        shape->is_set = 0;
        shape = NULL;
    }
    v2i_response corrected;
    if (evidence->is_linear)
        v2i_weigh_linearly(
            given, prior.covariance,
            v2i_receiver_respond(measurement, prior.psi_rad, &evidence->ideal, &corrected),
            evidence);
    else
        weigh_on_grid(measurement, given, prior, shape, evidence);
}

v2i_belief v2i_scan(const v2i_measurement *measurement, const v2i_noise *noise,
                    v2i_evidence *evidence) {
    const v2i_window *window = &measurement->window;
    const v2i_signal unknown = {0, 0};
    const v2i_premises given = v2i_premises_of(measurement, noise, &unknown);
    v2i_pair half_rad = pair_plus(window->half_rad, GRID_MARGIN_BEAMS, window->beam_rad);
    v2i_belief found = integrate(measurement, &given, window->centre_rad, half_rad,
                                 (v2i_symmetric){{0, 0}, 0}, NULL, evidence);
    found.psi_rad = pair_plus(found.psi_rad, 1, window->centre_rad);
    return found;
}
