#include "position/kalman.h"

/* Rows are worked on in blocks of this many entries, and are 0 from the size to the block's end. */
enum { BLOCK = 4 };
/* The diagonal is raised by this share when it is packed. That outweighs the rounding of a whole
 * row to floats, so the covariance stays positive. */
#define PACKING_MARGIN 2e-6

typedef double block __attribute__((vector_size(BLOCK * sizeof(double)), aligned(8), may_alias));

static inline int blocks_of(int size) {
    return (size + BLOCK - 1) / BLOCK;
}

/* row += factor other */
static inline void add_row(double *row, double factor, const double *other, int blocks) {
    for (int k = 0; k < blocks; k++)
        ((block *)row)[k] += factor * ((const block *)other)[k];
}

static inline void mirror_row(v2i_kalman *filter, int i) {
    for (int j = 0; j < filter->size; j++)
        filter->covariance[j][i] = filter->covariance[i][j];
}

void v2i_kalman_clear(v2i_kalman *filter, int size) {
    filter->size = size;
    memset(filter->state, 0, sizeof filter->state);
    memset(filter->covariance, 0, (size_t)size * sizeof(v2i_states));
}

void v2i_kalman_copy(v2i_kalman *to, const v2i_kalman *from) {
    memcpy(to, from, offsetof(v2i_kalman, covariance));
    for (int i = 0; i < from->size; i++)
        for (int k = 0; k < blocks_of(from->size); k++)
            ((block *)to->covariance[i])[k] = ((const block *)from->covariance[i])[k];
}

void v2i_kalman_renew(v2i_kalman *filter, int index, double variance) {
    if (index == filter->size) {
        filter->size++;
        for (int i = 0; i < index && index % BLOCK == 0; i++)
            ((block *)filter->covariance[i])[index / BLOCK] = (block){0};
    }
    memset(filter->covariance[index], 0, sizeof(v2i_states));
    mirror_row(filter, index);
    filter->covariance[index][index] = variance;
    filter->state[index] = 0;
}

void v2i_kalman_pack(const v2i_kalman *filter, char *packed) {
    size_t mean_bytes = sizeof filter->heading + (size_t)filter->size * sizeof(double);
    memcpy(packed, (const char *)filter + offsetof(v2i_kalman, heading), mean_bytes);
    float *entry = (float *)(packed + mean_bytes);
    for (int i = 0; i < filter->size; i++) {
        for (int j = 0; j < i; j++)
            *entry++ = (float)filter->covariance[i][j];
        *entry++ = (float)(larger(filter->covariance[i][i], 0) * (1 + PACKING_MARGIN));
    }
}

void v2i_kalman_unpack(v2i_kalman *filter, const char *packed, int size) {
    size_t mean_bytes = sizeof filter->heading + (size_t)size * sizeof(double);
    filter->size = size;
    memset(filter->state, 0, sizeof filter->state);
    memcpy((char *)filter + offsetof(v2i_kalman, heading), packed, mean_bytes);
    const float *entry = (const float *)(packed + mean_bytes);
    for (int i = 0; i < size; i++) {
        ((block *)filter->covariance[i])[blocks_of(size) - 1] = (block){0};
        for (int j = 0; j <= i; j++)
            filter->covariance[i][j] = filter->covariance[j][i] = *entry++;
    }
}

/* A times a vector of the states, whose entries lie `step` apart. */
static inline void move(double *t, int step, v2i_complex_double heading, double elapsed_s) {
    v2i_complex_double gained_mps = {elapsed_s * t[V2I_ACCEL * step],
                                     elapsed_s * t[V2I_SWERVE * step]};
    v2i_complex_double mean_mps = {t[V2I_SPEED * step] + 0.5 * gained_mps.re,
                                   t[V2I_DRIFT * step] + 0.5 * gained_mps.im};
    v2i_complex_double driven_m = times(scaled(heading, elapsed_s), mean_mps);
    t[V2I_X * step] += driven_m.re;
    t[V2I_Y * step] += driven_m.im;
    t[V2I_SPEED * step] += gained_mps.re;
    t[V2I_DRIFT * step] += gained_mps.im;
}

/* With densities q on a speed and r on its acceleration, the distance along `way` gains the
 * variance q T^3 / 3 + r T^5 / 20, and so on for the other entries. */
static void add_noise(v2i_states *p, int speed, v2i_complex_double way, double t,
                      v2i_process_noise noise) {
    double t2 = t * t, by_speed = noise.speed * t, by_accel = noise.accel * t;
    double driven = t2 * (by_speed * (1 / 3.0) + by_accel * t2 * (1 / 20.0));
    double driven_speed = t * (by_speed * 0.5 + by_accel * t2 * (1 / 8.0));
    const double along[2] = {way.re, way.im};
    const int accel = speed + 1;
    for (int i = V2I_X; i <= V2I_Y; i++) {
        p[i][i] += square(along[i]) * driven;
        p[speed][i] = p[i][speed] += along[i] * driven_speed;
        p[accel][i] = p[i][accel] += along[i] * t2 * by_accel * (1 / 6.0);
    }
    p[V2I_Y][V2I_X] = p[V2I_X][V2I_Y] += way.re * way.im * driven;
    p[speed][speed] += by_speed + by_accel * t2 * (1 / 3.0);
    p[accel][speed] = p[speed][accel] += by_accel * t * 0.5;
    p[accel][accel] += by_accel;
}

