// Scores every possible spot w at once, from a summed-area table of the lags.
//
// To first order the lags live on U(w), the union of B - w and w - B. Of U's half with k[0] >= 0,
// one part comes from each of those boxes, and they meet in the overlap.
#pragma once

#include <limits>

#include "kernels/lags.hpp"

namespace fastphase::kernels {

/// A two-variance likelihood: one variance on U, another outside.
FP_INLINE double likelihood_score(double inside, double inside_count, double total,
                                  double total_count) {
  const double outside_count = total_count - inside_count;
  const double least = (1e-14 * total) + 1e-280;
  return (inside_count * math::log(larger(inside, least) / larger(inside_count, 1.0))) +
         (outside_count * math::log(larger(total - inside, least) / larger(outside_count, 1.0)));
}

/// The score of a spot whose U holds this much of the lags.
FP_INLINE double spot_score(bool by_leftover, double inside, double inside_count, double total,
                            double total_count) {
  const double leftover = larger(total - inside, (1e-14 * total) + 1e-280);
  return by_leftover ? total_count * math::log(leftover / larger(total_count - inside_count, 1.0))
                     : likelihood_score(inside, inside_count, total, total_count);
}

enum class Part : std::uint8_t { Box, Twin, Overlap };

/// The table's index range for each part of U, along each axis.
struct TableGeometry {
  Window table;
  Dims box;
  Index margin;  ///< By how much differencing has widened U.

  struct Range {
    Index before;  ///< -1 if the range starts with the table.
    Index last;
  };

  [[nodiscard]] FP_INLINE Range range(Part part, int axis, Index spot) const {
    return clipped(part, spot, box[axis], table.origin[axis], table.size[axis], margin);
  }

  FP_INLINE static Range clipped(Part part, Index spot, Index length, Index origin, Index size,
                                 Index margin) {
    const Index near = spot;
    const Index far = length - 1 - spot;
    const Index both = smaller(near, far);
    const Index below = part == Part::Box ? near : (part == Part::Twin ? far : both);
    const Index above = part == Part::Box ? far : (part == Part::Twin ? near : both);
    return {larger(origin - below - margin, Index{0}) - 1,
            smaller(origin + above + margin, size - 1)};
  }

  /// The lags of a part over all axes but the last. Row k[0] = 0 counts half.
  [[nodiscard]] FP_INLINE double rows_in(Part part, const Dims& spot) const {
    double count = static_cast<double>(range(part, 0, spot[0]).last) + 0.5;
    for (int axis = 1; axis < box.rank - 1; ++axis) {
      const Range span = range(part, axis, spot[axis]);
      count *= static_cast<double>(span.last - span.before);
    }
    return count;
  }

  /// The table row at one corner of a part, and its sign in the part's sum.
  struct Corner {
    Index start;
    double sign;
  };

  [[nodiscard]] FP_INLINE Corner corner(Part part, const Dims& spot, unsigned which) const {
    Dims at = filled(box.rank, 0);
    at[0] = range(part, 0, spot[0]).last;
    double sign = 1;
    for (int axis = 1; axis < box.rank - 1; ++axis, which >>= 1U) {
      const Range span = range(part, axis, spot[axis]);
      at[axis] = (which & 1U) != 0 ? span.before : span.last;
      if ((which & 1U) != 0) sign = -sign;
      if (at[axis] < 0) return {0, 0};
    }
    return {table.size.flatten(at), sign};
  }
};

/// A summed-area table of the lags' energy.
struct LagTable {
  TableGeometry geometry;
  Block sums;
  double excluded_count = 0;  ///< The spot's own lags.
};

template <class Device, class Real, class Fast>
class SpotSearch {
 public:
  using Space = Workspace<Device, Real, Fast>;

  explicit SpotSearch(Space& space) : space_(space) {}

