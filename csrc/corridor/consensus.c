/* Which links the track rests on: the largest set whose directions cross on the road. A link that
 * is left out follows a reflection or another source, or its unit's pose is wrong. */
#include "corridor/corridor.h"

#include "corridor/parameters.h"

/* The track, at the car's present. */
typedef struct {
    v2i_number point_m;
    v2i_symmetric spread;
    int is_heard;
} present;

typedef struct {
    v2i_units links;
    v2i_crossing crossing;
    double cost, rival_cost; /* its own, and that of the best crossing elsewhere */
    int is_continuous;       /* it lies on the joint track */
} hypothesis;

int v2i_is_doubted(const v2i_corridor *corridor, int unit) {
    return corridor->doubt[unit] > DOUBTED;
}

static int strongest(const v2i_car *car, v2i_units links) {
    int best = __builtin_ctzll(links);
    V2I_FOR_EACH (unit, links)
        if (car->links[unit].snr > car->links[best].snr)
            best = (int)unit;
    return best;
}

/* The strongest links. Doubted units count only if no other hears the car. */
static v2i_units candidates(const v2i_corridor *corridor, const v2i_car *car) {
    v2i_units trusted = 0, chosen = 0;
    V2I_FOR_EACH (unit, car->hearing)
        trusted |= v2i_is_doubted(corridor, unit) ? 0 : v2i_only(unit);
    if (!trusted)
        return car->hearing ? v2i_only(strongest(car, car->hearing)) : 0;
    while (chosen != trusted && v2i_count_of(chosen) < MOST_WEIGHED)
        chosen |= v2i_only(strongest(car, trusted & ~chosen));
    return chosen;
}

static void weigh(const v2i_corridor *corridor, const v2i_car *car, const present *track,
                  v2i_units links, v2i_number start_m, hypothesis *best) {
    v2i_crossing crossing = v2i_triangulate(corridor, car, links, start_m);
    int count = v2i_count_of(links);
    double leniency = links & ~car->members ? 1 : MEMBER_GATE;
    if (!(crossing.misfit < leniency * (AGREEMENT_GATE + GATE_RISE * (count - 2))))
        return;
    v2i_pair apart_m = {
        {crossing.point_m.re - track->point_m.re, crossing.point_m.im - track->point_m.im}};
    double jump = quadratic(inverse(matrix_plus(crossing.spread, 1, track->spread)), apart_m);
    int is_continuous = jump < leniency * AGREEMENT_GATE;
    /* Two links that have not agreed before may cross on the road by chance. */
    if (!is_continuous && car->is_joint && track->is_heard && count == 2 && links & ~car->members)
        return;
    double cost =
        crossing.misfit + smaller(jump, v2i_track_is_unsure(corridor, car) ? 0 : AGREEMENT_GATE);
    double rival_cost = best->rival_cost;
    if (best->links && v2i_apart_m(crossing.point_m, best->crossing.point_m) > SAME_STRETCH_M)
        rival_cost = smaller(rival_cost, larger(cost, best->cost));
    if (!best->links || cost < best->cost)
        *best = (hypothesis){links, crossing, cost, 0, is_continuous && car->is_joint};
    best->rival_cost = rival_cost;
}

/* Directions may cross at several places, so a track that is not joint yet is not the only start.
 */
static void search(const v2i_corridor *corridor, const v2i_car *car, const present *track,
                   v2i_units links, hypothesis *best) {
    weigh(corridor, car, track, links, track->point_m, best);
    if (best->is_continuous)
        return;
    v2i_number starts_m[2];
    for (int k = v2i_scan_map(corridor, car, links, starts_m); k--;)
        weigh(corridor, car, track, links, starts_m[k], best);
    V2I_FOR_EACH (unit, links)
        weigh(corridor, car, track, links, car->links[unit].point_m, best);
}

static hypothesis find_consensus(const v2i_corridor *corridor, const v2i_car *car,
                                 const present *track, v2i_units heard) {
    hypothesis best = {.rival_cost = INFINITY};
    for (int count = v2i_count_of(heard); count >= 2 && !best.links; count--)
        for (v2i_units links = heard; links; links = (links - 1) & heard)
            if (v2i_count_of(links) == count)
                search(corridor, car, track, links, &best);
    return best;
}

