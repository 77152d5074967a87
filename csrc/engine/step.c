/* Takes inputs in order of time for each vehicle, and keeps the vehicles' slots. */
#include "engine/engine.h"

#include <string.h>

/* A clock that has started again looks like late inputs that never end. */
static const double RESTART_S = 2;
enum { LATE_FAR = 3, LATE_NEAR = 24 };
static const double UNKNOWN_PSI_STD_RAD = 1.8137993642342178; /* pi / sqrt(3) */

static v2i_vehicle *find(const v2i_engine *engine, uint32_t identifier) {
    int slot = v2i_roster_find(&engine->roster, identifier);
    return slot ? engine->vehicles + slot : NULL;
}

static double idle_limit_s(const v2i_engine *engine) {
    return engine->site.coast_s + engine->site.config.release_s;
}

static void start(v2i_engine *engine, v2i_vehicle *vehicle, uint32_t identifier, double time_s) {
    *vehicle = (v2i_vehicle){.standing.vehicle = identifier,
                             .time_s = time_s,
                             .sounded_s = -INFINITY,
                             .select_s = -INFINITY,
                             .touched_s = engine->clock_s,
                             .beam = -1};
    engine->tracker->reset(engine, vehicle);
}

/* One input moves the engine's clock by little, so a stray timestamp cannot free the other cars. */
static double tick_s(const v2i_engine *engine, double elapsed_s) {
    return clamp(elapsed_s, 0, engine->site.coast_s / 3);
}

static v2i_vehicle *admit(v2i_engine *engine, uint32_t identifier, double time_s) {
    v2i_roster *roster = &engine->roster;
    int slot = v2i_roster_add(roster, identifier), oldest = v2i_roster_after(roster, 0);
    if (!slot && fabs(time_s - engine->vehicles[oldest].time_s) > idle_limit_s(engine)) {
        v2i_roster_remove(roster, oldest);
        slot = v2i_roster_add(roster, identifier);
    }
    if (!slot)
        return NULL;
    engine->clock_s += tick_s(engine, time_s - engine->newest_s);
    start(engine, engine->vehicles + slot, identifier, time_s);
    return engine->vehicles + slot;
}

/* Marks the vehicle as present, and frees the slots of up to two that have gone. */
static void touch(v2i_engine *engine, v2i_vehicle *vehicle, double time_s) {
    double reached_s = vehicle->touched_s + tick_s(engine, time_s - vehicle->time_s);
    vehicle->touched_s = engine->clock_s = larger(engine->clock_s, reached_s);
    vehicle->time_s = engine->newest_s = time_s;
    v2i_roster_touch(&engine->roster, (int)(vehicle - engine->vehicles));
    for (int freed = 0; freed < 2; freed++) {
        int oldest = v2i_roster_after(&engine->roster, 0);
        if (engine->clock_s - engine->vehicles[oldest].touched_s <= idle_limit_s(engine))
            break;
        v2i_roster_remove(&engine->roster, oldest);
    }
}

static void decide(v2i_engine *engine, v2i_vehicle *vehicle, const v2i_outcome *outcome) {
    v2i_decision *standing = &vehicle->standing;
    int before = vehicle->beam;
    standing->snr = (float)outcome->snr;
    standing->innovation = (float)clamp(outcome->innovation, -1e12, 1e12);
    engine->tracker->decide(engine, vehicle, outcome);
    if (engine->site.config.survey)
        standing->plan = v2i_plan_counted(V2I_PLAN_PROBE, ++vehicle->plans);
    if (standing->status == V2I_SEARCHING || standing->status == V2I_LOST)
        standing->psi_std_rad = UNKNOWN_PSI_STD_RAD;
    standing->psi_std_rad = smaller(standing->psi_std_rad, UNKNOWN_PSI_STD_RAD);
    standing->beam = engine->labels[vehicle->beam];
    standing->reason = (uint8_t)outcome->reason;
    if (!outcome->reason && before >= 0 && before != vehicle->beam)
        standing->reason = V2I_MOVED;
}

