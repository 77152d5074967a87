/* One unit's input, from its own engine to the answer. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"
#include "engine/batch.h"
#include "support/status.h"

/* An input, and where its answer goes. */
typedef struct {
    int unit, slot;
    v2i_car *car;
    v2i_decision *decision;
    uint16_t *codes;
    v2i_complex *digital;
} turn;

/* Makes the unit's link if it is new to the car. Returns whether it was. */
static int introduce(const turn *now) {
    v2i_car *car = now->car;
    if (v2i_has(car->known, now->unit))
        return 0;
    if (!car->known)
        car->lead = car->serving = now->unit;
    car->known |= v2i_only(now->unit);
    car->links[now->unit] =
        (v2i_link){.time_s = -INFINITY, .guided_s = -INFINITY, .missed_s = -INFINITY, .shadow = 1};
    return 1;
}

/* Takes note of what the unit's own engine has decided. Returns whether the link has begun or
 * ceased to hear the car, or has jumped. */
static int read_link(const v2i_corridor *corridor, const turn *now) {
    v2i_car *car = now->car;
    v2i_link *link = car->links + now->unit;
    const v2i_engine *engine = corridor->engines[now->unit];
    const v2i_decision *decision = now->decision;
    v2i_units own = v2i_only(now->unit), before = car->hearing & own;
    v2i_view_of(engine, decision->vehicle, &link->view);
    link->status = decision->status;
    car->silent &= ~own;
    if (decision->status != V2I_TRACKING || !(before || link->view.is_sure)) {
        car->hearing &= ~own;
        link->agreed_s = link->left_out_s = link->blocked_score = 0;
        return before != 0;
    }
    link->point_m = (v2i_number){decision->x_m, decision->y_m};
    link->is_standing = fabs(decision->speed_mps) < STANDING_MPS;
    link->snr = decision->snr;
    link->has_heard = 1;
    link->is_on_trust = 0;
    car->hearing |= own;
    return !before || decision->reason == V2I_REACQUIRED;
}

/* A unit that has fallen behind no longer hears the car. It is silent unless it was told to rest or
 * only its clock is off. Returns whether any was dropped. */
static int drop_the_silent(const v2i_corridor *corridor, v2i_car *car) {
    v2i_units before = car->hearing;
    V2I_FOR_EACH (unit, car->hearing | car->silent) {
        v2i_link *link = car->links + unit;
        double behind_s = car->settled_s - link->time_s;
        if (behind_s <= corridor->slack_s && link->time_s <= car->time_s)
            continue;
        car->hearing &= ~v2i_only(unit);
        link->missed_s = car->time_s;
        if (!link->rest_periods && !link->strays && within(behind_s, 0, corridor->coast_s))
            car->silent |= v2i_only(unit);
        else
            car->silent &= ~v2i_only(unit);
    }
    return car->hearing != before;
}

/* Gives a report to the unit's engine, and answers with the plan and beam that follow from it. */
static void tell(v2i_corridor *corridor, const turn *now, const v2i_report *report) {
    v2i_decision *decision = now->decision, before = *decision;
    v2i_take_report(corridor->engines[now->unit], report, now->decision, now->codes, now->digital);
    decision->time_s = before.time_s;
    decision->result = before.result;
    decision->innovation = before.innovation;
    decision->reason = before.reason                   ? before.reason
                       : before.beam != decision->beam ? V2I_MOVED
                                                       : V2I_KEPT;
    now->decision->field = 0;
    now->car->links[now->unit].guided_s = before.time_s;
}

static void guide(v2i_corridor *corridor, const turn *now) {
    const v2i_decision *decision = now->decision;
    v2i_report report =
        v2i_track_as_report(corridor, now->car, now->unit, decision->vehicle, decision->time_s);
    tell(corridor, now, &report);
}

/* The lead carries on from the joint track once it is alone, and any other link is pointed at the
 * track until it agrees with it. */
