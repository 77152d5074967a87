#include "engine/batch.h"

#include "engine/engine.h"

#include <string.h>

enum { FETCHED_ROWS = 2 * V2I_MOST_CARS };
enum { MOST_ROWS = 64 }; /* that are looked at to fill one vector, and must stay in the cache */

static void offer(v2i_engine *engine, int slot, const v2i_sounding *sounding, const char *row,
                  int count) {
    v2i_ahead *ahead = &engine->ahead;
    const v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
    v2i_complex samples[V2I_MAX_CHAINS];
    v2i_copy_samples(samples, row, count);
    v2i_input input = {
        .kind = V2I_CHAINS, .sounding = sounding, .samples = samples, .count = count};
    int field;
    if (v2i_read_input(engine, vehicle, &input, &field) ||
        !v2i_is_next(vehicle, sounding->time_s) ||
        !engine->tracker.look_ahead->offer(&engine->site, vehicle->track,
                                           sounding->time_s - vehicle->standing.time_s, &input,
                                           ahead->count))
        return;
    ahead->cars[ahead->count++] = (v2i_car_ahead){sounding->vehicle, slot, vehicle->sounded_s};
}

/* A look ends before a car's second sounding, which must meet the track that its first has left. */
V2I_FLAT size_t v2i_look_ahead(v2i_engine *engine, const v2i_batch *batch, size_t row) {
    v2i_ahead *ahead = &engine->ahead;
    const v2i_look_ahead_calls *calls = engine->tracker.look_ahead;
    ahead->count = ahead->next = 0;
    if (!calls || batch->kind != V2I_CHAINS || batch->count != engine->site.array.chains ||
        row + 1 >= batch->rows)
        return batch->rows;
    size_t end = batch->rows - row > MOST_ROWS ? row + MOST_ROWS : batch->rows;
    int room = calls->room(&engine->site), slot = 0;
    if (!room) /* for now */
        return end;
    for (ahead->looks++; row < end && ahead->count < room; row++) {
        size_t later = row + FETCHED_ROWS < batch->rows ? row + FETCHED_ROWS : row;
        __builtin_prefetch(batch->soundings + later * batch->sounding_step);
        __builtin_prefetch(batch->samples + later * batch->sample_step);
        v2i_sounding sounding;
        memcpy(&sounding, batch->soundings + row * batch->sounding_step, sizeof sounding);
        if (!(slot = v2i_table_find_after(&engine->table, slot, sounding.vehicle)))
            continue;
        v2i_vehicle *vehicle = v2i_vehicle_in(engine, slot);
        if (vehicle->look == ahead->looks)
            break;
        vehicle->look = ahead->looks;
        ahead->fetched = slot;
        offer(engine, slot, &sounding, batch->samples + row * batch->sample_step, batch->count);
    }
    if (ahead->count > 1)
        calls->run(&engine->site, ahead->count);
    else
        ahead->count = 0;
    return row;
}
