// Cost, gradient and Gauss-Newton products.
#pragma once

#include <utility>

#include "kernels/constraints.hpp"
#include "kernels/forward_model.hpp"

namespace fastphase::kernels {

template <class Device, class Real, class Fast>
class ModelKernels final : public Model {
 public:
  using Space = Workspace<Device, Real, Fast>;
  using FastVector = Ptr<Device, Complex<Fast>>;

  ModelKernels(Space& space, Constraints<Device, Real, Fast>& constraints, Algebra& algebra)
      : space_(space), constraints_(constraints), algebra_(algebra) {}

  Fit evaluate(const Observation& y, const Estimate& x, const Loss& loss, bool precise) override {
    return expand(y, x, loss, precise, false).fit;
  }

  Linearization linearize(const Observation& y, const Estimate& x, const Loss& loss,
                          bool precise) override {
    return expand(y, x, loss, precise, true);
  }

  Linearization with_prior(Linearization model, double prior) override {
    const double change = prior - model.loss.prior;
    model.loss.prior = prior;
    model.fit.cost += 0.5 * change * model.fit.rest_energy;
    model.descent = algebra_.combine(1, model.descent, 0, {});
    add_prior<Real>(model.at, Space::values_of(model.at), -change, Space::values_of(model.descent));
    finish_descent(model);
    return model;
  }

  Image multiply(const Linearization& model, const Vector& vector) override {
    Image image;
    const auto direction = Space::values_of(vector);
    const auto product = space_.renew(image.vector, vector.size);
    const auto scaled = Space::template view<Complex<Fast>>(model.field);
    const auto inverse = static_cast<Fast>(1 / pixels());
    image.inner = space_.template transform<Fast>().template apply<1>(
                      direction, model.at.box,
                      [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
                        const Fast change = dot(scaled[bin.index], value);
                        store(value, (inverse * change) * scaled[bin.index]);
                        return Terms<Fast, 1>{change * change};
                      },
                      product, model.at.box)[0] /
                  pixels();
    if (model.loss.prior > 0) {
      image.inner += add_prior<Fast>(model.at, direction, model.loss.prior, product);
    }
    if (fits_background()) {
      const double along = algebra_.inner(model.background_coupling, vector);
      const double share = along / model.background_curvature;
      image.vector =
          algebra_.combine(-share, model.background_coupling, 1, std::move(image.vector));
      image.inner -= along * share;
    }
    constraints_.restrict(model, Space::values_of(image.vector));
    return image;
  }

  Move move(Estimate x, double length, const Vector& step, const Vector& extra) override {
    const Real bend = length == 1 ? bend_for_background(x, step) : 1;
    const auto from = Space::values_of(x);
    const auto to = space_.renew(x);
    const auto first = Space::values_of(step);
    const auto second = extra.values ? Space::values_of(extra) : first;
    const auto a = static_cast<Real>(length);
    const auto b = static_cast<Real>(extra.values ? length : 0);
    const Index anchor = x.anchor();
    const auto [length2] = space_.device.template sum<1>(x.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Real> change =
          (i == anchor ? 1 : bend) * ((a * cast<Real>(first[i])) + (b * cast<Real>(second[i])));
      store(to[i], from[i] + change);
      return Sums<1>{abs2(cast<double>(change))};
    });
    if (constraints_.real() || x.profile) constraints_.project(x);
    return {std::move(x), length2};
  }

  Image white_noise(const Linearization& model) override {
    Image noise;
    const SampleTest<Device> in_sample(model.at);
    const auto values = space_.renew(noise.vector, model.at.elements());
    space_.device.for_each_scalar(model.at.elements(), 4, [=] FP_KERNEL(Index i) {
      const Fast size = in_sample(i) ? 1 : 0;
      values[i] = {math::uniform(1, i) < 0.5 ? -size : size,
                   math::uniform(2, i) < 0.5 ? -size : size};
    });
    constraints_.restrict(model, values);
    noise.inner = algebra_.inner(noise.vector, noise.vector);
    return noise;
  }

  Linearization expand(const Observation& y, const Estimate& x, const Loss& loss, bool precise,
                       bool derivatives) {
    Linearization model;
    model.at = x;
    model.loss = loss;
    if (loss.poisson) {
      precise ? expand_as<Real, true>(y, model, derivatives)
              : expand_as<Fast, true>(y, model, derivatives);
    } else {
      precise ? expand_as<Real, false>(y, model, derivatives)
              : expand_as<Fast, false>(y, model, derivatives);
    }
    return model;
  }

  template <class T, bool Poisson>
  void expand_as(const Observation& y, Linearization& model, bool derivatives) {
    if (fits_background()) fit_background<T, Poisson>(y, model);
    const Sums<3> sums =
        derivatives ? sweep<T, Poisson>(y, model) : sum_misfit<T, Poisson>(y, model);
    Fit& fit = model.fit;
    fit = {sums[0] / (4 * pixels()), sums[1], sums[2], constraints_.rest_energy(model.at),
           model.at.background};
    fit.cost += 0.5 * model.loss.prior * fit.rest_energy;
    if (!derivatives) return;
    if (model.loss.prior > 0) {
      add_prior<Real>(model.at, Space::values_of(model.at), -model.loss.prior,
                      Space::values_of(model.descent));
    }
    constraints_.choose_movable(model);
    finish_descent(model);
    if (fits_background()) linearize_background<Poisson>(y, model);
  }

