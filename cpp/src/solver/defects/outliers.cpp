#include "solver/defects/outliers.hpp"

#include <complex>

#include "solver/verdict/inspection.hpp"

namespace fastphase {
namespace {

// Each change of the list costs a new fit.
constexpr int kMostReviews = 10;
// Suspects are cleared in the first reviews only, so that the list cannot go back and forth.
constexpr int kClearingReviews = 6;
// With more of y off than this, it is the model that is wrong.
constexpr double kMostOutliers = 0.5;

// A pixel is off if it is this many deviations beyond the largest that chance gives in a frame.
constexpr double kBeyondChance = 2;
// A fit spreads a bad pixel over its neighbours, which then have up to 0.4 of its deviation.
constexpr double kLeadingShare = 0.6;
// A fit predicts a pixel that it has not seen less well than it follows one that it has.
constexpr double kUnseenPixel = 1.3;
constexpr double kUnseenPlane = 2;

// A plane is off if its median deviation is this many times that of the planes within reach. The
// median of n deviations spreads by 1.17 / sqrt(n), of which seven are allowed.
constexpr double kLeastPlaneRatio = 2.5;
constexpr double kPlaneChance = 7 * 1.17;
constexpr Index kPlaneReach = 6;

// Where this share of y is dark, the median deviation says nothing about a single photon's.
constexpr double kMostlyDark = 0.1;
// Deviations below this are rounding, since they are computed in single precision.
constexpr double kLeastDeviation = 1e-5;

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
  if (reviews_ >= kMostReviews || !(suspects || has_heavy_tail(context, inspection))) return false;
  keep_original(context);
  Deviations deviations = deviations_of(context, fit);
  Suspects next{suspects_.certain, {}, review_planes(deviations)};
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

Outliers::Deviations Outliers::deviations_of(const Context& context, const Candidate& fit) const {
  const double units = context.y.mean / original_.mean;
  Loss loss = fit.goal.loss;
  loss.variance.offset *= units;
  const Inspection whole = context.backend.inspector().inspect(
      original_, convert(context, fit.estimate, original_), loss, 0, 1);
  Deviations deviations{context.backend.measurement().fetch(whole.deviations),
                        std::vector<bool>(values_.size())};
  for (double& size : deviations.sizes) size = std::fabs(size) / std::sqrt(units);
  for (const Index pixel : suspects_.certain) deviations.sizes[pixel] = std::nan("");
  std::vector<double> seen = deviations.sizes;
  for (const Index pixel : indices()) {
    deviations.left_out[pixel] = true;
    seen[pixel] = std::nan("");
  }

  const auto dark = static_cast<double>(context.backend.inspector().extremes(context.y).dark);
  const bool sparse = dark > kMostlyDark * static_cast<double>(context.y.measured);
  deviations.typical = std::max(
      {median(std::move(seen)) / kNormalMedian, sparse ? fit.noise.rms() : 0, kLeastDeviation});
  return deviations;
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
        if (!std::isnan(size) && deviations.left_out[pixel] == suspected[index]) sizes.push_back(size);
      });
      if (sizes.size() < kSmallestPlane) continue;
      bars[index] =
          std::max(kLeastPlaneRatio, 1 + (kPlaneChance / std::sqrt(static_cast<double>(sizes.size()))));
      levels[index] = median(std::move(sizes)) / kNormalMedian;
    }
    std::vector<double> seen = levels;
    for (Index index = 0; index < length; ++index) {
      if (suspected[index]) seen[index] = std::nan("");
    }
    for (Index index = 0; index < length; ++index) {
      const double usual = std::fmax(deviations.typical, median_near(seen, index, kPlaneReach));
      const double beside = std::fmax(seen[wrap(index - 1, length)], seen[wrap(index + 1, length)]);
      const bool off = suspected[index]
                           ? reviews_ >= kClearingReviews ||
                                 levels[index] > kUnseenPlane * kLeastPlaneRatio * usual
                           : levels[index] > bars[index] * usual &&
                                 !(levels[index] < kLeadingShare * beside);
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
    const bool off = deviations.left_out[pixel]
                         ? size > kUnseenPixel * bar * usual
                         : size > bar * usual && size >= kLeadingShare * leader;
    if (off) pixels.push_back(pixel);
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
