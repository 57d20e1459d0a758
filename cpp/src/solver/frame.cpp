#include "solver/frame.hpp"

#include <cmath>
#include <stdexcept>

namespace fastphase {

DataSummary load_frame(Backend& backend, const Array& y, const Array& valid) {
  if (y.data == nullptr) throw std::invalid_argument("y is a null pointer");
  const DataSummary data = backend.measurement().load(y, valid);
  if (data.infinite > 0) {
    throw std::invalid_argument("y has " + std::to_string(data.infinite) +
                                " infinite pixel(s); mark them unmeasured, with NaN or `valid`");
  }
  if (data.measured == 0) {
    throw std::invalid_argument("y has no measured pixel: all are NaN, masked or not `valid`");
  }
  if (data.mean == 0) {
    throw std::invalid_argument("y is all zero, or sums to zero; there is no signal to retrieve");
  }
  if (data.mean < 0) {
    throw std::invalid_argument("y has a negative mean (" + to_text(data.mean) +
                                "), so it is no intensity; check the dark subtraction");
  }
  if (!std::isnormal(data.mean) || !std::isfinite(data.stored_rms)) {
    throw std::invalid_argument("y is beyond the range of floating point (its mean is " +
                                to_text(data.mean) + "); rescale it");
  }
  return data;
}

void check_options(const Options& options, const Problem& problem) {
  if (!options.winding.empty()) static_cast<void>(problem.position_in_box(options.winding));
  if (options.tolerance && !(*options.tolerance > 0 && *options.tolerance < 1)) {
    throw std::invalid_argument("tol is " + to_text(*options.tolerance) +
                                "; it is a relative error, and must lie between 0 and 1");
  }
  if (options.max_iterations && *options.max_iterations < 0) {
    throw std::invalid_argument("max_iter is " + std::to_string(*options.max_iterations) +
                                "; it must be 0 or more");
  }
  if (!options.noise_level) return;
  if (!(*options.noise_level > 0) || std::isinf(*options.noise_level)) {
    throw std::invalid_argument("noise_level is " + to_text(*options.noise_level) +
                                "; it must be positive and finite");
  }
  if (options.noise == Noise::None) {
    throw std::invalid_argument("noise_level is given but noise is \"none\"; drop one of them");
  }
}

}  // namespace fastphase
