#include "solver/search/ensemble.hpp"

#include <utility>

#include "rasters/alignment.hpp"
#include "rasters/statistics.hpp"

namespace fastphase {
namespace {

// A start joins the mean if its mismatch is within this factor of the best's, and its distance
// within the next of the nearest one's.
constexpr double kAsGood = 1.5;
constexpr double kAsNear = 1.5;
constexpr double kNearEnough = 0.3;

}  // namespace

void Ensemble::side_by_side(Index count, FunctionRef<void(Index, Worker&)> job) {
  if (count == 1 || helpers_.empty()) {
    for (Index task = 0; task < count; ++task) job(task, *worker_);
    return;
  }
  const Index turn = std::min(count, static_cast<Index>(helpers_.size()));
  ThreadPool(static_cast<int>(helpers_.size())).run_guarded(turn, [&](Index slot, int /*thread*/) {
    for (Index task = slot; task < count; task += turn) job(task, *helpers_[slot]);
  });
}

void Ensemble::move_to(std::size_t number, std::vector<Start>& starts) {
  const auto count = static_cast<Index>(starts.size());
  const bool carries = !starts.front().field.empty();
  if (carries) {
    side_by_side(count, [&](Index i, Worker& worker) {
      starts[i].field = to_spectrum(worker, starts[i].field);
    });
  }
  const SpectrumOrder before = std::exchange(level_, {});
  helpers_ = split(*worker_, count, pyramid_->grids()[number].count());
  aim(number);
  if (!carries) return;
  side_by_side(count, [&](Index i, Worker& worker) {
    Start& start = starts[i];
    start.field = to_object(worker, before.moved(worker, start.field, level_));
    start.support = regridded(worker, start.support, level_.grid);
    start.level *= static_cast<float>(std::sqrt(static_cast<double>(before.grid.count()) /
                                                static_cast<double>(level_.grid.count())));
  });
}

Wave Ensemble::run(Worker& worker, Start& start, const Pass& pass) const {
  const Iterate last =
      project(worker, level_.target, std::move(start.field), start.support, pass, start.camera);
  start.field = last.field;
  return last.projected;
}

// Generalised cross-validation.
void Ensemble::score(Worker& worker, Start& start) const {
  constexpr double kLeastFreedom = 0.1;
  start.mismatch = measure(worker, level_.target, start.field, start.camera);
  start.area = count_of(worker, start.support);
  start.score = start.mismatch.amplitudes /
                std::pow(std::max(1 - (2 * start.area / level_.measured), kLeastFreedom), 2);
  if (std::isnan(start.score)) start.score = std::numeric_limits<double>::infinity();
}

void Ensemble::finish(Start& start) const {
  Dims box = start.corner = level_.grid;
  for (int axis = 0; axis < box.rank; ++axis) {
    const Stretch used = used_stretch(*worker_, start.support, axis);
    start.corner[axis] = used.first;
    box[axis] = std::max(used.end - used.first, Index{1});
  }
  start.field = remapped(*worker_, start.field, box,
                         [&](int axis, Index i) { return start.corner[axis] + i; });
}

Consensus Ensemble::alone(const Start& start, Set& sample) const {
  const auto source = [&](int axis, Index i) { return i - start.corner[axis]; };
  const Wave object = remapped(*worker_, start.field, level_.grid, source);
  sample = sample_of(*worker_, object, start.support);
  return {to_spectrum(*worker_, object),
          std::nullopt,
          energy_of(*worker_, object, sample),
          count_of(*worker_, sample),
          {}};
}

Consensus Ensemble::compare(const std::vector<Start>& finished, Index chosen) {
  const Start& best = finished[chosen];
  const auto witness = [&](Index other) -> const Start& {
    return finished[other < chosen ? other : other + 1];
  };
  Set sample;
  Consensus consensus = alone(best, sample);
  const auto others = static_cast<Index>(finished.size()) - 1;
  if (others == 0) return consensus;

  // A spectrum is made anew when it is needed, since all of them would take much memory.
  std::vector<Alignment> alignments(others);
  const auto aligned_spectrum = [&](Index other) {
    return aligned(*worker_, to_spectrum(*worker_, witness(other).field, level_.grid),
                   alignments[other], level_);
  };
  const auto recorded = level_.tables([&](int axis, Index frequency) {
    return Complex<float>{pyramid_->recorded_share(axis, frequency), 0};
  });
  std::vector<double> distances(others);
  side_by_side(others, [&](Index other, Worker& worker) {
    Wave spectrum = to_spectrum(worker, witness(other).field, level_.grid);
    alignments[other] = alignment_of(worker, spectrum, consensus.spectrum, level_);
    spectrum = aligned(worker, std::move(spectrum), alignments[other], level_);
    spectrum = combined(worker, {1, 0}, std::move(spectrum), -1, consensus.spectrum);
    const Wave difference = to_object(worker, modulated(worker, std::move(spectrum), recorded));
    const double sum = energy_off_reference(worker, difference, best.support, sample);
    distances[other] = std::fmin(std::sqrt(sum / consensus.sample_energy), 2);
  });
  const auto nearest = std::min_element(distances.begin(), distances.end()) - distances.begin();
  consensus.spread = distances[nearest];
  const double filling = std::min(2 * best.area / static_cast<double>(level_.grid.count()), 0.5);
  consensus.transfer = transfer_of(
      *worker_,
      powers_of(*worker_, level_.target.amplitudes, best.camera.background, consensus.spectrum,
                aligned_spectrum(nearest), 2 * filling / (1 - filling)),
      level_, pyramid_->pattern().grid());

  float count = 1;
  for (Index other = 0; other < others; ++other) {
    if (distances[other] > std::min(kAsNear * distances[nearest], kNearEnough) ||
        witness(other).score > kAsGood * best.score) {
      continue;
    }
    const float share = 1 / ++count;
    consensus.spectrum = combined(*worker_, {1 - share, 0}, std::move(consensus.spectrum), share,
                                  aligned_spectrum(other));
  }
  return consensus;
}

}  // namespace fastphase