static void share_track(v2i_corridor *corridor, const turn *now) {
    v2i_car *car = now->car;
    v2i_link *link = car->links + now->unit;
    double unheard_s = fabs(car->time_s - car->heard_s);
    if (now->unit == car->lead && car->is_joint &&
        (fabs(car->time_s - car->joined_s) > ALONE_S || !car->members)) {
        guide(corridor, now);
        car->is_joint = 0;
    }
    if (now->unit == car->lead && !car->is_joint) {
        if (car->has_report)
            tell(corridor, now, &car->report);
        car->has_report = 0;
        if (v2i_has_track(now->decision->status) && (car->members || car->is_placed))
            v2i_track_copy(corridor, car, now->decision);
    } else if (v2i_has(car->hearing, now->unit) && !link->left_out_s) {
        link->guided_s = link->time_s;
    } else if (car->is_placed && unheard_s < corridor->coast_s / 2 &&
               !v2i_track_is_unsure(corridor, car) &&
               !(fabs(link->time_s - link->guided_s) < GUIDE_S) &&
               v2i_track_can_guide(corridor, car, now->unit)) {
        guide(corridor, now);
        link->is_on_trust = !link->has_heard;
    }
}

static void review(v2i_corridor *corridor, v2i_car *car) {
    double elapsed_s = smaller(fabs(car->time_s - car->reviewed_s), REVIEW_S);
    v2i_review_members(corridor, car, elapsed_s);
    v2i_choose_listeners(corridor, car, elapsed_s);
    car->reviewed_s = car->time_s;
}

static int status_of(const v2i_corridor *corridor, const v2i_car *car) {
    if (car->members & car->hearing)
        return V2I_TRACKING;
    int is_told = !car->is_joint && v2i_is_in_touch(corridor, car, car->lead);
    return is_told && car->links[car->lead].status == V2I_TRACKING ? V2I_TRACKING : V2I_COASTING;
}

/* Puts the car's track over the unit's own decision. */
static void answer(const v2i_corridor *corridor, const turn *now, int is_in_step) {
    const v2i_car *car = now->car;
    v2i_decision *decision = now->decision;
    decision->unit = decision->serving_unit = (uint8_t)now->unit;
    if (!car)
        return;
    decision->serving_unit = (uint8_t)car->serving;
    if (!v2i_has(car->known, now->unit))
        return;
    const v2i_link *link = car->links + now->unit;
    int is_left_out = v2i_has(car->hearing, now->unit) && link->left_out_s >= LEFT_OUT_WARNED_S;
    v2i_units concerned = car->members | v2i_only(now->unit);
    if (is_left_out || car->is_disputed || corridor->suspects & concerned)
        decision->warnings |= V2I_UNIT_DISAGREES;
    /* A clock is wrong only against another that has gone on meanwhile. */
    if (link->strays >= STRAYS_WARNED && link->strays > car->strays)
        decision->warnings |= V2I_UNIT_CLOCK;
    if (car->silent)
        decision->warnings |= V2I_UNIT_SILENT;
    if (!is_in_step || !car->is_placed)
        return;
    if (car->is_joint || now->unit != car->lead || !v2i_has_track(decision->status))
        v2i_track_describe_for(corridor, car, now->unit, decision);
    v2i_track_allow_for_rivals(car, decision);
    decision->status = (uint8_t)status_of(corridor, car);
    decision->rest_periods = (uint8_t)link->rest_periods;
}

static void touch(v2i_corridor *corridor, const turn *now) {
    v2i_entry *entry = corridor->table.entries + now->slot;
    double time_s = now->car->time_s;
    entry->status = now->decision->status;
    v2i_table_touch(&corridor->table, now->slot, time_s, time_s - entry->time_s);
    for (int freed = 0, slot; freed < 2 && (slot = v2i_table_gone(&corridor->table, time_s));
         freed++)
        v2i_corridor_remove(corridor, slot);
}

