#include "hologram/judgement.hpp"

#include "core/problem.hpp"

namespace fastphase::hologram {
namespace {

constexpr double kLargestError = 0.5;
// A field with no sample has no contrast to speak of, and is judged against its mean.
constexpr double kLargestFlatError = 0.15;
// Twins overlap if their middles are nearer than this many radii. The rims hold little.
constexpr double kOverlapping = 1.8;
// A leak below this share of the wave does no harm, however strong the sample beam is.
constexpr double kHarmlessLeak = 0.04;

std::string assumptions(const Findings& findings, const Options& options) {
  const auto source = [](bool given) { return given ? " (given)" : " (found)"; };
  const Place carrier = findings.sideband.carrier;
  std::string text = "The carrier is (" + to_text(carrier.real()) + ", " + to_text(carrier.imag()) +
                     ") cycles a pixel" + source(options.carrier.has_value()) +
                     " and the pupil's radius " + to_text(findings.sideband.pupil) +
                     source(options.pupil.has_value()) + ".";
  if (!options.carrier) text += " If the phase has the wrong sign, give the opposite carrier.";
  const auto beyond = [](double frequency) { return std::fabs(frequency) > 0.5; };
  if (options.carrier && (beyond((*options.carrier)[0]) || beyond((*options.carrier)[1]))) {
    text +=
        " That is the alias of the carrier that you gave, whose fringes are finer than two pixels.";
  }
  if (findings.saturated > 0)
    text += " " + std::to_string(findings.saturated) + " pixels are saturated.";
  return text;
}

std::string doubt(const Result& result, const Findings& findings, const Options& options) {
  const Sideband& sideband = findings.sideband;
  const Place apart = 2.0 * sideband.carrier;
  if (std::abs(wrapped(apart)) < kOverlapping * sideband.pupil && wrapped(apart) != apart) {
    return "The carrier is aliased: the fringes are so near two pixels that the sideband folds "
           "onto "
           "its twin. Tilt the reference less, or magnify more. ";
  }
  if (!options.self_referenced && std::abs(apart) < kOverlapping * sideband.pupil) {
    return "The sideband overlaps its twin; tilt the reference more, or give a smaller pupil. ";
  }
  if (result.dominance < 1 &&
      (options.self_referenced || findings.leak > kHarmlessLeak * findings.size)) {
    return "The sample beam outshines the reference, and its own spectrum overlaps the sideband, "
           "so "
           "other fields may fit too. Brighten the reference, or tilt it more. ";
  }
  if (!(result.error_estimate <= kLargestError ||
        findings.error <= kLargestFlatError * findings.size)) {
    return "The frame does not determine the field; collect more light, or check the pupil. ";
  }
  return "";
}

}  // namespace

Result judge(Result result, const Findings& findings, const Options& options) {
  result.error_estimate = std::fmin(findings.error / findings.contrast, 1.0);
  result.message = doubt(result, findings, options);
  result.status = result.message.empty() ? Status::NoiseLimited : Status::Ambiguous;
  result.message += std::string(result.products > 0 ? "The refined" : "The direct") +
                    " field's error is about " + to_text(result.error_estimate) +
                    " of its contrast. " + assumptions(findings, options);
  return result;
}

Result without_fringes(const Options& options) {
  Result result;
  result.message = options.self_referenced
                       ? "No fringes were found: the spectrum shows no pupil beside zero. Give "
                         "carrier and pupil."
                       : "No fringes were found. Check that the reference beam is on, coherent and "
                         "tilted or, if "
                         "it is the sample's own unscattered beam, pass self_referenced.";
  return result;
}

}  // namespace fastphase::hologram
