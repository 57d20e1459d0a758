// Looks in a residual for bad pixels, and for the patterns that distortions of y leave.
//
// A fit absorbs a distortion to first order. With X = s + O, what is left is |O|^2 for an offset,
// Re(O^2) for a power of the intensity, and the sum over the axes of |F(j x)|^2 for a blur.
#pragma once

#include "kernels/blur.hpp"
#include "kernels/constraints.hpp"

namespace fastphase::kernels {

/// What a unit of offset, and of exponent, adds to a pixel beyond what the fit absorbs.
template <class T>
struct Patterns {
  T level;  ///< The dominant element's amplitude, or 0.

  [[nodiscard]] FP_INLINE T offset(Complex<T> whole) const {
    return level > 0 ? abs2(whole - Complex<T>{level, 0}) / (level * level) : T(1);
  }

  [[nodiscard]] FP_INLINE T exponent(Complex<T> whole) const {
    const T power = abs2(whole) + T(1e-20);
    if (!(level > 0)) return power * math::log(power);
    return (power * math::log(power / (level * level))) - (2 * (power - (level * whole.re)));
  }
};

template <class Device, class Real, class Fast>
class InspectorKernels final : public Inspector {
 public:
  using Space = Workspace<Device, Real, Fast>;

  InspectorKernels(Space& space, Constraints<Device, Real, Fast>& constraints,
                   BlurKernels<Device, Real, Fast>& blur)
      : space_(space), constraints_(constraints), blur_(blur) {}

  Extremes extremes(const Observation& y) override {
    const auto data = Space::pixels_of(y);
    const Index pixels = space_.pixels();
    const Minimum least = space_.device.minimum(
        pixels, [=] FP_KERNEL(Index i) { return static_cast<double>(data[i]); });
    const Minimum most = space_.device.minimum(
        pixels, [=] FP_KERNEL(Index i) { return -static_cast<double>(data[i]); });
    const auto top = static_cast<Real>(-most.value);
    // Zero is stored as minus the pedestal, to within rounding.
    const auto zero =
        static_cast<Real>(-y.pedestal * (1 - (4 * std::numeric_limits<Real>::epsilon())));
    const auto [at_most, dark] = space_.device.template sum<2>(pixels, [=] FP_KERNEL(Index i) {
      return Terms<Real, 2>{data[i] == top ? Real(1) : Real(0),
                            data[i] <= zero ? Real(1) : Real(0)};
    });
    return {least.value + y.pedestal, y.pedestal - most.value, static_cast<Index>(at_most),
            static_cast<Index>(dark)};
  }

  Inspection inspect(const Observation& y, const Estimate& x, const Loss& loss, double level,
                     double cut) override {
    const Estimate seen = blur_.seen(x);
    return loss.poisson ? inspect_as<true>(y, seen, loss, level, cut)
                        : inspect_as<false>(y, seen, loss, level, cut);
  }

  template <bool Poisson>
  Inspection inspect_as(const Observation& y, const Estimate& x, const Loss& loss, double level,
                        double cut) {
    constexpr Fast kMissing = std::numeric_limits<Fast>::quiet_NaN();
    const PixelCost<Fast, Fast, Poisson> pixel(x, loss.variance);
    const Patterns<Fast> patterns{static_cast<Fast>(level)};
    const auto data = Space::pixels_of(y);
    Inspection found;
    const auto deviations = space_.template renew<Fast>(found.deviations.values, space_.pixels());
    const auto inverse_cut = static_cast<Fast>(1 / cut);
    const Sums<5> sums = space_.template transform<Fast>().template forward<5>(
        Space::values_of(x), x.box, [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<Fast>(data[bin.index]));
          const Fast size = std::sqrt(larger(terms.cost, Fast(0)));
          const Fast deviation = terms.residual > 0 ? -size : size;
          deviations[bin.index] = terms.weight > 0 ? deviation : kMissing;
          const Complex<Fast> whole = pixel.model.field({value.re, value.im});
          const Fast offset = patterns.offset(whole);
          const Fast exponent = patterns.exponent(whole);
          const Fast pull = -terms.weight * terms.residual;
          // Bounded, so that the power neither overflows nor becomes denormal.
          Fast tail = smaller(larger(size * inverse_cut, Fast(0.01)), Fast(4));
          for (int doubling = 0; doubling < 4; ++doubling) tail *= tail;
          return Terms<Fast, 5>{tail, pull * offset, terms.weight * offset * offset,
                                pull * exponent, terms.weight * exponent * exponent};
        });
    found.tail = sums[0];
    found.offset = {sums[1], sums[2]};
    found.exponent = {sums[3], sums[4]};
    return found;
  }

