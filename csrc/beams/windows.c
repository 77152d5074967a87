/* The templates of the robust tracker's plans. Released plan numbers name these weights, so no
 * constant here may change. */
#include "beams/plan.h"

static const int WIDENINGS[V2I_WIDTHS] = {1,  2,  3,  4,  6,   8,   12,  16,  24,
                                          32, 48, 64, 96, 128, 192, 256, 384, 512};
static const double OVERLAP = 1.2; /* of chirped beams, which leaves no notch between them */
enum { PLANAR_WIDTHS = 8 };        /* that a plan's number has room for */

/* The elements of one chain, along one axis. */
typedef struct {
    double middle;
    int extent; /* the count of different places */
} aperture;

static aperture aperture_of(const v2i_array *array, int chain, int angle) {
    const uint16_t *place = array->place[angle] + chain * array->layout.bank_step;
    char taken[V2I_MAX_ANTENNAS] = {0};
    aperture found = {0, 0};
    for (int m = 0; m < array->span; m++) {
        found.middle += (double)place[m] / array->span;
        found.extent += !taken[place[m]];
        taken[place[m]] = 1;
    }
    return found;
}

/* Whether the phases between sub-arrays tell this angle, so that they need not squint. */
static int is_interferometric(const v2i_array *array, int angle) {
    int differs = array->angles == 1;
    for (int n = 1; n < array->chains; n++)
        differs |=
            fabs(aperture_of(array, n, angle).middle - aperture_of(array, 0, angle).middle) > 0.5;
    return differs && v2i_array_is_divided(array);
}

static int beam_of_chain(int chain, int chains, int variant) {
    int beam = variant & V2I_PLAN_ROTATED ? (chain + chains / 2) % chains : chain;
    return variant & V2I_PLAN_MIRRORED ? chains - 1 - beam : beam;
}

/* Along each axis the phase is slope d + curve d^2, with d counted from the aperture's middle.
 * Beams a whole number of widths apart are orthogonal, so their noise is independent. Sub-arrays
 * are orthogonal anyway, and at the narrowest they point the same way.
 * offsets: the beam's place in the window, in beams. */
static void shape_chain(v2i_template *template, const v2i_array *array, int chain,
                        const double *offsets, const int *interferometric) {
    double slope_rad[V2I_ANGLES], curve_rad[V2I_ANGLES], middle[V2I_ANGLES];
    for (int k = 0; k < array->angles; k++) {
        aperture own = aperture_of(array, chain, k);
        double widening = template->widening.at[k], beam_rad = array->beam_rad.at[k];
        int is_chirped = widening * own.extent > array->count[k];
        slope_rad[k] = offsets[k] * (widening - interferometric[k]) * beam_rad;
        curve_rad[k] = is_chirped * OVERLAP * widening * beam_rad / (2 * own.extent);
        middle[k] = own.middle;
    }
    for (int m = 0, cell = chain * array->layout.bank_step; m < array->span; m++, cell++) {
        double phase_rad = 0;
        for (int k = 0; k < array->angles; k++) {
            double d = array->place[k][cell] - middle[k];
            phase_rad += (slope_rad[k] + curve_rad[k] * d) * d;
        }
        v2i_template_set(template, array, chain, m, phase_rad);
        template->weights[chain] =
            plus(template->weights[chain], polar(array->amplitude[cell], -phase_rad));
    }
}

/* The greatest widening, up to that of `width`, at which the beams stay within one turn. One chain
 * needs room for two plans that differ. */
static int widening_of(const v2i_array *array, int angle, int beams, int width) {
    while (width && (beams + (array->chains == 1)) * WIDENINGS[width] > array->count[angle])
        width--;
    return WIDENINGS[width];
}

