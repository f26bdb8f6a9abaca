// The best-first search of many lengths in one launch.
//
// Blocks claim a step's items one by one. The block that finishes the last chooses the next step,
// while the others wait for items. Nothing waits for a block that has not started, so the launch
// needs no particular number of them to be resident.
#include "decisions.cuh"
#include "windows.cu"

#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 700
#define __nanosleep(nanoseconds)
#endif

// Volatile, because other blocks write it meanwhile.
__device__ inline int fresh(const int& value) { return *(const volatile int*)&value; }

// Wait for an item, and see all that earlier steps wrote. Negative once the search has paused.
__device__ inline int claim_item(Search& q) {
    __shared__ int item;
    bool waits = false;
    do {
        if (threadIdx.x == 0) {
            item = fresh(q.unclaimed) > 0 ? atomicAdd(&q.unclaimed, -1) - 1 : -1;
            waits = item < 0 && fresh(q.pause) == RUNNING;
            if (waits) __nanosleep(100);
            else __threadfence();
        }
    } while (__syncthreads_or(waits));
    return item;
}

// Returns whether it was the step's last item. If so, this block sees what the others wrote.
__device__ inline bool finish_item(Search& q) {
    bool is_last = false;
    __syncthreads();
    if (threadIdx.x == 0) {
        __threadfence();
        is_last = atomicAdd(&q.unfinished, -1) == 1;
        __threadfence();
    }
    return __syncthreads_or(is_last);
}

// Do a step's work on the windows of one segment, counted from the step's first.
__device__ inline void run_segment(const State& s, const Plan& plan, Search& q, int segment, Key* reserved) {
    const int kind = q.step.kind, i = own_window(s, q.step.first, segment);
    const bool exists = i < q.step.stop;
    if (kind == MEASURE_WINDOWS || kind == GROW_WINDOWS) {
        if (exists && i < window_count(s.rows, s.length)) update_window(s, s.rows, i, kind == GROW_WINDOWS);
        if (exists && !s.is_self && i < window_count(s.columns, s.length)) update_window(s, s.columns, i, kind == GROW_WINDOWS);
    } else if (kind == CARRY) {
        carry_row(s, i, exists, q.step.how);
    } else if (kind == LEND) {
        for (int slot = 0; exists && slot < s.slots; ++slot) plan.lent[slot_at(s, slot, i)] = s.match[slot_at(s, slot, i)];
    } else if (kind == BORROW) {
        borrow_if_room(s, i, exists, {plan.lent, &q.tally, lowest_of(q), plan.step_work, plan.block_work}, reserved);
        run_heat(s, plan.heats, q.step.first / SEGMENT + segment, nullptr, 0);
    } else if (kind == MERGE) {
        merge_probes(s, q.probes, i, exists, is_first_part(s, q.probes), true);
    }
}

__device__ inline void run_item(const State& s, const Plan& plan, Search& q, int item) {
    __shared__ Key reserved;  // products, by the item's rows that borrow
    const Step& step = q.step;
    if (step.kind == PROBE) return probe_rows(s, q.probes, item);
    if (step.kind == MERGE_ROWS) {
        const int i = q.probes.each[item].first + threadIdx.x;
        bool is_own = i < q.probes.each[item].stop;  // a row of two probes is left to the first
        for (int k = 0; k < item; ++k) is_own = is_own && (i < q.probes.each[k].first || i >= q.probes.each[k].stop);
        return merge_probes(s, q.probes, i, is_own, is_first_part(s, q.probes), false);
    }
    if (threadIdx.x == 0) reserved = 0;
    __syncthreads();
    NOT_UNROLLED
    for (int segment = item * step.turns; segment < (item + 1) * step.turns; ++segment)
        if (step.first + segment * step.busy < step.stop) run_segment(s, plan, q, segment, &reserved);
}

// Hand out the next step's items, or pause.
__device__ inline void next_step(const State& s, const Plan& plan, Search& q) {
    __shared__ Leader open[MOST_PROBES];
    const bool picks_leaders = can_pick_leaders(s, q);
    Picks picks = {0, 0};
    if (picks_leaders) {
        const int wanted = min(plan.top_k - q.taken, MOST_LEADERS);
        const int most_open = q.cut == INF ? 1 : min(min(wanted + 5, MOST_PROBES), q.probes.anchor_count);
        picks = pick_leaders(s, plan.heats, lowest_of(q), {wanted, most_open}, plan.log + q.logged, open);
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        count_work(s, plan, q);
        if (picks_leaders) q.tally = {0, 0}, after_leaders(s, plan, q, picks, open);
        else choose_step(s, plan, q);
    }
    if (__syncthreads_or(threadIdx.x == 0 && picks_leaders && q.step.kind == PROBE) && threadIdx.x < WARP) place_probes(s, q);
    __syncthreads();
    if (threadIdx.x) return;
    // A launch ends within two steps' work, for Ctrl-C and the watchdog.
    const bool is_full = q.work >= plan.step_work || q.logged + MOST_LEADERS >= plan.log_size;
    if (q.pause == RUNNING && is_full) pause_for(q, LAUNCH_IS_FULL);
    q.unfinished = q.step.items;
    __threadfence();
    if (q.pause == RUNNING) atomicExch(&q.unclaimed, q.step.items);
}

KERNEL search_lengths(State s, Plan plan, Search* search) {
    Search& q = *search;
    for (int item; (item = claim_item(q)) >= 0;) {
        s.length = q.step.length, s.unit = plan.unit_at_length_one / q.step.length;
        s.busy = q.step.busy, s.rank = q.step.rank, s.restarts = q.step.restarts;
        run_item(s, plan, q, item);
        if (finish_item(q)) next_step(s, plan, q);
    }
}
