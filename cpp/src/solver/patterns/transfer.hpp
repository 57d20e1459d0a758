// The phase-retrieval transfer function: how
// much of the measured amplitude survives when independent reconstructions are averaged.
#pragma once

#include "solver/context.hpp"

namespace fastphase {

struct Transfer {
  std::vector<double> prtf;  ///< On even shells from 0 to 0.5 cycles an element of `camera`.
  double resolution = std::numeric_limits<double>::quiet_NaN();
};

struct Average {
  Estimate mean;  ///< In the first one's layout, whose support it may overrun.
  Transfer transfer;
};

/// Aligns the estimates on the first. y may be a binned or cropped frame of shape `camera`.
Average average(const Context& context, const std::vector<Estimate>& estimates, const Dims& camera);

}  // namespace fastphase
