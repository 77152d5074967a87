#include "receiver/wiring.h"

#include "receiver/parameters.h"

enum { SIDE = 17 }; /* directions across the window, in each angle */

typedef struct {
    double energy, psi_rad;
} fit;

/* Raises each order's best fit to that of one direction. With u = a^H y, swapping samples i and j
 * adds conj(a_i - a_j) (y_j - y_i) to u. */
static void fit_orders(v2i_array *array, v2i_pair psi_rad, const v2i_complex *samples,
                       fit (*best)[V2I_MAX_CHAINS]) {
    v2i_response response;
    v2i_complex_double a[V2I_MAX_CHAINS], y[V2I_MAX_CHAINS];
    v2i_array_respond(array, psi_rad, 0, &response);
    for (int n = 0; n < array->chains; n++) {
        a[n] = v2i_value(&response, n);
        y[n] = widened(samples[n]);
    }
    v2i_complex_double u = inner(a, y, array->chains);
    double per_gain = 1 / (energy_of(a, array->chains) + 1e-30);
    for (int i = 0; i < array->chains; i++)
        for (int j = 0; j < i || !(i + j); j++) {
            v2i_complex_double swapped = plus(u, conj_times(minus(a[i], a[j]), minus(y[j], y[i])));
            if (energy(swapped) * per_gain > best[i][j].energy)
                best[i][j] = (fit){energy(swapped) * per_gain, psi_rad.at[0]};
        }
}

/* Two orders that are each other's reverse fit alike, in mirrored directions. Only the true
 * direction stays put while the plans move, so in a close call the better order must also move
 * less. */
static int conclude(v2i_wiring *wiring, int chains) {
    int first = 0, second = 0;
    int is_clearly_wrong = wiring->left[0][0] > WRONG_ORDER_SHARE * WIRING_SOUNDINGS;
    float least_rad = is_clearly_wrong ? INFINITY : wiring->moves_rad[0][0];
    for (int i = 1; i < chains; i++)
        for (int j = 0; j < i; j++)
            if (wiring->left[i][j] < SWAPPED_SHARE * wiring->left[0][0] &&
                wiring->moves_rad[i][j] < least_rad) {
                least_rad = wiring->moves_rad[i][j];
                first = i;
                second = j;
            }
    uint8_t channel = wiring->channel[first];
    wiring->channel[first] = wiring->channel[second];
    wiring->channel[second] = channel;
    wiring->soundings = first ? 0 : -WIRING_SOUNDINGS;
    memset(wiring->left, 0, sizeof wiring->left);
    memset(wiring->moves_rad, 0, sizeof wiring->moves_rad);
    return first > 0;
}

int v2i_wiring_learn(v2i_wiring *wiring, v2i_array *array, const v2i_window *window,
                     const v2i_complex *samples) {
    fit best[V2I_MAX_CHAINS][V2I_MAX_CHAINS] = {0};
    double total = 1e-300;
    for (int n = 0; n < array->chains; n++)
        total += energy(widened(samples[n]));
    const int side = array->angles > 1 ? SIDE / 2 + 1 : SIDE;
    for (int point = 0; point < (array->angles > 1 ? side * side : side); point++) {
        v2i_pair psi_rad = window->centre_rad;
        for (int k = 0, rest = point; k < array->angles; k++, rest /= side)
            psi_rad.at[k] += window->half_rad.at[k] * (2.0 * (rest % side) / (side - 1) - 1);
        fit_orders(array, psi_rad, samples, best);
    }
    for (int i = 0; i < array->chains; i++)
        for (int j = 0; j <= i; j++) {
            double move_rad = fabs(wrap(best[i][j].psi_rad - wiring->psi_rad[i][j]));
            wiring->left[i][j] += (float)(1 - best[i][j].energy / total);
            wiring->moves_rad[i][j] += (float)smaller(move_rad, window->half_rad.at[0]);
            wiring->psi_rad[i][j] = (float)best[i][j].psi_rad;
        }
    return ++wiring->soundings == WIRING_SOUNDINGS && conclude(wiring, array->chains);
}
