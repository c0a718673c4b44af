/* A register of doubles, and the few operations on it that Cython cannot spell.
 *
 * With GCC and Clang, `vec` is a vector type on which + - * / and comparisons act lane by lane, so a
 * formula written in Cython is vector code by construction. Other compilers get one lane.
 */
#ifndef CORRDIFF_LANES_H
#define CORRDIFF_LANES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || \
    defined(__NO_SIGNED_ZEROS__) || defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "corrdiff needs IEEE arithmetic. Remove -ffast-math, -Ofast and their parts from the compiler's flags."
#endif

#if !(defined(__GNUC__) || defined(__clang__)) || defined(CORRDIFF_ONE_LANE)
#define LANES 1
#elif defined(__AVX512DQ__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

#define HAS_AVX512 (LANES == 8)
#define TWO_TO_52 4503599627370496.0 /* added to a whole number, it puts that in the lowest bits */

#if LANES == 1

#define PRIMITIVE static inline
typedef double vec;
typedef uint64_t bits;
typedef int64_t mask;
#define splat(x) ((double)(x))
#define splat_bits(x) ((uint64_t)(x))
#define lane(x, i) (x)
#define negate(m) (!(m))
PRIMITIVE bits as_bits(vec x) { bits b; memcpy(&b, &x, 8); return b; }
PRIMITIVE vec as_vec(bits b) { vec x; memcpy(&x, &b, 8); return x; }
PRIMITIVE vec blend(mask m, vec a, vec b) { return m ? a : b; }

#else

#if defined(__x86_64__)
#include <immintrin.h>
#endif
#define PRIMITIVE static inline __attribute__((always_inline))
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
typedef __typeof__((vec){0} < (vec){0}) mask;
/* Subtracting zero changes nothing, and turns a scalar into a vector. */
#define splat(x) ((x) - (vec){0})
#define splat_bits(x) ((x) - (bits){0})
#define lane(x, i) ((x)[i])
#define negate(m) (~(m))
PRIMITIVE bits as_bits(vec x) { return (bits)x; }
PRIMITIVE vec as_vec(bits b) { return (vec)b; }
PRIMITIVE vec blend(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }

#endif

#define where(m, a, b) blend(m, splat(a), splat(b))
#define set_lane(pointer, i, value) (lane(*(pointer), i) = (value))
#define lane_bits(x, i) lane(x, i)

#if LANES == 8
#define X86(name) _mm512_##name
#elif LANES == 4
#define X86(name) _mm256_##name
#elif LANES == 2 && defined(__x86_64__)
#define X86(name) _mm_##name
#endif

/* vmin and vmax give their second argument if either is NaN. */
#define vmin(a, b) lesser(splat(a), splat(b))
#define vmax(a, b) greater(splat(a), splat(b))

#ifdef X86
PRIMITIVE vec lesser(vec a, vec b) { return X86(min_pd)(a, b); }
PRIMITIVE vec greater(vec a, vec b) { return X86(max_pd)(a, b); }
PRIMITIVE vec vsqrt(vec x) { return X86(sqrt_pd)(x); }
typedef long long x86_integers __attribute__((vector_size(8 * LANES)));
PRIMITIVE bits multiply_low_words(bits a, uint64_t b) {
    return (bits)X86(mul_epu32)((x86_integers)a, (x86_integers)splat_bits(b));
}
#else
PRIMITIVE vec lesser(vec a, vec b) { return blend(a < b, a, b); }
PRIMITIVE vec greater(vec a, vec b) { return blend(a > b, a, b); }
PRIMITIVE vec vsqrt(vec x) {
    for (int i = 0; i < LANES; i++) lane(x, i) = sqrt(lane(x, i));
    return x;
}
PRIMITIVE bits multiply_low_words(bits a, uint64_t b) { return (a & 0xffffffffu) * b; }
#endif

/* Each lane's upper 32 bits in its lower ones, with anything above. A shuffle spares the multiplier's port. */
PRIMITIVE bits upper_words(bits x) {
#ifdef X86
    return (bits)X86(shuffle_epi32)((x86_integers)x, 0xf5);
#else
    return x >> 32;
#endif
}

/* One bit for each true lane. */
PRIMITIVE unsigned true_lanes(mask m) {
#if LANES == 8
    return _mm512_movepi64_mask((__m512i)m);
#elif defined(X86)
    return (unsigned)X86(movemask_pd)((vec)m);
#else
    unsigned flags = 0;
    for (int i = 0; i < LANES; i++) flags |= (unsigned)(lane(m, i) != 0) << i;
    return flags;
#endif
}

PRIMITIVE double sum_lanes(vec x) {
#if LANES == 8
    return _mm512_reduce_add_pd(x);
#else
    double total = lane(x, 0);
    for (int i = 1; i < LANES; i++) total += lane(x, i);
    return total;
#endif
}

/* For lanes that are not NaN. */
PRIMITIVE double max_lane(vec x) {
#if LANES == 8
    return _mm512_reduce_max_pd(x);
#else
    double largest = lane(x, 0);
    for (int i = 1; i < LANES; i++) largest = lane(x, i) > largest ? lane(x, i) : largest;
    return largest;
#endif
}

/* Whether a <= b in any lane, without the round trip through a mask vector. */
PRIMITIVE int any_at_most(vec a, vec b) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ) != 0;
#else
    return true_lanes(a <= b) != 0;
#endif
}

