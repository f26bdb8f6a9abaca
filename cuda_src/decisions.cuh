// The decisions of the best-first search, whose CPU form is in
// skpalmad/_discords/cpu/sparse/best_first.py: after each step, one thread chooses the next.
// skpalmad/_discords/cuda/state.py mirrors these layouts.
#pragma once
#include "bounds.cu"
#include "leaders.cuh"
#include "probes.cuh"

// The host starts a search with one of the first two, which do nothing.
enum StepKind { NEXT_LENGTH, RESUME, MEASURE_WINDOWS, GROW_WINDOWS, CARRY, LEND, BORROW, PROBE, MERGE_ROWS, MERGE };
enum Pause { RUNNING, FINISHED, LAUNCH_IS_FULL, REVIEW };

// Work that the blocks of a launch share out as items. All of it ends before the next step begins.
struct Step {
    int kind, items;
    int first, stop;  // the windows
    int busy, turns;  // how many of them a block takes at a time, and how often it does so in one item
    int length, rank, restarts;
    int how;  // to carry
};

// What stays the same throughout a search.
struct Plan {
    const int* lengths;
    const double* cuts;  // for each length, the score under which nothing is wanted
    Leader* log;         // each length's discords, and then the bound of the rest with a start of -1
    Leader* verified;    // exact windows that do not overlap
    Standing* heats;     // the best row of each segment
    int* lent;
    double unit_at_length_one;
    Key step_work, block_work;
    Key least_step_work;  // what waiting for a step to end counts as
    int length_count, top_k, log_size, most_verified;
};

// Where a search stands.
struct Search {
    Step step;
    int unclaimed, unfinished, pause;  // of the step's items
    int index, taken, logged;          // the length's, its discords, and the entries of the log
    int verified, needed;              // how many there are, and how many would set a floor
    int is_cold;                       // whether the length began without matches
    double cut, guess, floor;          // the floor is the guess, unless verified windows raise it
    double top, last_score;            // the bound of the last leader probed, and the last discord's
    Key cells;                         // of all probes
    Key spent, review;                 // cells at this length, and where the host considers tiles
    Key work, products;                // of this launch, and those in `Counts` that this includes
    Key steps, items;                  // that have ended, for the benchmarks
    Tally tally;
    Probes probes;
};

// Only rows within this share of the leader's bound borrow at first; the rest may never matter.
#define NEAR_LEADER 0.8

// Items grow to this many segments, which spreads the cost of claiming one, as long as each block
// still gets so many.
#define MOST_TURNS 16
#define FEWEST_ITEMS_A_BLOCK 4

// Atomic, because the blocks that wait for items read it meanwhile.
__device__ inline void pause_for(Search& q, int reason) { atomicExch(&q.pause, reason); }

__device__ inline double lowest_of(const Search& q) { return q.is_cold ? fmax(q.floor, NEAR_LEADER * q.top) : q.floor; }

__device__ inline int at_least_one(Key count, int most) { return (int)max(min(count, (Key)most), 1ULL); }

__device__ inline int windows_in(const State& s, const Step& step) {
    const bool has_columns = step.kind == MEASURE_WINDOWS || step.kind == GROW_WINDOWS;
    return max(s.rows.size, has_columns ? s.columns.size : 0) - step.length + 1;
}

// Make the next step one with a thread for each window from `first` on, within the limits on work.
__device__ inline void cover(const State& s, const Plan& plan, Step& step, int kind, int first = 0) {
    Key cost = 1;
    if (kind == MEASURE_WINDOWS || kind == MERGE) cost = 2ULL * step.length;
    if (kind == CARRY) cost = (Key)s.slots * (step.how == RECOMPUTE ? step.length : 1);
    step.kind = kind, step.first = first, step.busy = at_least_one(plan.block_work / cost, SEGMENT);
    const int segments = at_least_one(plan.step_work / (cost + 16) / step.busy, (windows_in(s, step) - first - 1) / step.busy + 1);
    const Key shared_out = segments / (FEWEST_ITEMS_A_BLOCK * gridDim.x);
    step.turns = at_least_one(min(shared_out, plan.block_work / (cost * step.busy)), MOST_TURNS);
    step.items = (segments - 1) / step.turns + 1;
    step.stop = min(first + segments * step.busy, windows_in(s, step));
}

