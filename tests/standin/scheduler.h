// Runs a launch: a block's threads as fibers, with blocks, warps and lanes in shuffled orders.
#pragma once
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <ucontext.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

#include "abi.h"

// Not NaN, which the kernels would take for a missing value: a huge double and a huge int.
constexpr unsigned char POISON = 0x7b;

namespace scheduler {

constexpr int FINISHED = -1, MOST_THREADS = 1024, WARP = 32, MOST_RESIDENT = 3;
constexpr size_t STACK_SIZE = 16384 + 64;  // staggered, so that the stacks share no cache sets

#ifdef __x86_64__
// swapcontext makes a system call, which would be most of the run time.
struct Context {
    void* stack;
};
extern "C" void standin_switch(Context* from, Context* to);
asm(".text\n.globl standin_switch\n.hidden standin_switch\nstandin_switch:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov (%rsi), %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");
inline void prepare(Context& context, char* stack, void (*entry)()) {
    void** top = reinterpret_cast<void**>(stack + STACK_SIZE) - 2;
    *top = reinterpret_cast<void*>(entry);
    context.stack = top - 6;
}
#else
using Context = ucontext_t;
inline void standin_switch(Context* from, Context* to) { swapcontext(from, to); }
inline void prepare(Context& context, char* stack, void (*entry)()) {
    getcontext(&context);
    context.uc_stack = {stack, 0, STACK_SIZE};
    makecontext(&context, entry, 0);
}
#endif

struct Fiber {
    Context context;
    int line;  // of the barrier or the exchange that it waits at, or FINISHED
    bool is_exchanging;
    unsigned long long value;
};

// A block that has started. While another one runs, its shared memory is kept here.
struct Block {
    unsigned index;
    bool is_running;
    int vote;
    std::vector<char> shared;
    Fiber fibers[MOST_THREADS];
    alignas(64) char stacks[MOST_THREADS][STACK_SIZE];
};

inline std::mt19937 random;
inline Block resident[MOST_RESIDENT], *current;
inline Fiber* running;
inline Context home;
inline const Kernel* kernel;
inline void** params;
inline unsigned long long exchanged[WARP + 1];
inline bool has_slept;

inline void wait_at(int line, bool is_exchanging, unsigned long long value) {
    running->line = line, running->is_exchanging = is_exchanging, running->value = value;
    standin_switch(&running->context, &home);
}

inline int barrier(int line, int predicate) {
    wait_at(line, false, predicate != 0);
    return current->vote;
}

inline const unsigned long long* exchange(int line, unsigned long long value) {
    wait_at(line, true, value);
    return exchanged;
}

inline void entry() {
    kernel->run(params);
    barrier(FINISHED, 0);
}

inline std::vector<unsigned> shuffled(unsigned count) {
    std::vector<unsigned> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random);
    return order;
}

inline bool are_together(const Fiber* fibers, unsigned count) {
    return std::all_of(fibers, fibers + count, [&](const Fiber& fiber) {
        return fiber.line == fibers->line && fiber.is_exchanging == fibers->is_exchanging;
    });
}

// Take a warp through its exchanges to the next barrier. False if its lanes do not all meet.
inline bool run_warp(const Program& program, unsigned first) {
    Fiber* lanes = current->fibers + first;
    do {
        const unsigned draw = random(), stride = draw >> 8 | 1;
        for (unsigned k = 0; k < WARP; ++k) {
            const unsigned lane = (draw + k * stride) % WARP;
            program.machine->thread = {first + lane, 0, 0};
            running = lanes + lane;
            standin_switch(&home, &running->context);
        }
        if (!are_together(lanes, WARP)) return false;
        exchanged[WARP] = 0;
        for (unsigned lane = 0; lane < WARP; ++lane)
            exchanged[lane] = lanes[lane].value, exchanged[WARP] |= (0ULL + (lanes[lane].value != 0)) << lane;
    } while (lanes->is_exchanging);
    return true;
}

// Take the current block to its next barrier. False if its threads do not all meet there.
inline bool run_to_barrier(const Program& program, unsigned threads) {
    int vote = 0;
    for (unsigned warp : shuffled(threads / WARP)) {
        if (!run_warp(program, WARP * warp)) return false;
        vote |= exchanged[WARP] != 0;
    }
    current->vote = vote, current->is_running = current->fibers->line != FINISHED;
    return are_together(current->fibers, threads);
}

inline void start(const Program& program, unsigned index, unsigned threads) {
    std::memset(program.shared_begin, POISON, program.shared_end - program.shared_begin);
    for (unsigned t = 0; t < threads; ++t) prepare(current->fibers[t].context, current->stacks[t], entry);
    current->index = index, current->is_running = true;
}

// Up to `most` blocks are resident, and take turns at barriers: by chance, or when one sleeps.
inline bool run_blocks(const Program& program, const std::vector<unsigned>& order, unsigned threads, unsigned most) {
    for (Block& block : resident) block.is_running = false;
    for (size_t started = 0, finished = 0; finished < order.size();) {
        current = resident + random() % most;
        if (current->is_running) std::copy(current->shared.begin(), current->shared.end(), program.shared_begin);
        else if (started < order.size()) start(program, order[started++], threads);
        else continue;
        program.machine->block = {current->index, 0, 0};
        has_slept = false;
        do {
            if (!run_to_barrier(program, threads)) return false;
        } while (current->is_running && (most == 1 || (!has_slept && random() % 4)));
        if (current->is_running) current->shared.assign(program.shared_begin, program.shared_end);
        else ++finished;
    }
    return true;
}

// Guard pages raise SIGSEGV; the compiler's bounds checks on shared arrays raise the other two.
constexpr int FAULTS[] = {SIGSEGV, SIGILL, SIGTRAP};
inline struct sigaction earlier[NSIG];
inline sigjmp_buf recovery;
inline pthread_t launcher;

inline void on_fault(int signal) {
    if (pthread_equal(pthread_self(), launcher)) siglongjmp(recovery, 1);
    sigaction(signal, &earlier[signal], nullptr);
}

enum Outcome { DONE, DIVERGED, FAULTED };

inline Outcome launch(const Program& program, const Kernel& chosen, unsigned blocks,
                      unsigned threads, void** arguments, unsigned most_resident) {
    kernel = &chosen, params = arguments, launcher = pthread_self();
    program.machine->barrier = barrier, program.machine->exchange = exchange;
    program.machine->sleep = [] { has_slept = true; };
    program.machine->grid = {blocks, 1, 1}, ++program.machine->launches;
    struct sigaction action = {};
    action.sa_handler = on_fault;
    action.sa_flags = SA_ONSTACK;
    for (int signal : FAULTS) sigaction(signal, &action, &earlier[signal]);
    const std::vector<unsigned> order = shuffled(blocks);
    volatile Outcome outcome = DONE;
    if (sigsetjmp(recovery, 1)) outcome = FAULTED;
    else if (!run_blocks(program, order, threads, most_resident)) outcome = DIVERGED;
    for (int signal : FAULTS) sigaction(signal, &earlier[signal], nullptr);
    return outcome;
}

}  // namespace scheduler
