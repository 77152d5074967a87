#include "receiver/wiring.h"

#include "receiver/parameters.h"

enum { SIDE = 17 }; /* directions across the window, in each angle */

/* Raises each order's best fit to that of one direction. With u = a^H y, swapping samples i and j
 * adds conj(a_i - a_j) (y_j - y_i) to u. */
static void fit_orders(v2i_array *array, v2i_pair psi_rad, const v2i_complex *samples,
                       double (*best)[V2I_MAX_CHAINS]) {
    v2i_response response;
    v2i_number a[V2I_MAX_CHAINS], y[V2I_MAX_CHAINS];
    v2i_array_respond(array, psi_rad, 0, &response);
    for (int n = 0; n < array->chains; n++) {
        a[n] = v2i_value(&response, n);
        y[n] = widened(samples[n]);
    }
    v2i_number u = inner(a, y, array->chains);
    double per_gain = 1 / (energy_of(a, array->chains) + 1e-30);
    for (int i = 0; i < array->chains; i++)
        for (int j = 0; j < i || !(i + j); j++) {
            v2i_number swapped = plus(u, conj_times(minus(a[i], a[j]), minus(y[j], y[i])));
            best[i][j] = larger(best[i][j], energy(swapped) * per_gain);
        }
}

static int conclude(v2i_wiring *wiring, int chains) {
    int first = 0, second = 0;
    float least = (float)SWAPPED_SHARE * wiring->left[0][0];
    for (int i = 1; i < chains; i++)
        for (int j = 0; j < i; j++)
            if (wiring->left[i][j] < least) {
                least = wiring->left[i][j];
                first = i;
                second = j;
            }
    uint8_t channel = wiring->channel[first];
    wiring->channel[first] = wiring->channel[second];
    wiring->channel[second] = channel;
    wiring->soundings = first ? 0 : -RESTING_SOUNDINGS;
    memset(wiring->left, 0, sizeof wiring->left);
    return first > 0;
}

int v2i_wiring_learn(v2i_wiring *wiring, v2i_array *array, const v2i_window *window,
                     const v2i_complex *samples) {
    double best[V2I_MAX_CHAINS][V2I_MAX_CHAINS] = {0}, total = 1e-300;
    const int side = array->angles > 1 ? SIDE / 2 + 1 : SIDE;
    for (int point = 0; point < (array->angles > 1 ? side * side : side); point++) {
        v2i_pair psi_rad = window->centre_rad;
        for (int k = 0, rest = point; k < array->angles; k++, rest /= side)
            psi_rad.at[k] += window->half_rad.at[k] * (2.0 * (rest % side) / (side - 1) - 1);
        fit_orders(array, psi_rad, samples, best);
    }
    for (int n = 0; n < array->chains; n++)
        total += energy(widened(samples[n]));
    for (int i = 0; i < array->chains; i++)
        for (int j = 0; j <= i; j++)
            wiring->left[i][j] += (float)(1 - best[i][j] / total);
    return ++wiring->soundings == WIRING_SOUNDINGS && conclude(wiring, array->chains);
}