__device__ inline void set_guess(const Plan& plan, Search& q, double guess) {
    q.guess = guess, q.floor = fmax(fmax(guess, q.cut), TIE);
    q.verified = 0, q.needed = plan.top_k - q.taken;
}

// Once there are as many exact windows as discords are wanted, the least of them is a floor.
__device__ inline void note_verified(const State& s, const Plan& plan, Search& q, int start) {
    const double score = s.bound[start];
    if (score < q.floor || q.needed > plan.most_verified) return;
    int at = q.verified < q.needed ? q.verified : 0;
    for (int k = 0; k < q.verified; ++k) {
        if (abs(plan.verified[k].start - start) < s.length) {
            at = k;
            break;
        }
        if (at < q.verified && plan.verified[k].bound < plan.verified[at].bound) at = k;
    }
    if (at == q.verified || plan.verified[at].bound < score) plan.verified[at] = {score, start, NO_MATCH};
    q.verified += at == q.verified;
    double least = q.verified == q.needed ? INF : 0;
    for (int k = 0; k < q.verified; ++k) least = fmin(least, plan.verified[k].bound);
    q.floor = fmax(q.floor, least);
}

__device__ inline void begin_length(const State& s, const Plan& plan, Search& q) {
    if (++q.index >= plan.length_count) return pause_for(q, FINISHED);
    Step& step = q.step;
    const int length = plan.lengths[q.index];
    const bool is_full = q.taken == plan.top_k || (q.taken && q.cut == 0);
    step.how = !step.length ? FORGET : length - step.length <= LONGEST_GROWTH ? GROW : RECOMPUTE;
    step.length = step.how == GROW ? step.length + 1 : length;
    q.taken = 0, q.cut = plan.cuts[q.index], q.top = 0, q.is_cold = step.how == FORGET;
    q.spent = 0, q.review = (Key)FIRST_REVIEW * PROBE_ROWS * (max(s.rows.size, s.columns.size) - length + 1);
    set_guess(plan, q, is_full ? EXPECTED_SHARE * q.last_score : 0);
    cover(s, plan, step, step.how == GROW ? GROW_WINDOWS : MEASURE_WINDOWS);
}

// Make the next step the probes' diagonals from `low` on, as many as a step may take.
__device__ inline void probe_from(const State& s, const Plan& plan, Search& q, int low) {
    Probes& probes = q.probes;
    const int reach = reach_of_probes(s.length), left = window_count(s.columns, s.length) + reach - low;
    const Key work = (Key)s.length * (2 + q.step.restarts) + reach;
    probes.busy = at_least_one(plan.block_work / work, SEGMENT);
    probes.low = low, probes.high = low + at_least_one(max(plan.step_work / (probes.count * work), (Key)probes.busy), left);
    probes.blocks = min((probes.high - low - 1) / probes.busy + 1, PROBE_BLOCKS);
    q.step.kind = PROBE, q.step.items = probes.count * probes.blocks;
}

__device__ inline bool is_first_part(const State& s, const Probes& probes) { return probes.low == -reach_of_probes(s.length); }

__device__ inline bool is_last_part(const State& s, const Probes& probes) {
    return probes.high == window_count(s.columns, s.length) + reach_of_probes(s.length);
}

// Whether the probes' step is their last, so that the leaders come next.
__device__ inline bool ends_probes(const State& s, const Search& q) {
    return is_last_part(s, q.probes) && (q.step.rank < 0 || q.step.rank == s.slots - 1);
}

// Give each leader that `after_leaders` has chosen its rows and its anchor. By one whole warp.
__device__ inline void place_probes(const State& s, Search& q) {
    for (int k = 0; k < q.probes.count; ++k) {
        const Probe probe = probe_for(s, q.probes, q.probes.each[k].leader);
        if (lane()) continue;
        const Key cells = (Key)s.slots * (probe.stop - probe.first) * window_count(s.columns, s.length);
        q.probes.each[k] = probe, q.cells += cells, q.spent += cells;
    }
}

