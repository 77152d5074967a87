// A car, an array and a receiver in one library: a SoapySDR module that obeys a v2ihil driver.
// Time is simulated. It passes with each sample read, and when the test says that it has slept.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <cmath>
#include <complex>
#include <stdexcept>

#include "v2ihil_driver.h"

using Complex = std::complex<double>;
enum { MAX_WEIGHTS = 64, MAX_BEAMS = 16, PACKET = 700 };
enum Fault { NONE, OVERFLOWS, DROPS_IN_SILENCE, IS_LATE, IS_MUTE };

// The test reads and writes this.
extern "C" {
struct {
    double now_s, amplitude, offset_hz;
    int is_unplugged, fault, opened, bystander_searches;
} bench;
}

static const double SETTLING_S = 80e-6, LATENCY_S = 300e-6;

struct Weights {
    Complex of[MAX_WEIGHTS];
};
static Weights weights, table[MAX_BEAMS];
static int antennas, chains, levels, is_sub;
static double settled_s;

// 15 m/s along the default lane.
extern "C" double bench_psi_rad(double time_s) {
    const double x_m = -20 + 15 * time_s;
    return M_PI * x_m / std::sqrt(x_m * x_m + 8.5 * 8.5 + 7.5 * 7.5);
}

class Radio : public SoapySDR::Device {
    // timing: "bursts", "stream" (a clock but no timed start) or "none". elements: with no array.
    std::string timing, pilot;
    int elements;
    double rate_hz = 1e6, frequency_hz = 0, reset_s = bench.now_s;
    long long next = 0, end = 0; // the samples that are waiting to be read
    bool is_running = false;
    uint64_t state = 88172645463325252;

    double noise() { // the sum of four uniform numbers, with a variance of 1/2
        state ^= state << 13, state ^= state >> 7, state ^= state << 17;
        const double sum =
            (state & 65535) + (state >> 16 & 65535) + (state >> 32 & 65535) + (state >> 48);
        return (sum / 65536 - 2) * std::sqrt(1.5);
    }
    long long sample_now() const {
        return std::llround((bench.now_s - reset_s) * rate_hz);
    }

  public:
    Radio(SoapySDR::Kwargs args)
        : timing(args["timing"]), pilot(args["pilot"]), elements(atoi(args["elements"].c_str())) {
        if (bench.is_unplugged)
            throw std::runtime_error("no such device");
        bench.opened++;
    }
    size_t getNumChannels(int) const override {
        return elements ? elements : 2;
    }
    void setSampleRate(int, size_t, double hz) override {
        rate_hz = std::fmin(hz, 20e6);
    }
    double getSampleRate(int, size_t) const override {
        return rate_hz;
    }
    void setFrequency(int, size_t, double hz, const SoapySDR::Kwargs &) override {
        frequency_hz = std::fmin(hz, 6e9);
    }
    double getFrequency(int, size_t) const override {
        return frequency_hz;
    }
    bool hasHardwareTime(const std::string &) const override {
        return timing != "none";
    }
    long long getHardwareTime(const std::string &) const override {
        return std::llround(1e9 * (bench.now_s - reset_s));
    }
    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &list,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32" || list.size() != getNumChannels(0) || list[0] != 0)
            throw std::runtime_error("invalid channel selection");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    int activateStream(SoapySDR::Stream *, int flags, long long time_ns, size_t count) override {
        if (flags && timing != "bursts")
            return SOAPY_SDR_NOT_SUPPORTED;
        is_running = !flags;
        if (flags)
            next = std::llround(1e-9 * time_ns * rate_hz), end = next + count;
        else if (next >= end) // or what was not read comes first
            next = sample_now();
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *, int, long long) override {
        end = is_running ? next + 2 * PACKET : next;
        is_running = false;
        return 0;
    }
    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags,
                   long long &time_ns, long timeout_us) override {
        if (bench.is_unplugged)
            return SOAPY_SDR_STREAM_ERROR;
        const long long count = std::min<long long>(std::min<size_t>(wanted, PACKET),
                                                    is_running ? INT32_MAX : end - next);
        if (count <= 0 || bench.fault == IS_MUTE)
            return bench.now_s += 1e-6 * timeout_us, SOAPY_SDR_TIMEOUT;
        if (bench.fault && (bench.fault == IS_LATE || wanted < 2 * PACKET)) { // within a block
            const int fault = bench.fault;
            bench.fault = NONE, next += 100;
            if (fault != DROPS_IN_SILENCE)
                return fault == IS_LATE ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_OVERFLOW;
        }
        const double first_s = reset_s + next / rate_hz, psi_rad = bench_psi_rad(first_s);
        Complex gains[16] = {};
        for (size_t channel = 0; channel < getNumChannels(0); channel++) {
            gains[channel] = elements ? std::polar(1.0, psi_rad * channel) : 0;
            for (int m = 0; m < antennas && !elements; m++)
                gains[channel] +=
                    std::conj(weights.of[channel * antennas + m]) * std::polar(1.0, psi_rad * m);
        }
        for (long long n = 0; n < count; n++) {
            const long long chip = (next + n + 123) % 839;
            const double time_s = first_s + n / rate_hz;
            const double chirp_rad =
                pilot == "tone" ? 0 : -M_PI * (25 * chip * (chip + 1) % 1678) / 839;
            const bool is_settled = elements || time_s >= settled_s;
            const Complex sent = std::polar(bench.amplitude * is_settled,
                                            chirp_rad + 2 * M_PI * bench.offset_hz * time_s);
            for (size_t channel = 0; channel < getNumChannels(0); channel++) {
                const double re = noise(), im = noise();
                const Complex heard = gains[channel] * sent + Complex(re, im) + 3.0; // with DC
                static_cast<std::complex<float> *>(buffers[channel])[n] = 0.01 * heard;
            }
        }
        flags = timing == "none" ? 0 : SOAPY_SDR_HAS_TIME;
        time_ns = std::llround(1e9 * next / rate_hz);
        next += count;
        bench.now_s = std::fmax(bench.now_s, reset_s + next / rate_hz + LATENCY_S);
        return count;
    }
};

