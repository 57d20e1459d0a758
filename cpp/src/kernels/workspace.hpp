// The state that the kernels of one back end share.
//
// Kernels are written once, over a Device: its pointers, buffers, loops and Transform. A kernel's
// lambda may capture only values, never `this`, and nvcc wants the function around it public.
#pragma once

#include <array>
#include <limits>
#include <optional>
#include <tuple>
#include <vector>

#include "backend.hpp"
#include "core/complex.hpp"
#include "core/loops.hpp"
#include "core/math.hpp"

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
      : problem(solved), device(device_argument), box(at_corner(solved.box)) {}

  template <class T>
  Transform<Device, T>& transform() {
    auto& slot = std::get<std::optional<Transform<Device, T>>>(transforms);
    if (!slot) slot.emplace(device, problem.grid);
    return *slot;
  }

  Ptr<Device, Complex<Fast>> vector(Vector name) {
    return vectors[static_cast<std::size_t>(name)].reserve(problem.box.count());
  }

  template <class T>
  Ptr<Device, T> upload(const std::vector<T>& values, Buffer<Device, T>& buffer) {
    const auto count = static_cast<Index>(values.size());
    device.upload(values.data(), count, buffer.reserve(count));
    return buffer.get();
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

  double rest_energy() {
    const auto values = x.get();
    const Index own = spot();
    return device.template sum<1>(elements(), [=] FP_KERNEL(Index i) {
      const double energy = abs2(cast<double>(values[i]));
      return Sums<1>{i == own ? 0 : energy};
    })[0];
  }

  [[nodiscard]] Index pixels() const { return problem.grid.count(); }
  [[nodiscard]] Index elements() const { return box.size.count(); }
  [[nodiscard]] Index spot() const { return box.size.flatten(box.origin); }

  const Problem& problem;
  Device device;
  std::tuple<std::optional<Transform<Device, float>>, std::optional<Transform<Device, double>>>
      transforms;
  std::array<Staging<Device>, 3> staging;

  /// When y is nearly flat, 1 is taken off it and off the spot and put back analytically, so that
  /// single precision keeps the digits of the rest. Otherwise 0.
  Real pedestal = 0;
  double scale = 1;           ///< The mean of the caller's y.
  Buffer<Device, Real> data;  ///< y - pedestal in the spectrum's order; NaN where unmeasured.

  Window box;                       ///< Its origin is the spot.
  Buffer<Device, Complex<Real>> x;  ///< With the pedestal off its spot.
  double background = 0;
  bool masked = false;
  Buffer<Device, std::uint8_t> mask;

  Buffer<Device, Complex<Fast>> spectrum;
  std::array<Buffer<Device, Complex<Fast>>, 4> vectors;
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
    space.upload(along(0), positions_);
    space.upload(lines, lines_);
    filled_ = true;
  }

  [[nodiscard]] bool empty() const { return !filled_; }
  [[nodiscard]] Ptr<Device, T> by_position() const { return positions_.get(); }
  [[nodiscard]] Ptr<Device, T> by_line() const { return lines_.get(); }

 private:
  Buffer<Device, T> positions_;
  Buffer<Device, T> lines_;
  bool filled_ = false;
};

}  // namespace fastphase::kernels
