// Measures noise. An object of n elements has no lag beyond n - 1, so along any line of y the
// component at lag m / 2 is noise alone.
#pragma once

#include "kernels/blur.hpp"
#include "kernels/taper.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class NoiseProbeKernels final : public NoiseProbe {
 public:
  using Space = Workspace<Device, Real, Fast>;

  NoiseProbeKernels(Space& space, BlurKernels<Device, Real, Fast>& blur)
      : space_(space), blur_(blur) {}

  Residual residual(const Observation& y, const Estimate& object) override {
    const Estimate x = blur_.seen(object);
    const auto data = Space::pixels_of(y);
    Residual residual;
    const auto values = space_.template renew<Real>(residual.values, space_.pixels());
    const auto model = forward_model<Real>(x);
    space_.template transform<Real>().forward(
        Space::values_of(x), x.box, [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          values[bin.index] = model.intensity({value.re, value.im}) - data[bin.index];
        });
    return residual;
  }

  NoiseSample sample(const Observation& y, const Residual& residual, int axis,
                     const Variance& variance, Index lines) override {
    const auto [freedom, scales, logs] = sum_lines(y, residual, axis, variance, lines);
    if (freedom == 0) return {};
    if (!residual.values) return {scales / freedom, freedom};
    // A mean of logarithms, since a line through a beamstop can be far off. It spreads 2.5 times as
    // much as a plain mean.
    return {std::exp(logs / freedom), freedom / 2.5};
  }

  double misfit_within_reach(const Observation& y, const Residual& misfits, const Dims& box,
                             const Variance& variance) override {
    const Window window = lags_within(box - filled(box.rank, 1));
    Block block;
    const auto lags = space_.template renew<Complex<Fast>>(block, window.size.count());
    const auto data = Space::pixels_of(y);
    const auto residual = Space::template view<Real>(misfits.values);
    const double pedestal = y.pedestal;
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

  Variance regress(const Observation& y, const Residual& misfits,
                   const Variance& variance) override {
    const auto data = Space::pixels_of(y);
    const auto residual = Space::template view<Real>(misfits.values);
    const double pedestal = y.pedestal;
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
  Sums<3> sum_lines(const Observation& y, const Residual& residual, int axis,
                    const Variance& variance, Index most) {
    const bool of_residual = residual.values != nullptr;
    const Dims& grid = space_.problem.grid;
    const Index length = grid[axis];
    const Index stride = axis == 0 ? 1 : grid.count(axis + 1, grid.rank) * grid[0];
    const Index all = space_.pixels() / length;
    const Index lines = smaller(all, most);
    const auto data = Space::pixels_of(y);
    const auto values = of_residual ? Space::template view<Real>(residual.values) : data;
    const auto wave = wave_along(axis);
    const double pedestal = y.pedestal;
    // An even length gives a real sample, an odd one a complex sample. The biases are the means of
    // the logarithm of chi-squared.
    const double freedom = length % 2 == 0 ? 1 : 2;
    const double log_bias = length % 2 == 0 ? -1.2704 : -0.5772;

    // Across memory, neighbouring lines are taken together, for they share their cache lines.
    constexpr Index kMostTogether = 8;
    const bool many = lines >= kMostTogether * kMostTogether && 2 * lines <= all;
    const Index together = axis > 0 && many && stride % kMostTogether == 0 ? kMostTogether : 1;
    const Index bundles = lines / together;
    return space_.device.template sum_scalar<3>(
        bundles, together * length, [=] FP_KERNEL(Index sample) {
          const Index line = together * (sample * (all / together) / bundles);
          const Index start = ((line / stride) * stride * length) + (line % stride);
          std::array<Complex<double>, kMostTogether> components{};
          std::array<double, kMostTogether> expected{};
          for (Index position = 0; position < length; ++position) {
            for (Index k = 0; k < together; ++k) {
              const Index i = start + (position * stride) + k;
              // A missing pixel makes a line of y itself NaN.
              if (of_residual && !math::is_number(data[i])) continue;
              components[k] = components[k] + (static_cast<double>(values[i]) * wave[position]);
              expected[k] += (variance.slope * larger(pedestal + data[i], 0.0)) + variance.offset;
            }
          }
          Sums<3> sums{};
          for (Index k = 0; k < together; ++k) {
            const double scale = abs2(components[k]) / expected[k];
            if (!(expected[k] > 0) || !math::is_number(scale)) continue;
            sums[0] += freedom;
            sums[1] += freedom * scale;
            sums[2] += freedom * (math::log(larger(scale, 1e-60)) - log_bias);
          }
          return sums;
        });
  }

 private:
  Ptr<Device, Complex<double>> wave_along(int axis) {
    if (!waves_[axis]) {
      const Index length = space_.problem.grid[axis];
      std::vector<Complex<double>> wave(length);
      for (Index position = 0; position < length; ++position) {
        const Index frequency = Transform<Device, Fast>::frequency_at(length, position);
        const auto turns = static_cast<double>((frequency * (length / 2)) % length);
        const double angle = 2 * math::kPi * turns / static_cast<double>(length);
        wave[position] = {std::cos(angle), length % 2 == 0 ? 0 : std::sin(angle)};
      }
      Block block;
      space_.upload(wave, block);
      waves_[axis] = block;
    }
    return Space::template view<Complex<double>>(waves_[axis]);
  }

  Space& space_;
  BlurKernels<Device, Real, Fast>& blur_;
  std::array<Block, kMaxRank> waves_;
};

}  // namespace fastphase::kernels
