/* An array driver whose "hardware" takes lines of text, at the file or serial port that
 * [driver] uri names. Replace the fprintf calls with your array's own commands.
 *
 *     cc -shared -fPIC -I csrc/include examples/driver.c -o libdriver.so */
#include "v2ihil_driver.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TABLE_SIZE = 64 };

struct v2i_driver {
    FILE *port;
    int antennas, rf_chains;
};

static const char *flush(v2i_driver *driver) {
    return fflush(driver->port) || ferror(driver->port) ? strerror(errno) : NULL;
}

/* Ends a line with each chain's digital weight and phase codes. */
static void write_beam(v2i_driver *driver, const uint16_t *codes, const float *digital) {
    for (int n = 0; n < driver->rf_chains; n++) {
        fprintf(driver->port, " %.6f %.6f", digital[2 * n], digital[2 * n + 1]);
        for (int m = 0; m < driver->antennas; m++)
            fprintf(driver->port, " %d", codes[n * driver->antennas + m]);
    }
    fprintf(driver->port, "\n");
}

int v2i_driver_version(void) {
    return V2I_DRIVER_VERSION;
}

const char *v2i_driver_open(const v2i_driver_array *array, v2i_driver **driver, int *table_size) {
    FILE *port = fopen(array->uri, "a");
    if (!port)
        return strerror(errno);
    *driver = malloc(sizeof **driver);
    if (!*driver) {
        fclose(port);
        return "out of memory";
    }
    **driver = (v2i_driver){port, array->antennas, array->rf_chains};
    *table_size = TABLE_SIZE;
    fprintf(port, "open %d %d %d %s\n", array->antennas, array->rf_chains, array->phase_bits,
            array->sub_connected ? "sub" : "full");
    return NULL;
}

const char *v2i_driver_load_table(v2i_driver *driver, int beams, const uint16_t *labels,
                                  const uint16_t *codes, const float *digital) {
    for (int slot = 0; slot < beams; slot++) {
        fprintf(driver->port, "store %d %d", slot, labels[slot]);
        write_beam(driver, codes + slot * driver->rf_chains * driver->antennas,
                   digital + slot * driver->rf_chains * 2);
    }
    return flush(driver);
}

const char *v2i_driver_select_beam(v2i_driver *driver, int slot, int label) {
    fprintf(driver->port, "select %d %d\n", slot, label);
    return flush(driver);
}

const char *v2i_driver_set_phases(v2i_driver *driver, const uint16_t *codes, const float *digital) {
    fprintf(driver->port, "set");
    write_beam(driver, codes, digital);
    return flush(driver);
}

void v2i_driver_close(v2i_driver *driver) {
    fprintf(driver->port, "close\n");
    fclose(driver->port);
    free(driver);
}
