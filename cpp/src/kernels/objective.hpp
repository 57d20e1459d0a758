// The paper's cost functions with their exact derivatives, in the caller's units.
//
// Both are (1/4) sum W r^2 with r = |X|^2 - y: W = 1 for the plain loss, 1 / 2y for the normalised.
#pragma once

#include "kernels/forward_model.hpp"

namespace fastphase::kernels {

/// All arrays have the shape of the support's bounding box, and the precision Real.
template <class Device, class Real>
class ObjectiveKernels final : public Objective {
 public:
  using Values = Ptr<Device, Complex<Real>>;

  using Space = Workspace<Device, Real, Real>;

  ObjectiveKernels(Space& space, Observation y, const ObjectiveOptions& options)
      : space_(space), y_(std::move(y)), options_(options), box_(at_corner(space.problem.box)) {}

  double cost(const Array& x) override {
    move_to(x);
    return cost_;
  }

  void gradient(const Array& x, const Array& out) override {
    move_to(x);
    const auto curvature = curvature_.get();
    const auto result = target(out);
    space_.template transform<Real>().apply(
        x_.get(), box_,
        [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          store(value, curvature[bin.index] * Complex<Real>{value.re, value.im});
        },
        result, box_);
    finish(x_.get(), out);
  }

  void hessian_product(const Array& x, const Array& v, bool exact, const Array& out) override {
    move_to(x);
    const auto direction =
        space_.staging[1].template read<Complex<Real>>(space_.device, v, box_.size.count());
    if (exact) {
      multiply<true>(direction, target(out));
    } else {
      multiply<false>(direction, target(out));
    }
    finish(direction, out);
  }

  template <bool Exact>
  void multiply(Values direction, Values result) {
    const auto scaled = field_.get();
    const auto curvature = curvature_.get();
    space_.template transform<Real>().apply(
        direction, box_,
        [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          const Complex<Real> v{value.re, value.im};
          Complex<Real> product = dot(scaled[bin.index], v) * scaled[bin.index];
          if (Exact) product = product + (curvature[bin.index] * v);
          store(value, product);
        },
        result, box_);
  }

  /// Optimisers ask for many products at one x, so its spectrum is kept until x changes.
  void move_to(const Array& array) {
    const Index count = box_.size.count();
    const auto x = space_.staging[0].template read<Complex<Real>>(space_.device, array, count);
    const auto held = x_.reserve(count);
    if (current_) {
      const auto [changed] = space_.device.template sum<1>(count, [=] FP_KERNEL(Index i) {
        return Sums<1>{std::fabs(x[i].re - held[i].re) + std::fabs(x[i].im - held[i].im)};
      });
      if (changed == 0) return;
    }
    current_ = false;
    space_.device.for_each(count, [=] FP_KERNEL(Index i) { store(held[i], x[i]); });
    linearize();
    if (options_.spot) cost_ += 0.5 * options_.phase_weight * std::pow(at_spot(held).im, 2);
    current_ = true;
  }

  void linearize() {
    // Dark pixels are weighted as this share of the mean, or a zero would decide the fit alone.
    constexpr Real kDarkest = Real(1e-3);
    const auto pixels = static_cast<double>(space_.pixels());
    const auto data = Space::pixels_of(y_);
    const auto scaled = field_.reserve(space_.pixels());
    const auto curvature = curvature_.reserve(space_.pixels());
    const auto pedestal = static_cast<Real>(y_.pedestal);
    const auto model = ForwardModel<Real>::of_field(0, 0);
    const bool normalized = options_.normalized;
    const auto unit = static_cast<Real>(1 / std::sqrt(pixels * y_.mean));
    const auto level = static_cast<Real>((normalized ? 0.5 : y_.mean) / pixels);
    const auto [sum] = space_.template transform<Real>().template forward<1>(
        x_.get(), box_, [=] FP_KERNEL(Bin bin, Complex<Real>& value) {
          const Real y = data[bin.index] + pedestal;
          const bool measured = math::is_number(y);
          const Complex<Real> whole = unit * Complex<Real>{value.re, value.im};
          const Real residual = measured ? model.intensity(whole) - y : 0;
          const Real weight = measured ? level / (normalized ? larger(y, kDarkest) : 1) : 0;
          store(scaled[bin.index], std::sqrt(2 * weight) * whole);
          curvature[bin.index] = weight * residual;
          return Sums<1>{static_cast<double>(weight * residual) * residual};
        });
    cost_ = 0.25 * sum * pixels * y_.mean;
  }

 private:
  Values target(const Array& out) {
    return space_.staging[2].template target<Complex<Real>>(out, box_.size.count());
  }

  Complex<Real> at_spot(Values values) {
    return space_.template peek<Complex<Real>>(values, spot_index());
  }

  [[nodiscard]] Index spot_index() const {
    return options_.spot ? box_.size.flatten(*options_.spot) : 0;
  }

  /// Adds the phase regulariser's term, which is linear in `argument`.
  void finish(Values argument, const Array& out) {
    if (options_.spot) {
      Complex<Real> value = at_spot(target(out));
      value.im += static_cast<Real>(options_.phase_weight) * at_spot(argument).im;
      space_.template poke<Complex<Real>>(target(out), spot_index(), value);
    }
    space_.staging[2].template deliver<Complex<Real>>(space_.device, out, box_.size.count());
  }

  Space& space_;
  Observation y_;
  ObjectiveOptions options_;
  Window box_;
  Buffer<Device, Complex<Real>> x_;
  Buffer<Device, Complex<Real>> field_;
  Buffer<Device, Real> curvature_;
  double cost_ = 0;
  bool current_ = false;
};

}  // namespace fastphase::kernels