  std::vector<std::vector<double>> plane_sums(const Observation& y) override {
    constexpr Index kWidth = Device::kScanWidth;
    const Dims& grid = space_.problem.grid;
    const Index length = grid[0];
    const Index lines = space_.pixels() / length;
    const auto values = Space::pixels_of(y);
    const auto level = static_cast<Real>(1 - y.pedestal);
    Block block;
    const auto sums = space_.template renew<double>(block, length + lines);
    space_.device.for_each_scalar(ceil_div(length, kWidth), lines, [=] FP_KERNEL(Index strip) {
      const Index end = smaller((strip + 1) * kWidth, length);
      for (Index j = strip * kWidth; j < end; ++j) sums[j] = 0;
      for (Index line = 0; line < lines; ++line) {
        for (Index j = strip * kWidth; j < end; ++j) {
          const Real value = values[(line * length) + j] - level;
          sums[j] += math::is_number(value) ? value : 0;
        }
      }
    });
    space_.device.for_each_scalar(lines, length, [=] FP_KERNEL(Index line) {
      double sum = 0;
      for (Index i = line * length; i < (line + 1) * length; ++i) {
        sum += math::is_number(values[i]) ? values[i] - level : 0;
      }
      sums[length + line] = sum;
    });

    std::vector<double> host(length + lines);
    space_.device.download(sums, length + lines, host.data());
    std::vector<std::vector<double>> planes{{host.begin(), host.begin() + length}};
    for (int axis = 1; axis < grid.rank; ++axis) {
      std::vector<double>& along = planes.emplace_back(grid[axis]);
      const Index stride = grid.count(axis + 1, grid.rank);
      for (Index line = 0; line < lines; ++line) {
        along[(line / stride) % grid[axis]] += host[length + line];
      }
    }
    return planes;
  }

  Response respond(const Observation& y, const Linearization& model, Distortion kind,
                   double level) override {
    const Estimate& x = model.at;
    const bool blur = kind == Distortion::Blur;
    const PixelMap blurring = blur ? blur_pattern(x) : PixelMap{};
    const auto stored = Space::template view<Fast>(blurring.values);
    const auto data = Space::pixels_of(y);
    const auto scaled = Space::template view<Complex<Fast>>(model.field);
    const auto forward = forward_model<Fast>(x);
    const Patterns<Fast> patterns{static_cast<Fast>(level)};
    const auto inverse = static_cast<Fast>(1 / static_cast<double>(space_.pixels()));
    Response response;
    const auto coupling = space_.renew(response.coupling, x.elements());
    const auto [product, norm2] = space_.template transform<Fast>().template apply<2>(
        Space::values_of(x), x.box,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Complex<Fast> whole = forward.field({value.re, value.im});
          const Fast weight = abs2(scaled[bin.index]) / ((2 * abs2(whole)) + Fast(1e-30));
          const Fast excess = static_cast<Fast>(data[bin.index]) - forward.intensity(value);
          const Fast pattern = blur                         ? stored[bin.index]
                               : kind == Distortion::Offset ? patterns.offset(whole)
                                                            : patterns.exponent(whole);
          store(value, (inverse * weight * pattern) * whole);
          return Sums<2>{weight > 0 ? weight * pattern * excess : 0, weight * pattern * pattern};
        },
        coupling, x.box);
    constraints_.restrict(model, coupling);
    response.regression = {product, norm2};
    const double growth =
        blur || level == 0 ? 0 : (kind == Distortion::Offset ? 0.5 / (level * level) : -1);
    response.absorbed = weighted_sample(x, {growth, 0, 0, blur ? 1.0 : 0.0});
    return response;
  }

  /// A polynomial in an element's offset d from the anchor.
  struct Weighting {
    double constant;
    int axis;
    double linear;     ///< Times d[axis].
    double quadratic;  ///< Times |d|^2.
  };

  /// Zero at the anchor.
  Vector weighted_sample(const Estimate& x, Weighting weighting) {
    const auto values = Space::values_of(x);
    const Window box = x.box;
    const Index anchor = x.anchor();
    Vector weighted;
    const auto out = space_.renew(weighted, x.elements());
    space_.device.for_each_scalar(x.elements(), 8, [=] FP_KERNEL(Index i) {
      const Dims d = box.size.unflatten(i) - box.origin;
      double weight =
          weighting.constant + (weighting.linear * static_cast<double>(d[weighting.axis]));
      for (int axis = 0; axis < d.rank; ++axis) {
        weight += weighting.quadratic * static_cast<double>(d[axis] * d[axis]);
      }
      out[i] = cast<Fast>((i == anchor ? 0 : weight) * cast<double>(values[i]));
    });
    return weighted;
  }

  PixelMap blur_pattern(const Estimate& x) {
    PixelMap map;
    const auto pattern = space_.template renew<Fast>(map.values, space_.pixels());
    for (int axis = 0; axis < x.box.size.rank; ++axis) {
      const Vector moment = weighted_sample(x, {0, axis, 1, 0});
      space_.template transform<Fast>().forward(
          Space::values_of(moment), x.box, [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
            pattern[bin.index] = (axis == 0 ? 0 : pattern[bin.index]) + (2 * abs2(value));
          });
    }
    return map;
  }

 private:
  Space& space_;
  Constraints<Device, Real, Fast>& constraints_;
  BlurKernels<Device, Real, Fast>& blur_;
};

}  // namespace fastphase::kernels
