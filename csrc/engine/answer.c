/* From a car's state to the plan, the beam and the decision. */
#include "corridor/corridor.h"
#include "tracker/powers/patterns.h"

static int choose_beam(const v2i_turn *turn, int has_jumped) {
    const v2i_unit *unit = turn->unit;
    const v2i_track *track = turn->track;
    v2i_forecast forecast = unit->selector.instants;
    if (v2i_is_paper(unit))
        v2i_paper_forecast(&track->paper, &unit->road.pose, &forecast);
    else
        v2i_tracker_forecast(&unit->sensor, &track->tracker, &forecast);
    return v2i_select_beam(&unit->selector, &forecast, has_jumped ? -1 : track->beam);
}

void v2i_decide(const v2i_turn *turn, v2i_outcome *outcome) {
    v2i_unit *unit = turn->unit;
    v2i_track *track = turn->track;
    v2i_sensor *sensor = &unit->sensor;
    int is_paper = v2i_is_paper(unit), before = track->beam;
    track->plan = is_paper
                      ? v2i_paper_plan(&track->paper, sensor, &unit->road.pose)
                      : v2i_tracker_plan(sensor, &track->tracker, sensor->lead_s, turn->vehicle);
    if (unit->config.survey || sensor->patterns)
        track->plan = v2i_plan_counted(sensor->patterns ? V2I_PLAN_BEAMS : V2I_PLAN_PROBE,
                                       ++track->counted_plans);
    /* While a car is searched for, the beam stays. Readings of power point it at their best guess.
     */
    int status = is_paper ? V2I_TRACKING : track->tracker.status;
    int is_placed = v2i_has_track(status) || (sensor->patterns && track->tracker.count);
    if (before < 0 ||
        (is_placed && (outcome->reason || outcome->is_due || track->time_s >= track->held_s))) {
        track->beam = choose_beam(turn, outcome->reason);
        track->held_s = track->time_s + unit->selector.hold_s;
    }
    if (!outcome->reason && before >= 0 && before != track->beam)
        outcome->reason = V2I_MOVED;
    turn->engine->table.entries[turn->slot].status =
        turn->engine->count > 1 ? v2i_status_of_car(turn) : status;
}

static void write_weights(const v2i_turn *turn, v2i_outputs out) {
    const v2i_unit *unit = turn->unit;
    const v2i_array *array = &unit->sensor.array;
    int probes = unit->config.probes;
    if (turn->track && !probes) {
        v2i_planner_write(&unit->sensor.planner, turn->track->plan, out.codes, out.digital);
        return;
    }
    if (out.digital)
        memset(out.digital, 0, (size_t)array->chains * sizeof *out.digital);
    if (out.codes && !turn->track)
        memset(out.codes, 0,
               (size_t)(probes ? probes : array->chains * array->antennas) * sizeof *out.codes);
    if (!out.codes || !turn->track)
        return;
    v2i_list_probes(&unit->sensor, &turn->track->tracker, out.codes);
    for (int k = 0; k < probes; k++)
        out.codes[k] = unit->labels[out.codes[k]];
}

static void describe_position(const v2i_estimate *estimate, v2i_complex_double point_m,
                              double time_s, v2i_decision *decision) {
    decision->x_m = point_m.re;
    decision->y_m = point_m.im;
    decision->speed_mps =
        estimate->speed_mps + (time_s - estimate->time_s) * estimate->along_accel_mps2;
    decision->accel_mps2 = estimate->along_accel_mps2;
    decision->x_std_m = estimate->x_std_m;
    decision->y_std_m = estimate->y_std_m;
    decision->xy_correlation = estimate->xy_correlation;
    decision->speed_std_mps = estimate->speed_std_mps;
    decision->heading_rad = estimate->heading_rad;
    decision->lane = estimate->lane;
    decision->warnings |= estimate->warnings;
}

/* Says that the car may be anywhere. */
V2I_RARE static void claim_nothing(const v2i_turn *turn, v2i_decision *decision) {
    v2i_position nowhere;
    v2i_position_reset(&nowhere, &turn->unit->road, 0);
    describe_position(&nowhere.estimate, nowhere.estimate.point_m, 0, decision);
    decision->status = V2I_SEARCHING;
    decision->snr = 0;
    decision->psi_std_rad = decision->psi_row_std_rad = V2I_UNKNOWN_STD_RAD;
}

