/* The control flow of an input, from its check to its answer.
 *
 * Soundings are taken in groups. Each is begun in turn, the filters of all are run at once, and
 * each is finished in turn. A single step is a group of one. */
#include "corridor/corridor.h"
#include "engine/batch.h"

/* time_s: to which the report is carried. */
V2I_RARE static void take_report(const v2i_turn *turn, v2i_report report, double time_s,
                                 v2i_outcome *outcome) {
    v2i_track *track = turn->track;
    if (time_s != report.time_s)
        report = v2i_report_at(report, time_s);
    if (v2i_is_paper(turn->unit)) {
        v2i_paper_start(&track->paper, &turn->unit->sensor, &report);
        outcome->reason = track->beam < 0 ? V2I_REPORTED : V2I_KEPT;
    } else {
        v2i_tracker_pass_time(&turn->unit->sensor, &track->tracker, time_s - track->time_s);
        v2i_share_report(turn, &report, outcome);
    }
    track->time_s = time_s;
}

/* Only a sounding that changes nothing outside its own car may join a group that has begun. */
static int is_ordinary(const v2i_turn *turn, const v2i_input *input) {
    return turn->track && !turn->track->is_in_group && v2i_is_next(turn->track, turn->time_s) &&
           (turn->engine->count == 1 || !v2i_is_returning(turn, input));
}

V2I_RARE static v2i_result make_ready(v2i_turn *turn, const v2i_input *input, int *again) {
    if (!v2i_admit(turn))
        return V2I_FULL;
    if (turn->engine->count > 1 && v2i_is_returning(turn, input))
        v2i_restart_track(turn);
    return v2i_order_sounding(turn, again);
}

/* Returns 0, and has changed nothing, if the sounding must wait for a group of its own. */
static int begin(v2i_turn *turn, v2i_step_state *step, int is_first) {
    v2i_input *input = &step->input;
    int again = 0;
    v2i_look_up(turn);
    step->is_linear = 0;
    turn->result = v2i_read_input(turn->unit, turn->track, input, &turn->field);
    if (!turn->result && is_ordinary(turn, input))
        v2i_order_next_sounding(turn);
    else if (!is_first)
        return 0;
    else if (!turn->result)
        turn->result = make_ready(turn, input, &again);
    if (turn->result)
        return 1;

    v2i_track *track = turn->track;
    v2i_outcome reported = {0};
    turn->is_in_step = turn->engine->count == 1 || v2i_keep_in_step(turn, turn->time_s);
    if (turn->engine->count == 1)
        v2i_set_present(turn, turn->time_s);
    if (again)
        take_report(turn, track->aside, turn->time_s, &reported);
    double elapsed_s = turn->time_s - track->time_s;
    track->time_s = turn->time_s;
    track->is_in_group = 1;
    turn->unit->taken++;
    v2i_touch(turn);
    step->tracker = &track->tracker;
    step->slot = turn->slot;
    if (v2i_is_paper(turn->unit))
        v2i_paper_step(&track->paper, &turn->unit->sensor, &turn->unit->config,
                       &turn->unit->road.pose, elapsed_s, input, &step->outcome);
    else
        v2i_tracker_begin(&turn->unit->sensor, step, elapsed_s, track->plan);
    step->outcome.reason = reported.reason;
    return 1;
}

static void finish(v2i_turn *turn, v2i_step_state *step, v2i_outputs out) {
    const v2i_engine *engine = turn->engine;
    if (!turn->result) {
        turn->track->is_in_group = 0;
        if (!v2i_is_paper(turn->unit))
            v2i_tracker_finish(&turn->unit->sensor, step);
        if (step->input.delay.std_s && engine->has_positions)
            v2i_gather_delay(turn, step);
        if (engine->count > 1)
            v2i_corridor_take(turn, step);
        else if (engine->has_positions && (step->outcome.reason || v2i_is_due(turn)))
            v2i_locate(turn);
        v2i_decide(turn, &step->outcome);
    }
    v2i_answer(turn, &step->outcome, out);
}

/* Takes the next group, from `row` on. Returns its count of rows.
 *
 * What the receiver has learnt comes into force at fixed counts of soundings, and no group reaches
 * across one. So it does not matter how a stream is cut into batches. */
static inline int take_group(v2i_engine *engine, int index, const v2i_batch *batch, size_t row,
                             int most) {
    v2i_unit *unit = engine->units + index;
    v2i_turn turns[V2I_MOST_CARS];
    int count = 0;
    do {
        v2i_step_state *step = engine->steps + count;
        const size_t at = row + (size_t)count;
        step->input.kind = batch->kind;
        step->input.count = batch->count;
        step->input.given = batch->samples ? batch->samples + at * batch->sample_step : NULL;
        memcpy(&step->input.sounding, batch->soundings + at * batch->sounding_step,
               sizeof(v2i_sounding));
        step->input.delay.std_s = 0;
        if (batch->delays)
            memcpy(&step->input.delay, batch->delays + at * batch->delay_step, sizeof(v2i_delay));
        turns[count] = (v2i_turn){.engine = engine,
                                  .unit = unit,
                                  .index = index,
                                  .vehicle = step->input.sounding.vehicle,
                                  .time_s = step->input.sounding.time_s,
                                  .is_sounding = 1};
        if (!begin(turns + count, step, !count))
            break;
    } while (++count < most && unit->taken % V2I_MOST_CARS && !turns->result);
    v2i_tracker_filter(&unit->sensor, engine->steps, count);
    for (int k = 0; k < count; k++, row++)
        finish(turns + k, engine->steps + k,
               (v2i_outputs){batch->decisions + row,
                             batch->codes ? (void *)(batch->codes + row * batch->code_step) : NULL,
                             batch->digital ? (void *)(batch->digital + row * batch->digital_step)
                                            : NULL});
    if (unit->sensor.receiver.has_news && unit->taken % V2I_MOST_CARS == 0)
        v2i_receiver_apply(&unit->sensor.receiver);
    return count;
}

