// What every kernel is given. skpalmad/_discords/cuda/state.py mirrors these layouts.
// SEGMENT and the other constants in capitals that are not defined here come from the host.
#pragma once

static_assert(SEGMENT % 32 == 0, "a segment is a whole number of warps");

// Series have under 2^30 points, so rows, columns and diagonals fit an int. Products do not.
typedef long long Offset;
typedef unsigned long long Key;

struct Windows {
    const double* values;
    const int* room;   // how many points from here on are present
    double* mean;      // relative to the window's first value
    double* scatter;   // sum of squared deviations
    double* weight;    // 1 / norm, 0 if flat, NaN if missing; Euclidean: the mean
    double* residual;  // the newest point's deviation from the mean before it joined
    double noise_variance;
    int size;
};

struct Counts {
    Key cells;
    Key start_products;   // spent on starting diagonals, the restarts after drift included
    Key match_products;   // spent on single pairs
    Key overruns;         // not 0 if a diagonal gave up, having used all the restarts it was allowed
};

struct State {
    Windows rows, columns;
    int* match;  // slot s of row i is at s * rows.size + i
    double* covariance;
    double* bound;
    unsigned char* exact;
    unsigned char* candidate;  // the paper's Cand bitmap
    // The paper's Neighbor bitmap: NO_KEY while set, otherwise the row that cleared it, so that
    // the match can be carried to the next length.
    Key* neighbor;
    unsigned char* has_borrowed;  // since the matches around the row last changed
    Counts* counts;
    const double* floors;  // one for each row, or null if `floor` holds for all
    double floor, centre, unit;
    int length, slots;
    int busy;  // how many threads of a block take a window
    int restarts;  // how often a diagonal may start afresh in one pass
    int rank;  // -1, or the slot being sought among matches that overlap no earlier slot
    int prunes, is_self, is_aligned, euclidean, flats_match, flats_missing;
};

// Asking for only one resident block keeps the compiler from spilling to save registers.
#define KERNEL extern "C" __global__ void __launch_bounds__(SEGMENT, 1)
// Shared memory leaves room for three or four blocks of these on a processor.
#define TILE_KERNEL extern "C" __global__ void __launch_bounds__(TILE_THREADS, 1)
#ifdef __CUDA_ARCH__
#define UNROLLED _Pragma("unroll")
#define UNROLLED_BY_FOUR _Pragma("unroll 4")
#define NOT_UNROLLED _Pragma("unroll 1")
#else
#define UNROLLED
#define UNROLLED_BY_FOUR
#define NOT_UNROLLED
#endif
#define NO_KEY (~0ULL)
#define INF __longlong_as_double(0x7ff0000000000000LL)
#define NOT_A_NUMBER __longlong_as_double(0x7ff8000000000000LL)

// Kernels with a thread for each window take the range [first, stop).
__device__ inline int own_window(const State& s, int first, int block) {
    return (int)threadIdx.x < s.busy ? first + block * s.busy + threadIdx.x : 0x7fffffff;
}

__device__ inline int window_count(const Windows& w, int length) { return w.size - length + 1; }

__device__ inline Offset slot_at(const State& s, int slot, int i) {
    return (Offset)slot * s.rows.size + i;
}

__device__ inline double floor_of(const State& s, int i) { return s.floors ? s.floors[i] : s.floor; }
