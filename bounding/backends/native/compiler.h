/* What the code asks of the compiler. */
#ifndef COMPILER_H
#define COMPILER_H

#include <stddef.h>
#include <stdint.h>

/* Compile a hot function for wider vectors too, where the loader can choose between versions. */
#if defined(__x86_64__) && defined(__linux__) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 12
#define HOT __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define HOT
#endif
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#define INLINE static inline __attribute__((always_inline))
#define NO_INLINE __attribute__((noinline))

/* Four doubles at any address. */
enum { LANES = 4 };
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));

INLINE int least(int a, int b) { return a < b ? a : b; }
INLINE int whole_lanes(int count) { return (count + LANES - 1) / LANES * LANES; }

#endif
