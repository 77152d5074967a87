#include "trackers/robust/track.h"

static const double ACCEL_STD_MPS2 = 2, SPEED_STD_MPS = 20, LANE_STD_M = 2;
static const double MAX_SPEED_MPS = 150, MAX_ACCEL_MPS2 = 15;
static const double CALM_JERK = 0.05; /* m^2/s^5 */
static const double CALM_SLIP = 1e-5; /* m^2/s, on x */
static const double SWERVE = 3e-3;    /* m^2/s on y, for each unit of agility past SWERVING */
static const double SWERVING = 50, COASTING_AGILITY = 20, MAX_AGILITY = 3000;
static const double DENSE_S = 0.02, SPARSE_AGILITY = 60;
static const double LANE_SLACK_M = 0.1, LANE_MEMORY_S = 0.1;
static const double ACCEL_MEMORY_S = 2; /* while coasting */
static const double GATE = 2.6;         /* standard deviations */

/* Half the squared jump between innovations is 1 on average. Above ROUGH, soundings count less. */
static const double ROUGH = 1.25, ROUGHNESS_RATE = 0.05, MAX_ROUGHNESS = 1e3;

/* Factors on the agility at each sounding: when calm, after a swerve, and on an outlier in one. */
static const double AGILITY_MEMORY = 0.98, SWERVE_MEMORY = 0.92, SURGE = 2.5;
static const double GIVE = 0.5; /* the share of a miss by which the track opens */

static const double LEAN_MEMORY = 0.8, DRIFT_MEMORY = 0.96;
static const double MANOEUVRE = 9, ASTRAY = 14, FAR_OUT = 18; /* squared standard deviations */
static const double REPORT_GATE = 20;                         /* the same, for one coordinate */

void v2i_follow_report(v2i_follower *follower, const v2i_site *site, const v2i_report *report) {
    *follower = (v2i_follower){.lane_m = report->y_m, .agility = 1, .roughness = 1};
    v2i_motion_start(&follower->motion, report);
    follower->motion.covariance[V2I_ACCEL][V2I_ACCEL] = square(ACCEL_STD_MPS2);
    follower->motion.wander = site->wander;
    follower->bearing = v2i_motion_bearing(&follower->motion, &site->road);
}

/* Scaling x, speed and the distance to the lane together leaves psi as it is. This is the change
 * of log scale for a metre of y. */
static double scale_per_m(const v2i_road *road, double y_m) {
    return y_m / (y_m * y_m + road->height_m2 + 1);
}

void v2i_follow_candidate(v2i_follower *follower, const v2i_site *site,
                          const v2i_candidate *candidate, double y_m, double near_x_m) {
    double x_m = v2i_road_locate(&site->road, candidate->psi_rad, y_m, near_x_m);
    v2i_bearing at = v2i_road_bearing(&site->road, x_m, y_m);
    double sharpness = square(at.by_x);
    double x_variance = 1 / (sharpness / candidate->psi_variance + 1 / square(0.3 * at.range_m));
    double speed_variance = 1 / (sharpness / candidate->rate_variance + 1 / square(SPEED_STD_MPS));
    double speed_mps = speed_variance * at.by_x * candidate->rate_rad_s / candidate->rate_variance;
    speed_mps = clamp(speed_mps, -MAX_SPEED_MPS, MAX_SPEED_MPS);
    v2i_report start = {.x_m = (float)x_m,
                        .y_m = (float)y_m,
                        .speed_mps = (float)speed_mps,
                        .x_std_m = (float)sqrt(x_variance),
                        .speed_std_mps = (float)sqrt(2 * speed_variance)};
    v2i_follow_report(follower, site, &start);

    double scale = scale_per_m(&site->road, y_m);
    double by_lane[V2I_STATES] = {x_m * scale, 1, speed_mps * scale, 0};
    if (fabs(at.by_y) < fabs(at.by_x) * (1 + 2 * fabs(by_lane[V2I_X])))
        by_lane[V2I_X] = -at.by_y / at.by_x;
    for (int i = 0; i < V2I_STATES; i++)
        for (int j = 0; j < V2I_STATES; j++)
            follower->motion.covariance[i][j] += square(LANE_STD_M) * (by_lane[i] * by_lane[j]);
}

/* No sounding shows the scale, so what has moved y is error, which would grow without bound. This
 * takes a share of it back, and scales x and its rates so that psi stays as it is. */