static SoapySDR::Registry radio(
    "bench", [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new Radio(args); },
    SOAPY_SDR_ABI_VERSION);

// It stands for the modules that search the network.
static SoapySDR::Registry bystander(
    "bystander",
    [](const SoapySDR::Kwargs &) { return bench.bystander_searches++, SoapySDR::KwargsList{}; },
    [](const SoapySDR::Kwargs &) -> SoapySDR::Device * { return nullptr; }, SOAPY_SDR_ABI_VERSION);

static Weights weights_of(const uint16_t *codes, const float *digital) {
    Weights beam = {};
    const int members = is_sub ? antennas / chains : antennas;
    for (int k = 0; k < chains * antennas; k++)
        if (const int chain = k / antennas; !is_sub || k % antennas / members == chain)
            beam.of[k] = Complex(digital[2 * chain], digital[2 * chain + 1]) *
                         std::polar(1 / std::sqrt(members), 2 * M_PI * codes[k] / levels);
    return beam;
}

// Until the array has settled, no signal comes through.
static const char *apply(const Weights &beam) {
    weights = beam;
    bench.now_s += LATENCY_S;
    settled_s = bench.now_s + SETTLING_S;
    return nullptr;
}

int v2i_driver_version(void) {
    return V2I_DRIVER_VERSION;
}

const char *v2i_driver_open(const v2i_driver_array *array, v2i_driver **, int *table_size) {
    antennas = array->antennas, chains = array->rf_chains, levels = 1 << array->phase_bits;
    is_sub = array->sub_connected;
    *table_size = MAX_BEAMS;
    weights = {};
    return nullptr;
}

const char *v2i_driver_load_table(v2i_driver *, int beams, const uint16_t *, const uint16_t *codes,
                                  const float *digital) {
    for (int slot = 0; slot < beams; slot++)
        table[slot] = weights_of(codes + slot * chains * antennas, digital + 2 * slot * chains);
    return nullptr;
}

const char *v2i_driver_select_beam(v2i_driver *, int slot, int) {
    return apply(table[slot]);
}

const char *v2i_driver_set_phases(v2i_driver *, const uint16_t *codes, const float *digital) {
    return apply(weights_of(codes, digital));
}

void v2i_driver_close(v2i_driver *) {
}
