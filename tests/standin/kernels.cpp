// The unmodified kernels as host code. This file supplies only the language that CUDA adds to C++.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "abi.h"

static Machine machine;

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
// Blocks run one at a time, so they can share one section, which is poisoned for each.
#define __shared__ static __attribute__((section("shared_memory")))
#define threadIdx machine.thread
#define blockIdx machine.block
#define gridDim machine.grid
#define __syncthreads() machine.barrier(__LINE__, 0)
#define __syncthreads_or(predicate) machine.barrier(__LINE__, predicate)

#define __threadfence()

using std::abs, std::max, std::min;

template <class To, class From>
static To same_bits(From from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}
static double __longlong_as_double(long long bits) { return same_bits<double>(bits); }
static long long __double_as_longlong(double value) { return same_bits<long long>(value); }

// Fibers switch only at barriers, so these are atomic as they stand.
template <class T>
static T atomicMin(T* at, T value) { return std::exchange(*at, min(*at, value)); }
template <class T>
static T atomicMax(T* at, T value) { return std::exchange(*at, max(*at, value)); }
template <class T>
static T atomicAdd(T* at, T value) { return std::exchange(*at, *at + value); }

// The variables of inline functions could not share a section with those of others.
#define inline static
#include "kernels.cu"
#undef inline

template <class... Args, size_t... I>
static void unpack(void (*kernel)(Args...), void** params, std::index_sequence<I...>) {
    kernel(*static_cast<Args*>(params[I])...);
}
template <class... Args>
static void call(void (*kernel)(Args...), void** params) {
    unpack(kernel, params, std::index_sequence_for<Args...>{});
}

#define ENTRY(name) {#name, [](void** params) { call(name, params); }},
static const Kernel kernels[] = {KERNEL_ENTRIES{nullptr, nullptr}};

extern char __start_shared_memory[], __stop_shared_memory[];
extern "C" const Program program = {kernels, SEGMENT, __start_shared_memory, __stop_shared_memory,
                                    &machine};
