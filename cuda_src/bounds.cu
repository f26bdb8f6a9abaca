// Upper bounds on scores: carrying them to a new length.
#pragma once
#include "pairs.cuh"

enum Carry { FORGET, GROW, RECOMPUTE };

// By whole warps, whether or not their rows exist.
__device__ inline void carry_row(const State& s, int i, bool exists, int how) {
    double bound = -INF;
    for (int slot = 0; slot < s.slots; ++slot) {
        const Offset at = slot_at(s, slot, i);
        const int j = exists && how != FORGET ? s.match[at] : NO_MATCH;
        bool kept = may_match(s, i, j);
        for (int earlier = 0; earlier < slot; ++earlier)
            kept = kept && abs(s.match[slot_at(s, earlier, i)] - j) >= 2 * s.length - 1;
        const double recomputed = how == RECOMPUTE ? covariance_by_warp(s, i, j, kept) : 0.0;
        if (!exists) continue;
        if (!kept)
            s.match[at] = NO_MATCH;
        else if (how == GROW)
            s.covariance[at] += (1.0 - 1.0 / s.length) * s.rows.residual[i] * s.columns.residual[j];
        else
            s.covariance[at] = recomputed;
        bound = fmax(bound, slot_score(s, slot, i));
    }
    if (!exists) return;
    s.bound[i] = s.rows.weight[i] == s.rows.weight[i] ? bound : -INF;
    s.exact[i] = 0;
    s.has_borrowed[i] = how == FORGET;
    s.neighbor[i] = NO_KEY;
}

KERNEL carry_matches(State s, int first, int stop, int how) {
    const int i = own_window(s, first, blockIdx.x);
    carry_row(s, i, i < stop, how);
}
