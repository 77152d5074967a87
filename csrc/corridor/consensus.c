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

static int strongest(const v2i_car *car, v2i_units links) {
    int best = __builtin_ctzll(links);
    V2I_FOR_EACH (unit, links)
        if (car->links[unit].snr > car->links[best].snr)
            best = (int)unit;
    return best;
}

static v2i_units strongest_few(const v2i_car *car, v2i_units links) {
    v2i_units chosen = 0;
    while (chosen != links && v2i_count_of(chosen) < MOST_WEIGHED)
        chosen |= v2i_only(strongest(car, links & ~chosen));
    return chosen;
}

/* Doubted units count only if no other hears the car, and outvoted links only if a second is
 * needed. A wrong pose agrees by chance along some of the road. */
static v2i_units candidates(const v2i_corridor *corridor, const v2i_car *car) {
    v2i_units trusted = car->hearing & ~corridor->doubted;
    if (v2i_count_of(trusted & ~car->outvoted) >= 2)
        trusted &= ~car->outvoted;
    return trusted || !car->hearing ? strongest_few(car, trusted)
                                    : v2i_only(strongest(car, car->hearing));
}

/* A link's SNR over what a car at this point would give it, up to a common factor. */
static double excess_snr(const v2i_corridor *corridor, const v2i_car *car, int unit,
                         v2i_number point_m) {
    return car->links[unit].snr / v2i_path_gain(corridor, unit, point_m);
}

static double most_excess_snr(const v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                              v2i_number point_m) {
    double most = 0;
    V2I_FOR_EACH (unit, links)
        most = larger(most, excess_snr(corridor, car, unit, point_m));
    return most;
}

/* The other links that show that the car is not where these put it. A reflection is weaker than the
 * direct path, and never stronger, so they are those that hear it move, and far better, unless
 * these show the same of their place. Against what may be a standing emitter, they need only
 * persist and be too strong for a reflection. */
static v2i_units outshining(const v2i_corridor *corridor, const v2i_car *car, v2i_units links,
                            v2i_number point_m) {
    double most = most_excess_snr(corridor, car, links, point_m);
    int all_stand = 1;
    v2i_units rivals = 0;
    V2I_FOR_EACH (unit, links)
        all_stand &= car->links[unit].is_standing;
    V2I_FOR_EACH (unit, car->hearing & ~links & ~corridor->doubted) {
        const v2i_link *link = car->links + unit;
        double own = excess_snr(corridor, car, unit, link->point_m);
        int is_far_better = excess_snr(corridor, car, unit, point_m) > TAKEOVER_SNR * most &&
                            (all_stand || most_excess_snr(corridor, car, links, link->point_m) <
                                              TAKEOVER_SNR * own);
        int beats_emitter =
            all_stand && link->left_out_s >= LEFT_OUT_WARNED_S && own > REFLECTION_SNR * most;
        if (link->view.is_moving && (is_far_better || beats_emitter))
            rivals |= v2i_only(unit);
    }
    return rivals;
}

static void weigh(const v2i_corridor *corridor, const v2i_car *car, const present *track,
                  v2i_units links, v2i_number start_m, hypothesis *best) {
    v2i_crossing crossing = v2i_triangulate(corridor, car, links, start_m);
    int count = v2i_count_of(links);
    double leniency = links & ~car->members ? 1 : MEMBER_GATE;
    if (!(crossing.misfit < leniency * (AGREEMENT_GATE + GATE_RISE * (count - 2))) ||
        outshining(corridor, car, links, crossing.point_m))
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
    /* A line array cannot tell a car from its mirror image behind the array. */
    cost += crossing.is_off_road * OFF_ROAD_COST - AGREEMENT_GATE * count;
    double rival_cost = best->rival_cost;
    if (best->links && distance_m(crossing.point_m, best->crossing.point_m) > SAME_STRETCH_M)
        rival_cost = smaller(rival_cost, larger(cost, best->cost));
    if (!best->links || cost < best->cost)
        *best = (hypothesis){links, crossing, cost, 0, is_continuous && car->is_joint};
    best->rival_cost = rival_cost;
}

/* Directions may cross at several places, so only a joint track is the sole start. */
static void search(const v2i_corridor *corridor, const v2i_car *car, const present *track,
                   v2i_units links, hypothesis *best) {
    weigh(corridor, car, track, links, track->point_m, best);
    if (best->is_continuous && !best->crossing.is_off_road)
        return;
    v2i_number starts_m[V2I_MOST_STARTS];
    for (int k = v2i_list_starts(corridor, car, links, starts_m); k--;)
        weigh(corridor, car, track, links, starts_m[k], best);
}

