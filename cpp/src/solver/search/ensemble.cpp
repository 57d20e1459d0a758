#include "solver/search/ensemble.hpp"

#include "solver/search/alignment.hpp"

namespace fastphase {
namespace {

// Elements with this many times the level are a reference, on which any two starts agree.
constexpr float kReferenceOverLevel = 3;
// If less than this share of the support lies beyond their rim, they are the sample's own core.
// A volume has so few elements across that its rim is one wide.
constexpr int kReferenceRim = 3;
constexpr double kLeastSample = 0.3;
// A start joins the mean if its mismatch is within this factor of the best's, and its distance
// within the next of the nearest one's.
constexpr double kAsGood = 1.5;
constexpr double kAsNear = 1.5;
constexpr double kNearEnough = 0.3;

Flags sample_of(const Dims& grid, const Start& start) {
  const std::vector<float> soft = blurred(grid, amplitudes_of(start.field), 1);
  const float usual = quantile(soft, 0.6, [&](Index i) { return start.support[i] != 0; });
  Flags bright(soft.size());
  for (std::size_t i = 0; i < soft.size(); ++i)
    bright[i] = soft[i] > kReferenceOverLevel * usual ? 1 : 0;
  for (int ring = 0; ring < (grid.rank > 2 ? 1 : kReferenceRim); ++ring)
    bright = widened(grid, bright);
  Flags sample = start.support;
  for (std::size_t i = 0; i < soft.size(); ++i) sample[i] = bright[i] != 0 ? 0 : sample[i];
  const auto area = [](const Flags& set) {
    return static_cast<double>(std::count(set.begin(), set.end(), 1));
  };
  if (!(area(sample) > kLeastSample * area(start.support))) sample = start.support;
  // Any flat frame is one point's, so that is no finding.
  sample[std::max_element(soft.begin(), soft.end()) - soft.begin()] = 0;
  return sample;
}

}  // namespace

Ensemble::Ensemble(int threads, Index most_starts, int device)
    : threads_(threads),
      device_(device),
      pool_(static_cast<int>(std::min<Index>(threads, most_starts))) {}

void Ensemble::side_by_side(Index count, FunctionRef<void(Index, Projector&)> job) {
  // Fewer starts than threads share them out, so each has a projector of its own.
  const bool own = count <= static_cast<Index>(projectors_.size());
  const auto turn = own ? count : static_cast<Index>(projectors_.size());
  pool_.run_guarded(turn, [&](Index slot, int /*worker*/) {
    for (Index task = slot; task < count; task += turn) job(task, *projectors_[slot]);
  });
}

void Ensemble::move_to(const Pyramid& pyramid, std::size_t number, std::vector<Start>& starts) {
  const auto count = static_cast<Index>(starts.size());
  const bool carries = !starts.front().field.empty();
  if (carries) {
    side_by_side(count,
                 [&](Index i, Projector& projector) { projector.to_spectrum(starts[i].field); });
  }
  const SpectrumOrder before = level_;
  projectors_.clear();
  const Index workers = std::min<Index>(pool_.threads(), count);
  for (Index worker = 0; worker < workers; ++worker) {
    projectors_.push_back(
        make_projector(pyramid.grids()[number], threads_ / static_cast<int>(workers), device_));
  }
  aim(pyramid, number);
  if (!carries) return;
  side_by_side(count, [&](Index i, Projector& projector) {
    Start& start = starts[i];
    start.field = before.moved(start.field, level_);
    projector.to_object(start.field);
    start.support = regridded(start.support, before.grid, level_.grid);
    start.level *= static_cast<float>(std::sqrt(static_cast<double>(before.grid.count()) /
                                                static_cast<double>(level_.grid.count())));
  });
}

void Ensemble::aim(const Pyramid& pyramid, std::size_t number) {
  level_ = pyramid.level(number, projector());
  for (const auto& each : projectors_) each->aim(level_.target);
}

Consensus Ensemble::compare(const std::vector<Start>& finished, Index chosen, const Dims& field) {
  const Start& best = finished[chosen];
  const auto witness = [&](Index other) -> const Start& {
    return finished[other < chosen ? other : other + 1];
  };
  Consensus consensus;
  consensus.spectrum = best.field;
  projector().to_spectrum(consensus.spectrum);
  const Flags sample = sample_of(level_.grid, best);
  for (std::size_t i = 0; i < sample.size(); ++i) {
    consensus.sample_energy += sample[i] != 0 ? abs2(best.field[i]) : 0;
    consensus.sample_elements += sample[i];
  }
  const auto others = static_cast<Index>(finished.size()) - 1;
  if (others == 0) return consensus;

  std::vector<Wave> spectra(others);
  std::vector<double> distances(others);
  side_by_side(others, [&](Index other, Projector& projector) {
    Wave moved = witness(other).field;
    projector.to_spectrum(moved);
    moved = spectra[other] = aligned(std::move(moved), consensus.spectrum, level_, projector);
    projector.to_object(moved);
    double sum = 0;
    for (std::size_t i = 0; i < moved.size(); ++i) {
      const bool is_reference = best.support[i] != 0 && sample[i] == 0;
      sum += is_reference ? 0 : abs2(moved[i] - best.field[i]);
    }
    distances[other] = std::fmin(std::sqrt(sum / consensus.sample_energy), 2);
  });
  const auto nearest = std::min_element(distances.begin(), distances.end()) - distances.begin();
  consensus.spread = distances[nearest];
  consensus.transfer = transfer_of(consensus.spectrum, spectra[nearest], best, field);
  float count = 1;
  for (Index other = 0; other < others; ++other) {
    if (distances[other] > std::min(kAsNear * distances[nearest], kNearEnough) ||
        witness(other).score > kAsGood * best.score) {
      continue;
    }
    const float share = 1 / ++count;
    Wave& mean = consensus.spectrum;
    for (std::size_t i = 0; i < mean.size(); ++i)
      mean[i] = mean[i] + (share * (spectra[other][i] - mean[i]));
  }
  return consensus;
}

// The power that two starts share is what the mean of very many would keep. They also share the
// noise that they have absorbed, which is in proportion to what they have left.
Transfer Ensemble::transfer_of(const Wave& best, const Wave& other, const Start& start,
                               const Dims& field) const {
  const auto elements =
      static_cast<double>(std::count(start.support.begin(), start.support.end(), 1));
  const double filling = std::min(2 * elements / static_cast<double>(best.size()), 0.5);
  Shells shells(field);
  const auto square = [&](int axis, Index frequency) {
    return static_cast<float>(
        std::pow(static_cast<double>(frequency) / static_cast<double>(field[axis]), 2));
  };
  for_each_combined(level_.tables(square), std::plus<>(), [&](Index i, float frequency2) {
    const double amplitude = level_.target.amplitudes[i];
    if (std::isnan(amplitude)) return;
    const double left = amplitude - std::sqrt(abs2(best[i]) + start.camera.background);
    shells.add(frequency2, (amplitude * amplitude) - start.camera.background,
               dot(best[i], other[i]) - (2 * left * left * filling / (1 - filling)));
  });
  return shells.transfer();
}

}  // namespace fastphase
