// Upper bounds on scores: carrying them to a new length.
#include "pairs.cuh"

enum Carry { FORGET, GROW, RECOMPUTE };

KERNEL carry_matches(State s, int first, int stop, int how) {
    const int i = own_window(s, first);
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
    s.has_borrowed[i] = how == FORGET;
    s.neighbor[i] = NO_KEY;
}