  template <class T, bool Poisson>
  Sums<3> sum_misfit(const Observation& y, const Linearization& model) {
    const PixelCost<T, Fast, Poisson> pixel(model.at, model.loss.variance);
    const auto data = Space::pixels_of(y);
    return space_.template transform<T>().template forward<3>(
        Space::values_of(model.at), model.at.box, [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          const T square = terms.residual * terms.residual;
          return Terms<T, 3>{terms.cost, terms.weight * square, square};
        });
  }

  /// The misfit, its descent direction, and the field for products.
  template <class T, bool Poisson>
  Sums<3> sweep(const Observation& y, Linearization& model) {
    const PixelCost<T, Fast, Poisson> pixel(model.at, model.loss.variance);
    const auto data = Space::pixels_of(y);
    const auto scaled = space_.template renew<Complex<Fast>>(model.field, space_.pixels());
    const auto inverse = static_cast<T>(1 / pixels());
    return space_.template transform<T>().template apply<3>(
        Space::values_of(model.at), model.at.box,
        [=] FP_KERNEL(Bin bin, Complex<T>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
          const Complex<T> whole = pixel.model.field({value.re, value.im});
          store(scaled[bin.index], std::sqrt(2 * terms.weight) * cast<Fast>(whole));
          store(value, (-inverse * terms.weight * terms.residual) * whole);
          const T square = terms.residual * terms.residual;
          return Terms<T, 3>{terms.cost, terms.weight * square, square};
        },
        space_.renew(model.descent, model.at.elements()), model.at.box);
  }

  /// Adds weight * the sample's part of `source` to `target`. Returns that term's product with it.
  template <class T>
  double add_prior(const Estimate& x, Ptr<Device, Complex<T>> source, double weight,
                   FastVector target) {
    const SampleTest<Device> in_sample(x);
    const auto prior = static_cast<Fast>(weight);
    return space_.device.template sum<1>(x.elements(), [=] FP_KERNEL(Index i) {
      const Complex<Fast> pull = (in_sample(i) ? prior : 0) * cast<Fast>(source[i]);
      store(target[i], target[i] + pull);
      return Sums<1>{dot(cast<double>(pull), cast<double>(source[i]))};
    })[0];
  }

  /// The background is eliminated: it is set to its best value at every x. A likelihood's weights
  /// depend on it, so that takes a few of Newton's steps.
  template <class T, bool Poisson>
  void fit_background(const Observation& y, Linearization& model) {
    constexpr int kMostSteps = Poisson ? 8 : 1;
    constexpr double kNegligibleGain = 1e-4;
    const auto data = Space::pixels_of(y);
    for (int step = 0; step < kMostSteps; ++step) {
      const PixelCost<T, Fast, Poisson> pixel(model.at, model.loss.variance);
      const auto [excess, weight, cost] = space_.template transform<T>().template forward<3>(
          Space::values_of(model.at), model.at.box, [=] FP_KERNEL(Bin bin, Complex<T>& value) {
            const auto terms = pixel({value.re, value.im}, static_cast<T>(data[bin.index]));
            return Sums<3>{terms.weight * terms.residual, terms.weight, terms.cost};
          });
      model.at.background -= excess / weight;
      if (!(excess * excess / weight > kNegligibleGain * cost)) break;
    }
  }

  template <bool Poisson>
  void linearize_background(const Observation& y, Linearization& model) {
    const PixelCost<Fast, Fast, Poisson> pixel(model.at, model.loss.variance);
    const auto data = Space::pixels_of(y);
    const auto inverse = static_cast<Fast>(1 / pixels());
    const auto [weight] = space_.template transform<Fast>().template apply<1>(
        Space::values_of(model.at), model.at.box,
        [=] FP_KERNEL(Bin bin, Complex<Fast>& value) {
          const auto terms = pixel({value.re, value.im}, static_cast<Fast>(data[bin.index]));
          store(value, (inverse * terms.weight) * pixel.model.field({value.re, value.im}));
          return Sums<1>{terms.weight};
        },
        space_.renew(model.background_coupling, model.at.elements()), model.at.box);
    model.background_curvature = weight / (2 * pixels());
  }

 private:
  [[nodiscard]] double pixels() const { return static_cast<double>(space_.pixels()); }
  [[nodiscard]] bool fits_background() const { return space_.problem.options.fit_background; }

  void finish_descent(Linearization& model) {
    constraints_.restrict(model, Space::values_of(model.descent));
    model.descent_norm2 = algebra_.inner(model.descent, model.descent);
  }

  // With a free background, y fixes the product of the spot and the rest far better than either.
  // Scaling the rest's step by this keeps that product linear in the step, and the valley straight.
  Real bend_for_background(const Estimate& x, const Vector& step) {
    if (!fits_background() || x.pedestal == 0 || x.wide_reference) return 1;
    const Real height = static_cast<Real>(x.pedestal) +
                        space_.template peek<Complex<Real>>(Space::values_of(x), x.anchor()).re;
    const Real rise = space_.template peek<Complex<Fast>>(Space::values_of(step), x.anchor()).re;
    return height > 0 && 2 * rise > -height ? height / (height + rise) : 1;
  }

  Space& space_;
  Constraints<Device, Real, Fast>& constraints_;
  Algebra& algebra_;
};

}  // namespace fastphase::kernels
