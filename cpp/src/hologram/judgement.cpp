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

// A sensor's window draws fringes of a few percent with one beam blocked.
constexpr double kFaintVisibility = 0.05;
// A cause is named if it makes up this share of the error.
constexpr double kMainCause = 0.5;

std::string as_text(Place place) {
  return "(" + to_text(place.real()) + ", " + to_text(place.imag()) + ")";
}

std::string as_percent(double share) {
  return share < 0.1 ? to_text(std::round(1000 * share) / 10) + "%"
                     : std::to_string(std::lround(100 * share)) + "%";
}

std::string assumptions(const Findings& findings, const Options& options) {
  const auto source = [](bool given) { return given ? " (given)" : " (found)"; };
  const Sideband& sideband = findings.geometry.sideband;
  std::string text = "The carrier is " + as_text(sideband.carrier) + " cycles a pixel" +
                     source(options.carrier.has_value()) + " and the pupil's radius " +
                     to_text(sideband.pupil) + source(options.pupil.has_value()) + ".";
  if (findings.followed) text += " They are this frame's own, since the plan's did not suit it.";
  if (sideband.is_curved())
    text += " The fringes are curved, and the field keeps that curvature; flatten takes it out.";
  if (!options.carrier) text += " If the phase has the wrong sign, give the opposite carrier.";
  const auto beyond = [](double frequency) { return std::fabs(frequency) > 0.5; };
  if (options.carrier && (beyond((*options.carrier)[0]) || beyond((*options.carrier)[1]))) {
    text +=
        " That is the alias of the carrier that you gave, whose fringes are finer than two pixels.";
  }
  if (findings.geometry.other) {
    text += " There is a second carrier at " + as_text(*findings.geometry.other) +
            "; give it as carrier for the other field.";
  }
  return text;
}

std::string remarks(const Findings& findings, const Options& options) {
  const Exposure& frame = findings.frame;
  const Coverage& coverage = findings.coverage;
  std::string text;
  if (!options.self_referenced && coverage.visibility < kFaintVisibility) {
    text += " The fringes are faint, with a contrast of " + as_percent(coverage.visibility) +
            ": a dark level may be left in, or a beam may be blocked, so that they are only those "
            "of the sensor's window.";
  }
  constexpr double kNearlyAll = 0.9;
  if (coverage.share + coverage.gaps < kNearlyAll)
    text += " Only " + as_percent(coverage.share) + " of the frame has fringes; see valid.";
  if (coverage.gaps > 0) {
    text += " " + as_percent(coverage.gaps) +
            " of the frame lies in unmeasured gaps too wide to fill, across which the phase may "
            "slip by whole turns.";
  }
  if (frame.saturated > 0) text += " " + std::to_string(frame.saturated) + " pixels are saturated.";
  if (frame.hot > 0) text += " " + std::to_string(frame.hot) + " hot pixel(s) were left out.";
  if (frame.mosaic) text += " The frame is a colour mosaic, whose four gains were levelled.";
  return text;
}

std::string cause_of_error(const Findings& findings) {
  const Coverage& coverage = findings.coverage;
  const auto is_main = [&](double part) { return part > kMainCause * findings.error; };
  if (is_main(std::sqrt(coverage.gaps) * coverage.size)) return "too much of it is unmeasured. ";
  if (is_main(coverage.clipping)) return "too much of it is saturated. Expose for less time. ";
  if (is_main(std::sqrt(findings.balance.cut_off)))
    return "much of the sideband lies beyond the pupil. Check the carrier and the pupil. ";
  const double pupil = findings.geometry.sideband.pupil;
  if (is_main(std::sqrt(math::kPi * findings.balance.noise) * pupil))
    return "the noise is too strong. Collect more light. ";
  return "other light overlaps the sideband. Tilt the reference more, or give a smaller pupil. ";
}

std::string doubt(const Result& result, const Findings& findings, const Options& options) {
  const Sideband& sideband = findings.geometry.sideband;
  const Place apart = 2.0 * sideband.carrier;
  if (std::abs(wrapped(apart)) < kOverlapping * sideband.pupil && wrapped(apart) != apart) {
    return "The carrier is aliased: the fringes are so near two pixels that the sideband folds "
           "onto its twin. Tilt the reference less, or magnify more. ";
  }
  if (!options.self_referenced && std::abs(apart) < kOverlapping * sideband.pupil) {
    return "The sideband overlaps its twin; tilt the reference more, or give a smaller pupil. ";
  }
  if (result.dominance < 1 &&
      (options.self_referenced || findings.leak > kHarmlessLeak * findings.coverage.size)) {
    return "The sample beam outshines the reference, and its own spectrum overlaps the sideband, "
           "so other fields may fit too. Brighten the reference, or tilt it more. ";
  }
  if (!(result.error_estimate <= kLargestError ||
        findings.error <= kLargestFlatError * findings.coverage.size)) {
    return "The frame does not determine the field: " + cause_of_error(findings);
  }
  return "";
}

Result with_geometry(const Sideband& sideband) {
  Result result;
  result.carrier = {sideband.carrier.real(), sideband.carrier.imag()};
  result.pupil = sideband.pupil;
  result.curvature = sideband.curvature;
  return result;
}

}  // namespace

Result judge(const Findings& findings, const Options& options) {
  Result result = with_geometry(findings.geometry.sideband);
  result.residual = findings.residual;
  result.dominance = findings.dominance;
  result.noise_level = std::sqrt(findings.balance.noise) * findings.frame.mean;
  result.products = findings.products;
  result.visibility = findings.coverage.visibility;
  result.error_estimate = std::fmin(findings.error / findings.coverage.contrast, 1.0);
  result.message = doubt(result, findings, options);
  result.status = result.message.empty() ? Status::NoiseLimited : Status::Ambiguous;
  result.message += std::string(result.products > 0 ? "The refined" : "The direct") +
                    " field's error is about " + to_text(result.error_estimate) +
                    " of its contrast. " + assumptions(findings, options) +
                    remarks(findings, options);
  return result;
}

Result without_fringes(const Sideband& sideband, const Options& options) {
  Result result = with_geometry(sideband);
  result.message = options.self_referenced
                       ? "No fringes were found: the spectrum shows no pupil beside zero. Give "
                         "carrier and pupil."
                       : "No fringes were found. Check that the reference beam is on, coherent and "
                         "tilted or, if "
                         "it is the sample's own unscattered beam, pass self_referenced.";
  return result;
}

}  // namespace fastphase::hologram