static void take_sounding(v2i_corridor *corridor, const turn *now, double time_s) {
    v2i_car *car = now->car;
    v2i_link *link = car->links + now->unit;
    const v2i_sighting *sighting = &v2i_site_of(corridor, now->unit)->sighting;
    int has_changed = introduce(now) || v2i_has(car->silent, now->unit);
    if (!v2i_keep_in_step(corridor, car, now->unit, time_s)) {
        link->rest_periods = 0;
        answer(corridor, now, 0);
        return;
    }
    if (!(fabs(car->time_s - car->heard_s) <= corridor->coast_s))
        car->is_placed = car->is_joint = car->was_served = 0;
    if (car->filter_s > car->time_s + corridor->slack_s)
        car->is_joint = 0;
    if (read_link(corridor, now)) {
        car->members &= ~v2i_only(now->unit);
        has_changed = 1;
    }
    has_changed |= drop_the_silent(corridor, car);
    v2i_watch_for_blockage(link, sighting);
    if (car->is_joint && v2i_has(car->members, now->unit) && sighting->information.at[0] > 0)
        v2i_track_take_sighting(corridor, car, now->unit, sighting);
    if (has_changed || fabs(car->time_s - car->reviewed_s) >= REVIEW_S)
        review(corridor, car);
    if (v2i_has(car->members & car->hearing, now->unit))
        car->heard_s = time_s;
    share_track(corridor, now);
    now->decision->handover = (uint8_t)v2i_choose_server(corridor, car);
    link->rest_periods = v2i_rest_periods(corridor, car, now->unit, now->decision->vehicle);
    answer(corridor, now, 1);
    if (link->rest_periods && !link->ignores_rest) {
        car->hearing &= ~v2i_only(now->unit);
        car->members &= ~v2i_only(now->unit);
    }
    touch(corridor, now);
}

static turn begin(v2i_corridor *corridor, int unit, uint32_t vehicle, v2i_decision *decision,
                  uint16_t *codes, v2i_complex *digital) {
    int slot = v2i_table_find(&corridor->table, vehicle);
    return (turn){unit, slot, slot ? v2i_car_in(corridor, slot) : NULL, decision, codes, digital};
}

/* Gives a new car a slot. Returns whether the input, which its engine has seen, is to be taken. */
static int accept(v2i_corridor *corridor, turn *now) {
    v2i_decision *decision = now->decision;
    if (decision->result < V2I_LATE && !now->car) {
        now->slot = v2i_corridor_admit(corridor, decision->vehicle, decision->time_s);
        now->car = now->slot ? v2i_car_in(corridor, now->slot) : NULL;
        if (!now->car) {
            v2i_release(corridor->engines[now->unit], decision->vehicle);
            decision->result = V2I_FULL;
        }
    }
    if (decision->result < V2I_LATE)
        return 1;
    answer(corridor, now,
           now->car && fabs(decision->time_s - now->car->time_s) <= corridor->slack_s);
    return 0;
}

static v2i_result refuse_unit(uint32_t vehicle, v2i_decision *decision) {
    *decision = (v2i_decision){.vehicle = vehicle, .result = V2I_BAD_UNIT, .lane = -1};
    return V2I_BAD_UNIT;
}

/* After a rest a link starts again from the track. If it has not found the car there, it searches
 * as it would by itself, since its pose or the track may be wrong. */
static int must_restart(const v2i_link *link, double time_s, int is_poll) {
    if (!(time_s > link->time_s))
        return 0;
    if (link->rest_periods && is_poll)
        return 1;
    return link->is_on_trust && link->status != V2I_TRACKING &&
           link->time_s - link->guided_s > TRUST_S;
}

/* The car that this unit is likely to sound after the one in hand. */
static void prefetch_next(const v2i_corridor *corridor, int unit, uint32_t vehicle) {
    const v2i_track_table *own = &corridor->engines[unit]->table;
    int next = own->entries[v2i_table_find(own, vehicle)].newer;
    int slot = v2i_table_find(&corridor->table, own->entries[next].vehicle);
    const v2i_car *car = v2i_car_in(corridor, slot);
    v2i_prefetch(car, sizeof *car);
    v2i_prefetch(car->links + unit, sizeof *car->links);
}

