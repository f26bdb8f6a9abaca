// The one translation unit that NVRTC compiles.
#include "bounds.cu"
#include "candidates.cu"
#include "pd3.cu"
#include "search.cu"
#include "windows.cu"
