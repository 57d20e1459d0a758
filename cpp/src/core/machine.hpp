// What the machine lets this process use.
#pragma once

#include <string>

namespace fastphase {

/// Physical memory in bytes, capped by the container's and the process's limits.
double memory_limit();

/// Throws OutOfMemory, naming the job, if it needs more bytes than there are.
void require_memory(double needed, double available, const std::string& job);

}  // namespace fastphase
