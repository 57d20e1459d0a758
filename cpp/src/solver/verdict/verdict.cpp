#include "solver/verdict/verdict.hpp"

#include <algorithm>
#include <cmath>

namespace fastphase {
namespace {

// The estimate is good to a factor of two or three, and by default no exact result is off by 1e-3.
constexpr double kLargestExactError = 3e-4;
constexpr double kLargestNoisyError = 0.5;
// Above this strength, a failure is not for want of a brighter reference.
constexpr double kBrightEnough = 2;
// A residual above this is no fit to speak of, even if it is the noise's.
constexpr double kLargestFittingResidual = 0.5;

constexpr const char* kMoreLight = "The noise is too strong; collect more light. ";

bool limited_by_noise(const Evidence& evidence) {
  return evidence.noisy && evidence.noise_known && evidence.misfit <= kClearlyAboveNoise;
}

bool lacks_light(const Evidence& evidence) {
  return limited_by_noise(evidence) && evidence.noise_error > kLargestWitnessedError;
}

std::string advice_on_search(const Evidence& evidence) {
  if (evidence.lost_a_part) {
    return "y shows more of the object, away from the part that was found; give a mask that holds "
           "all of it. ";
  }
  if (evidence.symmetric) {
    return "y is symmetric about its centre, so the object may be real; try "
           "constraint=\"nonnegative\". ";
  }
  return "";
}

std::string cause_of_ending(Ending ending) {
  if (ending == Ending::GaveUp)
    return "The solve gave up; effort=\"thorough\" goes on for longer. ";
  if (ending == Ending::Cancelled) return "The callback stopped the solve. ";
  if (ending == Ending::IterationLimit) return "The iteration limit was reached; raise max_iter. ";
  return ending == Ending::TimeLimit ? "The time limit was reached; raise time_limit. " : "";
}

std::string advice_on_failure(const Evidence& evidence) {
  if (evidence.cut_short() || !evidence.advice.empty() || !evidence.hint.empty()) return "";
  if (evidence.searched) {
    if (evidence.lost_a_part || evidence.symmetric) return "";
    return "y itself shows no cause. Check that it is one object's intensity, and that its "
           "beamstop "
           "and gaps are marked. ";
  }
  std::string advice = "Check that the support holds the whole object, and little else. ";
  if (!evidence.noise_known) {
    advice += "This y has no lag to measure noise on; if it is noisy, give noise_level. ";
  }
  if (evidence.mostly_overlap && evidence.dominance >= kBrightEnough) {
    advice +=
        "The bright element seems to lie near the middle, where y says least about the "
        "rest; move it towards a corner. ";
  } else if (evidence.dominance < kBrightEnough) {
    advice +=
        "No element dominates; a brighter reference, a tighter support or a constraint "
        "would help. ";
  }
  return advice;
}

std::string cause_of_uncertainty(const Evidence& evidence) {
  if (!evidence.advice.empty()) return "";
  if (lacks_light(evidence)) return kMoreLight;
  if (evidence.mostly_overlap && evidence.dominance >= kBrightEnough) {
    return "The bright element lies near the middle, so y shows only the object's symmetric half "
           "above the noise; move the element towards a corner. ";
  }
  if (evidence.gaps) {
    return "Missing pixels hide part of it; a smaller beamstop or a tighter support would help. ";
  }
  if (evidence.weak_directions) {
    return "Around an inner bright element the object overlaps its twin; move the element towards "
           "a corner, or measure more precisely. ";
  }
  if (limited_by_noise(evidence)) return kMoreLight;
  if (evidence.noisy || evidence.model_error) return "";
  return "Rounding limits it; use double precision, for y as well. ";
}

std::string note_on_outliers(const Evidence& evidence) {
  if (evidence.outliers == 0) return "";
  const std::string place = to_text(evidence.first_outlier);
  if (evidence.outliers == 1) return "One bad pixel, at " + place + ", was left out. ";
  return std::to_string(evidence.outliers) + " bad pixels (hot, dead or saturated), the first at " +
         place + ", were left out. ";
}

Verdict judge_misfit(const Evidence& evidence) {
  if (evidence.structured && !evidence.ruled_out && !evidence.cut_short()) {
    return {Status::Ambiguous,
            "The residual is about as large as the noise, but has structure left in it. Other "
            "objects fit as well or better, and fine detail may be wrong. A bright reference would "
            "help. "};
  }
  const std::string noise = evidence.noisy && evidence.noise_known && !evidence.fits
                                ? ", " + to_text(evidence.misfit) + " times the noise"
                                : "";
  return {Status::Failed, "No object was found that fits y: the residual is " +
                              to_text(evidence.residual) + noise + ". " +
                              advice_on_failure(evidence)};
}

std::string on_disagreement(const Evidence& evidence) {
  if (!evidence.spread) return "no second start has confirmed it; allow more starts. ";
  std::string finding = "independent starts do not agree: their correlation is " +
                        to_text(evidence.agreement()) + ". ";
  if (evidence.cut_short() || evidence.symmetric || !(evidence.advice + evidence.hint).empty())
    return finding;
  if (lacks_light(evidence)) return finding + kMoreLight;
  return finding + "A tighter support or a reference would help. ";
}

std::optional<Verdict> find_ambiguity(const Evidence& evidence) {
  const auto ambiguous = [&](const std::string& reason) -> Verdict {
    if (evidence.residual <= kLargestFittingResidual)
      return {Status::Ambiguous, "The result fits y, but " + reason};
    return {Status::Ambiguous,
            "The result leaves a residual of " + to_text(evidence.residual) + ", and " + reason};
  };
  if (evidence.one_dimensional) {
    return ambiguous(
        "in one dimension many objects fit alike. Unless winding or a start was given, this is the "
        "minimum-phase one, which is right only if the bright element is at an end. ");
  }
  if (evidence.too_few_pixels) {
    return ambiguous(
        "y has fewer measured pixels than the object has unknowns; check the mask, or tighten the "
        "support. ");
  }
  if (evidence.better_than_noise) {
    return ambiguous(
        "y holds more at its outermost lag than noise would: it may have too little oversampling "
        "for the object, or the detector has a fixed pattern. Move the camera back or, if the "
        "latter, give noise_level. ");
  }
  if (evidence.needs_witness && !evidence.starts_agree()) {
    return ambiguous("no dominant reference vouches for it, and " + on_disagreement(evidence));
  }
  // The root of any smooth y, such as a sum of patterns, nearly fits as a spot in the middle.
  if (evidence.model_error && evidence.mostly_overlap) {
    return ambiguous(
        "not to its noise, and only by a bright element near the middle. A dark level or "
        "incoherent light gives that too; if the element is real, move it towards a corner. ");
  }
  const bool rough = evidence.noisy || evidence.model_error;
  double allowed = rough ? kLargestNoisyError : kLargestExactError;
  // A search that was cut short has not shown that its misfit would last.
  const bool unproven = evidence.model_error && evidence.cut_short();
  // In strong noise a spot near the middle fits almost any frame.
  const bool central = rough && evidence.mostly_overlap;
  if ((evidence.needs_witness && evidence.fits) || unproven || central)
    allowed = kLargestWitnessedError;
  if (!(evidence.error <= std::max(allowed, evidence.tolerance))) {
    return ambiguous("objects that differ from it by about " + to_text(evidence.error) +
                     " fit as well. " + cause_of_uncertainty(evidence));
  }
  if (!rough && evidence.can_shift) {
    return ambiguous(
        "the object is smaller than the support, and y does not say where in it the object lies. "
        "Apart from that shift it is exact; a tight support settles it. ");
  }
  return std::nullopt;
}

Verdict judge_fit(const Evidence& evidence) {
  if (evidence.ruled_out || evidence.lost_a_part || !(evidence.fits || evidence.model_error))
    return judge_misfit(evidence);
  if (const std::optional<Verdict> doubt = find_ambiguity(evidence)) return *doubt;
  const std::string error = "The error of the rest is about " + to_text(evidence.error) + ". ";
  if (!evidence.noisy && !evidence.model_error)
    return {Status::Exact, "The fit is exact. " + error};

  std::string message = "The fit is at the noise level. ";
  if (evidence.searched && !(evidence.misfit > kClearlyAboveNoise)) {
    message = "The fit is limited by the measurement. ";
  } else if (evidence.model_error) {
    message = "The fit is limited by what the model leaves out: the residual is " +
              to_text(evidence.misfit) + " times the noise. ";
  }
  if (evidence.needs_witness) {
    message += "Independent starts agree to " + to_text(evidence.agreement()) + ". ";
  }
  message += error;
  if (evidence.can_shift) {
    message += "The object is smaller than the support, and its place there is arbitrary. ";
  }
  return {Status::NoiseLimited, message};
}

}  // namespace

double Evidence::agreement() const {
  return spread ? std::max(1 - (0.5 * *spread * *spread), 0.0) : std::nan("");
}

bool Evidence::starts_agree() const { return agreement() >= kLeastAgreement; }

Verdict judge(const Evidence& evidence) {
  Verdict verdict = judge_fit(evidence);
  if (verdict.status > Status::NoiseLimited)
    verdict.message += advice_on_search(evidence) + evidence.hint;
  verdict.message += evidence.advice + note_on_outliers(evidence);
  const bool matters =
      verdict.status > (evidence.cut_short() ? Status::Exact : Status::NoiseLimited);
  if (matters) verdict.message += cause_of_ending(evidence.ending);
  verdict.message.pop_back();
  return verdict;
}

const char* name(Status status) {
  constexpr std::array kNames{"exact", "noise_limited", "ambiguous", "failed"};
  return kNames.at(static_cast<std::size_t>(status));
}

}  // namespace fastphase
