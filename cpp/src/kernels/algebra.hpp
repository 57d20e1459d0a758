// The vector updates of conjugate gradients.
#pragma once

#include "kernels/workspace.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class AlgebraKernels final : public Algebra {
 public:
  using Space = Workspace<Device, Real, Fast>;

  explicit AlgebraKernels(Space& space) : space_(space) {}

  Vector combine(double a, const Vector& first, double b, Vector second) override {
    const auto u = Space::values_of(first);
    const auto v = Space::values_of(second);
    const auto out = space_.renew(second, first.size);
    const auto p = static_cast<Fast>(a);
    const auto q = static_cast<Fast>(b);
    if (b == 0) {
      space_.device.for_each(first.size, [=] FP_KERNEL(Index i) { store(out[i], p * u[i]); });
    } else {
      space_.device.for_each(first.size,
                             [=] FP_KERNEL(Index i) { store(out[i], (p * u[i]) + (q * v[i])); });
    }
    return second;
  }

  Image subtract(Vector first, double length, const Vector& second) override {
    const auto u = Space::values_of(first);
    const auto v = Space::values_of(second);
    const auto out = space_.renew(first, second.size);
    const auto factor = static_cast<Fast>(length);
    const auto [norm2] = space_.device.template sum<1>(second.size, [=] FP_KERNEL(Index i) {
      const Complex<Fast> remaining = u[i] - (factor * v[i]);
      store(out[i], remaining);
      return Sums<1>{abs2(cast<double>(remaining))};
    });
    return {std::move(first), norm2};
  }

  double inner(const Vector& first, const Vector& second) override {
    const auto u = Space::values_of(first);
    const auto v = Space::values_of(second);
    return space_.device.template sum<1>(first.size, [=] FP_KERNEL(Index i) {
      return Sums<1>{dot(cast<double>(u[i]), cast<double>(v[i]))};
    })[0];
  }

 private:
  Space& space_;
};

}  // namespace fastphase::kernels
