#include "solver/references/autocorrelation.hpp"

#include <algorithm>
#include <numeric>

#include "solver/defects/pixel_grid.hpp"

namespace fastphase {
namespace {

// The window's own light is filtered out below this many cycles a pixel, or this many times the
// radius of a beamstop, whose edge would ring through all lags.
constexpr double kLeastCutoff = 0.06;
constexpr double kCutoffPerBeamstop = 4;
// Gaps are filled from their edges, this many pixels deep.
constexpr int kFillSweeps = 8;
// A lag is in a blob if its local energy is this many times that of the faintest share of the lags,
// and this share of the largest blob's beyond the central one, which cuts off the filter's skirts.
constexpr Index kBlobBlur = 2;
constexpr double kEmptyShare = 0.3;
constexpr double kAboveEmpty = 12;
constexpr double kOfLargestBlob = 0.15;
constexpr int kBlobRounds = 3;
constexpr double kPartingFactor = 1.7;
// No blob is looked for below this share of the peak, which is rounding, or above the next.
constexpr double kFaintestBlob = 1e-10;
constexpr double kBrightestBlob = 1e-2;
// The blobs of two parts imply a third, which is looked for this far out from its middle.
constexpr double kProbeReach = 0.6;
// Only the strongest blobs are read; more than these are no hologram's.
constexpr std::size_t kMostBlobs = 64;
// The hole that the others are placed from is at least this wide, and for a single hole this share
// of the window.
constexpr Index kLeastHoleReach = 3;
constexpr double kHolePerWindow = 0.1;

// A reference that outweighs the sample keeps the autocorrelation above this share of its peak out
// to about 0.7 of its width, on at most this share of the lags.
constexpr double kPeakShare = 0.25;
constexpr double kSeenWidth = 0.7;
constexpr double kLargestPeak = 0.03;

/// The energy of each lag of an object in the problem's box, with lag 0 in the middle.
struct LagImage {
  Dims shape;
  Dims origin;
  std::vector<double> energies;
};

LagImage lag_image(const Context& context, const Observation& y) {
  const Dims& box = context.problem.box;
  const Dims ones = filled(box.rank, 1);
  const LagMap lags = context.backend.estimator().lags(y, Lags::Autocorrelation, box, 0);
  const auto stored = context.backend.estimator().fetch(lags);
  LagImage image{box + box - ones, box - ones, {}};
  image.energies.resize(image.shape.count());
  // The stored lags are the later half of all, and the earlier half is their mirror image.
  const auto count = static_cast<Index>(stored.size());
  for (Index i = 0; i < count; ++i) {
    image.energies[image.shape.count() - count + i] = std::norm(stored[i]);
    image.energies[count - 1 - i] = std::norm(stored[i]);
  }
  image.energies[image.shape.flatten(image.origin)] = std::pow(lags.at_zero + y.pedestal, 2);
  return image;
}

void fill_gaps(const Dims& shape, std::vector<double>& y) {
  const PixelGrid grid(shape);
  std::vector<Index> gaps;
  for (Index pixel = 0; pixel < shape.count(); ++pixel) {
    if (std::isnan(y[pixel])) gaps.push_back(pixel);
  }
  for (int sweep = 0; sweep < kFillSweeps; ++sweep) {
    std::vector<double> fills;
    for (const Index pixel : gaps) {
      double sum = 0;
      double count = 0;
      for (int side = 0; side < 2 * shape.rank; ++side) {
        const double value = y[grid.neighbor(pixel, side / 2, side % 2 == 0 ? -1 : 1)];
        sum += std::isnan(value) ? 0 : value;
        count += std::isnan(value) ? 0 : 1;
      }
      fills.push_back(sum / count);
    }
    for (std::size_t i = 0; i < gaps.size(); ++i) y[gaps[i]] = fills[i];
  }
}

Observation high_passed(const Context& context) {
  const Problem& problem = context.problem;
  const PixelGrid grid(problem.grid);
  std::vector<double> y = context.backend.measurement().fetch(context.y);
  // A gap through the centre is long one way, so the beamstop's radius is the least of the axes'.
  double beamstop = 1;
  for (int axis = 0; axis < grid.rank(); ++axis) {
    Index steps = 0;
    const auto hidden = [&](Index way) {
      return std::isnan(y[grid.neighbor(problem.grid.flatten(problem.center), axis, way * steps)]);
    };
    while (steps < grid.length(axis) && (hidden(-1) || hidden(1))) ++steps;
    beamstop =
        std::min(beamstop, static_cast<double>(steps) / static_cast<double>(grid.length(axis)));
  }
  fill_gaps(problem.grid, y);
  const double cutoff = std::max(kLeastCutoff, kCutoffPerBeamstop * beamstop);
  for (Index pixel = 0; pixel < problem.grid.count(); ++pixel) {
    double frequency2 = 0;
    for (int axis = 0; axis < grid.rank(); ++axis) {
      const Index steps =
          wrap(grid.index_of(pixel, axis) - problem.center[axis], grid.length(axis));
      const auto nearest = static_cast<double>(std::min(steps, grid.length(axis) - steps));
      frequency2 += std::pow(nearest / static_cast<double>(grid.length(axis)), 2);
    }
    y[pixel] *= std::pow(-std::expm1(-frequency2 / (cutoff * cutoff)), 2);
  }
  return context.backend.measurement().load(host_array(y.data()), {});
}

bool holds(const Part& part, Index element) {
  return std::find(part.elements.begin(), part.elements.end(), element) != part.elements.end();
}

/// The autocorrelation's blobs. Seen from one hole, some of them are the object.
class Blobs {
 public:
  explicit Blobs(const LagImage& image)
      : shape_(image.shape),
        origin_(image.origin),
        energies_(box_blur(shape_, image.energies, kBlobBlur)) {
    std::vector<double> sorted = energies_;
    const auto empty =
        sorted.begin() + static_cast<Index>(kEmptyShare * static_cast<double>(sorted.size()));
    std::nth_element(sorted.begin(), empty, sorted.end());
    // On clean data the first bar is so low that the blobs' skirts may join.
    const double peak = energies_[shape_.flatten(origin_)];
    double bar = std::max(kAboveEmpty * *empty, kFaintestBlob * peak);
    split(bar);
    while (!has_window() && bar < kBrightestBlob * peak) {
      bar *= kAboveEmpty;
      split(bar);
    }
    for (int round = 0; round < kBlobRounds && !parts_.empty(); ++round) {
      split(std::max(bar, kOfLargestBlob * mean_energy(parts_.front())));
    }
    // Copies that nearly touch come apart at a higher bar.
    const auto is_joined = [&] {
      return has_window() && !fits_with(parts_.front(), parts_.front());
    };
    for (int round = 0; round < kBlobRounds && is_joined(); ++round) split(kPartingFactor * bar_);
  }

