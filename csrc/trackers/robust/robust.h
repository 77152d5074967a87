/* The life of a robust track: searching, tracking, coasting and lost. */
#ifndef V2I_ROBUST_H
#define V2I_ROBUST_H

#include "trackers/robust/coherence.h"
#include "trackers/robust/track.h"

typedef struct {
    int status;
    v2i_follower follower;
    v2i_noise noise;
    v2i_level level;
    double clear_power; /* the level's recent peak: what the car is like when nothing hides it */
    double log_odds;    /* that the car is where the track is */
    double unseen_s;
    int checks;                    /* looks still owed to make sure that no path is stronger */
    uint32_t turn, follows, looks; /* counts of plans */
    v2i_candidate candidate;
    v2i_echo echo;
    v2i_motion left; /* the track that was given up for another path, perhaps for a reflection */
    double left_s;   /* its age, or 0 if there is none */
} v2i_robust;

/* Below this the track is in doubt, and the array looks around more. */
#define V2I_SURE_LOG_ODDS 3.0

void v2i_robust_reset(v2i_robust *robust, const v2i_site *site);
void v2i_robust_advance(v2i_robust *robust, const v2i_site *site, double elapsed_s);

/* heard: with its samples set; NULL where the period brought none. */
void v2i_robust_hear(v2i_robust *robust, v2i_site *site, uint32_t plan, v2i_heard *heard,
                     double noise_power, v2i_outcome *outcome);

/* report: for the track's present instant. */
void v2i_robust_report(v2i_robust *robust, const v2i_site *site, const v2i_report *report,
                       v2i_outcome *outcome);

/* Shares the soundings between the track, a candidate and looking around. */
uint32_t v2i_robust_plan(v2i_robust *robust, const v2i_site *site, double ahead_s);

/* Whether the search sends this plan more often than others, or it hears much of the road. */
int v2i_is_favoured(const v2i_site *site, const v2i_heard *heard);

/* Pencil plans that cover every direction once. */
int v2i_search_length(const v2i_site *site);

static inline int v2i_robust_is_placed(const v2i_robust *robust) {
    return robust->status == V2I_TRACKING || robust->status == V2I_COASTING;
}

/* A car too faint to tell from none is still followed, but is not claimed. */
static inline int v2i_robust_status(const v2i_robust *robust) {
    return robust->status == V2I_TRACKING && robust->log_odds < 0 ? V2I_COASTING : robust->status;
}

static inline double v2i_robust_snr(const v2i_robust *robust, const v2i_site *site) {
    if (robust->status != V2I_TRACKING || !robust->noise.samples)
        return 0;
    return clamp(robust->level.power * site->array.full_gain / robust->noise.power, 0, 1e12);
}

#endif
