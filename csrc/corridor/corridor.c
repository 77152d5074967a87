/* One unit's input in a corridor of several. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"
#include "position/parameters.h"
#include "tracker/paths.h"

/* Cars that appear together are given different phases, so that they are not audited together. */
void v2i_corridor_admit(const v2i_turn *turn) {
    v2i_car *car = turn->car;
    car->serving = turn->index;
    car->settled_s = car->reviewed_s = car->served_s = turn->time_s;
    car->placed_s = -INFINITY;
    car->audit_s = (0.5 + scatter(turn->vehicle)) * AUDIT_INTERVAL_S;
}

void v2i_corridor_introduce(const v2i_turn *turn) {
    turn->car->known |= v2i_only(turn->index);
    turn->car->listeners[turn->index] = (v2i_listener){
        .time_s = -INFINITY, .hinted_s = -INFINITY, .missed_s = -INFINITY, .shadow = 1};
}

int v2i_is_returning(const v2i_turn *turn, const v2i_input *input) {
    const v2i_listener *listener = turn->car->listeners + turn->index;
    return ((listener->rest_periods && !input->count) || v2i_has(turn->car->silent, turn->index)) &&
           turn->time_s > listener->time_s;
}

/* Notes what the unit's tracker makes of the car. Returns whether the unit has begun or ceased to
 * detect it. It begins only once it is sure, since a hint alone makes a tracker hopeful. */
static int listen_to(const v2i_turn *turn) {
    v2i_car *car = turn->car;
    v2i_listener *listener = car->listeners + turn->index;
    const v2i_sensor *sensor = &turn->unit->sensor;
    const v2i_tracker *tracker = &turn->track->tracker;
    const v2i_path *path = tracker->paths;
    v2i_units own = v2i_only(turn->index), before = car->detecting & own;
    car->silent &= ~own;
    if (tracker->status != V2I_TRACKING || !(before || path->score >= MOST_SCORE)) {
        car->detecting &= ~own;
        listener->left_out_s = listener->snr = 0;
        return before != 0;
    }
    car->detecting |= own;
    listener->has_detected = 1;
    listener->snr = (float)v2i_tracker_snr(sensor, tracker);
    listener->clear_snr =
        (float)smaller(listener->snr * tracker->clear_power / (v2i_power_of(path) + 1e-300), 1e12);
    /* The mean lags a blockage. */
    if (!v2i_is_clear(car, turn->index))
        listener->snr *= (float)smaller(path->filter.last_power / (v2i_power_of(path) + 1e-300), 1);
    listener->beams_per_s = (float)v2i_array_beams(
        &sensor->array, (v2i_pair){{path->filter.axis[0].rate, path->filter.axis[1].rate}});
    listener->soundings = (float)path->filter.soundings;
    listener->is_moving = path->is_moving | path->has_moved;
    return !before;
}

/* A unit that does not detect the car is told where the others or the reports put it. If it has yet
 * to find the car, and finds nothing there, its pose may be wrong, and it searches instead. */
static void guide(const v2i_turn *turn, v2i_outcome *outcome) {
    const v2i_car *car = turn->car;
    const v2i_position *position = &car->position;
    v2i_listener *listener = turn->car->listeners + turn->index;
    v2i_tracker *tracker = &turn->track->tracker;
    double hinted_s = fabs(turn->time_s - listener->hinted_s);
    if (!position->count || v2i_tracker_detects(tracker) ||
        !(fabs(car->present_s - position->seen_s) < SEARCH_INTERVAL_S) ||
        (tracker->status != V2I_SEARCHING && turn->index == car->lead))
        return;
    /* One angle of a new car says less than the search that every unit has begun. */
    if (position->is_blind && within(car->present_s - car->placed_s, 0, SEARCH_S))
        return;
    if (!listener->has_detected && hinted_s < TRIAL_S) {
        if (hinted_s > REVIEW_S && tracker->paths->is_car && tracker->count == 1)
            v2i_tracker_reset(&turn->unit->sensor, tracker, turn->slot);
        return;
    }
    if (hinted_s < SEARCH_INTERVAL_S || v2i_has(turn->engine->doubted, turn->index) ||
        v2i_is_vague(&position->estimate, &turn->unit->road.pose))
        return;
    listener->hinted_s = turn->time_s;
    v2i_hint hint = v2i_hint_for(turn, turn->time_s);
    if (v2i_tracker_take_hint(&turn->unit->sensor, tracker, &hint) && !outcome->reason)
        outcome->reason = V2I_REPORTED;
}

