// Probes: a few rows around each of several leaders, against every column.
//
// Starting a diagonal costs m products. An anchor is a row whose sums of products are kept, so a
// probe nearby, at this length or a later one, only adds the new points and slides from there.
#include "pairs.cuh"

struct Probe {
    int first, stop;  // rows, at most PROBE_ROWS
    int anchor;       // the anchor's row
    int summed;       // the length that its sums have reached
    double* sums;     // for each column, of (a[t] - a[0]) × (b[t] - b[0])
};

struct Probes {
    Probe each[MOST_PROBES];
    Find* finds;    // for each block, one a row
    int count;
    int blocks;     // for each probe
    int low, high;  // this launch's share of the diagonals, by their column in the anchor's row
};

// The covariance at the probe's first row, by way of the anchor; with infinite drift if that fails.
__device__ inline Running reach_probe(const State& s, const Probe& probe, int column, Key& products) {
    const int columns = window_count(s.columns, s.length), diagonal = column - probe.anchor;
    if (column < 0 || column >= columns) return {0, INF};
    const double* a = s.rows.values + probe.anchor;
    const double* b = s.columns.values + column;
    double sum = probe.summed ? probe.sums[column] : 0.0;
    for (int t = probe.summed; t < s.length; ++t) sum += (a[t] - a[0]) * (b[t] - b[0]);
    probe.sums[column] = sum;
    products += s.length - probe.summed;
    if (probe.first + diagonal < 0 || probe.first + diagonal >= columns) return {0, INF};

    Running running = {sum - s.length * s.rows.mean[probe.anchor] * s.columns.mean[column], 0};
    if (probe.first != probe.anchor)
        running.drift = s.length * sqrt(s.rows.scatter[probe.anchor]) * sqrt(s.columns.scatter[column]);
    const int step = probe.first > probe.anchor ? 1 : -1;
    for (int i = probe.anchor; i != probe.first; i += step) {
        const int onto = max(i, i + step);
        running.step(terms_of(s.rows, onto, s.length), terms_of(s.columns, onto + diagonal, s.length), step);
    }
    products += 2 * abs(probe.first - probe.anchor);
    return running;
}

KERNEL probe_rows(State s, Probes probes) {
    __shared__ Key best[PROBE_ROWS];
    __shared__ Probe probe;
    const int t = threadIdx.x, columns = window_count(s.columns, s.length);
    if (t == 0) probe = probes.each[blockIdx.x / probes.blocks];
    __syncthreads();
    const bool owns_row = probe.first + t < probe.stop;
    Find find = {INF, NO_MATCH, 0};
    Key products = 0;
    bool overran = false;
    for (int low = probes.low + blockIdx.x % probes.blocks * s.busy; low < probes.high; low += probes.blocks * s.busy) {
        const Key to_beat = key_of(find.score, 0);
        if (owns_row) best[t] = to_beat;
        __syncthreads();
        if (t < s.busy && low + t < probes.high) {
            const int diagonal = low + t - probe.anchor;
            Running running = reach_probe(s, probe, low + t, products);
            int restarts = 0;
            for (int i = max(probe.first, -diagonal); i < min(probe.stop, columns - diagonal); ++i) {
                const int j = i + diagonal;
                if (i > probe.first) running.step(terms_of(s.rows, i, s.length), terms_of(s.columns, j, s.length), 1);
                const double a = s.rows.weight[i], b = s.columns.weight[j];
                if (running.has_drifted(s, a, b)) {
                    if (restarts++ > s.restarts) {
                        overran = true;
                        break;
                    }
                    running = {covariance_of(s, i, j), 0};
                    products += s.length;
                }
                const double score = score_with(s, i, j, a, b, running.covariance);
                if (score != score || !may_match(s, i, j)) continue;
                if (key_of(score, t) < best[i - probe.first] && !is_barred(s, i, j))
                    atomicMin(&best[i - probe.first], key_of(score, t));
                if (s.is_self && s.rank < 0 && score < s.bound[j]) mark_neighbor(s, j, i, score);
            }
        }
        __syncthreads();
        if (owns_row && best[t] < to_beat)
            find = {score_in(best[t]), probe.first + t + low + (int)(best[t] & THREAD_BITS) - probe.anchor, 0};
    }
    if (owns_row) probes.finds[blockIdx.x * PROBE_ROWS + t] = find;
    if (products) atomicAdd(&s.counts->start_products, products);
    if (overran) atomicAdd(&s.counts->overruns, 1ULL);
}

// `opens` and `closes` tell whether this is the first and the last part of the probed rows' search.
KERNEL merge_probes(State s, int first, int stop, Probes probes, int opens, int closes) {
    const int i = own_window(s, first);
    if (i >= stop) return;
    if (s.rank < 0) take_neighbor(s, i);
    for (int k = 0; k < probes.count; ++k) {
        const int row = i - probes.each[k].first, rows = probes.each[k].stop - probes.each[k].first;
        if (row > -2 * s.length && row < rows + 2 * s.length) s.has_borrowed[i] = 0;
        if (row < 0 || row >= rows || s.exact[i] || s.bound[i] == -INF) continue;
        Find best = {INF, NO_MATCH, 0};
        for (int block = k * probes.blocks; block < (k + 1) * probes.blocks; ++block)
            if (probes.finds[block * PROBE_ROWS + row].score < best.score)
                best = probes.finds[block * PROBE_ROWS + row];
        if (opens && s.rank >= 0) s.match[slot_at(s, s.rank, i)] = NO_MATCH, s.bound[i] = INF;
        offer(s, i, best.column);
        if (!closes) continue;
        if (!s.counts->overruns) {
            s.exact[i] = 1;
            if (s.bound[i] == INF) s.bound[i] = -INF;  // no match, no score
        } else if (s.rank >= 0) {  // neighbours from part of a row bound nothing
            for (int slot = 0; slot < s.slots; ++slot) s.match[slot_at(s, slot, i)] = NO_MATCH;
            s.bound[i] = INF;
        }
    }
}
