/* Finds the unit to blame when bearings do not agree.
 *
 * A bearing that does not fit the position is from a reflection, from another source, or from a
 * unit whose pose is wrong. Two directions nearly always cross, so it takes a third to tell which
 * unit that is: the one without which the others agree best, with each other and with the road. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

/* The SNR over what a car at this point would give the unit, up to a common factor. */
static double excess_snr(const v2i_turn *turn, int unit, v2i_number point_m) {
    return turn->car->listeners[unit].snr / v2i_path_gain(turn->engine, unit, point_m);
}

static void judge(v2i_engine *engine, int unit) {
    double blame = engine->units[unit].blame, rival = 0;
    V2I_FOR_EACH (other, engine->units[unit].neighbours & ~v2i_only(unit))
        rival = larger(rival, engine->units[other].blame);
    int is_doubted = blame > 3 * rival + MOST_BLAME * (v2i_has(engine->doubted, unit) ? 0.25 : 1);
    engine->doubted = (engine->doubted & ~v2i_only(unit)) | (is_doubted ? v2i_only(unit) : 0);
}

/* has_conflict: without one there is nothing to share, and old blame only fades. */
static void share_blame(v2i_engine *engine, const int *units, const v2i_observation *seen,
                        int count, int has_conflict, v2i_number near_m, double elapsed_s) {
    double without[V2I_MOST_OBSERVATIONS] = {0}, mean = 0, most = square(engine->model.gate);
    v2i_number point_m = near_m;
    if (has_conflict && v2i_least_misfit(&engine->model, seen, count, &point_m) < most)
        has_conflict = 0;
    for (int out = 0; out < count && has_conflict; out++) {
        v2i_observation others[V2I_MOST_OBSERVATIONS];
        point_m = near_m;
        for (int n = 0; n < count - 1; n++)
            others[n] = seen[n + (n >= out)];
        mean += (without[out] =
                     smaller(v2i_least_misfit(&engine->model, others, count - 1, &point_m), most)) /
                count;
    }
    for (int n = 0; n < count; n++) {
        double *blame = &engine->units[units[n]].blame;
        *blame += elapsed_s * (mean - without[n] - *blame / BLAME_MEMORY_S);
    }
    for (int n = 0; n < count; n++)
        judge(engine, units[n]);
}

void v2i_check_agreement(const v2i_turn *turn, const int *units, const v2i_observation *seen,
                         int count) {
    v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    v2i_position *position = &car->position;
    v2i_number point_m = position->estimate.point_m;
    v2i_observation direct[V2I_MOST_OBSERVATIONS];
    int direct_units[V2I_MOST_OBSERVATIONS], directs = 0, fitting = 0, has_conflict = 0;
    double least = 0, elapsed_s = engine->model.period_s + engine->period_s / 2;
    for (int n = 0; n < count; n++)
        if (seen[n].fits) {
            least = larger(least, REFLECTION_SHARE * excess_snr(turn, units[n], point_m));
            fitting++;
        }
    car->is_disputed = 0;
    double rival_m2 = 0;
    for (int n = 0; n < count && position->count; n++) {
        v2i_listener *listener = car->listeners + units[n];
        listener->left_out_s = seen[n].fits ? 0 : listener->left_out_s + (float)elapsed_s;
        listener->is_direct = listener->is_moving && excess_snr(turn, units[n], point_m) > least;
        if (!listener->is_direct || listener->soundings < CHANNEL_SOUNDINGS / 2)
            continue;
        direct_units[directs] = units[n];
        direct[directs++] = seen[n];
        has_conflict |= !seen[n].fits;
        /* A unit that contradicts a single other one may be the one that is right. */
        v2i_number own_m = point_m;
        if (!seen[n].fits && fitting < 2 && !v2i_has(engine->doubted, units[n])) {
            car->is_disputed |= listener->left_out_s >= LEFT_OUT_WARNED_S;
            v2i_least_misfit(&engine->model, seen + n, 1, &own_m);
            rival_m2 = larger(rival_m2, energy(minus(own_m, point_m)) / 4);
        }
    }
    if (rival_m2)
        v2i_position_widen(position, rival_m2);
    if (directs > 2)
        share_blame(engine, direct_units, direct, directs, has_conflict, point_m, elapsed_s);
}
