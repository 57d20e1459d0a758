#include "solver/references/profile_fit.hpp"

#include <algorithm>

namespace fastphase {
namespace {

// Sizes are tried on a geometric grid of this step, which is then halved so many times about the
// best. A reference that is held 15% too large fails; this comes within 2%.
constexpr double kSizeStep = 1.25;
constexpr int kSizeHalvings = 3;
// The powers of the step: a mask may be loose or a guess a little small, and a Gaussian's width is
// this share of its part's radius at the power 0.
constexpr int kSmallestResize = -4;
constexpr int kLargestResize = 1;
constexpr int kNarrowestGaussian = -7;
constexpr double kGaussianWidth = 0.45;
constexpr int kGainSteps = 4;
// The sample fills the reference's dark rings, so their depth says nothing: y is compared only down
// to this share of its mean.
constexpr double kLeastFloor = 3e-3;

enum class Family : std::uint8_t { Resized, Gaussian, CenteredGaussian };

using Point = std::array<double, kMaxRank>;

Point centroid(const Draft& layout, const Part& part) {
  Point center{};
  double total = 0;
  for (const Index i : part.elements) {
    const double weight = std::abs(layout.values[i]);
    total += weight;
    for (int axis = 0; axis < layout.box.rank; ++axis) {
      center[axis] += weight * static_cast<double>(layout.box.unflatten(i)[axis]);
    }
  }
  for (double& coordinate : center) coordinate /= total;
  return center;
}

/// Linear along each axis.
std::complex<double> interpolate(const Draft& layout, const Point& point) {
  std::complex<double> sum = 0;
  const int rank = layout.box.rank;
  for (unsigned corner = 0; corner < 1U << static_cast<unsigned>(rank); ++corner) {
    Dims at = layout.box;
    double weight = 1;
    for (int axis = 0; axis < rank; ++axis) {
      const double node = std::floor(point[axis]) + ((corner >> static_cast<unsigned>(axis)) & 1U);
      at[axis] = static_cast<Index>(node);
      weight *= 1 - std::fabs(point[axis] - node);
    }
    if (layout.box.contains(at)) sum += weight * layout.values[layout.box.flatten(at)];
  }
  return sum;
}

class ProfileFit {
 public:
  ProfileFit(const Context& context, const Draft& layout, double floor)
      : context_(&context), layout_(&layout), floor_(std::max(floor, kLeastFloor)) {
    Flags fitted(layout.roles.size());
    std::transform(layout.roles.begin(), layout.roles.end(), fitted.begin(),
                   [](std::uint8_t role) { return role == kFittedReference; });
    parts_ = connected_parts(layout.box, fitted);
  }

  Draft run() {
    consider(Family::Resized, 0);
    if (parts_.empty() || parts_[0].size() == 1) return best_;
    for (int power = kSmallestResize; power <= kLargestResize; ++power) {
      if (power != 0) consider(Family::Resized, power);
    }
    for (int power = kNarrowestGaussian; context_->problem.reference.empty() && power <= 0;
         ++power) {
      consider(Family::Gaussian, power);
      consider(Family::CenteredGaussian, power);
    }
    for (int halving = 1; halving <= kSizeHalvings; ++halving) {
      const double middle = power_;
      for (const double sign : {-1.0, 1.0}) consider(family_, middle + std::ldexp(sign, -halving));
    }
    return best_;
  }

 private:
  [[nodiscard]] Draft shaped(Family family, double size) const {
    Draft draft = *layout_;
    const int rank = draft.box.rank;
    for (const Part& part : parts_) {
      Point center = centroid(*layout_, part);
      if (family == Family::CenteredGaussian) {
        for (double& coordinate : center) coordinate = std::round(coordinate);
      }
      for (const Index i : part.elements) {
        Point point{};
        double exponent = 0;
        for (int axis = 0; axis < rank; ++axis) {
          const double offset = static_cast<double>(draft.box.unflatten(i)[axis]) - center[axis];
          const double radius = 0.5 * static_cast<double>(part.extent()[axis]);
          point[axis] = center[axis] + (offset / size);
          exponent += 0.5 * std::pow(offset / (size * kGaussianWidth * radius), 2);
        }
        draft.values[i] =
            family == Family::Resized ? interpolate(*layout_, point) : std::exp(-exponent);
      }
    }
    return draft;
  }

  void consider(Family family, double power) {
    Draft draft = shaped(family, std::pow(kSizeStep, power));
    double energy = 0;
    for (const std::complex<double>& value : draft.values) energy += std::norm(value);
    if (!(energy > std::numeric_limits<double>::min())) return;
    for (std::complex<double>& value : draft.values) value /= std::sqrt(energy);

    const Estimate reference = assemble(*context_, draft);
    GainFit fit{0, gain_};
    for (int step = 0; step < (best_.values.empty() ? 2 : 1) * kGainSteps; ++step) {
      fit = context_->backend.estimator().fit_gain(context_->y, reference, fit.next_gain, floor_);
      // The reference cannot hold more than all of the light.
      fit.next_gain = std::min(fit.next_gain, 1.0);
    }
    if (!best_.values.empty() && !(fit.misfit < misfit_)) return;
    for (std::complex<double>& value : draft.values) value *= fit.next_gain;
    best_ = std::move(draft);
    misfit_ = fit.misfit;
    gain_ = fit.next_gain;
    family_ = family;
    power_ = power;
  }

  const Context* context_;
  const Draft* layout_;
  double floor_;
  std::vector<Part> parts_;
  Draft best_;
  double misfit_ = 0;
  double gain_ = 1;
  Family family_ = Family::Resized;
  double power_ = 0;
};

}  // namespace

Draft fit_profile(const Context& context, const Draft& layout, double noise_floor) {
  return ProfileFit(context, layout, noise_floor).run();
}

}  // namespace fastphase