// End the length, lower the floor, or probe the leaders that are open.
__device__ inline void after_leaders(const State& s, const Plan& plan, Search& q, Picks picks, const Leader* open) {
    q.taken += picks.taken, q.logged += picks.taken;
    if (picks.taken) q.last_score = plan.log[q.logged - 1].bound;
    if (q.taken < plan.top_k && !picks.open) return cover(s, plan, q.step, BORROW);
    const double bound = q.taken < plan.top_k ? open[0].bound : -INF;
    if (bound < TIE || bound < q.cut || q.cut == INF) {
        plan.log[q.logged++] = {bound, -1, NO_MATCH};
        return begin_length(s, plan, q);
    }
    if (bound < q.floor) set_guess(plan, q, EXPECTED_SHARE * bound);
    if (q.spent >= q.review) return pause_for(q, REVIEW);
    Probes& probes = q.probes;
    q.top = bound, ++probes.round, probes.count = 0;
    for (int k = 0; k < picks.open; ++k)
        if (open[k].bound >= q.floor) probes.each[probes.count++].leader = open[k].start;
    q.step.rank = s.slots > 1 ? 0 : -1;
    probe_from(s, plan, q, -reach_of_probes(s.length));
}

// Go on with the probes' next diagonals or next neighbour, or else return to the leaders.
__device__ inline void after_merge(const State& s, const Plan& plan, Search& q) {
    const Probes& probes = q.probes;
    Step& step = q.step;
    if (!is_last_part(s, probes)) return probe_from(s, plan, q, probes.high);
    for (int k = 0; k < probes.count; ++k) probes.anchors[probes.each[k].anchor].summed = s.length;
    if (step.rank >= 0 && ++step.rank < s.slots) return probe_from(s, plan, q, -reach_of_probes(s.length));
    for (int k = 0; !s.counts->overruns && k < probes.count; ++k) note_verified(s, plan, q, probes.each[k].leader);
    // With more restarts allowed, a step holds fewer cells.
    step.restarts = s.counts->overruns ? 4 * step.restarts : max(step.restarts / 2, 1);
    s.counts->overruns = 0, step.rank = -1;
    cover(s, plan, step, LEND);
}

// Add the step that has ended to the launch's work.
__device__ inline void count_work(const State& s, const Plan& plan, Search& q) {
    const Step& step = q.step;
    const Key products = s.counts->start_products + s.counts->match_products;
    Key work = (Key)(step.stop - step.first) * (step.kind == MEASURE_WINDOWS ? 2 * s.length + 16 : 16);
    if (step.kind == MERGE_ROWS) work = (Key)q.probes.count * q.probes.blocks * PROBE_ROWS;
    if (step.kind == PROBE) work = (Key)q.probes.count * (q.probes.high - q.probes.low) * PROBE_ROWS;
    q.work += max(work + products - q.products, plan.least_step_work), q.products = products;
    ++q.steps, q.items += step.items;
}

// Whether the step that has ended leaves a best row for each segment, and none waiting to borrow.
__device__ inline bool can_pick_leaders(const State& s, const Search& q) {
    return q.step.kind == BORROW && q.step.stop == windows_in(s, q.step) && !q.tally.waiting;
}

// Choose what follows any other step.
__device__ inline void choose_step(const State& s, const Plan& plan, Search& q) {
    Step& step = q.step;
    if (step.kind == NEXT_LENGTH) return begin_length(s, plan, q);
    if (step.kind == PROBE && ends_probes(s, q)) return cover(s, plan, step, MERGE);
    // Until then only the probed rows are merged. The columns' marks add up, and can wait.
    if (step.kind == PROBE) return (void)(step.kind = MERGE_ROWS, step.items = q.probes.count);
    if (step.kind == MERGE_ROWS) return after_merge(s, plan, q);
    int kind = LEND, first = 0;
    if (step.kind != RESUME && step.stop < windows_in(s, step)) kind = step.kind, first = step.stop;
    else if (step.kind == MERGE) return after_merge(s, plan, q);
    else if (step.kind == MEASURE_WINDOWS || step.kind == GROW_WINDOWS) kind = CARRY;
    else if (step.kind == CARRY && step.length < plan.lengths[q.index]) kind = GROW_WINDOWS, ++step.length;
    else if (step.kind == LEND || step.kind == BORROW) kind = BORROW, q.tally = {0, 0};
    cover(s, plan, step, kind, first);
}
