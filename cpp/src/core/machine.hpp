// What the machine lets this process use.
#pragma once

#include <string>

namespace fastphase {

/// Physical memory in bytes, capped by the container's and the process's limits.
double memory_limit();

/// A caller's number of threads, checked; 0 becomes the default.
int resolve_threads(int threads);

/// Throws OutOfMemory, naming the job, if it needs more bytes than there are.
void require_memory(double needed, double available, const std::string& job);

}  // namespace fastphase
