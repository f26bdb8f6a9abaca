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

__device__ inline void run_item(const State& s, const Plan& plan, Search& q, int item) {
    __shared__ Key reserved;
    const int kind = q.step.kind, i = own_window(s, q.step.first, item);
    const bool exists = i < q.step.stop;
    if (kind == MEASURE_WINDOWS || kind == GROW_WINDOWS) {
        if (exists && i < window_count(s.rows, s.length)) update_window(s, s.rows, i, kind == GROW_WINDOWS);
        if (exists && !s.is_self && i < window_count(s.columns, s.length)) update_window(s, s.columns, i, kind == GROW_WINDOWS);
    } else if (kind == CARRY) {
        carry_row(s, i, exists, q.step.how);
    } else if (kind == LEND) {
        for (int slot = 0; exists && slot < s.slots; ++slot) plan.lent[slot_at(s, slot, i)] = s.match[slot_at(s, slot, i)];
    } else if (kind == BORROW) {
        if (threadIdx.x == 0) reserved = 0;
        __syncthreads();
        borrow_if_room(s, i, exists, {plan.lent, &q.tally, lowest_of(q), plan.step_work, plan.block_work}, &reserved);
        run_heat(s, plan.heats, q.step.first / SEGMENT + item, nullptr, 0);
    } else if (kind == PROBE) {
        probe_rows(s, q.probes, item);
    } else if (kind == MERGE) {
        const bool closes = is_last_part(s, q.probes) && (s.rank < 0 || s.rank == s.slots - 1);
        merge_probes(s, q.probes, i, exists, is_first_part(s, q.probes), closes);
    }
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
    if (threadIdx.x) return;
    count_work(s, plan, q);
    if (picks_leaders) q.tally = {0, 0}, after_leaders(s, plan, q, picks, open);
    else choose_step(s, plan, q);
    // A launch ends within two steps' work, for Ctrl-C and the watchdog.
    const bool is_full = q.work >= plan.step_work || q.logged + MOST_LEADERS >= plan.log_size;
    if (q.pause == RUNNING && is_full) q.pause = LAUNCH_IS_FULL;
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