  SpotScores score(const LagMap& lags, const Dims& box) {
    LagTable table{{{lifted(lags.window.size, 1), lifted(lags.window.origin, 0)},
                    lifted(box, 1),
                    lags.kind == Lags::Edges ? 1 : 0},
                   nullptr};
    const Dims& size = table.geometry.table.size;
    const Index margin = table.geometry.margin;
    const auto sums = space_.template renew<double>(table.sums, size.count());
    sum_along_rows(lags, table);
    for (int axis = 0; axis < size.rank - 1; ++axis) sum_across(table, axis);
    table.excluded_count = static_cast<double>(smaller(margin, size[0] - 1)) + 0.5;
    for (int axis = 1; axis < size.rank; ++axis) {
      table.excluded_count *= static_cast<double>(smaller((2 * margin) + 1, size[axis]));
    }

    SpotScores scores{nullptr, table.geometry.box, box.rank};
    scores.spots[0] = ceil_div(scores.spots[0], 2);
    const Index spots = scores.spots.count();
    const Index last = size.count() - 1;
    const auto values = space_.template renew<double>(scores.values, spots + 1);
    space_.device.for_each_scalar(1, 1,
                                  [=] FP_KERNEL(Index /*only*/) { values[spots] = sums[last]; });
    scores.total_count =
        ((static_cast<double>(size[0]) - 0.5) * static_cast<double>(size.count(1, size.rank))) -
        table.excluded_count;
    const bool convolve = lags.kind == Lags::Autocorrelation;
    for (unsigned corner = 0; corner < 1U << (size.rank - 2U); ++corner) {
      add_corner(table, corner, convolve, scores);
    }
    if (!convolve) convert_to_scores(table, lags.kind == Lags::Calm, scores);
    return scores;
  }

  std::optional<ScoredSpot> take(SpotScores& scores) {
    constexpr double kTaken = std::numeric_limits<double>::infinity();
    const auto values = Space::template view<double>(scores.values);
    const Minimum best =
        space_.device.minimum(scores.spots.count(), [=] FP_KERNEL(Index i) { return values[i]; });
    if (best.value == kTaken) return std::nullopt;
    space_.template poke<double>(values, best.index, kTaken);
    const Dims spot = scores.spots.unflatten(best.index);
    return ScoredSpot{scores.rank == 1 ? Dims{1, {spot[1]}} : spot,
                      best.value / scores.total_count};
  }

  double score_in_mask(const LagMap& map, const SpotScores& scores, const Dims& spot) {
    const Dims box = space_.problem.box;
    const Window stored = map.window;
    const auto lags = Space::template view<Complex<Fast>>(map.values);
    const auto mask = Space::template view<std::uint8_t>(space_.support());
    const Index own = box.flatten(spot);
    const auto [energy, count] = space_.device.template sum_rows<2>(box, [=] FP_KERNEL(Index row) {
      const Dims first = box.row_start(row);
      const LagRow lag(stored, first - spot);
      const MirroredRow opposite(box, spot, first);
      const Index start = row * box.last();
      return [=](Index j) {
        const double share = mask[start + j] == 0 || start + j == own             ? 0
                             : opposite.holds(j) && mask[opposite.start - j] != 0 ? 0.5
                                                                                  : 1;
        return Sums<2>{share * abs2(lags[lag.start + (lag.step * j)]), share};
      };
    });
    const double total = space_.template peek<double>(Space::template view<double>(scores.values),
                                                      scores.spots.count());
    return spot_score(map.kind == Lags::Calm, energy, count, total, scores.total_count);
  }

  /// Fills the table with running sums along its rows, leaving out the spot's own lags.
  void sum_along_rows(const LagMap& map, const LagTable& target) {
    const Window window = target.geometry.table;
    const Index margin = target.geometry.margin;
    const bool magnitudes = map.kind == Lags::Autocorrelation;
    const auto lags = Space::template view<Complex<Fast>>(map.values);
    const auto table = Space::template view<double>(target.sums);
    const Index columns = window.size.last();
    space_.device.for_each_scalar(window.size.rows(), columns, [=] FP_KERNEL(Index row) {
      const Dims lag = window.size.row_start(row) - window.origin;
      bool central = true;
      for (int axis = 0; axis < lag.rank - 1; ++axis) {
        central = central && lag[axis] >= -margin && lag[axis] <= margin;
      }
      const double share = lag[0] == 0 ? 0.5 : 1;
      double running = 0;
      for (Index j = 0; j < columns; ++j) {
        const double energy = abs2(cast<double>(lags[(row * columns) + j]));
        if (!central || lag.last() + j < -margin || lag.last() + j > margin) {
          running += magnitudes ? std::sqrt(energy) : energy;
        }
        table[(row * columns) + j] = share * running;
      }
    });
  }

