/* Other paths than the track's: when one is worth a tentative track, and when it takes over. */
#include "trackers/robust/robust.h"

#include "trackers/robust/parameters.h"

double v2i_rival_power(const v2i_robust *robust) {
    if (robust->status == V2I_TRACKING)
        return larger(RIVAL_POWER * robust->target.signal.power,
                      RIVAL_PEAK * robust->target.peak_power);
    return robust->status == V2I_COASTING ? COASTING_RIVAL_PEAK * robust->target.peak_power : 0;
}

static int is_own(const v2i_robust *robust, const v2i_site *site, v2i_belief direction) {
    return v2i_robust_is_placed(robust) &&
           v2i_is_near(&robust->target.track, &site->array, direction);
}

/* Whether a source is the car whose track was given up, come out of hiding. */
static int has_returned(const v2i_robust *robust, const v2i_site *site, v2i_belief direction,
                        double power) {
    const v2i_abandoned *abandoned = &robust->abandoned;
    return abandoned->left_s && power > COASTING_RIVAL_PEAK * abandoned->peak_power &&
           !is_own(robust, site, direction) &&
           v2i_is_near(&abandoned->track, &site->array, direction);
}

int v2i_robust_is_swamped(const v2i_robust *robust, const v2i_site *site,
                          const v2i_measurement *measurement) {
    return !v2i_robust_is_placed(robust) && measurement->alive > 2 && !robust->target.noise.told &&
           v2i_sweep_length(&site->planner, 0) <= SMALL_SWEEP;
}

/* A source in the direction of a car's own track turns as that would, if it were moved there. */
static void lend_rate(v2i_robust *robust, const v2i_site *site, v2i_belief direction) {
    v2i_track moved = robust->target.track;
    v2i_track_merge(&moved, site, direction);
    v2i_belief rate = v2i_kalman_rate(&moved.filter, &moved.bearing);
    for (int k = 0; k < site->array.angles; k++) {
        v2i_angle_filter *angle = robust->tentative.of + k;
        angle->rate_rad_s = rate.psi_rad.at[k];
        angle->rate_variance = rate.covariance.at[k] + square(LENT_RATE_SHARE * angle->rate_rad_s);
    }
}

V2I_RARE int v2i_scan_for_rival(v2i_robust *robust, const v2i_site *site,
                                const v2i_measurement *measurement, v2i_evidence *seen) {
    v2i_tentative *tentative = &robust->tentative;
    v2i_belief found = v2i_scan(measurement, &robust->target.noise, seen);
    int is_tracking = robust->status == V2I_TRACKING, is_near = is_own(robust, site, found);
    double rival = v2i_rival_power(robust);
    int is_wanted = is_tracking
                        ? seen->power > rival && (!is_near || robust->target.score < SURE_SCORE)
                        : seen->power > COASTING_START * rival || is_near;
    is_wanted |= has_returned(robust, site, found, seen->power);
    if (tentative->is_alive)
        is_wanted &= seen->power > larger(rival, STRONGER * tentative->signal.power) &&
                     !tentative->is_reported;
    if (is_wanted && (seen->log_ratio > (is_tracking ? RIVAL_START_SCORE : START_SCORE) ||
                      v2i_robust_is_swamped(robust, site, measurement))) {
        v2i_tentative_start(tentative, site, found, (v2i_signal){seen->power, SCAN_SOUNDINGS});
        if (is_near && robust->fitting >= FITTING_SOUNDINGS)
            lend_rate(robust, site, found);
    }
    return seen->freedom > 0 && seen->log_ratio > SOURCE_SCORE;
}

static void adopt(v2i_robust *robust, const v2i_site *site, int is_near, v2i_outcome *outcome) {
    v2i_tentative *tentative = &robust->tentative;
    v2i_track *track = &robust->target.track;
    v2i_belief direction = v2i_tentative_forecast(tentative, 0);
    int is_placed = v2i_robust_is_placed(robust);
    if (is_near) {
        v2i_track_merge(track, site, direction);
    } else {
        robust->fitting = 0;
        int was_the_car = robust->status == V2I_COASTING && !robust->checks;
        robust->abandoned = (v2i_abandoned){.left_s = was_the_car ? site->coast_s : 0,
                                            .peak_power = robust->target.peak_power,
                                            .track = *track};
    }
    v2i_pair miss_rad = pair_apart(direction.psi_rad, track->bearing.psi_rad);
    if (!is_near || v2i_array_beams(&site->array, miss_rad) > RESTART_BEAMS) {
        v2i_number near_m = v2i_kalman_point(&track->filter);
        v2i_belief rate = v2i_tentative_rate(tentative);
        if (is_near && track->is_off_lane)
            v2i_track_start_off_lane(track, site, direction, rate);
        else
            v2i_track_start_from_direction(track, site, direction, rate,
                                           is_placed && !track->is_off_lane ? &near_m : NULL);
    }
    if (!is_placed)
        robust->target.peak_power = 0;
    if (!is_near && !tentative->is_reported)
        robust->checks = CHECK_SWEEPS * v2i_sweep_length(&site->planner, 0);
    outcome->reason = robust->status == V2I_SEARCHING ? V2I_ACQUIRED : V2I_REACQUIRED;
    outcome->result = V2I_OK;
    robust->status = V2I_TRACKING;
    robust->target.signal = tentative->signal;
    robust->target.misfit = tentative->misfit;
    robust->target.score = MOST_SCORE;
    robust->unseen_s = 0;
    robust->coherence.plan = 0;
    robust->shape.is_set = 0;
    tentative->is_alive = 0;
}

