// Finds data races between the blocks of `search_lengths`, such as a missing fence leaves.
//
// With -fsanitize=thread, the compiler reports every memory access to the hooks below, which stand
// in for its own library. Each block has a vector clock. As in CUDA's memory model, a block comes to
// know another's writes only if that one has passed a fence and then changed an atomic, and it has
// itself read the atomic and then passed a fence. A block's threads count as one, since the fences
// stand next to barriers.
#pragma once
#include <cstdint>
#include <cstring>

#define UNWATCHED __attribute__((no_sanitize_thread, noinline))
#define __threadfence() fence(__LINE__)

extern "C" {
long races, skipped_fence;  // the count so far, and the line of a fence to leave out
}

constexpr unsigned BLOCKS = 3, CELLS = 1 << 20;
typedef unsigned Clock[BLOCKS];

// What is known of one address: when each block last used it in each way, and what atomics passed on.
enum Access { READ, WRITE, ATOMIC };
static struct Cell {
    uintptr_t address;
    unsigned launch;
    Clock used[3], released;
} cells[CELLS];
static Clock known[BLOCKS], at_fence[BLOCKS], pending[BLOCKS];
static bool is_watching;

UNWATCHED static void note_kernel(const char* name) { is_watching = !std::strcmp(name, "search_lengths"); }

UNWATCHED static void join(Clock& own, const Clock& other) {
    for (unsigned b = 0; b < BLOCKS; ++b) own[b] = own[b] > other[b] ? own[b] : other[b];
}

UNWATCHED static void fence(int line) {
    if (line == skipped_fence) return;
    const unsigned block = machine.block.x;
    join(known[block], pending[block]);
    ++known[block][block];  // so what it did up to now, at one more than before, is passed on
    join(at_fence[block], known[block]);
}

// `passes_on` is false for a volatile read, which is atomic but changes nothing.
UNWATCHED static void note(const void* at, size_t size, Access access, bool passes_on = false) {
    const char *first = static_cast<const char*>(at), *frame = static_cast<char*>(__builtin_frame_address(0));
    const bool is_private = (first >= frame && first < frame + 16384) || (at >= &machine && at < &machine + 1);
    if (!is_watching || is_private || (first >= __start_shared_memory && first < __stop_shared_memory)) return;
    const unsigned block = machine.block.x;
    for (uintptr_t address = (uintptr_t)at; address < (uintptr_t)at + size; address += 4) {
        unsigned slot = address * 0x9e3779b97f4a7c15 >> 44;
        while (cells[slot].launch == machine.launches && cells[slot].address != address) slot = (slot + 1) % CELLS;
        Cell& cell = cells[slot];
        if (cell.launch != machine.launches) cell = {address, machine.launches, {}, {}};
        for (unsigned other = 0; other < BLOCKS; ++other)
            for (Access earlier : {READ, WRITE, ATOMIC}) {
                const bool only_reads = access == READ || (access == ATOMIC && !passes_on);
                const bool conflicts = access == WRITE || (earlier != access && !(earlier == READ && only_reads));
                races += other != block && conflicts && cell.used[earlier][other] > known[block][other];
            }
        // The atomics on one address happen in one order, so the latest stands for the earlier ones.
        if (passes_on) std::memset(cell.used[ATOMIC], 0, sizeof(Clock));
        if (access != ATOMIC || passes_on) cell.used[access][block] = known[block][block] + 1;
        if (access == ATOMIC) join(pending[block], cell.released);
        if (passes_on) join(cell.released, at_fence[block]);
    }
}

UNWATCHED static void note_atomic(const void* at) { note(at, 4, ATOMIC, true); }

#define HOOK(name, size, access) \
    UNWATCHED void __tsan_##name(void* at) { note(at, size, access); }
#define HOOKS(size) \
    HOOK(read##size, size, READ) HOOK(write##size, size, WRITE) HOOK(volatile_read##size, size, ATOMIC)
extern "C" {
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
UNWATCHED void __tsan_read_range(void* at, long size) { note(at, size, READ); }
UNWATCHED void __tsan_write_range(void* at, long size) { note(at, size, WRITE); }
UNWATCHED void __tsan_init() {}
}
