#include "hologram/power_map.hpp"

#include <algorithm>
#include <numeric>

namespace fastphase::hologram {
namespace {

// A cell holds at least four bins, so that its logarithm is steady.
constexpr Index kMostCells = 128;
// Powers below this share of the mean are rounding.
constexpr double kDynamicRange = 1e-9;
constexpr double kLineOverMedian = 4;
constexpr Index kSectors = 48;
// An edge is read this many cells to either side, beyond the window's blur. The drop over three
// times the distance takes out any steady slope.
constexpr double kEdgeReach = 1.5;
// At a cliff the power halves, on two thirds of the sectors, of which a quarter must be in sight.
constexpr double kCliffDrop = 0.7;
constexpr double kCliffExceptions = 1.0 / 3;

}  // namespace

PowerMap::PowerMap(const Spectrum& spectrum)
    : side_(std::min({kMostCells, spectrum.grid().shape[0] / 2, spectrum.grid().shape[1] / 2})),
      powers_(size()),
      logs_(size()) {
  average(spectrum);
  const double mean =
      std::accumulate(powers_.begin(), powers_.end(), 0.0) / static_cast<double>(size());
  spectrum.grid().device->for_each(size(), [floor = kDynamicRange * std::max(mean, kDynamicRange),
                                            powers = powers_.data(), logs = logs_.data()](Index i) {
    powers[i] += floor;
    logs[i] = math::log(powers[i]);
  });
  const auto frequency = [&](Index at) {
    return static_cast<double>(2 * at < side_ ? at : at - side_) * cell();
  };
  places_.reserve(size());
  for (Index row = 0; row < side_; ++row) {
    for (Index column = 0; column < side_; ++column)
      places_.emplace_back(frequency(row), frequency(column));
  }
  for (Index sector = 0; sector < kSectors; ++sector) {
    outward_.push_back(std::polar(1.0, 2 * math::kPi * static_cast<double>(sector) / kSectors));
  }
  find_isotropic();
}

void PowerMap::average(const Spectrum& spectrum) {
  const Grid<float>& grid = spectrum.grid();
  const auto members_of = [&](const std::vector<Index>& cycles) {
    std::vector<std::vector<Index>> members(side_);
    const double width = static_cast<double>(side_) / static_cast<double>(cycles.size());
    for (std::size_t i = 0; i < cycles.size(); ++i) {
      const double at = std::floor((static_cast<double>(cycles[i]) * width) + 0.5);
      members[wrap(static_cast<Index>(at), side_)].push_back(static_cast<Index>(i));
    }
    return members;
  };
  const auto rows = members_of(grid.rows);
  const auto lines = members_of(grid.columns);
  const Index length = grid.shape[0];
  grid.device->for_each_scalar(side_, grid.shape.count() / side_, [&](Index column) {
    std::vector<float> sums(length);
    for (const Index line : lines[column]) {
      cpu::vectorized([&] {
        cpu::vector_loop(0, length,
                         [to = sums.data(), from = spectrum.values() + (line * length)](Index i) {
                           to[i] += abs2(from[i]);
                         });
      });
    }
    for (Index row = 0; row < side_; ++row) {
      double sum = 0;
      for (const Index i : rows[row]) sum += sums[i];
      powers_[(row * side_) + column] =
          sum / static_cast<double>(rows[row].size() * lines[column].size());
    }
  });
}

void PowerMap::find_isotropic() {
  std::vector<std::vector<double>> rings(side_);
  std::vector<std::size_t> numbers(size());
  for (Index i = 0; i < size(); ++i) {
    numbers[i] = static_cast<std::size_t>(std::lrint(length_of(places_[i]) / cell()));
    // The other half mirrors this one.
    if (2 * i < size() + (2 * side_)) rings[numbers[i]].push_back(powers_[i]);
  }
  for (std::vector<double>& ring : rings) ring = {quantile(ring, 0.25)};
  isotropic_.reserve(size());
  for (const std::size_t number : numbers) isotropic_.push_back(rings[number].front());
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
  const Index width = (2 * reach) + 1;
  const double share = 1 / static_cast<double>(width);
  std::vector<double> sums(side_ + width);
  // Each pass blurs along the rows and transposes.
  for (int pass = 0; pass < 2; ++pass) {
    std::vector<double> means(values.size());
    for (Index row = 0; row < side_; ++row) {
      for (Index i = 0; i < side_ + (2 * reach); ++i) {
        const Index column = i < reach ? i - reach + side_ : i - reach;
        sums[i + 1] = sums[i] + values[(row * side_) + (column < side_ ? column : column - side_)];
      }
      for (Index column = 0; column < side_; ++column) {
        means[(column * side_) + row] = (sums[column + width] - sums[column]) * share;
      }
    }
    values = std::move(means);
  }
  return values;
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
  // A few hundred cells give the median as well as all do.
  const Index stride = (size() / 2000) | 1;
  for (Index i = 0; i < size(); i += stride) {
    const auto is_in = [&](Place carrier) {
      return length_of(wrapped(place_of(i) - carrier)) <= circle.pupil + (2 * cell());
    };
    if (is_in(circle.carrier) || is_in(-circle.carrier)) continue;
    distances.push_back(length_of(place_of(i)));
    outside.push_back(powers_[i]);
  }
  const double nearest = quantile(distances, 0.5);
  std::vector<double> far;
  for (std::size_t i = 0; i < outside.size(); ++i) {
    if (distances[i] >= nearest) far.push_back(outside[i]);
  }
  if (far.empty()) far = powers_;
  // A small cell's median is well below its mean, and the mean of all would count stray lines.
  const double bar = kLineOverMedian * quantile(far, 0.5);
  far.erase(std::remove_if(far.begin(), far.end(), [bar](double power) { return power > bar; }),
            far.end());
  return std::accumulate(far.begin(), far.end(), 0.0) / static_cast<double>(far.size());
}

}  // namespace fastphase::hologram
