#include "hologram/refiner.hpp"

#include <algorithm>

#include "solver/methods/linear_solve.hpp"

namespace fastphase::hologram {
namespace {

// In this many pixels a field can turn from its value at one edge to that at the other.
constexpr Index kRim = 16;
// In bins. A window on a field spreads its spectrum a little beyond the pupil.
constexpr double kPupilMargin = 1;

// Weights near 1 / y make the Hessian near the identity, and the offset suits any kind of noise.
constexpr Variance kWeighting{0.7, 0.3};
// Early steps are solved roughly, since the model still changes. The few weak directions, along the
// edges and where the sidebands touch, are left alone by stopping early, as a prior would.
constexpr Index kFirstProducts = 4;
constexpr Index kMostProductsAStep = 16;
constexpr Index kMostProducts = 120;
constexpr double kStepReduction = 0.1;
// A step that gains less than this share of the cost moves the field by a third of its noise.
constexpr double kLeastGain = 0.04;
// The next product would gain about this share of the cost.
constexpr double kNegligibleDescent = 0.003;
// A cost this far below the sample's energy is an error of about 3e-4.
constexpr double kCleanCost = 5e-8;
constexpr int kMostHalvings = 3;

double radius_on(const Dims& grid, const Sideband& sideband) {
  return sideband.pupil + (kPupilMargin / static_cast<double>(std::min(grid[0], grid[1])));
}

Window box_on(const Dims& grid, const Sideband& sideband) {
  Window box{grid, grid};
  for (int axis = 0; axis < 2; ++axis) {
    const double middle = axis == 0 ? sideband.carrier.real() : sideband.carrier.imag();
    const auto bins = [&](double way) {
      return static_cast<Index>((middle + (way * radius_on(grid, sideband))) *
                                static_cast<double>(grid[axis]));
    };
    box.origin[axis] = std::clamp<Index>(-bins(-1), 0, grid[axis] - 1);
    box.size[axis] = std::min(box.origin[axis] + std::max<Index>(bins(1), 0) + 1, grid[axis]);
  }
  return box;
}

Problem problem_on(const Dims& grid, const Window& box, const Sideband& sideband, int threads) {
  Problem problem = Problem::for_measuring({grid[0], grid[1]}, {box.size[0], box.size[1]}, threads);
  problem.options.precision = Precision::Single;
  problem.holds_twin = false;
  const Sideband wider{sideband.carrier, radius_on(grid, sideband)};
  for (Index i = 0; i < box.size.count(); ++i) {
    const Dims bin = box.size.unflatten(i) - box.origin;
    const Place place{static_cast<double>(bin[0]) / static_cast<double>(grid[0]),
                      static_cast<double>(bin[1]) / static_cast<double>(grid[1])};
    problem.mask.push_back(holds(wider, place) ? kSample : kOutside);
  }
  problem.mask[box.size.flatten(box.origin)] = kSample;
  problem.supported = std::count(problem.mask.begin(), problem.mask.end(), kSample);
  return problem;
}

std::vector<Index> places_in_box(std::vector<Index> cycles, Index size, Index origin) {
  const auto length = static_cast<Index>(cycles.size());
  for (Index& at : cycles) {
    at = wrap(at + origin, length);
    if (at >= size) at = -1;
  }
  return cycles;
}

}  // namespace

Refiner::Refiner(cpu::Device& device, const Dims& shape, const Sideband& sideband,
                 const Options& options)
    : device_(&device),
      shape_(shape),
      self_referenced_(options.self_referenced),
      poll_(options.poll),
      grid_(device, plane(smooth_length(shape[0] + kRim), smooth_length(shape[1] + kRim))),
      box_(box_on(grid_.shape, sideband)),
      problem_(problem_on(grid_.shape, box_, sideband, device.argument())),
      padded_(grid_.shape.count(), std::numeric_limits<float>::quiet_NaN()),
      box_rows_(places_in_box(grid_.rows, box_.size[0], box_.origin[0])),
      box_columns_(places_in_box(grid_.columns, box_.size[1], box_.origin[1])) {
  // Fringes of less than full contrast are those of a weaker reference on a flat background.
  problem_.options.fit_background = !self_referenced_;
  backend_ = make_backend(problem_, Arithmetic::Single, 0);
}

template <class F>
auto Refiner::on_support(const F& visit) const {
  return [visit, rows = box_rows_.data(), columns = box_columns_.data(),
          mask = problem_.mask.data(), width = box_.size[1]](Bin bin, Value& value) {
    const Index element = (rows[bin.position] * width) + columns[bin.line];
    if (rows[bin.position] >= 0 && columns[bin.line] >= 0 && mask[element] != kOutside) {
      visit(element, value);
    } else {
      store(value, {0, 0});
    }
  };
}

Observation Refiner::load(const Exposure& frame, const std::vector<float>& envelope) {
  device_->for_each_scalar(shape_[0], shape_[1], [&](Index row) {
    float* line = padded_.data() + (row * grid_.shape[1]);
    for (Index column = 0; column < shape_[1]; ++column) {
      const Index i = (row * shape_[1]) + column;
      const float pixel = frame.pixels[i] < frame.ceiling ? frame.pixels[i] : std::nanf("");
      line[column] = envelope.empty() ? pixel : pixel / envelope[i];
    }
  });
  return backend_->measurement().load(host_array(padded_.data(), true), {});
}

// The model's transform has the opposite sign to a wave's, so each is the other's conjugate.
Estimate Refiner::start_from(const Observation& y, Value* wave, double unit, double reference) {
  Draft draft{box_.size, problem_.mask, std::vector<std::complex<double>>(box_.size.count())};
  const auto flat = static_cast<float>(self_referenced_ ? unit * reference : 0);
  device_->for_each(shape_.count(), [=](Index i) { wave[i].re -= flat; });
  const double scale = 1 / (unit * static_cast<double>(grid_.shape.count()));
  grid_.transform.forward(wave, at_corner(shape_),
                          on_support([scale, values = draft.values.data()](Index i, Value& value) {
                            values[i] = {scale * value.re, -scale * value.im};
                          }));
  std::complex<double>& anchor = draft.values[box_.size.flatten(box_.origin)];
  anchor = reference + (self_referenced_ ? anchor.real() : 0);
  return backend_->estimates().assemble(y, draft, box_.origin);
}

Linearization Refiner::descend(const Observation& y, const Estimate& start, Index& products) {
  const fastphase::Options options;
  const Context context{*backend_, problem_, options, y, {poll_, std::nullopt}};
  Model& model = backend_->model();
  const Loss loss{kWeighting};
  Linearization here = model.linearize(y, start, loss, false);
  CgLimits limits;
  limits.reduction = kStepReduction;
  limits.max_steps = kFirstProducts;
  while (products < kMostProducts && here.fit.cost > kCleanCost * here.fit.rest_energy) {
    if (poll_) poll_();
    limits.enough = std::sqrt(kNegligibleDescent * here.fit.cost);
    if (products > 0 && here.descent_norm2 < limits.enough * limits.enough) break;
    const Step step = solve_linear(context, here, {}, take_descent(here), limits);
    products += step.steps;
    if (step.steps == 0) break;
    const bool last = step.decrease < kLeastGain * here.fit.cost;
    Linearization there;
    for (int halvings = 0; halvings <= kMostHalvings; ++halvings) {
      const Estimate moved = model.move(here.at, std::ldexp(1, -halvings), step.step, {}).to;
      there = model.linearize(y, moved, loss, false);
      if (there.fit.cost < here.fit.cost) break;
    }
    const double gain = 1 - (there.fit.cost / here.fit.cost);
    if (gain > 0) here = std::move(there);
    if (last || !(gain > kLeastGain)) break;
    limits.max_steps = std::min(2 * limits.max_steps, kMostProductsAStep);
  }
  return here;
}

Refinement Refiner::refine(const Exposure& frame, Value* wave, double gain,
                           const std::vector<float>& envelope) {
  const BackendScope scope(*backend_);
  const Observation y = load(frame, envelope);
  if (!y.pixels) return {};
  const float* shape = envelope.data();
  if (!envelope.empty()) {
    device_->for_each(shape_.count(), [=](Index i) { store(wave[i], (1 / shape[i]) * wave[i]); });
  }
  const double first_reference = self_referenced_ ? 1 : 1 / std::sqrt(gain * y.mean);
  const auto unit_for = [&](double reference) {
    return self_referenced_ ? std::sqrt(y.mean) : reference * y.mean;
  };
  Refinement done;
  const Linearization fit =
      descend(y, start_from(y, wave, unit_for(first_reference), first_reference), done.products);

  Draft draft = backend_->estimates().fetch(fit.at);
  std::complex<double>& anchor = draft.values[fit.at.anchor()];
  const double reference = anchor.real();
  if (!self_referenced_) anchor = 0;
  grid_.transform.backward(
      on_support([unit = unit_for(reference), values = draft.values.data()](Index i, Value& value) {
        store(value,
              cast<float>(Complex<double>{unit * values[i].real(), -unit * values[i].imag()}));
      }),
      wave, at_corner(shape_));
  if (!envelope.empty()) {
    device_->for_each(shape_.count(), [=](Index i) { store(wave[i], shape[i] * wave[i]); });
  }
  done.gain = 1 / (reference * reference * y.mean);
  done.misfit = y.mean * std::sqrt(fit.fit.misfit / static_cast<double>(y.measured));
  done.residual = relative_residual(fit.fit, y);
  return done;
}

}  // namespace fastphase::hologram
