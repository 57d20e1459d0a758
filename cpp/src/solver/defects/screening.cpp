#include "solver/defects/screening.hpp"

#include <map>

namespace fastphase {
namespace {

constexpr double kUnmeasured = std::numeric_limits<double>::quiet_NaN();

// A pixel that is this many times the mean can derail a fit. y is band-limited, so a true peak has
// a neighbour within two pixels, along every axis, with far more than this share of it.
constexpr double kHotOverMean = 8;
constexpr double kLeastNeighborShare = 0.1;
// Each round lowers the mean, which may show the next.
constexpr int kHotRounds = 3;
// So many photons do not arrive, or stay away, by chance: five standard deviations.
constexpr double kManyPhotons = 25;

// The largest value is a ceiling if it is this much commoner than each of the few just below it.
constexpr Index kLeastSaturated = 4;
constexpr double kCeilingCrowd = 3;
constexpr std::size_t kValuesBelowCeiling = 4;
// Light that saturates also comes this near to the ceiling, which pixels stuck there do not.
constexpr double kNearCeiling = 0.8;
// A dark frame or a flat field spreads the ceiling over about this share of itself. Fringes crowd
// their own top too, but with 2.4 times the pixels of the next band, and at twice their mean.
constexpr double kCeilingBand = 1.0 / 32;
constexpr double kBandCrowd = 4;
constexpr double kLeastCeilingOverMean = 2.5;
constexpr double kLeastInBand = 25;

// Speckle has true zeros, but not this many side by side among bright pixels.
constexpr std::size_t kSmallestDeadPatch = 4;
constexpr std::size_t kCommonZeros = 100;

// A plane's mean is off if it stands this many deviations from those within reach...
constexpr double kSeamDeviations = 7;
constexpr Index kSeamReach = 4;
// ...while it varies no more than this much beyond most. An object's own streak has a peak on it.
constexpr double kSeamSpread = 1.5;

/// What one photon adds to y, if y shows it: 1 in whole numbers, or the least positive value of a
/// frame in which zeros are common. Otherwise 0.
double photon_of(const std::vector<double>& y) {
  constexpr double kCommon = 0.1;
  double least = std::numeric_limits<double>::infinity();
  bool integers = true;
  double zeros = 0;
  for (const double value : y) {
    if (value > 0) least = std::min(least, value);
    if (value == 0) ++zeros;
    integers = integers && !(std::fabs(value - std::nearbyint(value)) > 0);
  }
  if (zeros > kCommon * static_cast<double>(y.size())) {
    // The least value of a frame that is not sparse is no photon, and is then not repeated.
    if (std::count(y.begin(), y.end(), least) >= kLeastSaturated) return least;
  }
  return integers ? 1 : 0;
}

class Screen {
 public:
  Screen(const PixelGrid& grid, std::vector<double> y)
      : grid_(grid), y_(std::move(y)), photon_(photon_of(y_)) {}

  Suspects run() {
    find_ceiling();
    for (int axis = 0; grid_.rank() > 1 && axis < grid_.rank(); ++axis) find_stuck_planes(axis);
    find_dead_patches();
    for (int round = 0; round < kHotRounds && find_hot_pixels(); ++round) {
    }
    // Hot pixels may have stood above it.
    if (!found_.pixels.empty()) find_ceiling();
    if (found_.ceiling == 0) find_soft_ceiling();
    for (int axis = 0; grid_.rank() > 1 && axis < grid_.rank(); ++axis) find_seams(axis);
    return std::move(found_);
  }

 private:
  struct Profile {
    std::vector<double> means;
    std::vector<double> spreads;
    std::vector<double> counts;
  };

  [[nodiscard]] Index size() const { return static_cast<Index>(y_.size()); }

  void take_out(Index pixel, std::vector<Index>& list) {
    if (std::isnan(y_[pixel])) return;
    y_[pixel] = kUnmeasured;
    list.push_back(pixel);
  }

  void find_ceiling() {
    std::map<double, Index> top;
    for (const double value : y_) {
      if (std::isnan(value) || (top.size() > kValuesBelowCeiling && value < top.begin()->first)) {
        continue;
      }
      ++top[value];
      if (top.size() > kValuesBelowCeiling + 1) top.erase(top.begin());
    }
    if (top.size() <= kValuesBelowCeiling) return;
    const auto [ceiling, saturated] = *top.rbegin();
    Index below = -saturated;
    for (const auto& entry : top) below += entry.second;
    const double usual = static_cast<double>(below) / kValuesBelowCeiling;
    if (saturated < kLeastSaturated || static_cast<double>(saturated) <= kCeilingCrowd * usual)
      return;
    if (std::next(top.rbegin())->first > kNearCeiling * ceiling) found_.ceiling = ceiling;
    for (Index pixel = 0; pixel < size(); ++pixel) {
      if (y_[pixel] == ceiling) take_out(pixel, found_.certain);
    }
  }

