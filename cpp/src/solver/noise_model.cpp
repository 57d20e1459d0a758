#include "solver/noise_model.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace fastphase {
namespace {

// Errors below this share of y's mean are taken for rounding, in single precision at worst.
constexpr double kCleanRms = 1e-6;
// The rounding of a caller's y, of its mean.
constexpr double kFloatRounding = 1e-7;
constexpr double kDoubleRounding = 4e-15;
// The variance of rounding to whole numbers.
constexpr double kQuantization = 1.0 / 12;

constexpr Index kGlanceLines = 8;
constexpr Index kSampleLines = 512;
constexpr double kFewSamples = 16;
// Cameras with odd and even columns put their pattern at just the free lag. An axis with this many
// times the variance of another is left out.
constexpr double kFixedPattern = 4;
// Whole numbers are photons if their variance is their mean to within chance, and this log ratio.
constexpr double kMostCountingError = 0.5;

// Added to a Poisson variance, in photons, so that a vanishing model has a finite weight.
constexpr double kDarkCounts = 0.05;
// Weights 1 / y make the Hessian the identity; this offset keeps dark pixels from taking over.
constexpr double kCleanOffset = 0.1;
// With less of the variance growing with y than this, least squares are as good as a likelihood.
constexpr double kLeastPoissonSlope = 0.01;
constexpr int kLessons = 2;
constexpr int kRegressionPasses = 3;
// Weights that are off by a share d cost about d^2 in variance.
constexpr double kSettledShape = 0.1;

// Chance is allowed this many standard deviations.
constexpr double kDeviations = 3.5;
// No real detector follows the model exactly: the misfit may be this much above the noise's, and
// the lags within reach this much above those beyond.
constexpr double kDetectorExcess = 1.15;
constexpr double kStructureExcess = 1.5;
// A fit that has absorbed nearly everything is still expected to leave this share of the pixels.
constexpr double kLeastFreedom = 0.05;

// The range of the floor under log y.
constexpr double kLowestFloor = 1e-9;
constexpr double kHighestFloor = 0.25;

}  // namespace

