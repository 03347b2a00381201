/* What the C files share. kernels.py loads them, and each function has a twin in NumPy. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A kernel is compiled twice, and the loader picks AVX2 only on a processor that has it. */
#if defined(__x86_64__) && defined(__GLIBC__)
#define KERNEL __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define KERNEL
#endif
#define INLINE static inline __attribute__((always_inline))

#define LANES 8
typedef float Vector __attribute__((vector_size(4 * LANES)));
typedef struct { float re, im; } Sample;
#define MIX __builtin_shufflevector
