#include "solver/defects/outliers.hpp"

#include <complex>

#include "solver/defects/doubt.hpp"
#include "solver/verdict/error_estimate.hpp"
#include "solver/verdict/inspection.hpp"

namespace fastphase {
namespace {

// Each change of the list costs a new fit.
constexpr int kMostReviews = 10;
// Suspects are cleared in the first reviews only, so that the list cannot go back and forth.
constexpr int kClearingReviews = 6;
// With more of y off than this, it is the model that is wrong.
constexpr double kMostOutliers = 0.5;

// A seam too faint for a heavy tail matters only where a few planes are much of y. It leaves the
// whole misfit this much above the noise's.
constexpr Index kSmallFrame = Index{128} * 128;
constexpr double kStrainedFit = 1.1;

// A pixel is off if it is this many deviations beyond the largest that chance gives in a frame.
constexpr double kBeyondChance = 2;
// A fit spreads a bad pixel over its neighbours, which then have up to 0.4 of its deviation.
constexpr double kLeadingShare = 0.6;
// A fit predicts a pixel that it has not seen less well than it follows one that it has.
constexpr double kUnseenPixel = 1.3;
constexpr double kUnseenPlane = 2;

// The band limit speaks clearly beyond two deviations. Where it does not, a pixel is off only if
// the fit is good elsewhere, or if it is this many times over its bar; a wrong minimum can leave
// any deviation where the rest outshines the reference.
constexpr double kSureGain = 4;
constexpr double kGrossDeviation = 3;

// A plane is off if its median deviation is this many times that of the planes within reach. The
// median of n deviations spreads by 1.17 / sqrt(n), of which seven are allowed.
constexpr double kLeastPlaneRatio = 2.5;
constexpr double kPlaneChance = 7 * 1.17;
constexpr Index kPlaneReach = 6;
// So many planes on either side of an edge cannot be judged.
constexpr Index kEdge = 3;

// Where this share of y is dark, the median deviation says nothing about a single photon's.
constexpr double kMostlyDark = 0.1;
// Deviations below this are rounding, since they are computed in single precision.
constexpr double kLeastDeviation = 1e-5;

/// The standard deviation near a pixel, on its own plane across an axis.
double typical_beside(const PixelGrid& grid, const std::vector<double>& sizes, Index pixel,
                      int axis) {
  std::vector<double> near;
  grid.for_each_near(pixel, [&](Index other) {
    if (grid.index_of(other, axis) == grid.index_of(pixel, axis)) near.push_back(sizes[other]);
  });
  return grid.rank() > 1 ? median(std::move(near)) / kNormalMedian : 0;
}

}  // namespace

Estimate convert(const Context& context, const Estimate& x, const Observation& to) {
  Estimates& estimates = context.backend.estimates();
  std::vector<std::complex<double>> values(context.problem.canvas.count());
  const Array array = host_array(values.data());
  estimates.write(context.y, x, {filled(x.box.size.rank, 0), x.box.origin}, array);
  Estimate layout = x;
  layout.pedestal = to.pedestal;
  layout.background *= context.y.mean / to.mean;
  return estimates.read(to, std::move(layout), array);
}

void Outliers::keep_original(const Context& context) {
  if (!values_.empty()) return;
  original_ = context.y;
  values_ = context.backend.measurement().fetch(original_);
}

bool Outliers::screen(const Context& context) {
  if (std::exchange(screened_, true) || !suspects_.empty() || !worth_screening(context)) {
    return false;
  }
  keep_original(context);
  return adopt(context, fastphase::screen(grid_, values_));
}

bool Outliers::review(const Context& context, const Candidate& fit, const Inspection& inspection) {
  const bool suspects = !suspects_.pixels.empty() || !suspects_.planes.empty();
  const bool clipped = suspects_.ceiling > 0 && !fit.fits();
  const bool strained =
      context.problem.grid.count() <= kSmallFrame && fit.goal.noisy() && fit.excess > kStrainedFit;
  doubt_ = 0;
  if (!(suspects || clipped || strained || has_heavy_tail(context, inspection))) return false;
  keep_original(context);
  Deviations deviations = deviations_of(context, fit);
  if (fit.match != Match::Exact) doubt_ = deviations.doubt;
  if (reviews_ >= kMostReviews) return false;
  Suspects next{suspects_.certain, {}, review_planes(deviations), suspects_.ceiling};
  for (const Plane& plane : next.planes) {
    grid_.for_each_in(plane, [&](Index pixel) { deviations.sizes[pixel] = std::nan(""); });
  }
  const double bar = std::sqrt(2 * std::log(static_cast<double>(values_.size()))) + kBeyondChance;
  next.pixels = review_pixels(deviations, bar);
  if (!adopt(context, std::move(next))) return false;
  ++reviews_;
  return true;
}

bool Outliers::adopt(const Context& context, Suspects suspects) {
  const std::vector<Index> before = indices();
  std::swap(suspects_, suspects);
  const std::vector<Index> after = indices();
  if (after == before) return false;
  const bool few =
      static_cast<double>(after.size()) < kMostOutliers * static_cast<double>(original_.measured);
  if (few && clean(context).pixels) return true;
  suspects_ = std::move(suspects);
  return false;
}

bool Outliers::Deviations::convicts(double times, double gain, bool suspected) const {
  return times > 1 && gain > (suspected || times > unaided ? -kSureGain : kSureGain);
}

Outliers::Deviations Outliers::deviations_of(const Context& context, const Candidate& fit) const {
  Backend& backend = context.backend;
  const double units = context.y.mean / original_.mean;
  const Estimate x = convert(context, fit.estimate, original_);
  Loss loss = fit.goal.loss;
  loss.variance.offset *= units;
  std::vector<double> sizes =
      backend.measurement().fetch(backend.inspector().inspect(original_, x, loss, 0, 1).deviations);
  for (double& size : sizes) size = std::fabs(size) / std::sqrt(units);

  // In units of the mean without the outliers, as the noise is.
  Observation misfits{backend.noise_probe().residual(original_, x).values};
  misfits.mean = 1 / units;
  std::vector<double> residual = backend.measurement().fetch(misfits);
  std::vector<double> variances(values_.size());
  std::vector<double> saturated;
  for (std::size_t pixel = 0; pixel < values_.size(); ++pixel) {
    const double model = (values_[pixel] / context.y.mean) + residual[pixel];
    variances[pixel] = std::pow(std::max(fit.noise.deviation_at(model), kLeastDeviation), 2);
    if (suspects_.ceiling > 0 && values_[pixel] >= suspects_.ceiling) {
      saturated.push_back(model);
    }
  }

  for (const Index pixel : suspects_.certain) sizes[pixel] = residual[pixel] = std::nan("");
  std::vector<bool> left_out(values_.size());
  std::vector<double> seen = sizes;
  for (const Index pixel : indices()) {
    left_out[pixel] = true;
    seen[pixel] = std::nan("");
  }
  double unaided = fit.fits() ? 1 : kGrossDeviation;
  if (is_outshone(context, fit) && !(fit.fits() && fit.noise.independent())) {
    unaided = std::numeric_limits<double>::infinity();
  }
  Deviations deviations{std::move(sizes), left_out,
                        BandLimit(grid_, std::move(residual), variances, left_out), unaided};

  const auto dark = static_cast<double>(context.backend.inspector().extremes(context.y).dark);
  const bool sparse = dark > kMostlyDark * static_cast<double>(context.y.measured);
  deviations.typical =
      std::max({median(seen) / kNormalMedian, sparse ? fit.noise.rms() : 0, kLeastDeviation});
  deviations.doubt =
      std::hypot(doubt_of_strained_planes(context, fit, grid_, seen, deviations.typical),
                 doubt_of_hidden_planes(fit, grid_, suspects_.planes),
                 doubt_of_saturation(context, fit, suspects_.ceiling / context.y.mean, saturated));
  return deviations;
}

// A camera's frame does not repeat, so it is not band-limited across its edge. That is the array's
// own or, in a frame that has been rolled, opposite the centre.
bool Outliers::is_at_edge(const Plane& plane) const {
  const Index length = grid_.length(plane.axis);
  const auto is_near = [&](Index edge) {
    return wrap(plane.index - edge + kEdge, length) < 2 * kEdge;
  };
  return is_near(0) || is_near(center_[plane.axis] + (length / 2));
}

std::vector<Plane> Outliers::review_planes(const Deviations& deviations) const {
  std::vector<Plane> planes;
  for (int axis = 0; grid_.rank() > 1 && axis < grid_.rank(); ++axis) {
    const Index length = grid_.length(axis);
    std::vector<bool> suspected(length);
    for (const Plane& plane : suspects_.planes) {
      if (plane.axis == axis) suspected[plane.index] = true;
    }
    std::vector<double> levels(length, std::nan(""));
    std::vector<double> bars(length);
    for (Index index = 0; index < length; ++index) {
      std::vector<double> sizes;
      grid_.for_each_in({axis, index}, [&](Index pixel) {
        const double size = deviations.sizes[pixel];
        if (!std::isnan(size) && deviations.left_out[pixel] == suspected[index])
          sizes.push_back(size);
      });
      if (sizes.size() < kSmallestPlane) continue;
      bars[index] = std::max(kLeastPlaneRatio,
                             1 + (kPlaneChance / std::sqrt(static_cast<double>(sizes.size()))));
      levels[index] = median(std::move(sizes)) / kNormalMedian;
    }
    std::vector<double> seen = levels;
    for (Index index = 0; index < length; ++index) {
      if (suspected[index]) seen[index] = std::nan("");
    }
    for (Index index = 0; index < length; ++index) {
      const double usual = std::fmax(deviations.typical, median_near(seen, index, kPlaneReach));
      const double beside = std::fmax(seen[wrap(index - 1, length)], seen[wrap(index + 1, length)]);
      const double bar = suspected[index] ? kUnseenPlane * kLeastPlaneRatio : bars[index];
      const double times = levels[index] / (bar * usual);
      const bool leads = suspected[index] ||
                         !(levels[index] < kLeadingShare * beside || is_at_edge({axis, index}));
      const bool off = (suspected[index] && reviews_ >= kClearingReviews) ||
                       (leads && times > 1 &&
                        deviations.convicts(times, deviations.band_limit.gain(Plane{axis, index}),
                                            suspected[index]));
      if (off) planes.push_back({axis, index});
    }
  }
  return planes;
}

// A misfit that fills a whole neighbourhood is the model's or the fit's, and must stay in sight.
std::vector<Index> Outliers::review_pixels(const Deviations& deviations, double bar) const {
  std::vector<Index> pixels;
  if (reviews_ >= kClearingReviews) pixels = suspects_.pixels;
  for (Index pixel = 0; pixel < static_cast<Index>(values_.size()); ++pixel) {
    const double size = deviations.sizes[pixel];
    if (!(size > bar * deviations.typical)) continue;
    std::vector<double> near;
    double leader = 0;
    grid_.for_each_near(pixel, [&](Index other) {
      if (deviations.left_out[other]) return;
      near.push_back(deviations.sizes[other]);
      leader = std::fmax(leader, deviations.sizes[other]);
    });
    const double usual = std::fmax(deviations.typical, median(std::move(near)) / kNormalMedian);
    const bool unseen = deviations.left_out[pixel];
    double times = size / ((unseen ? kUnseenPixel : 1) * bar * usual);
    for (int axis = 0; axis < grid_.rank(); ++axis) {
      const Plane plane{axis, grid_.index_of(pixel, axis)};
      if (!is_at_edge(plane)) continue;
      // Along an edge the neighbours to compare with are those on the same plane.
      times = std::min(times, size / (bar * typical_beside(grid_, deviations.sizes, pixel, axis)));
    }
    if ((unseen || size >= kLeadingShare * leader) &&
        deviations.convicts(times, deviations.band_limit.gain(pixel), unseen)) {
      pixels.push_back(pixel);
    }
  }
  return pixels;
}

Observation Outliers::clean(const Context& context) const {
  std::vector<double> values = values_;
  for (const Index pixel : indices()) values[pixel] = std::nan("");
  Observation y = context.backend.measurement().load(host_array(values.data()), {});
  y.from_float = original_.from_float;
  return y;
}

std::vector<Index> Outliers::indices() const {
  std::vector<Index> all = suspects_.certain;
  all.insert(all.end(), suspects_.pixels.begin(), suspects_.pixels.end());
  for (const Plane& plane : suspects_.planes) {
    grid_.for_each_in(plane, [&](Index pixel) {
      if (!std::isnan(values_[pixel])) all.push_back(pixel);
    });
  }
  std::sort(all.begin(), all.end());
  all.erase(std::unique(all.begin(), all.end()), all.end());
  return all;
}

}  // namespace fastphase
