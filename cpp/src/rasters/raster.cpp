#include "rasters/raster.hpp"

#include <cmath>
#include <functional>
#include <utility>

#include "rasters/worker.hpp"

namespace fastphase {
namespace {

template <class T>
T missing_value() {
  if constexpr (std::is_same_v<T, float>) return kNoValue;
  return {};
}

/// The sums of a set's taps are whether any of them is set.
template <class T>
Raster<T> tapped(Worker& worker, const Raster<T>& raster, int axis, const Taps& taps) {
  std::vector<Tap> all;
  std::vector<Index> starts{0};
  for (const std::vector<Tap>& sum : taps) {
    all.insert(all.end(), sum.begin(), sum.end());
    starts.push_back(static_cast<Index>(all.size()));
  }
  Dims shape = raster.shape;
  const Index old_length = std::exchange(shape[axis], static_cast<Index>(taps.size()));
  const Index length = shape[axis];
  const Index inner = shape.count(axis + 1, shape.rank);
  const Raster<Tap> table = worker.upload(all);
  const Raster<Index> places = worker.upload(starts);
  Raster<T> result = worker.blank<T>(shape);
  const auto tap = view(table);
  const auto first = view(places);
  const auto in = view(raster);
  const auto out = view(result);
  // A task takes a strip of the elements that share their taps or, along the last axis, of a row.
  constexpr Index kWidth = Device::kScanWidth;
  const Index across = inner > 1 ? inner : length;
  const Index strips = ceil_div(across, kWidth);
  worker.device.for_each_scalar(shape.count() / across * strips, kWidth, [=] FP_KERNEL(Index task) {
    const auto add = [&](Index outer, Index index, Index begin, Index end) {
      const auto to = out + (((outer * length) + index) * inner);
      for (Index j = begin; j < end; ++j) to[j] = 0;
      for (Index k = first[index]; k < first[index + 1]; ++k) {
        const auto from = in + (((outer * old_length) + tap[k].from) * inner);
        const auto weight = static_cast<T>(tap[k].weight);
        for (Index j = begin; j < end; ++j) {
          to[j] = std::is_integral_v<T> ? larger(to[j], from[j]) : T(to[j] + (weight * from[j]));
        }
      }
    };
    const Index row = task / strips;
    const Index begin = (task % strips) * kWidth;
    const Index end = smaller(begin + kWidth, across);
    if (inner > 1) return add(row / length, row % length, begin, end);
    for (Index index = begin; index < end; ++index) add(row, index, 0, 1);
  });
  return result;
}

template <int Reach>
Picture blurred_within(Worker& worker, Picture picture, double width) {
  std::array<float, Reach + 1> weights{};
  float total = 0;
  for (int step = 0; step <= Reach; ++step) {
    weights.at(step) = static_cast<float>(std::exp(-0.5 * std::pow(step / width, 2)));
    total += (step > 0 ? 2.F : 1.F) * weights.at(step);
  }
  for (float& weight : weights) weight /= total;
  const Dims shape = picture.shape;
  const Index count = shape.count();
  for (int axis = 0; axis < shape.rank; ++axis) {
    const Index stride = shape.count(axis + 1, shape.rank);
    const Index margin = std::min(Reach * stride, count / 2);
    const Picture source = std::exchange(picture, worker.blank<float>(shape));
    const auto in = view(source);
    const auto out = view(picture);
    const Index middle = margin < Reach * stride ? 0 : count - (2 * margin);
    worker.device.for_each(middle, [=] FP_KERNEL(Index inner) {
      const Index i = inner + margin;
      float sum = weights[0] * in[i];
      for (int step = 1; step <= Reach; ++step)
        sum += weights[step] * (in[i - (step * stride)] + in[i + (step * stride)]);
      out[i] = sum;
    });
    worker.device.for_each_scalar(count - middle, Reach, [=] FP_KERNEL(Index outer) {
      const Index i = outer < margin ? outer : outer + middle;
      float sum = weights[0] * in[i];
      for (Index step = 1, back = i, ahead = i; step <= Reach; ++step) {
        back += back < stride ? count - stride : -stride;
        ahead += ahead + stride >= count ? stride - count : stride;
        sum += weights[step] * (in[back] + in[ahead]);
      }
      out[i] = sum;
    });
  }
  return picture;
}

}  // namespace

std::shared_ptr<Worker> make_worker(int threads, int device, void* stream) {
  return std::make_shared<Worker>(Device::reaches(false) ? threads : device, stream);
}

std::vector<std::shared_ptr<Worker>> split(Worker& worker, Index jobs, Index elements) {
  worker.pool.release_spare();
  // A GPU's work goes on one stream, whichever thread would send it. A large raster keeps all the
  // threads busy by itself, and each job that ran beside it would need as much memory again.
  const int argument = worker.device.argument();
  const int count = static_cast<int>(std::min<Index>(argument, jobs));
  if (!Device::reaches(false) || count == 1 || Index{sizeof(float)} * elements >= kLargeRaster)
    return {};
  std::vector<std::shared_ptr<Worker>> workers(count);
  for (auto& each : workers) each = std::make_shared<Worker>(argument / count, worker.stream);
  return workers;
}

template <class T>
Raster<T> uploaded(Worker& worker, const Dims& shape, const std::vector<T>& values) {
  return {shape, worker.upload(values).block};
}

template <class T>
std::vector<T> fetched(Worker& worker, const Raster<T>& raster) {
  return worker.download(raster);
}

template <class T>
Raster<T> gathered(Worker& worker, const Raster<T>& raster, const AxisTables<Index>& offsets) {
  const Separable<Index> table = worker.separable(offsets, Index{0}, std::plus<>());
  Raster<T> result = worker.blank<T>(table.shape);
  const T missing = missing_value<T>();
  const auto by_row = view(table.by_row);
  const auto by_column = view(table.by_column);
  const auto in = view(raster);
  const auto out = view(result);
  const Index columns = table.shape.last();
  // In tiles, since a spectrum's order is a transposition.
  constexpr Index kWidth = smaller(Device::kScanWidth, Index{32});
  const Index rows = table.shape.rows();
  const Index strips = ceil_div(columns, kWidth);
  worker.device.for_each_scalar(ceil_div(rows, kWidth) * strips, kWidth * kWidth,
                                [=] FP_KERNEL(Index tile) {
                                  const Index top = tile / strips * kWidth;
                                  const Index left = tile % strips * kWidth;
                                  for (Index row = top; row < smaller(top + kWidth, rows); ++row) {
                                    const Index start = by_row[row];
                                    for (Index j = left; j < smaller(left + kWidth, columns); ++j) {
                                      const Index from = start + by_column[j];
                                      out[(row * columns) + j] = from < 0 ? missing : in[from];
                                    }
                                  }
                                });
  return result;
}

template <class T>
Raster<T> without(Worker& worker, const Raster<T>& raster, const std::vector<Index>& elements) {
  if (elements.empty()) return raster;
  const auto in = view(raster);
  Raster<T> result = worker.made<T>(raster.shape, [=] FP_KERNEL(Index i) { return in[i]; });
  const Raster<Index> list = worker.upload(elements);
  const auto places = view(list);
  const auto out = view(result);
  const T missing = missing_value<T>();
  worker.device.for_each_scalar(list.count(), 1,
                                [=] FP_KERNEL(Index k) { out[places[k]] = missing; });
  return result;
}

template Set without(Worker&, const Set&, const std::vector<Index>&);
template Picture without(Worker&, const Picture&, const std::vector<Index>&);
template Set uploaded(Worker&, const Dims&, const std::vector<std::uint8_t>&);
template Wave uploaded(Worker&, const Dims&, const std::vector<Complex<float>>&);
template Picture uploaded(Worker&, const Dims&, const std::vector<float>&);
template std::vector<std::uint8_t> fetched(Worker&, const Set&);
template std::vector<Complex<float>> fetched(Worker&, const Wave&);
template std::vector<float> fetched(Worker&, const Picture&);
template Set gathered(Worker&, const Set&, const AxisTables<Index>&);
template Wave gathered(Worker&, const Wave&, const AxisTables<Index>&);
template Picture gathered(Worker&, const Picture&, const AxisTables<Index>&);

Picture filtered(Worker& worker, const Picture& picture, int axis, const Taps& taps) {
  return tapped(worker, picture, axis, taps);
}

Picture blurred(Worker& worker, Picture picture, double width) {
  // The taps reach two and a half widths.
  return width <= 1.2 ? blurred_within<3>(worker, std::move(picture), width)
                      : blurred_within<5>(worker, std::move(picture), width);
}

Set regridded(Worker& worker, Set set, const Dims& to) {
  const auto nearest = [](Index i, Index from, Index onto) {
    return ((2 * i * onto) + from) / (2 * from) % onto;
  };
  for (int axis = to.rank - 1; axis >= 0; --axis) {
    const Index from = set.shape[axis];
    if (from == to[axis]) continue;
    Taps taps(to[axis]);
    for (Index i = 0; i < to[axis]; ++i) taps[i].push_back({nearest(i, to[axis], from), 1});
    for (Index i = 0; from > to[axis] && i < from; ++i)
      taps[nearest(i, from, to[axis])].push_back({i, 1});
    set = tapped(worker, set, axis, taps);
  }
  return set;
}

Set widened(Worker& worker, Set set, int rings) {
  const Index count = set.count();
  for (int ring = 0; ring < rings; ++ring) {
    const Set narrow = set;
    const auto in = view(narrow);
    set = worker.made<std::uint8_t>(narrow.shape, [=] FP_KERNEL(Index i) { return in[i]; });
    for (int side = 0; side < 2 * set.shape.rank; ++side) {
      const Index stride = set.shape.count((side / 2) + 1, set.shape.rank);
      const auto from = in + (side % 2 == 0 ? stride : 0);
      const auto to = view(set) + (side % 2 == 0 ? 0 : stride);
      worker.device.for_each(count - stride, [=] FP_KERNEL(Index i) { to[i] |= from[i]; });
    }
  }
  return set;
}

Set bounded(Worker& worker, const Set& set, const Set& allowed, const Set& required) {
  const auto in = view(set);
  const auto most = view(allowed.empty() ? set : allowed);
  const auto least = view(required.empty() ? set : required);
  const std::uint8_t requires_any = flag(!required.empty());
  return worker.made<std::uint8_t>(set.shape, [=] FP_KERNEL(Index i) {
    return larger(smaller(in[i], most[i]), smaller(least[i], requires_any));
  });
}

Wave kept_within(Worker& worker, Wave wave, const Set& set) {
  const auto in = view(wave);
  const auto flags = view(set);
  return worker.remade(std::move(wave),
                       [=] FP_KERNEL(Index i) { return static_cast<float>(flags[i]) * in[i]; });
}

Wave combined(Worker& worker, Complex<float> a, Wave first, float b, const Wave& second) {
  const auto u = view(first);
  const auto v = view(second);
  return worker.remade(std::move(first),
                       [=] FP_KERNEL(Index i) { return (a * u[i]) + (b * v[i]); });
}

Wave modulated(Worker& worker, Wave wave, const AxisTables<Complex<float>>& factors,
               bool conjugate) {
  const auto table = worker.separable(factors, Complex<float>{1, 0}, std::multiplies<>());
  Wave result = wave.empty()
                    ? worker.made<Complex<float>>(
                          table.shape, [] FP_KERNEL(Index /*i*/) { return Complex<float>{1, 0}; })
                    : worker.successor_of(wave);
  if (wave.empty()) wave = result;
  const auto by_row = view(table.by_row);
  const auto by_column = view(table.by_column);
  const auto in = view(wave);
  const auto out = view(result);
  const Index columns = table.shape.last();
  const float sign = conjugate ? -1 : 1;
  worker.device.for_each_row(table.shape, [=] FP_KERNEL(Index row) {
    const Complex<float> factor = by_row[row];
    return [=](Index j) {
      const Index i = (row * columns) + j;
      store(out[i], factor * by_column[j] * Complex<float>{in[i].re, sign * in[i].im});
    };
  });
  return result;
}

Picture amplitudes_of(Worker& worker, const Wave& wave) {
  const auto in = view(wave);
  return worker.made<float>(wave.shape, [=] FP_KERNEL(Index i) { return std::sqrt(abs2(in[i])); });
}

Picture roots_of(Worker& worker, const Picture& picture) {
  const auto in = view(picture);
  return worker.made<float>(picture.shape,
                            [=] FP_KERNEL(Index i) { return std::sqrt(larger(in[i], 0.F)); });
}

Wave wave_of(Worker& worker, const Picture& picture) {
  const auto in = view(picture);
  return worker.made<Complex<float>>(picture.shape, [=] FP_KERNEL(Index i) {
    return Complex<float>{math::is_number(in[i]) ? in[i] : 0, 0};
  });
}

}  // namespace fastphase
