/* Keeps each vehicle's inputs in order of time.
 *
 * An input that leaps ahead may follow a gap, or may have a stray stamp. Only the next one can
 * tell, so the leap is taken, and the state before it is kept to go back to. Inputs that stay
 * behind are late, until there are so many that the clock must have started again. */
#include "engine/engine.h"

#include <string.h>

static const double LEAP_PERIODS = 2.5;    /* less is jitter, or one lost sounding */
static const double FAR_S = 2;             /* a report is not carried further in time */
static const double REPORT_ACCEL_MPS2 = 2; /* that is allowed for meanwhile */
enum { LATE_FAR = 3, LATE_NEAR = 24 }; /* late inputs in a row that restart: far behind, and not */
static const double ODD_STEP = 5;      /* times the period, or that much less */
enum { ODD_STEPS_WARNED = 4, MOST_ODD_STEPS = 12, EVEN_STEP_WORTH = 2 };

static double leap_s(const v2i_engine *engine) {
    return LEAP_PERIODS * engine->site.config.period_s;
}

static v2i_vehicle *checkpoint_of(const v2i_engine *engine, int slot) {
    return (v2i_vehicle *)(engine->checkpoints + (size_t)slot * engine->vehicle_bytes);
}

static void keep_if_leaping(v2i_engine *engine, int slot, double time_s) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    if (time_s - vehicle->standing.time_s <= leap_s(engine))
        return;
    memcpy(checkpoint_of(engine, slot), vehicle, engine->vehicle_bytes);
    vehicle->has_checkpoint = 1;
}

/* Goes back if this sounding belongs between the checkpoint and the leap. */
static int go_back(v2i_engine *engine, int slot, double time_s) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot), *before = checkpoint_of(engine, slot);
    if (!vehicle->has_checkpoint || time_s <= before->sounded_s ||
        (time_s >= vehicle->sounded_s && time_s >= vehicle->standing.time_s - leap_s(engine)))
        return 0;
    before->has_aside = vehicle->has_aside;
    before->aside = vehicle->aside;
    memcpy(vehicle, before, engine->vehicle_bytes);
    return 1;
}

static void count_step(const v2i_engine *engine, v2i_vehicle *vehicle, double step_s) {
    double period_s = engine->site.config.period_s;
    if (step_s < 0 || isinf(step_s))
        return;
    if (step_s > ODD_STEP * period_s || ODD_STEP * step_s < period_s)
        vehicle->odd_steps += vehicle->odd_steps < MOST_ODD_STEPS;
    else if (vehicle->odd_steps)
        vehicle->odd_steps = (int)larger(vehicle->odd_steps - EVEN_STEP_WORTH, 0);
}

int v2i_has_odd_steps(const v2i_vehicle *vehicle) {
    return vehicle->odd_steps >= ODD_STEPS_WARNED;
}

static void restart(v2i_engine *engine, v2i_vehicle *vehicle, double time_s) {
    v2i_report aside = vehicle->aside;
    v2i_restart(engine, vehicle, vehicle->standing.decision.vehicle, time_s);
    vehicle->aside = aside;
}

static void move_on(v2i_engine *engine, int slot, double time_s) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    vehicle->late = vehicle->has_aside = vehicle->has_checkpoint = 0;
    keep_if_leaping(engine, slot, time_s);
    vehicle->sounded_s = time_s;
}

void v2i_order_next_sounding(v2i_engine *engine, int slot, double time_s) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    count_step(engine, vehicle, time_s - vehicle->sounded_s);
    move_on(engine, slot, time_s);
}

V2I_RARE v2i_result v2i_order_sounding(v2i_engine *engine, int slot, double time_s,
                                       const v2i_report **again) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    int is_redone = go_back(engine, slot, time_s), can_search = engine->tracker.can_search;
    double behind_s = vehicle->sounded_s - time_s;
    count_step(engine, vehicle, -behind_s);
    if (behind_s == 0)
        return V2I_DUPLICATE;
    /* A report and then a sounding that are both far behind show a new clock at once. */
    int has_report = vehicle->has_aside && fabs(time_s - vehicle->aside.time_s) <= FAR_S;
    if (behind_s > 0 && !(has_report && behind_s > leap_s(engine)) &&
        (!can_search || ++vehicle->late < (behind_s > FAR_S ? LATE_FAR : LATE_NEAR)))
        return V2I_LATE;
    if (behind_s > 0 || (can_search && vehicle->standing.time_s - time_s > FAR_S)) {
        restart(engine, vehicle, time_s);
        is_redone = 1;
    }
    *again = is_redone && has_report ? &vehicle->aside : NULL;
    move_on(engine, slot, time_s);
    return V2I_OK;
}

v2i_result v2i_order_report(v2i_engine *engine, int slot, const v2i_report *report) {
    v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    double age_s = vehicle->standing.time_s - report->time_s;
    int is_sounded = vehicle->sounded_s > -INFINITY;
    if (is_sounded && !vehicle->has_checkpoint)
        keep_if_leaping(engine, slot, report->time_s);
    vehicle->has_aside = fabs(age_s) > leap_s(engine);
    vehicle->aside = *report;
    if (age_s > FAR_S) {
        /* While a car is being sounded, its radio's clock is the one that counts. */
        if (is_sounded || ++vehicle->late < LATE_FAR)
            return V2I_LATE;
        restart(engine, vehicle, report->time_s);
    }
    vehicle->late *= is_sounded;
    return V2I_OK;
}

int v2i_is_long_past(const v2i_engine *engine, const v2i_vehicle *vehicle, double time_s) {
    return vehicle->sounded_s - time_s > leap_s(engine);
}

v2i_report v2i_report_at(v2i_report report, double time_s) {
    double age_s = time_s - report.time_s;
    v2i_number driven_m = polar(report.speed_mps * age_s, report.heading_rad);
    double along_std_m = age_s * hypot(report.speed_std_mps, REPORT_ACCEL_MPS2 * age_s / 2);
    report.x_m += (float)driven_m.re;
    report.y_m += (float)driven_m.im;
    report.x_std_m = (float)hypot(report.x_std_m, along_std_m * cos(report.heading_rad));
    report.y_std_m = (float)hypot(report.y_std_m, along_std_m * sin(report.heading_rad));
    report.speed_std_mps = (float)hypot(report.speed_std_mps, REPORT_ACCEL_MPS2 * age_s);
    report.time_s = time_s;
    return report;
}
