// The loops that this folder's sources are written with. Only they may include it.
#pragma once

#include <algorithm>
#include <limits>
#include <optional>
#include <type_traits>

#include "core/math.hpp"
#include "kernels/block_pool.hpp"
#include "rasters/raster.hpp"

#ifdef FASTPHASE_ON_GPU
#include "transform.hpp"
#else
#include "cpu/transform.hpp"
#endif

namespace fastphase {

#ifdef FASTPHASE_ON_GPU
using Device = cuda::Device;
#else
using Device = cpu::Device;
#endif

/// From so many bytes on, spare memory is a greater cost than getting it anew.
constexpr Index kLargeRaster = Index{1} << 21U;

constexpr float kNoValue = std::numeric_limits<float>::quiet_NaN();

template <class T>
Device::Ptr<T> view(const Raster<T>& raster) {
  return Device::adopt(static_cast<T*>(raster.block.get()));
}

template <class T>
FP_INLINE std::enable_if_t<std::is_arithmetic_v<T>> store(T& target, T value) {
  target = value;
}

/// A set's flag, from a test that must not become a branch.
FP_INLINE std::uint8_t flag(bool holds) { return holds ? 1 : 0; }

/// Tables for each axis, as one for a raster's rows and one for its columns.
template <class T>
struct Separable {
  Dims shape;
  Raster<T> by_row;
  Raster<T> by_column;
};

class Worker {
 public:
  Worker(int argument, void* caller_stream) : device(argument), stream(caller_stream) {
    device.follow(stream);
  }

  template <class T>
  Raster<T> blank(const Dims& shape) {
    const Index bytes = shape.count() * static_cast<Index>(sizeof(T));
    if (bytes >= kLargeRaster) pool.make_room(bytes);
    return {shape, pool.take(bytes)};
  }

  /// Where to put what is made of a raster element by element: in its place, if nobody else has it.
  template <class T>
  Raster<T> successor_of(const Raster<T>& raster) {
    return kernels::BlockPool<Device>::is_unshared(raster.block) ? raster : blank<T>(raster.shape);
  }

  template <class T>
  Raster<T> upload(const std::vector<T>& values) {
    Raster<T> raster = blank<T>({1, {static_cast<Index>(values.size())}});
    device.upload(values.data(), raster.count(), view(raster));
    return raster;
  }

  template <class T>
  std::vector<T> download(const Raster<T>& raster) {
    std::vector<T> values(raster.count());
    if (!values.empty()) device.download(view(raster), raster.count(), values.data());
    return values;
  }

  /// value_at(flat index) at each element.
  template <class T, class F>
  Raster<T> made(const Dims& shape, const F& value_at) {
    return fill(blank<T>(shape), value_at);
  }

  /// The same for a raster's successor.
  template <class T, class F>
  // NOLINTNEXTLINE(performance-unnecessary-value-param): the count of holders matters
  Raster<T> remade(Raster<T> raster, const F& value_at) {
    return fill(successor_of(raster), value_at);
  }

  template <class T, class F>
  Raster<T> fill(Raster<T> raster, const F& value_at) {
    const auto out = view(raster);
    device.for_each(raster.count(), [=] FP_KERNEL(Index i) { store(out[i], T(value_at(i))); });
    return raster;
  }

  template <class T, class Combine>
  Separable<T> separable(const AxisTables<T>& tables, T identity, const Combine& combine) {
    Dims shape = filled(static_cast<int>(tables.size()), 0);
    std::vector<T> rows{identity};
    for (int axis = 0; axis < shape.rank; ++axis) {
      shape[axis] = static_cast<Index>(tables[axis].size());
      if (axis == shape.rank - 1) break;
      std::vector<T> longer;
      longer.reserve(rows.size() * tables[axis].size());
      for (const T row : rows) {
        for (const T value : tables[axis]) longer.push_back(combine(row, value));
      }
      rows = std::move(longer);
    }
    return {shape, upload(rows), upload(tables.back())};
  }

