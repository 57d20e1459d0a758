// Measures noise. An object of n elements has no lag beyond n - 1, so along any line of y the
// component at lag m / 2 is noise alone.
#pragma once

#include "kernels/taper.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class NoiseProbeKernels final : public NoiseProbe {
 public:
  explicit NoiseProbeKernels(Workspace<Device, Real, Fast>& space) : space_(space) {}

  NoiseSample sample_data(int axis, const Variance& variance, Index lines) override {
    const auto [freedom, scales, logs] = sum_lines(axis, variance, lines, false);
    return {freedom > 0 ? scales / freedom : 0, freedom};
  }

  void take_residual() override {
    const auto data = space_.data.get();
    const auto residual = residual_.reserve(space_.pixels());
    const Real pedestal = space_.pedestal;
    const auto background = static_cast<Real>(space_.background);
    space_.template transform<Real>().forward(
        space_.x.get(), space_.box, [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          residual[bin.index] =
              (2 * pedestal * value.re) + abs2(value) + background - data[bin.index];
        });
  }

  NoiseSample sample_residual(int axis, const Variance& variance, Index lines) override {
    const auto [freedom, scales, logs] = sum_lines(axis, variance, lines, true);
    // A mean of logarithms, since a line through a beamstop can be far off. It spreads 2.5 times as
    // much as a plain mean.
    return {freedom > 0 ? std::exp(logs / freedom) : 0, freedom / 2.5};
  }

  double misfit_within_reach(const Variance& variance) override {
    const Window window = lags_within(space_.box.size - filled(space_.box.size.rank, 1));
    const auto lags = lags_.reserve(window.size.count());
    const auto data = space_.data.get();
    const auto residual = residual_.get();
    const double pedestal = space_.pedestal;
    space_.template transform<Fast>().backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const double misfit = residual[bin.index];
          const double model = larger(pedestal + data[bin.index] + misfit, 0.0);
          const double whitened = misfit / std::sqrt((variance.slope * model) + variance.offset);
          store(value, {math::is_number(whitened) ? static_cast<Fast>(whitened) : 0, 0});
        },
        lags, window);
    const auto [energy] = space_.device.template sum<1>(
        window.size.count(),
        [=] FP_KERNEL(Index i) { return Sums<1>{abs2(cast<double>(lags[i]))}; });
    return energy / static_cast<double>(space_.pixels());
  }

  Variance regress(const Variance& variance) override {
    const auto data = space_.data.get();
    const auto residual = residual_.get();
    const double pedestal = space_.pedestal;
    const auto [ones, firsts, seconds, squares, products] =
        space_.device.template sum<5>(space_.pixels(), [=] FP_KERNEL(Index i) {
          const bool measured = math::is_number(data[i]);
          const double misfit = measured ? residual[i] : 0;
          const double model = measured ? larger(pedestal + data[i] + misfit, 0.0) : 0;
          const double expected = (variance.slope * model) + variance.offset;
          const double weight = measured ? 1 / (expected * expected) : 0;
          const double square = weight * misfit * misfit;
          return Sums<5>{weight, weight * model, weight * model * model, square, square * model};
        });
    const double slope =
        ((ones * products) - (firsts * squares)) / ((ones * seconds) - (firsts * firsts));
    if (!(slope > 0)) return {0, squares / ones};
    const double offset = (squares - (slope * firsts)) / ones;
    return offset > 0 ? Variance{slope, offset} : Variance{products / seconds, 0};
  }

  /// The degrees of freedom, and the sums of the scale and of its logarithm.
  Sums<3> sum_lines(int axis, const Variance& variance, Index most, bool of_residual) {
    const Dims& grid = space_.problem.grid;
    const Index length = grid[axis];
    const Index stride = axis == 0 ? 1 : grid.count(axis + 1, grid.rank) * grid[0];
    const Index all = space_.pixels() / length;
    const Index lines = smaller(all, most);
    const auto data = space_.data.get();
    const auto values = of_residual ? residual_.get() : data;
    const auto wave = wave_along(axis);
    const double pedestal = space_.pedestal;
    // An even length gives a real sample, an odd one a complex sample. The biases are the means of
    // the logarithm of chi-squared.
    const double freedom = length % 2 == 0 ? 1 : 2;
    const double log_bias = length % 2 == 0 ? -1.2704 : -0.5772;

    return space_.device.template sum_scalar<3>(lines, length, [=] FP_KERNEL(Index sample) {
      const Index line = sample * all / lines;
      const Index start = ((line / stride) * stride * length) + (line % stride);
      Complex<double> component{0, 0};
      double expected = 0;
      for (Index position = 0; position < length; ++position) {
        const Index i = start + (position * stride);
        if (!math::is_number(data[i])) {
          if (of_residual) continue;
          return Sums<3>{};
        }
        component = component + (static_cast<double>(values[i]) * wave[position]);
        expected += (variance.slope * larger(pedestal + data[i], 0.0)) + variance.offset;
      }
      if (!(expected > 0)) return Sums<3>{};
      const double scale = abs2(component) / expected;
      return Sums<3>{freedom, freedom * scale,
                     freedom * (math::log(larger(scale, 1e-60)) - log_bias)};
    });
  }

 private:
  Ptr<Device, Complex<double>> wave_along(int axis) {
    if (!have_wave_[axis]) {
      const Index length = space_.problem.grid[axis];
      std::vector<Complex<double>> wave(length);
      for (Index position = 0; position < length; ++position) {
        const Index frequency = Transform<Device, Fast>::frequency_at(length, position);
        const auto turns = static_cast<double>((frequency * (length / 2)) % length);
        const double angle = 2 * math::kPi * turns / static_cast<double>(length);
        wave[position] = {std::cos(angle), length % 2 == 0 ? 0 : std::sin(angle)};
      }
      space_.upload(wave, waves_[axis]);
      have_wave_[axis] = true;
    }
    return waves_[axis].get();
  }

  Workspace<Device, Real, Fast>& space_;
  Buffer<Device, Real> residual_;
  Buffer<Device, Complex<Fast>> lags_;
  std::array<Buffer<Device, Complex<double>>, kMaxRank> waves_;
  std::array<bool, kMaxRank> have_wave_{};
};

}  // namespace fastphase::kernels
