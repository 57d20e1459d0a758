// The support, the real and non-negative constraints, and what the reference holds fixed.
#pragma once

#include "kernels/workspace.hpp"

namespace fastphase::kernels {

/// A centre that lies between pixels multiplies the object by a phase ramp. The solver works on
/// that product, in which a real object points along the ramp.
struct Ramp {
  Window box;
  std::array<double, kMaxRank> slope{};
  bool flat;

  Ramp(const Problem& problem, const Window& on) : box(on), flat(!problem.has_fractional_center()) {
    for (int axis = 0; axis < on.size.rank; ++axis) {
      slope[axis] =
          2 * math::kPi * problem.center_fraction[axis] / static_cast<double>(problem.grid[axis]);
    }
  }

  [[nodiscard]] FP_INLINE double angle(const Dims& position) const {
    double sum = 0;
    for (int axis = 0; axis < position.rank; ++axis) {
      sum += slope[axis] * static_cast<double>(position[axis] - box.origin[axis]);
    }
    return sum;
  }
};

/// What one element may be.
template <class Device, class Real>
struct Rule {
  bool masked;
  bool real;
  bool ramped;
  Ptr<Device, std::uint8_t> mask;
  Ptr<Device, Complex<Real>> ramp;

  template <class T>
  [[nodiscard]] FP_KERNEL Complex<T> real_axis(Index i) const {
    return ramped ? cast<T>(ramp[i]) : Complex<T>{1, 0};
  }

  /// The nearest allowed value; `lowest` bounds a real one from below.
  template <class T>
  [[nodiscard]] FP_KERNEL Complex<T> project(Index i, Complex<T> value, T lowest) const {
    if (masked && mask[i] == kOutside) return {0, 0};
    return real ? larger(dot(real_axis<T>(i), value), lowest) * real_axis<T>(i) : value;
  }
};

/// Tells the sample from the reference.
template <class Device>
struct SampleTest {
  bool wide;
  Index anchor;
  Ptr<Device, std::uint8_t> roles;

  explicit SampleTest(const Estimate& x)
      : wide(x.wide_reference),
        anchor(x.anchor()),
        roles(Device::adopt(static_cast<std::uint8_t*>(x.roles.get()))) {}

  FP_KERNEL bool operator()(Index i) const { return wide ? roles[i] == kSample : i != anchor; }
};

template <class Device, class Real, class Fast>
class Constraints {
 public:
  using Space = Workspace<Device, Real, Fast>;

  explicit Constraints(Space& space) : space_(space) {}

  [[nodiscard]] bool nonnegative() const {
    return space_.problem.options.constraint == Constraint::Nonnegative;
  }
  [[nodiscard]] bool real() const { return space_.problem.options.constraint != Constraint::None; }

  /// The least that a real element may be.
  template <class T>
  [[nodiscard]] T lowest() const {
    return nonnegative() ? 0 : std::numeric_limits<T>::lowest();
  }

  Rule<Device, Real> rule(const Estimate& x) {
    const bool ramped = real() && space_.problem.has_fractional_center();
    if (ramped) tabulate_ramp(x.box);
    return {x.roles != nullptr, real(), ramped, Space::template view<std::uint8_t>(x.roles),
            ramp_.get()};
  }

  void tabulate_ramp(const Window& box) {
    const Ramp ramp(space_.problem, box);
    if (ramp_box_.size == box.size && ramp_box_.origin == box.origin && ramp_slope_ == ramp.slope)
      return;
    const auto values = ramp_.reserve(space_.problem.box.count());
    space_.device.for_each_scalar(box.size.count(), 16, [=] FP_KERNEL(Index i) {
      values[i] = cast<Real>(math::phasor(ramp.angle(ramp.box.size.unflatten(i))));
    });
    ramp_box_ = box;
    ramp_slope_ = ramp.slope;
  }

