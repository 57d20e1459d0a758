#include "solver/frame.hpp"

#include <cmath>
#include <stdexcept>

#include "core/option_table.hpp"

namespace fastphase {

namespace {

std::string after_stop(const std::string& sentence) {
  return sentence.empty() ? "" : ". " + sentence;
}

}  // namespace

std::string mask_hint(const Problem& problem, const Observation& y) {
  const double share = static_cast<double>(y.measured) / static_cast<double>(problem.grid.count());
  if (share >= 0.5) return "";
  return "Only " + to_text(100 * share) +
         "% of the pixels count as measured; if the mask is the wrong way round, invert it: "
         "`valid` "
         "is true where a pixel is good";
}

Observation load_frame(Backend& backend, const Problem& problem, const Array& y,
                       const Array& valid) {
  if (y.data == nullptr) throw std::invalid_argument("y is a null pointer");
  Observation data = backend.measurement().load(y, valid);
  if (data.infinite > 0) {
    throw std::invalid_argument("y has " + std::to_string(data.infinite) +
                                " infinite pixel(s); mark them unmeasured, with NaN or `valid`");
  }
  if (data.measured == 0) {
    throw std::invalid_argument("y has no measured pixel: all are NaN, masked or not `valid`");
  }
  if (data.mean == 0) {
    throw std::invalid_argument("y is all zero, or sums to zero; there is no signal to retrieve" +
                                after_stop(mask_hint(problem, data)));
  }
  if (data.mean < 0) {
    throw std::invalid_argument("y has a negative mean (" + to_text(data.mean) +
                                "), so it is no intensity; check the dark subtraction" +
                                after_stop(mask_hint(problem, data)));
  }
  if (!std::isnormal(data.mean) || !std::isfinite(data.stored_rms)) {
    throw std::invalid_argument("y is beyond the range of floating point (its mean is " +
                                to_text(data.mean) + "); rescale it");
  }
  return data;
}

void check_options(const Options& options, const Problem& problem) {
  if (!options.winding.empty()) static_cast<void>(problem.position_in_box(options.winding));
  for (const OptionEntry& entry : option_table()) {
    if (const std::optional<double> value = entry.read(options)) entry.check(*value);
  }
  if (options.noise_level && options.noise == Noise::None) {
    throw std::invalid_argument("noise_level is given but noise is \"none\"; drop one of them");
  }
}

}  // namespace fastphase
