// A stand-in for libcuda.so.1 that runs kernels on the CPU and is as strict as a device.
#include <dlfcn.h>
#include <elf.h>
#include <sys/mman.h>
#include <unistd.h>

#include <map>
#include <mutex>
#include <set>
#include <string>
#include <thread>

#include "scheduler.h"

namespace {

enum Result {
    SUCCESS = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, NOT_INITIALIZED = 3,
    CONTEXT_IS_DESTROYED = 709, NO_DEVICE = 100, INVALID_DEVICE = 101,
    INVALID_IMAGE = 200, INVALID_CONTEXT = 201, INVALID_HANDLE = 400, NOT_FOUND = 500,
    ILLEGAL_ADDRESS = 700, OUT_OF_RESOURCES = 701, LAUNCH_FAILED = 719,
};

constexpr size_t SHARED_LIMIT = 48 * 1024, GUARD = 1 << 20;
// A context's handle is its device, from 1, plus this much for each reset before it was retained.
constexpr long GENERATION = 1000;

// An allocation touches a guard zone at one end. The slack at its other end stays poisoned.
struct Allocation {
    char* mapping;
    size_t usable, size;
    std::thread::id owner = std::this_thread::get_id();
};

struct Module {
    std::string image;
    std::thread::id owner = std::this_thread::get_id();
};

std::mutex mutex;
std::map<char*, Allocation> allocations;
std::set<Module*> modules;
thread_local std::vector<long> contexts;
const Program* program;
Result sticky = SUCCESS;  // a failed kernel spoils its context for good
std::string diagnosis;
pid_t started_in;  // the process that called cuInit; a forked child cannot use the driver
// Threads with a launch that nobody has waited for. It may use whatever its thread owns.
std::set<std::thread::id> working;

// Set and read by the tests. A countdown fails the call that finds it at 0.
std::map<std::string, long> dials = {
    {"devices", 0},      {"version", 99000},  {"capability", 80},  {"guard_front", 0},
    {"alloc_countdown", -1}, {"launch_countdown", -1}, {"launches", 0}, {"allocations", 0},
    {"downloaded", 0},   {"uploaded", 0},     {"last_device", -1}, {"downloads", 0},
    {"calls", 0},        {"ratio", 2},        {"watchdog", 0},     {"resets", 0},
    {"resident", 1},  // blocks that take turns, up to MOST_RESIDENT
};

#define LOCKED std::lock_guard<std::mutex> lock(mutex)
#define STARTED        \
    LOCKED;            \
    ++dials["calls"];  \
    if (started_in != getpid()) return NOT_INITIALIZED
#define IN_CONTEXT                                \
    STARTED;                                      \
    if (contexts.empty()) return INVALID_CONTEXT; \
    if (contexts.back() / GENERATION != dials["resets"]) return CONTEXT_IS_DESTROYED
#define HEALTHY \
    IN_CONTEXT; \
    if (sticky) return sticky

Result fail(Result result, const std::string& why) {
    diagnosis = why;
    return sticky = result;
}

bool is_allocated(char* at, size_t size) {
    auto next = allocations.upper_bound(at);
    return next != allocations.begin() && (--next, at + size <= next->first + next->second.size);
}

bool slack_is_intact(char* start, const Allocation& a) {
    auto poisoned = [](char* from, char* to) {
        return std::all_of(from, to, [](unsigned char byte) { return byte == POISON; });
    };
    return poisoned(a.mapping + GUARD, start) && poisoned(start + a.size, a.mapping + GUARD + a.usable);
}

Result init(unsigned) {
    if (!started_in) started_in = getpid();
    STARTED;
    return dials["devices"] ? SUCCESS : NO_DEVICE;
}

Result read_dial(int* out, const char* name) {
    LOCKED;
    *out = dials[name];
    return SUCCESS;
}
Result driver_version(int* out) { return read_dial(out, "version"); }
Result device_count(int* out) { return read_dial(out, "devices"); }

Result device_get(int* out, int ordinal) {
    LOCKED;
    *out = ordinal;
    return ordinal >= 0 && ordinal < dials["devices"] ? SUCCESS : INVALID_DEVICE;
}

Result device_attribute(int* out, int attribute, int) {
    LOCKED;
    const std::map<int, long> known = {
        {17, dials["watchdog"]}, {75, dials["capability"] / 10}, {76, dials["capability"] % 10},
        {87, dials["ratio"]}, {16, scheduler::MOST_RESIDENT},
    };
    if (!known.count(attribute)) return INVALID_VALUE;
    *out = known.at(attribute);
    return SUCCESS;
}

Result device_name(char* out, int size, int) {
    std::strncpy(out, "Stand-in", size);
    return SUCCESS;
}

Result retain_primary(long* context, int device) {
    STARTED;
    *context = dials["resets"] * GENERATION + device + 1;
    return SUCCESS;
}

Result push_context(long context) {
    LOCKED;
    if (context / GENERATION != dials["resets"]) return CONTEXT_IS_DESTROYED;
    if (context % GENERATION < 1 || context % GENERATION > dials["devices"]) return INVALID_CONTEXT;
    contexts.push_back(context);
    dials["last_device"] = context % GENERATION - 1;
    return SUCCESS;
}

Result pop_context(long* context) {
    IN_CONTEXT;
    if (context) *context = contexts.back();
    contexts.pop_back();
    return SUCCESS;
}

// The image is NVRTC's real one. Its code cannot run here, but it must name each kernel used.
Result load_module(Module** out, const char* image) {
    HEALTHY;
    size_t size = std::strlen(image);
    if (!std::strncmp(image, ELFMAG, SELFMAG))
        size = reinterpret_cast<const Elf64_Ehdr*>(image)->e_shoff;
    else if (!std::strstr(image, ".target"))
        return INVALID_IMAGE;
    modules.insert(*out = new Module{std::string(image, size)});
    return SUCCESS;
}

Result unload_module(Module* module) {
    IN_CONTEXT;
    if (!modules.erase(module)) return INVALID_HANDLE;
    if (working.count(module->owner)) fail(ILLEGAL_ADDRESS, "unloaded a module that may be running");
    delete module;
    return sticky;
}

Result get_function(const Kernel** out, Module* module, const char* name) {
    HEALTHY;
    if (!modules.count(module)) return INVALID_HANDLE;
    for (*out = program->kernels; (*out)->name; ++*out)
        if (!std::strcmp((*out)->name, name) && module->image.find(name) != std::string::npos)
            return SUCCESS;
    return NOT_FOUND;
}

Result allocate(char** out, size_t size) {
    HEALTHY;
    if (!size) return INVALID_VALUE;
    if (dials["alloc_countdown"]-- == 0) return OUT_OF_MEMORY;
    const size_t page = getpagesize(), usable = (size + page - 1) / page * page;
    void* mapping = mmap(nullptr, usable + 2 * GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) return OUT_OF_MEMORY;
    char* first = static_cast<char*>(mapping) + GUARD;
    mprotect(first, usable, PROT_READ | PROT_WRITE);
    std::memset(first, POISON, usable);
    *out = dials["guard_front"] ? first : first + usable - size;
    allocations[*out] = {static_cast<char*>(mapping), usable, size};
    ++dials["allocations"];
    return SUCCESS;
}

Result release(char* at) {
    IN_CONTEXT;
    auto found = allocations.find(at);
    if (found == allocations.end()) return fail(INVALID_VALUE, "freed what was not allocated");
    if (working.count(found->second.owner))
        fail(ILLEGAL_ADDRESS, "freed memory that a launch may be using");
    if (!slack_is_intact(at, found->second)) fail(ILLEGAL_ADDRESS, "wrote beside an allocation");
    munmap(found->second.mapping, found->second.usable + 2 * GUARD);
    allocations.erase(found);
    return sticky;
}

Result copy(char* to, char* from, size_t size, bool to_device, bool from_device) {
    HEALTHY;
    if ((to_device && !is_allocated(to, size)) || (from_device && !is_allocated(from, size)))
        return INVALID_VALUE;
    if (to_device != from_device) dials[to_device ? "uploaded" : "downloaded"] += size;
    if (!to_device) ++dials["downloads"], working.clear();  // only these wait for launches
    std::memcpy(to, from, size);
    return SUCCESS;
}
Result copy_in(char* to, char* from, size_t size) { return copy(to, from, size, true, false); }
Result copy_out(char* to, char* from, size_t size) { return copy(to, from, size, false, true); }

// As on a device, a launch that goes wrong returns success, and the next call reports it.
Result launch(const Kernel* kernel, unsigned blocks, unsigned grid_y, unsigned grid_z,
              unsigned threads, unsigned block_y, unsigned block_z, unsigned shared, void*,
              void** params, void**) {
    HEALTHY;
    if (!blocks || blocks > 0x7fffffff || !threads || threads > scheduler::MOST_THREADS ||
        shared > SHARED_LIMIT || grid_y * grid_z * block_y * block_z != 1)
        return INVALID_VALUE;
    if (threads % scheduler::WARP) return INVALID_VALUE;  // a device would take it, but no kernel here
    if (threads > program->launch_bound) return OUT_OF_RESOURCES;
    if (dials["launch_countdown"]-- == 0) return OUT_OF_RESOURCES;
    ++dials["launches"];
    working.insert(std::this_thread::get_id());
    const auto outcome = scheduler::launch(*program, *kernel, blocks, threads, params, dials["resident"]);
    const std::string where = std::string(" in ") + kernel->name;
    if (outcome == scheduler::DIVERGED) fail(LAUNCH_FAILED, "divergent barrier or warp operation" + where);
    if (outcome == scheduler::FAULTED) fail(ILLEGAL_ADDRESS, "access out of bounds" + where);
    return SUCCESS;
}

Result synchronize(void*) {
    IN_CONTEXT;
    working.clear();
    return sticky;
}

}  // namespace