static void shape_template(const v2i_planner *planner, int width, int variant,
                           const int *interferometric) {
    const v2i_array *array = planner->array;
    v2i_template *template = planner->templates + width * V2I_PLAN_VARIANTS + variant;
    int swap = variant & V2I_PLAN_TRANSPOSED, chains = array->chains;
    const int beams[V2I_ANGLES] = {planner->beams[swap], planner->beams[!swap]};
    for (int k = 0; k < V2I_ANGLES; k++) {
        template->widening.at[k] = widening_of(array, k, beams[k], width);
        template->half_rad.at[k] = beams[k] * template->widening.at[k] * array->beam_rad.at[k] / 2;
    }
    for (int n = 0; n < chains; n++) {
        int beam = beam_of_chain(n, chains, variant);
        const double offsets[] = {beam % beams[0] - (beams[0] - 1) / 2.0,
                                  beam / beams[0] - (beams[1] - 1) / 2.0};
        shape_chain(template, array, n, offsets, interferometric);
    }
    /* The digital weights match the response at the centre. */
    double norm = sqrt(inner(template->weights, template->weights, chains).re + 1e-30);
    for (int n = 0; n < chains; n++)
        template->weights[n] = scaled(template->weights[n], 1 / norm);
    v2i_template_finish(template, array);
}

static int fits(const v2i_array *array, int columns, int rows) {
    return columns <= array->count[0] && rows <= array->count[1];
}

/* The squarest grid of beams that the array can form. Where that has a single row, which tells
 * little of psi_row, plans alternate with its transpose. */
static void lay_out(v2i_planner *planner) {
    const v2i_array *array = planner->array;
    int chains = array->chains, *beams = planner->beams;
    beams[0] = chains;
    beams[1] = 1;
    for (int rows = 2; rows <= chains; rows++) {
        int columns = chains / rows;
        if (chains % rows == 0 && fits(array, columns, rows) &&
            (rows + columns < beams[0] + beams[1] || !fits(array, beams[0], beams[1]))) {
            beams[0] = columns;
            beams[1] = rows;
        }
    }
    planner->variants = chains > 1 ? V2I_PLAN_MIRRORED | V2I_PLAN_ROTATED : 0;
    if (array->angles > 1 && (beams[0] == 1 || beams[1] == 1))
        planner->variants |= V2I_PLAN_TRANSPOSED;
}

static int is_wider(const v2i_planner *planner, int width) {
    int wider = 0;
    for (int k = 0; k < planner->array->angles; k++)
        wider |= widening_of(planner->array, k, planner->beams[k], width) == WIDENINGS[width];
    return wider;
}

void v2i_planner_init_windows(v2i_planner *planner, v2i_array *array, v2i_pool *pool) {
    int most = array->angles == 1 ? V2I_WIDTHS : PLANAR_WIDTHS, interferometric[V2I_ANGLES] = {0};
    *planner = (v2i_planner){.array = array, .widths = 1};
    lay_out(planner);
    while (planner->widths < most && is_wider(planner, planner->widths))
        planner->widths++;
    int count = planner->widths * V2I_PLAN_VARIANTS;
    planner->templates = v2i_pool_take(pool, (size_t)count, sizeof(v2i_template));
    size_t known = (size_t)1 << V2I_KNOWN_BITS,
           values = (size_t)(2 * array->angles * array->chains);
    planner->known_plans = v2i_pool_take(pool, known, sizeof(uint32_t));
    planner->known_responses = v2i_pool_take(pool, known * values, sizeof(v2i_complex));
    for (int k = 0; k < array->angles; k++) {
        interferometric[k] = is_interferometric(array, k);
        planner->centre_step_rad.at[k] = array->beam_rad.at[k] / V2I_CENTRES_PER_BEAM;
        planner->per_centre_step.at[k] = 1 / planner->centre_step_rad.at[k];
    }
    for (int shape = 0; shape < count && !pool->exhausted; shape++) {
        int variant = shape % V2I_PLAN_VARIANTS;
        if (!(variant & ~planner->variants) &&
            v2i_template_take(planner->templates + shape, array, pool))
            shape_template(planner, shape / V2I_PLAN_VARIANTS, variant, interferometric);
    }
}
