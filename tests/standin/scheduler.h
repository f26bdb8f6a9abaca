// Runs a launch: blocks one at a time, a block's threads as fibers, both in shuffled orders.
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

constexpr int FINISHED = -1, MOST_THREADS = 1024;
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
    int line, predicate;  // the barrier that it waits at, or FINISHED
};

inline std::mt19937 random;
inline Fiber fibers[MOST_THREADS], *running;
inline Context home;
alignas(64) inline char stacks[MOST_THREADS][STACK_SIZE];
inline const Kernel* kernel;
inline void** params;
inline int vote;

inline int barrier(int line, int predicate) {
    running->line = line;
    running->predicate = predicate;
    standin_switch(&running->context, &home);
    return vote;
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

// False if the threads do not all meet at the same barriers.
inline bool run_block(const Program& program, unsigned threads) {
    std::memset(program.shared_begin, POISON, program.shared_end - program.shared_begin);
    for (unsigned t = 0; t < threads; ++t) prepare(fibers[t].context, stacks[t], entry);
    do {
        for (unsigned t : shuffled(threads)) {
            program.machine->thread = {t, 0, 0};
            running = &fibers[t];
            standin_switch(&home, &running->context);
        }
        vote = 0;
        for (unsigned t = 0; t < threads; ++t) {
            if (fibers[t].line != fibers[0].line) return false;
            vote |= fibers[t].predicate != 0;
        }
    } while (fibers[0].line != FINISHED);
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
                      unsigned threads, void** arguments) {
    kernel = &chosen, params = arguments, launcher = pthread_self();
    program.machine->barrier = barrier;
    program.machine->grid = {blocks, 1, 1};
    struct sigaction action = {};
    action.sa_handler = on_fault;
    action.sa_flags = SA_ONSTACK;
    for (int signal : FAULTS) sigaction(signal, &action, &earlier[signal]);
    const std::vector<unsigned> order = shuffled(blocks);
    volatile Outcome outcome = DONE;
    if (sigsetjmp(recovery, 1)) outcome = FAULTED;
    for (size_t k = 0; outcome == DONE && k < order.size(); ++k) {
        program.machine->block = {order[k], 0, 0};
        if (!run_block(program, threads)) outcome = DIVERGED;
    }
    for (int signal : FAULTS) sigaction(signal, &earlier[signal], nullptr);
    return outcome;
}

}  // namespace scheduler
