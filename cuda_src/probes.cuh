// Probes: a few rows around each of several leaders, against every column.
//
// Starting a diagonal costs m products. An anchor is a row whose sums of products are kept, so a
// probe nearby, at this length or a later one, only adds the new points and slides from there.
#pragma once
#include "diagonals.cuh"
#include "keys.cuh"

struct Anchor {
    int row;
    int summed;  // the length that its sums have reached
    int slid;    // the products a column that sliding from it has cost
    int round;   // in which it was last used
};

struct Probe {
    int leader;
    int first, stop;  // rows, at most PROBE_ROWS
    int anchor;       // its index
};

struct Probes {
    Anchor* anchors;
    double* sums;  // for each anchor and column, of (a[t] - a[0]) × (b[t] - b[0])
    Find* finds;   // for each block, one a row
    int anchor_count, round;
    int count;
    int blocks;     // for each probe
    int busy;       // how many threads of a block take a diagonal
    int low, high;  // this step's share of the diagonals, by their column in the anchor's row
    Probe each[MOST_PROBES];
};

// How far a probe's rows may be from its anchor.
__device__ inline int reach_of_probes(int length) { return length / 4 + 2 * PROBE_ROWS; }

// Choose the anchor from which `row` is cheapest to reach, or move the stalest one there; return its
// index, and its row as `first`. By one whole warp, in which each anchor belongs to one lane.
__device__ inline Probe anchor_for(const State& s, const Probes& probes, int row) {
    Key nearest = NO_KEY, stalest = NO_KEY;  // a cost or a round, above an anchor's index
    for (int k = lane(); k < probes.anchor_count; k += WARP) {
        const Anchor anchor = probes.anchors[k];
        if (anchor.round == probes.round) continue;
        stalest = min(stalest, (Key)anchor.round << 32 | k);
        const int apart = abs(anchor.row - row), cost = s.length - anchor.summed + 2 * apart;
        if (apart > s.length / 4 || anchor.row >= window_count(s.rows, s.length)) continue;
        if (cost < s.length) nearest = min(nearest, (Key)cost << 32 | k);
    }
    nearest = warp_min(nearest), stalest = warp_min(stalest);
    const int chosen = (int)(nearest == NO_KEY ? stalest : nearest);
    if (lane() == chosen % WARP) {
        Anchor& anchor = probes.anchors[chosen];
        if (nearest != NO_KEY) anchor.slid += 2 * max(abs(anchor.row - row) - PROBE_ROWS / 4, 0);
        // Once sliding from it has cost half as much as a new one, it moves.
        if (nearest == NO_KEY || 2 * anchor.slid >= s.length) anchor = {row, 0, 0, 0};
        anchor.round = probes.round, row = anchor.row;
    }
    return {0, __shfl_sync(ALL_LANES, row, chosen % WARP), 0, chosen};
}

// Choose the rows to probe around a leader. By one whole warp.
__device__ inline Probe probe_for(const State& s, const Probes& probes, int leader) {
    const int height = min(PROBE_ROWS, s.length);
    const Probe at_anchor = anchor_for(s, probes, max(leader - height / 2, 0));
    // The leader need not be in the middle, and each row nearer the anchor saves a step.
    const int first = max(max(min(at_anchor.first, leader - height / 4), leader - 3 * height / 4), 0);
    return {leader, first, min(first + height, window_count(s.rows, s.length)), at_anchor.anchor};
}

// The covariance at row `first`, from the anchor's sum; with infinite drift if that fails.
__device__ inline Running slide_to(const State& s, int anchor, int column, double sum, int first) {
    const int diagonal = column - anchor;
    if (first + diagonal < 0 || first + diagonal >= window_count(s.columns, s.length)) return {0, INF};
    Running running = {sum - s.length * s.rows.mean[anchor] * s.columns.mean[column], 0};
    if (first != anchor) running.drift = s.length * sqrt(s.rows.scatter[anchor]) * sqrt(s.columns.scatter[column]);
    const int step = first > anchor ? 1 : -1;
    NOT_UNROLLED
    for (int i = anchor; i != first; i += step) {
        const int onto = max(i, i + step);
        running.step(terms_of(s.rows, onto, s.length), terms_of(s.columns, onto + diagonal, s.length), step);
    }
    return running;
}

