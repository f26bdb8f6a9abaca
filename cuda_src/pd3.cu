// PD3's selection and refinement. A block holds a segment of rows in shared memory and passes
// chunks of SEGMENT diagonals by it. Each thread follows one diagonal, at O(1) a cell.
#include "pairs.cuh"

struct Tile {
    int first, stop;  // rows, at most SEGMENT
    int low, high;    // diagonals
};

struct Find {
    double score;
    int column, unused;
};

// Keys order as their scores do, so an integer atomicMin keeps the best cell in any thread order.
// A row's key gives the last ten bits of its score to the thread that found it.
#define THREAD_BITS 0x3ffULL

__device__ inline Key row_key(double score, int thread) {
    return ((Key)__double_as_longlong(score > 0 ? score : 0.0) & ~THREAD_BITS) | thread;
}

// A column only needs some good match, so single precision will do.
__device__ inline Key column_key(double score, int row) {
    return (Key)__float_as_uint(score > 0 ? (float)score : 0.0f) << 32 | row;
}

template <int SIZE>
struct Staged {
    double df[SIZE], dg[SIZE], weight[SIZE];
    Key best[SIZE];
};

// SCAMP's update: cov(i, j) = cov(i - 1, j - 1) + df_i dg_j + df_j dg_i.
template <int SIZE>
__device__ inline void stage(Staged<SIZE>& to, int at, const Windows& w, int i, int length) {
    to.weight[at] = w.weight[i];
    to.df[at] = to.dg[at] = 0;
    if (i == 0) return;
    const double entering = w.values[i + length - 1];
    to.df[at] = 0.5 * (entering - w.values[i - 1]);
    to.dg[at] = (entering - w.values[i]) - w.mean[i] - w.mean[i - 1];
}

typedef Staged<SEGMENT> Segment;
typedef Staged<2 * SEGMENT - 1> Chunk;

// Follow the diagonal `low + threadIdx.x` down the tile.
template <bool MARKS_NEIGHBORS>
__device__ inline void follow_diagonal(const State& s, const Tile& tile, int low, Segment& segment,
                                       Chunk& chunk) {
    const int t = threadIdx.x, diagonal = low + t;
    const int stop = min(tile.stop, window_count(s.columns, s.length) - diagonal);
    double covariance = 0, drift = INF;
    for (int i = max(tile.first, -diagonal); i < stop; ++i) {
        const int j = i + diagonal, r = i - tile.first, c = r + t;
        const double a = segment.df[r] * chunk.dg[c], b = chunk.df[c] * segment.dg[r];
        drift += fabs(a) + fabs(b) + fabs(covariance);
        covariance += a + b;
        // The rounding error is about eps × drift: start afresh before it shows in the score.
        const double scale = s.euclidean ? s.unit : segment.weight[r] * chunk.weight[c];
        if (drift == INF || drift * scale > MAX_DRIFT) {
            covariance = covariance_of(s, i, j);
            drift = 0;
        }
        const double score = score_with(s, i, j, segment.weight[r], chunk.weight[c], covariance);
        if (score != score) continue;
        // The plain reads race with the atomics, but a stale key only lets one more through.
        if (row_key(score, t) < segment.best[r] && !is_barred(s, i, j))
            atomicMin(&segment.best[r], row_key(score, t));
        if (MARKS_NEIGHBORS && column_key(score, i) < chunk.best[c])
            atomicMin(&chunk.best[c], column_key(score, i));
    }
}

template <bool MARKS_NEIGHBORS>
__device__ inline void scan(const State& s, const Tile& tile, Segment& segment, Chunk& chunk,
                            Find* finds, Key* cells) {
    const int t = threadIdx.x, i = tile.first + t, height = tile.stop - tile.first;
    const int columns = window_count(s.columns, s.length);
    const bool owns_row = t < height;
    bool alive = owns_row && s.candidate[i];
    Find find = {owns_row ? s.bound[i] : 0.0, NO_MATCH, 0};
    if (owns_row) stage(segment, t, s.rows, i, s.length);

    for (int low = tile.low; low < tile.high; low += SEGMENT) {
        const int width = min(SEGMENT, tile.high - low), origin = tile.first + low;
        const int c_first = max(0, -origin), c_stop = min(width + height - 1, columns - origin);
        for (int c = c_first + t; c < c_stop; c += SEGMENT) {
            stage(chunk, c, s.columns, origin + c, s.length);
            if (MARKS_NEIGHBORS) chunk.best[c] = column_key(s.bound[origin + c], 0);
        }
        const Key to_beat = row_key(find.score, 0);
        segment.best[t] = to_beat;
        if (!__syncthreads_or(alive)) break;

        if (t < width) follow_diagonal<MARKS_NEIGHBORS>(s, tile, low, segment, chunk);
        if (t == 0) atomicAdd(cells, (Key)width * height);
        __syncthreads();

        if (segment.best[t] < to_beat) {
            find.score = __longlong_as_double(segment.best[t] & ~THREAD_BITS);
            find.column = i + low + (int)(segment.best[t] & THREAD_BITS);
            // The margin makes sure that `merge_finds`, which recomputes the score, agrees.
            if (s.slots == 1 && find.score < floor_of(s, i) * (1 - 1e-8) - 1e-8) alive = false;
        }
        for (int c = c_first + t; MARKS_NEIGHBORS && c < c_stop; c += SEGMENT)
            if (chunk.best[c] < column_key(s.bound[origin + c], 0))
                atomicMin(&s.neighbor[origin + c], chunk.best[c]);
        __syncthreads();
    }
    if (owns_row) finds[(Offset)blockIdx.x * SEGMENT + t] = find;
}

KERNEL select_candidates(State s, const Tile* tiles, Find* finds, Key* cells) {
    __shared__ Segment segment;
    __shared__ Chunk chunk;
    scan<true>(s, tiles[blockIdx.x], segment, chunk, finds, cells);
}

KERNEL refine_candidates(State s, const Tile* tiles, Find* finds, Key* cells) {
    __shared__ Segment segment;
    __shared__ Chunk chunk;
    scan<false>(s, tiles[blockIdx.x], segment, chunk, finds, cells);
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
    if (s.rank < 0 && s.bound[i] < floor_of(s, i)) s.candidate[i] = 0;
}