  double rest_energy(const Estimate& x) {
    const auto values = Space::values_of(x);
    const SampleTest<Device> in_sample(x);
    return space_.device.template sum<1>(x.elements(), [=] FP_KERNEL(Index i) {
      const double energy = abs2(cast<double>(values[i]));
      return Sums<1>{in_sample(i) ? energy : 0};
    })[0];
  }

  void project(Estimate& x) {
    const auto values = space_.edit(x);
    const Index anchor = x.anchor();
    const auto allowed = rule(x);
    const Real least = lowest<Real>();
    const Real least_at_anchor = least - static_cast<Real>(x.pedestal);
    if (allowed.masked || allowed.real) {
      space_.device.for_each(x.elements(), [=] FP_KERNEL(Index i) {
        store(values[i], allowed.project(i, values[i], i == anchor ? least_at_anchor : least));
      });
    }
    fix_reference<Real>(x, values, x.pedestal);
  }

  /// Under positivity, holds at zero the elements that are there and whose descent points below it.
  void choose_movable(Linearization& model) {
    if (!nonnegative()) return;
    const auto values = Space::values_of(model.at);
    const auto descent = Space::values_of(model.descent);
    const Index anchor = model.at.anchor();
    const auto allowed = rule(model.at);
    const auto movable = space_.template renew<std::uint8_t>(model.movable, model.at.elements());
    space_.device.for_each(model.at.elements(), [=] FP_KERNEL(Index i) {
      const bool free = i == anchor || abs2(allowed.project(i, values[i], Real(0))) > 0 ||
                        abs2(allowed.project(i, descent[i], Fast(0))) > 0;
      movable[i] = free ? 1 : 0;
    });
  }

  /// Projects a direction onto those that keep the estimate allowed.
  void restrict(const Linearization& model, Ptr<Device, Complex<Fast>> direction) {
    auto allowed = rule(model.at);
    if (nonnegative()) {
      allowed.masked = true;
      allowed.mask = Space::template view<std::uint8_t>(model.movable);
    }
    if (allowed.real) {
      space_.device.for_each(model.at.elements(), [=] FP_KERNEL(Index i) {
        store(direction[i], allowed.project(i, direction[i], std::numeric_limits<Fast>::lowest()));
      });
    } else if (allowed.masked) {
      const auto mask = allowed.mask;
      space_.device.for_each(model.at.elements(), [=] FP_KERNEL(Index i) {
        store(direction[i], (mask[i] != kOutside ? Fast(1) : Fast(0)) * direction[i]);
      });
    }
    fix_reference<Fast>(model.at, direction, 0);
  }

  /// Makes the anchor real, and the held elements a multiple of their profile.
  template <class T>
  void fix_reference(const Estimate& x, Ptr<Device, Complex<T>> values, double pedestal) {
    const Index anchor = x.anchor();
    if (x.profile) {
      const auto profile = Space::template view<Complex<Real>>(x.profile);
      const auto roles = Space::template view<std::uint8_t>(x.roles);
      const double gain = space_.device.template sum<1>(x.elements(), [=] FP_KERNEL(Index i) {
        const Complex<double> lift{i == anchor ? pedestal : 0, 0};
        return Sums<1>{dot(cast<double>(profile[i]), cast<double>(values[i]) + lift)};
      })[0];
      space_.device.for_each_scalar(x.elements(), 1, [=] FP_KERNEL(Index i) {
        if (roles[i] != kHeldReference) return;
        const Complex<double> lift{i == anchor ? pedestal : 0, 0};
        values[i] = cast<T>((gain * cast<double>(profile[i])) - lift);
      });
    }
    space_.device.for_each_scalar(1, 1, [=] FP_KERNEL(Index /*only*/) { values[anchor].im = 0; });
  }

 private:
  Space& space_;
  Buffer<Device, Complex<Real>> ramp_;
  Window ramp_box_;
  std::array<double, kMaxRank> ramp_slope_{};
};

}  // namespace fastphase::kernels
