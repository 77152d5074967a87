/* Turns a fuzzer's bytes into values. Past their end, everything is zero. */
#ifndef FUZZ_BYTES_H
#define FUZZ_BYTES_H

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), abort()))

typedef struct {
    const uint8_t *next;
    size_t left;
} bytes;

static inline void take(bytes *input, void *out, size_t size) {
    size_t there = size < input->left ? size : input->left;
    memset(out, 0, size);
    memcpy(out, input->next, there);
    input->next += there;
    input->left -= there;
}

static inline int below(bytes *input, int bound) {
    uint8_t byte;
    take(input, &byte, 1);
    return byte % bound;
}

/* Mostly within `usual` of zero, and now and then any float at all. */
static inline float number(bytes *input, float usual) {
    int byte = below(input, 256);
    float any = 0;
    if (byte == 255)
        take(input, &any, sizeof any);
    return byte == 255 ? any : usual * (float)(byte > 127 ? byte - 255 : byte) / 127;
}

#endif
