// Cost, gradient, Gauss-Newton products, and the vector updates of conjugate gradients.
#pragma once

#include <utility>

#include "kernels/constraints.hpp"
#include "kernels/misfit.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class ModelKernels final : public Model {
 public:
  using FastVector = Ptr<Device, Complex<Fast>>;

  ModelKernels(Workspace<Device, Real, Fast>& space, Constraints<Device, Real, Fast>& constraints)
      : space_(space), constraints_(constraints) {}

  Fit evaluate(const Loss& loss, bool precise, bool linearize) override {
    loss_ = loss;
    if (loss.poisson) {
      return precise ? evaluate_as<Real, true>(linearize) : evaluate_as<Fast, true>(linearize);
    }
    return precise ? evaluate_as<Real, false>(linearize) : evaluate_as<Fast, false>(linearize);
  }

  double multiply() override {
    const auto direction = space_.vector(Vector::Direction);
    const auto product = space_.vector(Vector::Product);
    const auto scaled = space_.spectrum.get();
    const auto inverse = static_cast<Fast>(1 / pixels());
    double curvature = space_.template transform<Fast>().template apply<1>(
                           direction, space_.box,
                           [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
                             const Fast change = dot(scaled[bin.index], value);
                             store(value, (inverse * change) * scaled[bin.index]);
                             return Terms<Fast, 1>{change * change};
                           },
                           product, space_.box)[0] /
                       pixels();
    if (loss_.prior > 0) curvature += add_prior<Fast>(direction, loss_.prior, product);
    if (space_.problem.options.fit_background) curvature -= project_background(direction, product);
    constraints_.restrict(product);
    return curvature;
  }

  double advance(double length, bool first) override {
    const auto direction = space_.vector(Vector::Direction);
    const auto product = space_.vector(Vector::Product);
    const auto residual = space_.vector(Vector::Residual);
    const auto step = space_.vector(Vector::Step);
    const auto factor = static_cast<Fast>(length);
    combine(step, direction, factor, first ? 0 : 1);
    return space_.device.template sum<1>(space_.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Fast> remaining = residual[i] - (factor * product[i]);
      store(residual[i], remaining);
      return Sums<1>{abs2(cast<double>(remaining))};
    })[0];
  }

  void turn(Vector source, double weight) override {
    combine(space_.vector(Vector::Direction), space_.vector(source), 1, static_cast<Fast>(weight));
  }

  double move(double step, double residual, bool checkpoint) override {
    const auto from = space_.x.get();
    const auto to = checkpoint ? previous_.reserve(space_.problem.box.count()) : from;
    // A vector with no weight may hold anything, so it is not read.
    const auto first = space_.vector(step != 0 ? Vector::Step : Vector::Residual);
    const auto second = residual != 0 ? space_.vector(Vector::Residual) : first;
    const auto a = static_cast<Real>(step);
    const auto b = static_cast<Real>(residual);
    const Index spot = space_.spot();
    const Real bend = step == 1 ? bend_for_background() : 1;
    const auto [squared] = space_.device.template sum<1>(space_.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Real> change =
          (i == spot ? 1 : bend) * ((a * cast<Real>(first[i])) + (b * cast<Real>(second[i])));
      store(to[i], from[i] + change);
      return Sums<1>{abs2(cast<double>(change))};
    });
    if (checkpoint) std::swap(space_.x, previous_);
    if (constraints_.real()) constraints_.project_object();
    return squared;
  }

  void undo_move() override { std::swap(space_.x, previous_); }

  double randomize() override {
    const auto residual = space_.vector(Vector::Residual);
    space_.device.for_each_scalar(space_.elements(), 4, [=] FP_KERNEL(Index i) {
      residual[i] = {math::uniform(1, i) < 0.5 ? Fast(-1) : Fast(1),
                     math::uniform(2, i) < 0.5 ? Fast(-1) : Fast(1)};
    });
    constraints_.restrict(residual);
    return inner(residual, residual);
  }

  template <class T, bool Poisson>
  Fit evaluate_as(bool linearize) {
    const bool fit_background = space_.problem.options.fit_background;
    if (fit_background) update_background<T, Poisson>();
    const Sums<3> sums = linearize ? sweep<T, Poisson>() : sum_misfit<T, Poisson>();
    Fit fit{sums[0] / (4 * pixels()), sums[1], sums[2]};
    fit.background = space_.background;
    fit.rest_energy = space_.rest_energy();
    fit.cost += 0.5 * loss_.prior * fit.rest_energy;
    if (linearize) {
      const auto descent = space_.vector(Vector::Residual);
      if (loss_.prior > 0) add_prior<Real>(space_.x.get(), -loss_.prior, descent);
      constraints_.choose_free_elements(descent);
      constraints_.restrict(descent);
      fit.gradient_norm2 = inner(descent, descent);
      if (fit_background) linearize_background<Poisson>();
    }
    return fit;
  }

  template <class T, bool Poisson>
  Sums<3> sum_misfit() {
    const auto pixel = pixel_model<T, Poisson>();
    const auto data = space_.data.get();
    return space_.template transform<T>().template forward<3>(
        space_.x.get(), space_.box, [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          const T square = terms.residual * terms.residual;
          return Terms<T, 3>{terms.cost, terms.weight * square, square};
        });
  }

  /// The misfit, its descent direction, and X sqrt(2w), which is all that a product needs.
  template <class T, bool Poisson>
  Sums<3> sweep() {
    const auto pixel = pixel_model<T, Poisson>();
    const auto data = space_.data.get();
    const auto scaled = space_.spectrum.reserve(space_.pixels());
    const auto inverse = static_cast<T>(1 / pixels());
    return space_.template transform<T>().template apply<3>(
        space_.x.get(), space_.box,
        [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          const Complex<T> whole{value.re + pixel.pedestal, value.im};
          store(scaled[bin.index], std::sqrt(2 * terms.weight) * cast<Fast>(whole));
          store(value, (-inverse * terms.weight * terms.residual) * whole);
          const T square = terms.residual * terms.residual;
          return Terms<T, 3>{terms.cost, terms.weight * square, square};
        },
        space_.vector(Vector::Residual), space_.box);
  }

  /// Adds weight * rest of `source` to `target`. Returns that term's product with `source`.
  template <class T>
  double add_prior(Ptr<Device, Complex<T>> source, double weight, FastVector target) {
    const Index spot = space_.spot();
    const auto prior = static_cast<Fast>(weight);
    return space_.device.template sum<1>(space_.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Fast> pull = (i == spot ? 0 : prior) * cast<Fast>(source[i]);
      store(target[i], target[i] + pull);
      return Sums<1>{dot(cast<double>(pull), cast<double>(source[i]))};
    })[0];
  }

  /// The background is eliminated: it is set to its best value at every x.
  template <class T, bool Poisson>
  void update_background() {
    const auto pixel = pixel_model<T, Poisson>();
    const auto data = space_.data.get();
    const auto [excess, weight] = space_.template transform<T>().template forward<2>(
        space_.x.get(), space_.box, [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          return Sums<2>{terms.weight * terms.residual, terms.weight};
        });
    space_.background -= excess / weight;
  }

  /// Eliminating it takes coupling * coupling^T / curvature off the Hessian.
  template <bool Poisson>
  void linearize_background() {
    const auto pixel = pixel_model<Fast, Poisson>();
    const auto data = space_.data.get();
    const auto inverse = static_cast<Fast>(1 / pixels());
    const auto [weight] = space_.template transform<Fast>().template apply<1>(
        space_.x.get(), space_.box,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<Fast>(data[bin.index]));
          store(value,
                (inverse * terms.weight) * Complex<Fast>{value.re + pixel.pedestal, value.im});
          return Sums<1>{terms.weight};
        },
        background_coupling_.reserve(space_.elements()), space_.box);
    background_curvature_ = weight / (2 * pixels());
  }

  /// target = a * source + b * target, where b = 0 ignores whatever target held.
  void combine(FastVector target, FastVector source, Fast a, Fast b) {
    if (b == 0) {
      space_.device.for_each(space_.elements(),
                             [=] FP_KERNEL(Index i) { store(target[i], a * source[i]); });
    } else {
      space_.device.for_each(space_.elements(), [=] FP_KERNEL(Index i) {
        store(target[i], (a * source[i]) + (b * target[i]));
      });
    }
  }

  double inner(FastVector a, FastVector b) {
    return space_.device.template sum<1>(space_.elements(), [=] FP_KERNEL(Index i) {
      return Sums<1>{dot(cast<double>(a[i]), cast<double>(b[i]))};
    })[0];
  }

 private:
  [[nodiscard]] double pixels() const { return static_cast<double>(space_.pixels()); }

  template <class T, bool Poisson>
  [[nodiscard]] PixelModel<T, Fast, Poisson> pixel_model() const {
    return {static_cast<T>(space_.pedestal), static_cast<T>(space_.background),
            static_cast<Fast>(loss_.variance.slope), static_cast<Fast>(loss_.variance.offset)};
  }

  // With a free background, y fixes the product of the spot and the rest far better than either.
  // Scaling the rest's step by this keeps that product linear in the step, and the valley straight.
  Real bend_for_background() {
    if (!space_.problem.options.fit_background || space_.pedestal == 0) return 1;
    const Index spot = space_.spot();
    const Real height =
        space_.pedestal + space_.template peek<Complex<Real>>(space_.x.get(), spot).re;
    const Real rise = space_.template peek<Complex<Fast>>(space_.vector(Vector::Step), spot).re;
    return height > 0 && 2 * rise > -height ? height / (height + rise) : 1;
  }

  double project_background(FastVector direction, FastVector product) {
    const double along = inner(background_coupling_.get(), direction);
    const double share = along / background_curvature_;
    combine(product, background_coupling_.get(), static_cast<Fast>(-share), 1);
    return along * share;
  }

  Workspace<Device, Real, Fast>& space_;
  Constraints<Device, Real, Fast>& constraints_;
  Loss loss_;
  Buffer<Device, Complex<Real>> previous_;
  Buffer<Device, Complex<Fast>> background_coupling_;
  double background_curvature_ = 1;
};

}  // namespace fastphase::kernels
