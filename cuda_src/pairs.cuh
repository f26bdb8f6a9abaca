// One pair of windows: its covariance, its score, and its use as a bound.
#pragma once
#include "state.cuh"
#include "warp.cuh"

__device__ inline bool may_match(const State& s, int i, int j) {
    return j >= 0 && j < window_count(s.columns, s.length) && !(s.is_aligned && abs(i - j) < s.length);
}

// Every `stride`-th term of the sum of (a[t] - a[0]) × (b[t] - b[0]), from `first` on.
__device__ inline double products_of(const State& s, int i, int j, int first, int stride) {
    const double* a = s.rows.values + i;
    const double* b = s.columns.values + j;
    const double a_first = a[0], b_first = b[0];
    double sum = 0;
    UNROLLED_BY_FOUR
    for (int t = first; t < s.length; t += stride) sum += (a[t] - a_first) * (b[t] - b_first);
    return sum;
}

// From scratch, by one thread.
__device__ inline double covariance_of(const State& s, int i, int j) {
    return products_of(s, i, j, 1, 1) - s.length * s.rows.mean[i] * s.columns.mean[j];
}

// What a warp's shuffles for one pair take, in products.
#define SHUFFLE_COST 16

// The same for each lane that `asks`, by whole warps. If few ask, all lanes share each pair.
__device__ inline double covariance_by_warp(const State& s, int i, int j, bool asks) {
    unsigned asking = __ballot_sync(ALL_LANES, asks);
    if (asking && lane() == 0) atomicAdd(&s.counts->match_products, (Key)__popc(asking) * s.length);
    if (__popc(asking) * (s.length / WARP + SHUFFLE_COST) >= s.length) return asks ? covariance_of(s, i, j) : 0.0;
    double own = 0;
    for (; asking; asking &= asking - 1) {
        const int asker = __ffs(asking) - 1;
        const int row = __shfl_sync(ALL_LANES, i, asker), column = __shfl_sync(ALL_LANES, j, asker);
        const double sum = warp_sum(products_of(s, row, column, lane(), WARP));
        if (lane() == asker) own = sum - s.length * s.rows.mean[i] * s.columns.mean[j];
    }
    return own;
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
    NOT_UNROLLED
    for (int slot = 0; slot < s.rank; ++slot)
        if (abs(s.match[slot_at(s, slot, i)] - j) < s.length) return true;
    return false;
}

// Keep j as a match of i if it is of use. By whole warps, in which each lane has its own row.
// Several matches bound a score only if they are 2m - 1 apart, so j replaces the one that it is
// too near to, or else the worst.
__device__ inline void offer(const State& s, int i, int j, bool has_offer) {
    has_offer = has_offer && !s.exact[i] && may_match(s, i, j);
    const double covariance = covariance_by_warp(s, i, j, has_offer);
    if (!has_offer) return;
    const double score = score_of(s, i, j, covariance);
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
