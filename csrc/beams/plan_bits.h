/* A plan's number spells out its weights, so the engine remembers no plans and a sounding can name
 * any of them, however late. Each shape is a template of phases that points at broadside. Adding
 * the ramp of the centre and rounding gives the codes.
 *
 *   bits      31-28   27        26-25        24          23-21   20-16    15-0
 *   line      family  inverted  arrangement  0           0       width    centre psi
 *   planar    family  inverted  arrangement  transposed  width   psi_row (10), psi (11)
 *
 * Inverting every phase tells a signal from a DC offset, which ignores the plan. The arrangement
 * says which chain takes which beam: swapping them cancels the bias of unequal chains. */
#ifndef V2I_PLAN_BITS_H
#define V2I_PLAN_BITS_H

enum {
    V2I_PLAN_FOLLOW = 1,   /* on the track */
    V2I_PLAN_COMBINER = 2, /* the paper's combiner, or the array vector */
    V2I_PLAN_PROBE = 3,    /* pseudo-random phases; the low 28 bits are the seed */
    V2I_PLAN_BEAMS = 4,    /* codebook beams, which the sounding lists itself */
    V2I_PLAN_SEARCH = 5,   /* looking for a car, with no direction favoured */
    V2I_PLAN_VERIFY = 6,   /* on a tentative track */
    V2I_PLAN_APPROACH = 7, /* looking at the road where cars enter, or ahead of one */
    V2I_PLAN_INVERTED = 1 << 27,
    V2I_PLAN_VARIANT_SHIFT = 24, /* the variant is the arrangement and the transposition */
    V2I_PLAN_TRANSPOSED = 1,
    V2I_PLAN_MIRRORED = 2,
    V2I_PLAN_ROTATED = 4,
    V2I_PLAN_VARIANTS = 8,
    V2I_WIDTHS = 18
};

#endif