static hypothesis find_consensus(const v2i_corridor *corridor, const v2i_car *car,
                                 const present *track, v2i_units heard) {
    hypothesis best = {.rival_cost = INFINITY};
    for (int count = v2i_count_of(heard); count >= 2 && (!best.links || best.crossing.is_off_road);
         count--)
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
    int chosen = strongest(car, fitting ? fitting : heard);
    if (!fitting && track->is_heard)
        return;
    v2i_units rivals =
        fitting ? heard & outshining(corridor, car, v2i_only(chosen), track->point_m) : heard;
    if (rivals) {
        car->is_joint = 0;
        chosen = strongest(car, rivals);
    }
    car->lead = chosen;
    car->members = v2i_only(chosen);
}

/* The links that seem to hear the car itself: they are not far weaker than the lead implies. */
static v2i_units direct_links(const v2i_corridor *corridor, const v2i_car *car,
                              v2i_number point_m) {
    v2i_units direct = car->members;
    double least = REFLECTION_SNR * excess_snr(corridor, car, car->lead, point_m);
    V2I_FOR_EACH (unit, car->members ? car->hearing & ~car->members : 0)
        if (car->links[unit].view.is_moving && excess_snr(corridor, car, unit, point_m) > least)
            direct |= v2i_only(unit);
    return direct;
}

/* A link that contradicts a lone member may be the one that is right. */
static void judge_the_rest(v2i_corridor *corridor, v2i_car *car, const present *track,
                           double elapsed_s) {
    v2i_units direct = direct_links(corridor, car, track->point_m), settled = 0;
    int is_new = fabs(car->time_s - car->unsure_until_s) < NEW_TRACK_S;
    car->is_disputed = 0;
    V2I_FOR_EACH (unit, car->hearing) {
        v2i_link *link = car->links + unit;
        int agrees = v2i_has(car->members, unit) ||
                     ((car->is_joint || car->is_ambiguous) && fits(corridor, car, track, unit));
        link->left_out_s = agrees ? 0 : link->left_out_s + elapsed_s;
        link->is_direct = v2i_has(direct, unit);
        int is_lasting = link->left_out_s >= LEFT_OUT_WARNED_S;
        car->is_disputed |= is_lasting && v2i_count_of(car->members) == 1 &&
                            v2i_has(direct & ~corridor->doubted, unit);
        link->agreed_s = agrees ? link->agreed_s + elapsed_s : 0;
        if (is_lasting && link->is_direct && v2i_count_of(car->members) > 1)
            car->outvoted |= v2i_only(unit);
        if (link->agreed_s > PARDON_S)
            car->outvoted &= ~v2i_only(unit);
        settled |= (link->agreed_s > SETTLED_S || is_lasting) ? v2i_only(unit) : 0;
    }
    if (v2i_count_of(direct & settled) >= 2 && !car->is_ambiguous && !is_new)
        v2i_test_poses(corridor, car, strongest_few(car, direct & settled), elapsed_s);
}

/* How far off a link puts the car that contradicts a lone member, unless it is the likelier to be
 * on a reflection or an emitter. */
static double farthest_rival_m(const v2i_corridor *corridor, const v2i_car *car,
                               v2i_number point_m) {
    double least = REFLECTION_SNR * excess_snr(corridor, car, car->lead, point_m), farthest_m = 0;
    V2I_FOR_EACH (unit, car->hearing & ~corridor->doubted) {
        const v2i_link *link = car->links + unit;
        double excess = larger(excess_snr(corridor, car, unit, point_m),
                               excess_snr(corridor, car, unit, link->point_m));
        if (link->left_out_s &&
            (car->links[car->lead].is_standing || (!link->is_standing && excess > least)))
            farthest_m = larger(farthest_m, distance_m(link->point_m, point_m));
    }
    return farthest_m;
}

static int has_settled(const v2i_car *car) {
    V2I_FOR_EACH (unit, car->members)
        if (car->links[unit].agreed_s <= SETTLED_S)
            return 0;
    return 1;
}

static present present_of(const v2i_car *car) {
    v2i_kalman filter = v2i_track_at(car, car->time_s);
    return (present){v2i_kalman_point(&filter), v2i_kalman_spread(&filter),
                     car->is_placed && fabs(car->time_s - car->heard_s) < UNHEARD_S};
}

void v2i_review_members(v2i_corridor *corridor, v2i_car *car, double elapsed_s) {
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
        if (!best.is_continuous) {
            /* New links may cross at the wrong place, so the old one stays likely until they
             * settle. */
            car->rival_m2 = square(distance_m(track.point_m, best.crossing.point_m) / RIVAL_STDS);
            track = present_of(car);
        } else if (has_settled(car)) {
            car->rival_m2 = 0;
        }
    } else {
        choose_one(corridor, car, &track, heard);
    }
    judge_the_rest(corridor, car, &track, elapsed_s);
    if (v2i_count_of(car->members) < 2)
        car->rival_m2 = square(farthest_rival_m(corridor, car, track.point_m) / RIVAL_STDS);
}
