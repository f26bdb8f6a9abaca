// Starting diagonals of the distance matrix, and sliding their covariances along them.
#pragma once
#include "state.cuh"

// Where entry `WIDTH * thread + k` of an array lies, when each thread takes WIDTH adjacent ones.
// A warp then reads consecutive addresses, and so different banks of shared memory.
template <int WIDTH>
__device__ inline int interleaved(unsigned thread, unsigned k) {
    return k % WIDTH * (2 * SEGMENT / WIDTH) + k / WIDTH + thread;
}

// A piece of a row's window, less its first value, and the values that SEGMENT diagonals meet it with.
struct StagedValues {
    double row[SEGMENT], columns[2 * SEGMENT];
};

// Add to each sum (a[t] - a[0]) × (b[t] - b[0]), for t from `summed` to the length. Here a is the
// window at `row`, and b one of the `count` from `origin` on, of which each thread has WIDTH.
// The block reads each value from global memory once. Sums of windows that do not exist are junk.
template <int WIDTH, int THREADS>
__device__ inline void add_products(const State& s, int row, int origin, int count, int summed,
                                    StagedValues& staged, double (&sums)[WIDTH]) {
    const auto column_value = [&](int at) { return s.columns.values[min(max(at, 0), s.columns.size - 1)]; };
    const double* a = s.rows.values + row;
    const int t = threadIdx.x;
    double heads[WIDTH];
    for (int d = 0; d < WIDTH; ++d) heads[d] = column_value(origin + WIDTH * t + d);
    for (int piece = summed; piece < s.length; piece += SEGMENT) {
        const int points = min(SEGMENT, s.length - piece), padded = (points + WIDTH - 1) / WIDTH * WIDTH;
        __syncthreads();
        for (int k = t; k < padded; k += THREADS) staged.row[k] = k < points ? a[piece + k] - a[0] : 0.0;
        for (int k = t; k < padded + SEGMENT; k += THREADS)
            staged.columns[interleaved<WIDTH>(0, k)] = column_value(origin + piece + k);
        __syncthreads();
        for (int group = 0; WIDTH * t < count && group < padded / WIDTH; ++group) {
            double b[2 * WIDTH - 1];
            for (int k = 0; k < 2 * WIDTH - 1; ++k) b[k] = staged.columns[interleaved<WIDTH>(t + group, k)];
            for (int k = 0; k < WIDTH; ++k)
                for (int d = 0; d < WIDTH; ++d) sums[d] += staged.row[WIDTH * group + k] * (b[k + d] - heads[d]);
        }
    }
    __syncthreads();
}

// SCAMP's update: cov(i, j) = cov(i - 1, j - 1) + df_i dg_j + df_j dg_i.
struct alignas(16) Terms {
    double df, dg;
};

__device__ inline Terms terms_of(const Windows& w, int i, int length) {
    if (i == 0) return {0, 0};
    const double entering = w.values[i + length - 1];
    return {0.5 * (entering - w.values[i - 1]),
            (entering - w.values[i]) - w.mean[i] - w.mean[i - 1]};
}

// A running covariance. Its rounding error is about eps × drift.
struct Running {
    double covariance, drift;

    __device__ void step(Terms row, Terms column, double sign) {
        const double a = row.df * column.dg, b = column.df * row.dg;
        drift += fabs(a) + fabs(b) + fabs(covariance);
        covariance += sign * (a + b);
    }

    // Whether the error would show in the score of windows with these weights.
    __device__ bool has_drifted(const State& s, double a, double b) const {
        return drift == INF || drift * (s.euclidean ? s.unit : a * b) > MAX_DRIFT;
    }
};