static void return_to_lane(v2i_follower *follower, const v2i_road *road, double share) {
    v2i_motion *motion = &follower->motion;
    double *t = motion->state, dy_m = share * (follower->lane_m - t[V2I_Y]);
    double before_m2 = square(t[V2I_Y]) + road->height_m2 + 1e-4;
    t[V2I_Y] += dy_m;
    double scale = sqrt((square(t[V2I_Y]) + road->height_m2 + 1e-4) / before_m2);
    const double scales[V2I_STATES] = {scale, 1, scale, scale};
    for (int i = 0; i < V2I_STATES; i++) {
        t[i] *= scales[i];
        for (int j = 0; j < V2I_STATES; j++)
            motion->covariance[i][j] *= scales[i] * scales[j];
    }
}

void v2i_follow_advance(v2i_follower *follower, const v2i_site *site, double elapsed_s,
                        int coasting) {
    v2i_motion *motion = &follower->motion;
    double y_m = motion->state[V2I_Y];
    v2i_motion_advance(motion, elapsed_s);
    follower->lane_m += motion->state[V2I_Y] - y_m;
    int is_blind_to_scale = fabs(site->road.across_rad) < 0.02 * fabs(site->road.along_rad);
    if (fabs(motion->state[V2I_Y] - follower->lane_m) > LANE_SLACK_M && elapsed_s > 0 &&
        is_blind_to_scale)
        return_to_lane(follower, &site->road, elapsed_s / (elapsed_s + LANE_MEMORY_S));
    elapsed_s = larger(elapsed_s, 0);
    /* The car is unobserved through a gap, as it is through a blockage. */
    int is_gap = elapsed_s > 20 * site->config.period_s;
    if (coasting || is_gap) {
        follower->agility = clamp(follower->agility, COASTING_AGILITY, 10 * COASTING_AGILITY);
        motion->state[V2I_ACCEL] /= 1 + elapsed_s / ACCEL_MEMORY_S;
    }
    /* It takes several soundings to see a manoeuvre, so a sparse track must be ready for one. */
    double sparseness = is_gap ? 0 : smaller(square(elapsed_s * (1 / DENSE_S)), SPARSE_AGILITY);
    double agility = larger(follower->agility, sparseness);
    motion->wander = site->wander * agility;
    double unsure = motion->covariance[V2I_ACCEL][V2I_ACCEL] > square(MAX_ACCEL_MPS2);
    v2i_motion_disturb(motion, elapsed_s, unsure ? 0 : CALM_JERK * agility);
    motion->covariance[V2I_X][V2I_X] += CALM_SLIP * agility * elapsed_s;
    if (motion->covariance[V2I_Y][V2I_Y] < square(2 * LANE_STD_M))
        motion->covariance[V2I_Y][V2I_Y] += SWERVE * larger(agility - SWERVING, 1e-4) * elapsed_s;
    follower->bearing = v2i_motion_bearing(motion, &site->road);
}

/* Q <- T Q T^T, where row i of T is `keep` at i and `by_y` at y. */
static void shear(double (*p)[V2I_STATES], int i, double keep, double by_y) {
    double own = keep * (keep * p[i][i] + 2 * by_y * p[i][V2I_Y]) + by_y * by_y * p[V2I_Y][V2I_Y];
    for (int j = 0; j < V2I_STATES; j++)
        p[i][j] = p[j][i] = keep * p[i][j] + by_y * p[V2I_Y][j];
    p[i][i] = own;
}

/* Follows a linear correction from the state `before`. The correction was meant for psi, so a long
 * one is bent to give that psi. The covariance turns with the gradient: else the filter would come
 * to believe that it had seen the scale, which one array cannot. */