  /// Those of value_at(0) to value_at(count - 1) that are numbers, in order. Only they are fetched.
  template <class F>
  std::vector<double> numbers(Index count, const F& value_at) {
    constexpr Index kRun = 256;
    const Raster<Index> counts = blank<Index>({1, {ceil_div(count, kRun)}});
    const auto in_run = view(counts);
    device.for_each_scalar(counts.count(), kRun, [=] FP_KERNEL(Index run) {
      Index found = 0;
      for (Index i = run * kRun; i < smaller((run + 1) * kRun, count); ++i)
        found += math::is_number(value_at(i)) ? 1 : 0;
      in_run[run] = found;
    });
    std::vector<Index> starts{0};
    for (const Index found : download(counts)) starts.push_back(starts.back() + found);
    if (starts.back() == 0) return {};
    const Raster<Index> places = upload(starts);
    const Raster<double> kept = blank<double>({1, {starts.back()}});
    const auto first = view(places);
    const auto out = view(kept);
    device.for_each_scalar(counts.count(), kRun, [=] FP_KERNEL(Index run) {
      Index next = first[run];
      for (Index i = run * kRun; next < first[run + 1] && i < count; ++i) {
        const double value = value_at(i);
        if (math::is_number(value)) out[next++] = value;
      }
    });
    return download(kept);
  }

  /// The flat indices at which test(index) holds.
  template <class F>
  std::vector<Index> select(Index count, const F& test) {
    const std::vector<double> found = numbers(count, [=] FP_KERNEL(Index i) {
      return test(i) ? static_cast<double>(i) : static_cast<double>(kNoValue);
    });
    return {found.begin(), found.end()};
  }

  /// Of an even sample of at least `enough` of the values that are numbers; 0 if there is none.
  template <class F>
  float quantile(Index count, double share, const F& value_at, std::size_t enough = 500) {
    std::vector<double> sample;
    // Prime strides do not keep to a few columns.
    for (const Index stride : {211, 53, 13, 1}) {
      if (stride > 1 && ceil_div(count, stride) < static_cast<Index>(enough)) continue;
      sample =
          numbers(ceil_div(count, stride), [=] FP_KERNEL(Index i) { return value_at(i * stride); });
      if (sample.size() >= enough) break;
    }
    if (sample.empty()) return 0;
    const auto place =
        sample.begin() + static_cast<Index>(share * static_cast<double>(sample.size() - 1));
    std::nth_element(sample.begin(), place, sample.end());
    return static_cast<float>(*place);
  }

  /// The sums of terms(flat index, index along the axis) over each line along an axis.
  template <int K, class F>
  std::vector<Sums<K>> line_sums(const Dims& shape, int axis, const F& terms) {
    constexpr Index kWidth = smaller(Device::kScanWidth, Index{64});
    const Index length = shape[axis];
    const Index inner = shape.count(axis + 1, shape.rank);
    const Index strips = ceil_div(inner, kWidth);
    const Raster<Sums<K>> sums = blank<Sums<K>>({1, {shape.count() / length}});
    const auto out = view(sums);
    device.for_each_scalar(shape.count(0, axis) * strips, length * smaller(kWidth, inner),
                           [=] FP_KERNEL(Index task) {
                             const Index outer = task / strips;
                             const Index first = (task % strips) * kWidth;
                             const Index width = smaller(kWidth, inner - first);
                             std::array<Sums<K>, kWidth> totals{};
                             for (Index position = 0; position < length; ++position) {
                               const Index start = (((outer * length) + position) * inner) + first;
                               for (Index j = 0; j < width; ++j) {
                                 const Sums<K> term = terms(start + j, position);
                                 for (int k = 0; k < K; ++k) totals[j][k] += term[k];
                               }
                             }
                             for (Index j = 0; j < width; ++j)
                               out[(outer * inner) + first + j] = totals[j];
                           });
    return download(sums);
  }

  /// The sums of terms(flat index, unspecified) over each plane across an axis.
  template <int K, class F>
  std::vector<Sums<K>> plane_sums(const Dims& shape, int axis, const F& terms) {
    const Index length = shape[axis];
    const Index inner = shape.count(axis + 1, shape.rank);
    const std::vector<Sums<K>> lines =
        inner > 1 ? line_sums<K>({2, {shape.count() / inner, inner}}, 1, terms)
                  : line_sums<K>({2, {shape.count() / length, length}}, 0, terms);
    std::vector<Sums<K>> planes(length);
    for (std::size_t line = 0; line < lines.size(); ++line) {
      for (int k = 0; k < K; ++k) planes[line % length][k] += lines[line][k];
    }
    return planes;
  }

  /// The last grid's plans are kept.
  Device::Transform<float>& transform(const Dims& grid) {
    if (!transform_ || grid != grid_) {
      transform_.reset();
      transform_ = std::make_unique<Device::Transform<float>>(device, grid);
      grid_ = grid;
    }
    return *transform_;
  }

  Device device;
  void* stream;
  kernels::BlockPool<Device> pool;

 private:
  Dims grid_;
  std::unique_ptr<Device::Transform<float>> transform_;
};

}  // namespace fastphase
