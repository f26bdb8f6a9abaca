// One pair of windows: its covariance, its score, and its use as a bound.
#pragma once
#include "state.cuh"

__device__ inline bool may_match(const State& s, int i, int j) {
    return j >= 0 && j < window_count(s.columns, s.length) && !(s.is_self && abs(i - j) < s.length);
}

// From scratch, straight from global memory, so that a window may have any length.
__device__ inline double covariance_of(const State& s, int i, int j) {
    const double* a = s.rows.values + i;
    const double* b = s.columns.values + j;
    const double a_first = a[0], b_first = b[0];
    double sum = 0;
    for (int t = 1; t < s.length; ++t) sum += (a[t] - a_first) * (b[t] - b_first);
    return sum - s.length * s.rows.mean[i] * s.columns.mean[j];
}

// `a` and `b` are the windows' weights. NaN if either takes no part.
__device__ inline double score_with(const State& s, int i, int j, double a, double b, double cov) {
    if (s.euclidean) {
        const double shape = s.rows.scatter[i] + s.columns.scatter[j] - 2 * cov;
        return (shape + s.length * (a - b) * (a - b)) * s.unit;
    }
    return s.flats_match && a + b == 0 ? 0.0 : 1.0 - cov * a * b;
}

__device__ inline double score_of(const State& s, int i, int j, double covariance) {
    return score_with(s, i, j, s.rows.weight[i], s.columns.weight[j], covariance);
}

__device__ inline double slot_score(const State& s, int slot, int i) {
    const Offset at = slot_at(s, slot, i);
    if (s.match[at] == NO_MATCH) return INF;
    const double score = score_of(s, i, s.match[at], s.covariance[at]);
    return score == score ? score : INF;
}

__device__ inline bool is_barred(const State& s, int i, int j) {
    for (int slot = 0; slot < s.rank; ++slot)
        if (abs(s.match[slot_at(s, slot, i)] - j) < s.length) return true;
    return false;
}

// Keep j as a match of i if it is of use. Only row i's own thread may call this.
// Several matches bound a score only if they are 2m - 1 apart, so j replaces the one that it is
// too near to, or else the worst.
__device__ inline void offer(const State& s, int i, int j) {
    if (s.exact[i] || !may_match(s, i, j)) return;
    const double covariance = covariance_of(s, i, j), score = score_of(s, i, j, covariance);
    if (!(score < s.bound[i] - NEGLIGIBLE)) return;
    int target = s.rank;
    double others = -INF;
    if (s.rank < 0) {
        double replaced = -INF;
        bool near = false;
        for (int slot = 0; slot < s.slots; ++slot) {
            const double held = slot_score(s, slot, i);
            const bool is_near = abs(s.match[slot_at(s, slot, i)] - j) < 2 * s.length - 1;
            if (is_near && near) return;
            const bool takes_over = is_near || (!near && held > replaced);
            others = fmax(others, takes_over ? replaced : held);
            if (takes_over) target = slot, replaced = held;
            near |= is_near;
        }
        if (!(score < replaced)) return;
    }
    s.match[slot_at(s, target, i)] = j;
    s.covariance[slot_at(s, target, i)] = covariance;
    s.bound[i] = fmax(score, others);
}

// SCAMP's update: cov(i, j) = cov(i - 1, j - 1) + df_i dg_j + df_j dg_i.
struct Terms {
    double df, dg;
};

__device__ inline Terms terms_of(const Windows& w, int i, int length) {
    if (i == 0) return {0, 0};
    const double entering = w.values[i + length - 1];
    return {0.5 * (entering - w.values[i - 1]),
            (entering - w.values[i]) - w.mean[i] - w.mean[i - 1]};
}

// A running covariance. Its rounding error is about eps × drift.
struct Running {
    double covariance, drift;

    __device__ void step(Terms row, Terms column, double sign) {
        const double a = row.df * column.dg, b = column.df * row.dg;
        drift += fabs(a) + fabs(b) + fabs(covariance);
        covariance += sign * (a + b);
    }

    // Whether the error would show in the score of windows with these weights.
    __device__ bool has_drifted(const State& s, double a, double b) const {
        return drift == INF || drift * (s.euclidean ? s.unit : a * b) > MAX_DRIFT;
    }
};

// Keys order as their scores do, so an integer atomicMin keeps the best cell in any thread order.
// Within a block, a key gives the last ten bits of its score to the thread that found it.
#define THREAD_BITS 0x3ffULL

__device__ inline Key key_of(double score, int thread) {
    return ((Key)max(__double_as_longlong(score), 0LL) & ~THREAD_BITS) | thread;
}

__device__ inline double score_in(Key key) { return __longlong_as_double(key & ~THREAD_BITS); }

// Between blocks, a key holds a row of 30 bits under a score in steps of 1e-10, up to 2.
#define ROW_BITS 0x3fffffffULL

__device__ inline void mark_neighbor(const State& s, int j, int i, double score) {
    const Key steps = min((Key)(fmin(fmax(score, 0.0), 2.0) * 0x1p33), (1ULL << 34) - 1);
    atomicMin(&s.neighbor[j], steps << 30 | i);
}

// Hand row j the match that another row's thread has marked for it.
__device__ inline void take_neighbor(const State& s, int j) {
    const Key key = s.neighbor[j];
    s.neighbor[j] = NO_KEY;
    if (key != NO_KEY && (s.rank < 0 || s.candidate[j])) offer(s, j, (int)(key & ROW_BITS));
}

struct Find {
    double score;
    int column, unused;
};
