// Aligns two estimates over what y cannot tell, and says how far apart they then are.
#pragma once

#include <functional>

#include "kernels/forward_model.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class ComparisonKernels final : public Comparison {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using Spectrum = Ptr<Device, Complex<Real>>;
  using Shift = std::array<double, kMaxRank>;

  explicit ComparisonKernels(Space& space) : space_(space) {}

  Alignment align(const Estimate& x, const Estimate& onto) override {
    std::array<Block, 2> blocks;
    const Spectrum first = space_.template renew<Complex<Real>>(blocks[0], space_.pixels());
    const Spectrum second = space_.template renew<Complex<Real>>(blocks[1], space_.pixels());
    const double first_energy = transform(onto, first);
    const double second_energy = transform(x, second);
    Alignment best;
    double overlap = 0;
    for (const Real sign : {Real(1), Real(-1)}) {
      Shift shift = whole_shift(first, second, sign);
      const std::complex<double> found = climb(first, second, sign, shift);
      if (!(std::abs(found) > overlap)) continue;
      overlap = std::abs(found);
      best = {sign < 0, shift, found / overlap};
    }
    best.distance2 = larger(first_energy + second_energy - (2 * overlap), 0.0) /
                     static_cast<double>(space_.pixels());
    best.correlation = overlap > 0 ? overlap / std::sqrt(first_energy * second_energy) : 0;
    return best;
  }

  Estimate moved(const Estimate& x, const Alignment& alignment, Estimate layout) override {
    tabulate(alignment.shift);
    const auto by_position = phasors_.by_position();
    const auto by_line = phasors_.by_line();
    const auto model = forward_model<Real>(x);
    const Real sign = alignment.twin ? -1 : 1;
    const auto turn = cast<Real>(Complex<double>{alignment.turn.real(), alignment.turn.imag()});
    const Complex<Real> pedestal{static_cast<Real>(layout.pedestal), 0};
    const auto inverse = static_cast<Real>(1 / static_cast<double>(space_.pixels()));
    space_.template transform<Real>().apply(
        Space::values_of(x), x.box,
        [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          const Complex<Real> whole = model.field({value.re, value.im});
          const Complex<Real> ramp = conj(by_position[bin.position] * by_line[bin.line]);
          const Complex<Real> shifted = ramp * Complex<Real>{whole.re, sign * whole.im};
          store(value, inverse * ((turn * shifted) - pedestal));
        },
        space_.renew(layout), layout.box);
    return layout;
  }

  /// Returns the spectrum's energy.
  double transform(const Estimate& x, Spectrum out) {
    const auto model = forward_model<Real>(x);
    return space_.template transform<Real>().template forward<1>(
        Space::values_of(x), x.box, [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          const Complex<Real> whole = model.field({value.re, value.im});
          store(out[bin.index], whole);
          return Sums<1>{abs2(cast<double>(whole))};
        })[0];
  }

  /// The peak of the cross-correlation. A sign of -1 takes the twin of the second.
  Shift whole_shift(Spectrum first, Spectrum second, Real sign) {
    const Dims grid = space_.problem.grid;
    Block block;
    const auto lags = space_.template renew<Complex<Fast>>(block, space_.pixels());
    space_.template transform<Fast>().backward(
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const Complex<Real> other{second[bin.index].re, -sign * second[bin.index].im};
          store(value, cast<Fast>(first[bin.index] * other));
        },
        lags, at_corner(grid));
    const Minimum peak = space_.device.minimum(
        grid.count(), [=] FP_KERNEL(Index i) { return -abs2(cast<double>(lags[i])); });
    Shift shift{};
    std::copy_n(grid.unflatten(peak.index).values.begin(), grid.rank, shift.begin());
    return shift;
  }

  /// The cross-correlation at any shift.
  std::complex<double> correlate(Spectrum first, Spectrum second, Real sign, const Shift& shift) {
    tabulate(shift);
    const auto by_position = phasors_.by_position();
    const auto by_line = phasors_.by_line();
    const Index length = space_.problem.grid[0];
    const auto [re, im] = space_.device.template sum_rows<2>(
        Dims{2, {space_.pixels() / length, length}}, [=] FP_KERNEL(Index line) {
          return [=](Index j) {
            const Index i = (line * length) + j;
            const Complex<Real> other{second[i].re, -sign * second[i].im};
            const Complex<Real> term = (first[i] * other) * (by_position[j] * by_line[line]);
            return Terms<Real, 2>{term.re, term.im};
          };
        });
    return {re, im};
  }

 private:
  void tabulate(const Shift& shift) {
    const Dims& grid = space_.problem.grid;
    const auto phasor = [&](int axis, Index frequency) {
      const double angle = 2 * math::kPi * shift[axis] * signed_cycles(frequency, grid[axis]);
      return cast<Real>(Complex<double>{std::cos(angle), std::sin(angle)});
    };
    phasors_.fill(space_, {1, 0}, phasor, std::multiplies<>());
  }

  /// Fits parabolas along each axis in turn, at ever finer spacings.
  std::complex<double> climb(Spectrum first, Spectrum second, Real sign, Shift& shift) {
    std::complex<double> best = correlate(first, second, sign, shift);
    for (const double spacing : {0.4, 0.05}) {
      for (int axis = 0; axis < space_.problem.grid.rank; ++axis) {
        const auto at = [&](double change) {
          Shift other = shift;
          other[axis] += change;
          return correlate(first, second, sign, other);
        };
        const double ahead = std::abs(at(spacing));
        const double behind = std::abs(at(-spacing));
        const double bend = (2 * std::abs(best)) - ahead - behind;
        if (!(bend > 0)) continue;
        const double change = std::clamp(0.5 * spacing * (ahead - behind) / bend, -1.0, 1.0);
        const std::complex<double> found = at(change);
        if (std::abs(found) <= std::abs(best)) continue;
        best = found;
        shift[axis] += change;
      }
    }
    return best;
  }

  Space& space_;
  SeparableTable<Device, Complex<Real>> phasors_;
};

}  // namespace fastphase::kernels
