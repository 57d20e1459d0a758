// The mean field of holograms with no sample, by which each field is divided.
#pragma once

#include "hologram/grid.hpp"

namespace fastphase::hologram {

class EmptyField {
 public:
  /// Fringes shift between exposures, so a field is first turned to the phase of those before it.
  /// `error` is relative to the field.
  void add(std::vector<Value> field, double error) {
    const Index count = static_cast<Index>(field.size());
    sum_.resize(count);
    Place overlap;
    for (Index i = 0; i < count; ++i) {
      const Value product = sum_[i] * conj(field[i]);
      overlap += Place(product.re, product.im);
    }
    const Value turn = cast<float>(math::phasor(std::arg(overlap)));
    double energy = 0;
    for (Index i = 0; i < count; ++i) {
      sum_[i] = sum_[i] + (turn * field[i]);
      energy += abs2(sum_[i]);
    }
    ++fields_;
    variance_ += error * error;
    const auto floor =
        static_cast<float>(kDarkest * kDarkest * energy / static_cast<double>(count));
    for (Index i = 0; i < count; ++i)
      field[i] = (fields_ / (abs2(sum_[i]) + floor)) * conj(sum_[i]);
    inverse_ = std::move(field);
  }

  /// Null if there is none.
  [[nodiscard]] const Value* inverse() const {
    return inverse_.empty() ? nullptr : inverse_.data();
  }
  [[nodiscard]] double error() const { return fields_ > 0 ? std::sqrt(variance_) / fields_ : 0; }

 private:
  // The field is not divided by where it is below this share of its root mean square.
  static constexpr double kDarkest = 1e-3;

  std::vector<Value> sum_;
  std::vector<Value> inverse_;
  float fields_ = 0;
  double variance_ = 0;
};

}  // namespace fastphase::hologram
