// Reductions over a warp. All its lanes must call these together, and all get the result.
#pragma once

#define WARP 32
#define ALL_LANES 0xffffffffu

__device__ inline int lane() { return threadIdx.x % WARP; }

template <class T>
__device__ inline T warp_sum(T value) {
    for (int apart = WARP / 2; apart; apart /= 2) value += __shfl_xor_sync(ALL_LANES, value, apart);
    return value;
}

template <class T>
__device__ inline T warp_min(T value) {
    for (int apart = WARP / 2; apart; apart /= 2) value = min(value, __shfl_xor_sync(ALL_LANES, value, apart));
    return value;
}
