// Lends out a device's memory, and keeps what comes back for the next use.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

#include "core/dims.hpp"

namespace fastphase::kernels {

template <class Device>
class BlockPool {
 public:
  using Block = std::shared_ptr<void>;

  // Every kernel calls this, and a copy in each would only lengthen the build.
  [[gnu::noinline]] Block take(Index bytes) {
    const Index size = size_class(bytes);
    auto slot = spare_of(size);
    if (slot == slots_.end()) {
      auto buffer = std::make_shared<Bytes>();
      buffer->reserve(size);
      slot = slots_.insert(slots_.end(), {size, std::move(buffer)});
    }
    // A loan counts its own holders, and keeps its memory even if the pool goes first.
    return {slot->buffer->address(), [loan = slot->buffer](void* /*address*/) {}};
  }

  /// Unless a spare block will do for so many bytes, frees as many in spare blocks of other sizes.
  void make_room(Index bytes) {
    if (spare_of(size_class(bytes)) != slots_.end()) return;
    for (auto slot = slots_.end(); bytes > 0 && slot != slots_.begin();) {
      if (!is_spare(*--slot)) continue;
      bytes -= slot->size;
      slot = slots_.erase(slot);
    }
  }

  void release_spare() {
    slots_.erase(std::remove_if(slots_.begin(), slots_.end(), is_spare), slots_.end());
  }

  static bool is_unshared(const Block& block) { return block.use_count() == 1; }

 private:
  using Bytes = typename Device::template Buffer<std::uint8_t>;

  struct Slot {
    Index size;
    std::shared_ptr<Bytes> buffer;
  };

  static bool is_spare(const Slot& slot) { return slot.buffer.use_count() == 1; }

  auto spare_of(Index size) {
    return std::find_if(slots_.begin(), slots_.end(),
                        [size](const Slot& slot) { return slot.size == size && is_spare(slot); });
  }

  /// Four sizes an octave, so that frames whose boxes differ do not collect blocks without end.
  static Index size_class(Index bytes) {
    Index step = 64;
    while (8 * step < bytes) step *= 2;
    return larger(ceil_div(bytes, step), Index{1}) * step;
  }

  std::vector<Slot> slots_;
};

}  // namespace fastphase::kernels