  /// The blobs that make an object with a hole at lag 0, window first.
  [[nodiscard]] std::vector<Part> object() const {
    std::vector<Part> best;
    if (!has_window() || parts_.size() > kMostBlobs) return best;
    for (const Part& window : parts_) {
      std::vector<Part> chosen{window};
      if (!fits_with(window, window)) continue;
      for (const Part& other : parts_) {
        const auto fits = [&](const Part& part) {
          return &other != &window && fits_with(part, other);
        };
        if (std::all_of(chosen.begin(), chosen.end(), fits)) chosen.push_back(other);
      }
      // A hole's own blob can stand first too, but then the windows come in a worse order.
      if (chosen.size() > best.size()) best = std::move(chosen);
    }
    return best;
  }

 private:
  void split(double bar) {
    bar_ = bar;
    lit_.resize(energies_.size());
    std::transform(energies_.begin(), energies_.end(), lit_.begin(),
                   [bar](double energy) { return energy > bar; });
    lit_ = without_holes(shape_, lit_);
    parts_ = connected_parts(shape_, lit_);
    const auto central = [&](const Part& part) { return holds(part, shape_.flatten(origin_)); };
    const auto found = std::find_if(parts_.begin(), parts_.end(), central);
    central_size_ = found == parts_.end() ? 0 : found->size();
    const auto is_no_blob = [&](const Part& part) {
      const Index smallest = filled(shape_.rank, (2 * kBlobBlur) + 1).count();
      return central(part) || part.size() < smallest;
    };
    parts_.erase(std::remove_if(parts_.begin(), parts_.end(), is_no_blob), parts_.end());
  }

  /// A window's copy is about a quarter of the central blob in two dimensions, and less in more.
  [[nodiscard]] bool has_window() const {
    return !parts_.empty() && parts_.front().size() * (Index{4} << shape_.rank) > central_size_;
  }

  [[nodiscard]] double mean_energy(const Part& part) const {
    double sum = 0;
    for (const Index i : part.elements) sum += energies_[i];
    return sum / static_cast<double>(part.size());
  }

