// Upper bounds on scores: carrying them to a new length, tightening them, finding the highest.
#include "pairs.cuh"

enum Carry { FORGET, GROW, RECOMPUTE };

KERNEL carry_matches(State s, int first, int stop, int how) {
    const int i = own_window(first);
    if (i >= stop) return;
    double bound = -INF;
    for (int slot = 0; slot < s.slots; ++slot) {
        const Offset at = slot_at(s, slot, i);
        const int j = how == FORGET ? NO_MATCH : s.match[at];
        bool kept = may_match(s, i, j);
        for (int earlier = 0; earlier < slot; ++earlier)
            kept = kept && abs(s.match[slot_at(s, earlier, i)] - j) >= 2 * s.length - 1;
        if (!kept)
            s.match[at] = NO_MATCH;
        else if (how == GROW)
            s.covariance[at] += (1.0 - 1.0 / s.length) * s.rows.residual[i] * s.columns.residual[j];
        else
            s.covariance[at] = covariance_of(s, i, j);
        bound = fmax(bound, slot_score(s, slot, i));
    }
    s.bound[i] = s.rows.weight[i] == s.rows.weight[i] ? bound : -INF;
    s.exact[i] = 0;
    s.neighbor[i] = NO_KEY;
}

// If j matches i, j + t tends to match i + t. `lent` is a copy of the matches, so that the result
// does not depend on the order of threads.
KERNEL borrow_matches(State s, int first, int stop, const int* lent) {
    const int i = own_window(first);
    if (i >= stop || s.exact[i]) return;
    for (int slot = 0; slot < s.slots; ++slot) {
        for (int side = -1; side <= 1; side += 2) {
            int tried = lent[slot_at(s, slot, i)];
            for (int reach = 1; reach < 2 * s.length && s.bound[i] >= s.floor; reach *= 2) {
                const int lender = i + side * reach;
                if (lender < 0 || lender >= window_count(s.rows, s.length)) break;
                const int j = lent[slot_at(s, slot, lender)] - side * reach;
                if (j != tried) offer(s, i, j);
                tried = j;
            }
        }
    }
}

KERNEL exclude(State s, int first, int stop) {
    const int i = own_window(first);
    if (i < stop) s.bound[i] = -INF;
}

struct Leader {
    double bound;
    int start, neighbor, exact, unused;
};

// Each block writes the best of its share of `count` rows: all rows, or those of `heats`.
KERNEL find_leader(State s, int count, const Leader* heats, Leader* winners) {
    __shared__ double priorities[SEGMENT];
    __shared__ int starts[SEGMENT];
    const int t = threadIdx.x;
    double top = -INF;
    int best = 0;
    for (int k = own_window(0); k < count; k += gridDim.x * SEGMENT) {
        const int i = heats ? heats[k].start : k;
        const double priority = s.bound[i] + EXACT_BONUS * s.exact[i];
        if (priority > top) top = priority, best = i;
    }
    priorities[t] = top;
    starts[t] = best;
    for (int size = SEGMENT; size > 1; size = (size + 1) / 2) {
        __syncthreads();
        const int other = t + (size + 1) / 2;
        if (other < size && priorities[other] > priorities[t]) {
            priorities[t] = priorities[other];
            starts[t] = starts[other];
        }
    }
    if (t == 0) {
        const int i = starts[0];
        winners[blockIdx.x] = {s.bound[i], i, s.match[slot_at(s, s.slots - 1, i)], s.exact[i], 0};
    }
}
