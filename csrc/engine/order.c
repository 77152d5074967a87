/* Keeps each vehicle's inputs in order of time, and alone decides that a clock has restarted.
 *
 * An input that leaps ahead may follow a gap, or may have a stray stamp. Only the next one can
 * tell, so the leap is taken, and the state before it is kept to go back to. Inputs that stay
 * behind are late, until there are so many that the clock must have started again. */
#include "engine/engine.h"

#include "position/parameters.h"

/* A report is not carried further in time than this, and an input this late is far behind. */
static const double FAR_S = 2;
/* The late inputs in a row that restart a track when they are far behind. */
enum { LATE_FAR = 3 };
/* The same when they are not. */
enum { LATE_NEAR = 24 };
/* A step in time is odd if it differs from the period by this factor. */
static const double ODD_STEP = 5;
/* So many more odd steps than twice the even ones are warned of. */
enum { ODD_STEPS_WARNED = 4 };

static v2i_track *checkpoint_of(const v2i_turn *turn) {
    return turn->unit->checkpoints + turn->slot;
}

V2I_RARE static void keep(const v2i_turn *turn) {
    *checkpoint_of(turn) = *turn->track;
    turn->track->has_checkpoint = 1;
}

static void keep_if_leaping(const v2i_turn *turn) {
    if (turn->time_s - turn->track->time_s > turn->engine->leap_s)
        keep(turn);
}

/* Goes back if this sounding belongs between the checkpoint and the leap. */
static int go_back(const v2i_turn *turn) {
    v2i_track *track = turn->track, *before = checkpoint_of(turn);
    double time_s = turn->time_s;
    if (!track->has_checkpoint || time_s <= before->sounded_s ||
        (time_s >= track->sounded_s && time_s >= track->time_s - turn->engine->leap_s))
        return 0;
    before->has_aside = track->has_aside;
    before->aside = track->aside;
    *track = *before;
    return 1;
}

static void count_step(v2i_track *track, double step_s, double period_s) {
    if (step_s < 0 || isinf(step_s))
        return;
    if (step_s > ODD_STEP * period_s || ODD_STEP * step_s < period_s)
        track->odd_steps += track->odd_steps < 3 * ODD_STEPS_WARNED;
    else if (track->odd_steps)
        track->odd_steps = (uint8_t)larger(track->odd_steps - 2, 0);
}

int v2i_has_odd_steps(const v2i_track *track) {
    return track->odd_steps >= ODD_STEPS_WARNED;
}

/* In a corridor the car's time starts again only when its present does, and not with one unit's. */
static void restart_clock(const v2i_turn *turn) {
    v2i_restart_track(turn);
    turn->track->has_new_clock = turn->engine->count == 1;
}

static void move_on(const v2i_turn *turn) {
    v2i_track *track = turn->track;
    track->late = track->has_aside = track->has_checkpoint = 0;
    keep_if_leaping(turn);
    track->sounded_s = turn->time_s;
}

void v2i_order_next_sounding(const v2i_turn *turn) {
    count_step(turn->track, turn->time_s - turn->track->sounded_s, turn->engine->period_s);
    turn->track->has_new_clock = 0;
    move_on(turn);
}

v2i_result v2i_order_sounding(const v2i_turn *turn, int *again) {
    v2i_track *track = turn->track;
    int is_redone = go_back(turn), can_search = !v2i_is_paper(turn->unit);
    double behind_s = track->sounded_s - turn->time_s;
    count_step(track, -behind_s, turn->engine->period_s);
    track->has_new_clock = 0;
    if (behind_s == 0)
        return V2I_DUPLICATE;
    /* A report and then a sounding that are both far behind show a new clock at once. */
    int has_report = track->has_aside && fabs(turn->time_s - track->aside.time_s) <= FAR_S;
    if (behind_s > 0 && !(has_report && behind_s > turn->engine->leap_s) &&
        (!can_search || ++track->late < (behind_s > FAR_S ? LATE_FAR : LATE_NEAR)))
        return V2I_LATE;
    if (behind_s > 0 || (can_search && track->time_s - turn->time_s > FAR_S)) {
        restart_clock(turn);
        is_redone = 1;
    }
    *again = is_redone && has_report;
    move_on(turn);
    return V2I_OK;
}

v2i_result v2i_order_report(const v2i_turn *turn, const v2i_report *report) {
    v2i_track *track = turn->track;
    double age_s = track->time_s - report->time_s;
    int is_sounded = track->sounded_s > -INFINITY;
    if (is_sounded && !track->has_checkpoint)
        keep_if_leaping(turn);
    track->has_aside = fabs(age_s) > turn->engine->leap_s;
    track->aside = *report;
    track->has_new_clock = 0;
    if (age_s > FAR_S) {
        /* While a car is being sounded, its radio's clock is the one that counts. */
        if (is_sounded || ++track->late < LATE_FAR)
            return V2I_LATE;
        restart_clock(turn);
    }
    track->late *= (uint8_t)is_sounded;
    return V2I_OK;
}

/* The position is kept from before a leap too. If the present goes back further than that, the
 * clock is a new one. */
V2I_RARE static void jump(const v2i_turn *turn, double time_s) {
    const v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    v2i_position *before = engine->checkpoints + turn->slot;
    before->store = car->position.store + engine->stores_bytes;
    if (time_s > car->present_s)
        v2i_position_copy(before, &car->position, &engine->model);
    else if (car->has_checkpoint && time_s >= before->estimate.time_s - engine->slack_s)
        v2i_position_copy(&car->position, before, &engine->model);
    else if (car->position.estimate.time_s - time_s > engine->leap_s) {
        v2i_position_reset(&car->position, &turn->unit->road, time_s);
        turn->track->has_new_clock |= engine->count > 1;
    }
    car->has_checkpoint = time_s > car->present_s;
}

void v2i_set_present(const v2i_turn *turn, double time_s) {
    if (!turn->engine->has_positions)
        return;
    if (fabs(time_s - turn->car->present_s) > turn->engine->leap_s)
        jump(turn, time_s);
    turn->car->present_s = time_s;
}

v2i_report v2i_report_at(v2i_report report, double time_s) {
    double age_s = time_s - report.time_s;
    v2i_complex_double driven_m = polar(report.speed_mps * age_s, report.heading_rad);
    double along_std_m = age_s * hypot(report.speed_std_mps, ACCEL_STD_MPS2 * age_s / 2);
    report.x_m += (float)driven_m.re;
    report.y_m += (float)driven_m.im;
    report.x_std_m = (float)hypot(report.x_std_m, along_std_m * cos(report.heading_rad));
    report.y_std_m = (float)hypot(report.y_std_m, along_std_m * sin(report.heading_rad));
    report.speed_std_mps = (float)hypot(report.speed_std_mps, ACCEL_STD_MPS2 * age_s);
    report.time_s = time_s;
    return report;
}
