// What the stand-in driver and a build of the kernels share.
#pragma once
#include <cstddef>

struct Dim3 {
    unsigned x, y, z;
};

// The running thread's view of the launch, and the way back to the scheduler.
struct Machine {
    Dim3 thread, block, grid;
    unsigned launches;
    int (*barrier)(int line, int predicate);
    // Waits for the whole warp, and returns the value that each of its lanes has brought, and after
    // those 32 a bit for each that is not 0.
    const unsigned long long* (*exchange)(int line, unsigned long long value);
    void (*sleep)();
};

struct Kernel {
    const char* name;
    void (*run)(void** params);
};

struct Program {
    const Kernel* kernels;  // ends with a null name
    unsigned launch_bound;
    char *shared_begin, *shared_end;
    Machine* machine;
};