/* An emitter within a beam of the car cannot be told from it, and if it is the stronger it keeps
 * the track when the car drives on. The power then heard says little of the car's own. */
void v2i_check_for_drag(v2i_robust *robust, const v2i_site *site) {
    v2i_abandoned *calm = &robust->abandoned;
    const v2i_track *track = &robust->target.track;
    if (calm->left_s)
        return;
    if (track->adaptive.q_scale < CALM_Q_SCALE) {
        if (within(calm->age_s, 1e-12, CALM_AGE_S))
            return;
        calm->age_s = v2i_track_is_moving(track) * 1e-9;
        if (calm->age_s)
            calm->track = *track;
        return;
    }
    double before_mps = calm->track.filter.state[V2I_SPEED];
    double kept_mps =
        conj_times(calm->track.filter.heading, v2i_kalman_velocity(&track->filter)).re;
    if (!calm->age_s || kept_mps / before_mps > HALTED_SHARE ||
        fabs(before_mps) < HALTED_MPS + MAX_ACCEL_MPS2 * calm->age_s)
        return;
    v2i_track_predict(&calm->track, site, calm->age_s, 1);
    calm->left_s = site->coast_s;
    calm->age_s = 0;
    calm->was_dragged = 1;
    calm->peak_power = DRAGGED_PEAK * robust->target.signal.power;
}

/* A source that was taken for a hidden car, outshines it and stands still is an emitter. */
static void take_back(v2i_robust *robust, v2i_site *site, v2i_outcome *outcome) {
    if (robust->target.signal.power > RIVAL_POWER * robust->tentative.signal.power &&
        !v2i_track_is_moving(&robust->target.track) &&
        v2i_track_is_moving(&robust->abandoned.track))
        v2i_receiver_add_emitter(&site->receiver, robust->target.track.bearing.psi_rad,
                                 robust->target.signal.power);
    robust->target.track = robust->abandoned.track;
    robust->target.peak_power = robust->abandoned.was_dragged ? 0 : robust->abandoned.peak_power;
    robust->abandoned.left_s = 0;
    robust->fitting = FITTING_SOUNDINGS;
    adopt(robust, site, 1, outcome);
}

/* A car that moves yields only to a source that moves too. The exceptions are a hidden car's
 * reflection off something fixed, which is no stronger than the car was, and a source in the car's
 * own direction that is not far stronger. */
static int must_move(const v2i_robust *robust, int is_near) {
    double power = robust->tentative.signal.power, peak = robust->target.peak_power;
    if (!v2i_robust_is_placed(robust) || robust->tentative.is_reported ||
        robust->fitting < FITTING_SOUNDINGS || !v2i_track_is_moving(&robust->target.track))
        return 0;
    if (is_near)
        return power > STRONGER * peak;
    return robust->status == V2I_TRACKING || power > RIVAL_POWER * peak;
}

/* Returns whether the tentative track has moved since it was confirmed. If it has not, while the
 * car has, it is an emitter. */
static int watch(v2i_robust *robust, v2i_site *site, v2i_belief direction) {
    v2i_tentative *tentative = &robust->tentative;
    const v2i_array *array = &site->array;
    if (!tentative->is_watched) {
        tentative->is_watched = 1;
        tentative->first = direction;
        tentative->track_first_rad = robust->target.track.bearing.psi_rad;
    }
    v2i_symmetric doubt = matrix_plus(direction.covariance, 1, tentative->first.covariance);
    double least = MOVED_BEAMS + MOVED_STDS * sqrt(v2i_array_variance_beams(array, doubt));
    if (v2i_array_beams(array, pair_apart(direction.psi_rad, tentative->first.psi_rad)) > least)
        return 1;
    if (v2i_array_beams(array, pair_apart(robust->target.track.bearing.psi_rad,
                                          tentative->track_first_rad)) > STANDING_RATIO * least) {
        v2i_receiver_add_emitter(&site->receiver, direction.psi_rad, tentative->signal.power);
        robust->has_suspect = 1;
        robust->suspect_rad = direction.psi_rad;
        tentative->is_alive = 0;
    }
    return 0;
}

V2I_RARE void v2i_judge_rival(v2i_robust *robust, v2i_site *site, v2i_outcome *outcome) {
    v2i_tentative *tentative = &robust->tentative;
    v2i_belief direction = v2i_tentative_forecast(tentative, 0);
    double power = tentative->signal.power;
    int is_near = is_own(robust, site, direction);
    if (has_returned(robust, site, direction, power))
        take_back(robust, site, outcome);
    else if (!is_near &&
             power <= v2i_rival_power(robust) * (tentative->is_reported ? REPORTED_RIVAL : 1))
        tentative->is_alive = 0;
    else if (!must_move(robust, is_near) || watch(robust, site, direction))
        adopt(robust, site, is_near, outcome);
}
