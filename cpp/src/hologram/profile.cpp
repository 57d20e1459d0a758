#include "hologram/profile.hpp"

#include <algorithm>

namespace fastphase::hologram {
namespace {

// Within a third of the way to zero, or to the twin, nothing but noise joins a sideband. Farther
// out it is read on the side that faces away from them.
constexpr double kClearShare = 1.0 / 3;
constexpr double kTwinClearance = 1.5;
// Detail is seldom spread evenly over a frame. Where it lies it outweighs noise of twice its mean.
constexpr double kInterferenceWeight = 0.5;
// A sideband has ended at a ring that holds less than this share of the floor there.
constexpr double kSunk = 0.3;
// What rises again beyond that is a grating's order if it holds this share of the sideband, and
// otherwise the fringes of a window or a harmonic.
constexpr double kLeastOrder = 0.01;
// Less than this share of a sideband is the window's own skirt.
constexpr double kSkirt = 2e-6;
// In rings: the window and the cells blur an edge by this much.
constexpr double kEdgeBlur = 1.5;

// The floor is looked for out to this many times the carrier's length, in rings of so many cells.
constexpr double kFarthest = 1.2;
constexpr double kFewestClear = 12;

struct Tally {
  double cells = 0;
  double power = 0;
  double floor = 0;
  double clear_cells = 0;
  double clear_excess = 0;
};

std::vector<Tally> tally_rings(const PowerMap& map, Place carrier, double sweep, double limit,
                               double noise) {
  const auto side = static_cast<double>(map.side());
  std::vector<Tally> tallies(static_cast<std::size_t>(limit / map.cell()) + 2);
  for (Index i = 0; i < map.size(); ++i) {
    const Place offset = wrapped(map.place_of(i) - carrier);
    if (std::norm(offset) >= limit * limit) continue;
    const double radius = length_of(offset);
    Tally& tally = tallies[static_cast<std::size_t>(radius * side)];
    const double floor = std::max(noise, map.isotropic()[i]);
    ++tally.cells;
    tally.power += map.powers()[i];
    tally.floor += floor;
    const bool faces_away =
        (offset.real() * carrier.real()) + (offset.imag() * carrier.imag()) >= 0;
    const double clearance = (kTwinClearance * radius) + sweep;
    if (faces_away && std::norm(wrapped(map.place_of(i) + carrier)) > clearance * clearance) {
      ++tally.clear_cells;
      tally.clear_excess += map.powers()[i] - floor;
    }
  }
  return tallies;
}

}  // namespace

Profile::Profile(const PowerMap& map, const Sideband& sideband, double sweep, double limit,
                 bool has_peak)
    : width_(map.cell()),
      noise_(map.noise({sideband.carrier, sideband.pupil + sweep})),
      rings_(static_cast<std::size_t>(limit / width_) + 1) {
  const Place carrier = sideband.carrier;
  const std::vector<Tally> tallies =
      tally_rings(map, carrier, sweep, std::max(limit, kFarthest * length_of(carrier)), noise_);
  // Compression and a sensor's patterns raise the floor about a sideband, and it never sinks below.
  double plateau = std::numeric_limits<double>::infinity();
  for (const Tally& tally : tallies) {
    if (tally.clear_cells >= kFewestClear)
      plateau = std::min(plateau, tally.clear_excess / tally.clear_cells);
  }
  plateau = std::isfinite(plateau) ? std::max(plateau, 0.0) : 0;
  const double inner =
      kClearShare * std::min(length_of(carrier), length_of(wrapped(2.0 * carrier)));
  const double scale = 1 / static_cast<double>(map.size());
  for (std::size_t i = 0; i < rings_.size(); ++i) {
    const Tally& tally = tallies[i];
    const bool is_inner = static_cast<double>(i) * width_ < inner;
    const double floor = plateau * tally.cells;
    const double all = tally.power - tally.floor;
    const double clear = tally.clear_excess * tally.cells / std::max(tally.clear_cells, 1.0);
    const double signal = std::max((is_inner ? all : std::min(clear, all)) - floor, 0.0);
    const double other = has_peak ? tally.power - signal : tally.floor + floor;
    rings_[i] = {scale * signal, scale * std::max(other, noise_ * tally.cells)};
    if (signal < kSunk * (tally.floor + floor)) rings_[i].signal = 0;
  }
  drop_what_lies_apart();
}

void Profile::drop_what_lies_apart() {
  double whole = 0;
  for (const Ring& ring : rings_) whole += ring.signal;
  double stretch = 0;
  std::size_t end = rings_.size();
  for (std::size_t i = rings_.size(); i-- > 0;) {
    stretch += rings_[i].signal;
    if (stretch > kLeastOrder * whole) break;
    if (rings_[i].signal > 0 && stretch > kSkirt * whole) continue;
    end = i;
  }
  for (std::size_t i = end; i < rings_.size(); ++i) {
    rings_[i] = {0, rings_[i].signal + rings_[i].interference};
  }
}

double Profile::best_pupil() const {
  double gain = 0;
  double most = 0;
  std::size_t best = 0;
  for (std::size_t i = 0; i < rings_.size(); ++i) {
    gain += rings_[i].signal - (kInterferenceWeight * rings_[i].interference);
    if (gain > most) std::tie(most, best) = std::pair(gain, i);
  }
  return (static_cast<double>(best) + 0.5) * width_;
}

Balance Profile::balance(double pupil) const {
  Balance balance{noise_};
  for (std::size_t i = 0; i < rings_.size(); ++i) {
    const double inside = (pupil / width_) - static_cast<double>(i);
    balance.signal += std::clamp(inside, 0.0, 1.0) * rings_[i].signal;
    balance.interference += std::clamp(inside, 0.0, 1.0) * rings_[i].interference;
    balance.cut_off += std::clamp(1 - kEdgeBlur - inside, 0.0, 1.0) * rings_[i].signal;
    if (rings_[i].signal > 0) balance.reach = static_cast<double>(i) * width_;
  }
  balance.interference = std::max(balance.interference, noise_ * math::kPi * pupil * pupil);
  return balance;
}

}  // namespace fastphase::hologram