// Lower the rows' keys by this thread's diagonal, if it `has_one`. By whole warps.
__device__ inline void follow_probe(const State& s, const Probe& probe, int diagonal, bool has_one,
                                    Running running, Key (&best)[PROBE_ROWS], Key& products) {
    int restarts = 0;
    for (int i = probe.first; i < probe.stop; ++i) {
        const int j = i + diagonal;
        Key key = NO_KEY;
        if (has_one && j >= 0 && j < window_count(s.columns, s.length)) {
            if (i > probe.first) running.step(terms_of(s.rows, i, s.length), terms_of(s.columns, j, s.length), 1);
            const double a = s.rows.weight[i], b = s.columns.weight[j];
            if (running.has_drifted(s, a, b)) {
                has_one = restarts++ <= s.restarts;
                if (has_one) running = {covariance_of(s, i, j), 0}, products += s.length;
                else atomicAdd(&s.counts->overruns, 1ULL);
            }
            if (has_one && may_match(s, i, j)) {
                const double score = score_with(s, i, j, a, b, running.covariance);
                if (!is_barred(s, i, j)) key = key_of(score, threadIdx.x);
                if (s.is_self && s.rank < 0 && score < s.bound[j]) mark_neighbor(s, j, i, score);
            }
        }
        lower_by_warp(best[i - probe.first], key);
    }
}

__device__ inline void probe_rows(const State& s, const Probes& probes, int block) {
    __shared__ Key best[PROBE_ROWS];
    __shared__ StagedValues staged;
    const Probe probe = probes.each[block / probes.blocks];
    const Anchor anchor = probes.anchors[probe.anchor];
    const int t = threadIdx.x, columns = window_count(s.columns, s.length);
    const bool owns_row = probe.first + t < probe.stop;
    Find* finds = probes.finds + block * PROBE_ROWS;
    if (owns_row) finds[t] = {INF, NO_MATCH, 0}, best[t] = key_to_beat(s.rank < 0 ? s.bound[probe.first + t] : INF);
    Key products = 0;
    for (int low = probes.low + block % probes.blocks * probes.busy; low < probes.high; low += probes.blocks * probes.busy) {
        const int width = min(probes.busy, probes.high - low), column = low + t;
        const bool has_sum = t < width && column >= 0 && column < columns;
        double* kept = probes.sums + (Offset)probe.anchor * s.columns.size;
        double sum[1] = {has_sum && anchor.summed ? kept[column] : 0.0};
        add_products<1, SEGMENT>(s, anchor.row, low, width, anchor.summed, staged, sum);
        Running running = {0, INF};
        if (has_sum) {
            kept[column] = sum[0];
            running = slide_to(s, anchor.row, column, sum[0], probe.first);
            products += s.length - anchor.summed + 2 * abs(probe.first - anchor.row);
        }
        if (t - lane() < width) follow_probe(s, probe, column - anchor.row, t < width, running, best, products);
        __syncthreads();
        if (owns_row && diagonal_in(best[t]) >= 0) {
            finds[t] = {score_in(best[t]), probe.first + t + low + diagonal_in(best[t]) - anchor.row, 0};
            best[t] &= SCORE_BITS;
        }
    }
    products = warp_sum(products);
    if (products && lane() == 0) atomicAdd(&s.counts->start_products, products);
}

// Give row i what the probes found. `opens` and `closes` tell whether this is the first and the
// last part of the probed rows' search. By whole warps.
__device__ inline void merge_probes(const State& s, const Probes& probes, int i, bool exists, bool opens, bool closes) {
    if (s.rank < 0 && closes) take_neighbor(s, i, exists);
    bool is_probed = false;
    Find best = {INF, NO_MATCH, 0};
    for (int k = 0; exists && k < probes.count; ++k) {
        const int row = i - probes.each[k].first, rows = probes.each[k].stop - probes.each[k].first;
        if (row > -2 * s.length && row < rows + 2 * s.length) s.has_borrowed[i] = 0;
        if (row < 0 || row >= rows || s.exact[i] || s.bound[i] == -INF) continue;
        is_probed = true;
        for (int block = k * probes.blocks; block < (k + 1) * probes.blocks; ++block)
            if (probes.finds[block * PROBE_ROWS + row].score < best.score) best = probes.finds[block * PROBE_ROWS + row];
    }
    if (is_probed && opens && s.rank >= 0) s.match[slot_at(s, s.rank, i)] = NO_MATCH, s.bound[i] = INF;
    offer(s, i, best.column, is_probed);
    if (!is_probed || !closes) return;
    if (!s.counts->overruns) {
        s.exact[i] = 1;
        if (s.bound[i] == INF) s.bound[i] = -INF;  // no match, no score
    } else if (s.rank >= 0) {  // neighbours from part of a row bound nothing
        for (int slot = 0; slot < s.slots; ++slot) s.match[slot_at(s, slot, i)] = NO_MATCH;
        s.bound[i] = INF;
    }
}
