// Moves intensities between the caller's order and the spectrum's.
#pragma once

#include <functional>
#include <limits>

#include "kernels/taper.hpp"

namespace fastphase::kernels {

/// Where each element of the spectrum lies in the caller's y.
template <class Device, class Space>
void tabulate_pixels(Space& space, SeparableTable<Device, Index>& table) {
  const Problem& problem = space.problem;
  const auto offset = [&](int axis, Index frequency) {
    return ((frequency + problem.center[axis]) % problem.grid[axis]) *
           problem.grid.count(axis + 1, problem.grid.rank);
  };
  table.fill(space, 0, offset, std::plus<>());
}

template <class Device, class Real, class Fast>
class MeasurementKernels final : public Measurement {
 public:
  explicit MeasurementKernels(Workspace<Device, Real, Fast>& space) : space_(space) {}

  DataSummary load(const Array& y, const Array& valid) override {
    return with_type_of(y, [&](auto type) {
      using T = decltype(type);
      auto values = space_.staging[0].template read<T>(space_.device, y, space_.pixels());
      if (valid.data != nullptr) values = blank_invalid<T>(values, valid);
      DataSummary summary = summarize<T>(values);
      if (summary.infinite == 0 && std::isnormal(summary.mean) && summary.mean > 0) {
        normalize<T>(values, summary);
      }
      return summary;
    });
  }

  void simulate(const Array& x, const Array& y) override {
    const Index pixels = space_.pixels();
    const auto object =
        space_.staging[0].template read<Complex<Real>>(space_.device, x, space_.elements());
    const auto power = space_.data.reserve(pixels);
    const Real unitary = Real(1) / static_cast<Real>(pixels);
    space_.template transform<Real>().forward(
        object, space_.box,
        [=] FP_KERNEL(Bin bin, Complex<Real>& value) { power[bin.index] = unitary * abs2(value); });
    write_data(y);
  }

  void resample(const Dims& grid, const Array& y) override {
    const Dims& box = space_.problem.box;
    const Window lags = lags_within(box - filled(box.rank, 1));
    Buffer<Device, Complex<Real>> autocorrelation;
    const auto data = space_.data.get();
    const Real pedestal = space_.pedestal;
    // More pixels share the same total, as they would in a unitary transform.
    const auto factor = static_cast<Real>(space_.scale / static_cast<double>(grid.count()));
    space_.template transform<Real>().backward(
        [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          const Real stored = data[bin.index];
          store(value, {factor * (pedestal + (math::is_number(stored) ? stored : 0)), 0});
        },
        autocorrelation.reserve(lags.size.count()), lags);

    Problem finer = space_.problem;
    finer.grid = grid;
    finer.center = filled(grid.rank, 0);
    Workspace<Device, Real, Fast> target(finer, space_.device.argument());
    const auto power = target.data.reserve(grid.count());
    space_.device.synchronize();
    target.template transform<Real>().forward(
        autocorrelation.get(), lags,
        [=] FP_KERNEL(Bin bin, Complex<Real>& value) { power[bin.index] = value.re; });
    MeasurementKernels(target).write_data(y);
    target.device.synchronize();
  }

  template <class T>
  Ptr<Device, T> blank_invalid(Ptr<Device, T> values, const Array& valid) {
    const Index pixels = space_.pixels();
    const auto flags = space_.staging[1].template read<std::uint8_t>(space_.device, valid, pixels);
    // The spectrum is idle until a solve begins, and at least this large.
    space_.spectrum.reserve(pixels);
    const auto blanked = Device::adopt(static_cast<T*>(space_.spectrum.address()));
    constexpr T kMissing = std::numeric_limits<T>::quiet_NaN();
    space_.device.for_each(pixels, [=] FP_KERNEL(Index i) {
      const T value = values[i];
      blanked[i] = flags[i] != 0 ? value : kMissing;
    });
    return blanked;
  }

  template <class T>
  DataSummary summarize(Ptr<Device, T> values) {
    const auto [measured, total, infinite, fractional] =
        space_.device.template sum<4>(space_.pixels(), [=] FP_KERNEL(Index i) {
          const double value = values[i];
          const double size = std::fabs(value);
          return Sums<4>{math::is_number(value) ? 1.0 : 0.0, math::is_number(value) ? value : 0.0,
                         size > std::numeric_limits<double>::max() ? 1.0 : 0.0,
                         std::fabs(((size + 0x1p52) - 0x1p52) - size) > 0 ? 1.0 : 0.0};
        });
    DataSummary summary;
    summary.measured = static_cast<Index>(measured);
    summary.infinite = static_cast<Index>(infinite);
    summary.mean = total / measured;
    summary.integers = fractional == 0;
    return summary;
  }

  /// The variance of y over its squared mean, from a spread of pixels.
  template <class T>
  double sample_contrast(Ptr<Device, T> values, double mean) {
    const Index pixels = space_.pixels();
    const auto [count, squares] = space_.device.template sum_scalar<2>(
        smaller(pixels, Index{1024}), 4, [=] FP_KERNEL(Index i) {
          const auto at = static_cast<Index>(math::uniform(0, i) * static_cast<double>(pixels));
          const double excess = (values[at] / mean) - 1;
          return math::is_number(excess) ? Sums<2>{1, excess * excess} : Sums<2>{};
        });
    return squares / count;
  }

  template <class T>
  void normalize(Ptr<Device, T> values, DataSummary& summary) {
    constexpr double kFlat = 0.25;
    const double pedestal = sample_contrast<T>(values, summary.mean) < kFlat ? 1 : 0;
    space_.pedestal = static_cast<Real>(pedestal);
    space_.scale = summary.mean;

    if (pixel_table_.empty()) tabulate_pixels<Device>(space_, pixel_table_);
    const auto by_position = pixel_table_.by_position();
    const auto by_line = pixel_table_.by_line();
    const Index length = space_.problem.grid[0];
    const auto data = space_.data.reserve(space_.pixels());
    const double level = pedestal * summary.mean;
    const double inverse = 1 / summary.mean;
    space_.device.for_each_tile(
        length, space_.pixels() / length, [=] FP_KERNEL(Index position, Index line) {
          const double value = values[by_position[position] + by_line[line]];
          data[(line * length) + position] = static_cast<Real>((value - level) * inverse);
        });

    const auto [squares] = space_.device.template sum<1>(space_.pixels(), [=] FP_KERNEL(Index i) {
      const double value = data[i];
      return Sums<1>{math::is_number(value) ? value * value : 0.0};
    });
    summary.stored_rms = std::sqrt(squares / static_cast<double>(summary.measured));
    summary.mean_square = (summary.stored_rms * summary.stored_rms) + pedestal;
  }

  void write_data(const Array& y) {
    if (pixel_table_.empty()) tabulate_pixels<Device>(space_, pixel_table_);
    const auto by_position = pixel_table_.by_position();
    const auto by_line = pixel_table_.by_line();
    const Index length = space_.problem.grid[0];
    const auto data = space_.data.get();
    const auto out = space_.staging[1].template target<Real>(y, space_.pixels());
    space_.device.for_each_tile(
        length, space_.pixels() / length, [=] FP_KERNEL(Index position, Index line) {
          out[by_position[position] + by_line[line]] = data[(line * length) + position];
        });
    space_.staging[1].template deliver<Real>(space_.device, y, space_.pixels());
  }

 private:
  Workspace<Device, Real, Fast>& space_;
  SeparableTable<Device, Index> pixel_table_;
};

}  // namespace fastphase::kernels
