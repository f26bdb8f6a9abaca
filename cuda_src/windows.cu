// Window statistics: from scratch at the first length, then by the paper's recurrences.
#pragma once
#include "state.cuh"

__device__ inline void keep_window(const State& s, const Windows& w, int i, double mean,
                                   double scatter) {
    const double rounding = FLAT_ROUNDING * w.values[i];
    const bool flat = scatter <= s.length * fmax(rounding * rounding, w.noise_variance);
    double weight = flat ? 0.0 : 1.0 / sqrt(scatter);
    if (s.euclidean) weight = (w.values[i] - s.centre) + mean;
    w.mean[i] = mean;
    w.scatter[i] = scatter;
    w.weight[i] = w.room[i] < s.length || (flat && s.flats_missing) ? NOT_A_NUMBER : weight;
}

__device__ inline void measure_window(const State& s, const Windows& w, int i) {
    const double* x = w.values + i;
    double mean = 0, scatter = 0;
    for (int t = 0; t < s.length; ++t) mean += x[t] - x[0];
    mean /= s.length;
    for (int t = 0; t < s.length; ++t) {
        const double deviation = (x[t] - x[0]) - mean;
        scatter += deviation * deviation;
    }
    keep_window(s, w, i, mean, scatter);
}

__device__ inline void grow_window(const State& s, const Windows& w, int i) {
    const double residual = (w.values[i + s.length - 1] - w.values[i]) - w.mean[i];
    const double share = 1.0 / s.length;
    w.residual[i] = residual;
    keep_window(s, w, i, w.mean[i] + residual * share,
                w.scatter[i] + residual * residual * (1.0 - share));
}

__device__ inline void update_window(const State& s, const Windows& w, int i, bool grows) {
    if (grows) grow_window(s, w, i);
    else measure_window(s, w, i);
}

KERNEL update_windows(State s, int first, int stop, Windows w, int grows) {
    const int i = own_window(s, first, blockIdx.x);
    if (i < stop) update_window(s, w, i, grows);
}
