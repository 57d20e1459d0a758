#include "solver/noise_model.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace fastphase {
namespace {

// Errors below this share of y's mean are taken for rounding, in single precision at worst.
constexpr double kCleanRms = 1e-6;
constexpr Index kGlanceLines = 8;
constexpr Index kSampleLines = 512;
constexpr double kFewSamples = 16;
// Added to a Poisson variance, in photons, so that a vanishing model has a finite weight.
constexpr double kDarkCounts = 0.05;

}  // namespace

NoiseModel::NoiseModel(Backend& backend, const Problem& problem, const DataSummary& data,
                       const Options& options, bool float_input)
    : backend_(&backend),
      problem_(&problem),
      data_(data),
      kind_(options.noise),
      rounding_rms_(
          std::max(float_input ? 1e-7 : 4e-15, problem.options.precision == Precision::Single
                                                   ? 1e-6 * std::min(data.stored_rms, 1.0)
                                                   : 0)) {
  // Weights 1 / y make the Hessian the identity; the offset keeps dark pixels from taking over.
  set_shape(1, 0.1 / data.mean_square);
  if (kind_ == Noise::None) {
    source_ = Source::Caller;
  } else if (options.noise_level) {
    const double level = *options.noise_level / data.mean;
    if (kind_ == Noise::Poisson) {
      set_counting(level);
    } else {
      set_shape(0, 1);
      scale_ = level * level;
    }
    source_ = Source::Caller;
    noisy_ = scale_ > kCleanRms * kCleanRms;
  } else {
    measure_from_data();
  }
}

void NoiseModel::set_shape(double slope, double offset) {
  shape_ = {slope / (slope + offset), offset / (slope + offset)};
}

void NoiseModel::set_counting(double photon) {
  set_shape(1, kDarkCounts * photon);
  scale_ = photon / shape_.slope;
}

bool NoiseModel::has_free_lag(int axis) const {
  return problem_->grid[axis] >= 2 * problem_->box[axis];
}

double NoiseModel::doubt() const {
  for (int axis = 0; axis < problem_->grid.rank; ++axis) {
    if (has_free_lag(axis)) return 1;
  }
  // The fit takes up between none and half of the noise at the outermost lag.
  return std::sqrt(2.0);
}

NoiseSample NoiseModel::sample(bool of_residual, Index lines) const {
  NoiseProbe& probe = backend_->noise_probe();
  std::vector<NoiseSample> samples;
  double lowest = std::numeric_limits<double>::infinity();
  for (int axis = 0; axis < problem_->grid.rank; ++axis) {
    // A residual's outermost lag is mostly noise even where it is not free.
    if (!has_free_lag(axis) && (doubt() == 1 || !of_residual)) continue;
    samples.push_back(of_residual ? probe.sample_residual(axis, shape_, lines)
                                  : probe.sample_data(axis, shape_, lines));
    if (samples.back().samples >= 2 * kFewSamples) lowest = std::min(lowest, samples.back().scale);
  }
  NoiseSample pooled;
  for (const NoiseSample& along : samples) {
    // Cameras with odd and even columns put their pattern at just this lag.
    if (along.scale > 4 * lowest) continue;
    pooled.scale += along.scale * along.samples;
    pooled.samples += along.samples;
  }
  if (pooled.samples > 0) pooled.scale *= doubt() / pooled.samples;
  return pooled;
}

void NoiseModel::adopt(const NoiseSample& sample) {
  scale_ = sample.scale;
  samples_ = sample.samples;
  noisy_ = scale_ > kCleanRms * kCleanRms;
}

void NoiseModel::measure_from_data() {
  NoiseSample found = sample(false, kGlanceLines);
  if (found.samples == 0 || found.scale > rounding_rms_ * rounding_rms_) {
    found = sample(false, kSampleLines);
  }
  const bool gaps = data_.measured < problem_->grid.count();
  const bool clean = found.scale <= kCleanRms * kCleanRms;
  if (found.samples == 0 || (gaps && !clean && found.samples < kFewSamples)) {
    if (kind_ == Noise::Poisson && data_.integers) {
      set_counting(1 / data_.mean);
      source_ = Source::Counts;
      noisy_ = true;
    }
    return;
  }
  source_ = Source::Data;
  adopt(found);
  if (!noisy_) return;

  if (kind_ != Noise::Gaussian) {
    const NoiseModel before = *this;
    set_counting(data_.integers ? 1 / data_.mean : scale_);
    const double counting = scale_;
    adopt(sample(false, kSampleLines));
    const double spread = 3 * std::sqrt(2 / samples_);
    if (data_.integers && std::fabs(std::log(scale_ / counting)) < std::min(spread, 0.5)) {
      scale_ = counting;
      source_ = Source::Counts;
      return;
    }
    if (kind_ == Noise::Poisson) return;
    *this = before;
    // Until a fit shows how the noise grows with y, allow for either kind.
    set_shape(1, std::max(shape_.offset, 3 * rms()));
    lessons_left_ = 2;
  } else {
    set_shape(0, 1);
  }
  adopt(sample(false, kSampleLines));
}

