// Aligned, uninitialised storage that grows on demand and is kept between solves.
#pragma once

#include <cstddef>
#include <memory>

#include "core/dims.hpp"

namespace fastphase::cpu {

class Storage {
 public:
  /// Room for `bytes`. Growing discards the contents.
  void* reserve(std::size_t bytes);
  [[nodiscard]] void* get() const { return start_; }

 private:
  struct Release {
    std::size_t mapped_bytes;  ///< 0 for a block from the heap.
    void operator()(void* block) const;
  };

  std::unique_ptr<void, Release> block_{nullptr, Release{0}};
  void* start_ = nullptr;
  std::size_t capacity_ = 0;
};

template <class T>
class Buffer {
 public:
  T* reserve(Index count) { return static_cast<T*>(storage_.reserve(count * sizeof(T))); }
  [[nodiscard]] T* get() const { return static_cast<T*>(storage_.get()); }
  [[nodiscard]] void* address() const { return storage_.get(); }

 private:
  Storage storage_;
};

}  // namespace fastphase::cpu
