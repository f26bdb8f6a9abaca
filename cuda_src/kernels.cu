// The one translation unit that NVRTC compiles.
#include "bounds.cu"
#include "candidates.cu"
#include "leaders.cu"
#include "pd3.cu"
#include "probes.cu"
#include "windows.cu"
