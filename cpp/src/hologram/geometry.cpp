#include "hologram/geometry.hpp"

#include <algorithm>

#include "hologram/blocks.hpp"
#include "hologram/curvature.hpp"
#include "hologram/direct.hpp"
#include "hologram/outline.hpp"

namespace fastphase::hologram {
namespace {

// Slower fringes cannot be told from uneven light.
constexpr double kLowestCarrier = 0.03;
// A picture's own large features can look like fewer fringes than this.
constexpr double kFewestFringes = 6;
// The brightest of a million speckles is 20 times their median, and a glint somewhat more.
constexpr double kPeakOverSurroundings = 300;
// Log ratios of power. A picture's own spectrum is seldom four times as strong one way as the
// other, and never rises outwards; a sideband that the caller vouches for need only show.
constexpr double kFoundProminence = 1.5;
constexpr double kGivenProminence = 0.3;
// With no peak, fringes hold at least this share of the variance. A picture's faint edges do not.
constexpr double kLeastShare = 0.02;
// A curvature counts if it sweeps the carrier over this many bins to each side, and if the ground
// follows it or the sideband is this much sharper without it.
constexpr double kLeastSweep = 3;
constexpr double kLeastSharpening = 2;
// A sweep of more than this share of the carrier's length is fitted a second time.
constexpr double kWideSweep = 0.125;
// A second carrier has at least this share of the first one's power.
constexpr double kLeastOther = 0.1;
// Shares of the carrier's length. A sideband that fades into the noise keeps a pupil of the first,
// since a small sample hardly shows in a whole frame's spectrum. The second is the usual filter,
// which only an edge farther out widens. Nothing beyond the third is taken for the sideband.
constexpr double kLeastPupil = 0.25;
constexpr double kUsualPupil = 0.5;
constexpr double kMostPupil = 0.95;
// Two carriers also beat with each other, and leave less room.
constexpr double kPupilBesideOther = 1.0 / 3;

double peak_reach(const PowerMap& map) { return 1.5 * (kEnergyReach + 1) * map.cell(); }

/// Of two twins, whether this is the one with a positive row frequency, or else column frequency.
bool is_first_twin(Place carrier, const Dims& shape) {
  const bool level = std::fabs(carrier.real() * static_cast<double>(shape[0])) <= 0.5;
  return (level ? carrier.imag() : carrier.real()) >= 0;
}

class Finder {
 public:
  Finder(const Exposure& frame, const Options& options, Spectrum& spectrum, Value* wave)
      : frame_(&frame), options_(&options), spectrum_(&spectrum), wave_(wave), map_(surveyed({})) {
    if (options.carrier) given_ = wrapped({(*options.carrier)[0], (*options.carrier)[1]});
  }

  std::optional<Geometry> about_own_beam() {
    if (!given_) {
      const Sideband circle = best_circle(map_, std::nullopt, options_->pupil);
      if (!shows(circle) || !(options_->pupil || map_.is_cliff(circle))) return std::nullopt;
      return Geometry{circle};
    }
    if (options_->pupil) return Geometry{{*given_, *options_->pupil}};
    const double distance = length_of(*given_);
    return Geometry{{*given_, cliff_about(map_, *given_, distance).value_or(distance)}};
  }

  std::optional<Geometry> off_axis() {
    Place place = given_ ? *given_ : strongest(map_);
    if (!given_ && !is_first_twin(place, shape())) place = -place;
    place = straighten(place);
    Geometry found{{given_.value_or(place), 0, curvature_}};
    Sideband& sideband = found.sideband;
    found.peak = peak_near(*spectrum_, map_, sideband.carrier);
    if (!given_ && !found.peak) return without_peak(place);
    if (!given_) sideband.carrier = sharpened(*found.peak);
    if (found.peak) found.other = other_carrier(*found.peak);
    sideband.pupil = kUsualPupil * length_of(sideband.carrier);
    sideband.pupil = options_->pupil ? *options_->pupil : pupil_of(found);
    if (!found.peak && map_.prominence(sideband) <= kGivenProminence) return std::nullopt;
    return found;
  }

