// One chunk of a tile: up to SEGMENT rows by SEGMENT diagonals, with their windows in shared memory.
#pragma once
#include "diagonals.cuh"
#include "keys.cuh"

// A thread takes a patch at a time, in registers: PATCH rows of PATCH adjacent diagonals.
struct Chunk {
    int first, height;  // rows
    int low, width;     // diagonals

    __device__ int origin() const { return first + low; }  // the first column, which may not exist
};

struct alignas(16) WeightAndBest {
    double weight;
    Key best;
};

// Rows lie in order, and columns are `interleaved`.
template <int SIZE>
struct Staged {
    Terms terms[SIZE];
    WeightAndBest window[SIZE];
    // Over all the staged windows. The two sizes are the upper halves of doubles.
    int largest_scatter, largest_weight, has_flat;
};

typedef Staged<SEGMENT> Rows;
typedef Staged<2 * SEGMENT - 1> Columns;

// Threads that only fill up a warp stay in step with it, on the last thread's columns.
__device__ inline int patch_thread() { return min((int)threadIdx.x, SEGMENT / PATCH - 1); }

__device__ inline int column_at(int c) { return interleaved<PATCH>(0, c); }

__device__ inline int upper_half(double value) { return __double_as_longlong(value) >> 32; }

__device__ inline double from_upper_half(int half) { return __longlong_as_double((half + 1LL) << 32); }

// Stage the windows from `origin` on. Those outside [0, stop) count as missing.
template <int SIZE, class Bound>
__device__ inline void stage(Staged<SIZE>& to, const Windows& w, int length, int origin, int stop, Bound bound_of) {
    if (threadIdx.x == 0) to.largest_scatter = to.largest_weight = to.has_flat = 0;
    __syncthreads();
    int scatter = 0, largest_weight = 0, has_flat = 0;
    for (int k = threadIdx.x; k < SIZE; k += TILE_THREADS) {
        const int i = origin + k, at = SIZE == SEGMENT ? k : column_at(k);
        to.terms[at] = {0, 0};
        to.window[at] = {NOT_A_NUMBER, 0};
        if (i < 0 || i >= stop) continue;
        const double weight = w.weight[i];
        // Diagonals are started at the first row, so it must add nothing to them.
        if (k || SIZE != SEGMENT) to.terms[at] = terms_of(w, i, length);
        to.window[at] = {weight, key_to_beat(bound_of(i))};
        scatter = max(scatter, upper_half(w.scatter[i]));
        if (weight > 0) largest_weight = max(largest_weight, upper_half(weight));
        has_flat |= weight == 0;
    }
    if (scatter > to.largest_scatter) atomicMax(&to.largest_scatter, scatter);
    if (largest_weight > to.largest_weight) atomicMax(&to.largest_weight, largest_weight);
    if (has_flat) atomicMax(&to.has_flat, 1);
}

// Whether no diagonal can drift, and no two flat windows meet: then cells need no checks.
__device__ inline bool is_calm(const State& s, const Rows& rows, const Columns& columns) {
    const double a = sqrt(from_upper_half(rows.largest_scatter)), b = sqrt(from_upper_half(columns.largest_scatter));
    if (s.euclidean) return SEGMENT * a * b * s.unit < MAX_DRIFT;
    const double ratio = a * from_upper_half(rows.largest_weight) * b * from_upper_half(columns.largest_weight);
    return SEGMENT * ratio < MAX_DRIFT && !(s.flats_match && rows.has_flat && columns.has_flat);
}

// Follow one diagonal with checks at every cell. False if it ran out of restarts.
template <bool MARKS_NEIGHBORS>
__device__ inline bool follow_diagonal(const State& s, const Chunk& chunk, int d, double covariance,
                                      Rows& rows, Columns& columns) {
    const int diagonal = chunk.low + d;
    const int stop = min(chunk.first + chunk.height, window_count(s.columns, s.length) - diagonal);
    int starts = chunk.origin() + d >= 0;
    Running running = starts ? Running{covariance, 0} : Running{0, INF};
    for (int i = max(chunk.first, -diagonal); i < stop; ++i) {
        const int j = i + diagonal, r = i - chunk.first, c = column_at(r + d);
        WeightAndBest &row = rows.window[r], &column = columns.window[c];
        running.step(rows.terms[r], columns.terms[c], 1);
        if (running.has_drifted(s, row.weight, column.weight)) {
            if (starts++ > s.restarts) return false;
            running = {covariance_of(s, i, j), 0};
            atomicAdd(&s.counts->start_products, (Key)s.length);
        }
        const Key key = key_of(score_with(s, i, j, row.weight, column.weight, running.covariance), d);
        if (key < row.best && !is_barred(s, i, j)) atomicMin(&row.best, key);
        if (MARKS_NEIGHBORS && key < column.best && !is_barred(s, j, i)) atomicMin(&column.best, key);
    }
    return true;
}