void v2i_kalman_predict(v2i_kalman *filter, double elapsed_s, const v2i_process_noise *noise) {
    v2i_states *p = filter->covariance;
    const v2i_complex_double heading = filter->heading;
    move(filter->state, 1, heading, elapsed_s);
    for (int j = 0; j < filter->size; j++)
        move((double *)p + j, V2I_MOST_STATES, heading, elapsed_s);
    for (int i = 0; i < V2I_SWERVE; i++) {
        move(p[i], 1, heading, elapsed_s);
        for (int j = i + 1; j < filter->size; j++)
            if (j >= V2I_SWERVE)
                p[j][i] = p[i][j];
    }
    add_noise(p, V2I_SPEED, heading, fabs(elapsed_s), noise[0]);
    add_noise(p, V2I_DRIFT, to_the_left(heading), fabs(elapsed_s), noise[1]);
}

void v2i_kalman_widen(v2i_kalman *filter, const double *way, double variance) {
    for (int i = 0; i < filter->size; i++)
        if (way[i])
            add_row(filter->covariance[i], variance * way[i], way, blocks_of(filter->size));
}

double v2i_kalman_project(const v2i_kalman *filter, const double *gradient,
                          double *cross_covariance) {
    const int blocks = blocks_of(filter->size);
    double variance = 0;
    memset(cross_covariance, 0, (size_t)blocks * sizeof(block));
    for (int i = 0; i < filter->size; i++)
        if (gradient[i])
            add_row(cross_covariance, gradient[i], filter->covariance[i], blocks);
    for (int i = 0; i < filter->size; i++)
        variance += cross_covariance[i] * gradient[i];
    return larger(variance, 0);
}

double v2i_kalman_measure(v2i_kalman *filter, const double *gradient, double miss, double variance,
                          double *cross_covariance) {
    variance +=
        v2i_kalman_project(filter, gradient, cross_covariance) * (1 + V2I_MOST_SHRINK) + 1e-30;
    add_row(filter->state, miss / variance, cross_covariance, blocks_of(filter->size));
    v2i_kalman_widen(filter, cross_covariance, -1 / variance);
    return variance;
}

void v2i_kalman_mix(v2i_kalman *filter, int to, int from, double factor) {
    double *row = filter->covariance[to];
    filter->state[to] += factor * filter->state[from];
    add_row(row, factor, filter->covariance[from], blocks_of(filter->size));
    row[to] += factor * row[from];
    mirror_row(filter, to);
}

void v2i_kalman_merge(v2i_kalman *filter, const v2i_kalman *other, double share) {
    const int blocks = blocks_of(filter->size);
    v2i_states apart;
    memcpy(apart, other->state, sizeof apart);
    add_row(apart, -1, filter->state, blocks);
    add_row(filter->state, share, apart, blocks);
    for (int i = 0; i < filter->size; i++) {
        add_row(filter->covariance[i], -share, filter->covariance[i], blocks);
        add_row(filter->covariance[i], share, other->covariance[i], blocks);
    }
    v2i_kalman_widen(filter, apart, share * (1 - share));
}

void v2i_kalman_scale(v2i_kalman *filter, int index, double factor) {
    double *row = filter->covariance[index];
    filter->state[index] *= factor;
    row[index] *= factor;
    for (int j = 0; j < filter->size; j++)
        filter->covariance[j][index] = row[j] *= factor;
}

void v2i_kalman_turn(v2i_kalman *filter, int i, int j, v2i_complex_double turn) {
    v2i_states *p = filter->covariance;
    v2i_pair first = {{turn.re, -turn.im}}, second = {{turn.im, turn.re}};
    v2i_symmetric own = {{p[i][i], p[j][j]}, p[i][j]};
    for (int k = 0; k < filter->size; k++) {
        v2i_pair column = {{p[i][k], p[j][k]}};
        p[i][k] = p[k][i] = pair_dot(first, column);
        p[j][k] = p[k][j] = pair_dot(second, column);
    }
    p[i][i] = quadratic(own, first);
    p[j][j] = quadratic(own, second);
    p[i][j] = p[j][i] = pair_dot(first, matrix_times(own, second));
}

/* With k = P g + way (g'P g) / 2, it is P += way k' + k way'. */
void v2i_kalman_shear(v2i_kalman *filter, const double *way, const double *gradient) {
    const int blocks = blocks_of(filter->size);
    v2i_states with;
    double variance = v2i_kalman_project(filter, gradient, with);
    add_row(with, variance / 2, way, blocks);
    for (int i = 0; i < filter->size; i++) {
        add_row(filter->covariance[i], with[i], way, blocks);
        if (way[i])
            add_row(filter->covariance[i], way[i], with, blocks);
    }
}

void v2i_describe_spread(v2i_symmetric spread, float *x_std_m, float *y_std_m, float *correlation) {
    *x_std_m = sqrtf((float)clamp(spread.at[0], 0, 1e30));
    *y_std_m = sqrtf((float)clamp(spread.at[1], 0, 1e30));
    *correlation = (float)clamp(spread.cross / (*x_std_m * *y_std_m + 1e-30f), -1, 1);
}
