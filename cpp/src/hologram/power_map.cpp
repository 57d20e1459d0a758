#include "hologram/power_map.hpp"

#include <algorithm>
#include <numeric>

namespace fastphase::hologram {
namespace {

// A cell holds at least four bins, so that its logarithm is steady.
constexpr Index kMostCells = 128;
// Powers below this share of the mean are rounding.
constexpr double kDynamicRange = 1e-9;
constexpr Index kSectors = 48;
// An edge is read this many cells to either side, beyond the window's blur. The drop over three
// times the distance takes out any steady slope.
constexpr double kEdgeReach = 1.5;
// At a cliff the power halves, on two thirds of the sectors, of which a quarter must be in sight.
constexpr double kCliffDrop = 0.7;
constexpr double kCliffExceptions = 1.0 / 3;

}  // namespace

double quantile(std::vector<double> values, double share) {
  if (values.empty()) return 0;
  const auto nth = values.begin() + static_cast<Index>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), nth, values.end());
  return *nth;
}

PowerMap::PowerMap(const Grid<float>& grid, const std::vector<Value>& spectrum)
    : side_(std::min({kMostCells, grid.shape[0] / 2, grid.shape[1] / 2})), powers_(size()) {
  const auto cells_of = [&](std::vector<Index> cycles) {
    const double width = static_cast<double>(side_) / static_cast<double>(cycles.size());
    for (Index& at : cycles) {
      at = wrap(static_cast<Index>(std::floor((static_cast<double>(at) * width) + 0.5)), side_);
    }
    return cycles;
  };
  const std::vector<Index> rows = cells_of(grid.rows);
  std::vector<double> counts(size());
  const Value* value = spectrum.data();
  for (const Index column : cells_of(grid.columns)) {
    for (const Index row : rows) {
      powers_[(row * side_) + column] += abs2(*value++);
      ++counts[(row * side_) + column];
    }
  }
  const double mean =
      std::accumulate(powers_.begin(), powers_.end(), 0.0) / static_cast<double>(spectrum.size());
  for (Index i = 0; i < size(); ++i) {
    powers_[i] = (powers_[i] / counts[i]) + (kDynamicRange * std::max(mean, kDynamicRange));
    logs_.push_back(std::log(powers_[i]));
  }
  for (Index sector = 0; sector < kSectors; ++sector) {
    outward_.push_back(std::polar(1.0, 2 * math::kPi * static_cast<double>(sector) / kSectors));
  }
}

Place PowerMap::place_of(Index cell_number) const {
  const auto frequency = [&](Index at) {
    return static_cast<double>(2 * at < side_ ? at : at - side_) * cell();
  };
  return {frequency(cell_number / side_), frequency(cell_number % side_)};
}

double PowerMap::log_at(Place place) const {
  const auto split = [&](double frequency) {
    const double at = (frequency - std::floor(frequency)) * static_cast<double>(side_);
    const Index first = std::min(static_cast<Index>(at), side_ - 1);
    return std::tuple(first, first + 1 == side_ ? 0 : first + 1, at - static_cast<double>(first));
  };
  const auto [top, bottom, down] = split(place.real());
  const auto along = [&, columns = split(place.imag())](Index row) {
    const auto [left, right, across] = columns;
    return ((1 - across) * logs_[(row * side_) + left]) + (across * logs_[(row * side_) + right]);
  };
  return ((1 - down) * along(top)) + (down * along(bottom));
}

std::vector<double> PowerMap::blurred(std::vector<double> values, Index reach) const {
  // Each pass blurs along the rows and transposes.
  for (int pass = 0; pass < 2; ++pass) {
    std::vector<double> means(values.size());
    for (Index row = 0; row < side_; ++row) {
      for (Index column = 0; column < side_; ++column) {
        double sum = 0;
        for (Index step = -reach; step <= reach; ++step) {
          sum += values[(row * side_) + wrap(column + step, side_)];
        }
        means[(column * side_) + row] = sum / static_cast<double>((2 * reach) + 1);
      }
    }
    values = std::move(means);
  }
  return values;
}

std::vector<double> PowerMap::isotropic() const {
  const auto ring_of = [&](Index i) { return std::lrint(std::abs(place_of(i)) / cell()); };
  std::vector<std::vector<double>> rings(side_);
  for (Index i = 0; i < size(); ++i) rings[ring_of(i)].push_back(powers_[i]);
  for (std::vector<double>& ring : rings) ring = {quantile(ring, 0.25)};
  std::vector<double> levels(size());
  for (Index i = 0; i < size(); ++i) levels[i] = rings[ring_of(i)].front();
  return levels;
}

template <class F>
void PowerMap::for_each_drop(const Sideband& circle, const F& visit) const {
  const double clearance = circle.pupil + (2 * kEdgeReach * cell());
  for (const Place& outward : outward_) {
    const Place rim = circle.carrier + (circle.pupil * outward);
    if (std::norm(wrapped(rim + circle.carrier)) <= clearance * clearance) continue;
    const Place step = kEdgeReach * cell() * outward;
    visit((1.5 * (log_at(rim - step) - log_at(rim + step))) -
          (0.5 * (log_at(rim - (3.0 * step)) - log_at(rim + (3.0 * step)))));
  }
}

double PowerMap::rim_score(const Sideband& circle) const {
  double sum = 0;
  for_each_drop(circle, [&](double drop) { sum += drop; });
  return sum * std::sqrt(circle.pupil);
}

bool PowerMap::is_cliff(const Sideband& circle) const {
  std::vector<double> drops;
  for_each_drop(circle, [&](double drop) { drops.push_back(drop); });
  return drops.size() >= kSectors / 4 && quantile(drops, kCliffExceptions) > kCliffDrop;
}

double PowerMap::prominence(const Sideband& circle) const {
  constexpr Index kRings = 4;
  double sum = 0;
  for (Index ring = 0; ring < kRings; ++ring) {
    const double radius = circle.pupil * (static_cast<double>(ring) + 0.5) / kRings;
    for (const Place& outward : outward_) {
      const Place place = circle.carrier + (radius * outward);
      sum += log_at(place) - log_at(place * Place(0, 1));
    }
  }
  return sum / (kRings * kSectors);
}

double PowerMap::share(const Sideband& circle) const {
  double inside = 0;
  for (Index i = 0; i < size(); ++i) inside += holds(circle, place_of(i)) ? powers_[i] : 0;
  return 2 * inside / std::accumulate(powers_.begin(), powers_.end(), 0.0);
}

double PowerMap::noise(const Sideband& circle) const {
  std::vector<double> distances;
  std::vector<double> outside;
  for (Index i = 0; i < size(); ++i) {
    const auto is_in = [&](Place carrier) {
      return std::abs(wrapped(place_of(i) - carrier)) <= circle.pupil + (2 * cell());
    };
    if (is_in(circle.carrier) || is_in(-circle.carrier)) continue;
    distances.push_back(std::abs(place_of(i)));
    outside.push_back(powers_[i]);
  }
  const double nearest = quantile(distances, 0.5);
  std::vector<double> far;
  for (std::size_t i = 0; i < outside.size(); ++i) {
    if (distances[i] >= nearest) far.push_back(outside[i]);
  }
  return quantile(far.empty() ? powers_ : far, 0.5);
}

}  // namespace fastphase::hologram
