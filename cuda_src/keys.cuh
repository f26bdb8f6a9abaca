// Keys order as their scores do, so an integer atomicMin keeps the best cell in any thread order.
#pragma once
#include "pairs.cuh"

// Within a block, a key gives the last ten bits of its score to its diagonal, counted from 1.
#define DIAGONAL_BITS 0x3ffULL
#define SCORE_BITS 0x7ffffffffffffc00ULL

// A score is negative only by rounding. That of a missing window, NaN, has a key above all bounds.
__device__ inline Key key_of(double score, int diagonal) {
    return (__double_as_longlong(score) & SCORE_BITS) | (diagonal + 1);
}

// The key that a cell must be under, to be better than a bound.
__device__ inline Key key_to_beat(double bound) { return max(__double_as_longlong(bound), 0LL) & SCORE_BITS; }

__device__ inline double score_in(Key key) { return __longlong_as_double(key & SCORE_BITS); }

// Negative if no cell has beaten the bound.
__device__ inline int diagonal_in(Key key) { return (int)(key & DIAGONAL_BITS) - 1; }

// Lower a shared key to the least of a warp's, with one atomic at most. The plain read races with
// other warps' atomics, but a stale key only lets one more through.
__device__ inline void lower_by_warp(Key& best, Key own) {
    if (!__any_sync(ALL_LANES, own < best)) return;
    const Key least = warp_min(own);
    if (lane() == 0) atomicMin(&best, least);
}

// Between blocks, a key holds a row of 30 bits under a score in steps of 1e-10, up to 2.
#define ROW_BITS 0x3fffffffULL
#define MOST_STEPS ((1ULL << 34) - 1)

__device__ inline void mark_neighbor(const State& s, int j, int i, double score) {
    const Key steps = min((Key)(fmin(fmax(score, 0.0), 2.0) * 0x1p33), MOST_STEPS);
    atomicMin(&s.neighbor[j], steps << 30 | i);
}

// The score from which on a cell can neither lower row j's bound nor replace its mark.
__device__ inline double score_to_mark(const State& s, int j) {
    const Key steps = s.neighbor[j] >> 30;
    return steps < MOST_STEPS ? fmin(s.bound[j], (steps + 1) * 0x1p-33) : s.bound[j];
}

// Hand row j, if it exists, the match that another row's thread has marked for it. By whole warps.
__device__ inline void take_neighbor(const State& s, int j, bool exists) {
    const Key key = exists ? s.neighbor[j] : NO_KEY;
    if (key != NO_KEY) s.neighbor[j] = NO_KEY;
    offer(s, j, (int)(key & ROW_BITS), key != NO_KEY && (s.rank < 0 || s.candidate[j]));
}

struct Find {
    double score;
    int column, unused;
};
