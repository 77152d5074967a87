/* One input, from its check to its answer. */
#include "engine/engine.h"

#include <string.h>

/* The deviation of the speed of a car that has no track. */
static const double UNKNOWN_SPEED_STD_MPS = 30;

/* Where an answer goes. */
typedef struct {
    v2i_decision *decision;
    uint16_t *codes;
    v2i_complex *digital;
} outputs;

/* Says that the car may be anywhere. The last position stays, with a deviation to match. */
V2I_RARE static void claim_nothing(const v2i_site *site, v2i_decision *decision) {
    double std_m;
    v2i_place place = v2i_road_anywhere(&site->road, &std_m);
    decision->psi_std_rad = decision->psi_row_std_rad = V2I_UNKNOWN_STD_RAD;
    decision->x_std_m = (float)larger(decision->x_std_m, std_m);
    decision->y_std_m = (float)larger(decision->y_std_m, place.across_std_m);
    decision->speed_std_mps = (float)larger(decision->speed_std_mps, UNKNOWN_SPEED_STD_MPS);
    decision->xy_correlation = 0;
    decision->lane = -1;
}

static void claim_no_metres(v2i_decision *decision) {
    decision->x_m = decision->y_m = decision->speed_mps = decision->accel_mps2 = NAN;
    decision->x_std_m = decision->y_std_m = decision->xy_correlation = decision->heading_rad = NAN;
    decision->speed_std_mps = NAN;
}

static void decide(v2i_engine *engine, int slot, const v2i_outcome *outcome) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    v2i_site *site = &engine->site;
    v2i_standing *standing = &vehicle->standing;
    v2i_decision *decision = &standing->decision;
    int before = standing->hold.beam;
    decision->snr = (float)outcome->snr;
    decision->innovation = (float)clamp(outcome->innovation, -1e12, 1e12);
    decision->warnings = 0;
    decision->lane = -1;
    engine->tracker.decide(site, vehicle->track, standing, outcome);
    engine->table.entries[slot].status = decision->status;
    if (site->config.survey)
        decision->plan = v2i_plan_counted(V2I_PLAN_PROBE, ++standing->plans);
    if (decision->status == V2I_SEARCHING || decision->status == V2I_LOST)
        claim_nothing(site, decision);
    decision->psi_std_rad = smaller(decision->psi_std_rad, V2I_UNKNOWN_STD_RAD);
    decision->psi_row_std_rad = smaller(decision->psi_row_std_rad, V2I_UNKNOWN_STD_RAD);
    if (site->road.form == V2I_NO_ROAD) { /* a source with no road may go round and round */
        if (fabs(decision->psi_rad) > site->array.reach_rad.at[0])
            decision->psi_rad = wrap(decision->psi_rad);
        if (fabs(decision->psi_row_rad) > site->array.reach_rad.at[1])
            decision->psi_row_rad = wrap(decision->psi_row_rad);
    }
    decision->beam = engine->labels[standing->hold.beam];
    int has_moved = before >= 0 && before != standing->hold.beam;
    decision->reason = (uint8_t)(outcome->reason ? outcome->reason
                                 : has_moved     ? V2I_MOVED
                                                 : V2I_KEPT);
}

static void write_weights(v2i_engine *engine, const v2i_vehicle *vehicle, int is_fresh,
                          outputs out) {
    v2i_site *site = &engine->site;
    int probes = site->config.probes, chains = site->array.chains;
    if (vehicle && !probes) {
        v2i_planner_write(&site->planner, vehicle->standing.decision.plan, out.codes, out.digital);
        return;
    }
    if (out.digital)
        memset(out.digital, 0, (size_t)chains * sizeof *out.digital);
    if (out.codes && !vehicle)
        memset(out.codes, 0,
               (size_t)(probes ? probes : chains * site->array.antennas) * sizeof *out.codes);
    if (!out.codes || !vehicle)
        return;
    const uint16_t *beams = engine->tracker.probes(site, vehicle->track, is_fresh);
    for (int k = 0; k < probes; k++)
        out.codes[k] = engine->labels[beams[k]];
}

