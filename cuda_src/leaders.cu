// One launch borrows matches, takes the discords that are ready, and names the rows to probe next.
#include "pairs.cuh"

struct Leader {
    double bound;
    int start, neighbor;
};

// All that the host reads of a round.
struct Report {
    int overran;
    int is_early;  // rows still wait to borrow, so no leaders were picked
    int taken, open;
    // The leaders that were last probed, the discords taken, and the rows that are open to probes.
    Leader leaders[MOST_PROBES + MOST_LEADERS];
};

struct Standing {
    double priority;
    int start, unused;
};

// Back at 0 after each round.
struct Tally {
    Key reserved;  // products, by the rows that want to borrow
    unsigned finished, waiting;
};

// What a block has to know to have the last word on what all the others wrote.
struct Tournament {
    Standing* heats;  // the best row of each segment
    Tally* tally;
    Report* report;
    const int* lent;  // a copy of the matches, so that the order of threads does not matter
    double lowest;    // rows below it neither borrow nor, unless they lead, are probed
    Key launch_work, block_work;
    int wanted, most_open;
    int probed, starts[MOST_PROBES];  // the leaders of the last round
};

// If j matches i, j + t tends to match i + t. Returns the products spent, or that would be.
__device__ inline Key borrow(const State& s, int i, const Tournament& t, bool only_counts) {
    Key tries = 0;
    for (int slot = 0; slot < s.slots; ++slot) {
        for (int side = -1; side <= 1; side += 2) {
            int tried = t.lent[slot_at(s, slot, i)];
            for (int reach = 1; reach < 2 * s.length && s.bound[i] >= t.lowest; reach *= 2) {
                const int lender = i + side * reach;
                if (lender < 0 || lender >= window_count(s.rows, s.length)) break;
                const int j = t.lent[slot_at(s, slot, lender)] - side * reach;
                if (j != tried && may_match(s, i, j)) {
                    if (!only_counts) offer(s, i, j);
                    ++tries;
                }
                tried = j;
            }
        }
    }
    return tries * s.length;
}

// A row that finds its block or its launch full waits for the next launch.
__device__ inline void borrow_if_room(const State& s, int i, const Tournament& t, Key* in_block) {
    if (const Key need = borrow(s, i, t, true)) {
        if (atomicAdd(in_block, need) >= t.block_work || atomicAdd(&t.tally->reserved, need) >= t.launch_work) {
            atomicAdd(&t.tally->waiting, 1u);
            return;
        }
        atomicAdd(&s.counts->borrow_products, borrow(s, i, t, false));
    }
    s.has_borrowed[i] = s.bound[i] >= t.lowest;
}

// The highest priority in the block, and of those that have it the first row.
__device__ inline Standing best_of_block(double priority, int start) {
    __shared__ long long top;
    __shared__ int first;
    const long long bits = __double_as_longlong(priority);
    const long long rank = bits < 0 ? bits ^ 0x7fffffffffffffffLL : bits;  // orders as doubles do
    __syncthreads();
    if (threadIdx.x == 0) top = -0x7fffffffffffffffLL, first = 0x7fffffff;
    __syncthreads();
    atomicMax(&top, rank);
    __syncthreads();
    if (rank == top) atomicMin(&first, start);
    __syncthreads();
    return {__longlong_as_double(top < 0 ? top ^ 0x7fffffffffffffffLL : top), first, 0};
}

// Volatile, because other blocks of this launch may have written it.
template <class T>
__device__ inline T fresh(const T& value) { return *(const volatile T*)&value; }

// Rows that overlap one of the `count` rows already picked are left out.
__device__ inline void run_heat(const State& s, const Tournament& t, int segment, const int* picked,
                                int count) {
    const int i = segment * SEGMENT + threadIdx.x;
    bool stands = i < window_count(s.rows, s.length);
    for (int k = 0; k < count; ++k) stands = stands && abs(picked[k] - i) >= s.length;
    const double priority = stands ? fresh(s.bound[i]) + EXACT_BONUS * fresh(s.exact[i]) : -INF;
    const Standing best = best_of_block(priority, i);
    if (threadIdx.x == 0) t.heats[segment] = best;
}

__device__ inline Standing run_final(const Tournament& t, int segments) {
    double priority = -INF;
    int start = 0;
    __syncthreads();
    for (int k = threadIdx.x; k < segments; k += SEGMENT)
        if (fresh(t.heats[k].priority) > priority)
            priority = fresh(t.heats[k].priority), start = fresh(t.heats[k].start);
    return best_of_block(priority, start);
}

// An exact leader is a discord as long as no inexact row has stood above it.
__device__ inline void pick_leaders(const State& s, const Tournament& t, int segments) {
    __shared__ int picked[MOST_LEADERS];
    const int count = window_count(s.rows, s.length);
    int taken = 0, open = 0, exact = 0;
    for (int k = 0; threadIdx.x == 0 && k < t.probed; ++k)
        t.report->leaders[k] = {fresh(s.bound[t.starts[k]]), t.starts[k], NO_MATCH};
    for (int picks = 0; picks < MOST_LEADERS && exact < t.wanted && open < t.most_open; ++picks) {
        const Standing best = run_final(t, segments);
        const int i = best.start;
        const double bound = best.priority == -INF ? -INF : fresh(s.bound[i]);
        if (open && (bound < t.lowest || bound < TIE)) break;
        const bool is_exact = bound >= TIE && fresh(s.exact[i]), is_taken = is_exact && !open;
        if (threadIdx.x == 0) {
            picked[picks] = i;
            if (is_taken || !is_exact)
                t.report->leaders[t.probed + taken + open] = {bound, i, fresh(s.match[slot_at(s, s.slots - 1, i)])};
        }
        taken += is_taken, open += !is_exact, exact += is_exact;
        __syncthreads();
        const int first = max(i - s.length + 1, 0), stop = min(i + s.length, count);
        for (int near = first + threadIdx.x; is_taken && near < stop; near += SEGMENT)
            s.bound[near] = -INF;
        if (exact == t.wanted || open == t.most_open) break;
        for (int segment = first / SEGMENT; segment * SEGMENT < stop; ++segment)
            run_heat(s, t, segment, picked, picks + 1);
    }
    if (threadIdx.x == 0) {
        t.report->overran = s.counts->overruns != 0;
        t.report->taken = taken, t.report->open = open;
    }
}

// The block that finishes last, in this launch or a later part of it, picks the leaders.
KERNEL find_leaders(State s, int first, int stop, Tournament t) {
    __shared__ Key reserved;
    const int i = own_window(s, first), segments = (window_count(s.rows, s.length) - 1) / SEGMENT + 1;
    if (threadIdx.x == 0) reserved = 0;
    __syncthreads();
    if (i < stop && !s.exact[i] && !s.has_borrowed[i] && s.bound[i] >= t.lowest)
        borrow_if_room(s, i, t, &reserved);
    __threadfence();
    run_heat(s, t, first / SEGMENT + blockIdx.x, nullptr, 0);
    __threadfence();
    const bool is_last = threadIdx.x == 0 && atomicAdd(&t.tally->finished, 1u) == (unsigned)segments - 1;
    if (!__syncthreads_or(is_last)) return;
    __threadfence();
    const bool is_early = __syncthreads_or(fresh(t.tally->waiting));
    if (threadIdx.x == 0) *t.tally = {0, 0, 0}, t.report->is_early = is_early;
    if (!is_early) pick_leaders(s, t, segments);
}
