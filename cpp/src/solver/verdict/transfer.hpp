// The phase-retrieval transfer function: how much of the measured amplitude survives when
// independent reconstructions are averaged.
#pragma once

#include "core/math.hpp"
#include "solver/context.hpp"

namespace fastphase {

struct Transfer {
  std::vector<double> prtf;  ///< On even shells from 0 to 0.5 cycles an element.
  double resolution = std::numeric_limits<double>::quiet_NaN();
};

/// Sums the power that was measured, and that is kept, over shells of a grid's frequencies.
class Shells {
 public:
  explicit Shells(const Dims& grid);

  void add(double frequency2, double measured, double kept) {
    const auto shell = static_cast<std::size_t>(math::nearest(std::sqrt(frequency2) / width_));
    if (shell >= measured_.size()) return;
    measured_[shell] += measured;
    kept_[shell] += kept;
  }
  [[nodiscard]] Transfer transfer() const;

 private:
  double width_;
  std::vector<double> measured_;
  std::vector<double> kept_;
};

/// Of two or more fits, which are aligned on the first.
Transfer transfer_of(const Context& context, const std::vector<Estimate>& estimates);

}  // namespace fastphase
