#include "kernels/kernels.h"

#if defined(__aarch64__)
#include <arm_neon.h>

typedef struct {
    float32x4_t re, im;
} four;

static void ramp(const v2i_layout *layout, const uint16_t *base, const uint16_t *steps, int count,
                 int code_step, uint16_t *codes) {
    int16x8_t shift = vdupq_n_s16((int16_t)(layout->bits - 16));
    for (int n = 0; n < layout->chains; n++) {
        int m = 0, first = n * layout->bank_step;
        for (; m + 8 <= count; m += 8) {
            uint16x8_t phase =
                vmlaq_n_u16(vld1q_u16(base + m), vld1q_u16(layout->column + first + m), steps[0]);
            if (layout->row)
                phase = vmlaq_n_u16(phase, vld1q_u16(layout->row + first + m), steps[1]);
            vst1q_u16(codes + m, vshlq_u16(phase, shift));
        }
        for (; m < count; m++)
            codes[m] = v2i_ramp_code(layout, first + m, base[m], steps);
        base += layout->stride, codes += code_step;
    }
}

static inline float32x4_t with_sign(float32x4_t values, uint32x4_t sign) {
    return vreinterpretq_f32_u32(veorq_u32(vreinterpretq_u32_f32(values), sign));
}

static inline four phasors_of(uint32x4_t phase) {
    float32x4_t doubled = vcvtq_f32_s32(vreinterpretq_s32_u32(vshlq_n_u32(phase, 1)));
    float32x4_t x = vmulq_n_f32(doubled, V2I_RAD_PER_DOUBLED_PHASE), squared = vmulq_f32(x, x);
    float32x4_t sine = vdupq_n_f32(V2I_SINE[0]), cosine = vdupq_n_f32(V2I_COSINE[0]);
    for (int k = 1; k < V2I_TERMS; k++) {
        sine = vfmaq_f32(vdupq_n_f32(V2I_SINE[k]), sine, squared);
        cosine = vfmaq_f32(vdupq_n_f32(V2I_COSINE[k]), cosine, squared);
    }
    uint32x4_t sign = vandq_u32(vaddq_u32(phase, vdupq_n_u32(1u << 30)), vdupq_n_u32(1u << 31));
    return (four){with_sign(cosine, sign), with_sign(vmulq_f32(sine, x), sign)};
}

static void steer(const v2i_layout *layout, const uint32_t *phase, const float *amplitude,
                  const uint32_t *steps, int count, const v2i_wave *wave) {
    for (int m = 0; m < count; m += 4) {
        uint32x4_t sum =
            vmlaq_n_u32(vld1q_u32(phase + m), vmovl_u16(vld1_u16(layout->column + m)), steps[0]);
        if (layout->row)
            sum = vmlaq_n_u32(sum, vmovl_u16(vld1_u16(layout->row + m)), steps[1]);
        four unit = phasors_of(sum);
        vst1q_f32(wave->re + m, vmulq_f32(vld1q_f32(amplitude + m), unit.re));
        vst1q_f32(wave->im + m, vmulq_f32(vld1q_f32(amplitude + m), unit.im));
    }
}

static void project(const v2i_layout *layout, const uint16_t *codes, const v2i_complex *phasors,
                    const v2i_wave *wave, v2i_complex *sums) {
    (void)phasors;
    int32x4_t shift = vdupq_n_s32(32 - layout->bits);
    for (int n = 0; n < layout->chains; n++) {
        four sum = {vdupq_n_f32(0), vdupq_n_f32(0)}, moment = sum;
        for (int m = n * layout->bank_step, end = m + layout->stride; m < end; m += 4, codes += 4) {
            four weight = phasors_of(vshlq_u32(vmovl_u16(vld1_u16(codes)), shift));
            four signal = {vld1q_f32(wave->re + m), vld1q_f32(wave->im + m)};
            float32x4_t re = vfmaq_f32(vmulq_f32(weight.re, signal.re), weight.im, signal.im);
            float32x4_t im = vfmsq_f32(vmulq_f32(weight.re, signal.im), weight.im, signal.re);
            float32x4_t lever = vld1q_f32(wave->lever + m);
            sum = (four){vaddq_f32(sum.re, re), vaddq_f32(sum.im, im)};
            moment = (four){vfmaq_f32(moment.re, lever, re), vfmaq_f32(moment.im, lever, im)};
        }
        *sums++ = (v2i_complex){vaddvq_f32(sum.re), vaddvq_f32(sum.im)};
        *sums++ = (v2i_complex){vaddvq_f32(moment.re), vaddvq_f32(moment.im)};
    }
}

static void score(const float *table, const float *mass, int rows, int beams, float *scores) {
    for (int q = 0; q < beams; q += V2I_LANES) {
        float32x4_t low = vld1q_f32(scores + q), high = vld1q_f32(scores + q + 4);
        for (int r = 0; r < rows; r++) {
            low = vfmaq_n_f32(low, vld1q_f32(table + r * beams + q), mass[r]);
            high = vfmaq_n_f32(high, vld1q_f32(table + r * beams + q + 4), mass[r]);
        }
        vst1q_f32(scores + q, low);
        vst1q_f32(scores + q + 4, high);
    }
}

const v2i_kernels *v2i_neon_kernels(void) {
    static const v2i_kernels kernels = {"neon", 0, ramp, steer, project, score, v2i_plain_best};
    return &kernels;
}

#else
const v2i_kernels *v2i_neon_kernels(void) {
    return NULL;
}
#endif
