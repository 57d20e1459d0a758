// A pattern as a ladder of smaller problems. Each level holds the middle of the pattern on a grid
// of a fast length, whose rim is unmeasured, and all share one field, with the object in its
// middle.
#pragma once

#include "rasters/pattern.hpp"
#include "rasters/projector.hpp"
#include "solver/context.hpp"
#include "solver/references/shapes.hpp"

namespace fastphase {

struct Level : SpectrumOrder {
  Target target;
  double measured = 0;  ///< How many pixels are.
  double noise = 0;     ///< The mismatch that the noise would leave, with nothing fitted to it.
  double light = 0;     ///< The sum of the measured intensities...
  double squares = 0;   ///< ...and of their squares.
};

class Pyramid {
 public:
  /// `field` is how many of the caller's elements the levels span. A periodic pattern's top level
  /// is the pattern itself.
  Pyramid(const Context& context, const Pattern& whole, const Dims& field, bool periodic);

  /// Levels of these grids with no rim and no model of the camera, for an object whose light fades
  /// well within them, beside a point of this flat amplitude at index 0.
  Pyramid(const Context& context, const Pattern& pattern, std::vector<Dims> grids, float point);

  [[nodiscard]] const Pattern& pattern() const { return pattern_; }
  [[nodiscard]] const std::vector<Dims>& grids() const { return grids_; }

  /// 0 on the rim beyond the frame, which is each start's own guess and no part of the result, and
  /// 1 well inside. A sudden step between them would make a bright reference ring over its sample.
  [[nodiscard]] float recorded_share(int axis, Index frequency) const;

  void set_pixel_area(bool pixel_area);

  /// As Target::lag_angles.
  [[nodiscard]] std::vector<double> lag_angles(const Dims& grid) const;
  [[nodiscard]] Level level(std::size_t number) const;

  /// A set of a box that starts at `first` in the field, on a level's grid.
  [[nodiscard]] Set onto_level(const Set& set, const Dims& first, const Dims& grid) const;

  /// Where index 0 of a box lies in the field.
  [[nodiscard]] Dims box_start(const Dims& box) const {
    return middle_of(pattern_.grid()) - middle_of(box);
  }

 private:
  void lay_out(bool periodic);
  [[nodiscard]] double measured_share(const Dims& grid) const;
  /// The pattern's offset for a frequency of a level, or kNowhere.
  [[nodiscard]] Index offset_of(const Dims& grid, int axis, Index frequency) const;
  void describe_camera(Level& level) const;

  const Problem* problem_;
  Worker* worker_;
  Pattern pattern_;
  Picture y_;
  float point_ = 0;
  double noise_ = 0;
  Dims reach_;  ///< The highest frequency that is used.
  Dims top_;
  std::vector<Dims> grids_;  ///< The coarsest first.
};

/// The next length that is 16 times a product of primes up to 7, which transforms are quick at.
Index level_length(double at_least);

}  // namespace fastphase