/* 1 / sqrt(x) for finite x > 0, within two ulp. */
PRIMITIVE vec vrsqrt(vec x) {
#if LANES == 8
    /* The divider takes 50 cycles for this; a 14-bit estimate and a fourth-order step take 5. */
    vec guess = _mm512_rsqrt14_pd(x), miss = 1.0 - x * guess * guess;
    return guess + guess * miss * (0.5 + miss * (0.375 + miss * 0.3125));
#else
    return 1.0 / vsqrt(x);
#endif
}

/* a / b for b between 1e-300 and 1e300, within one ulp. */
PRIMITIVE vec quotient(vec a, vec b) {
#if LANES == 8
    /* As for vrsqrt: in a busy loop these six operations cost less than the divider. */
    vec guess = _mm512_rcp14_pd(b), miss = _mm512_fnmadd_pd(b, guess, splat(1.0)), rough = a * guess;
    return rough + rough * (miss + miss * (miss + miss * miss));
#else
    return a / b;
#endif
}

/* min(|x|, cap). NaN may give either. */
PRIMITIVE vec capped_size(vec x, double cap) {
#if LANES == 8
    return _mm512_range_pd(x, splat(cap), 10);
#else
    return lesser(splat(cap), greater(-x, x));
#endif
}

/* a * b + c. With AVX-512 it is rounded once, whatever the compiler's settings. */
PRIMITIVE vec multiply_add(vec a, vec b, vec c) {
#if LANES == 8
    return _mm512_fmadd_pd(a, b, c);
#else
    return a * b + c;
#endif
}

/* table[i], with i the last four bits of each lane. One instruction with AVX-512, and slow without. */
PRIMITIVE vec one_of_sixteen(const double *table, bits i) {
#if LANES == 8
    return _mm512_permutex2var_pd(_mm512_loadu_pd(table), (__m512i)i, _mm512_loadu_pd(table + 8));
#else
    vec x = splat(0.0);
    for (int j = 0; j < LANES; j++) lane(x, j) = table[lane(i, j) & 15];
    return x;
#endif
}

/* x * 2^n for whole n in [-1022, 1023]. With AVX-512, any n is rounded down. */
PRIMITIVE vec times_power_of_two(vec x, vec n) {
#if LANES == 8
    return _mm512_scalef_pd(x, n);
#else
    return x * as_vec(as_bits(n + (TWO_TO_52 + 1023.0)) << 52);
#endif
}

#if LANES == 1
#define prefetch(address) ((void)0)
#else
#define prefetch(address) __builtin_prefetch((const void *)(address))
#endif

PRIMITIVE vec load(const double *p) { vec x; memcpy(&x, p, sizeof x); return x; }
PRIMITIVE void store(double *p, vec x) { memcpy(p, &x, sizeof x); }

PRIMITIVE vec load_integers(const void *p) {
#if LANES == 8
    return _mm512_cvtepi64_pd(_mm512_loadu_si512(p));
#else
    vec x = splat(0.0);
    for (int i = 0; i < LANES; i++) lane(x, i) = (double)((const int64_t *)p)[i];
    return x;
#endif
}

PRIMITIVE void store_pairs(double *p, vec a, vec b) {
#if LANES == 8
    store(p, _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11), b));
    store(p + 8, _mm512_permutex2var_pd(a, _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15), b));
#else
    for (int i = 0; i < LANES; i++) p[2 * i] = lane(a, i), p[2 * i + 1] = lane(b, i);
#endif
}

PRIMITIVE vec load_scattered(const double *const *p, ptrdiff_t k) {
#if LANES == 8
    return (vec){p[0][k], p[1][k], p[2][k], p[3][k], p[4][k], p[5][k], p[6][k], p[7][k]};
#elif LANES == 4
    return (vec){p[0][k], p[1][k], p[2][k], p[3][k]};
#elif LANES == 2
    return (vec){p[0][k], p[1][k]};
#else
    return p[0][k];
#endif
}

/* Elements k and k + 1 at each place. */
PRIMITIVE void load_scattered_pairs(const double *const *p, ptrdiff_t k, vec *a, vec *b) {
#if LANES == 8 || LANES == 4
#define TWO_PAIRS(i, j) _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(p[i] + k)), _mm_loadu_pd(p[j] + k), 1)
#if LANES == 8
    const vec even = _mm512_insertf64x4(_mm512_castpd256_pd512(TWO_PAIRS(0, 2)), TWO_PAIRS(4, 6), 1);
    const vec odd = _mm512_insertf64x4(_mm512_castpd256_pd512(TWO_PAIRS(1, 3)), TWO_PAIRS(5, 7), 1);
#else
    const vec even = TWO_PAIRS(0, 2), odd = TWO_PAIRS(1, 3);
#endif
    *a = X86(unpacklo_pd)(even, odd), *b = X86(unpackhi_pd)(even, odd);
#else
    *a = load_scattered(p, k), *b = load_scattered(p, k + 1);
#endif
}

PRIMITIVE vec load_strided(const double *p, ptrdiff_t s) {
    const double *places[LANES];
    for (int i = 0; i < LANES; i++) places[i] = p + i * s;
    return load_scattered(places, 0);
}

PRIMITIVE void load_pairs(const double *p, vec *a, vec *b) {
#if LANES == 8
    const vec first = load(p), second = load(p + 8);
    *a = _mm512_permutex2var_pd(first, _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), second);
    *b = _mm512_permutex2var_pd(first, _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15), second);
#else
    *a = load_strided(p, 2), *b = load_strided(p + 1, 2);
#endif
}

#endif