 private:
  [[nodiscard]] const Dims& shape() const { return spectrum_->grid().shape; }

  PowerMap surveyed(const Slopes& curvature) {
    if (options_->poll) options_->poll();
    spectrum_->take(*frame_, curvature);
    return PowerMap(*spectrum_);
  }

  void filter_widely(Place carrier) {
    const double room = std::min(length_of(carrier), length_of(wrapped(2.0 * carrier)));
    Direct(spectrum_->grid(), {carrier, kUsualPupil * std::max(room, kLowestCarrier), curvature_},
           false)
        .estimate(*frame_, wave_);
  }

  /// Takes any curvature out of the spectrum, and returns where the sideband then lies.
  Place straighten(Place place) {
    if (options_->curvature) {
      curvature_ = *options_->curvature;
      if (curvature_ != Slopes{}) map_ = surveyed(curvature_);
      return place;
    }
    // A wide sweep reaches beyond the first filter, so the second follows what the first has shown.
    Sideband fit{place};
    bool follows_ground = false;
    const double bin = 1 / static_cast<double>(std::max(shape()[0], shape()[1]));
    for (int round = 0; round < 2; ++round) {
      filter_widely(fit.carrier);
      const FrequencyFit found = fit_local_frequency(shape(), wave_);
      const Sideband& more = found.sideband;
      follows_ground = found.follows_ground;
      for (std::size_t i = 0; i < curvature_.size(); ++i) curvature_.at(i) += more.curvature.at(i);
      fit = {fit.carrier + more.carrier, 0, curvature_};
      if (fit.sweep(shape()) < kWideSweep * length_of(place)) break;
    }
    if (fit.sweep(shape()) > kLeastSweep * bin && fit.sweep(shape()) < length_of(place)) {
      const double reach = std::min(peak_reach(map_), kUsualPupil * length_of(fit.carrier));
      const double before = spectrum_->peak_near(fit.carrier, reach, kLowestCarrier).sharpness;
      PowerMap map = surveyed(curvature_);
      if (follows_ground || spectrum_->peak_near(fit.carrier, reach, kLowestCarrier).sharpness >
                                kLeastSharpening * before) {
        map_ = std::move(map);
        return fit.carrier;
      }
      spectrum_->take(*frame_, {});
    }
    curvature_ = {};
    return place;
  }

  // Sums over blocks are filter enough.
  Place sharpened(Place peak) {
    Fringes(spectrum_->grid(), peak, curvature_)
        .for_each_pixel([wave = wave_, pixels = frame_->pixels](Index i, Value turn) {
          store(wave[i], (or_mean(pixels[i]) - 1) * conj(turn));
        });
    constexpr double kCoarse = 0.05;
    return peak + Blocks(spectrum_->grid(), *frame_, wave_, kCoarse).strongest_tilt();
  }

  [[nodiscard]] std::optional<Place> other_carrier(Place peak) const {
    const Peak first = spectrum_->peak_near(peak, map_.cell(), kLowestCarrier);
    const double reach = std::min(peak_reach(map_), kLeastPupil * length_of(peak));
    const Peak second = spectrum_->peak_near(peak * Place(0, 1), reach, kLowestCarrier);
    if (second.power < kLeastOther * first.power) return std::nullopt;
    const Place other = wrapped(second.place);
    if (length_of(wrapped(other + peak)) < reach || length_of(wrapped(other - peak)) < reach)
      return std::nullopt;
    return is_first_twin(other, shape()) ? other : -other;
  }

  [[nodiscard]] double pupil_of(const Geometry& found) const {
    const Place carrier = found.sideband.carrier;
    const double best = found.profile(map_, shape()).best_pupil();
    const double least =
        std::min(kLeastPupil * length_of(carrier), kUsualPupil * length_of(wrapped(2.0 * carrier)));
    const double most = std::max(kUsualPupil * length_of(carrier), found.sideband.pupil);
    if (best > most) {
      const std::optional<double> cliff = cliff_about(map_, carrier, length_of(carrier));
      return std::clamp(cliff.value_or(0) + (map_.cell() / 2), most, best);
    }
    if (best >= least) return best;
    const std::optional<double> cliff = cliff_about(map_, carrier, least);
    return cliff ? std::max(best, *cliff) : std::max(least, map_.cell());
  }

