#include "hologram/outline.hpp"

#include <algorithm>

namespace fastphase::hologram {
namespace {

// In cells: an edge is read this far inside its circle.
constexpr double kSmallestRadius = 5;
// An unscattered beam lies in the pupil, and off its rim by no more than this share of the radius.
constexpr double kDeepestBeam = 1.1;
constexpr double kFarthestBeam = 1.05;
// A sideband with no round edge ends at this share of its peak, or this many times the power
// elsewhere on its ring, and keeps clear of zero by the next share of its distance.
constexpr double kBlobLevel = 0.03;
constexpr double kBlobOverRing = 3;
constexpr double kBlobClearance = 0.2;
constexpr double kBlobFilling = 0.7;

}  // namespace

Sideband best_circle(const PowerMap& map, std::optional<Place> inside,
                     std::optional<double> pupil) {
  Sideband best;
  double best_score = -std::numeric_limits<double>::infinity();
  const auto consider = [&](const Sideband& circle) {
    const double distance = std::sqrt(std::norm(circle.carrier));
    const bool placed = inside ? std::norm(circle.carrier - *inside) <= circle.pupil * circle.pupil
                               : distance <= (kFarthestBeam * circle.pupil) + map.cell();
    if (!placed || circle.pupil < kSmallestRadius * map.cell() ||
        circle.pupil > (kDeepestBeam * distance) + map.cell()) {
      return;
    }
    const double score = map.rim_score(circle);
    if (score > best_score) std::tie(best_score, best) = std::pair(score, circle);
  };
  for (Index i = 0; i < map.size(); ++i) {
    if ((i / map.side()) % 2 == 1 || (i % map.side()) % 2 == 1) continue;
    if (pupil) consider({map.place_of(i), *pupil});
    for (auto cells = static_cast<Index>(kSmallestRadius); !pupil && 3 * cells < map.side();
         cells += 2) {
      consider({map.place_of(i), static_cast<double>(cells) * map.cell()});
    }
  }
  for (const double cells : {1.0, 1.0, 0.5, 0.5, 0.25}) {
    const Sideband from = best;
    const std::array moves{-cells * map.cell(), 0.0, cells * map.cell()};
    for (const double down : moves) {
      for (const double across : moves) {
        for (const double growth : moves) {
          consider({from.carrier + Place(down, across), pupil.value_or(from.pupil + growth)});
        }
      }
    }
  }
  return best;
}

Sideband blob_about(const PowerMap& map, Place place) {
  const std::vector<double> smooth = map.blurred(map.powers(), 1);
  const auto offset = [&](Index i) { return wrapped(map.place_of(i) - place); };
  double level = 0;
  for (Index i = 0; i < map.size(); ++i) {
    if (length_of(offset(i)) <= kEnergyReach * map.cell())
      level = std::max(level, kBlobLevel * smooth[i]);
  }
  std::vector<double> inside = map.isotropic();
  for (Index i = 0; i < map.size(); ++i) {
    const bool near = length_of(offset(i)) < (1 - kBlobClearance) * std::abs(place);
    inside[i] = near && smooth[i] > std::max(level, kBlobOverRing * inside[i]) ? 1 : 0;
  }
  inside = map.blurred(inside, 1);
  std::vector<Place> cells;
  Place middle;
  for (Index i = 0; i < map.size(); ++i) {
    if (inside[i] > kBlobFilling) middle += cells.emplace_back(offset(i));
  }
  if (cells.empty()) return {place, std::abs(place) / 3};
  middle /= static_cast<double>(cells.size());
  double radius = 0;
  for (const Place& cell : cells) radius = std::max(radius, std::abs(cell - middle) + map.cell());
  return {place + middle, std::min(radius, (1 - (kBlobClearance / 2)) * std::abs(place + middle))};
}

std::optional<double> cliff_about(const PowerMap& map, Place carrier, double most) {
  const double step = map.cell() / 4;
  const double smallest = kSmallestRadius * map.cell();
  std::optional<Sideband> best;
  double best_score = 0;
  for (Index i = 0; smallest + (static_cast<double>(i) * step) <= kDeepestBeam * most; ++i) {
    const Sideband circle{carrier, smallest + (static_cast<double>(i) * step)};
    const double score = map.rim_score(circle);
    if (score > best_score) std::tie(best_score, best) = std::pair(score, circle);
  }
  return best && map.is_cliff(*best) ? std::optional(best->pupil) : std::nullopt;
}

}  // namespace fastphase::hologram
