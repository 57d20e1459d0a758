#include "solver/search/pyramid.hpp"

#include "core/math.hpp"
#include "rasters/statistics.hpp"

namespace fastphase {
namespace {

// A band that is cut off rings beyond any support, unless a grid this much longer lets it fade.
constexpr double kRim = 1.12;
// What is recorded fades over this share of the frame, so that it rings over some ten elements.
constexpr double kFading = 0.1;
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

Pyramid::Pyramid(const Context& context, const Pattern& whole, const Dims& field, bool periodic)
    : problem_(&context.problem),
      worker_(context.worker.get()),
      pattern_(binned(*worker_, whole, field)),
      reach_(reach_of_signal(*worker_, pattern_)) {
  if (const Dims middle = middle_of(field); periodic && middle != pattern_.center) {
    pattern_.y = rolled(*worker_, pattern_.y, middle - pattern_.center);
    pattern_.center = middle;
  }
  lay_out(periodic);
}

Pyramid::Pyramid(const Context& context, const Pattern& pattern, std::vector<Dims> grids,
                 float point)
    : problem_(&context.problem),
      worker_(context.worker.get()),
      pattern_(pattern),
      y_(pattern.y),
      point_(point),
      reach_(pattern.grid()),
      top_(pattern.grid()),
      grids_(std::move(grids)) {}

void Pyramid::lay_out(bool periodic) {
  const int rank = pattern_.grid().rank;
  double length = std::pow(rank > 2 ? kFirstVoxels : kFirstPixels, 1.0 / rank) - 0.5;
  Dims top = pattern_.grid();
  for (int axis = 0; axis < rank; ++axis) {
    const Index whole = pattern_.grid()[axis];
    reach_[axis] = std::max(reach_[axis], static_cast<Index>(length / (2 * kRim)));
    const Index below = std::min(reach_[axis], pattern_.center[axis]);
    const Index above = std::min(reach_[axis], whole - 1 - pattern_.center[axis]);
    top[axis] = level_length(std::max(kRim * static_cast<double>(below + above + 1),
                                      2 * static_cast<double>(std::max(below, above) + 1)));
    if (periodic && top[axis] >= whole) top[axis] = reach_[axis] = whole;
  }
  top_ = top;
  const double enough = kLeastMeasured * measured_share(top);
  for (std::size_t rung = 1;; ++rung) {
    Dims grid = top;
    for (int axis = 0; axis < rank; ++axis) grid[axis] = std::min(top[axis], level_length(length));
    // One that is nearly the top saves nothing.
    if (2 * grid.count() > top.count()) break;
    if (measured_share(grid) >= enough) grids_.push_back(grid);
    length *= rung < kSmallLevels ? kSmallGrowth : 2;
  }
  grids_.push_back(top);
}

Index Pyramid::offset_of(const Dims& grid, int axis, Index frequency) const {
  const bool is_top = grid[axis] == top_[axis] || point_ > 0;
  const auto band = static_cast<Index>(static_cast<double>(grid[axis]) / (2 * kRim));
  const Index at = pattern_.center[axis] + frequency;
  const bool inside = std::abs(frequency) <= (is_top ? reach_[axis] : std::min(band, reach_[axis]));
  return inside && at >= 0 && at < pattern_.grid()[axis]
             ? at * pattern_.grid().count(axis + 1, grid.rank)
             : kNowhere;
}

float Pyramid::recorded_share(int axis, Index frequency) const {
  const Index length = pattern_.grid()[axis];
  if (reach_[axis] == length) return 1;
  const Index at = pattern_.center[axis] + frequency;
  const auto depth = static_cast<double>(std::min(at + 1, length - at));
  const double rise = std::clamp(depth / (kFading * static_cast<double>(length)), 0.0, 1.0);
  return static_cast<float>(rise * rise * (3 - (2 * rise)));
}

double Pyramid::measured_share(const Dims& grid) const {
  const auto offset = [&](int axis, Index i) {
    return offset_of(grid, axis, i - (grid[axis] / 2));
  };
  const AxisTables<Index> offsets = tabulate(grid, offset);
  double all = 1;
  for (const std::vector<Index>& along : offsets)
    all *= static_cast<double>(
        std::count_if(along.begin(), along.end(), [](Index at) { return at >= 0; }));
  return tally(*worker_, gathered(*worker_, pattern_.y, offsets)).count / all;
}

Level Pyramid::level(std::size_t number) const {
  Level level{SpectrumOrder(grids_[number]), {}};
  const auto offset = [&](int axis, Index frequency) {
    return offset_of(level.grid, axis, frequency);
  };
  const Picture y = gathered(*worker_, y_, level.tables(offset));
  level.target.amplitudes = roots_of(*worker_, y);
  const Tally amplitudes = tally(*worker_, level.target.amplitudes);
  level.measured = amplitudes.count;
  level.light = amplitudes.squares;
  level.squares = tally(*worker_, y, 0).squares;
  level.noise = level.measured * noise_;
  level.target.point = point_;
  if (point_ == 0) describe_camera(level);
  return level;
}

void Pyramid::set_pixel_area(bool pixel_area) {
  y_ = sharpened(*worker_, pattern_, pixel_area);
  noise_ = amplitude_noise(*worker_, pattern_, pixel_area);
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
    target.most_background = std::max(quantile(*worker_, y_, 0.5), 0.F);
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
  target.real_axis = modulated(*worker_, {}, tabulate(grid, ramp));
}

Set Pyramid::onto_level(const Set& set, const Dims& first, const Dims& grid) const {
  const auto source = [&](int axis, Index i) {
    return wrap(i - first[axis], pattern_.grid()[axis]);
  };
  return regridded(*worker_, remapped(*worker_, set, pattern_.grid(), source), grid);
}

}  // namespace fastphase