  [[nodiscard]] bool shows(const Sideband& circle) const {
    return circle.pupil > 0 && map_.prominence(circle) > kGivenProminence &&
           map_.share(circle) > kLeastShare;
  }

  [[nodiscard]] std::optional<Geometry> without_peak(Place place) const {
    const Sideband circle = best_circle(map_, place, options_->pupil);
    // A circle needs no valley between it and zero, and so must stand out more than a blob.
    if (shows(circle) && map_.is_cliff(circle) && map_.prominence(circle) > 2 * kFoundProminence)
      return Geometry{{circle.carrier, circle.pupil, curvature_}};
    const Sideband blob = blob_about(map_, place);
    const double valley = map_.log_at(blob.carrier) - map_.log_at(blob.carrier / 2.0);
    if (map_.prominence(blob) < kFoundProminence || valley < kGivenProminence ||
        map_.share(blob) < kLeastShare)
      return std::nullopt;
    Geometry found{{blob.carrier, blob.pupil, curvature_}};
    found.sideband.pupil = options_->pupil ? *options_->pupil : pupil_of(found);
    return found;
  }

  const Exposure* frame_;
  const Options* options_;
  Spectrum* spectrum_;
  Value* wave_;
  PowerMap map_;
  std::optional<Place> given_;
  Slopes curvature_{};
};

}  // namespace

Profile Geometry::profile(const PowerMap& map, const Dims& shape) const {
  const double most = (other ? kPupilBesideOther : kMostPupil) * length_of(sideband.carrier);
  return {map, sideband, sideband.sweep(shape), std::max(most, sideband.pupil), peak.has_value()};
}

Place strongest(const PowerMap& map) {
  std::vector<double> excess(map.size());
  for (Index i = 0; i < map.size(); ++i) {
    const double distance2 = std::norm(map.place_of(i));
    const double weight = distance2 >= kLowestCarrier * kLowestCarrier ? distance2 : 0;
    excess[i] = weight * std::max(map.powers()[i] - map.isotropic()[i], 0.0);
  }
  excess = map.blurred(std::move(excess), kEnergyReach);
  return map.place_of(std::max_element(excess.begin(), excess.end()) - excess.begin());
}

std::optional<Place> peak_near(const Spectrum& spectrum, const PowerMap& map, Place place) {
  const Peak peak = spectrum.peak_near(place, peak_reach(map), kLowestCarrier);
  // The flank of the light about zero is highest at the edge of the search, and is no peak.
  const auto turned = [&](double eighths) {
    return map.log_at(peak.place * std::polar(1.0, eighths * math::kPi / 4));
  };
  // A second carrier may lie at a right angle.
  const double flank =
      std::max(map.log_at(peak.place / 2.0), std::min(turned(2), std::max(turned(1), turned(3))));
  const bool rises = map.log_at(peak.place) > flank + kFoundProminence;
  if (!rises || peak.power <= kPeakOverSurroundings * peak.surroundings) return std::nullopt;
  return peak.place;
}

std::optional<Geometry> find_geometry(const Exposure& frame, const Options& options,
                                      Spectrum& spectrum, Value* wave) {
  Finder finder(frame, options, spectrum, wave);
  std::optional<Geometry> found =
      options.self_referenced ? finder.about_own_beam() : finder.off_axis();
  if (!found || options.carrier) return found;
  Sideband& sideband = found->sideband;
  const Dims& shape = spectrum.grid().shape;
  sideband.carrier = wrapped(sideband.carrier);
  if (std::hypot(sideband.carrier.real() * static_cast<double>(shape[0]),
                 sideband.carrier.imag() * static_cast<double>(shape[1])) < kFewestFringes)
    return std::nullopt;
  if (is_first_twin(sideband.carrier, shape)) return found;
  *found = found->twin();
  if (sideband.is_curved()) spectrum.take(frame, sideband.curvature);
  return found;
}

}  // namespace fastphase::hologram
