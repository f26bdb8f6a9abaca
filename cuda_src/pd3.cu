// PD3's selection and refinement. A block holds a segment of rows in shared memory and passes
// chunks of SEGMENT diagonals by it, at O(1) a cell.
#include "tile.cuh"

struct Tile {
    int first, stop;  // rows, at most SEGMENT
    int low, high;    // diagonals
};

struct Shared {
    Rows rows;
    union {
        StagedValues values;  // while diagonals are started
        Columns columns;
    };
};

// The covariances of this thread's diagonals at the chunk's first row; NaN for those it lacks.
__device__ inline void start_diagonals(const State& s, const Chunk& chunk, StagedValues& values,
                                       double (&covariances)[PATCH]) {
    UNROLLED
    for (int d = 0; d < PATCH; ++d) covariances[d] = 0;
    add_products<PATCH, TILE_THREADS>(s, chunk.first, chunk.origin(), chunk.width, 0, values, covariances);
    UNROLLED
    for (int d = 0; d < PATCH; ++d) {
        const int own = PATCH * threadIdx.x + d, j = chunk.origin() + own;
        const bool exists = own < chunk.width && j >= 0 && j < window_count(s.columns, s.length);
        covariances[d] = exists ? covariances[d] - s.length * s.rows.mean[chunk.first] * s.columns.mean[j] : NOT_A_NUMBER;
    }
}

// Lower the staged keys by a chunk's cells. False if a diagonal ran out of restarts.
template <bool MARKS_NEIGHBORS>
__device__ inline bool scan_chunk(const State& s, const Chunk& chunk, double (&covariances)[PATCH],
                                  Rows& rows, Columns& columns) {
    const int own = PATCH * threadIdx.x;
    if (own - PATCH * lane() >= chunk.width) return true;
    if (chunk.origin() >= 0 && is_calm(s, rows, columns)) {
        if (s.euclidean) follow_patches<MARKS_NEIGHBORS, true>(s, chunk, covariances, rows, columns);
        else follow_patches<MARKS_NEIGHBORS, false>(s, chunk, covariances, rows, columns);
        return true;
    }
    bool is_done = true;
    UNROLLED
    for (int d = 0; d < PATCH; ++d)
        if (own + d < chunk.width)
            is_done &= follow_diagonal<MARKS_NEIGHBORS>(s, chunk, own + d, covariances[d], rows, columns);
    return is_done;
}

// Record the rows' new best cells. Returns whether any of this thread's rows is still a candidate.
__device__ inline bool keep_finds(const State& s, const Chunk& chunk, Rows& rows, Find* finds) {
    bool is_alive = false;
    for (int r = threadIdx.x; r < chunk.height; r += TILE_THREADS) {
        const int i = chunk.first + r;
        const Key key = rows.window[r].best;
        if (diagonal_in(key) >= 0) finds[r] = {score_in(key), i + chunk.low + diagonal_in(key), 0};
        rows.window[r].best = key & SCORE_BITS;
        // The margin makes sure that `merge_finds`, which recomputes the score, agrees.
        const bool has_fallen = s.slots == 1 && score_in(key) < floor_of(s, i) * (1 - 1e-8) - 1e-8;
        is_alive |= !s.prunes || (s.candidate[i] && !has_fallen);
    }
    return is_alive;
}

// A block that runs out of restarts stops, and leaves the diagonals that remain in its tile.
template <bool MARKS_NEIGHBORS>
__device__ inline void scan(const State& s, Tile* tiles, Shared& shared, Find* all_finds) {
    const Tile tile = tiles[blockIdx.x];
    Find* finds = all_finds + (Offset)blockIdx.x * SEGMENT;
    Chunk chunk = {tile.first, tile.stop - tile.first, tile.low, 0};
    const int t = threadIdx.x;
    for (int r = t; r < chunk.height; r += TILE_THREADS) finds[r] = {INF, NO_MATCH, 0};
    stage(shared.rows, s.rows, s.length, tile.first, tile.stop, [&](int i) { return s.bound[i]; });

    bool is_alive = keep_finds(s, chunk, shared.rows, finds), overran = false;
    for (; chunk.low < tile.high && __syncthreads_or(is_alive); chunk.low += SEGMENT) {
        chunk.width = min(SEGMENT, tile.high - chunk.low);
        const int origin = chunk.origin();
        const int stop = min(origin + chunk.width + chunk.height - 1, window_count(s.columns, s.length));
        double covariances[PATCH];
        start_diagonals(s, chunk, shared.values, covariances);
        stage(shared.columns, s.columns, s.length, origin, stop,
              [&](int j) { return MARKS_NEIGHBORS ? score_to_mark(s, j) : 0.0; });
        __syncthreads();
        const bool is_done = scan_chunk<MARKS_NEIGHBORS>(s, chunk, covariances, shared.rows, shared.columns);
        overran = __syncthreads_or(!is_done);

        is_alive = keep_finds(s, chunk, shared.rows, finds);
        for (int j = origin + t; MARKS_NEIGHBORS && j < stop; j += TILE_THREADS) {
            const Key key = shared.columns.window[column_at(j - origin)].best;
            if (diagonal_in(key) >= 0) mark_neighbor(s, j, j - chunk.low - diagonal_in(key), score_in(key));
        }
        if (t == 0) atomicAdd(&s.counts->cells, (Key)chunk.width * chunk.height);
        if (t == 0) atomicAdd(&s.counts->start_products, (Key)chunk.width * s.length);
        if (overran) break;
    }
    if (t == 0) tiles[blockIdx.x].low = overran ? chunk.low : tile.high;
    if (t == 0 && overran) atomicAdd(&s.counts->overruns, 1ULL);
}

TILE_KERNEL select_candidates(State s, Tile* tiles, Find* finds) {
    __shared__ Shared shared;
    scan<true>(s, tiles, shared, finds);
}

TILE_KERNEL refine_candidates(State s, Tile* tiles, Find* finds) {
    __shared__ Shared shared;
    scan<false>(s, tiles, shared, finds);
}

// A segment may have been spread over several consecutive blocks. The first of them gathers all.
KERNEL merge_finds(State s, const Tile* tiles, const Find* finds) {
    const Tile tile = tiles[blockIdx.x];
    if (blockIdx.x > 0 && tiles[blockIdx.x - 1].first == tile.first) return;
    const int i = tile.first + threadIdx.x;
    const bool takes_part = i < tile.stop && (s.rank < 0 || s.candidate[i]);
    for (unsigned block = blockIdx.x; block < gridDim.x && tiles[block].first == tile.first; ++block) {
        const Find find = takes_part ? finds[(Offset)block * SEGMENT + threadIdx.x] : Find{};
        offer(s, i, find.column, takes_part && find.score < s.bound[i]);
    }
    if (takes_part && s.prunes && s.bound[i] < floor_of(s, i)) s.candidate[i] = 0;
}
