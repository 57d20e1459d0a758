// The device, its memory and its transforms, which the kernels of one back end share.
//
// Kernels are written once, over a Device: its pointers, buffers, loops and Transform. A kernel's
// lambda may capture only values, never `this`, and nvcc wants the function around it public.
#pragma once

#include <algorithm>
#include <array>
#include <limits>
#include <optional>
#include <tuple>
#include <vector>

#include "backend.hpp"
#include "core/complex.hpp"
#include "core/loops.hpp"
#include "core/math.hpp"
#include "kernels/block_pool.hpp"

namespace fastphase::kernels {

template <class Device, class T>
using Ptr = typename Device::template Ptr<T>;
template <class Device, class T>
using Buffer = typename Device::template Buffer<T>;
template <class Device, class T>
using Transform = typename Device::template Transform<T>;

/// Calls visit(T{}) with the real type of a caller's array.
template <class F>
auto with_type_of(const Array& array, const F& visit) {
  return array.is_float ? visit(float{}) : visit(double{});
}

/// Gives kernels a caller's array, through a copy if the device cannot reach it.
template <class Device>
class Staging {
 public:
  template <class T>
  Ptr<Device, T> read(Device& device, const Array& array, Index count) {
    const auto pointer = target<T>(array, count);
    if (!Device::reaches(array.on_device)) {
      device.upload(static_cast<const T*>(array.data), count, pointer);
    }
    return pointer;
  }

  template <class T>
  Ptr<Device, T> target(const Array& array, Index count) {
    if (Device::reaches(array.on_device)) return Device::adopt(static_cast<T*>(array.data));
    bytes_.reserve(count * static_cast<Index>(sizeof(T)));
    return Device::adopt(static_cast<T*>(bytes_.address()));
  }

  template <class T>
  void deliver(Device& device, const Array& array, Index count) {
    if (Device::reaches(array.on_device)) return device.synchronize();
    device.download(target<T>(array, count), count, static_cast<T*>(array.data));
  }

 private:
  Buffer<Device, std::uint8_t> bytes_;
};

/// Real is the precision of x and y; Fast is that of everything that only steers the search.
template <class Device, class Real, class Fast>
struct Workspace {
  Workspace(const Problem& solved, int device_argument)
      : problem(solved), device(device_argument) {}

  template <class T>
  [[gnu::noinline]] Transform<Device, T>& transform() {
    ++passes;
    auto& slot = std::get<std::optional<Transform<Device, T>>>(transforms);
    if (!slot) slot.emplace(device, problem.grid);
    return *slot;
  }

  template <class T>
  static Ptr<Device, T> view(const Block& block) {
    return Device::adopt(static_cast<T*>(block.get()));
  }
  static Ptr<Device, Real> pixels_of(const Observation& y) { return view<Real>(y.pixels); }
  static Ptr<Device, Complex<Real>> values_of(const Estimate& x) {
    return view<Complex<Real>>(x.values);
  }
  static Ptr<Device, Complex<Fast>> values_of(const Vector& vector) {
    return view<Complex<Fast>>(vector.values);
  }

  /// Where to write a block's next contents: in place, unless it is null or shared. A view taken
  /// before stays valid either way.
  template <class T>
  [[gnu::noinline]] Ptr<Device, T> renew(Block& block, Index count) {
    if (!BlockPool<Device>::is_unshared(block)) {
      block = pool.take(count * static_cast<Index>(sizeof(T)));
    }
    return view<T>(block);
  }
  Ptr<Device, Complex<Real>> renew(Estimate& x) {
    return renew<Complex<Real>>(x.values, problem.box.count());
  }
  Ptr<Device, Complex<Fast>> renew(Vector& vector, Index size) {
    vector.size = size;
    return renew<Complex<Fast>>(vector.values, larger(size, problem.box.count()));
  }

  /// An estimate's values, to be changed in part.
  Ptr<Device, Complex<Real>> edit(Estimate& x) {
    if (BlockPool<Device>::is_unshared(x.values)) return values_of(x);
    const auto from = values_of(x);
    const auto to = renew(x);
    device.for_each(x.elements(), [=] FP_KERNEL(Index i) { store(to[i], from[i]); });
    return to;
  }

  template <class T>
  Ptr<Device, T> upload(const std::vector<T>& values, Block& block) {
    const auto count = static_cast<Index>(values.size());
    block = pool.take(count * static_cast<Index>(sizeof(T)));
    device.upload(values.data(), count, view<T>(block));
    return view<T>(block);
  }

  template <class T>
  std::vector<std::complex<double>> fetch(const Block& block, Index count) {
    std::vector<Complex<T>> stored(count);
    device.download(view<Complex<T>>(block), count, stored.data());
    std::vector<std::complex<double>> values;
    values.reserve(stored.size());
    for (const Complex<T>& value : stored) values.emplace_back(value.re, value.im);
    return values;
  }

  template <class T>
  T peek(Ptr<Device, T> array, Index index) {
    T value{};
    device.download(array + index, 1, &value);
    return value;
  }

  template <class T>
  void poke(Ptr<Device, T> array, Index index, const T& value) {
    device.upload(&value, 1, array + index);
  }

  /// The roles of the problem's own support; null for a box.
  const Block& support() {
    if (!problem.mask.empty() && !uploaded_support) {
      Block block;
      upload(problem.mask, block);
      uploaded_support = block;
    }
    return uploaded_support;
  }

  [[nodiscard]] Index pixels() const { return problem.grid.count(); }

  const Problem& problem;
  Device device;
  BlockPool<Device> pool;
  std::tuple<std::optional<Transform<Device, float>>, std::optional<Transform<Device, double>>>
      transforms;
  Index passes = 0;
  std::array<Staging<Device>, 3> staging;
  Block uploaded_support;
};

/// A function of frequency that is a sum or product over the axes, tabulated for a spectrum's Bin.
template <class Device, class T>
class SeparableTable {
 public:
  /// factor(axis, frequency) gives one axis's part and combine(a, b) joins two.
  template <class Space, class F, class Combine>
  void fill(Space& space, T identity, const F& factor, const Combine& combine) {
    const Dims& grid = space.problem.grid;
    const auto along = [&](int axis) {
      std::vector<T> values(grid[axis]);
      for (Index position = 0; position < grid[axis]; ++position) {
        values[position] =
            factor(axis, Transform<Device, float>::frequency_at(grid[axis], position));
      }
      return values;
    };
    std::vector<T> lines{identity};
    for (int axis = 1; axis < grid.rank; ++axis) {
      const std::vector<T> values = along(axis);
      std::vector<T> longer;
      longer.reserve(lines.size() * values.size());
      for (const T line : lines) {
        for (const T value : values) longer.push_back(combine(line, value));
      }
      lines = std::move(longer);
    }
    filled_ = false;
    by_position_ = space.upload(along(0), positions_);
    by_line_ = space.upload(lines, lines_);
    filled_ = true;
  }

  [[nodiscard]] bool empty() const { return !filled_; }
  [[nodiscard]] Ptr<Device, T> by_position() const { return by_position_; }
  [[nodiscard]] Ptr<Device, T> by_line() const { return by_line_; }

 private:
  Block positions_;
  Block lines_;
  Ptr<Device, T> by_position_{};
  Ptr<Device, T> by_line_{};
  bool filled_ = false;
};

}  // namespace fastphase::kernels
