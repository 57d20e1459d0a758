#include "hologram/setup.hpp"

#include "hologram/envelope.hpp"

namespace fastphase::hologram {
namespace {

// A misfit beyond the noise moves the refined wave by about this share of itself. Refinement is
// kept only if it moves the wave by more than twice that in energy, and so leaves it nearer.
constexpr double kErrorPerMisfit = 0.8;
constexpr double kMostWeakening = 3;
// A saturated pixel has lost only its top, which counts as this share of a missing one.
constexpr double kClippedShare = 0.01;
// The sample loses this many times the saturated share of its contrast.
constexpr double kFlattening = 0.4;
// The envelope and the wave are fitted in turn, this many times at most.
constexpr int kEnvelopeRounds = 3;
// The filter rings mostly in the frame's outermost pixels, and this share of that reaches the rest.
constexpr double kInnerRinging = 0.4;

/// The reference's intensity a^2 if the fringes have full contrast, from a^2 + energy / a^2 = 1.
double full_contrast_reference(double energy, bool outshone) {
  const double root = std::sqrt(std::max(1 - (4 * energy), 0.0));
  return 0.5 * (1 + (outshone ? -root : root));
}

// A window of n pixels spreads 1 / (pi^2 n radius) of a wave's energy beyond the pupil, and the
// filter rings by as much along the edges.
double ringing_of(const Dims& shape, double pupil) {
  const double sides = (1 / static_cast<double>(shape[0])) + (1 / static_cast<double>(shape[1]));
  return std::sqrt(sides / (2 * pupil)) / math::kPi;
}

}  // namespace

Setup::Setup(Workspace& work, const Options& options, const Geometry& geometry,
             const Exposure& frame)
    : work_(&work),
      options_(options),
      geometry_(geometry),
      direct_(work.grid, geometry.sideband, options.self_referenced),
      balance_(balance_of(PowerMap(work.spectrum))),
      refines_(options.refine != Refine::Never) {
  Value* wave = work.spare.reserve(work.grid.shape.count());
  energy_ = estimate(frame, wave);
  if (options.self_referenced) return;
  if (geometry.sideband.is_curved()) work.spectrum.take(frame, {});
  work.intensity.take_intensity(wave, energy_);
  const SelfInterference own = direct_.self_interference(work.spectrum, work.intensity);
  gain_ = std::max(own.gain, 1 / full_contrast_reference(energy_, false));
  leak_ = own.leak;
  if (options.refine == Refine::Auto) refines_ = refining_pays(frame, wave, own);
}

Balance Setup::balance_of(const PowerMap& map) const {
  if (options_.self_referenced) return {map.noise(geometry_.sideband)};
  return geometry_.profile(map, work_->grid.shape).balance(geometry_.sideband.pupil);
}

double Setup::band_share() const { return math::kPi * std::pow(geometry_.sideband.pupil, 2); }

double Setup::noise_error(const Balance& balance) const {
  return std::sqrt(balance.noise * band_share());
}

double Setup::model_error(const Balance& balance, double misfit) const {
  const double expected = balance.noise * std::max(1 - (2 * band_share()), 0.0);
  return kErrorPerMisfit * std::sqrt(std::max((misfit * misfit) - expected, 0.0));
}

// The fringes that lone unmeasured pixels and narrow gaps take with them.
double Setup::missing_power(const Exposure& frame, const Coverage& coverage) const {
  const double share =
      static_cast<double>(frame.unmeasured) / static_cast<double>(work_->grid.shape.count());
  return 2 * coverage.size * coverage.size * std::max(share - coverage.gaps, 0.0);
}

// What the filter gets wrong and the whole model would not.
double Setup::filter_error(const Exposure& frame, const Coverage& coverage, double leak) const {
  const auto count = static_cast<double>(work_->grid.shape.count());
  const double saturated = static_cast<double>(frame.saturated) / count;
  const double lost =
      std::sqrt(band_share() * (missing_power(frame, coverage) +
                                (2 * kClippedShare * saturated * coverage.size * coverage.size)));
  const double ringing = kInnerRinging * ringing_of(work_->grid.shape, geometry_.sideband.pupil);
  return std::hypot(std::hypot(ringing, kFlattening * saturated) * coverage.contrast,
                    std::hypot(lost, coverage.clipping), leak);
}

// It pays if the filter's faults outweigh what it cannot mend. The model has one flat reference and
// a sharp pupil. What the frame holds beside that would go into the refined wave.
bool Setup::refining_pays(const Exposure& frame, const Value* wave,
                          const SelfInterference& own) const {
  if (geometry_.sideband.is_curved() || geometry_.other) return false;
  const Coverage coverage =
      Blocks(work_->grid, frame, wave, geometry_.sideband.pupil).cover(balance_.interference);
  const double fault = filter_error(frame, coverage, own.leak);
  const double noise = noise_error(balance_);
  // Missing pixels streak the spectrum, so that it says nothing of the model.
  if (band_share() * missing_power(frame, coverage) > noise * noise) return true;
  const double lasting = std::hypot(noise, std::sqrt(balance_.cut_off),
                                    model_error(balance_, std::sqrt(own.unexplained)));
  return fault > lasting;
}

std::optional<Refinement> Setup::refine(const Exposure& frame, const Balance& balance, Value* wave,
                                        bool insist) {
  const Dims& shape = work_->grid.shape;
  const Sideband& sideband = geometry_.sideband;
  if (!refiner_) {
    refiner_ = std::make_unique<Refiner>(
        work_->device, shape, Sideband{sideband.carrier, sideband.pupil + sideband.sweep(shape)},
        options_);
  }
  Value* better = work_->spare.reserve(shape.count());
  direct_.fringes().for_each_pixel([=](Index i, Value turn) { store(better[i], wave[i] * turn); });
  Refinement done{gain_};
  std::vector<float> envelope;
  for (int round = 0; round < kEnvelopeRounds; ++round) {
    const bool was_flat = envelope.empty();
    if (!options_.self_referenced)
      envelope = fit_envelope(work_->grid, frame, better, done.gain, envelope);
    if (round > 0 && was_flat && envelope.empty()) break;
    const Index products = done.products;
    done = refiner_->refine(frame, better, done.gain, envelope);
    done.products += products;
    if (done.products == 0 || !std::isfinite(done.gain)) return std::nullopt;
  }
  direct_.fringes().for_each_pixel(
      [=](Index i, Value turn) { store(better[i], better[i] * conj(turn)); });
  const double change2 = work_->device.sum<1>(
      shape.count(), [=](Index i) { return std::array{abs2(better[i] - wave[i])}; })[0];
  const double change = std::sqrt(change2 / static_cast<double>(shape.count()));
  const bool is_nearer = change > std::sqrt(2.0) * model_error(balance, done.misfit);
  if (!std::isfinite(change) || !(is_nearer || insist)) return std::nullopt;
  work_->device.for_each(shape.count(), [=](Index i) { store(wave[i], better[i]); });
  return done;
}

Findings Setup::finish(const Exposure& frame, const Balance& balance, double energy,
                       const std::optional<Refinement>& refined, Value* wave, const Value* factors,
                       std::uint8_t* valid) {
  const bool own_beam = options_.self_referenced;
  Blocks blocks(work_->grid, frame, wave, geometry_.sideband.pupil);
  Findings found{geometry_, frame, blocks.cover(balance.noise * band_share()), balance};
  if (valid != nullptr) blocks.mark(frame, valid);
  Coverage& coverage = found.coverage;

  const double gain = refined ? refined->gain : gain_;
  const double reference = own_beam ? 1 : full_contrast_reference(energy, gain_ * energy_ > 0.5);
  found.residual = direct_.finish(frame, wave, gain, std::sqrt(frame.mean / reference), factors);
  if (refined)
    std::tie(found.residual, found.products) = std::pair(refined->residual, refined->products);
  const double ratio2 = own_beam ? std::pow(coverage.contrast, -2) : 1 / (gain * energy);
  found.dominance = std::sqrt(std::max(ratio2 - 1, 0.0));
  if (own_beam) coverage.visibility = std::min(2 * coverage.contrast, 1.0);
  found.leak = leak_ * energy / energy_;

  const double noise = noise_error(balance);
  double error = 0;
  if (refined) {
    error = std::hypot(noise, model_error(balance, refined->misfit), coverage.clipping);
    // Directions weaken as the sample nears the reference, where their spectra overlap.
    if (found.leak > noise)
      error *= 1 + std::min(std::pow(gain * gain * energy, 2), kMostWeakening);
  } else if (own_beam) {
    const double ringing = ringing_of(work_->grid.shape, geometry_.sideband.pupil);
    error = std::hypot(noise, ringing * coverage.contrast, found.residual);
  } else {
    const double beside = std::sqrt(std::max(balance.interference - (noise * noise), 0.0));
    error = std::hypot(noise, filter_error(frame, coverage, std::max(found.leak, beside)));
  }
  const double cut_off = std::max(balance.cut_off - (missing_power(frame, coverage) / 2), 0.0);
  found.error = std::hypot(error, std::sqrt(cut_off), std::sqrt(coverage.gaps) * coverage.size);
  return found;
}

}  // namespace fastphase::hologram
