/* What several units add to the two layers: they keep in step, and take turns to listen to a car
 * and to serve it. Each unit keeps its own beam on the car, so a wrong pose never costs gain. */
#ifndef V2I_CORRIDOR_H
#define V2I_CORRIDOR_H

#include "engine/engine.h"
#include "support/status.h"

/* The unit with the highest SNR. units: not empty. */
static inline int v2i_strongest(const v2i_car *car, v2i_units units) {
    int best = __builtin_ctzll(units);
    V2I_FOR_EACH (unit, units & (units - 1))
        if (car->listeners[unit].snr > car->listeners[best].snr)
            best = (int)unit;
    return best;
}

/* ---- corridor.c: one unit's input ---- */

/* For a new car, and for a unit that is new to it. */
void v2i_corridor_admit(const v2i_turn *turn);
void v2i_corridor_introduce(const v2i_turn *turn);

/* Whether the unit is back from a rest or a silence, so that its track is out of date. */
int v2i_is_returning(const v2i_turn *turn, const v2i_input *input);

/* Follows the beam tracker's step. */
void v2i_corridor_take(v2i_turn *turn, v2i_step_state *step);
void v2i_corridor_take_report_time(const v2i_turn *turn, double time_s);

int v2i_status_of_car(const v2i_turn *turn);

/* Puts what is the car's over the unit's own decision. */
void v2i_corridor_describe(const v2i_turn *turn, v2i_decision *decision);

/* ---- clocks.c ---- */

/* Whether a unit's input belongs to the car's present, which it then moves on. */
int v2i_keep_in_step(const v2i_turn *turn, double time_s);

/* Whether a unit has kept up with the others, allowing for its rest. */
int v2i_is_in_touch(const v2i_engine *engine, const v2i_car *car, int unit);

/* Decides which units have fallen silent. Returns whether any has ceased to detect the car. */
int v2i_drop_the_silent(const v2i_engine *engine, v2i_car *car);

/* ---- poses.c ---- */

/* Takes the observations of the last update of the position. units: whose each one is. */
void v2i_check_agreement(const v2i_turn *turn, const int *units, const v2i_observation *seen,
                         int count, double elapsed_s);

/* ---- serving.c ---- */

/* The SNR of a unit at a point, up to a factor that is the same for all units. */
double v2i_path_gain(const v2i_engine *engine, int unit, v2i_complex_double point_m);

/* Whether a unit detects the car, and is not blocked. */
int v2i_is_clear(const v2i_car *car, int unit);

/* Returns the reason for a handover, or 0. */
int v2i_choose_server(const v2i_engine *engine, v2i_car *car);

/* ---- listening.c ---- */

/* Whether the position is too unsure to tell this unit where to look. */
int v2i_is_vague(const v2i_estimate *estimate, const v2i_pose *pose);

void v2i_choose_listeners(const v2i_engine *engine, v2i_car *car, double elapsed_s);
int v2i_rest_periods(const v2i_turn *turn);

#endif