/* An input that is refused or skipped is answered with the standing decision, if there is one. */
static v2i_result answer(v2i_engine *engine, int slot, uint32_t identifier, double time_s,
                         v2i_result result, int field, outputs out) {
    const v2i_vehicle *vehicle = slot ? v2i_vehicle_in(engine, slot) : NULL;
    v2i_decision *decision = out.decision;
    int is_fresh = result < V2I_LATE;
    if (vehicle) {
        *decision = vehicle->standing.decision;
        decision->warnings |= v2i_has_odd_steps(vehicle) ? V2I_TIME_STEP : 0;
    } else {
        *decision = (v2i_decision){.beam = engine->labels[0]};
        claim_nothing(&engine->site, decision);
    }
    decision->vehicle = identifier;
    decision->time_s = isfinite(time_s) ? time_s : 0;
    decision->result = (uint8_t)result;
    decision->field = (uint8_t)field;
    if (!is_fresh) {
        decision->reason = V2I_KEPT;
        decision->innovation = 0;
    }
    if (engine->site.road.form == V2I_NO_ROAD)
        claim_no_metres(decision);
    write_weights(engine, vehicle, is_fresh, out);
    return result;
}

/* With no road, x and y stand for the angles. A report says where the car really is, and the unit's
 * pose turns that into them. */
static v2i_report in_angles(const v2i_engine *engine, v2i_report report) {
    const v2i_unit *flat = &engine->site.unit;
    v2i_bearing at = v2i_unit_bearing(&engine->posed_unit, report.x_m, report.y_m);
    v2i_symmetric spread = {{square(report.x_std_m), square(report.y_std_m)}, 0};
    v2i_symmetric covariance = v2i_belief_at(&at, spread).covariance;
    v2i_pair per_m = v2i_slope_along(&at, polar(1, report.heading_rad));
    v2i_pair m_per_rad = {
        {1 / flat->axis_x.at[0], flat->axis_y.at[1] ? 1 / flat->axis_y.at[1] : 0}};
    v2i_number way = {per_m.at[0] * m_per_rad.at[0], per_m.at[1] * m_per_rad.at[1]};
    report.x_m = (float)(at.psi_rad.at[0] * m_per_rad.at[0]);
    report.y_m = (float)(at.psi_rad.at[1] * m_per_rad.at[1]);
    report.x_std_m = (float)(sqrt(covariance.at[0]) * m_per_rad.at[0]);
    report.y_std_m = (float)(sqrt(covariance.at[1]) * m_per_rad.at[1]);
    report.heading_rad = (float)atan2(way.im, way.re);
    report.speed_mps *= (float)sqrt(energy(way));
    report.speed_std_mps *= (float)sqrt(energy(way));
    return report;
}

/* time_s: to which the report is carried. */
V2I_RARE static v2i_result take_report(v2i_engine *engine, int slot, v2i_report report,
                                       double time_s) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    v2i_outcome outcome = {.result = V2I_OK};
    if (time_s != report.time_s)
        report = v2i_report_at(report, time_s);
    if (engine->site.road.form == V2I_NO_ROAD)
        report = in_angles(engine, report);
    engine->tracker.report(&engine->site, vehicle->track, &vehicle->standing,
                           time_s - vehicle->standing.time_s, &report, &outcome);
    v2i_touch(engine, slot, time_s);
    decide(engine, slot, &outcome);
    return outcome.result;
}

/* Cars mostly sound in the same order each period. Those of a look ahead are in the cache, so each
 * of them fetches one for the next look. */
static void prefetch_next(v2i_engine *engine, int slot) {
    const v2i_entry *entries = engine->table.entries;
    v2i_ahead *ahead = &engine->ahead;
    slot = ahead->fetched = entries[ahead->next < ahead->count ? ahead->fetched : slot].newer;
    const v2i_vehicle *next = v2i_vehicle_in(engine, slot);
    if (!slot)
        return;
    v2i_prefetch(entries + entries[slot].newer, sizeof *entries);
    v2i_prefetch(next, offsetof(v2i_vehicle, aside));
    if (engine->tracker.prefetch)
        engine->tracker.prefetch(&engine->site, next->track);
}

static v2i_result take_sounding(v2i_engine *engine, int slot, const v2i_input *input) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    double time_s = input->sounding->time_s;
    const v2i_report *again = NULL;
    v2i_result result;
    if (v2i_is_next(vehicle, time_s))
        v2i_order_next_sounding(engine, slot, time_s);
    else if ((result = v2i_order_sounding(engine, slot, time_s, &again)))
        return result;
    v2i_outcome outcome = {.result = V2I_UNUSED};
    if (again) {
        take_report(engine, slot, *again, time_s);
        outcome.reason = vehicle->standing.decision.reason;
    }
    engine->tracker.update(&engine->site, vehicle->track, &vehicle->standing,
                           time_s - vehicle->standing.time_s, input, &outcome);
    v2i_touch(engine, slot, time_s);
    decide(engine, slot, &outcome);
    return outcome.result;
}