NoiseModel::NoiseModel(const Context& context)
    : context_(&context), rounding_rms_(context.y.from_float ? kFloatRounding : kDoubleRounding) {
  const Options& options = context.options;
  if (context.problem.options.precision == Precision::Single) {
    rounding_rms_ = std::max(rounding_rms_, kCleanRms * std::min(context.y.stored_rms, 1.0));
  }
  set_shape(1, kCleanOffset / context.y.mean_square);
  if (options.noise == Noise::None) {
    source_ = Source::Caller;
  } else if (options.noise_level) {
    const double level = *options.noise_level / context.y.mean;
    if (options.noise == Noise::Poisson) {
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
  return context_->problem.grid[axis] >= 2 * context_->problem.box[axis];
}

double NoiseModel::doubt() const {
  for (int axis = 0; axis < context_->problem.grid.rank; ++axis) {
    if (has_free_lag(axis)) return 1;
  }
  // The fit takes up between none and half of the noise at the outermost lag.
  return std::sqrt(2.0);
}

NoiseSample NoiseModel::sample(const Residual& residual, Index lines) const {
  NoiseProbe& probe = context_->backend.noise_probe();
  std::vector<NoiseSample> samples;
  double lowest = std::numeric_limits<double>::infinity();
  for (int axis = 0; axis < context_->problem.grid.rank; ++axis) {
    // A residual's outermost lag is mostly noise even where it is not free.
    if (!has_free_lag(axis) && (doubt() == 1 || !residual.values)) continue;
    samples.push_back(probe.sample(context_->y, residual, axis, shape_, lines));
    if (samples.back().samples >= 2 * kFewSamples) lowest = std::min(lowest, samples.back().scale);
  }
  NoiseSample pooled;
  for (const NoiseSample& along : samples) {
    if (along.scale > kFixedPattern * lowest) continue;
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
  const Observation& y = context_->y;
  NoiseSample found = sample({}, kGlanceLines);
  if (found.samples == 0 || found.scale > rounding_rms_ * rounding_rms_) {
    if (adopt_counting()) return;
    found = sample({}, kSampleLines);
  }
  const bool clean = found.scale <= kCleanRms * kCleanRms;
  if (found.samples > 0 && (clean || !context_->has_gaps() || found.samples >= kFewSamples)) {
    source_ = Source::Data;
    adopt(found);
    if (noisy_) choose_shape();
  } else if (y.integers && context_->options.noise == Noise::Poisson) {
    set_counting(1 / y.mean);
    source_ = Source::Counts;
    noisy_ = true;
  } else if (y.integers) {
    set_shape(1, std::max(shape_.offset, kDarkCounts / y.mean));
    adopt({kQuantization / (y.mean * y.mean), 0});
  }
}

bool NoiseModel::adopt_counting() {
  if (!context_->y.integers || context_->options.noise == Noise::Gaussian) return false;
  NoiseModel counts = *this;
  counts.set_counting(1 / context_->y.mean);
  const NoiseSample found = counts.sample({}, kSampleLines);
  const double chance = std::min(3 * std::sqrt(2 / found.samples), kMostCountingError);
  const bool enough = found.samples >= (context_->has_gaps() ? kFewSamples : 1);
  if (!enough || !(std::fabs(std::log(found.scale / counts.scale_)) < chance)) return false;
  counts.adopt({counts.scale_, found.samples});
  counts.source_ = Source::Counts;
  if (counts.noisy_) *this = counts;
  return counts.noisy_;
}

void NoiseModel::choose_shape() {
  const Observation& y = context_->y;
  const Noise kind = context_->options.noise;
  if (kind == Noise::Gaussian) {
    set_shape(0, 1);
  } else if (kind == Noise::Poisson) {
    set_counting(y.integers ? 1 / y.mean : scale_);
  } else {
    // Until a fit shows how the noise grows with y, allow for either kind.
    set_shape(1, std::max(shape_.offset, 3 * rms()));
    lessons_left_ = kLessons;
  }
  adopt(sample({}, kSampleLines));
}

bool NoiseModel::learn(const Estimate& x, const Fit& fit, double absorbed) {
  if (known() && lessons_left_ == 0) return false;
  const Residual residual = context_->backend.noise_probe().residual(context_->y, x);
  if (!known()) return read_off(residual, fit, absorbed);
  regress_shape(residual);
  return true;
}

// Noise is as strong at the outermost lag as at any other; a wrong object's misfit is not. Whole
// numbers are noisy in any case, so there the rest of the misfit is the model's.
bool NoiseModel::read_off(const Residual& residual, const Fit& fit, double absorbed) {
  constexpr double kUnknownShape = 2;
  NoiseModel guess = *this;
  guess.source_ = Source::Residual;
  guess.adopt(sample(residual, kSampleLines));
  const double excess = fit.weighted_misfit / guess.noise_misfit(absorbed);
  const bool white = excess < kUnknownShape * guess.most_excess() && excess >= guess.least_excess();
  if (guess.samples_ == 0 || !(white || (noisy_ && guess.noisy_))) return false;
  *this = guess;
  lessons_left_ = noisy_ ? kLessons : 0;
  return true;
}

void NoiseModel::regress_shape(const Residual& residual) {
  const Noise kind = context_->options.noise;
  const Variance before = shape_;
  for (int pass = 0; pass < kRegressionPasses; ++pass) {
    const Variance found = context_->backend.noise_probe().regress(context_->y, residual, shape_);
    if (!(found.slope + found.offset > 0)) break;
    const double slope = kind == Noise::Gaussian ? 0 : found.slope;
    const double offset = kind == Noise::Poisson ? 0 : found.offset;
    if (slope + offset > 0) set_shape(slope, std::max(offset, kDarkCounts * slope * scale_));
  }
  adopt(sample(source_ == Source::Residual ? residual : Residual{}, kSampleLines));
  const double contrast = std::sqrt(std::max(context_->y.mean_square - 1, 0.0));
  const double change = contrast < 1 ? std::fabs(shape_.slope - before.slope) * contrast
                                     : std::fabs(std::log(shape_.offset / before.offset));
  lessons_left_ = change < kSettledShape ? 0 : lessons_left_ - 1;
}

double NoiseModel::rms() const { return std::sqrt(scale_); }

double NoiseModel::deviation_at(double intensity) const {
  return std::sqrt(scale_ * (shape_.offset + (shape_.slope * std::max(intensity, 0.0))));
}

double NoiseModel::temperature() const {
  return scale_ / (2 * static_cast<double>(context_->problem.grid.count()));
}

double NoiseModel::rounding_misfit() const {
  return noisy_ ? 0 : std::max(rounding_rms_, 2 * rms());
}

double NoiseModel::log_floor() const {
  return std::clamp(noisy_ ? 0.5 * deviation_at(scale_) : 0, kLowestFloor, kHighestFloor);
}

Loss NoiseModel::loss() const {
  return {shape_, noisy_ && known() && shape_.slope > kLeastPoissonSlope, 0};
}

double NoiseModel::noise_misfit(double absorbed) const {
  const auto measured = static_cast<double>(context_->y.measured);
  return scale_ * std::max(measured - absorbed, kLeastFreedom * measured);
}

bool NoiseModel::leaves_signal(const Estimate& x, const Fit& fit, double absorbed) const {
  const Dims& box = x.box.size;
  const auto measured = static_cast<double>(context_->y.measured);
  const double share = static_cast<double>((box + box - filled(box.rank, 1)).count()) /
                       static_cast<double>(context_->problem.grid.count());
  const double within_count = (share * measured) - absorbed;
  const double beyond_count = (1 - share) * measured;
  if (share > 0.5 || std::min(within_count, beyond_count) < 2 * kFewSamples) return false;
  NoiseProbe& probe = context_->backend.noise_probe();
  const double within =
      probe.misfit_within_reach(context_->y, probe.residual(context_->y, x), box, shape_);
  const double chance = 4 * std::sqrt((2 / within_count) + (2 / beyond_count));
  return within / within_count >
         (kStructureExcess + chance) * (fit.weighted_misfit - within) / beyond_count;
}

bool NoiseModel::measured() const { return source_ == Source::Data || source_ == Source::Residual; }

// How far below the truth the measured scale may lie, by Wilson and Hilferty's approximation of
// chi-squared, which holds down to about this root.
double NoiseModel::chance_factor() const {
  constexpr double kLeastRoot = 0.3;
  const double pixels = 0.5 * static_cast<double>(context_->y.measured);
  const double spread = (2 / (9 * pixels)) + (measured() ? 2 / (9 * samples_) : 0);
  return (measured() ? doubt() : 1) /
         std::pow(std::max(1 - spread - (kDeviations * std::sqrt(spread)), kLeastRoot), 3);
}

double NoiseModel::most_excess() const { return kDetectorExcess * chance_factor(); }

double NoiseModel::least_excess() const {
  return measured() && extended_axes(context_->problem.box) > 1 ? 0.5 / chance_factor() : 0;
}

}  // namespace fastphase
