/* Vectors of VL doubles in GCC/Clang vector extensions, with exp, log and lane sums. */
#ifndef SPDOPT_VECTOR_H
#define SPDOPT_VECTOR_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif

/* Every function that is not inlined carries its instruction set in its name, for profilers
 * and for tools/check_baseline.py. */
#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define NAMED(name) JOIN(name, ISA)
#define QUOTE_(name) #name
#define QUOTE(name) QUOTE_(name)

typedef double vec __attribute__((vector_size(8 * VL), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * VL)));

#if VL == 8
#define X86(operation) _mm512_##operation##_pd
#define WIDEN(from) _mm512_cvtps_pd(_mm256_loadu_ps(from))
#define EVEN_LANES 0, 2, 4, 6, 8, 10, 12, 14
#define ODD_LANES 1, 3, 5, 7, 9, 11, 13, 15
#elif VL == 4
#define X86(operation) _mm256_##operation##_pd
#define WIDEN(from) _mm256_cvtps_pd(_mm_loadu_ps(from))
#define EVEN_LANES 0, 2, 4, 6
#define ODD_LANES 1, 3, 5, 7
#else
#define X86(operation) _mm_##operation##_pd
#define EVEN_LANES 0, 2
#define ODD_LANES 1, 3
#endif

#ifdef __clang__
#define SHUFFLE(a, b, lanes) __builtin_shufflevector(a, b, lanes)
#else
#define SHUFFLE(a, b, lanes) __builtin_shuffle(a, b, (bits){lanes})
#endif

#define ZERO ((vec){0})

INLINE vec splat(double x) { return x - ZERO; }

/* The first whole vector in some memory. */
INLINE vec *align(void *memory) { return (vec *)((char *)memory + -(uintptr_t)memory % sizeof(vec)); }