static void settle(v2i_follower *follower, const v2i_road *road, const double *before) {
    v2i_motion *motion = &follower->motion;
    v2i_bearing old = follower->bearing;
    double *t = motion->state, dx_m = t[V2I_X] - before[V2I_X], dy_m = t[V2I_Y] - before[V2I_Y];
    int long_step = fabs(dx_m) + fabs(dy_m) > 0.02 * old.range_m;
    if (long_step) {
        double psi_rad = old.psi_rad + old.by_x * dx_m + old.by_y * dy_m;
        double x_m = v2i_road_locate(road, psi_rad, t[V2I_Y], t[V2I_X]);
        if (fabs(x_m - t[V2I_X]) < 2 * (fabs(dx_m) + fabs(dy_m)))
            t[V2I_X] = x_m;
    }
    v2i_motion_bound(motion, MAX_SPEED_MPS, MAX_ACCEL_MPS2);
    v2i_bearing now = follower->bearing = v2i_motion_bearing(motion, road);
    if (!long_step && motion->covariance[V2I_Y][V2I_Y] < 0.01)
        return;
    double keep = old.by_x / now.by_x, by_y = (old.by_y - now.by_y) / now.by_x;
    double x_variance = square(keep) * motion->covariance[V2I_X][V2I_X];
    if (within(keep, 0.2, 5) && within(by_y, -3, 3) && x_variance < square(now.range_m))
        shear(motion->covariance, V2I_X, keep, by_y);
    double scale = scale_per_m(road, t[V2I_Y]);
    for (int i = V2I_SPEED; i <= V2I_ACCEL; i++)
        shear(motion->covariance, i, 1, scale * (t[i] - before[i] * (1 + scale * dy_m)));
}

static void correct(v2i_follower *follower, const v2i_road *road, double score,
                    double information) {
    const double *t = follower->motion.state, before[V2I_STATES] = {t[0], t[1], t[2], t[3]};
    double gradient[V2I_STATES] = {follower->bearing.by_x, follower->bearing.by_y};
    v2i_motion_correct(&follower->motion, gradient, score, information);
    settle(follower, road, before);
}

/* Far along the road psi hardly moves with x, and the two ends alias. A drift that no nearby place
 * explains means that the track is at the wrong end, or much too far out. */
static int restart_if_astray(v2i_follower *follower, const v2i_site *site) {
    double drift_rad = follower->drift_score / (follower->drift_information + 1e-9);
    v2i_bearing at = follower->bearing;
    if (follower->motion.covariance[V2I_X][V2I_X] < square(0.05 * at.range_m))
        return 0;
    if (!within(fabs(drift_rad), 0.06 * site->array.beam_rad, site->array.beam_rad) ||
        fabs(drift_rad) < 0.3 * at.range_m * fabs(at.by_x))
        return 0;
    v2i_candidate direction = {.psi_rad = at.psi_rad + drift_rad,
                               .psi_variance = square(drift_rad) / ASTRAY,
                               .rate_variance = 1e6};
    v2i_follow_candidate(follower, site, &direction, follower->motion.state[V2I_Y], NAN);
    return 1;
}

static v2i_evidence discounted(v2i_evidence evidence, double variance, double roughness) {
    if (roughness > 1 && evidence.information > 0) {
        double trust = 1 / roughness, ratio = evidence.information * variance;
        evidence.score *= trust;
        evidence.information *= trust;
        evidence.spread *= trust * (1 + trust * ratio) / (1 + ratio);
    }
    return evidence;
}

/* clipped: the gated innovation over the innovation. */
static void remember(v2i_follower *follower, const v2i_evidence *evidence, double variance,
                     double gated, double clipped) {
    /* Soundings with much information must not drown the others in the long sums. */
    double information = larger(evidence->information, 0), share = 1 / (1 + information * variance);
    follower->drift_score =
        DRIFT_MEMORY * follower->drift_score + share * clipped * evidence->score;
    follower->drift_spread =
        square(DRIFT_MEMORY) * follower->drift_spread + square(share) * evidence->spread;
    follower->drift_information =
        DRIFT_MEMORY * follower->drift_information + share * clipped * information;
    follower->lean = LEAN_MEMORY * follower->lean + (1 - LEAN_MEMORY) * gated;
    /* A manoeuvre moves the innovations together. Jumps between them come from nearby paths. */
    double jump = 0.5 * square(gated - follower->innovation) - ROUGH;
    follower->roughness =
        clamp(follower->roughness * (1 + ROUGHNESS_RATE * jump), 1, MAX_ROUGHNESS);
    follower->innovation = gated;
}

/* Outliers that keep to one side are the car. Opens the track in x by as much as they are off. */
static void give_way(v2i_follower *follower, const v2i_site *site, const v2i_evidence *evidence) {
    double miss_rad = fabs(evidence->score) / (fabs(evidence->information) + 1e-9);
    double miss_m =
        smaller(miss_rad, 0.5 * site->array.beam_rad) / (fabs(follower->bearing.by_x) + 1e-12);
    double *variance = &follower->motion.covariance[V2I_X][V2I_X];
    if (*variance < square(0.3 * follower->bearing.range_m))
        *variance += square(smaller(GIVE * miss_m, 0.05 * follower->bearing.range_m));
}