static void write_weights(v2i_engine *engine, const v2i_vehicle *vehicle, int is_fresh,
                          uint16_t *codes, v2i_complex *digital) {
    const v2i_site *site = &engine->site;
    int probes = site->config.probes, chains = site->array.chains;
    if (vehicle && !probes) {
        v2i_planner_write(&site->planner, &site->array, vehicle->standing.plan, codes, digital);
        return;
    }
    if (digital)
        memset(digital, 0, (size_t)chains * sizeof *digital);
    if (codes && !vehicle)
        memset(codes, 0, (size_t)(probes ? probes : chains * site->array.antennas) * sizeof *codes);
    if (!codes || !vehicle)
        return;
    v2i_power_estimate unused;
    if (!is_fresh)
        v2i_power_plan(engine->sweep, vehicle->sweep, &unused, engine->probes);
    for (int k = 0; k < probes; k++)
        codes[k] = engine->labels[engine->probes[k]];
}

/* An input that is refused or skipped is answered with the standing decision, if there is one. */
static v2i_result answer(v2i_engine *engine, const v2i_vehicle *vehicle, uint32_t identifier,
                         double time_s, v2i_result result, v2i_decision *decision, uint16_t *codes,
                         v2i_complex *digital) {
    int is_fresh = result < V2I_LATE;
    if (vehicle)
        *decision = vehicle->standing;
    else
        *decision = (v2i_decision){.psi_std_rad = UNKNOWN_PSI_STD_RAD, .beam = engine->labels[0]};
    decision->vehicle = identifier;
    decision->time_s = isfinite(time_s) ? time_s : 0;
    decision->result = (uint8_t)result;
    if (!is_fresh) {
        decision->reason = V2I_KEPT;
        decision->innovation = 0;
    }
    write_weights(engine, vehicle, is_fresh, codes, digital);
    return result;
}

static v2i_result keep_order(v2i_engine *engine, v2i_vehicle *vehicle, double time_s) {
    double behind_s = vehicle->sounded_s - time_s;
    if (behind_s == 0)
        return V2I_DUPLICATE;
    /* The paper's tracker cannot start again without a report. */
    int restarts = engine->tracker != &v2i_paper_tracker;
    if (behind_s > 0 &&
        (!restarts || ++vehicle->late < (behind_s > RESTART_S ? LATE_FAR : LATE_NEAR)))
        return V2I_LATE;
    if (behind_s > 0)
        start(engine, vehicle, vehicle->standing.vehicle, time_s);
    vehicle->late = 0;
    vehicle->sounded_s = time_s;
    return V2I_OK;
}

v2i_result v2i_step(v2i_engine *engine, int kind, const v2i_sounding *sounding,
                    const v2i_complex *samples, int count, v2i_decision *decision, uint16_t *codes,
                    v2i_complex *digital) {
    if (!engine || !sounding || !decision)
        return V2I_BAD_VALUE;
    uint32_t identifier = sounding->vehicle;
    double time_s = sounding->time_s;
    v2i_vehicle *vehicle = find(engine, identifier);
    v2i_input input = {.kind = kind, .sounding = sounding, .samples = samples, .count = count};
    v2i_result result = v2i_read_input(engine, vehicle, &input);
    if (!result && !vehicle && !(vehicle = admit(engine, identifier, time_s)))
        result = V2I_FULL;
    if (!result)
        result = keep_order(engine, vehicle, time_s);
    if (!result) {
        v2i_outcome outcome = {.result = V2I_UNUSED};
        engine->tracker->hear(engine, vehicle, time_s - vehicle->time_s, &input, &outcome);
        touch(engine, vehicle, time_s);
        decide(engine, vehicle, &outcome);
        result = outcome.result;
    }
    return answer(engine, vehicle, identifier, time_s, result, decision, codes, digital);
}

/* Carries an old report forward, allowing for 2 m/s^2 of acceleration. */
static v2i_report aged(v2i_report report, double age_s) {
    v2i_number driven_m = polar(report.speed_mps * age_s, report.heading_rad);
    report.x_m += (float)driven_m.re;
    report.y_m += (float)driven_m.im;
    report.x_std_m = (float)hypot(report.x_std_m, age_s * hypot(report.speed_std_mps, age_s));
    report.speed_std_mps = (float)hypot(report.speed_std_mps, 2 * age_s);
    report.time_s += age_s;
    return report;
}

