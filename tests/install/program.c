/* A user's program, which finds a source at psi = 0.7.
 * Each struct ends where a forbidden page begins, so a library that oversteps one crashes it. */
#define _DEFAULT_SOURCE
#include <v2ihil.h>
#include <v2ihil_pilot.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static void *fenced(size_t size) {
    size_t page = (size_t)getpagesize();
    char *start = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(start + page, page, PROT_NONE);
    return start + page - size;
}

static float noise(void) {
    return (float)rand() / (float)RAND_MAX - 0.5f;
}

int main(void) {
    v2i_config *config = fenced(sizeof *config);
    v2i_pilot_config *pilot_config = fenced(sizeof *pilot_config);
    v2i_sounding *sounding = fenced(sizeof *sounding);
    v2i_decision *decision = fenced(sizeof *decision);
    V2I_CONFIG_INIT(config);
    V2I_PILOT_CONFIG_INIT(pilot_config);
    v2i_engine *engine;
    v2i_pilot *pilot;
    if (v2i_create(config, &engine) || v2i_pilot_create(pilot_config, &pilot))
        return 1;
    for (int step = 0; step < 100; step++) {
        v2i_complex snapshot[64];
        for (int m = 0; m < 64; m++)
            snapshot[m] = (v2i_complex){cosf(0.7f * m) + noise(), sinf(0.7f * m) + noise()};
        *sounding = (v2i_sounding){.time_s = 0.01 * step, .plan = decision->plan};
        v2i_step(engine, V2I_SNAPSHOT, sounding, snapshot, 64, decision, NULL, NULL);
    }
    printf("%d %.4f\n", decision->status == V2I_TRACKING, decision->psi_rad);
    v2i_pilot_destroy(pilot);
    v2i_destroy(engine);
    return 0;
}
