/* The inner loop of overlap-save filtering: FFT, multiply and inverse FFT of eight rows at once.
 *
 * Each lane of a vector holds one row, so the butterflies need no shuffles. The forward transform
 * leaves its output in bit-reversed order and the inverse takes it so, so nothing is reordered.
 * overlap_save.py has the same function in NumPy, for where this file has not been compiled.
 */
#include "kernels.h"

typedef struct { Vector re, im; } Lanes;

#define ADD(a, b) ((Lanes){a.re + b.re, a.im + b.im})
#define SUB(a, b) ((Lanes){a.re - b.re, a.im - b.im})
#define TIMES(a, w) ((Lanes){a.re * w.re - a.im * w.im, a.re * w.im + a.im * w.re})
#define OVER(a, w) ((Lanes){a.re * w.re + a.im * w.im, a.im * w.re - a.re * w.im})

/* Transpose an 8 x 8 matrix of floats, from and to rows anywhere in memory. */
INLINE void transpose(const float *const from[LANES], float *const to[LANES]) {
    Vector a[LANES], b[LANES];
    for (int k = 0; k < LANES; k++) memcpy(&a[k], from[k], sizeof(Vector));
    for (int k = 0; k < LANES; k += 2) {
        b[k] = MIX(a[k], a[k + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        b[k + 1] = MIX(a[k], a[k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int k = 0; k < 4; k++) {
        int first = k / 2 * 4 + k % 2;
        a[2 * k] = MIX(b[first], b[first + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        a[2 * k + 1] = MIX(b[first], b[first + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int k = 0; k < 4; k++) {
        Vector low = MIX(a[k], a[k + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        Vector high = MIX(a[k], a[k + 4], 4, 5, 6, 7, 12, 13, 14, 15);
        memcpy(to[k], &low, sizeof low);
        memcpy(to[k + 4], &high, sizeof high);
    }
}

INLINE void pairs(Lanes *x, size_t size) {
    for (size_t k = 0; k < size; k += 2) {
        Lanes a = x[k], b = x[k + 1];
        x[k] = ADD(a, b), x[k + 1] = SUB(a, b);
    }
}

/* Radix 4, decimation in frequency. `turns` is exp(-2 pi j k / size). */
INLINE void forward(Lanes *x, size_t size, const Sample *turns) {
    size_t span = size;
    for (; span >= 4; span /= 4)
        for (size_t q = span / 4, hop = size / span, start = 0; start < size; start += span)
            for (size_t k = 0; k < q; k++) {
                Lanes *p = x + start + k;
                Lanes s = ADD(p[0], p[2 * q]), d = SUB(p[0], p[2 * q]);
                Lanes t = ADD(p[q], p[3 * q]), e = SUB(p[q], p[3 * q]), r = {e.im, -e.re};
                Lanes one = ADD(d, r), two = SUB(s, t), three = SUB(d, r);
                Sample w1 = turns[k * hop], w2 = turns[2 * k * hop], w3 = turns[3 * k * hop];
                p[0] = ADD(s, t), p[q] = TIMES(two, w2);
                p[2 * q] = TIMES(one, w1), p[3 * q] = TIMES(three, w3);
            }
    if (span == 2) pairs(x, size);
}

/* The same steps backwards. `turns` is for a transform of `table` points. */
INLINE void inverse(Lanes *x, size_t size, const Sample *turns, size_t table) {
    size_t span = __builtin_ctzl(size) % 2 ? 8 : 4;
    if (span == 8) pairs(x, size);
    for (; span <= size; span *= 4)
        for (size_t q = span / 4, hop = table / span, start = 0; start < size; start += span)
            for (size_t k = 0; k < q; k++) {
                Lanes *p = x + start + k;
                Sample w1 = turns[k * hop], w2 = turns[2 * k * hop], w3 = turns[3 * k * hop];
                Lanes two = OVER(p[q], w2), one = OVER(p[2 * q], w1), three = OVER(p[3 * q], w3);
                Lanes s = ADD(p[0], two), t = SUB(p[0], two);
                Lanes d = ADD(one, three), r = SUB(one, three), e = {-r.im, r.re};
                p[0] = ADD(s, d), p[q] = ADD(t, e), p[2 * q] = SUB(s, d), p[3 * q] = SUB(t, e);
            }
}

/* Filter `count` rows of `size` samples, `step` apart, and keep each one's output from `skip` on.
 * `response` has the lowest `bins` bins, bit-reversed. Returns 0, or 1 if there is no memory. */
KERNEL int filter_rows(const Sample *samples, size_t count, size_t step, size_t size,
                       const Sample *turns, const Sample *response, size_t bins, size_t skip,
                       Sample *out) {
    Lanes *x = aligned_alloc(sizeof(Lanes), size * sizeof(Lanes));
    if (!x) return 1;
    const float *from[LANES];
    float *to[LANES];
    for (size_t first = 0; first < count; first += LANES) {
        size_t row[LANES]; /* Spare lanes repeat the last row. */
        for (size_t k = 0; k < LANES; k++) row[k] = first + k < count ? first + k : count - 1;
        for (size_t n = 0; n < size; n += 4) {
            for (int k = 0; k < LANES; k++) {
                from[k] = (const float *)(samples + row[k] * step + n);
                to[k] = (float *)(x + n) + k * LANES;
            }
            transpose(from, to);
        }
        forward(x, size, turns);
        for (size_t n = 0, hop = size / bins; n < bins; n++) {
            Lanes bin = x[n * hop];
            x[n] = TIMES(bin, response[n]);
        }
        inverse(x, bins, turns, size);
        for (size_t next = skip; next < bins; next += 4) {
            size_t n = next + 4 <= bins ? next : bins - 4;
            for (int k = 0; k < LANES; k++) {
                from[k] = (const float *)(x + n) + k * LANES;
                to[k] = (float *)(out + row[k] * (bins - skip) + n - skip);
            }
            transpose(from, to);
        }
    }
    free(x);
    return 0;
}

/* The power of the unitary FFT of `count` samples, padded with zeros to `size`. Lane k makes every
 * eighth bin from k on. `turns` is for `size` points, and `lane_turns` for an eighth as many. */
KERNEL int power_spectrum(float *out, const Sample *samples, size_t count, size_t size,
                          const Sample *turns, const Sample *lane_turns) {
    size_t rows = size / LANES;
    Lanes *x = aligned_alloc(sizeof(Lanes), rows * sizeof(Lanes));
    if (!x) return 1;
    memset(x, 0, rows * sizeof(Lanes));
    for (size_t n = 0; n < count; n++) {
        float parts[2][LANES];
        for (size_t k = 0; k < LANES; k++) {
            Sample turn = turns[k * n & (size - 1)];
            parts[0][k] = turn.re, parts[1][k] = turn.im;
        }
        Lanes w, sum = x[n & (rows - 1)];
        memcpy(&w, parts, sizeof w);
        x[n & (rows - 1)] = ADD(sum, TIMES(w, samples[n]));
    }
    forward(x, rows, lane_turns);
    for (size_t n = 0, reversed = 0; n < rows; n++) {
        Vector power = (x[n].re * x[n].re + x[n].im * x[n].im) * (1.0f / size);
        memcpy(out + LANES * reversed, &power, sizeof power);
        reversed ^= rows - (rows / 2 >> __builtin_ctzl(n + 1));
    }
    free(x);
    return 0;
}
