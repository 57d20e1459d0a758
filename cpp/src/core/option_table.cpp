#include "core/option_table.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/problem.hpp"
#include "fastphase/fastphase.h"

namespace fastphase {
namespace {

using Kind = OptionEntry::Kind;

constexpr double kUnbounded = std::numeric_limits<double>::infinity();
constexpr double kLargestCount = 0x1p62;
// Each start is kept until the end, to be compared with the best.
constexpr double kMostStarts = 1000;
// Options pass through a double, which holds every whole number up to this.
constexpr double kLargestSeed = 0x1p53;

template <class T>
std::optional<double> as_number(const std::optional<T>& value) {
  return value ? std::optional(static_cast<double>(*value)) : std::nullopt;
}

template <class T>
std::optional<double> as_number(T value) {
  return static_cast<double>(static_cast<std::int64_t>(value));
}

template <class T>
void assign(std::optional<T>& target, std::optional<double> value) {
  target = value ? std::optional(static_cast<T>(*value)) : std::nullopt;
}

template <class T>
void assign(T& target, std::optional<double> value) {
  target = static_cast<T>(static_cast<std::int64_t>(value.value_or(0)));
}

template <auto Member>
OptionEntry number(const char* name, int key, Kind kind, double least, double most,
                   const char* help) {
  return {name,
          key,
          kind,
          least,
          most,
          {},
          help,
          [](const Options& options) { return as_number(options.*Member); },
          [](Options& options, std::optional<double> value) { assign(options.*Member, value); }};
}

template <auto Member, class Enum>
OptionEntry choice(const char* name, int key,
                   std::initializer_list<std::pair<const char*, Enum>> choices, const char* help) {
  OptionEntry entry =
      number<Member>(name, key, Kind::Choice, 0, static_cast<double>(choices.size() - 1), help);
  for (const auto& [word, value] : choices) {
    entry.choices.push_back({word, static_cast<int>(value)});
  }
  return entry;
}

template <auto Member>
FigureEntry figure(const char* name, int key) {
  return {name, key, [](const Result& result) { return static_cast<double>(result.*Member); }};
}

}  // namespace

const std::vector<OptionEntry>& option_table() {
  static const std::vector<OptionEntry> table{
      choice<&Options::method, Method>("method", FASTPHASE_METHOD,
                                       {{"auto", Method::Auto},
                                        {"trust-region", Method::TrustRegion},
                                        {"er", Method::ErrorReduction},
                                        {"hio", Method::Hio},
                                        {"raar", Method::Raar},
                                        {"wirtinger", Method::WirtingerFlow}},
                                       "one method alone, or auto (default)"),
      choice<&Options::noise, Noise>("noise", FASTPHASE_NOISE,
                                     {{"auto", Noise::Auto},
                                      {"none", Noise::None},
                                      {"gaussian", Noise::Gaussian},
                                      {"poisson", Noise::Poisson}},
                                     "the kind of noise (default: auto)"),
      number<&Options::noise_level>(
          "noise_level", FASTPHASE_NOISE_LEVEL, Kind::Positive, 0, kUnbounded,
          "its standard deviation, or for poisson the value of one photon (default: measured)"),
      number<&Options::tolerance>(
          "tol", FASTPHASE_TOLERANCE, Kind::Positive, 0, 1,
          "the relative error to stop at (default: 1e-8, or 1e-4 in single precision)"),
      number<&Options::max_iterations>("max_iter", FASTPHASE_MAX_ITERATIONS, Kind::Whole, 0,
                                       kLargestCount, "a bound on the iterations of all stages"),
      number<&Options::time_limit>(
          "time_limit", FASTPHASE_TIME_LIMIT, Kind::Positive, 0, kUnbounded,
          "seconds a frame, after which the best result so far is judged and returned"),
      number<&Options::starts>(
          "starts", FASTPHASE_STARTS, Kind::Whole, 1, kMostStarts,
          "independent starts for a noisy frame (default: as many as the verdict needs)"),
      number<&Options::seed>("seed", FASTPHASE_SEED, Kind::Whole, 0, kLargestSeed,
                             "of the random starts (default: 0)"),
      choice<&Options::effort, Effort>(
          "effort", FASTPHASE_EFFORT,
          {{"normal", Effort::Normal}, {"quick", Effort::Quick}, {"thorough", Effort::Thorough}},
          "quick tries only what is cheap, and thorough does not give up early (default: normal)"),
  };
  return table;
}

const std::vector<FigureEntry>& figure_table() {
  static const std::vector<FigureEntry> table{
      figure<&Result::status>("status", FASTPHASE_RESULT_STATUS),
      figure<&Result::residual>("residual", FASTPHASE_RESULT_RESIDUAL),
      figure<&Result::error_estimate>("error_estimate", FASTPHASE_RESULT_ERROR_ESTIMATE),
      figure<&Result::dominance>("dominance", FASTPHASE_RESULT_DOMINANCE),
      figure<&Result::noise_level>("noise_level", FASTPHASE_RESULT_NOISE_LEVEL),
      figure<&Result::background>("background", FASTPHASE_RESULT_BACKGROUND),
      figure<&Result::iterations>("iterations", FASTPHASE_RESULT_ITERATIONS),
      figure<&Result::misfit>("misfit", FASTPHASE_RESULT_MISFIT),
      figure<&Result::agreement>("agreement", FASTPHASE_RESULT_AGREEMENT),
      figure<&Result::blur>("blur", FASTPHASE_RESULT_BLUR),
      figure<&Result::resolution>("resolution", FASTPHASE_RESULT_RESOLUTION),
      {"prtf", FASTPHASE_RESULT_SHELLS,
       [](const Result& result) { return static_cast<double>(result.prtf.size()); }},
      {"trusted", FASTPHASE_RESULT_TRUSTED,
       [](const Result& result) { return result.trusted() ? 1.0 : 0.0; }},
      {"attempts", FASTPHASE_RESULT_ATTEMPTS,
       [](const Result& result) { return static_cast<double>(result.attempts.size()); }},
      {"outliers", FASTPHASE_RESULT_OUTLIERS,
       [](const Result& result) { return static_cast<double>(result.outliers.size()); }},
  };
  return table;
}

std::int64_t whole_number(double value, double least, double most, const char* name) {
  if (!(value >= least && value <= most) || value != std::floor(value)) {
    throw std::invalid_argument(std::string(name) + " is " + to_text(value) +
                                "; give a whole number from " +
                                std::to_string(static_cast<std::int64_t>(least)) + " to " +
                                std::to_string(static_cast<std::int64_t>(most)));
  }
  return static_cast<std::int64_t>(value);
}

void OptionEntry::set(Options& options, double value) const {
  if (std::isnan(value)) return write(options, std::nullopt);
  if (kind != Kind::Positive) check(value);
  write(options, value);
}

void OptionEntry::check(double value) const {
  if (kind != Kind::Positive) {
    whole_number(value, least, most, name);
  } else if (!(value > least && value < most)) {
    throw std::invalid_argument(
        std::string(name) + " is " + to_text(value) + "; it must " +
        (std::isinf(most) ? "be positive and finite" : "lie between 0 and " + to_text(most)));
  }
}

}  // namespace fastphase