// Take note of a patch whose top row is `r`: the best of each row in the warp, and of each column
// in the thread, as few other threads have the same columns.
template <bool MARKS_NEIGHBORS>
__device__ inline void note_patch(const State& s, const Chunk& chunk, int r, const double (&scores)[PATCH][PATCH],
                                  Rows& rows, Columns& columns) {
    const int own = PATCH * patch_thread(), i = chunk.first + r, j = i + chunk.low + own;
    UNROLLED
    for (int k = 0; k < PATCH; ++k) {
        Key least = rows.window[r + k].best;
        UNROLLED
        for (int d = 0; d < PATCH; ++d)
            if (const Key key = key_of(scores[k][d], own + d); key < least && !is_barred(s, i + k, j + k + d)) least = key;
        lower_by_warp(rows.window[r + k].best, least);
    }
    UNROLLED
    for (int c = 0; MARKS_NEIGHBORS && c < 2 * PATCH - 1; ++c) {
        Key& best = columns.window[interleaved<PATCH>(own / PATCH + r / PATCH, c)].best;
        Key least = best;
        UNROLLED
        for (int k = 0; k < PATCH; ++k) {
            if (c - k < 0 || c - k >= PATCH) continue;
            if (const Key key = key_of(scores[k][c - k], own + c - k); key < least && !is_barred(s, j + c, i + k)) least = key;
        }
        if (least < best) atomicMin(&best, least);
    }
}

// What a thread holds of a window while its patches pass it.
struct Held {
    Terms terms;
    double weight, scatter;
    int to_beat;  // the upper half of its best key
};

template <bool EUCLIDEAN, int SIZE>
__device__ inline Held hold(const State& s, const Staged<SIZE>& staged, int at, const Windows& w, int i) {
    const WeightAndBest window = staged.window[at];
    const double scatter = EUCLIDEAN ? w.scatter[min(i, w.size - s.length)] * s.unit : 0.0;
    return {staged.terms[at], window.weight, scatter, (int)(window.best >> 32)};
}

// The hot loop, for a calm chunk whose diagonals all start at its first row. By whole warps.
// A patch of 16 cells reads four new rows and four new columns, and seldom writes anything.
template <bool MARKS_NEIGHBORS, bool EUCLIDEAN>
__device__ inline void follow_patches(const State& s, const Chunk& chunk, double (&covariances)[PATCH],
                                      Rows& rows, Columns& columns) {
    const int t = patch_thread(), j = chunk.origin() + PATCH * t;
    const double shape_unit = -2 * s.unit, mean_unit = s.length * s.unit;
    Held held[2 * PATCH - 1];
    UNROLLED
    for (int c = 0; c < PATCH - 1; ++c)
        held[c] = hold<EUCLIDEAN>(s, columns, interleaved<PATCH>(t, c), s.columns, j + c);
    NOT_UNROLLED
    for (int group = 0; PATCH * group < chunk.height; ++group) {
        const int r = PATCH * group;
        double scores[PATCH][PATCH];
        bool may_win = false;
        UNROLLED
        for (int k = 0; k < PATCH; ++k) {
            const int c = k + PATCH - 1;
            const Held row = hold<EUCLIDEAN>(s, rows, r + k, s.rows, chunk.first + r + k);
            held[c] = hold<EUCLIDEAN>(s, columns, interleaved<PATCH>(t + group, c), s.columns, j + r + c);
            UNROLLED
            for (int d = 0; d < PATCH; ++d) {
                const Held& column = held[k + d];
                covariances[d] += row.terms.df * column.terms.dg;
                covariances[d] += column.terms.df * row.terms.dg;
                double score = 1.0 - covariances[d] * row.weight * column.weight;
                if (EUCLIDEAN) {
                    const double apart = row.weight - column.weight;
                    score = row.scatter + column.scatter + covariances[d] * shape_unit + apart * apart * mean_unit;
                }
                scores[k][d] = score;
                may_win |= (upper_half(score) & 0x7fffffff) <= (MARKS_NEIGHBORS ? max(row.to_beat, column.to_beat) : row.to_beat);
            }
        }
        if (__any_sync(ALL_LANES, may_win)) note_patch<MARKS_NEIGHBORS>(s, chunk, r, scores, rows, columns);
        UNROLLED
        for (int c = 0; c < PATCH - 1; ++c) held[c] = held[c + PATCH];
    }
}