v2i_result v2i_take_report(v2i_engine *engine, const v2i_report *report, v2i_decision *decision,
                           uint16_t *codes, v2i_complex *digital) {
    if (!engine || !report || !decision)
        return V2I_BAD_VALUE;
    v2i_vehicle *vehicle = find(engine, report->vehicle);
    v2i_result result = v2i_check_report(report);
    if (!result && !vehicle && !(vehicle = admit(engine, report->vehicle, report->time_s)))
        result = V2I_FULL;
    if (!result) {
        double age_s = vehicle->time_s - report->time_s;
        if (age_s > (engine->tracker == &v2i_paper_tracker ? 0 : RESTART_S)) {
            start(engine, vehicle, report->vehicle, report->time_s);
            age_s = 0;
        }
        v2i_report present = age_s > 0 ? aged(*report, age_s) : *report;
        v2i_outcome outcome = {.result = V2I_OK};
        engine->tracker->report(engine, vehicle, larger(-age_s, 0), &present, &outcome);
        touch(engine, vehicle, present.time_s);
        decide(engine, vehicle, &outcome);
        result = outcome.result;
    }
    return answer(engine, vehicle, report->vehicle, report->time_s, result, decision, codes,
                  digital);
}

v2i_result v2i_plan_weights(const v2i_engine *engine, uint32_t plan, uint16_t *codes,
                            v2i_complex *digital) {
    if (engine->site.config.probes || !v2i_plan_is_valid(engine, plan))
        return V2I_BAD_PLAN;
    v2i_planner_write(&engine->site.planner, &engine->site.array, plan, codes, digital);
    return V2I_OK;
}

v2i_result v2i_covariance(const v2i_engine *engine, uint32_t identifier, double *covariance) {
    const v2i_vehicle *vehicle = find(engine, identifier);
    if (!vehicle)
        return V2I_NO_VEHICLE;
    if (engine->tracker == &v2i_power_tracker)
        return V2I_BAD_KIND;
    int is_paper = engine->tracker == &v2i_paper_tracker;
    const v2i_motion *motion = is_paper ? &vehicle->paper.motion : &vehicle->robust.follower.motion;
    memcpy(covariance, motion->covariance, sizeof motion->covariance);
    if (is_paper)
        covariance[V2I_STATES * V2I_STATES - 1] = vehicle->paper.accel_bound;
    return V2I_OK;
}

v2i_result v2i_release(v2i_engine *engine, uint32_t identifier) {
    int slot = v2i_roster_find(&engine->roster, identifier);
    if (slot)
        v2i_roster_remove(&engine->roster, slot);
    return slot ? V2I_OK : V2I_NO_VEHICLE;
}

void v2i_census(const v2i_engine *engine, uint32_t *counts) {
    memset(counts, 0, (V2I_LOST + 1) * sizeof *counts);
    for (int slot = 0; (slot = v2i_roster_after(&engine->roster, slot));) {
        const v2i_vehicle *vehicle = engine->vehicles + slot;
        int silent = engine->clock_s - vehicle->touched_s > engine->site.coast_s;
        counts[silent ? V2I_LOST : vehicle->standing.status]++;
    }
}

v2i_result v2i_step_extended(v2i_engine *engine, int kind, const v2i_sounding *sounding,
                             const v2i_complex *samples, int count, v2i_extended_decision *decision,
                             uint16_t *codes, v2i_complex *digital) {
    *decision = (v2i_extended_decision){.psi_row_std_rad = UNKNOWN_PSI_STD_RAD, .lane = -1};
    return v2i_step(engine, kind, sounding, samples, count, &decision->decision, codes, digital);
}

v2i_result v2i_take_report_extended(v2i_engine *engine, const v2i_report *report,
                                    v2i_extended_decision *decision, uint16_t *codes,
                                    v2i_complex *digital) {
    *decision = (v2i_extended_decision){.psi_row_std_rad = UNKNOWN_PSI_STD_RAD, .lane = -1};
    return v2i_take_report(engine, report, &decision->decision, codes, digital);
}