  void sum_across(const LagTable& target, int axis) {
    constexpr Index kWidth = Device::kScanWidth;
    const Dims& size = target.geometry.table.size;
    const Index length = size[axis];
    const Index inner = size.count(axis + 1, size.rank);
    const Index strips = ceil_div(inner, kWidth);
    const auto table = Space::template view<double>(target.sums);
    space_.device.for_each_scalar(
        size.count(0, axis) * strips, length * kWidth, [=] FP_KERNEL(Index task) {
          const Index first = (task % strips) * kWidth;
          const Index width = smaller(kWidth, inner - first);
          for (Index k = 1; k < length; ++k) {
            const Index start = ((((task / strips) * length) + k) * inner) + first;
            for (Index i = start; i < start + width; ++i) table[i] += table[i - inner];
          }
        });
  }

  /// Adds one corner's term of the sum over U; for the box convolution, of minus that over B - w.
  void add_corner(const LagTable& source, unsigned which, bool convolve, const SpotScores& target) {
    const TableGeometry geometry = source.geometry;
    const Dims spots = target.spots;
    const auto table = Space::template view<double>(source.sums);
    const auto scores = Space::template view<double>(target.values);
    space_.device.for_each_row(spots, [=] FP_KERNEL(Index row) {
      const Dims spot = spots.row_start(row);
      const auto box = geometry.corner(Part::Box, spot, which);
      const auto twin = geometry.corner(Part::Twin, spot, which);
      const auto overlap = geometry.corner(Part::Overlap, spot, which);
      const Index length = spots.last();
      const Index origin = geometry.table.origin.last();
      const Index size = geometry.table.size.last();
      const Index margin = geometry.margin;
      return [=](Index j) {
        const auto term = [=](Part part, TableGeometry::Corner corner) {
          const auto span = TableGeometry::clipped(part, j, length, origin, size, margin);
          const double before = table[corner.start + larger(span.before, Index{0})];
          return corner.sign * (table[corner.start + span.last] - (span.before < 0 ? 0 : before));
        };
        const double both = term(Part::Box, box) + term(Part::Twin, twin);
        const double so_far = which == 0 ? 0 : scores[(row * length) + j];
        scores[(row * length) + j] =
            so_far + (convolve ? -both : both - term(Part::Overlap, overlap));
      };
    });
  }

  void convert_to_scores(const LagTable& source, bool by_leftover, const SpotScores& target) {
    const TableGeometry geometry = source.geometry;
    const Dims spots = target.spots;
    const auto scores = Space::template view<double>(target.values);
    const Index place_of_total = spots.count();
    const double total_count = target.total_count;
    const double excluded = source.excluded_count;
    space_.device.for_each_row(spots, [=] FP_KERNEL(Index row) {
      const Dims spot = spots.row_start(row);
      const double total = scores[place_of_total];
      const double no_spot = likelihood_score(0, 0, total, total_count);
      const double box_rows = geometry.rows_in(Part::Box, spot);
      const double twin_rows = geometry.rows_in(Part::Twin, spot);
      const double overlap_rows = geometry.rows_in(Part::Overlap, spot);
      const Index length = spots.last();
      const Index origin = geometry.table.origin.last();
      const Index size = geometry.table.size.last();
      const Index margin = geometry.margin;
      return [=](Index j) {
        const auto width = [=](Part part) {
          const auto span = TableGeometry::clipped(part, j, length, origin, size, margin);
          return static_cast<double>(static_cast<int>(span.last - span.before));
        };
        const double count = (box_rows * width(Part::Box)) + (twin_rows * width(Part::Twin)) -
                             (overlap_rows * width(Part::Overlap)) - excluded;
        const Index i = (row * length) + j;
        scores[i] = spot_score(by_leftover, scores[i], count, total, total_count) - no_spot;
      };
    });
  }

 private:
  Space& space_;
};

}  // namespace fastphase::kernels
