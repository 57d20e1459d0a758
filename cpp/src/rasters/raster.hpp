// Arrays that stay on the device, and the operations that move their elements about.
//
// The sources in this folder are compiled once for each device, so their loops run on the CPU's
// threads or on the GPU. Copies of a raster are cheap, and no operation changes one that has
// another holder. One that takes a raster by value works in its place if it is given the last copy.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "core/complex.hpp"
#include "core/dims.hpp"

namespace fastphase {

template <class T>
struct Raster {
  Dims shape;
  std::shared_ptr<void> block;

  [[nodiscard]] Index count() const { return shape.count(); }
  [[nodiscard]] bool empty() const { return !block; }
};

/// NaN stands for an element that is unmeasured or left out.
using Picture = Raster<float>;
using Wave = Raster<Complex<float>>;
using Set = Raster<std::uint8_t>;

using PerAxis = std::array<double, kMaxRank>;

/// A device and its spare memory. One thread may use it at a time, and any worker any raster.
class Worker;

/// `stream` is the one that the solve's back end works on.
std::shared_ptr<Worker> make_worker(int threads, int device, void* stream);

/// Workers that share out the threads of another among so many jobs, on rasters of so many
/// elements. There may be fewer than jobs, and none if the jobs had better take turns on that one.
std::vector<std::shared_ptr<Worker>> split(Worker& worker, Index jobs, Index elements);

/// For each axis, the slowest first, a value at each index. They spare a division an element.
template <class T>
using AxisTables = std::vector<std::vector<T>>;

/// value(axis, index) at every index of a shape.
template <class F>
auto tabulate(const Dims& shape, const F& value) {
  AxisTables<decltype(value(0, Index{0}))> tables(shape.rank);
  for (int axis = 0; axis < shape.rank; ++axis) {
    for (Index i = 0; i < shape[axis]; ++i) tables[axis].push_back(value(axis, i));
  }
  return tables;
}

template <class T>
Raster<T> uploaded(Worker& worker, const Dims& shape, const std::vector<T>& values);

template <class T>
std::vector<T> fetched(Worker& worker, const Raster<T>& raster);

/// An offset that stands for no element, whatever is added to it.
constexpr Index kNowhere = -(Index{1} << 50U);

/// The raster whose elements come from the sums of these offsets. Those that come from nowhere are
/// NaN in a picture, and otherwise zero.
template <class T>
Raster<T> gathered(Worker& worker, const Raster<T>& raster, const AxisTables<Index>& offsets);

/// A raster of shape `to`, whose index i along an axis comes from source(axis, i) if that exists.
template <class T, class F>
Raster<T> remapped(Worker& worker, const Raster<T>& raster, const Dims& to, const F& source) {
  const Dims& from = raster.shape;
  return gathered(worker, raster, tabulate(to, [&](int axis, Index i) {
                    const Index at = source(axis, i);
                    return at >= 0 && at < from[axis] ? at * from.count(axis + 1, from.rank)
                                                      : kNowhere;
                  }));
}

template <class T>
Raster<T> rolled(Worker& worker, const Raster<T>& raster, const Dims& shift) {
  return remapped(worker, raster, raster.shape,
                  [&](int axis, Index i) { return wrap(i - shift[axis], raster.shape[axis]); });
}

struct Tap {
  Index from;
  float weight;
};

/// For each index of a new axis, the old ones that it is a sum of.
using Taps = std::vector<std::vector<Tap>>;

Picture filtered(Worker& worker, const Picture& picture, int axis, const Taps& taps);

/// A Gaussian blur, of a width up to 2. Each line runs on into the next, which is as good as
/// wrapping round.
Picture blurred(Worker& worker, Picture picture, double width);

/// A set on another grid of the same field: the elements that any of its own touch.
Set regridded(Worker& worker, Set set, const Dims& to);

/// With each element's neighbours, so many times over.
Set widened(Worker& worker, Set set, int rings = 1);

/// The elements of `set` that are `allowed`, and those that are `required`. Either may be empty.
Set bounded(Worker& worker, const Set& set, const Set& allowed, const Set& required);

Wave kept_within(Worker& worker, Wave wave, const Set& set);

/// a * first + b * second.
Wave combined(Worker& worker, Complex<float> a, Wave first, float b, const Wave& second);

inline Wave scaled(Worker& worker, const Wave& wave, Complex<float> factor) {
  return combined(worker, factor, wave, 0, wave);
}

/// A wave, or its conjugate, times one factor for each axis. An empty wave stands for ones.
Wave modulated(Worker& worker, Wave wave, const AxisTables<Complex<float>>& factors,
               bool conjugate = false);

Picture amplitudes_of(Worker& worker, const Wave& wave);

/// The roots of a picture, in which values below zero are zero.
Picture roots_of(Worker& worker, const Picture& picture);

/// A picture's values as they are, with zero for NaN.
Wave wave_of(Worker& worker, const Picture& picture);

/// With the elements at these flat indices missing, as in gathered().
template <class T>
Raster<T> without(Worker& worker, const Raster<T>& raster, const std::vector<Index>& elements);

}  // namespace fastphase
