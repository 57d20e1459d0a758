// A frame's power spectrum, averaged over cells, in which its sidebands are looked for.
#pragma once

#include "hologram/spectrum.hpp"

namespace fastphase::hologram {

class PowerMap {
 public:
  explicit PowerMap(const Spectrum& spectrum);

  [[nodiscard]] Index size() const { return side_ * side_; }
  [[nodiscard]] Index side() const { return side_; }
  /// A cell's width, in cycles a pixel.
  [[nodiscard]] double cell() const { return 1 / static_cast<double>(side_); }
  [[nodiscard]] Place place_of(Index cell) const { return places_[cell]; }
  [[nodiscard]] const std::vector<double>& powers() const { return powers_; }
  [[nodiscard]] double log_at(Place place) const;

  /// The mean over a square of this reach about each cell.
  [[nodiscard]] std::vector<double> blurred(std::vector<double> values, Index reach) const;
  /// The lower quartile on each cell's ring about zero, which a sideband does not raise.
  [[nodiscard]] const std::vector<double>& isotropic() const { return isotropic_; }

  /// How well a circle follows an edge. Larger circles count for more, as their mean is surer.
  [[nodiscard]] double rim_score(const Sideband& circle) const;
  /// Whether the power drops across most of the circle.
  [[nodiscard]] bool is_cliff(const Sideband& circle) const;
  /// The mean log power in a circle, over that in the circle turned by a right angle.
  [[nodiscard]] double prominence(const Sideband& circle) const;
  /// The share of the frame's variance that lies in a circle and its twin.
  [[nodiscard]] double share(const Sideband& circle) const;
  /// The variance of a pixel, from the highest frequencies outside the sidebands.
  [[nodiscard]] double noise(const Sideband& circle) const;

 private:
  void average(const Spectrum& spectrum);
  void find_isotropic();
  /// Visits the drop of the log power across each sector that lies outside the twin.
  template <class F>
  void for_each_drop(const Sideband& circle, const F& visit) const;

  Index side_;
  std::vector<double> powers_;
  std::vector<double> logs_;
  std::vector<Place> places_;
  std::vector<double> isotropic_;
  std::vector<Place> outward_;
};

}  // namespace fastphase::hologram
