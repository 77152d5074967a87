/* The tracker of Hyun et al., Algorithm 1, and with the array vector for a combiner that of Shaham
 * et al. It is told the line-of-sight gain and the noise power at every sounding. */
#ifndef V2I_PAPER_H
#define V2I_PAPER_H

#include "geometry/pose.h"
#include "paper/kalman.h"
#include "tracker/tracker.h"

typedef struct {
    v2i_paper_filter filter;  /* three states; the fourth holds the acceleration in use, or 0 */
    v2i_paper_filter unaided; /* A^l t_0 and C_l */
    double elapsed_s;
    double accel_variance; /* sigma_alpha^2 */
    double accel_mps2;     /* the latest estimate */
    double accel_bound;    /* its Cramer-Rao bound */
    double speed_noise;    /* the process noise density for forecasts, in m^2/s^3 */
    double snr;            /* of the last sounding */
    float heading_rad;
    int accel_in_use;
} v2i_paper;

void v2i_paper_start(v2i_paper *paper, const v2i_sensor *sensor, const v2i_report *report);

void v2i_paper_step(v2i_paper *paper, v2i_sensor *sensor, const v2i_config *config,
                    const v2i_pose *pose, double elapsed_s, const v2i_input *input,
                    v2i_outcome *outcome);

uint32_t v2i_paper_plan(const v2i_paper *paper, const v2i_sensor *sensor, const v2i_pose *pose);
void v2i_paper_forecast(const v2i_paper *paper, const v2i_pose *pose, v2i_forecast *forecast);
void v2i_paper_describe(const v2i_paper *paper, const v2i_pose *pose, v2i_decision *decision);

/* covariance: out, 4 x 4, of x, y, speed and acceleration. */
void v2i_paper_covariance(const v2i_paper *paper, double *covariance);

#endif
