// The unmodified kernels as host code. This file supplies only the language that CUDA adds to C++.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "abi.h"

static Machine machine;
extern char __start_shared_memory[], __stop_shared_memory[];

#ifdef __SANITIZE_THREAD__
#include "races.h"
#else
#define __threadfence()
#define UNWATCHED
static void note_atomic(const void*) {}
static void note_kernel(const char*) {}
#endif

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
// Blocks take turns in one section, which is poisoned for each.
#define __shared__ static __attribute__((section("shared_memory")))
#define threadIdx machine.thread
#define blockIdx machine.block
#define gridDim machine.grid
#define __syncthreads() machine.barrier(__LINE__, 0)
#define __syncthreads_or(predicate) machine.barrier(__LINE__, predicate)

#define __nanosleep(nanoseconds) machine.sleep()
#define __popc __builtin_popcount
#define __ffs __builtin_ffs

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

// Only whole warps are modelled, so any other mask faults.
template <class T>
static const unsigned long long* exchange(int line, unsigned mask, T value) {
    if (mask != 0xffffffffu) __builtin_trap();
    unsigned long long bits = 0;
    std::memcpy(&bits, &value, sizeof value);
    return machine.exchange(line, bits);
}
template <class T>
UNWATCHED static T shuffle(int line, unsigned mask, T value, unsigned from) {
    std::memcpy(&value, exchange(line, mask, value) + from % 32, sizeof value);
    return value;
}
UNWATCHED static unsigned ballot(int line, unsigned mask, bool predicate) {
    const unsigned long long* votes = exchange(line, mask, predicate);
    return votes[32];
}
#define __shfl_sync(mask, value, lane) shuffle(__LINE__, mask, value, lane)
#define __shfl_xor_sync(mask, value, apart) shuffle(__LINE__, mask, value, threadIdx.x ^ (apart))
#define __ballot_sync(mask, predicate) ballot(__LINE__, mask, predicate)
#define __any_sync(mask, predicate) (ballot(__LINE__, mask, predicate) != 0)

// Fibers switch only at barriers and exchanges, so these are atomic as they stand.
template <class T, class Change>
UNWATCHED static T atomically(T* at, Change change) {
    note_atomic(at);
    const T before = *at;
    *at = change(before);
    return before;
}
template <class T>
static T atomicMin(T* at, T value) { return atomically(at, [=](T old) { return min(old, value); }); }
template <class T>
static T atomicMax(T* at, T value) { return atomically(at, [=](T old) { return max(old, value); }); }
template <class T>
static T atomicAdd(T* at, T value) { return atomically(at, [=](T old) { return old + value; }); }
template <class T>
static T atomicExch(T* at, T value) { return atomically(at, [=](T) { return value; }); }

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

#define ENTRY(name) {#name, [](void** params) { note_kernel(#name), call(name, params); }},
static const Kernel kernels[] = {KERNEL_ENTRIES{nullptr, nullptr}};

extern "C" const Program program = {kernels, SEGMENT, __start_shared_memory, __stop_shared_memory,
                                    &machine};