static void claim_no_metres(v2i_decision *decision) {
    decision->x_m = decision->y_m = decision->speed_mps = decision->accel_mps2 = NAN;
    decision->x_std_m = decision->y_std_m = decision->xy_correlation = NAN;
    decision->speed_std_mps = decision->heading_rad = NAN;
    decision->lane = -1;
}

/* A tracker's first angle is an azimuth round a circle of panels, and otherwise psi within one
 * turn. With grating lobes, the position tells the turn. */
V2I_RARE static void restate_angles(const v2i_turn *turn, v2i_decision *decision) {
    const v2i_pose *pose = &turn->unit->road.pose;
    if (pose->is_circle) {
        double reach_rad = turn->unit->sensor.array.reach_rad.at[0],
               std_rad = decision->psi_std_rad;
        double slope = hypot(cos(decision->psi_rad), std_rad);
        decision->psi_std_rad = smaller(reach_rad * slope * std_rad, V2I_UNKNOWN_STD_RAD);
        decision->psi_rad = reach_rad * sin(decision->psi_rad);
    } else if (turn->engine->has_positions && turn->car->position.count) {
        v2i_pair psi_rad =
            v2i_bearing_of(pose, (v2i_complex_double){decision->x_m, decision->y_m}).psi_rad;
        decision->psi_rad = psi_rad.at[0] + wrap(decision->psi_rad - psi_rad.at[0]);
    }
}

void v2i_answer(const v2i_turn *turn, const v2i_outcome *outcome, v2i_outputs out) {
    const v2i_engine *engine = turn->engine;
    const v2i_unit *unit = turn->unit;
    const v2i_track *track = turn->track;
    v2i_decision *decision = out.decision;
    *decision = (v2i_decision){.time_s = isfinite(turn->time_s) ? turn->time_s : 0,
                               .vehicle = turn->vehicle,
                               .beam = unit->labels[track && track->beam > 0 ? track->beam : 0],
                               .result = (uint8_t)(turn->result ? turn->result : outcome->result),
                               .unit = (uint8_t)turn->index,
                               .serving_unit = (uint8_t)turn->index,
                               .field = (uint8_t)turn->field};
    if (!turn->result) {
        decision->reason = (uint8_t)outcome->reason;
        decision->clock_restarted = track->has_new_clock;
        decision->innovation = (float)clamp(outcome->innovation, -1e12, 1e12);
    }
    if (track) {
        decision->plan = track->plan;
        if (v2i_is_paper(unit))
            v2i_paper_describe(&track->paper, &unit->road.pose, decision);
        else
            v2i_tracker_describe(&unit->sensor, &track->tracker, decision);
        if (engine->has_positions) {
            double time_s = turn->is_in_step ? track->time_s : turn->car->present_s;
            describe_position(&turn->car->position.estimate, v2i_place_at(turn, time_s), time_s,
                              decision);
        }
        decision->warnings |= v2i_has_odd_steps(track) ? V2I_TIME_STEP : 0;
    }
    if (engine->count > 1 && turn->car)
        v2i_corridor_describe(turn, decision);
    if (track && !unit->sensor.model.per_reach)
        restate_angles(turn, decision);
    /* The car's state says nothing of a sounding that is long past. */
    if (!track || (turn->result == V2I_LATE && turn->is_sounding &&
                   track->sounded_s - turn->time_s > engine->leap_s))
        claim_nothing(turn, decision);
    if (unit->config.motion == V2I_FREE || (track && turn->car->position.estimate.is_void))
        claim_no_metres(decision);
    write_weights(turn, out);
}

v2i_result v2i_corridor_plan_weights(const v2i_corridor *engine, int unit, uint32_t plan,
                                     uint16_t *codes, v2i_complex *digital) {
    if (unit < 0 || unit >= engine->count)
        return V2I_BAD_UNIT;
    if (engine->units[unit].config.probes || !v2i_plan_is_valid(engine->units + unit, plan))
        return V2I_BAD_PLAN;
    v2i_planner_write(&engine->units[unit].sensor.planner, plan, codes, digital);
    return V2I_OK;
}

v2i_result v2i_plan_weights(const v2i_engine *engine, uint32_t plan, uint16_t *codes,
                            v2i_complex *digital) {
    return v2i_corridor_plan_weights(engine, 0, plan, codes, digital);
}
