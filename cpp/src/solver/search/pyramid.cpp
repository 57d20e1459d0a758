#include "solver/search/pyramid.hpp"

#include "core/math.hpp"

namespace fastphase {
namespace {

// A band that is cut off rings beyond any support, unless a grid this much longer lets it fade.
constexpr double kRim = 1.12;
// The first level has about this many pixels, in two and in more dimensions.
constexpr double kFirstPixels = 64 * 64;
constexpr double kFirstVoxels = 32 * 32 * 32;
// Small levels cost little, so they are close together.
constexpr double kSmallGrowth = 1.5;
constexpr std::size_t kSmallLevels = 3;
// A level with less of its band measured than this is mostly beamstop.
constexpr double kLeastMeasured = 0.6;

}  // namespace

Index level_length(double at_least) {
  constexpr Index kUnit = 16;
  for (auto units = static_cast<Index>(std::ceil(std::max(at_least / kUnit, 1.0)));; ++units) {
    Index rest = units;
    for (const Index prime : {2, 3, 5, 7}) {
      while (rest % prime == 0) rest /= prime;
    }
    if (rest == 1) return units * kUnit;
  }
}

SpectrumOrder::SpectrumOrder(const Dims& shape, const Projector& projector)
    : grid(shape), frequencies(tabulate(shape, [&](int axis, Index position) {
        const Index frequency = projector.frequency_at(shape[axis], position);
        return 2 * frequency < shape[axis] ? frequency : frequency - shape[axis];
      })) {}

Wave SpectrumOrder::moved(const Wave& spectrum, const SpectrumOrder& to,
                          const std::function<Index(int, Index)>& alias) const {
  AxisTables<Index> offsets = frequencies;
  for (int axis = 0; axis < grid.rank; ++axis) {
    const Index stride = axis == 0 ? 1 : grid[0] * grid.count(axis + 1, grid.rank);
    for (Index i = 0; i < grid[axis]; ++i)
      offsets[axis][frequencies[axis][i] + (grid[axis] / 2)] = i * stride;
  }
  const auto offset = [&](int axis, Index frequency) {
    const Index at = (alias ? alias(axis, frequency) : frequency) + (grid[axis] / 2);
    return at >= 0 && at < grid[axis] ? offsets[axis][at] : kNowhere;
  };
  return gathered(spectrum, to.tables(offset), {0, 0});
}

Pyramid::Pyramid(const Problem& problem, const Pattern& whole, const Dims& field, bool periodic)
    : problem_(&problem), pattern_(binned(whole, field)), reach_(reach_of_signal(pattern_)) {
  if (periodic) {
    const Pattern edges = pattern_;
    for (int axis = 0; axis < field.rank; ++axis) pattern_.center[axis] = field[axis] / 2;
    pattern_.y = remapped(edges.y, field, field, 0.F, [&](int axis, Index i) {
      return wrap(i - pattern_.center[axis] + edges.center[axis], field[axis]);
    });
  }
  lay_out(periodic);
}

void Pyramid::lay_out(bool periodic) {
  const int rank = pattern_.grid.rank;
  double length = std::pow(rank > 2 ? kFirstVoxels : kFirstPixels, 1.0 / rank) - 0.5;
  Dims top = pattern_.grid;
  for (int axis = 0; axis < rank; ++axis) {
    const Index whole = pattern_.grid[axis];
    reach_[axis] = std::max(reach_[axis], static_cast<Index>(length / (2 * kRim)));
    const Index below = std::min(reach_[axis], pattern_.center[axis]);
    const Index above = std::min(reach_[axis], whole - 1 - pattern_.center[axis]);
    top[axis] = level_length(std::max(kRim * static_cast<double>(below + above + 1),
                                      2 * static_cast<double>(std::max(below, above) + 1)));
    if (periodic && top[axis] >= whole) top[axis] = reach_[axis] = whole;
  }
  top_ = top;
  for (std::size_t rung = 1;; ++rung) {
    Dims grid = top;
    for (int axis = 0; axis < rank; ++axis) grid[axis] = std::min(top[axis], level_length(length));
    // One that is nearly the top saves nothing.
    if (2 * grid.count() > top.count()) break;
    if (measured_share(grid) >= kLeastMeasured * measured_share(top)) grids_.push_back(grid);
    length *= rung < kSmallLevels ? kSmallGrowth : 2;
  }
  grids_.push_back(top);
}

Index Pyramid::offset_of(const Dims& grid, int axis, Index frequency) const {
  const bool is_top = grid[axis] == top_[axis];
  const auto band = static_cast<Index>(static_cast<double>(grid[axis]) / (2 * kRim));
  const Index at = pattern_.center[axis] + frequency;
  const bool inside = std::abs(frequency) <= (is_top ? reach_[axis] : std::min(band, reach_[axis]));
  return inside && at >= 0 && at < pattern_.grid[axis]
             ? at * pattern_.grid.count(axis + 1, grid.rank)
             : kNowhere;
}

double Pyramid::measured_share(const Dims& grid) const {
  const auto offset = [&](int axis, Index i) {
    return offset_of(grid, axis, i - (grid[axis] / 2));
  };
  double all = 0;
  double measured = 0;
  for_each_combined(tabulate(grid, offset), std::plus<>(), [&](Index /*to*/, Index from) {
    all += from >= 0 ? 1 : 0;
    measured += from >= 0 && !std::isnan(pattern_.y[from]) ? 1 : 0;
  });
  return measured / all;
}

Level Pyramid::level(std::size_t number, const Projector& projector) const {
  Level level{{grids_[number], projector}, {}};
  std::vector<float>& values = level.target.amplitudes;
  const auto offset = [&](int axis, Index frequency) {
    return offset_of(level.grid, axis, frequency);
  };
  values = gathered(y_, level.tables(offset), std::numeric_limits<float>::quiet_NaN());
  describe_camera(level);
  for (float& value : values) {
    const double light = value > 0 ? value : 0;
    level.measured += std::isnan(value) ? 0 : 1;
    level.light += light;
    level.squares += light * light;
    value = std::sqrt(value < 0 ? 0 : value);
  }
  level.noise = level.measured * noise_;
  return level;
}

void Pyramid::set_pixel_area(bool pixel_area) {
  y_ = sharpened(pattern_, pixel_area);
  noise_ = amplitude_noise(pattern_, pixel_area);
}

std::vector<double> Pyramid::lag_angles(const Dims& grid) const {
  std::vector<double> angles;
  for (int axis = 0; axis < grid.rank; ++axis) {
    for (Index i = 0; i < grid[axis]; ++i) {
      const auto lag = static_cast<double>(2 * i < grid[axis] ? i : i - grid[axis]);
      angles.push_back(math::kPi * lag / static_cast<double>(grid[axis]) / pattern_.binning[axis]);
    }
  }
  return angles;
}

void Pyramid::describe_camera(Level& level) const {
  const PlanOptions& options = problem_->options;
  const Dims& grid = level.grid;
  Target& target = level.target;
  target.fits_background = options.fit_background;
  if (options.fit_background) {
    // An unfinished object leaves light unexplained, which the best background would take up.
    target.most_background =
        std::max(quantile(y_, 0.5, [&](Index i) { return !std::isnan(y_[i]); }), 0.F);
  }
  target.fits_blur = options.blur == Blur::Fit;
  target.pixel_blur = options.blur == Blur::Pixel;
  target.most_blur = Problem::widest_blur();
  if (problem_->is_blurred()) target.lag_angles = lag_angles(grid);
  if (options.constraint == Constraint::None) return;
  target.nonnegative = options.constraint == Constraint::Nonnegative;
  // A centre between pixels puts a ramp on the object.
  const auto ramp = [&](int axis, Index i) {
    const double place = (static_cast<double>(i) / static_cast<double>(grid[axis])) - 0.5;
    return cast<float>(math::phasor(2 * math::kPi * place * problem_->center_fraction[axis] /
                                    pattern_.binning[axis]));
  };
  target.real_axis.resize(grid.count());
  for_each_combined(tabulate(grid, ramp), std::multiplies<>(),
                    [&](Index i, Complex<float> turn) { target.real_axis[i] = turn; });
}

Flags Pyramid::onto_level(const Flags& set, const Dims& grid) const {
  const Flags in_field = remapped(set, problem_->box, pattern_.grid, std::uint8_t{0},
                                  [&](int axis, Index i) { return i - box_start(axis); });
  return regridded(in_field, pattern_.grid, grid);
}

Flags regridded(const Flags& set, const Dims& from, const Dims& to) {
  const auto nearest = [](const Dims& source, const Dims& target) {
    return tabulate(source, [&](int axis, Index i) {
      const Index at = ((2 * i * target[axis]) + source[axis]) / (2 * source[axis]);
      return (at % target[axis]) * target.count(axis + 1, target.rank);
    });
  };
  Flags out = gathered(set, nearest(to, from), std::uint8_t{0});
  for_each_combined(nearest(from, to), std::plus<>(),
                    [&](Index i, Index at) { out[at] |= set[i]; });
  return out;
}

}  // namespace fastphase