extern "C" {

int cuGetProcAddress_v2(const char* name, void** out, int, unsigned long long, int* status) {
    static const std::map<std::string, void*> functions = {
        {"cuGetProcAddress", (void*)cuGetProcAddress_v2},
        {"cuInit", (void*)init},
        {"cuDriverGetVersion", (void*)driver_version},
        {"cuDeviceGetCount", (void*)device_count},
        {"cuDeviceGet", (void*)device_get},
        {"cuDeviceGetName", (void*)device_name},
        {"cuDeviceGetAttribute", (void*)device_attribute},
        {"cuDevicePrimaryCtxRetain", (void*)retain_primary},
        {"cuCtxPushCurrent", (void*)push_context},
        {"cuCtxPopCurrent", (void*)pop_context},
        {"cuModuleLoadData", (void*)load_module},
        {"cuModuleUnload", (void*)unload_module},
        {"cuModuleGetFunction", (void*)get_function},
        {"cuMemAlloc", (void*)allocate},
        {"cuMemFree", (void*)release},
        {"cuMemcpyHtoD", (void*)copy_in},
        {"cuMemcpyDtoH", (void*)copy_out},
        {"cuLaunchKernel", (void*)launch},
        {"cuStreamSynchronize", (void*)synchronize},
    };
    auto found = functions.find(name);
    *out = found == functions.end() ? nullptr : found->second;
    if (status) *status = !*out;
    return SUCCESS;
}

// Start over with a healthy context, the given build of the kernels, and a seed for the orders.
int standin_reset(const char* kernels, unsigned seed) {
    LOCKED;
    void* library = dlopen(kernels, RTLD_NOW | RTLD_LOCAL);
    program = library ? static_cast<const Program*>(dlsym(library, "program")) : nullptr;
    sticky = SUCCESS;
    diagnosis.clear();
    working.clear();
    scheduler::random.seed(seed);
    return program != nullptr;
}

long* standin_dial(const char* name) { return &dials.at(name); }
const char* standin_diagnosis() { return diagnosis.c_str(); }
long standin_leaks() { return allocations.size() + modules.size() + contexts.size(); }
}
