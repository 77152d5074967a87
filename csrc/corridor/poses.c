/* Finds the unit to blame when bearings do not agree.
 *
 * A bearing that does not fit the position is from a reflection, from another source, or from a
 * unit whose pose is wrong. Two directions nearly always cross, so it takes a third to test a unit.
 * Its bearing then misses the place where the others agree by r, with the variance S. An error e of
 * its place and azimuth would make r = g'e. Over all cars, e has
 *
 *   the score  s = sum g r / S   and the information  J = sum g g' / S.
 *
 * One wrong pose makes the neighbours miss too, but no fixed error of theirs explains every car.
 * Each test is linearised at the estimate of e so far. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"
#include "position/parameters.h"

enum { ERRORS = V2I_POSE_ERRORS };

/* s' (J + L + J E J)^-1 s, by elimination. L keeps e within reason. E is the covariance of a sound
 * unit's error, times `allowance`. error: out, that inverse times s, which with no allowance
 * estimates e. */
static double solve(const v2i_pose_test *test, const v2i_road *road, double allowance,
                    double *error) {
    const double sound[ERRORS] = {larger(road->place_std_m, SOUND_PLACE_M),
                                  larger(road->place_std_m, SOUND_PLACE_M),
                                  larger(road->angle_std_rad, SOUND_ANGLE_RAD)};
    double a[ERRORS][ERRORS], s[ERRORS], sum = 0;
    for (int i = 0; i < ERRORS; i++) {
        s[i] = test->score[i];
        for (int j = 0; j < ERRORS; j++) {
            a[i][j] = test->information[i][j] + (i == j) / square(WRONG_STDS * sound[i]);
            for (int k = 0; k < ERRORS; k++)
                a[i][j] += allowance * square(sound[k]) * test->information[i][k] *
                           test->information[k][j];
        }
    }
    for (int k = 0; k < ERRORS; k++) {
        sum += square(s[k]) / a[k][k];
        for (int i = k + 1; i < ERRORS; i++) {
            double factor = a[i][k] / a[k][k];
            s[i] -= factor * s[k];
            for (int j = k; j < ERRORS; j++)
                a[i][j] -= factor * a[k][j];
        }
    }
    for (int k = ERRORS - 1; k >= 0; k--) {
        for (int j = k + 1; j < ERRORS; j++)
            s[k] -= a[k][j] * error[j];
        error[k] = s[k] / a[k][k];
    }
    return sum;
}

/* Adds one observation's misses to its unit's sums. Returns the squared deviations of all of them.
 */
static double test_unit(v2i_pose_test *test, const v2i_position_model *model,
                        const v2i_observation *seen, int count, int tested,
                        v2i_complex_double point_m, double weight) {
    const double most = 1 / square(NONLINEAR_SHARE);
    v2i_observation others[V2I_MOST_OBSERVATIONS];
    for (int n = 0; n < count - 1; n++)
        others[n] = seen[n + (n >= tested)];
    const v2i_observation *own = seen + tested;
    const double *error = test->error;
    const v2i_pose *stated = &own->road->pose;
    v2i_road road = *own->road;
    road.pose = v2i_pose_turned(stated, error[2], 0);
    road.pose.foot_m = plus(stated->foot_m, v2i_point_of(error));
    v2i_agreement agreement = v2i_agree(model, others, count - 1, point_m, &road);
    double squares = agreement.misfit;
    if (!(squares < most))
        return 2 * most;
    const v2i_pose *pose = &road.pose;
    v2i_bearing at = agreement.at;
    v2i_pair miss_rad = pair_apart(own->direction.psi_rad, at.psi_rad);
    v2i_pair by_yaw = v2i_slope_along(&at, to_the_left(minus(pose->foot_m, agreement.point_m)));
    for (int k = 0; k < pose->angles; k++) {
        const double slopes[ERRORS] = {-at.by_x.at[k], -at.by_y.at[k], by_yaw.at[k]};
        double total = agreement.variance.at[k] + own->direction.covariance.at[k] +
                       square(HIDDEN_ERROR_RAD) + square(NONLINEAR_SHARE * miss_rad.at[k]);
        squares += square(miss_rad.at[k]) / total;
        for (int i = 0; i < ERRORS; i++)
            miss_rad.at[k] += slopes[i] * error[i];
        for (int i = 0; i < ERRORS; i++) {
            test->score[i] += weight * slopes[i] * miss_rad.at[k] / total;
            for (int j = 0; j < ERRORS; j++)
                test->information[i][j] += weight * slopes[i] * slopes[j] / total;
        }
    }
    return squares;
}

static void forget(v2i_pose_test *test, double kept) {
    test->advantage *= kept;
    for (int i = 0; i < ERRORS; i++) {
        test->score[i] *= kept;
        for (int j = 0; j < ERRORS; j++)
            test->information[i][j] *= kept;
    }
}