  void find_soft_ceiling() {
    double top = 0;
    for (const double value : y_) top = value > top ? value : top;
    const double edge = (1 - kCeilingBand) * top;
    double in_band = 0;
    double below = 0;
    double excess = 0;
    for (const double value : y_) {
      in_band += value >= edge ? 1 : 0;
      below += value < edge && value >= (2 * edge) - top ? 1 : 0;
      excess += std::isnan(value) ? 0 : top - (kLeastCeilingOverMean * value);
    }
    if (!(excess > 0) || in_band < std::max(kLeastInBand, kBandCrowd * below)) return;
    if (below > 0) found_.ceiling = edge;
    for (Index pixel = 0; pixel < size(); ++pixel) {
      if (y_[pixel] >= edge) take_out(pixel, found_.certain);
    }
  }

  [[nodiscard]] Profile profile_along(int axis) const {
    Profile profile;
    for (Index index = 0; index < grid_.length(axis); ++index) {
      double first = kUnmeasured;
      double count = 0;
      double sum = 0;
      double squares = 0;
      grid_.for_each_in({axis, index}, [&](Index pixel) {
        if (std::isnan(y_[pixel])) return;
        if (count++ == 0) first = y_[pixel];
        sum += y_[pixel] - first;
        squares += (y_[pixel] - first) * (y_[pixel] - first);
      });
      if (count < kSmallestPlane) count = kUnmeasured;
      profile.means.push_back(first + (sum / count));
      profile.spreads.push_back(std::sqrt((squares / count) - std::pow(sum / count, 2)));
      profile.counts.push_back(count);
    }
    return profile;
  }

  /// A plane of one value is a gap's code, unless it is dark and so are the planes beside it.
  void find_stuck_planes(int axis) {
    const Profile profile = profile_along(axis);
    const Index length = grid_.length(axis);
    const auto light_beside = [&](Index index, Index direction) {
      for (Index steps = 1; steps < length; ++steps) {
        const Index other = wrap(index + (direction * steps), length);
        if (profile.spreads[other] > 0) return profile.means[other] * profile.counts[index];
      }
      return kUnmeasured;
    };
    for (Index index = 0; index < length; ++index) {
      if (profile.spreads[index] != 0) continue;
      const double expected = std::min(light_beside(index, -1), light_beside(index, 1));
      if (std::isnan(expected) ||
          (profile.means[index] == 0 && expected <= kManyPhotons * photon_)) {
        continue;
      }
      grid_.for_each_in({axis, index}, [&](Index pixel) { take_out(pixel, found_.certain); });
    }
  }

  /// Patches of one value, at or below zero, among bright pixels: an unmarked beamstop or module.
  void find_dead_patches() {
    std::vector<bool> seen(y_.size());
    std::vector<std::pair<std::vector<Index>, double>> patches;
    std::vector<double> beside_lone;
    for (Index first = 0; first < size(); ++first) {
      if (seen[first] || !(y_[first] <= 0)) continue;
      std::vector<Index> patch{first};
      std::vector<double> rim;
      seen[first] = true;
      for (std::size_t next = 0; next < patch.size(); ++next) {
        for (int side = 0; side < 2 * grid_.rank(); ++side) {
          const Index other = grid_.neighbor(patch[next], side / 2, side % 2 == 0 ? -1 : 1);
          if (y_[other] != y_[first]) {
            rim.push_back(y_[other]);
          } else if (!seen[other]) {
            seen[other] = true;
            patch.push_back(other);
          }
        }
      }
      if (patch.size() >= kSmallestDeadPatch) {
        patches.emplace_back(std::move(patch), median(std::move(rim)));
      } else if (photon_ == 0) {
        beside_lone.push_back(median(std::move(rim)));
      }
    }
    // Where lone zeros are common they are darkness, and what lies beside them is about a photon.
    const double photon = beside_lone.size() >= kCommonZeros ? median(beside_lone) : photon_;
    for (const auto& [patch, beside] : patches) {
      if (!(beside > kManyPhotons * photon)) continue;
      for (const Index pixel : patch) take_out(pixel, found_.pixels);
    }
  }

