// Steps along the residual itself, which cost one transform pair and need no Hessian.
//
// With X = 1 + O, a step along g (y - |X|^2) leaves the share 0.8 |O| of an error if g = 1 / |X|,
// and about twice that if it is a gradient. Only a gradient ends at the best fit to noise.
#pragma once

#include "kernels/forward_model.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class PlainStepKernels {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using FastVector = Ptr<Device, Complex<Fast>>;

  explicit PlainStepKernels(Space& space) : space_(space) {}

  PlainStep take(const Observation& y, const Estimate& x, const Loss& loss, bool precise) {
    Vector vector;
    const auto descent = space_.renew(vector, x.elements());
    PlainStep step{{}, x};
    const auto [misfits, energies] = space_.device.together(
        [&] {
          return precise ? sweep<Real>(y, x, loss, descent) : sweep<Fast>(y, x, loss, descent);
        },
        [&] { return advance(step.to, descent, loss.prior); });
    const double cost = misfits[0] / static_cast<double>(4 * space_.pixels());
    step.fit = {cost + (0.5 * loss.prior * energies[0]), misfits[1], misfits[2], energies[0]};
    step.length2 = energies[1];
    return step;
  }

  template <class T>
  Sums<3> sweep(const Observation& y, const Estimate& x, const Loss& loss, FastVector descent) {
    return loss.poisson ? sweep_as<T, true>(y, x, loss, descent)
                        : sweep_as<T, false>(y, x, loss, descent);
  }

  template <class T, bool Poisson>
  Sums<3> sweep_as(const Observation& y, const Estimate& x, const Loss& loss, FastVector descent) {
    const PixelCost<T, Fast, Poisson> pixel(x, loss.variance);
    const auto data = Space::pixels_of(y);
    const auto inverse = static_cast<T>(1 / static_cast<double>(space_.pixels()));
    const Fast gradient = Poisson || loss.prior > 0 ? 1 : 0;
    return space_.template transform<T>().template apply<3>(
        Space::values_of(x), x.box,
        [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          const Complex<T> whole = pixel.model.field({value.re, value.im});
          const Complex<Fast> rough = cast<Fast>(whole);
          const Fast balanced = (1 - gradient) / std::sqrt(abs2(rough) + Fast(1e-12));
          const Complex<Fast> gain =
              ((gradient * terms.weight) * rough) + Complex<Fast>{balanced, 0};
          store(value, (-inverse * terms.residual) * cast<T>(gain));
          const T square = terms.residual * terms.residual;
          return Terms<T, 3>{terms.cost, terms.weight * square, square};
        },
        descent, x.box);
  }

  /// Returns the rest's energy before the step, and the step's squared length.
  Sums<2> advance(Estimate& x, FastVector descent, double prior) {
    const auto from = Space::values_of(x);
    const auto to = space_.renew(x);
    const Index anchor = x.anchor();
    const auto pull = static_cast<Real>(prior);
    const auto length = static_cast<Real>(1 / (1 + prior));
    if (x.roles) {
      const auto roles = Space::template view<std::uint8_t>(x.roles);
      space_.device.for_each(x.elements(), [=] FP_KERNEL(Index i) {
        store(descent[i], (roles[i] != kOutside ? Fast(1) : Fast(0)) * descent[i]);
      });
    }
    return space_.device.template sum<2>(x.elements(), [=] FP_KERNEL(Index i) {
      const Real in_rest = i == anchor ? 0 : 1;
      const Complex<Real> rest = in_rest * from[i];
      const Complex<Real> force = cast<Real>(descent[i]) - (pull * rest);
      // The anchor is its own twin, so y is twice as stiff in it; and it stays real.
      const Complex<Real> change{(i == anchor ? Real(0.5) : length) * force.re,
                                 in_rest * length * force.im};
      store(to[i], from[i] + change);
      return Sums<2>{abs2(cast<double>(rest)), abs2(cast<double>(change))};
    });
  }

 private:
  Space& space_;
};

}  // namespace fastphase::kernels
