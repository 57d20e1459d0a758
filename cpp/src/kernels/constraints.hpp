// The support, the real and non-negative constraints, and the choice of global phase.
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
    if (masked && mask[i] == 0) return {0, 0};
    return real ? larger(dot(real_axis<T>(i), value), lowest) * real_axis<T>(i) : value;
  }
};

template <class Device, class Real, class Fast>
class Constraints {
 public:
  explicit Constraints(Workspace<Device, Real, Fast>& space) : space_(space) {}

  [[nodiscard]] bool nonnegative() const {
    return space_.problem.options.constraint == Constraint::Nonnegative;
  }
  [[nodiscard]] bool real() const { return space_.problem.options.constraint != Constraint::None; }

  /// The least that a real element may be.
  template <class T>
  [[nodiscard]] T lowest() const {
    return nonnegative() ? 0 : std::numeric_limits<T>::lowest();
  }

  /// To be called whenever the box or the spot has changed.
  void update_ramp() {
    const Ramp ramp(space_.problem, space_.box);
    if (!real() || ramp.flat) return;
    const auto values = ramp_.reserve(space_.elements());
    space_.device.for_each_scalar(space_.elements(), 16, [=] FP_KERNEL(Index i) {
      values[i] = cast<Real>(math::phasor(ramp.angle(ramp.box.size.unflatten(i))));
    });
  }

  [[nodiscard]] Rule<Device, Real> rule() const {
    return {space_.masked, real(), space_.problem.has_fractional_center(), space_.mask.get(),
            ramp_.get()};
  }

  void project_object() {
    const auto x = space_.x.get();
    const Index spot = space_.spot();
    const auto allowed = rule();
    const Real least = lowest<Real>();
    const Real least_at_spot = least - space_.pedestal;
    if (allowed.masked || allowed.real) {
      space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) {
        store(x[i], allowed.project(i, x[i], i == spot ? least_at_spot : least));
      });
    }
    fix_phase<Real>(x);
  }

  /// Holds at zero the elements that are there and whose `descent` points below it.
  void choose_free_elements(Ptr<Device, Complex<Fast>> descent) {
    if (!nonnegative()) return;
    const auto x = space_.x.get();
    const Index spot = space_.spot();
    const auto allowed = rule();
    const auto free = free_.reserve(space_.elements());
    space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) {
      const bool movable = i == spot || abs2(allowed.project(i, x[i], Real(0))) > 0 ||
                           abs2(allowed.project(i, descent[i], Fast(0))) > 0;
      free[i] = movable ? 1 : 0;
    });
  }

  /// Projects a direction onto those that keep x allowed.
  void restrict(Ptr<Device, Complex<Fast>> direction) {
    auto allowed = rule();
    if (nonnegative()) {
      allowed.masked = true;
      allowed.mask = free_.get();
    }
    if (allowed.real) {
      space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) {
        store(direction[i], allowed.project(i, direction[i], std::numeric_limits<Fast>::lowest()));
      });
    } else if (allowed.masked) {
      const auto mask = allowed.mask;
      space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) {
        store(direction[i], static_cast<Fast>(mask[i]) * direction[i]);
      });
    }
    fix_phase<Fast>(direction);
  }

  template <class T>
  void fix_phase(Ptr<Device, Complex<T>> values) {
    const Index spot = space_.spot();
    space_.device.for_each_scalar(1, 1, [=] FP_KERNEL(Index /*only*/) { values[spot].im = 0; });
  }

 private:
  Workspace<Device, Real, Fast>& space_;
  Buffer<Device, Complex<Real>> ramp_;
  Buffer<Device, std::uint8_t> free_;
};

}  // namespace fastphase::kernels
