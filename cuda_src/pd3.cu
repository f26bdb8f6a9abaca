// PD3's selection and refinement. A block holds a segment of rows in shared memory and passes
// chunks of SEGMENT diagonals by it. Each thread follows one diagonal, at O(1) a cell.
#include "pairs.cuh"

// The loop is kept whole and marked, so that its instructions can be counted in the PTX.
#ifdef __CUDA_ARCH__
#define TILE_LOOP _Pragma("unroll 1")
#define IN_TILE_LOOP asm volatile("// tile loop")
#else
#define TILE_LOOP
#define IN_TILE_LOOP
#endif

struct Tile {
    int first, stop;  // rows, at most SEGMENT
    int low, high;    // diagonals
};

template <int SIZE>
struct Staged {
    Terms terms[SIZE];
    double weight[SIZE];
    Key best[SIZE];
    // Over all the staged windows. The two sizes are the upper halves of doubles.
    int largest_scatter, largest_weight, has_flat;
};

typedef Staged<SEGMENT> Segment;
typedef Staged<2 * SEGMENT - 1> Chunk;

__device__ inline int upper_half(double value) { return __double_as_longlong(value) >> 32; }

__device__ inline double from_upper_half(int half) { return __longlong_as_double((half + 1LL) << 32); }

// Stage the windows [first, stop), the window `origin` coming first in shared memory.
template <int SIZE>
__device__ inline void stage(Staged<SIZE>& to, const Windows& w, int origin, int first, int stop, int length) {
    if (threadIdx.x == 0) to.largest_scatter = to.largest_weight = to.has_flat = 0;
    __syncthreads();
    for (int i = first + threadIdx.x; i < stop; i += SEGMENT) {
        const double weight = to.weight[i - origin] = w.weight[i];
        to.terms[i - origin] = terms_of(w, i, length);
        if (upper_half(w.scatter[i]) > to.largest_scatter) atomicMax(&to.largest_scatter, upper_half(w.scatter[i]));
        if (weight > 0 && upper_half(weight) > to.largest_weight) atomicMax(&to.largest_weight, upper_half(weight));
        if (weight == 0) atomicMax(&to.has_flat, 1);
    }
}

// Whether no diagonal can drift, and no two flat windows meet: then cells need no checks.
__device__ inline bool is_calm(const State& s, const Segment& segment, const Chunk& chunk) {
    const double a = sqrt(from_upper_half(segment.largest_scatter)), b = sqrt(from_upper_half(chunk.largest_scatter));
    if (s.euclidean) return SEGMENT * a * b * s.unit < MAX_DRIFT;
    const double ratio = a * from_upper_half(segment.largest_weight) * b * from_upper_half(chunk.largest_weight);
    return SEGMENT * ratio < MAX_DRIFT && !(s.flats_match && segment.has_flat && chunk.has_flat);
}

// Integer instructions only. A NaN stands for a missing window.
template <bool MARKS_NEIGHBORS>
__device__ inline void note(const State& s, int i, int j, double score, Key& row, Key& column) {
    if ((upper_half(score) & 0x7ff00000) == 0x7ff00000) return;
    const Key key = key_of(score, threadIdx.x);
    // The plain reads race with the atomics, but a stale key only lets one more through.
    if (key < row && !is_barred(s, i, j)) atomicMin(&row, key);
    if (MARKS_NEIGHBORS && key < column && !is_barred(s, j, i)) atomicMin(&column, key);
}

// Follow the diagonal `low + threadIdx.x` down the tile. Returns how often it started afresh.
template <bool MARKS_NEIGHBORS, bool EUCLIDEAN>
__device__ inline int follow_diagonal(const State& s, const Tile& tile, int low, Segment& segment,
                                      Chunk& chunk) {
    const int t = threadIdx.x, diagonal = low + t, first = max(tile.first, -diagonal);
    const int stop = min(tile.stop, window_count(s.columns, s.length) - diagonal);
    const bool calm = is_calm(s, segment, chunk);
    const double shape_unit = -2 * s.unit, mean_unit = s.length * s.unit;
    Running running = {0, INF};
    int starts = 0, i = first;
    for (; i < stop && !(calm && starts); ++i) {
        const int j = i + diagonal, r = i - tile.first, c = r + t;
        running.step(segment.terms[r], chunk.terms[c], 1);
        if (running.has_drifted(s, segment.weight[r], chunk.weight[c])) {
            if (starts++ > s.restarts) return starts;
            running = {covariance_of(s, i, j), 0};
        }
        const double score = score_with(s, i, j, segment.weight[r], chunk.weight[c], running.covariance);
        note<MARKS_NEIGHBORS>(s, i, j, score, segment.best[r], chunk.best[c]);
    }
    double covariance = running.covariance;
    TILE_LOOP
    for (; i < stop; ++i) {
        IN_TILE_LOOP;
        const int j = i + diagonal, r = i - tile.first, c = r + t;
        covariance += segment.terms[r].df * chunk.terms[c].dg;
        covariance += chunk.terms[c].df * segment.terms[r].dg;
        const double a = segment.weight[r], b = chunk.weight[c];
        double score = 1.0 - covariance * a * b;
        if (EUCLIDEAN) {
            score = (s.rows.scatter[i] + s.columns.scatter[j]) * s.unit + covariance * shape_unit;
            score += (a - b) * (a - b) * mean_unit;
        }
        note<MARKS_NEIGHBORS>(s, i, j, score, segment.best[r], chunk.best[c]);
    }
    return starts;
}