static int fits(const v2i_corridor *corridor, const v2i_car *car, const present *track, int unit) {
    double leniency = v2i_has(car->members, unit) ? MEMBER_GATE : 1;
    return v2i_link_misfit(corridor, car, unit, track->point_m, track->spread) <
           leniency * AGREEMENT_GATE;
}

/* With no consensus, the track stays with a link that continues it. */
static void choose_one(const v2i_corridor *corridor, v2i_car *car, const present *track,
                       v2i_units heard) {
    v2i_units fitting = 0;
    V2I_FOR_EACH (unit, car->is_placed ? heard : 0)
        fitting |= fits(corridor, car, track, unit) ? v2i_only(unit) : 0;
    if (!car->is_joint && v2i_has(heard, car->lead))
        fitting = v2i_only(car->lead);
    car->members = 0;
    if (!heard)
        return;
    int loudest = strongest(car, heard), chosen = fitting ? strongest(car, fitting) : loudest;
    int is_outshone = car->links[loudest].snr > TAKEOVER_SNR * car->links[chosen].snr;
    if (!fitting && track->is_heard)
        return;
    if (!fitting)
        car->is_joint = 0;
    car->lead = is_outshone && !car->is_joint ? loudest : chosen;
    car->members = v2i_only(car->lead);
}

/* A reflection is weaker than the path that the lead's SNR implies. */
static int seems_direct(const v2i_corridor *corridor, const v2i_car *car, int unit) {
    v2i_number point_m = v2i_kalman_point(&car->filter);
    return car->links[unit].snr * v2i_path_gain(corridor, car->lead, point_m) >
           REFLECTION_SNR * car->links[car->lead].snr * v2i_path_gain(corridor, unit, point_m);
}

/* Only two members can outvote a link, and so cast doubt on its unit's pose. */
static void judge_the_rest(v2i_corridor *corridor, v2i_car *car, const present *track,
                           double elapsed_s) {
    int has_majority = v2i_count_of(car->members) >= 2;
    double share = elapsed_s / REVIEW_S;
    car->is_disputed = 0;
    V2I_FOR_EACH (unit, car->hearing) {
        v2i_link *link = car->links + unit;
        double *doubt = corridor->doubt + unit;
        if (v2i_has(car->members, unit) ||
            ((car->is_joint || car->is_ambiguous) && fits(corridor, car, track, unit))) {
            *doubt -= has_majority * share * DOUBT_FALL * *doubt;
            link->left_out_s = 0;
            continue;
        }
        link->left_out_s += elapsed_s;
        if (link->left_out_s < LEFT_OUT_WARNED_S || !car->members ||
            !seems_direct(corridor, car, unit))
            continue;
        if (has_majority && link->view.is_moving)
            *doubt += share * DOUBT_RISE * (1 - *doubt);
        car->is_disputed |= !has_majority && !v2i_is_doubted(corridor, unit);
    }
}

static present present_of(const v2i_car *car) {
    v2i_kalman filter = v2i_track_at(car, car->time_s);
    return (present){v2i_kalman_point(&filter), v2i_kalman_spread(&filter),
                     car->is_placed && fabs(car->time_s - car->heard_s) < UNHEARD_S};
}

void v2i_review_members(v2i_corridor *corridor, v2i_car *car) {
    present track = present_of(car);
    v2i_units heard = candidates(corridor, car);
    hypothesis best =
        car->is_placed ? find_consensus(corridor, car, &track, heard) : (hypothesis){0};
    car->is_ambiguous =
        best.links && !best.is_continuous && best.rival_cost < best.cost + RIVAL_MARGIN;
    if (best.links && !car->is_ambiguous) {
        car->members = best.links;
        car->lead = strongest(car, best.links);
        car->joined_s = car->time_s;
        if (!best.is_continuous)
            v2i_track_join(corridor, car, &best.crossing);
        car->lasting = v2i_lasting_spread(corridor, car, best.links);
        if (!best.is_continuous)
            track = present_of(car);
    } else {
        choose_one(corridor, car, &track, heard);
    }
    judge_the_rest(corridor, car, &track, smaller(fabs(car->time_s - car->reviewed_s), REVIEW_S));
}