INLINE vec load(const void *from)
{
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* Row i of a table. GCC is kept from seeing how, or it computes each address in the row afresh. */
INLINE const vec *row_of(const vec *table, size_t i, size_t row_bytes)
{
    const vec *pointer = (const vec *)((const char *)table + i * row_bytes);
    __asm__("" : "+r"(pointer));
    return pointer;
}

INLINE void store(void *to, vec v) { memcpy(to, &v, sizeof v); }

/* Fewer than VL doubles, and then zeros. */
INLINE vec load_first(const double *from, ptrdiff_t count)
{
#if VL == 8
    return _mm512_maskz_loadu_pd((__mmask8)((1u << count) - 1), from);
#else
    vec v = ZERO;
    UNROLL for (int l = 0; l < VL - 1; l++)
        if (l < count) v[l] = from[l];
    return v;
#endif
}

INLINE int count_bits(uint64_t word)
{
#if VL > 2 || !defined(__x86_64__)
    return __builtin_popcountll(word);
#else /* the baseline x86-64 has no such instruction, and the builtin would call a library */
    word -= word >> 1 & 0x5555555555555555;
    word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
    return (int)(((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
#endif
}

/* Append first + i for each bit i of the word. It may write a vector beyond what it returns. */
INLINE uint32_t *list_bits(uint64_t word, uint32_t first, uint32_t *to)
{
#if VL == 8
    __m512i rows = _mm512_add_epi32(_mm512_set1_epi32((int)first),
                                    _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    UNROLL for (int part = 0; part < 4; part++, word >>= 16) {
        _mm512_storeu_si512(to, _mm512_maskz_compress_epi32((__mmask16)word, rows));
        to += count_bits(word & 0xffff), rows = _mm512_add_epi32(rows, _mm512_set1_epi32(16));
    }
#else
    for (; word; word &= word - 1) *to++ = first + (uint32_t)__builtin_ctzll(word);
#endif
    return to;
}

INLINE vec load32(const void *from)
{
#ifdef WIDEN
    return WIDEN((const float *)from);
#else
    return (vec){((const float *)from)[0], ((const float *)from)[1]};
#endif
}

INLINE vec choose(bits mask, vec yes, vec no)
{
    return (vec)(((bits)yes & mask) | ((bits)no & ~mask));
}

INLINE vec maximum(vec a, vec b)
{
#ifdef __x86_64__ /* compilers make three instructions of the general form */
    return X86(max)(a, b);
#else
    return choose((bits)(a > b), a, b);
#endif
}

INLINE vec magnitude(vec x) { return maximum(x, -x); }

INLINE vec square_root(vec x)
{
#ifdef __x86_64__
    return X86(sqrt)(x);
#else
    return (vec){__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

INLINE int any_lane(bits mask)
{
    uint64_t any = 0;
    UNROLL for (int l = 0; l < VL; l++) any |= mask[l];
    return any != 0;
}

INLINE double lane_sum(vec v)
{
    double sum = 0;
    UNROLL for (int l = 0; l < VL; l++) sum += v[l];
    return sum;
}

/* Of two arrays, lane by lane. In four chains, as one would wait for each addition. */
INLINE vec inner(ptrdiff_t n, const vec *a, const vec *b)
{
    vec sums[4] = {{0}};
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4)
        UNROLL for (int c = 0; c < 4; c++) sums[c] += a[j + c] * b[j + c];
    for (; j < n; j++) sums[0] += a[j] * b[j];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* Lane i of the result is the sum of v[i]'s lanes. Overwrites v. */
INLINE vec lane_sums(vec v[VL])
{
    UNROLL for (int level = 1; level <= __builtin_ctz(VL); level++)
        UNROLL for (int i = 0; i < VL >> level; i++)
            v[i] = SHUFFLE(v[2 * i], v[2 * i + 1], EVEN_LANES) +
                   SHUFFLE(v[2 * i], v[2 * i + 1], ODD_LANES);
    return v[0];
}

INLINE void transpose(vec v[VL])
{
    UNROLL for (int level = 0; level < __builtin_ctz(VL); level++) {
        vec next[VL];
        UNROLL for (int i = 0; i < VL / 2; i++) {
            next[i] = SHUFFLE(v[2 * i], v[2 * i + 1], EVEN_LANES);
            next[i + VL / 2] = SHUFFLE(v[2 * i], v[2 * i + 1], ODD_LANES);
        }
        UNROLL for (int i = 0; i < VL; i++) v[i] = next[i];
    }
}

#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(x) for cutoff < x <= 0, and 0 below; cutoff > -708. Within 2 ulp.
 * x = n log 2 + r with |r| <= 0.35, then Taylor's series to degree 12. */
INLINE vec exp_nonpositive(vec x, double cutoff)
{
    const double rounder = 0x1.8p52; /* adding it leaves round(.) in the low bits */
    vec shifted = x * 0x1.71547652b82fep0 + rounder;
    vec n = shifted - rounder;
    vec r = (x - n * LN2_HIGH) - n * LN2_LOW;
    vec r2 = r * r; /* two interleaved chains halve the latency */
    vec even = r2 * (1.0 / 479001600) + 1.0 / 3628800;
    vec odd = r2 * (1.0 / 39916800) + 1.0 / 362880;
    even = even * r2 + 1.0 / 40320;
    odd = odd * r2 + 1.0 / 5040;
    even = even * r2 + 1.0 / 720;
    odd = odd * r2 + 1.0 / 120;
    even = even * r2 + 1.0 / 24;
    odd = odd * r2 + 1.0 / 6;
    even = even * r2 + 0.5;
    odd = odd * r2 + 1.0;
    vec series = (even * r + odd) * r + 1.0;
    return (vec)(((bits)series + ((bits)shifted << 52)) & (bits)(x > cutoff));
}

/* log(x) for finite x >= 1: x = 2^n m with m in [0.71, 1.41], log m = 2 artanh(t). */
INLINE vec log_from_one(vec x)
{
    bits exponent = ((bits)x - (bits)splat(0x1.6a09e667f3bcdp-1)) >> 52;
    vec m = (vec)((bits)x - (exponent << 52));
    vec n = (vec)(exponent | (bits)splat(0x1p52)) - 0x1p52;
    vec t = (m - 1.0) / (m + 1.0), t2 = t * t;
    vec t4 = t2 * t2, even = splat(2.0 / 17), odd = splat(2.0 / 19); /* two chains, as above */
    UNROLL for (int power = 13; power > 0; power -= 4)
        even = even * t4 + 2.0 / power, odd = odd * t4 + 2.0 / (power + 2);
    vec series = odd * t2 + even;
    return n * LN2_HIGH + (n * LN2_LOW + series * t);
}

#endif
