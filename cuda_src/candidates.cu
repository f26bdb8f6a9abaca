// The candidate bitmap, from nomination to confirmation.
#include "keys.cuh"

// A carried bound below the floor rules a row out at once.
KERNEL nominate(State s, int first, int stop) {
    const int i = own_window(s, first, blockIdx.x);
    if (i >= stop) return;
    if (s.slots == 1 && s.bound[i] < NEGLIGIBLE) s.exact[i] = 1;  // nothing beats a perfect match
    s.candidate[i] = !s.exact[i] && s.bound[i] >= floor_of(s, i);
}

// Cand = Cand AND Neighbor: both ends of a pair that is closer than the floor are out.
KERNEL conjoin(State s, int first, int stop) {
    const int j = own_window(s, first, blockIdx.x);
    take_neighbor(s, j, j < stop);
    if (j < stop && s.prunes && s.bound[j] < floor_of(s, j)) s.candidate[j] = 0;
}

// For each segment, the rows from its first candidate to its last; first >= stop if it has none.
KERNEL find_strips(State s, int count, int* strips) {
    __shared__ int first, stop;
    const int i = blockIdx.x * SEGMENT + threadIdx.x;
    if (threadIdx.x == 0) first = count, stop = 0;
    __syncthreads();
    if (i < count && s.candidate[i]) {
        atomicMin(&first, i);
        atomicMax(&stop, i + 1);
    }
    __syncthreads();
    if (threadIdx.x == 0) strips[2 * blockIdx.x] = first, strips[2 * blockIdx.x + 1] = stop;
}

KERNEL begin_rank(State s, int first, int stop) {
    const int i = own_window(s, first, blockIdx.x);
    if (i >= stop || !s.candidate[i]) return;
    s.match[slot_at(s, s.rank, i)] = NO_MATCH;
    s.bound[i] = INF;
}

// A bound from `limit` on may have come through a key that was too short to rank it.
KERNEL confirm(State s, int first, int stop, double limit) {
    const int i = own_window(s, first, blockIdx.x);
    if (i >= stop || !s.candidate[i] || s.bound[i] > limit) return;
    s.exact[i] = 1;
    if (s.bound[i] == INF) s.bound[i] = -INF;  // no match, no score
}
