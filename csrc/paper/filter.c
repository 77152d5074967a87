#include "paper/filter.h"

#include "paper/parameters.h"

/* The paper's feedback error is one factor on the whole state, so Q_0 = sigma^2 t t^T. A report is
 * of that kind if its accuracies are in proportion to its values. */
static void correlate_feedback_error(v2i_paper_filter *filter) {
    const double *t = filter->state;
    double (*p)[V2I_STATES] = filter->covariance;
    double factor = (p[0][0] + p[1][1] + p[2][2]) / (square(t[0]) + square(t[1]) + square(t[2]));
    for (int i = 0; i < V2I_ACCEL; i++)
        if (!(fabs(p[i][i] - factor * square(t[i])) <= FEEDBACK_TOLERANCE * p[i][i]))
            return;
    for (int i = 0; i < V2I_ACCEL; i++)
        for (int j = 0; j < V2I_ACCEL; j++)
            p[i][j] = factor * (t[i] * t[j]);
}

void v2i_paper_start(v2i_paper *paper, const v2i_sensor *sensor, const v2i_report *report) {
    *paper = (v2i_paper){.accel_variance = square(ACCEL_STD_PER_S * report->speed_mps),
                         .heading_rad = report->heading_rad,
                         .speed_noise = sensor->model.speed_noise};
    paper->accel_bound = paper->accel_variance;
    paper->filter = (v2i_paper_filter){.state = {report->x_m, report->y_m, report->speed_mps},
                                       .heading = polar(1, report->heading_rad)};
    paper->filter.covariance[V2I_X][V2I_X] = square(report->x_std_m);
    paper->filter.covariance[V2I_Y][V2I_Y] = square(report->y_std_m);
    paper->filter.covariance[V2I_SPEED][V2I_SPEED] = square(report->speed_std_mps);
    correlate_feedback_error(&paper->filter);
    paper->unaided.heading = paper->filter.heading;
    for (int i = 0; i < V2I_STATES; i++)
        paper->unaided.state[i] = paper->filter.state[i];
}

/* b: what a unit of acceleration adds to the state in that time. b: out, 3. */
static void accel_effect(v2i_complex_double heading, double elapsed_s, double *b) {
    b[V2I_X] = 0.5 * square(elapsed_s) * heading.re;
    b[V2I_Y] = 0.5 * square(elapsed_s) * heading.im;
    b[V2I_SPEED] = elapsed_s;
}

/* Q <- A Q A^T + Q_omega */
static void predict(v2i_paper_filter *filter, double elapsed_s, double speed_noise) {
    v2i_paper_advance(filter, elapsed_s);
    double variance = speed_noise * fabs(elapsed_s);
    filter->covariance[V2I_X][V2I_X] += square(elapsed_s * filter->heading.re) * variance;
    filter->covariance[V2I_Y][V2I_Y] += square(elapsed_s * filter->heading.im) * variance;
    filter->covariance[V2I_SPEED][V2I_SPEED] += variance;
}

void v2i_paper_predict(v2i_paper *paper, double speed_noise, double elapsed_s) {
    elapsed_s = clamp(elapsed_s, -MAX_MAGNITUDE, MAX_MAGNITUDE);
    paper->elapsed_s += elapsed_s;
    predict(&paper->filter, elapsed_s, speed_noise);
    predict(&paper->unaided, elapsed_s, speed_noise);
    v2i_paper_bound(&paper->filter, MAX_MAGNITUDE);
    if (paper->accel_in_use)
        return;
    double b[V2I_ACCEL];
    accel_effect(paper->filter.heading, elapsed_s, b);
    for (int i = 0; i < V2I_ACCEL; i++)
        for (int j = 0; j < V2I_ACCEL; j++)
            paper->filter.covariance[i][j] += paper->accel_variance * (b[i] * b[j]);
}

void v2i_paper_respond(v2i_sensor *sensor, double psi_rad, v2i_combined *combined) {
    v2i_array *array = &sensor->array;
    const v2i_complex_double *weights = sensor->planner.templates[0].weights;
    v2i_response a;
    v2i_array_respond(array, (v2i_pair){{psi_rad}}, 1, &a);
    v2i_complex_double value = {0, 0}, slope = {0, 0};
    for (int n = 0; n < array->chains; n++) {
        value = plus(value, conj_times(weights[n], v2i_value(&a, n)));
        slope = plus(slope, conj_times(weights[n], v2i_slope(&a, 0, n)));
    }
    combined->value = value;
    combined->slope =
        plus(slope, times((v2i_complex_double){0, (array->antennas - 1) / 2.0}, value));
}

/* Element m's own gain, times exp(j place psi). */
static v2i_complex_double steering(const v2i_array *array, int cell, double psi_rad) {
    double own_rad = array->phase[cell] * (V2I_TURN / 4294967296.0);
    float size = array->amplitude[cell] / (float)sqrt(1.0 / array->span);
    return polar(size, own_rad + array->place[0][cell] * psi_rad);
}

/* The Jacobian has rank one, so the eigenvector of the paper's M x M problem is d'(psi). */
void v2i_paper_combine_ideally(const v2i_array *array, const v2i_config *config, double psi_rad,
                               const v2i_complex *snapshot, v2i_combined *combined) {
    v2i_complex_double sample = {0, 0};
    double norm = 1e-300, value = 0, slope = 0;
    for (int m = 0; m < array->antennas; m++) {
        int cell = v2i_cell_of(array, m);
        v2i_complex_double d = steering(array, cell, psi_rad);
        double taper = config->tracker == V2I_PAPER ? array->place[0][cell] : 1;
        sample = plus(sample, scaled(conj_times(d, widened(snapshot[m])), taper));
        norm += square(taper) * energy(d);
        value += taper * energy(d);
        slope += taper * energy(d) * array->place[0][cell];
    }
    combined->sample = scaled(sample, 1 / sqrt(norm));
    combined->value = (v2i_complex_double){value / sqrt(norm), 0};
    combined->slope = (v2i_complex_double){0, slope / sqrt(norm)};
}