/* A unit is doubted if its error is too large for a sound one, and predicts the bearings better
 * than any neighbour's. It takes less to stay doubted. */
static void judge(v2i_engine *engine, int index) {
    const v2i_unit *unit = engine->units + index;
    double least = square(engine->model.gate) * (v2i_has(engine->doubted, index) ? 0.5 : 1),
           rival = 0;
    V2I_FOR_EACH (other, unit->neighbours & ~v2i_only(index))
        rival = larger(rival, engine->units[other].pose_test.advantage);
    int is_doubted = unit->pose_test.advantage > rival + least / 2 &&
                     solve(&unit->pose_test, &unit->road, 1, (double[ERRORS]){0}) > least;
    engine->doubted = (engine->doubted & ~v2i_only(index)) | (is_doubted ? v2i_only(index) : 0);
}

static void test_poses(v2i_engine *engine, const int *units, const v2i_observation *seen, int count,
                       v2i_complex_double point_m, double elapsed_s) {
    double squares[V2I_MOST_OBSERVATIONS], mean = 0, weight = elapsed_s / POSE_TEST_S;
    for (int n = 0; n < count; n++) {
        v2i_pose_test *test = &engine->units[units[n]].pose_test;
        forget(test, 1 / (1 + elapsed_s / POSE_MEMORY_S));
        squares[n] = test_unit(test, &engine->model, seen, count, n, point_m, weight);
        mean += squares[n] / count;
    }
    for (int n = 0; n < count; n++) {
        v2i_unit *unit = engine->units + units[n];
        v2i_pose_test *test = &unit->pose_test;
        test->advantage += weight * (mean - squares[n]);
        solve(test, &unit->road, 0, test->error);
        test->error[2] = clamp(test->error[2], -1, 1);
    }
    for (int n = 0; n < count; n++)
        judge(engine, units[n]);
}

/* The SNR over what a car at this point would give the unit, up to a common factor. */
static double excess_snr(const v2i_turn *turn, int unit, v2i_complex_double point_m) {
    return turn->car->listeners[unit].snr / v2i_path_gain(turn->engine, unit, point_m);
}

void v2i_check_agreement(const v2i_turn *turn, const int *units, const v2i_observation *seen,
                         int count, double elapsed_s) {
    v2i_engine *engine = turn->engine;
    v2i_car *car = turn->car;
    v2i_position *position = &car->position;
    v2i_complex_double point_m = position->estimate.point_m;
    v2i_observation direct[V2I_MOST_OBSERVATIONS];
    int direct_units[V2I_MOST_OBSERVATIONS], directs = 0, fitting = 0, angles = 0, has_conflict = 0;
    double least = 0, rival_m2 = 0;
    for (int n = 0; n < count; n++)
        if (seen[n].fits) {
            double own = REFLECTION_SHARE * excess_snr(turn, units[n], point_m);
            least = fitting ? smaller(least, own) : own;
            angles += seen[n].road->pose.angles;
            fitting++;
        }
    /* Two lines always agree somewhere, so the road is their only check. */
    const v2i_road *road = &engine->units[car->lead].road;
    car->is_disputed = fitting == 2 && angles == 2 && !road->is_mapped &&
                       fabs(point_m.im - road->middle_m.im) > STAND_IN_M;
    for (int n = 0; n < count && position->count; n++) {
        v2i_listener *listener = car->listeners + units[n];
        listener->left_out_s = seen[n].fits ? 0 : listener->left_out_s + (float)elapsed_s;
        listener->is_direct = listener->is_moving && excess_snr(turn, units[n], point_m) > least;
        /* A unit that contradicts a single other one may be the one that is right. */
        if (!seen[n].fits && fitting < 2 && !v2i_has(engine->doubted, units[n]) &&
            (listener->is_direct || seen[n].is_fresh)) {
            car->is_disputed |= listener->left_out_s >= LEFT_OUT_WARNED_S;
            v2i_complex_double own_m =
                v2i_agree(&engine->model, seen + n, 1, point_m, seen[n].road).point_m;
            rival_m2 = larger(rival_m2, energy(minus(own_m, point_m)) / 4);
        }
        if (listener->is_direct && listener->soundings >= CHANNEL_SOUNDINGS / 2) {
            direct_units[directs] = units[n];
            direct[directs++] = seen[n];
            has_conflict |= !seen[n].fits && !v2i_has(engine->doubted, units[n]);
        }
    }
    if (rival_m2)
        v2i_position_widen(position, rival_m2);
    double untested_s = fabs(car->present_s - car->tested_s);
    if (directs > 2 && (has_conflict || untested_s >= POSE_TEST_S)) {
        test_poses(engine, direct_units, direct, directs, point_m,
                   smaller(untested_s, POSE_TEST_S));
        car->tested_s = car->present_s;
    }
}