/* The place of this car's update among those that were worked out ahead, if it still holds, or -1.
 */
static int place_ahead(v2i_engine *engine, int slot, uint32_t identifier) {
    v2i_ahead *ahead = &engine->ahead;
    if (ahead->next == ahead->count || ahead->cars[ahead->next].identifier != identifier)
        return -1;
    int car = ahead->next++;
    const v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    int is_same = slot == ahead->cars[car].slot && vehicle->sounded_s == ahead->cars[car].sounded_s;
    return is_same && engine->tracker.look_ahead->holds(&engine->site, car) ? car : -1;
}

static v2i_result adopt(v2i_engine *engine, int slot, double time_s, int car) {
    v2i_outcome outcome;
    v2i_order_next_sounding(engine, slot, time_s);
    engine->tracker.look_ahead->adopt(&engine->site, v2i_vehicle_in(engine, slot)->track, car,
                                      &outcome);
    v2i_touch(engine, slot, time_s);
    decide(engine, slot, &outcome);
    return outcome.result;
}

V2I_FLAT v2i_result v2i_step(v2i_engine *engine, int kind, const v2i_sounding *sounding,
                             const v2i_complex *samples, int count, v2i_decision *decision,
                             uint16_t *codes, v2i_complex *digital) {
    if (!engine || !sounding || !decision)
        return V2I_BAD_VALUE;
    double time_s = sounding->time_s;
    int slot = v2i_table_find(&engine->table, sounding->vehicle), field = 0;
    if (slot)
        prefetch_next(engine, slot);
    int car = place_ahead(engine, slot, sounding->vehicle);
    if (car >= 0)
        return answer(engine, slot, sounding->vehicle, time_s, adopt(engine, slot, time_s, car), 0,
                      (outputs){decision, codes, digital});
    v2i_input input = {.kind = kind, .sounding = sounding, .samples = samples, .count = count};
    v2i_result result =
        v2i_read_input(engine, slot ? v2i_vehicle_in(engine, slot) : NULL, &input, &field);
    if (!result && !slot && !(slot = v2i_admit(engine, sounding->vehicle, time_s)))
        result = V2I_FULL;
    if (!result)
        result = take_sounding(engine, slot, &input);
    answer(engine, slot, sounding->vehicle, time_s, result, field,
           (outputs){decision, codes, digital});
    if (result == V2I_LATE && v2i_is_long_past(engine, v2i_vehicle_in(engine, slot), time_s)) {
        decision->status = V2I_SEARCHING;
        decision->snr = 0;
        if (engine->site.road.form != V2I_NO_ROAD)
            claim_nothing(&engine->site, decision);
        decision->psi_std_rad = decision->psi_row_std_rad = V2I_UNKNOWN_STD_RAD;
    }
    return result;
}

v2i_result v2i_take_report(v2i_engine *engine, const v2i_report *report, v2i_decision *decision,
                           uint16_t *codes, v2i_complex *digital) {
    if (!engine || !report || !decision)
        return V2I_BAD_VALUE;
    int slot = v2i_table_find(&engine->table, report->vehicle), field = 0;
    v2i_result result = v2i_check_report(report, &field);
    if (!result && !slot && !(slot = v2i_admit(engine, report->vehicle, report->time_s)))
        result = V2I_FULL;
    if (!result)
        result = v2i_order_report(engine, slot, report);
    if (!result)
        result = take_report(engine, slot, *report,
                             larger(report->time_s, v2i_vehicle_in(engine, slot)->standing.time_s));
    return answer(engine, slot, report->vehicle, report->time_s, result, field,
                  (outputs){decision, codes, digital});
}

v2i_result v2i_plan_weights(const v2i_engine *engine, uint32_t plan, uint16_t *codes,
                            v2i_complex *digital) {
    if (engine->site.config.probes || !v2i_plan_is_valid(engine, plan))
        return V2I_BAD_PLAN;
    v2i_planner_write(&engine->site.planner, plan, codes, digital);
    return V2I_OK;
}