/* Fits beta d(psi + e) to first order in e, about the array's middle. */
void v2i_paper_estimate_channel(const v2i_array *array, double psi_rad, const v2i_complex *snapshot,
                                v2i_combined *combined) {
    v2i_complex_double sum = {0, 0}, moment = {0, 0};
    double total = 0, weight = 1e-300, inertia = 1e-300;
    for (int m = 0; m < array->antennas; m++) {
        int cell = v2i_cell_of(array, m);
        v2i_complex_double d = steering(array, cell, psi_rad),
                           term = conj_times(d, widened(snapshot[m]));
        sum = plus(sum, term);
        moment = plus(moment, scaled(term, array->lever[0][cell]));
        total += energy(widened(snapshot[m]));
        weight += energy(d);
        inertia += energy(d) * square(array->lever[0][cell]);
    }
    double error_rad = conj_times(sum, moment).im * weight / (inertia * energy(sum) + 1e-300);
    double most_rad = MOST_ERROR_BEAMS * array->beam_rad.at[0];
    error_rad = clamp(error_rad, -most_rad, most_rad);
    combined->gain = times(sum, polar(1 / weight, -error_rad * (array->antennas - 1) / 2));
    double residual = larger(total - energy(sum) / weight, LEAST_NOISE_SHARE * total);
    combined->noise_power = ESTIMATED_NOISE_FACTOR * residual / (array->antennas - 1) + 1e-300;
}

/* alpha = b^T W^-1 u / b^T W^-1 b, with W = C_l + Q_l and u = t_l - A^l t_0, by elimination. A
 * heading along the road leaves y without variance, and that pivot is passed over. */
static void estimate_acceleration(v2i_paper *paper, const v2i_config *config) {
    double w[V2I_ACCEL][V2I_ACCEL], b[V2I_ACCEL], u[V2I_ACCEL], information = 0, score = 0;
    accel_effect(paper->filter.heading, paper->elapsed_s, b);
    for (int i = 0; i < V2I_ACCEL; i++) {
        u[i] = paper->filter.state[i] - paper->unaided.state[i];
        for (int j = i; j < V2I_ACCEL; j++)
            w[i][j] = paper->filter.covariance[i][j] + paper->unaided.covariance[i][j];
    }
    for (int i = 0; i < V2I_ACCEL; i++) {
        double inverse = w[i][i] > 1e-100 ? 1 / w[i][i] : 0;
        information += b[i] * b[i] * inverse;
        score += b[i] * u[i] * inverse;
        for (int j = i + 1; j < V2I_ACCEL; j++) {
            double factor = w[i][j] * inverse;
            b[j] -= factor * b[i];
            u[j] -= factor * u[i];
            for (int k = j; k < V2I_ACCEL; k++)
                w[j][k] -= factor * w[i][k];
        }
    }
    if (!(information > 1e-100))
        return;
    double before = paper->accel_mps2;
    paper->accel_bound = 1 / information;
    paper->accel_mps2 = clamp(score * paper->accel_bound, -MAX_MAGNITUDE, MAX_MAGNITUDE);
    paper->accel_in_use = fabs(paper->accel_mps2 - before) < config->accel_threshold * fabs(before);
    paper->filter.state[V2I_ACCEL] = paper->accel_in_use ? paper->accel_mps2 : 0;
}

/* The real and imaginary parts both measure psi, so the paper's 2 x 2 inverse is one division. With
 * the gain h, the combiner z and r = h z d(psi) + n:
 *   score = 2 Re(conj(h z d') (r - h z d)) / sigma^2,   information = 2 |h z d'|^2 / sigma^2 */
void v2i_paper_update(v2i_paper *paper, const v2i_sensor *sensor, const v2i_config *config,
                      const v2i_bearing *predicted, const v2i_combined *combined,
                      v2i_outcome *outcome) {
    v2i_paper_filter *filter = &paper->filter;
    v2i_complex_double slope = times(combined->gain, combined->slope);
    v2i_complex_double miss =
        plus(combined->sample, scaled(times(combined->gain, combined->value), -1));
    double precision = 2 / combined->noise_power;
    double score = precision * conj_times(slope, miss).re, information = precision * energy(slope);
    double variance = larger(v2i_variance_at(predicted, v2i_paper_spread(filter)).at[0], 1e-18);
    outcome->result = V2I_OK;
    paper->snr = smaller(0.5 * precision * energy(combined->gain) * sensor->array.full_gain, 1e12);
    outcome->innovation =
        clamp(score / sqrt(information * (1 + information * variance) + 1e-300), -1e12, 1e12);

    /* The paper gives psi a slope in speed, though psi does not depend on speed. */
    double by_speed = predicted->by_x.at[0] * config->period_s * filter->heading.re;
    double gradient[V2I_STATES] = {predicted->by_x.at[0], predicted->by_y.at[0], by_speed};
    v2i_paper_correct(filter, gradient, score, information);
    v2i_paper_bound(filter, MAX_MAGNITUDE);
    if (config->estimate_acceleration && config->tracker == V2I_PAPER)
        estimate_acceleration(paper, config);
    paper->speed_noise =
        sensor->model.speed_noise + !paper->accel_in_use * paper->accel_variance * config->period_s;
}
