#include "solver/verdict.hpp"

#include <algorithm>
#include <cmath>

namespace fastphase {
namespace {

// The estimate is good to a factor of two or three, and by default no exact result is off by 1e-3.
constexpr double kLargestExactError = 3e-4;
constexpr double kLargestNoisyError = 0.5;

std::string advice_on_failure(const Evidence& evidence) {
  if (evidence.ending == Evidence::Ending::Cancelled) return "The callback stopped the solve.";
  if (evidence.ending == Evidence::Ending::IterationLimit) {
    return "The iteration limit was reached; raise max_iter.";
  }
  std::string advice =
      "Check that the support holds the whole object, that center is right, and that saturated "
      "or dead pixels are marked unmeasured.";
  if (!evidence.noise_known) {
    advice += " This y has no lag to measure noise on; if it is noisy, give noise_level.";
  }
  if (evidence.mostly_overlap && evidence.dominance >= 2) {
    advice +=
        " The bright element seems to lie near the middle, where y says least about the "
        "rest; move it towards a corner.";
  } else if (evidence.dominance < 2) {
    advice +=
        " No element dominates; a brighter reference, a tighter support or a constraint "
        "would help.";
  }
  return advice;
}

std::string cause_of_uncertainty(const Evidence& evidence) {
  if (evidence.gaps)
    return "Missing pixels hide part of it; a smaller beamstop or a tighter support would help.";
  if (evidence.weak_directions) {
    return "Around an inner bright element the object overlaps its twin; move the element towards "
           "a corner, or measure more precisely.";
  }
  return evidence.noisy ? "The noise is too strong; collect more light."
                        : "Rounding limits it; use double precision, for y as well.";
}

Verdict ambiguous(const std::string& reason) {
  return {Status::Ambiguous, "The result fits y, but " + reason};
}

}  // namespace

Verdict judge(const Evidence& evidence) {
  if (!evidence.fits && evidence.near_noise && evidence.ending == Evidence::Ending::Finished) {
    return {Status::Ambiguous,
            "The residual is about as large as the noise, but has structure left in it. Other "
            "objects fit as well or better, and fine detail may be wrong. A bright reference or "
            "more light would help."};
  }
  if (!evidence.fits) {
    const std::string noise =
        evidence.noisy ? ", " + to_text(std::sqrt(evidence.excess)) + " times the noise" : "";
    return {Status::Failed, "No object was found that fits y: the residual is " +
                                to_text(evidence.residual) + noise + ". " +
                                advice_on_failure(evidence)};
  }
  if (evidence.one_dimensional) {
    return ambiguous(
        "in one dimension many objects do. Unless winding or a start was given, this is the "
        "minimum-phase one, which is right only if the bright element is at an end.");
  }
  if (evidence.too_few_pixels) {
    return ambiguous(
        "y has fewer measured pixels than the object has unknowns; tighten the support.");
  }
  if (evidence.better_than_noise) {
    return ambiguous(
        "y holds more at its outermost lag than noise would: the object may be larger than y's "
        "sampling allows, or the detector has a fixed pattern. If the latter, give noise_level.");
  }
  const double allowed = evidence.noisy ? kLargestNoisyError : kLargestExactError;
  if (!(evidence.error <= std::max(allowed, evidence.tolerance))) {
    return ambiguous("so do objects that differ from it by about " + to_text(evidence.error) +
                     ". " + cause_of_uncertainty(evidence));
  }
  const std::string error = " The error of the rest is about " + to_text(evidence.error) + ".";
  if (evidence.noisy) {
    return {Status::NoiseLimited,
            "The fit is at the noise level." + error +
                (evidence.can_shift ? " The object is smaller than the support, and its place "
                                      "there is arbitrary."
                                    : "")};
  }
  if (evidence.can_shift) {
    return ambiguous(
        "the object is smaller than the support, and y does not say where in it the object lies. "
        "Apart from that shift it is exact; a tight support settles it.");
  }
  return {Status::Exact, "The fit is exact." + error};
}

const char* name(Status status) {
  constexpr std::array kNames{"exact", "noise_limited", "ambiguous", "failed"};
  return kNames.at(static_cast<std::size_t>(status));
}

}  // namespace fastphase