size_t v2i_corridor_look_ahead(v2i_corridor *corridor, int unit, const v2i_batch *batch,
                               size_t row) {
    return v2i_look_ahead(corridor->engines[unit], batch, row);
}

v2i_result v2i_corridor_step(v2i_corridor *corridor, int unit, int kind,
                             const v2i_sounding *sounding, const v2i_complex *samples, int count,
                             v2i_decision *decision, uint16_t *codes, v2i_complex *digital) {
    if (!corridor || !sounding || !decision)
        return V2I_BAD_VALUE;
    if (unit < 0 || unit >= corridor->count)
        return refuse_unit(sounding->vehicle, decision);
    v2i_engine *engine = corridor->engines[unit];
    if (corridor->count == 1)
        return v2i_step(engine, kind, sounding, samples, count, decision, codes, digital);

    prefetch_next(corridor, unit, sounding->vehicle);
    turn now = begin(corridor, unit, sounding->vehicle, decision, codes, digital);
    v2i_link *link = now.car && v2i_has(now.car->known, unit) ? now.car->links + unit : NULL;
    int is_poll = !count || (kind == V2I_CHAINS && !sounding->plan);
    if (link && link->rest_periods)
        link->ignores_rest = !is_poll;
    int is_back = link && v2i_has(now.car->silent, unit) && sounding->time_s > link->time_s;
    if (is_back || (link && must_restart(link, sounding->time_s, is_poll))) {
        v2i_release(engine, sounding->vehicle);
        link->guided_s = link->rest_periods || is_back ? -INFINITY : link->time_s;
        link->has_heard = link->is_on_trust = 0;
        link->shadow = is_back ? 1 : link->shadow;
    }
    engine->site.sighting = (v2i_sighting){0};
    v2i_step(engine, kind, sounding, samples, count, decision, codes, digital);
    if (accept(corridor, &now))
        take_sounding(corridor, &now, sounding->time_s);
    return (v2i_result)decision->result;
}

/* A report starts the track, or else goes to the filter that holds it. */
static void take_report(v2i_corridor *corridor, const turn *now, const v2i_report *report) {
    v2i_car *car = now->car;
    v2i_link *link = car->links + now->unit;
    int is_new = introduce(now);
    if (car->known == v2i_only(now->unit) && is_new)
        v2i_keep_in_step(corridor, car, now->unit, report->time_s);
    if (car->is_joint) {
        v2i_track_take_position(car, report);
    } else if (car->members & car->hearing & ~v2i_only(now->unit)) {
        car->report = *report;
        car->has_report = 1;
    } else if (v2i_has_track(now->decision->status)) {
        car->lead = now->unit;
        v2i_view_of(corridor->engines[now->unit], report->vehicle, &link->view);
        v2i_track_copy(corridor, car, now->decision);
        car->filter_s = car->heard_s = link->view.time_s;
        car->unsure_until_s = -INFINITY;
        car->listening |= v2i_only(now->unit);
        link->status = now->decision->status;
        link->rest_periods = 0;
        V2I_FOR_EACH (unit, car->members ? 0 : car->known)
            car->links[unit].guided_s = -INFINITY;
    }
    answer(corridor, now, car->is_joint || now->unit != car->lead);
    touch(corridor, now);
}

v2i_result v2i_corridor_take_report(v2i_corridor *corridor, int unit, const v2i_report *report,
                                    v2i_decision *decision, uint16_t *codes, v2i_complex *digital) {
    if (!corridor || !report || !decision)
        return V2I_BAD_VALUE;
    if (unit < 0 || unit >= corridor->count)
        return refuse_unit(report->vehicle, decision);
    v2i_result result = v2i_take_report(corridor->engines[unit], report, decision, codes, digital);
    if (corridor->count == 1)
        return result;
    turn now = begin(corridor, unit, report->vehicle, decision, codes, digital);
    if (accept(corridor, &now))
        take_report(corridor, &now, report);
    return (v2i_result)decision->result;
}
