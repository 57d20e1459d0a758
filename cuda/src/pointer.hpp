// Pointers into a GPU's memory, as a type of their own.
#pragma once

#include <type_traits>

#include "core/dims.hpp"
#include "runtime.hpp"
#ifdef FASTPHASE_EMULATION
#include "counters.hpp"
#endif

namespace fastphase::cuda {

/// Converts neither to nor from a host pointer, and under nvcc only a kernel can dereference it.
template <class T>
class DevicePtr {
 public:
  DevicePtr() = default;
  FP_INLINE explicit DevicePtr(T* address) : address_(address) {}

  FP_KERNEL T& operator[](Index i) const {
#ifdef FASTPHASE_EMULATION
    emulation::count_access(address_ + i, sizeof(T));
#endif
    return address_[i];
  }
  FP_INLINE DevicePtr operator+(Index offset) const { return DevicePtr(address_ + offset); }
  [[nodiscard]] FP_INLINE T* address() const { return address_; }

 private:
  T* address_ = nullptr;
};

static_assert(!std::is_convertible_v<float*, DevicePtr<float>>);
static_assert(!std::is_convertible_v<DevicePtr<float>, const void*>);

template <class T>
class Buffer {
 public:
  DevicePtr<T> reserve(Index count) {
    storage_.reserve(count * sizeof(T));
    return get();
  }
  [[nodiscard]] DevicePtr<T> get() const { return DevicePtr<T>(static_cast<T*>(address())); }
  [[nodiscard]] void* address() const { return storage_.get(); }

 private:
  Storage storage_;
};

}  // namespace fastphase::cuda
