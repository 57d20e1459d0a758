#include "hologram/geometry.hpp"

#include <algorithm>

namespace fastphase::hologram {
namespace {

// Slower fringes cannot be told from uneven light.
constexpr double kLowestCarrier = 0.03;
// A picture's own large features can look like fewer fringes than this.
constexpr double kFewestFringes = 6;
// Energy is gathered over this many cells to each side, so that a diffuse sideband outweighs a
// sensor's narrow lines.
constexpr Index kEnergyReach = 4;
// The brightest of a million speckles is 20 times their median, and a glint somewhat more.
constexpr double kPeakOverSurroundings = 300;
// A peak is placed on a grid of quarter bins, within two bins.
constexpr Index kFineSteps = 8;
constexpr double kFineStep = 0.25;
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
// Log ratios of power. A picture's own spectrum is seldom four times as strong one way as the
// other, and never rises outwards; a sideband that the caller vouches for need only show.
constexpr double kFoundProminence = 1.5;
constexpr double kGivenProminence = 0.3;
// With no peak, fringes hold at least this share of the variance. A picture's faint edges do not.
constexpr double kLeastShare = 0.02;
// A pupil with no edge ends this far, as a log ratio, above the faintest share of the cells.
constexpr double kAboveFloor = 0.7;
constexpr double kFloorShare = 0.1;

Place strongest(const PowerMap& map) {
  std::vector<double> excess = map.isotropic();
  for (Index i = 0; i < map.size(); ++i) {
    const double distance = std::abs(map.place_of(i));
    const double weight = distance >= kLowestCarrier ? distance * distance : 0;
    excess[i] = weight * std::max(map.powers()[i] - excess[i], 0.0);
  }
  excess = map.blurred(excess, kEnergyReach);
  return map.place_of(std::max_element(excess.begin(), excess.end()) - excess.begin());
}

/// Without the window, so that the ground counts as much as the middle of the frame.
Place sharpened(const Sight& frame, Place peak) {
  constexpr Index kCount = (2 * kFineSteps) + 1;
  const Dims& shape = frame.grid.shape;
  const auto wave = [](double frequency, Index step, Index length, Index at) {
    const double bins = static_cast<double>(step - kFineSteps) * kFineStep;
    const double cycles = frequency + (bins / static_cast<double>(length));
    return std::polar(1.0, -2 * math::kPi * cycles * static_cast<double>(at));
  };
  std::vector<Place> across(shape[1] * kCount);
  for (Index i = 0; i < shape[1] * kCount; ++i) {
    across[i] = wave(peak.imag(), i % kCount, shape[1], i / kCount);
  }
  std::vector<Place> sums(kCount * kCount);
  for (Index row = 0; row < shape[0]; ++row) {
    std::array<Place, kCount> line{};
    for (Index column = 0; column < shape[1]; ++column) {
      const double value = or_mean(frame.pixels[(row * shape[1]) + column]) - 1;
      for (Index j = 0; j < kCount; ++j) line[j] += value * across[(column * kCount) + j];
    }
    for (Index i = 0; i < kCount; ++i) {
      const Place down = wave(peak.real(), i, shape[0], row);
      for (Index j = 0; j < kCount; ++j) sums[(i * kCount) + j] += down * line[j];
    }
  }
  Index best = (kFineSteps * kCount) + kFineSteps;
  for (Index i = kCount; i < (kCount - 1) * kCount; ++i) {
    const bool inner = i % kCount > 0 && i % kCount < kCount - 1;
    if (inner && std::abs(sums[i]) > std::abs(sums[best])) best = i;
  }
  const auto offset = [&](Index step, Index stride, Index length) {
    const double before = std::abs(sums[best - stride]);
    const double after = std::abs(sums[best + stride]);
    const double lean = (after - before) / ((2 * std::abs(sums[best])) - before - after);
    const double steps =
        static_cast<double>(step - kFineSteps) + (std::fmin(std::fmax(lean, -1), 1) / 2);
    return steps * kFineStep / static_cast<double>(length);
  };
  return peak + Place(offset(best / kCount, kCount, shape[0]), offset(best % kCount, 1, shape[1]));
}

std::optional<Place> peak_near(const Sight& frame, Place place) {
  const double reach = 1.5 * (kEnergyReach + 1) * frame.map.cell();
  const Dims& shape = frame.grid.shape;
  std::vector<double> powers;
  double most = 0;
  Place peak;
  for (Index line = 0; line < shape.count(); line += shape[0]) {
    if (std::fabs(wrapped(frame.grid.place_of(line) - place).imag()) > reach) continue;
    for (Index bin = line; bin < line + shape[0]; ++bin) {
      const Place at = frame.grid.place_of(bin);
      if (std::abs(wrapped(at - place)) > reach || std::abs(at) < kLowestCarrier) continue;
      powers.push_back(abs2(frame.spectrum[bin]));
      if (powers.back() > most) std::tie(most, peak) = std::pair(powers.back(), at);
    }
  }
  // The flank of the light about zero is highest at the edge of the search, and is no peak.
  const bool rises = frame.map.log_at(peak) >
                     std::max(frame.map.log_at(peak / 2.0), frame.map.log_at(peak * Place(0, 1))) +
                         kFoundProminence;
  if (!rises || most <= kPeakOverSurroundings * quantile(powers, 0.5)) return std::nullopt;
  return peak;
}

/// The circle that best follows an edge. It holds `inside` or, with none, passes near zero.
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
    if (std::abs(offset(i)) <= kEnergyReach * map.cell())
      level = std::max(level, kBlobLevel * smooth[i]);
  }
  std::vector<double> inside = map.isotropic();
  for (Index i = 0; i < map.size(); ++i) {
    const bool near = std::abs(offset(i)) < (1 - kBlobClearance) * std::abs(place);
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

// A third of the carrier is always clear of the sample's own spectrum, and half is the usual
// filter.
double pupil_about(const PowerMap& map, Place carrier, bool self_referenced) {
  const double distance = std::abs(carrier);
  const double step = map.cell() / 4;
  const double smallest = kSmallestRadius * map.cell();
  Sideband best{carrier, smallest};
  const auto steps =
      static_cast<Index>((((self_referenced ? kDeepestBeam : 1) * distance) - smallest) / step);
  for (Index i = 1; i <= steps; ++i) {
    const Sideband circle{carrier, smallest + (static_cast<double>(i) * step)};
    if (map.rim_score(circle) > map.rim_score(best)) best = circle;
  }
  if (steps >= 0 && map.is_cliff(best)) return best.pupil;
  if (self_referenced) return distance;

  const double floor = quantile(map.blurred(map.logs(), 1), kFloorShare);
  const auto far_side = [&](double radius) {
    constexpr Index kSteps = 8;
    double sum = 0;
    for (Index i = -kSteps; i <= kSteps; ++i) {
      const double angle = std::arg(carrier) + (static_cast<double>(i) * math::kPi / (2 * kSteps));
      sum += map.log_at(carrier + std::polar(radius, angle));
    }
    return sum / ((2 * kSteps) + 1);
  };
  double radius = distance / 3;
  while (radius < distance / 2 && far_side(radius) > floor + kAboveFloor) radius += step;
  return std::min(radius, distance / 2);
}

std::optional<Sideband> search(const Sight& frame, const Options& options) {
  const PowerMap& map = frame.map;
  std::optional<Place> place;
  if (!options.self_referenced) place = strongest(map);
  if (const std::optional<Place> peak = place ? peak_near(frame, *place) : std::nullopt) {
    const Place carrier = sharpened(frame, *peak);
    return Sideband{carrier, options.pupil ? *options.pupil : pupil_about(map, carrier, false)};
  }
  const Sideband circle = best_circle(map, place, options.pupil);
  const bool shows = circle.pupil > 0 && map.prominence(circle) > kGivenProminence &&
                     map.share(circle) > kLeastShare;
  if (shows && map.is_cliff(circle)) return circle;
  if (!place) return shows && options.pupil ? std::optional(circle) : std::nullopt;
  const Sideband blob = blob_about(map, *place);
  const double valley = map.log_at(blob.carrier) - map.log_at(blob.carrier / 2.0);
  if (map.prominence(blob) < kFoundProminence || valley < 0 || map.share(blob) < kLeastShare)
    return std::nullopt;
  return Sideband{blob.carrier, options.pupil.value_or(blob.pupil)};
}

}  // namespace

std::optional<Sideband> find_sideband(const Sight& frame, const Options& options) {
  if (options.carrier) {
    const Place carrier = wrapped({(*options.carrier)[0], (*options.carrier)[1]});
    const Sideband given{carrier, options.pupil
                                      ? *options.pupil
                                      : pupil_about(frame.map, carrier, options.self_referenced)};
    const bool shows = options.self_referenced || frame.map.prominence(given) > kGivenProminence ||
                       peak_near(frame, carrier);
    return shows ? std::optional(given) : std::nullopt;
  }
  std::optional<Sideband> found = search(frame, options);
  if (!found) return found;
  Place& carrier = found->carrier;
  carrier = wrapped(carrier);
  const double down = carrier.real() * static_cast<double>(frame.grid.shape[0]);
  const double across = carrier.imag() * static_cast<double>(frame.grid.shape[1]);
  if (std::hypot(down, across) < kFewestFringes) return std::nullopt;
  const bool level = std::fabs(down) <= 0.5;
  if ((level ? carrier.imag() : carrier.real()) < 0) carrier = -carrier;
  return found;
}

}  // namespace fastphase::hologram