// A block that runs out of restarts stops, and leaves the diagonals that remain in its tile.
template <bool MARKS_NEIGHBORS>
__device__ inline void scan(const State& s, Tile* tiles, Segment& segment, Chunk& chunk, Find* finds) {
    const Tile tile = tiles[blockIdx.x];
    const int t = threadIdx.x, i = tile.first + t, height = tile.stop - tile.first;
    const int columns = window_count(s.columns, s.length);
    const bool owns_row = t < height;
    bool alive = owns_row && (s.candidate[i] || !s.prunes);
    Find find = {owns_row ? s.bound[i] : 0.0, NO_MATCH, 0};
    stage(segment, s.rows, tile.first, tile.first, tile.stop, s.length);

    int remaining = tile.high, starts = 0;
    for (int low = tile.low; low < tile.high; low += SEGMENT) {
        const int width = min(SEGMENT, tile.high - low), origin = tile.first + low;
        const int first = max(origin, 0), stop = min(origin + width + height - 1, columns);
        stage(chunk, s.columns, origin, first, stop, s.length);
        for (int j = first + t; MARKS_NEIGHBORS && j < stop; j += SEGMENT)
            chunk.best[j - origin] = key_of(s.bound[j], 0);
        const Key to_beat = key_of(find.score, 0);
        segment.best[t] = to_beat;
        if (!__syncthreads_or(alive)) break;

        const int used = t >= width ? 0
            : s.euclidean ? follow_diagonal<MARKS_NEIGHBORS, true>(s, tile, low, segment, chunk)
                          : follow_diagonal<MARKS_NEIGHBORS, false>(s, tile, low, segment, chunk);
        starts += used;
        if (t == 0) atomicAdd(&s.counts->cells, (Key)width * height);
        const bool overran = __syncthreads_or(used > s.restarts + 1);

        if (segment.best[t] < to_beat) {
            find = {score_in(segment.best[t]), i + low + (int)(segment.best[t] & THREAD_BITS), 0};
            // The margin makes sure that `merge_finds`, which recomputes the score, agrees.
            if (s.prunes && s.slots == 1 && find.score < floor_of(s, i) * (1 - 1e-8) - 1e-8) alive = false;
        }
        for (int j = first + t; MARKS_NEIGHBORS && j < stop; j += SEGMENT) {
            const Key key = chunk.best[j - origin];
            if (key < key_of(s.bound[j], 0))
                mark_neighbor(s, j, j - low - (int)(key & THREAD_BITS), score_in(key));
        }
        if (overran) {
            remaining = low;
            break;
        }
    }
    if (owns_row) finds[(Offset)blockIdx.x * SEGMENT + t] = find;
    if (starts) atomicAdd(&s.counts->start_products, (Key)starts * s.length);
    if (t == 0) tiles[blockIdx.x].low = remaining;
    if (t == 0 && remaining < tile.high) atomicAdd(&s.counts->overruns, 1ULL);
}

KERNEL select_candidates(State s, Tile* tiles, Find* finds) {
    __shared__ Segment segment;
    __shared__ Chunk chunk;
    scan<true>(s, tiles, segment, chunk, finds);
}

KERNEL refine_candidates(State s, Tile* tiles, Find* finds) {
    __shared__ Segment segment;
    __shared__ Chunk chunk;
    scan<false>(s, tiles, segment, chunk, finds);
}

// A segment may have been spread over several consecutive blocks. The first of them gathers all.
KERNEL merge_finds(State s, const Tile* tiles, const Find* finds) {
    const Tile tile = tiles[blockIdx.x];
    const int i = tile.first + threadIdx.x;
    if (i >= tile.stop || (blockIdx.x > 0 && tiles[blockIdx.x - 1].first == tile.first)) return;
    if (s.rank >= 0 && !s.candidate[i]) return;
    for (unsigned block = blockIdx.x; block < gridDim.x && tiles[block].first == tile.first; ++block) {
        const Find find = finds[(Offset)block * SEGMENT + threadIdx.x];
        if (find.score < s.bound[i]) offer(s, i, find.column);
    }
    if (s.prunes && s.bound[i] < floor_of(s, i)) s.candidate[i] = 0;
}