void v2i_follow_update(v2i_follower *follower, const v2i_site *site, v2i_belief belief,
                       const v2i_evidence *given, v2i_outcome *outcome) {
    v2i_evidence evidence = discounted(*given, belief.variance, follower->roughness);
    double innovation = evidence.score / sqrt(evidence.spread + 1e-12);
    double gated = clamp(innovation, -GATE, GATE), clipped = 1, kept = 1;
    int is_outlier = gated != innovation;
    if (is_outlier) { /* the innovation's variance grows until it fits the gate */
        double excess = square(innovation / GATE);
        kept = 1 / (excess + (excess - 1) * larger(evidence.information, 0) * belief.variance);
        clipped = gated / innovation;
    }
    outcome->innovation = innovation;
    outcome->result = is_outlier ? V2I_GATED : V2I_OK;
    remember(follower, &evidence, belief.variance, gated, clipped);

    double leaning = square(follower->lean) * ((1 + LEAN_MEMORY) / (1 - LEAN_MEMORY));
    double drifting = square(follower->drift_score), agility = follower->agility;
    if (drifting > ASTRAY * follower->drift_spread && restart_if_astray(follower, site))
        return;
    int swerves = leaning > MANOEUVRE && gated * follower->lean > 0;
    if (swerves)
        agility *= is_outlier ? SURGE : 1.5;
    else if (drifting > MANOEUVRE * follower->drift_spread && gated * follower->drift_score > 0)
        agility *= 1.2;
    else
        agility *= agility > SWERVING ? SWERVE_MEMORY : AGILITY_MEMORY;
    follower->agility = clamp(agility, 1, MAX_AGILITY);
    correct(follower, &site->road, kept * evidence.score, kept * evidence.information);
    if (swerves && leaning > FAR_OUT)
        give_way(follower, site, &evidence);
}

void v2i_follow_lend_rate(const v2i_follower *follower, const v2i_site *site,
                          v2i_candidate *candidate) {
    const v2i_motion *motion = &follower->motion;
    double y_m = motion->state[V2I_Y];
    double x_m = v2i_road_locate(&site->road, candidate->psi_rad, y_m, motion->state[V2I_X]);
    double by_x = v2i_road_bearing(&site->road, x_m, y_m).by_x * motion->heading.re;
    double rate_rad_s = by_x * motion->state[V2I_SPEED];
    double variance = square(by_x) * (motion->covariance[V2I_SPEED][V2I_SPEED] + 1);
    candidate->rate_rad_s = rate_rad_s;
    candidate->rate_variance = variance + square(0.2 * rate_rad_s) + 1e-6;
}

void v2i_follow_merge(v2i_follower *follower, const v2i_site *site, v2i_belief direction) {
    double miss_rad = wrap(direction.psi_rad - follower->bearing.psi_rad);
    correct(follower, &site->road, miss_rad / direction.variance, 1 / direction.variance);
    follower->lean = follower->drift_score = follower->outline.is_set = 0;
}

int v2i_follow_fuse(v2i_follower *follower, const v2i_site *site, const v2i_report *report) {
    v2i_motion reported, fused = follower->motion;
    v2i_motion_start(&reported, report);
    if (conj_times(reported.heading, fused.heading).re < 0) { /* the same line, the other way */
        reported.heading = scaled(reported.heading, -1);
        reported.state[V2I_SPEED] *= -1;
    }
    for (int i = V2I_X; i <= V2I_SPEED; i++) {
        double gradient[V2I_STATES] = {i == 0, i == 1, i == 2};
        double miss = reported.state[i] - fused.state[i];
        double variance = reported.covariance[i][i] + 1e-8;
        if (square(miss) > REPORT_GATE * (variance + fused.covariance[i][i]))
            return 0;
        v2i_motion_correct(&fused, gradient, miss / variance, 1 / variance);
    }
    fused.heading = reported.heading;
    v2i_motion before = follower->motion;
    follower->motion = fused;
    follower->lane_m = fused.state[V2I_Y];
    follower->outline.is_set = 0;
    settle(follower, &site->road, before.state);
    return 1;
}
