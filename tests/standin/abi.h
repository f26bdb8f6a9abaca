// What the stand-in driver and a build of the kernels share.
#pragma once
#include <cstddef>

struct Dim3 {
    unsigned x, y, z;
};

// The running thread's view of the launch, and the way back to the scheduler.
struct Machine {
    Dim3 thread, block, grid;
    int (*barrier)(int line, int predicate);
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
