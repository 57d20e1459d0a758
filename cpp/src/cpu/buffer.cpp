#include "cpu/buffer.hpp"

#include <sys/mman.h>

#include <atomic>
#include <cstdlib>
#include <string>

#include "fastphase/fastphase.hpp"

namespace fastphase::cpu {
namespace {

constexpr std::size_t kCacheLine = 64;
constexpr std::size_t kHugePage = std::size_t{2} << 20U;

[[noreturn]] void refuse(std::size_t bytes) {
  throw OutOfMemory("out of memory: could not allocate " + std::to_string(bytes) +
                    " bytes of workspace. Free some memory, or use single precision");
}

// Arrays that are walked together must not start on the same cache set.
std::size_t next_stagger() {
  static std::atomic<std::size_t> count{0};
  return (count++ % 12) * 5 * kCacheLine;
}

}  // namespace

void Storage::Release::operator()(void* block) const {
  if (mapped_bytes > 0) {
    munmap(block, mapped_bytes);
  } else {
    std::free(block);
  }
}

void* Storage::reserve(std::size_t bytes) {
  if (bytes <= capacity_) return start_;
  block_.reset();
  start_ = nullptr;
  capacity_ = 0;

  if (bytes < kHugePage) {
    if (posix_memalign(&start_, kCacheLine, bytes) != 0) refuse(bytes);
    block_ = {start_, Release{0}};
  } else {
    // Huge pages make first use cheap and spare the TLB when columns are gathered.
    const std::size_t stagger = next_stagger();
    std::size_t space = bytes + stagger + kHugePage;
    void* block = mmap(nullptr, space, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED) refuse(bytes);
    block_ = {block, Release{space}};
    std::align(kHugePage, bytes + stagger, block, space);
#ifdef MADV_HUGEPAGE
    madvise(block, bytes + stagger, MADV_HUGEPAGE);
#endif
    start_ = static_cast<char*>(block) + stagger;
  }
  capacity_ = bytes;
  return start_;
}

}  // namespace fastphase::cpu
