// The leaders: borrowing matches for them, taking the discords, and naming the rows to probe next.
#pragma once
#include "pairs.cuh"

struct Leader {
    double bound;
    int start, neighbor;
};

struct Standing {
    double priority;
    int start, unused;
};

// Back at 0 after each round of borrowing.
struct Tally {
    Key reserved;  // products, by the rows that want to borrow
    Key waiting;
};

struct Borrowing {
    const int* lent;  // a copy of the matches, so that the order of threads does not matter
    Tally* tally;
    double lowest;  // rows below it neither borrow nor, unless they lead, are probed
    Key step_work, block_work;
};

// If j matches i, j + t tends to match i + t. Returns the products spent, or that would be.
// Unless it ONLY_COUNTS, by whole warps.
template <bool ONLY_COUNTS>
__device__ inline Key borrow(const State& s, int i, bool wants, const Borrowing& b) {
    Key tries = 0;
    for (int slot = 0; slot < s.slots; ++slot) {
        for (int side = -1; side <= 1; side += 2) {
            int tried = wants ? b.lent[slot_at(s, slot, i)] : NO_MATCH;
            for (int reach = 1; reach < 2 * s.length; reach *= 2) {
                const int lender = wants && s.bound[i] >= b.lowest ? i + side * reach : -1;
                const bool can_lend = lender >= 0 && lender < window_count(s.rows, s.length);
                const int j = can_lend ? b.lent[slot_at(s, slot, lender)] - side * reach : tried;
                const bool is_new = j != tried && may_match(s, i, j);
                if (!ONLY_COUNTS) offer(s, i, j, is_new);
                tries += is_new, tried = j;
            }
        }
    }
    return tries * s.length;
}

// The first to ask always gets its share, so that every round gets somewhere.
__device__ inline bool reserve(Key* reserved, Key need, Key most) {
    const Key before = atomicAdd(reserved, need);
    return !before || before + need <= most;
}

// Rows that find their block or their step full wait for the next round. A warp's rows go in the
// same groups however long they wait, so that rounding does not depend on the order of warps.
__device__ inline void borrow_if_room(const State& s, int i, bool exists, const Borrowing& b, Key* in_block) {
    const bool wants = exists && !s.exact[i] && !s.has_borrowed[i] && s.bound[i] >= b.lowest;
    const Key need = wants ? borrow<true>(s, i, true, b) : 0;
    if (wants && !need) s.has_borrowed[i] = 1;
    const unsigned asking = __ballot_sync(ALL_LANES, need > 0);
    if (!asking) return;
    const Key largest = ~warp_min(~need), ahead = __popc(asking & ((1u << lane()) - 1));
    const bool is_next = need && (!ahead || (ahead + 1) * largest <= min(b.block_work, b.step_work));
    const Key total = warp_sum(is_next ? need : 0);
    const bool has_room = __any_sync(
        ALL_LANES, lane() == 0 && reserve(in_block, total, b.block_work) && reserve(&b.tally->reserved, total, b.step_work));
    if (has_room) borrow<false>(s, i, is_next, b);
    if (has_room && is_next) s.has_borrowed[i] = s.bound[i] >= b.lowest;
    else if (need) atomicExch(&b.tally->waiting, 1ULL);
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
    if (rank > top) atomicMax(&top, rank);
    __syncthreads();
    if (rank == top) atomicMin(&first, start);
    __syncthreads();
    return {__longlong_as_double(top < 0 ? top ^ 0x7fffffffffffffffLL : top), first, 0};
}

// Find a segment's best row. Rows that overlap one of the `count` already picked are left out.
__device__ inline void run_heat(const State& s, Standing* heats, int segment, const int* picked, int count) {
    const int i = segment * SEGMENT + threadIdx.x;
    bool stands = i < window_count(s.rows, s.length);
    for (int k = 0; k < count; ++k) stands = stands && abs(picked[k] - i) >= s.length;
    const Standing best = best_of_block(stands ? s.bound[i] + EXACT_BONUS * s.exact[i] : -INF, i);
    if (threadIdx.x == 0) heats[segment] = best;
}

__device__ inline Standing run_final(const State& s, const Standing* heats) {
    Standing best = {-INF, 0, 0};
    __syncthreads();
    for (int k = threadIdx.x; k * SEGMENT < window_count(s.rows, s.length); k += SEGMENT)
        if (heats[k].priority > best.priority) best = heats[k];
    return best_of_block(best.priority, best.start);
}

struct Picks {
    int taken, open;
};

// List the discords that are ready, and the rows that are open to probes. An exact leader is a
// discord as long as no inexact row has stood above it.
__device__ inline Picks pick_leaders(const State& s, Standing* heats, double lowest, Picks most,
                                     Leader* taken, Leader* open) {
    __shared__ int picked[MOST_LEADERS];
    Picks picks = {0, 0};
    for (int count = 0, exact = 0; count < MOST_LEADERS; ++count) {
        const Standing best = run_final(s, heats);
        const int i = best.start;
        const double bound = best.priority == -INF ? -INF : s.bound[i];
        if (picks.open && (bound < lowest || bound < TIE)) break;
        const bool is_exact = bound >= TIE && s.exact[i], is_taken = is_exact && !picks.open;
        if (threadIdx.x == 0) {
            picked[count] = i;
            if (is_taken) taken[picks.taken] = {bound, i, s.match[slot_at(s, s.slots - 1, i)]};
            if (!is_exact) open[picks.open] = {bound, i, NO_MATCH};
        }
        picks.taken += is_taken, picks.open += !is_exact, exact += is_exact;
        __syncthreads();
        const int first = max(i - s.length + 1, 0), stop = min(i + s.length, window_count(s.rows, s.length));
        for (int near = first + threadIdx.x; is_taken && near < stop; near += SEGMENT) s.bound[near] = -INF;
        if (exact == most.taken || picks.open == most.open) break;
        for (int segment = first / SEGMENT; segment * SEGMENT < stop; ++segment)
            run_heat(s, heats, segment, picked, count + 1);
    }
    return picks;
}