bool NoiseModel::learn(const Fit& fit, double absorbed) {
  if (known() && lessons_left_ == 0) return false;
  NoiseProbe& probe = backend_->noise_probe();
  probe.take_residual();

  if (!known()) {
    // Noise is as strong at the outermost lag as at any other; a wrong object's misfit is not.
    NoiseModel guess = *this;
    guess.source_ = Source::Residual;
    guess.adopt(sample(true, kSampleLines));
    const double found = guess.excess(fit, absorbed);
    constexpr double kUnknownShape = 2;
    if (guess.samples_ == 0 || !(found < kUnknownShape * guess.most_excess()) ||
        found < guess.least_excess()) {
      return false;
    }
    *this = guess;
    lessons_left_ = noisy_ ? 2 : 0;
    return true;
  }

  const Variance before = shape_;
  for (int pass = 0; pass < 3; ++pass) {
    const Variance found = probe.regress(shape_);
    if (!(found.slope + found.offset > 0)) break;
    const double slope = kind_ == Noise::Gaussian ? 0 : found.slope;
    const double offset = kind_ == Noise::Poisson ? 0 : found.offset;
    if (slope + offset > 0) set_shape(slope, std::max(offset, kDarkCounts * slope * scale_));
  }
  adopt(sample(source_ == Source::Residual, kSampleLines));
  // Weights that are off by a share d cost about d^2 in variance.
  const double contrast = std::sqrt(std::max(data_.mean_square - 1, 0.0));
  const double change = contrast < 1 ? std::fabs(shape_.slope - before.slope) * contrast
                                     : std::fabs(std::log(shape_.offset / before.offset));
  lessons_left_ = change < 0.1 ? 0 : lessons_left_ - 1;
  return true;
}

double NoiseModel::rms() const { return std::sqrt(scale_); }

double NoiseModel::temperature() const {
  return scale_ / (2 * static_cast<double>(problem_->grid.count()));
}

double NoiseModel::rounding_misfit() const {
  return noisy_ ? 0 : std::max(rounding_rms_, 2 * rms());
}

double NoiseModel::log_floor() const {
  const double dark_variance = scale_ * (shape_.offset + (shape_.slope * scale_));
  return std::clamp(noisy_ ? 0.5 * std::sqrt(dark_variance) : 0, 1e-9, 0.25);
}

Loss NoiseModel::loss(double rest_energy, double unknowns) const {
  if (!noisy_) return {shape_, false, 0};
  const double from_noise = temperature() * unknowns;
  return {shape_, shape_.slope > 0.01,
          from_noise / std::max(rest_energy - from_noise, 0.25 * from_noise)};
}

double NoiseModel::excess(const Fit& fit, double absorbed) const {
  const auto measured = static_cast<double>(data_.measured);
  return fit.weighted_misfit / (scale_ * std::max(measured - absorbed, 0.05 * measured));
}

bool NoiseModel::leaves_signal(const Fit& fit, const Dims& box, double absorbed) const {
  const auto measured = static_cast<double>(data_.measured);
  const double share = static_cast<double>((box + box - filled(box.rank, 1)).count()) /
                       static_cast<double>(problem_->grid.count());
  const double within_count = (share * measured) - absorbed;
  const double beyond_count = (1 - share) * measured;
  if (share > 0.5 || std::min(within_count, beyond_count) < 2 * kFewSamples) return false;
  NoiseProbe& probe = backend_->noise_probe();
  probe.take_residual();
  const double within = probe.misfit_within_reach(shape_);
  const double chance = 4 * std::sqrt((2 / within_count) + (2 / beyond_count));
  constexpr double kModelError = 1.5;
  return within / within_count >
         (kModelError + chance) * (fit.weighted_misfit - within) / beyond_count;
}

// How far below the truth the measured scale may lie: about 3.5 sigma, by Wilson and Hilferty's
// approximation of chi-squared.
double NoiseModel::chance_factor() const {
  const double pixels = 0.5 * static_cast<double>(data_.measured);
  const bool measured = source_ == Source::Data || source_ == Source::Residual;
  const double spread = (2 / (9 * pixels)) + (measured ? 2 / (9 * samples_) : 0);
  return (measured ? doubt() : 1) /
         std::pow(std::max(1 - spread - (3.5 * std::sqrt(spread)), 0.3), 3);
}

double NoiseModel::most_excess() const {
  // No real detector follows the model exactly.
  constexpr double kModelError = 1.15;
  return kModelError * chance_factor();
}

double NoiseModel::least_excess() const {
  const bool measured = source_ == Source::Data || source_ == Source::Residual;
  return measured && extended_axes(problem_->box) > 1 ? 0.5 / chance_factor() : 0;
}

}  // namespace fastphase