  [[nodiscard]] bool is_isolated(Index pixel) const {
    for (int axis = 0; axis < grid_.rank(); ++axis) {
      double highest = kUnmeasured;
      for (const Index steps : {-2, -1, 1, 2}) {
        highest = std::fmax(highest, y_[grid_.neighbor(pixel, axis, steps)]);
      }
      if (highest < kLeastNeighborShare * y_[pixel]) return true;
    }
    return false;
  }

  bool find_hot_pixels() {
    double count = 0;
    double sum = 0;
    double least = 0;
    for (const double value : y_) {
      if (std::isnan(value)) continue;
      ++count;
      sum += value;
      least = std::min(least, value);
    }
    // Noise goes about as far above zero as below.
    const double bar =
        std::max(kHotOverMean * std::max(sum / count, -least), kManyPhotons * photon_);
    std::vector<Index> hot;
    for (Index pixel = 0; pixel < size(); ++pixel) {
      if (y_[pixel] > bar && is_isolated(pixel)) hot.push_back(pixel);
    }
    for (const Index pixel : hot) take_out(pixel, found_.pixels);
    return !hot.empty();
  }

  /// A plane that is too bright or too dim as a whole. A fit would turn it into a line in x.
  void find_seams(int axis) {
    const Profile profile = profile_along(axis);
    const Index length = grid_.length(axis);
    if (length <= 4 * kSeamReach) return;
    std::vector<double> baselines(length);
    std::vector<double> steps(length);
    std::vector<double> hops(length);
    for (Index index = 0; index < length; ++index) {
      baselines[index] = median_near(profile.means, index, kSeamReach);
      steps[index] = std::fabs(profile.means[index] - profile.means[wrap(index + 2, length)]);
      // An object's edge makes the means alternate.
      hops[index] = std::fabs(profile.means[index] - profile.means[wrap(index + 1, length)]);
    }
    const double typical = median(steps);
    const double typical_spread = median(profile.spreads);
    std::vector<double> scores(length);
    for (Index index = 0; index < length; ++index) {
      const double near = std::fmax(median_near(steps, index, 2 * kSeamReach),
                                    median_near(hops, index, 2 * kSeamReach));
      const double deviation = std::fmax(typical, near) / (std::sqrt(2.0) * kNormalMedian);
      const double gain = std::max(profile.means[index] / baselines[index], 1.0);
      const double off = profile.means[index] - baselines[index];
      if (profile.spreads[index] < kSeamSpread * gain * typical_spread &&
          std::fabs(off) * profile.counts[index] > kManyPhotons * photon_) {
        scores[index] = off / deviation;
      }
    }
    for (Index index = 0; index < length; ++index) {
      const double score = std::fabs(scores[index]);
      const double sign = std::copysign(1.0, scores[index]);
      const double beside =
          std::fmax(sign * scores[wrap(index - 1, length)], sign * scores[wrap(index + 1, length)]);
      // A seam is often two planes wide, and their evidence adds.
      const bool pair = std::fmin(score, beside) > kSeamDeviations / 2 &&
                        score + beside > std::sqrt(2.0) * kSeamDeviations;
      if (score > kSeamDeviations || pair) found_.planes.push_back({axis, index});
    }
  }

  PixelGrid grid_;
  std::vector<double> y_;
  double photon_;
  Suspects found_;
};

bool has_odd_plane(const std::vector<double>& sums) {
  const double middle = median(sums);
  std::vector<double> distances;
  distances.reserve(sums.size());
  for (const double sum : sums) distances.push_back(std::fabs(sum - middle));
  const double farthest = *std::max_element(distances.begin(), distances.end());
  // A little below the bar of the search itself, whose baseline is a local one.
  return farthest > (kSeamDeviations - 2) * median(distances) / kNormalMedian;
}

}  // namespace

bool worth_screening(const Context& context) {
  Inspector& inspector = context.backend.inspector();
  const Extremes extremes = inspector.extremes(context.y);
  if (extremes.most > kHotOverMean || extremes.at_most >= kLeastSaturated ||
      extremes.dark >= static_cast<Index>(kSmallestDeadPatch)) {
    return true;
  }
  if (context.problem.grid.rank == 1) return false;
  const auto planes = inspector.plane_sums(context.y);
  return std::any_of(planes.begin(), planes.end(), has_odd_plane);
}

Suspects screen(const PixelGrid& grid, std::vector<double> y) {
  return Screen(grid, std::move(y)).run();
}

}  // namespace fastphase
