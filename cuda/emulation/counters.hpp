// What the device source tells the pretend machine, since on the host no launch or load is seen.
#pragma once

#include <cstddef>

namespace fastphase::emulation {

void count_launch(void* stream);

void count_new_access(const void* address, std::size_t bytes);
extern bool counts_traffic;  // NOLINT(cppcoreguidelines-avoid-non-const-global-variables)

inline void count_access(const void* address, std::size_t bytes) {
  if (counts_traffic) count_new_access(address, bytes);
}

}  // namespace fastphase::emulation
