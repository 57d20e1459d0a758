// How far apart two estimates are, beyond what y cannot tell.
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

  double distance2(const Estimate& a, const Estimate& b) override {
    std::array<Block, 2> blocks;
    const Spectrum first = space_.template renew<Complex<Real>>(blocks[0], space_.pixels());
    const Spectrum second = space_.template renew<Complex<Real>>(blocks[1], space_.pixels());
    const double energy = transform(a, first) + transform(b, second);
    double overlap = 0;
    for (const Real sign : {Real(1), Real(-1)}) {
      overlap = larger(overlap, climb(first, second, sign, whole_shift(first, second, sign)));
    }
    return larger(energy - (2 * overlap), 0.0) / static_cast<double>(space_.pixels());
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

  /// The magnitude of the cross-correlation at any shift.
  double correlate(Spectrum first, Spectrum second, Real sign, const Shift& shift) {
    const Dims& grid = space_.problem.grid;
    const auto angle = [&](int axis, Index frequency) {
      return 2 * math::kPi * shift[axis] * signed_cycles(frequency, grid[axis]);
    };
    angles_.fill(space_, 0, angle, std::plus<>());
    const auto by_position = angles_.by_position();
    const auto by_line = angles_.by_line();
    const Index length = grid[0];
    const auto [re, im] = space_.device.template sum_rows<2>(
        Dims{2, {space_.pixels() / length, length}}, [=] FP_KERNEL(Index line) {
          return [=](Index j) {
            const Index i = (line * length) + j;
            const Complex<Real> other{second[i].re, -sign * second[i].im};
            const Complex<double> term =
                cast<double>(first[i] * other) * math::phasor(by_position[j] + by_line[line]);
            return Sums<2>{term.re, term.im};
          };
        });
    return std::hypot(re, im);
  }

 private:
  /// Fits parabolas along each axis in turn, at ever finer spacings.
  double climb(Spectrum first, Spectrum second, Real sign, Shift shift) {
    double best = correlate(first, second, sign, shift);
    for (const double spacing : {0.4, 0.05}) {
      for (int axis = 0; axis < space_.problem.grid.rank; ++axis) {
        const auto at = [&](double change) {
          Shift moved = shift;
          moved[axis] += change;
          return correlate(first, second, sign, moved);
        };
        const double ahead = at(spacing);
        const double behind = at(-spacing);
        const double bend = (2 * best) - ahead - behind;
        if (!(bend > 0)) continue;
        const double change = std::clamp(0.5 * spacing * (ahead - behind) / bend, -1.0, 1.0);
        const double found = at(change);
        if (found <= best) continue;
        best = found;
        shift[axis] += change;
      }
    }
    return best;
  }

  Space& space_;
  SeparableTable<Device, double> angles_;
};

}  // namespace fastphase::kernels
