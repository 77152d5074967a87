from libc.stdint cimport uint32_t

cdef extern from "v2ihil_pilot.h" nogil:
    enum:
        V2I_ZADOFF_CHU, V2I_SRS, V2I_TONE, V2I_MAX_SPURS

    ctypedef struct v2i_pilot_config:
        int kind, rf_chains, length, max_delay_samples
        double sample_rate_hz, max_offset_hz
        int swap_iq, conjugate, root, fft_size, comb, first_subcarrier, group, sequence
        int max_early_samples, max_vehicles, spurs
        double spurs_hz[V2I_MAX_SPURS]

    ctypedef struct v2i_delay:
        double delay_s
        float std_s

    ctypedef struct v2i_pilot:
        pass

    void V2I_PILOT_CONFIG_INIT(v2i_pilot_config *config)
    int v2i_pilot_create(const v2i_pilot_config *config, v2i_pilot **pilot)
    void v2i_pilot_destroy(v2i_pilot *pilot)
    int v2i_pilot_block_samples(const v2i_pilot *pilot)
    int v2i_pilot_measure(v2i_pilot *pilot, const void *block, int is_int16, int cyclic_shift,
                          void *chain_samples, float *noise_power)
    int v2i_pilot_follow(v2i_pilot *pilot, uint32_t vehicle, const void *block, int is_int16,
                         int cyclic_shift, void *chain_samples, float *noise_power)
    double v2i_pilot_offset_hz(const v2i_pilot *pilot, uint32_t vehicle)
    v2i_delay v2i_pilot_delay(const v2i_pilot *pilot, uint32_t vehicle)


cdef class Pilot:
    cdef v2i_pilot *pilot
    cdef readonly int block_samples, rf_chains
    cdef object lock