  /// Whether the lags between two parts of an object are there.
  [[nodiscard]] bool fits_with(const Part& a, const Part& b) const {
    Dims middle = origin_;
    for (int axis = 0; axis < shape_.rank; ++axis) {
      middle[axis] += (a.first[axis] + a.last[axis] - b.first[axis] - b.last[axis]) / 2;
    }
    for (int side = 0; side < 2 * shape_.rank; ++side) {
      const int axis = side / 2;
      // Each blob is wider than its part by the hole and the blur, which the third has only once.
      const Index narrower = std::min(a.extent()[axis], b.extent()[axis]);
      const Index width = a.extent()[axis] + b.extent()[axis] - std::min(narrower, 8 * kBlobBlur);
      Dims probe = middle;
      probe[axis] += static_cast<Index>((side % 2 == 0 ? -0.5 : 0.5) * kProbeReach *
                                        static_cast<double>(width));
      if (!shape_.contains(probe) || lit_[shape_.flatten(probe)] == 0) return false;
    }
    return true;
  }

  Dims shape_;
  Dims origin_;
  std::vector<double> energies_;
  double bar_ = 0;
  Flags lit_;
  Index central_size_ = 0;
  std::vector<Part> parts_;
};

/// A ball about lag 0, as wide as the narrowest other hole.
Part first_hole(const LagImage& image, const std::vector<Part>& others) {
  const auto width_of = [](const Part& part) {
    const Dims extent = part.extent();
    return *std::max_element(extent.values.begin(), extent.values.end());
  };
  Index reach = static_cast<Index>(kHolePerWindow * static_cast<double>(width_of(others.front())));
  if (2 * width_of(others.back()) < width_of(others.front())) {
    reach = (width_of(others.back()) / 2) - (2 * kBlobBlur);
  }
  reach = std::max(reach, kLeastHoleReach);
  const Dims margin = filled(image.shape.rank, reach);
  const Dims cube = filled(image.shape.rank, (2 * reach) + 1);
  Part hole{{}, image.origin - margin, image.origin + margin};
  for (Index i = 0; i < cube.count(); ++i) {
    const Dims offset = cube.unflatten(i) - margin;
    const Index distance2 = std::inner_product(offset.values.begin(), offset.values.end(),
                                               offset.values.begin(), Index{0});
    if (distance2 <= reach * (reach + 1) && image.shape.contains(image.origin + offset)) {
      hole.elements.push_back(image.shape.flatten(image.origin + offset));
    }
  }
  return hole;
}

}  // namespace

std::optional<Draft> separated_layout(const Context& context) {
  const Dims& box = context.problem.box;
  if (extended_axes(box) < box.rank || box.rank < 2) return std::nullopt;
  const Observation filtered = high_passed(context);
  if (!filtered.pixels) return std::nullopt;
  const LagImage image = lag_image(context, filtered);
  std::vector<Part> parts = Blobs(image).object();
  if (parts.empty()) return std::nullopt;
  std::stable_sort(parts.begin(), parts.end(),
                   [](const Part& a, const Part& b) { return a.size() > b.size(); });
  parts.push_back(first_hole(image, parts));

  // The blobs are wider than the object, so what does not fit the box is cut from both sides.
  Dims start = image.origin;
  for (int axis = 0; axis < box.rank; ++axis) {
    Index first = image.origin[axis];
    Index last = first;
    for (const Part& part : parts) {
      first = std::min(first, part.first[axis]);
      last = std::max(last, part.last[axis]);
    }
    start[axis] = (first + last + 1 - box[axis]) / 2;
  }
  Flags set(box.count());
  for (const Part& part : parts) {
    for (const Index i : part.elements) {
      const Dims at = image.shape.unflatten(i) - start;
      if (box.contains(at)) set[box.flatten(at)] = 1;
    }
  }
  return layout_of_parts(box, set);
}

std::optional<Dims> reference_extent(const Context& context) {
  if (context.problem.box.rank < 2) return std::nullopt;
  const LagImage image = lag_image(context, context.y);
  const Index zero = image.shape.flatten(image.origin);
  const double bar = kPeakShare * kPeakShare * image.energies[zero];
  Flags high(image.energies.size());
  std::transform(image.energies.begin(), image.energies.end(), high.begin(),
                 [bar](double energy) { return energy > bar; });
  for (const Part& part : connected_parts(image.shape, high)) {
    if (!holds(part, zero)) continue;
    const double share =
        static_cast<double>(part.size()) / static_cast<double>(image.shape.count());
    if (part.size() == 1 || share > kLargestPeak) break;
    Dims extent = part.extent();
    for (int axis = 0; axis < extent.rank; ++axis) {
      extent[axis] = 1 + std::lround(0.5 * static_cast<double>(extent[axis] - 1) / kSeenWidth);
    }
    return extent;
  }
  return std::nullopt;
}

}  // namespace fastphase