void v2i_corridor_take(v2i_turn *turn, v2i_step_state *step) {
    const v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    v2i_listener *listener = car->listeners + turn->index;
    v2i_units own = v2i_only(turn->index);
    if (listener->rest_periods)
        listener->ignores_rest = step->input.count > 0;
    if (!turn->is_in_step) {
        listener->rest_periods = 0;
        return;
    }
    int has_changed = v2i_has(car->silent, turn->index);
    has_changed |= listen_to(turn);
    has_changed |= v2i_drop_the_silent(engine, car);
    int was_placed = car->position.count > 0;
    if ((has_changed && !was_placed) || v2i_is_due(turn))
        v2i_locate(turn);
    if (!was_placed) {
        car->placed_s = car->present_s;
        car->was_served = 0;
    }
    double elapsed_s = fabs(car->present_s - car->reviewed_s);
    if (has_changed || turn->is_new || elapsed_s >= REVIEW_S) {
        v2i_choose_listeners(engine, car, smaller(elapsed_s, REVIEW_S));
        car->reviewed_s = car->present_s;
    }
    turn->handover = v2i_choose_server(engine, car);
    listener->rest_periods = v2i_rest_periods(turn);
    if (listener->rest_periods && !listener->ignores_rest)
        car->detecting &= ~own;
    else
        guide(turn, &step->outcome);
}

/* Only the first report of a car that no unit has sounded sets its present. */
void v2i_corridor_take_report_time(const v2i_turn *turn, double time_s) {
    v2i_car *car = turn->car;
    if (!car->detecting) {
        if (car->known == v2i_only(turn->index))
            v2i_keep_in_step(turn, time_s);
        car->lead = turn->index;
        car->listening |= v2i_only(turn->index);
        car->listeners[turn->index].rest_periods = 0;
    }
}

int v2i_status_of_car(const v2i_turn *turn) {
    const v2i_car *car = turn->car;
    if (car->detecting)
        return V2I_TRACKING;
    if (!car->position.count)
        return turn->track->tracker.status;
    int is_told = v2i_is_in_touch(turn->engine, car, car->lead) &&
                  !car->listeners[car->lead].rest_periods &&
                  turn->engine->units[car->lead].tracks[turn->slot].tracker.status == V2I_TRACKING;
    return is_told ? V2I_TRACKING : V2I_COASTING;
}

/* A unit that has no path of its own states the direction of the car's position. */
static void point_at_car(const v2i_turn *turn, v2i_decision *decision) {
    const v2i_pose *pose = &turn->unit->road.pose;
    const v2i_estimate *estimate = &turn->car->position.estimate;
    const v2i_complex_double point_m = {decision->x_m, decision->y_m};
    v2i_bearing at = v2i_bearing_at(pose, point_m, estimate->z_m);
    v2i_pair variance = v2i_direction_variance(&turn->unit->road, estimate, point_m, &at);
    decision->psi_rad = at.psi_rad.at[0];
    decision->psi_row_rad = at.psi_rad.at[1];
    decision->psi_std_rad = smaller(sqrt(larger(variance.at[0], 1e-18)), V2I_UNKNOWN_STD_RAD);
    if (pose->angles > 1)
        decision->psi_row_std_rad =
            smaller(sqrt(larger(variance.at[1], 1e-18)), V2I_UNKNOWN_STD_RAD);
}

void v2i_corridor_describe(const v2i_turn *turn, v2i_decision *decision) {
    const v2i_car *car = turn->car;
    const v2i_listener *listener = car->listeners + turn->index;
    decision->serving_unit = (uint8_t)car->serving;
    decision->handover = (uint8_t)turn->handover;
    if (!turn->track)
        return;
    if (listener->left_out_s >= LEFT_OUT_WARNED_S || car->is_disputed ||
        v2i_has(turn->engine->doubted, turn->index))
        decision->warnings |= V2I_UNIT_DISAGREES;
    /* A clock is wrong only against another that has gone on meanwhile. */
    if (listener->strays >= STRAYS_WARNED && listener->strays > car->strays)
        decision->warnings |= V2I_UNIT_CLOCK;
    if (car->silent) {
        decision->warnings |= V2I_UNIT_SILENT;
        decision->silent_unit = (uint8_t)__builtin_ctzll(car->silent);
    }
    if (listener->strays)
        return;
    if (car->position.count && !v2i_has(car->detecting, turn->index)) {
        point_at_car(turn, decision);
        decision->snr = 0;
    }
    decision->status = (uint8_t)v2i_status_of_car(turn);
    decision->rest_periods = (uint8_t)listener->rest_periods;
}
