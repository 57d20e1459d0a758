#include "rasters/statistics.hpp"

#include <cmath>
#include <functional>

#include "rasters/pixel_grid.hpp"
#include "rasters/worker.hpp"

namespace fastphase {
namespace {

Extreme least_of(Worker& worker, const Picture& picture, float sign, float above) {
  const auto in = view(picture);
  const Minimum found = worker.device.minimum(picture.count(), [=] FP_KERNEL(Index i) {
    const float value = sign * in[i];
    return static_cast<double>(value > above ? value : kEndless);
  });
  return {sign * static_cast<float>(found.value), found.index};
}

}  // namespace

Tally tally(Worker& worker, const Picture& picture, float low, float high) {
  const auto in = view(picture);
  const Sums<3> sums = worker.device.sum<3>(picture.count(), [=] FP_KERNEL(Index i) {
    const float value = in[i];
    const double inside = smaller(larger(value, low), high) == value ? 1 : 0;
    const double kept = inside > 0 ? value : 0;
    return Sums<3>{inside, kept, kept * kept};
  });
  return {sums[0], sums[1], sums[2]};
}

std::vector<Index> where(Worker& worker, const Picture& picture, float low, float high) {
  const auto in = view(picture);
  return worker.select(picture.count(),
                       [=] FP_KERNEL(Index i) { return in[i] >= low && in[i] <= high; });
}

Extreme largest(Worker& worker, const Picture& picture, float below) {
  return least_of(worker, picture, -1, -below);
}

Extreme least(Worker& worker, const Picture& picture, float above) {
  return least_of(worker, picture, 1, above);
}

float quantile(Worker& worker, const Picture& picture, double share, const Set& within,
               std::size_t enough) {
  const auto in = view(picture);
  const auto flags = view(within);
  const bool all = within.empty();
  return worker.quantile(
      picture.count(), share,
      [=] FP_KERNEL(Index i) { return all || flags[i] != 0 ? in[i] : kNoValue; }, enough);
}

double count_of(Worker& worker, const Set& set) {
  const auto flags = view(set);
  return worker.device.sum<1>(set.count(),
                              [=] FP_KERNEL(Index i) { return Terms<int, 1>{flags[i]}; })[0];
}

double energy_of(Worker& worker, const Wave& wave, const Set& within) {
  const auto in = view(wave);
  if (within.empty()) {
    return worker.device.sum<1>(wave.count(),
                                [=] FP_KERNEL(Index i) { return Terms<float, 1>{abs2(in[i])}; })[0];
  }
  const auto flags = view(within);
  return worker.device.sum<1>(wave.count(), [=] FP_KERNEL(Index i) {
    return Terms<float, 1>{static_cast<float>(flags[i]) * abs2(in[i])};
  })[0];
}

std::vector<std::uint8_t> used_planes(Worker& worker, const Set& set, int axis) {
  const auto flags = view(set);
  const Index length = set.shape[axis];
  const Index stride = set.shape.count(axis + 1, set.shape.rank);
  const Index blocks = set.shape.count(0, axis);
  // A task takes a strip of neighbouring planes, or one plane's lines.
  constexpr Index kWidth = smaller(Device::kScanWidth, Index{64});
  const Set any = worker.blank<std::uint8_t>({1, {length}});
  const auto out = view(any);
  const Index together = stride == 1 ? kWidth : 1;
  worker.device.for_each_scalar(ceil_div(length, together), blocks * stride,
                                [=] FP_KERNEL(Index task) {
                                  const Index first = task * together;
                                  const Index planes = smaller(together, length - first);
                                  std::array<std::uint8_t, kWidth> found{};
                                  for (Index block = 0; block < blocks; ++block) {
                                    const auto from = flags + (((block * length) + first) * stride);
                                    std::uint8_t in_plane = 0;
                                    for (Index i = 1; i < stride; ++i) in_plane |= from[i];
                                    for (Index j = 0; j < planes; ++j)
                                      found[j] |= larger(from[j], in_plane);
                                  }
                                  for (Index j = 0; j < planes; ++j) out[first + j] = found[j];
                                });
  return worker.download(any);
}

Stretch used_stretch(Worker& worker, const Set& set, int axis) {
  const std::vector<std::uint8_t> used = used_planes(worker, set, axis);
  const auto is_used = [](std::uint8_t any) { return any != 0; };
  const Index end = used.rend() - std::find_if(used.rbegin(), used.rend(), is_used);
  return {std::find_if(used.begin(), used.begin() + end, is_used) - used.begin(), end};
}

std::vector<Tally> profile(Worker& worker, const Picture& picture, int axis) {
  const auto in = view(picture);
  const auto sums = worker.plane_sums<3>(picture.shape, axis, [=] FP_KERNEL(Index i, Index /*at*/) {
    const double value = in[i];
    return math::is_number(value) ? Sums<3>{1, value, value * value} : Sums<3>{};
  });
  std::vector<Tally> planes;
  planes.reserve(sums.size());
  for (const Sums<3>& plane : sums) planes.push_back({plane[0], plane[1], plane[2]});
  return planes;
}

std::vector<Median> plane_medians(Worker& worker, const Picture& picture, int axis) {
  constexpr Index kMostSamples = 96;
  const PixelGrid grid(picture.shape);
  const Index pixels = grid.pixels_across(axis);
  const Index taken = std::min(pixels, kMostSamples);
  const Raster<Median> medians = worker.blank<Median>({1, {grid.length(axis)}});
  const auto in = view(picture);
  const auto out = view(medians);
  worker.device.for_each_scalar(medians.count(), taken * taken, [=] FP_KERNEL(Index index) {
    SortedSample<kMostSamples> sample;
    for (Index k = 0; k < taken; ++k)
      sample.add(in[grid.pixel_in({axis, index}, k * pixels / taken)]);
    out[index] = {sample.median(), static_cast<float>(sample.count)};
  });
  return worker.download(medians);
}

std::vector<double> shell_sums(Worker& worker, const Picture& picture,
                               const AxisTables<float>& squares, double width, Index shells) {
  constexpr Index kMostBands = 32;
  const Separable<float> table = worker.separable(squares, 0.F, std::plus<>());
  const Index rows = table.shape.rows();
  const Index columns = table.shape.last();
  const Index bands = std::min(rows, kMostBands);
  const Raster<double> partial = worker.blank<double>({2, {bands, shells}});
  const auto by_row = view(table.by_row);
  const auto by_column = view(table.by_column);
  const auto in = view(picture);
  const auto out = view(partial);
  const auto per_width = static_cast<float>(1 / width);
  worker.device.for_each_scalar(bands, picture.count() / bands, [=] FP_KERNEL(Index band) {
    const auto sums = out + (band * shells);
    for (Index shell = 0; shell < shells; ++shell) sums[shell] = 0;
    for (Index row = band * rows / bands; row < (band + 1) * rows / bands; ++row) {
      for (Index j = 0; j < columns; ++j) {
        const auto shell =
            static_cast<Index>(math::nearest(per_width * std::sqrt(by_row[row] + by_column[j])));
        const float value = in[(row * columns) + j];
        if (shell < shells && math::is_number(value)) sums[shell] += value;
      }
    }
  });
  const std::vector<double> each = worker.download(partial);
  std::vector<double> sums(shells);
  for (std::size_t i = 0; i < each.size(); ++i) sums[i % shells] += each[i];
  return sums;
}

Pixels::Pixels(Worker& worker, Picture picture)
    : worker_(&worker),
      picture_(std::move(picture)),
      direct_(Device::reaches(false) ? static_cast<float*>(picture_.block.get()) : nullptr) {}

float Pixels::paged(Index i) const {
  constexpr Index kPage = 64;
  const Index first = i - (i % kPage);
  std::vector<float>& page = pages_[first];
  if (page.empty()) {
    page.resize(std::min(kPage, picture_.count() - first));
    worker_->device.download(view(picture_) + first, static_cast<Index>(page.size()), page.data());
  }
  return page[i - first];
}

}  // namespace fastphase
