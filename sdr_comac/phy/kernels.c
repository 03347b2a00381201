/* Loops over samples that NumPy needs many passes for, written so that the compiler vectorises. */
#include "kernels.h"

#define PI 3.14159265358979323846

INLINE Sample times(Sample a, Sample b) {
    return (Sample){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

INLINE void add(Sample *sum, Sample a) { sum->re += a.re, sum->im += a.im; }

/* exp(j phase), by Taylor's series within a quarter turn of the nearest multiple of pi. */
INLINE Sample unit(float phase) {
    float halves = rintf(phase * (float)(1 / PI));
    float x = phase - halves * 3.140625f - halves * (float)(PI - 3.140625), s = x * x;
    float sign = rintf(halves / 2) * 2 == halves ? 1 : -1;
    float cosine = 1 / 40320.f - s * (1 / 3628800.f - s * (1 / 479001600.f));
    float sine = 1 / 5040.f - s * (1 / 362880.f - s * (1 / 39916800.f));
    cosine = 1 - s * (1 / 2.f - s * (1 / 24.f - s * (1 / 720.f - s * cosine)));
    sine = x - x * s * (1 / 6.f - s * (1 / 120.f - s * sine));
    return (Sample){sign * cosine, sign * sine};
}

INLINE Sample unit_turns(double turns) { return unit((float)(2 * PI * (turns - rint(turns)))); }

/* log(x) = e log(2) + 2 artanh((m - 1) / (m + 1)) for x = m 2^e, with m near 1. */
INLINE float logarithm(float x) {
    union { float value; int32_t bits; } m = {x};
    int32_t e = (m.bits - 0x3f3504f3) >> 23; /* the bits of sqrt(1/2) */
    m.bits -= e * (1 << 23);
    float z = (m.value - 1) / (m.value + 1), s = z * z;
    return e * 0.69314718f + z * (2 + s * (2 / 3.f + s * (2 / 5.f + s * (2 / 7.f + s * (2 / 9.f)))));
}

/* out += in * gain * exp(j 2 pi frequency n), from n = start. Without `in`, it is all ones. */
KERNEL void add_mixed(Sample *restrict out, const Sample *restrict in, size_t count,
                      double frequency, int64_t start, float gain_re, float gain_im) {
    enum { TABLE = 256 };
    Sample fine[TABLE];
    for (int k = 0; k < TABLE; k++) fine[k] = unit_turns(frequency * k);
    for (size_t n = 0, run; n < count; n += run) {
        int64_t time = start + n, skip = time & (TABLE - 1);
        Sample coarse = times(unit_turns(frequency * (time - skip)), (Sample){gain_re, gain_im});
        run = count - n < (size_t)(TABLE - skip) ? count - n : (size_t)(TABLE - skip);
        if (in)
            for (size_t k = 0; k < run; k++)
                add(out + n + k, times(in[n + k], times(fine[skip + k], coarse)));
        else
            for (size_t k = 0; k < run; k++) add(out + n + k, times(fine[skip + k], coarse));
    }
}

/* out = in * exp(j phase). Without `in`, it is all ones. */
KERNEL void turn(Sample *restrict out, const Sample *restrict in, const float *phase, size_t count) {
    if (in)
        for (size_t n = 0; n < count; n++) out[n] = times(in[n], unit(phase[n]));
    else
        for (size_t n = 0; n < count; n++) out[n] = unit(phase[n]);
}

/* channel/impairments/tones.py. The knots are `step` apart, which is a power of two. */
KERNEL void slow_tones(Sample *restrict out, size_t count, int64_t time, int step,
                       const double *terms, size_t rows, size_t num_tones) {
    for (size_t row = 0; row < rows; row++, out += count, terms += 3 * num_tones)
        for (int64_t first = time & -(int64_t)step, n = 0; n < (int64_t)count;) {
            float re[LANES] = {0}, im[LANES] = {0};
            double times[LANES];
            for (int k = 0; k < LANES; k++) times[k] = first + k * step;
            for (const double *term = terms; term < terms + num_tones; term++)
#pragma GCC unroll 1 /* or it is unrolled before it can be vectorised */
                for (int k = 0; k < LANES; k++) {
                    Sample one = unit_turns(term[num_tones] * times[k] + term[2 * num_tones]);
                    re[k] += (float)*term * one.re, im[k] += (float)*term * one.im;
                }
            for (int k = 0; k < LANES - 1 && n < (int64_t)count; k++, first += step) {
                Sample slope = {(re[k + 1] - re[k]) / step, (im[k + 1] - im[k]) / step};
                int64_t left = time + count - first;
                for (int i = time + n - first, end = left < step ? left : step; i < end; i++)
                    out[n++] = (Sample){re[k] + slope.re * i, im[k] + slope.im * i};
            }
        }
}

enum { MAX_TAPS = 64, WIDTH = LANES / 2, SUMS = 8, RUN = SUMS * WIDTH, WAYS = 4 };

/* Taps that lie one vector's width apart meet the same vectors, so `ways` of them share loads. */
INLINE void add_taps(Vector sums[SUMS], const Sample *x, const float *taps, int ways) {
#pragma GCC unroll 16 /* so that the sums stay in registers */
    for (int v = 0; v < SUMS + ways - 1; v++) {
        Vector next;
        memcpy(&next, x + v * WIDTH, sizeof next);
#pragma GCC unroll 16
        for (int way = 0; way < ways; way++)
            if (v >= way && v - way < SUMS) sums[v - way] += taps[way * WIDTH] * next;
    }
}

/* Correlate RUN samples with the taps' real parts, or add j times that with the imaginary ones. */
INLINE void filter_run(Sample *out, const Sample *x, const float *taps, size_t count, int imag) {
    Vector sums[SUMS], next, signs = {-1, 1, -1, 1, -1, 1, -1, 1};
    size_t k = 0;
    for (int v = 0; v < SUMS; v++) sums[v] = (Vector){0};
    for (; k + WAYS * WIDTH <= count; k += WAYS * WIDTH)
        for (size_t j = k; j < k + WIDTH; j++) add_taps(sums, x + j, taps + j, WAYS);
    for (; k < count; k++) add_taps(sums, x + k, taps + k, 1);
    for (int v = 0; v < SUMS; v++) {
        if (imag) {
            memcpy(&next, out + v * WIDTH, sizeof next);
            sums[v] = next + MIX(sums[v], sums[v], 1, 0, 3, 2, 5, 4, 7, 6) * signs;
        }
        memcpy(out + v * WIDTH, &sums[v], sizeof next);
    }
}

/* The full convolution with at most MAX_TAPS taps. `out` has RUN samples to spare. */
KERNEL void convolve_direct(Sample *out, const Sample *in, size_t count, const Sample *taps,
                            size_t num_taps) {
    size_t past = num_taps - 1;
    while (past && taps[past].re == 0 && taps[past].im == 0) past--;
    float re[MAX_TAPS], im[MAX_TAPS];
    int real = 1;
    for (size_t k = 0; k <= past; k++)
        re[k] = taps[past - k].re, im[k] = taps[past - k].im, real &= im[k] == 0;
    for (size_t n = 0; n < count + num_taps - 1; n += RUN) {
        Sample padded[RUN + MAX_TAPS];
        const Sample *x = n >= past && n + RUN <= count ? in + n - past : padded;
        if (x == padded)
            for (size_t k = 0; k < RUN + past; k++)
                padded[k] = n + k >= past && n + k < count + past ? in[n + k - past] : (Sample){0, 0};
        filter_run(out + n, x, re, past + 1, 0);
        if (!real) filter_run(out + n, x, im, past + 1, 1);
    }
}

/* The Box-Muller transform of pairs of random words: channel/impairments/noise.py. */
KERNEL void box_muller(Sample *restrict out, const int32_t *words, size_t count, float power) {
    for (size_t n = 0; n < count; n++) {
        float radius = sqrtf(-power * logarithm((fabsf((float)words[2 * n]) + 0.5f) * 0x1p-31f));
        Sample direction = unit(words[2 * n + 1] * (float)(PI * 0x1p-31));
        out[n] = (Sample){radius * direction.re, radius * direction.im};
    }
}

/* channel/impairments/converter.py. `steps` is a power of two. */
KERNEL void quantize(Sample *restrict out, const Sample *in, size_t count, float steps) {
    for (size_t n = 0; n < 2 * count; n++) {
        float part = rintf(((const float *)in)[n] * steps);
        part = part < -steps ? -steps : part;
        ((float *)out)[n] = (part > steps - 1 ? steps - 1 : part) * (1 / steps);
    }
}

/* channel/impairments/mixer.py */
KERNEL void mirror(Sample *restrict out, const Sample *in, size_t count, float image_re,
                   float image_im, float dc_re, float dc_im) {
    for (size_t n = 0; n < count; n++) {
        Sample image = times((Sample){in[n].re, -in[n].im}, (Sample){image_re, image_im});
        out[n] = (Sample){image.re + in[n].re + dc_re, image.im + in[n].im + dc_im};
    }
}

/* channel/impairments/compression.py */
KERNEL void compress_cubic(Sample *restrict out, const Sample *in, size_t count, float cubic) {
    for (size_t n = 0; n < count; n++) {
        float loss = cubic * (in[n].re * in[n].re + in[n].im * in[n].im);
        float gain = 1 - (loss > 1 / 3.f ? 1 / 3.f : loss);
        out[n] = (Sample){gain * in[n].re, gain * in[n].im};
    }
}
