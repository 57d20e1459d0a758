// A pattern as a ladder of smaller problems. Each level holds the middle of the pattern on a grid
// of a fast length, whose rim is unmeasured, and all share one field, with the object in its
// middle.
#pragma once

#include "projector.hpp"
#include "solver/host/arrays.hpp"
#include "solver/host/shapes.hpp"
#include "solver/inspect/pattern.hpp"

namespace fastphase {

/// The order in which a projector holds a grid's spectrum.
struct SpectrumOrder {
  SpectrumOrder() = default;
  SpectrumOrder(const Dims& shape, const Projector& projector);

  /// value(axis, signed frequency) at each place, for the axes as they lie in memory.
  template <class F>
  [[nodiscard]] auto tables(const F& value) const {
    auto found =
        tabulate(grid, [&](int axis, Index i) { return value(axis, frequencies[axis][i]); });
    std::rotate(found.begin(), found.begin() + 1, found.end());
    return found;
  }

  /// A spectrum of this order in another. alias(axis, frequency) says which of ours stands for one
  /// of its; those that we lack are zero.
  [[nodiscard]] Wave moved(const Wave& spectrum, const SpectrumOrder& to,
                           const std::function<Index(int, Index)>& alias = nullptr) const;

  Dims grid;
  AxisTables<Index> frequencies;
};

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
  Pyramid(const Problem& problem, const Pattern& whole, const Dims& field, bool periodic);

  [[nodiscard]] const Pattern& pattern() const { return pattern_; }
  [[nodiscard]] const std::vector<Dims>& grids() const { return grids_; }

  void set_pixel_area(bool pixel_area);
  /// As Target::lag_angles.
  [[nodiscard]] std::vector<double> lag_angles(const Dims& grid) const;
  /// The projector is one for that level's grid.
  [[nodiscard]] Level level(std::size_t number, const Projector& projector) const;

  /// A set of the problem's box, on a level's grid.
  [[nodiscard]] Flags onto_level(const Flags& set, const Dims& grid) const;
  /// Where index 0 of the problem's box lies in the field.
  [[nodiscard]] Index box_start(int axis) const {
    return (pattern_.grid[axis] / 2) - (problem_->box[axis] / 2);
  }

 private:
  void lay_out(bool periodic);
  [[nodiscard]] double measured_share(const Dims& grid) const;
  /// The pattern's offset for a frequency of a level, or kNowhere.
  [[nodiscard]] Index offset_of(const Dims& grid, int axis, Index frequency) const;
  void describe_camera(Level& level) const;

  const Problem* problem_;
  Pattern pattern_;
  std::vector<float> y_;
  double noise_ = 0;
  Dims reach_;  ///< The highest frequency that is used.
  Dims top_;
  std::vector<Dims> grids_;  ///< The coarsest first.
};

/// A set on another grid of the same field: the elements that any of its own touch.
Flags regridded(const Flags& set, const Dims& from, const Dims& to);

/// The next length that is 16 times a product of primes up to 7, which transforms are quick at.
Index level_length(double at_least);

}  // namespace fastphase