/* Readings of power stay in the unit's scratch until they are finished, so they go one by one. */
static inline uint32_t take_rows(v2i_engine *engine, int index, const v2i_batch *batch) {
    const size_t most = batch->kind == V2I_POWERS ? 1 : V2I_MOST_CARS;
    uint32_t warnings = 0;
    for (size_t row = 0; row < batch->rows;) {
        size_t left = batch->rows - row;
        for (int count = take_group(engine, index, batch, row, (int)(left < most ? left : most));
             count--; row++)
            warnings |= batch->decisions[row].warnings;
    }
    return warnings;
}

V2I_FLAT_VECTOR static uint32_t take_rows_with_vectors(v2i_engine *engine, int index,
                                                       const v2i_batch *batch) {
    return take_rows(engine, index, batch);
}

uint32_t v2i_step_batch(v2i_corridor *engine, int unit, const v2i_batch *batch) {
    return engine->units[unit].sensor.array.kernels->cars
               ? take_rows_with_vectors(engine, unit, batch)
               : take_rows(engine, unit, batch);
}

static v2i_result refuse_unit(uint32_t vehicle, v2i_decision *decision) {
    *decision = (v2i_decision){.vehicle = vehicle, .result = V2I_BAD_UNIT, .lane = -1};
    return V2I_BAD_UNIT;
}

v2i_result v2i_corridor_step_with_delay(v2i_corridor *engine, int unit, int kind,
                                        const v2i_sounding *sounding, const v2i_delay *delay,
                                        const v2i_complex *samples, int count,
                                        v2i_decision *decision, uint16_t *codes,
                                        v2i_complex *digital) {
    if (!engine || !sounding || !decision)
        return V2I_BAD_VALUE;
    if (unit < 0 || unit >= engine->count)
        return refuse_unit(sounding->vehicle, decision);
    v2i_step_batch(engine, unit,
                   &(v2i_batch){kind, count, 1, (const char *)sounding, (const char *)samples, 0, 0,
                                decision, (char *)codes, (char *)digital, 0, 0, (const char *)delay,
                                0});
    return (v2i_result)decision->result;
}

v2i_result v2i_corridor_step(v2i_corridor *engine, int unit, int kind, const v2i_sounding *sounding,
                             const v2i_complex *samples, int count, v2i_decision *decision,
                             uint16_t *codes, v2i_complex *digital) {
    return v2i_corridor_step_with_delay(engine, unit, kind, sounding, NULL, samples, count,
                                        decision, codes, digital);
}

v2i_result v2i_corridor_take_report(v2i_corridor *engine, int unit, const v2i_report *report,
                                    v2i_decision *decision, uint16_t *codes, v2i_complex *digital) {
    if (!engine || !report || !decision)
        return V2I_BAD_VALUE;
    if (unit < 0 || unit >= engine->count)
        return refuse_unit(report->vehicle, decision);
    v2i_turn turn = {.engine = engine,
                     .unit = engine->units + unit,
                     .index = unit,
                     .vehicle = report->vehicle,
                     .time_s = report->time_s};
    v2i_outcome outcome = {.result = V2I_OK};
    v2i_look_up(&turn);
    turn.result = v2i_check_report(report, &turn.field);
    if (!turn.result)
        turn.result = v2i_admit(&turn) ? v2i_order_report(&turn, report) : V2I_FULL;
    if (!turn.result) {
        double time_s = larger(report->time_s, turn.track->time_s);
        turn.is_in_step = 1;
        if (engine->count == 1)
            v2i_set_present(&turn, time_s);
        else
            v2i_corridor_take_report_time(&turn, time_s);
        take_report(&turn, *report, time_s, &outcome);
        v2i_touch(&turn);
        v2i_decide(&turn, &outcome);
    }
    v2i_answer(&turn, &outcome, (v2i_outputs){decision, codes, digital});
    return (v2i_result)decision->result;
}

v2i_result v2i_step(v2i_engine *engine, int kind, const v2i_sounding *sounding,
                    const v2i_complex *samples, int count, v2i_decision *decision, uint16_t *codes,
                    v2i_complex *digital) {
    return v2i_corridor_step(engine, 0, kind, sounding, samples, count, decision, codes, digital);
}

v2i_result v2i_take_report(v2i_engine *engine, const v2i_report *report, v2i_decision *decision,
                           uint16_t *codes, v2i_complex *digital) {
    return v2i_corridor_take_report(engine, 0, report, decision, codes, digital);
}
